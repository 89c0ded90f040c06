# %% [markdown]
# # From a DataFrame to a plot
#
# Open this file as a notebook in VS Code or Jupytext, or run it as a script. The data here are simulated: a plant
# whose culture grows 15 % more slowly than the model says. Put your own frames in their place.

# %%
import pandas as pd

import opcua_softsensor as ss

signals = {"do": {}, "irradiance": {}, "dilution_rate": {}}
plant = ss.SoftSensor("stirred-tank", cycle="5 min", signals=signals, simulation={"parameters": {"mu_max": 0.1}})
simulated, results = plant.simulate(hours=120, seed=1, with_samples=True)

log = pd.DataFrame(simulated.to_dict(as_series=False)).set_index("time")
samples = pd.DataFrame(results.to_dict(as_series=False))
log[["do [mg/L]", "irradiance [umol/m2/s]"]].head()

# %% [markdown]
# A column's name says which signal it is, and may carry its unit. Each row of the replay knows only the laboratory
# results that had been received by its time.

# %%
sensor = ss.SoftSensor("stirred-tank", cycle="5 min", signals=signals, adapt=["mu_max"])
run = sensor.replay(log, samples=samples)
print(run.scores)

# %%
figure = run.plot("biomass", "mu_max")
figure.write_html("biomass.html")  # in a notebook, `figure` alone shows it
