"""A model as a user writes it on the first day: logistic growth, one probe, and no word about doubt."""

from opcua_softsensor import Model


def build(model: Model) -> None:
    cells = model.state("cells", "1", initial=0.5, initial_variance=0.01, process_noise=1e-6, minimum=0, span=(0, 30))
    fastest = model.parameter("growth", "1/h", 0.03, limits=(0, 1))
    most = model.parameter("capacity", "1", 30, limits=(1, 1000))
    breathing = model.parameter("specific_uptake", "mmol/L/h", 0.22, limits=(0, 10))
    model.rate(cells, fastest * cells * (1 - cells / most))
    model.measurement("oxygen_uptake", "mmol/L/h", breathing * cells, variance=1e-3, minimum=-1, maximum=100)
