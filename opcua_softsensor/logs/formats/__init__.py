"""Recognising a file's format by its content, whatever its name."""

import os

from opcua_softsensor.configuration.encoding import decode
from opcua_softsensor.errors import InputError
from opcua_softsensor.logs.cells.table import Block
from opcua_softsensor.logs.formats.delimited import read_delimited
from opcua_softsensor.logs.formats.lvm import read_lvm
from opcua_softsensor.logs.formats.tdms import read_tdms
from opcua_softsensor.logs.formats.workbook import read_workbook
from opcua_softsensor.logs.signals.stacked import read_tables
from opcua_softsensor.logs.source import Source

LARGEST_FILE = 10**9  # bytes

WORKBOOK_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_OTHER_KINDS = {
    b"\x1f\x8b": "it is compressed with gzip. Unpack it first.",
    b"%PDF": "it is a PDF. Export the data as CSV or xlsx.",
    b"SQLite format": "it is a database. Export the data as CSV.",
    b"TDSh": "it is the index of a TDMS file. Give the .tdms file itself.",
    b'"TOB': "it is one of Campbell's binary formats. Convert it to TOA5 with CardConvert.",
}


def read_file(source: Source) -> list[Block]:
    data = read_bytes(source)
    if data.startswith(b"TDSm"):
        return read_tdms(data, source)
    if data.startswith(WORKBOOK_SIGNATURES):
        return read_workbook(data, source)
    for start, advice in _OTHER_KINDS.items():
        if data.startswith(start):
            raise InputError(advice)
    try:
        text = decode(data, source.settings.encoding)
    except InputError as error:
        raise InputError(f"{error} Give delimited text, an Excel workbook, or a LabVIEW .lvm or .tdms file.") from None
    source.facts.update(Format="delimited text", Encoding=text.encoding)
    if text.guessed:
        source.note(f"it is not Unicode, and is read as {text.encoding}. If names look wrong, set logs.encoding.")
    if text.utf8[:100].lstrip(b'" \n').startswith(b"LabVIEW Measurement"):
        return read_lvm(text.utf8, source)
    tables = read_delimited(text.utf8, source)
    del data, text  # as large as the table
    return read_tables(tables, source)


def read_bytes(source: Source) -> bytes:
    if source.path.is_dir():
        raise InputError("it is a folder. Give the files in it.")
    try:
        with source.path.open("rb") as file:
            size = os.fstat(file.fileno()).st_size
            data = file.read(size or LARGEST_FILE + 1) if size <= LARGEST_FILE else b""  # a pipe has no size
    except FileNotFoundError:
        raise InputError("there is no such file. Check its name and folder.") from None
    except PermissionError:
        raise InputError("it is locked or not yours to read. Close the program that has it open, or copy it.") from None
    except OSError as error:
        raise InputError(f"it cannot be read: {error.strerror}.") from None
    if max(size, len(data)) > LARGEST_FILE:
        raise InputError(
            f"it is too large: {max(size, len(data)):,} bytes, and the limit is {LARGEST_FILE / 1e9:g} GB a file. "
            "Export fewer tags or shorter periods; several files are merged by time."
        )
    if not data:
        raise InputError("it is empty. Export it again.")
    return data
