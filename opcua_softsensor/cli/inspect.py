"""`softsensor inspect`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from opcua_softsensor.cli._console import print_table
from opcua_softsensor.cli._options import Since, Until
from opcua_softsensor.errors import InputError
from opcua_softsensor.times import spell_duration
from opcua_softsensor.whole_files import refuse_overwriting

if TYPE_CHECKING:
    from opcua_softsensor.configuration.log_settings import LogSettings
    from opcua_softsensor.logs.inspection import Inspection

_GAPS_SHOWN = 5


def _setting(metavar: str, description: str) -> Any:
    return typer.Option(metavar=metavar, help=description, show_default=False)


def command(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A log or a samples file.", show_default=False)],
    out: Annotated[Path | None, _setting("CSV", "Write the file clean, as CSV.")] = None,
    zone: Annotated[str | None, _setting("NAME", "Zone of times that name none, such as Europe/Madrid.")] = None,
    repeated_hour: Annotated[str | None, _setting("PASS", "In autumn's repeated hour: first, second or skip.")] = None,
    date_order: Annotated[str | None, _setting("ORDER", "day-first, month-first or year-first.")] = None,
    time_column: Annotated[str | None, _setting("NAME", "The column that holds the time.")] = None,
    time_unit: Annotated[str | None, _setting("UNIT", "ms, s, min, h, d, excel, labview, unix or unix-ms.")] = None,
    decimal: Annotated[str | None, _setting("MARK", "The decimal mark: . or ,")] = None,
    delimiter: Annotated[str | None, _setting("CHAR", "The character between fields, or tab or space.")] = None,
    encoding: Annotated[str | None, _setting("NAME", "The code page, such as cp1251.")] = None,
    sheet: Annotated[str | None, _setting("NAME", "The sheet of a workbook, or the group of a TDMS file.")] = None,
    header_line: Annotated[int | None, _setting("N", "The line with the columns' names; 0 for none.")] = None,
    missing: Annotated[list[float] | None, _setting("N", "A number that means no value. May be repeated.")] = None,
    good_quality: Annotated[list[str] | None, _setting("CODE", "A quality that means good. May be repeated.")] = None,
    split_by: Annotated[list[str] | None, _setting("NAME", 'A column that tells rows apart, or "" for none.')] = None,
    select: Annotated[list[str] | None, _setting("LABEL", "A vessel or table to keep. May be repeated.")] = None,
    units: Annotated[list[str] | None, _setting("NAME=UNIT", "A column's unit. May be repeated.")] = None,
    clock_offset: Annotated[str | None, _setting("T", "Added to every time.")] = None,
    averaged_over: Annotated[str | None, _setting("T", "Each value is the mean of this long before its time.")] = None,
    samples: Annotated[bool, typer.Option("--samples", help="Read it as laboratory results.")] = False,
    since: Since = None,
    until: Until = None,
) -> None:
    """Show how a file is read. The options are the keys of a configuration's [logs] table."""
    options = dict(locals())
    from opcua_softsensor.engine.window import Window
    from opcua_softsensor.logs.inspection import inspect_file

    settings = _settings(options)
    refuse_overwriting(out, [file])
    inspection = Window(since, until).of_inspection(inspect_file(file, settings, samples))
    _show(file, inspection)
    if out:
        rows = inspection.write(out)
        print(f"\nWrote {rows} rows to {out}")


def _settings(options: dict[str, Any]) -> "LogSettings":
    from pydantic import ValidationError

    from opcua_softsensor.configuration.log_settings import LogSettings

    given = {key: options[key] for key in LogSettings.model_fields if options.get(key) is not None}
    if "split_by" in given:
        given["split_by"] = [name for name in given["split_by"] if name not in ("", "[]")]
    if "units" in given:
        if odd := [pair for pair in given["units"] if "=" not in pair]:
            raise InputError(f"--units: '{odd[0]}' names no column. Write it like Temp=degF.")
        given["units"] = dict(pair.rsplit("=", 1) for pair in given["units"])
    try:
        return LogSettings(**given)
    except ValidationError as error:
        fault = error.errors()[0]
        flag = str(fault["loc"][0]).replace("_", "-")
        raise InputError(f"--{flag}: {fault['msg'].removeprefix('Value error, ')}") from None


def _show(file: Path, inspection: "Inspection") -> None:
    log, step, gaps = inspection.log, inspection.step, inspection.gaps()
    facts = {
        **inspection.facts,
        "Time span": f"{log.spell(log.start)} to {log.spell(log.end)} ({spell_duration(log.end - log.start)})",
        "Rows": inspection.rows,
        "Step": spell_duration(step) if step else "none",
        "Gaps": len(gaps) or "none",
    }
    print_table(["File", str(file)], facts.items())
    if gaps:
        rows = [(log.spell(start), log.spell(end), spell_duration(end - start)) for start, end in gaps[:_GAPS_SHOWN]]
        print_table(["From", "To", "Length"], rows, "Longest gaps" if len(gaps) > _GAPS_SHOWN else "Gaps")
    columns = [
        (series.name, series.unit or "", len(values))
        + ((float(values.min()), float(values.max())) if len(values) else ("", ""))
        for series in inspection.series
        for values in [inspection.values(series)]
    ]
    print_table(["Name", "Unit", "Values", "Least", "Greatest"], columns, "Columns")
    if log.notes:
        print("\nNotes")
        for note in log.notes:
            print(f"  {note.removeprefix(f'{file}: ')}")
