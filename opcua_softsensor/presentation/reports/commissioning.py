"""The report of `commission`. It opens with the verdict."""

from opcua_softsensor.configuration.design import Design
from opcua_softsensor.fitting.commissioning.outcome import Commissioning
from opcua_softsensor.fitting.search import series_of
from opcua_softsensor.presentation import commissioning_tables as tables
from opcua_softsensor.presentation.plots import fitting as plots
from opcua_softsensor.presentation.reports.document import Document
from opcua_softsensor.times import spell_duration


def commissioning_report(design: Design, result: Commissioning) -> Document:
    facts = {"Model": design.process.name, "Cycle": spell_duration(design.cycle)}
    facts["Runs"] = "; ".join(run.name for run in result.runs)
    document = Document(f"Commissioning of {design.name}", design.process.description, facts)
    headline, *remarks = result.verdict
    said = {remark.text for remark in result.verdict}
    others = [(text, True) for text in result.warnings if text not in said]
    document.verdict(headline.text, [*remarks, *others], any(remark.is_concern for remark in result.verdict))

    validation = result.validation
    for heading, table in zip(("Laboratory results", "Probes", "Values"), tables.summary(result), strict=True):
        if table.rows:
            document.heading(heading, f"{table.title}.")
            document.show(table)
        if table.rows and heading == "Laboratory results":
            document.plots(
                plots.against_holding(
                    result.runs[own.run[0]], result.subjects[own.subject[0]], own, validation.published[rows]
                )
                for rows in series_of(validation.results)
                for own in [validation.results[rows]]
            )
    document.heading("Columns")
    document.show(tables.matches_table(result.matches))
    document.notes(result.notes)
    return document
