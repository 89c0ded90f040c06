"""The reports of `pwm`, `place-sensors` and `probe`."""

from collections.abc import Iterable

from opcua_softsensor.presentation.plots import studies as designs
from opcua_softsensor.presentation.plots import studies as probe
from opcua_softsensor.presentation.reports.document import Document
from opcua_softsensor.presentation.tables import Number
from opcua_softsensor.presentation.words import spell_unit
from opcua_softsensor.studies import pwm
from opcua_softsensor.studies.placement import Placement, Snapshots
from opcua_softsensor.studies.probe import ProbeTests
from opcua_softsensor.studies.pwm import waveforms
from opcua_softsensor.times import spell_duration


def pwm_report(
    comparisons: list[pwm.TrialPair], published: list[pwm.ModulatorTrial], shortest: tuple[int, int]
) -> Document:
    document = Document(
        "Fixed-period and delta-sigma modulation",
        "Both follow the demand 0.5 + 0.25 sin(t / 10 s) for 1000 s, with a tick of 50 ms. All of it is simulated.",
        {"Shortest pulse": spell_duration(shortest[0]), "Shortest pause": spell_duration(shortest[1])},
    )
    finding, advice = pwm.conclusion(comparisons)
    document.verdict(finding, [(advice, False)])
    document.heading("By switching frequency", "More edges wear a valve faster, so nearer the lower left is better.")
    document.plots(
        [
            designs.modulator_sweep(comparisons, "rms_error", "RMS error", "Of the integral of demand minus pulse"),
            designs.modulator_sweep(comparisons, "score", "R", "The integral of the squared running mean error"),
        ]
    )
    _trials(document, [trial for pair in comparisons for trial in (pair.fixed_period, pair.delta_sigma)])
    document.heading("Pulses for a rising demand")
    document.plots(map(designs.waveform, waveforms(*shortest)))
    document.heading("The test of Roos (2019)", "The sine again, with no shortest pulse or pause.")
    _trials(document, published)
    return document


def _trials(document: Document, trials: list[pwm.ModulatorTrial]) -> None:
    document.table(
        ("Modulator", "Period or tolerance [s]", "Switching [Hz]", "R [s]", "RMS error [s]"),
        ((each.modulator, each.setting, each.frequency, each.score, each.rms_error) for each in trials),
    )


def placement_report(placement: Placement, snapshots: Snapshots, judged_on: str, gains: list[str]) -> Document:
    positions = ", ".join(f"{position:.4g}" for position in placement.best.positions)
    document = Document(
        "Sensor positions",
        "Where oxygen sensors best tell the modes of the tube's profile apart.",
        {
            "Snapshots": f"{len(snapshots.deficits)}, at {len(snapshots.positions)} positions",
            "Modes": f"{placement.modes}, which hold {100 * placement.share:.4f} % of the snapshots' energy",
        },
    )
    document.verdict(f"Put the sensors at {positions} m.", ((text, False) for text in gains))
    document.heading("Profiles")
    document.plots([designs.deficits(snapshots, placement), designs.shapes(snapshots, placement)])
    document.heading(
        "Against even spacing",
        "A greater singular value is better. The noise gain is the profile's noise over that of one sensor. "
        f"Profile errors are for exact sensors, on {judged_on}.",
    )
    layouts = {"best": placement.best, **placement.even}
    document.table(
        ("Layout", "Positions [m]", "Smallest singular value", "Noise gain", "Profile error"),
        (
            (
                name,
                ", ".join(f"{position:.4g}" for position in layout.positions),
                *(layout.smallest_singular_value, layout.noise_gain, Number(f"{100 * layout.error:.2f} %")),
            )
            for name, layout in layouts.items()
        ),
        ["strong", *[""] * len(placement.even)],
    )
    document.notes(snapshots.notes)
    return document


def probe_report(tests: ProbeTests, findings: Iterable[str], lines: Iterable[str]) -> Document:
    document, unit = Document("Probe tests", "A probe's calibration, drift and lag."), spell_unit(tests.unit)
    document.verdict("Findings", ((finding, False) for finding in findings))
    plots = [probe.calibration(tests.line, unit), probe.linearity(tests.line, unit)] if tests.line else []
    plots += [probe.drifting(tests.drift)] if tests.drift else []
    plots += [probe.response(tests.step)] if tests.step else []
    document.heading("Tests")
    document.plots(plots)
    document.heading("For the configuration")
    document.code("\n".join(lines).strip())
    document.notes(tests.remarks)
    return document
