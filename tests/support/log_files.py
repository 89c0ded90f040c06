"""One small table, and the many ways in which people save it."""

from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import xlsxwriter
from nptdms import ChannelObject, TdmsWriter

from opcua_softsensor.configuration.log_settings import LogSettings
from opcua_softsensor.logs.reading import read_logs
from opcua_softsensor.times import from_datetime


def read(folder, content, name="log.csv", **settings):
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_logs([path], LogSettings(**settings))


def at(text):
    return from_datetime(datetime.fromisoformat(text))


def points(log, name):
    series = log.find(name)
    return list(zip(series.times.tolist(), series.values.tolist(), strict=True))


def _since(moment, year, month, day):
    return (moment - datetime(year, month, day, tzinfo=UTC)).total_seconds()


TIME_FORMS = {
    "iso": lambda moment: [moment.isoformat()],
    "iso-plain": lambda moment: [f"{moment:%Y-%m-%d %H:%M:%S}"],
    "iso-z": lambda moment: [f"{moment:%Y-%m-%dT%H:%M:%S}.000Z"],
    "iso-offset": lambda moment: [moment.astimezone(ZoneInfo("America/New_York")).isoformat()],
    "compact": lambda moment: [f"{moment:%Y%m%dT%H%M%S}"],
    "day-first": lambda moment: [f"{moment:%d/%m/%Y %H:%M:%S}"],
    "dots": lambda moment: [f"{moment:%d.%m.%Y %H:%M:%S}"],
    "month-first": lambda moment: [f"{moment.month}/{moment.day}/{moment:%Y} {moment.hour}:{moment:%M:%S}"],
    "month-name": lambda moment: [f"{moment:%d %b %Y %H:%M:%S}"],
    "12-hour": lambda moment: [f"{moment:%m/%d/%Y %I:%M:%S} {'AM' if moment.hour < 12 else 'PM'}"],
    "two-columns": lambda moment: [f"{moment:%d/%m/%Y}", f"{moment:%H:%M:%S}"],
    "excel": lambda moment: [round(_since(moment, 1899, 12, 30) / 86400, 7)],
    "labview": lambda moment: [_since(moment, 1904, 1, 1)],
    "unix": lambda moment: [int(moment.timestamp())],
    "unix-ms": lambda moment: [int(moment.timestamp()) * 1000],
}


@dataclass(frozen=True)
class Readings:
    moments: list[datetime]
    columns: dict[tuple[str, str], list[float | None]]  # by name and unit


@dataclass(frozen=True)
class Dialect:
    time: str = "iso"
    delimiter: str = ","
    decimal: str = "."
    encoding: str = "utf-8"
    line_end: str = "\n"
    missing: str = ""
    units: str = "brackets"  # or "parentheses", "row"
    title: bool = False
    quoted: bool = False
    padded: bool = False
    upper_case: bool = False
    blank_rows: bool = False
    ragged: bool = False
    disorder: bool = False
    repeated_column: bool = False

    def write(self, path, readings):
        return self.write_rows(path, self.rows(readings))

    def write_rows(self, path, rows):
        lines = [self._line(row) for row in rows]
        path.write_bytes((self.line_end.join(lines) + self.line_end).encode(self.encoding))
        return path

    def rows(self, readings):
        columns = list(readings.columns.items())
        columns += columns[:1] * self.repeated_column
        times = ["Date", "Time"] if self.time == "two-columns" else ["time"]
        form = {"brackets": "{} [{}]", "parentheses": "{} ({})", "row": "{}"}[self.units]
        names = [form.format(name.upper() if self.upper_case else name, unit) for (name, unit), _ in columns]
        head = [["Reactor 2 export"], ["Saved", "2031-01-02 10:00"], []] * self.title + [times + names]
        head += [[""] * len(times) + [unit for (_, unit), _ in columns]] * (self.units == "row")
        body = [
            TIME_FORMS[self.time](moment) + [values[row] for _, values in columns]
            for row, moment in enumerate(readings.moments)
        ]
        if self.ragged:
            body = [self._ragged(row, index) for index, row in enumerate(body)]
        if self.disorder:
            body = body[1::2] + body[::2] + body[:3]
        if self.blank_rows:
            body = [*body[:1], [], ["", ""], *body[1:], []]
        return head + body

    @staticmethod
    def _ragged(row, index):
        while row[-1] is None:
            row = row[:-1]
        return row + [""] * (index % 3)

    def _line(self, row):
        cells = [self._cell(cell) for cell in row]
        return self.delimiter.join(
            f'"{cell}"' if self.quoted or self.delimiter in cell else f" {cell} " if self.padded else cell
            for cell in cells
        )

    def _cell(self, cell):
        return (
            self.missing if cell is None else cell if isinstance(cell, str) else repr(cell).replace(".", self.decimal)
        )


def write_xlsx(path, readings):
    with xlsxwriter.Workbook(path, {"remove_timezone": True, "default_date_format": "dd/mm/yy hh:mm"}) as book:
        book.add_worksheet("Notes").write(0, 0, "See the next sheet")
        sheet = book.add_worksheet("Data")
        sheet.write(0, 0, "Reactor 2")
        sheet.write_column(2, 1, ["time", None, *readings.moments])
        for index, (heading, values) in enumerate(readings.columns.items()):
            sheet.write_column(2, index + 2, [*heading, *values])
    return path


def write_tdms(path, readings):
    stamps = np.array([moment.replace(tzinfo=None) for moment in readings.moments], dtype="datetime64[us]")
    channels = [
        ChannelObject("Run", name, np.array(values, dtype=float), {"unit_string": unit})
        for (name, unit), values in readings.columns.items()
    ]
    with TdmsWriter(path) as writer:
        writer.write_segment([ChannelObject("Run", "Time", stamps), *channels])
    return path


def write_lvm(path, readings):
    start, (names, units) = readings.moments[0], zip(*readings.columns, strict=True)
    rows = [
        ["LabVIEW Measurement", ""],
        ["Separator", "Tab"],
        ["Decimal_Separator", ","],
        ["X_Columns", "One"],
        ["***End_of_Header***"],
        ["Date", *[f"{start:%Y/%m/%d}"] * len(names)],
        ["Time", *[f"{start:%H:%M:%S}"] * len(names)],
        ["Y_Unit_Label", *units],
        ["***End_of_Header***"],
        ["X_Value", *names, "Comment"],
        *zip(
            [(moment - start).total_seconds() for moment in readings.moments], *readings.columns.values(), strict=True
        ),
    ]
    return _write_rows(path, rows, Dialect(delimiter="\t", decimal=",", missing="NaN", encoding="cp1252"))


def write_toa5(path, readings):
    names, units = zip(*readings.columns, strict=True)
    head = [["TOA5", "Pond", "CR1000"], ["TIMESTAMP", "RECORD", *names], ["TS", "RN", *units], ["", "", "Avg"]]
    body = Dialect(time="iso-plain").rows(readings)[1:]
    rows = head + [[row[0], index, *row[1:]] for index, row in enumerate(body)]
    return _write_rows(path, rows, Dialect(quoted=True, missing="NAN", line_end="\r\n"))


def write_wincc(path, readings):
    rows = [["VarName", "TimeString", "VarValue", "Validity", "Time_ms"]]
    for row, moment in enumerate(readings.moments):
        text, serial = f"{moment:%d/%m/%Y %H:%M:%S}", _since(moment, 1899, 12, 30) / 86400 * 1e6
        for (name, unit), values in readings.columns.items():
            if values[row] is not None:  # a row that is not valid would say more than an empty cell does
                rows.append([f"{name} [{unit}]", text, values[row], 1, serial])
    rows.append(["$RT_OFF$", text, 0, 2, serial])
    return _write_rows(path, rows, Dialect(delimiter=";", decimal=","))


def _write_rows(path, rows, dialect):
    path.write_bytes("".join(dialect._line(row) + dialect.line_end for row in rows).encode(dialect.encoding))
    return path


FORMATS = {"xlsx": write_xlsx, "tdms": write_tdms, "lvm": write_lvm, "toa5": write_toa5, "wincc": write_wincc}
_CHANGES = {
    "time": list(TIME_FORMS),
    "delimiter": [";", "\t"],
    "decimal": [","],
    "encoding": ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"],
    "line_end": ["\r\n", "\r"],
    "missing": ["NA", "NaN", "#N/A"],
    "units": ["parentheses", "row"],
    **{name: [True] for name, default in vars(Dialect()).items() if default is False},
}
CHOICES = {name: [getattr(Dialect(), name), *values] for name, values in _CHANGES.items()}
WAYS_OF_SAVING = FORMATS | {
    f"{name}={value!r}": replace(Dialect(), **{name: value}).write for name in _CHANGES for value in _CHANGES[name]
}


def minutes_from(text, number):
    start = datetime.fromisoformat(text).replace(tzinfo=UTC)
    return [start + timedelta(minutes=minute) for minute in range(number)]
