"""The report of `probe`."""

from collections.abc import Iterable

from opcua_softsensor.plots import probe
from opcua_softsensor.plots.words import spell_unit
from opcua_softsensor.reports.document import Document
from opcua_softsensor.studies.probe_files import ProbeTests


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
