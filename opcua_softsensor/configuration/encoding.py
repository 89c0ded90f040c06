"""Text from bytes, however Windows or an instrument saved it."""

import codecs
import re
from dataclasses import dataclass

from opcua_softsensor.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ["cp1252", "cp1251", "cp1250", "cp1253", "cp932", "gbk", "cp949", "cp950"]
_UNIT_SIGNS = frozenset("°µ²³·º")
_SAMPLE = 1 << 16
_CONTROLS = bytes(byte for byte in range(32) if byte not in b"\0\t\n\r\f\x1a")
_TORN = re.compile(rb"\0(?<=[^\n\0]\0)\0++(?=[0-9])")
_NOT_ASCII = re.compile(rb"[\x80-\xff]+")


@dataclass(frozen=True)
class Text:
    utf8: bytes  # with "\n" for every line end
    encoding: str
    guessed: bool = False  # names may come out wrong; numbers cannot


def decode(data: bytes, code_page: str | None = None) -> Text:
    """A byte-order mark or valid UTF-8 outranks `code_page`, so one setting serves a mixed set of files."""
    text = _as_utf8(data, code_page)
    utf8 = text.utf8
    if b"\r" in utf8:
        utf8 = utf8.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    head = utf8[:_SAMPLE].rstrip(b"\0")
    if len(head) - len(head.translate(None, _CONTROLS)) > 1 + len(head) / 50:
        raise InputError("it is not a text file.")
    if b"\0" in utf8:  # or a number that was cut short would run on into the next row's time
        utf8 = _TORN.sub(b"?", utf8)
    # Joined files have marks inside; a power cut leaves zeros; DOS programs end with Ctrl-Z.
    for leftover in (codecs.BOM_UTF8, b"\0", b"\x1a"):
        if leftover[:1] in utf8:
            utf8 = utf8.replace(leftover, b"")
    return Text(utf8, text.encoding, text.guessed)


def _as_utf8(data: bytes, code_page: str | None) -> Text:
    if wide := _wide_encoding(data):
        return Text(data.decode(wide, "replace").encode(), wide[:6].upper())
    if data.isascii():
        return Text(data, "ASCII")
    try:
        data.decode()
    except UnicodeDecodeError:
        return _from_code_page(data.removeprefix(codecs.BOM_UTF8), code_page)
    return Text(data, "UTF-8 with a byte-order mark" if data.startswith(codecs.BOM_UTF8) else "UTF-8")


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:2000]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 40:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _from_code_page(data: bytes, code_page: str | None) -> Text:
    if code_page:
        return Text(data.decode(code_page, "replace").encode(errors="replace"), code_page)
    sample = _lines_beyond_ascii(data)
    runs = _NOT_ASCII.findall(sample)
    valid = sum(len(run) for run in runs if "\ufffd" not in run.decode(errors="replace"))
    if 2 * valid >= sum(map(len, runs)):
        return Text(_NOT_ASCII.sub(_mend, data), "UTF-8 with some cp1252")
    western = b"".join(runs).decode("cp1252", "replace")
    # Western languages have a lone accent here and there; other scripts have whole words beyond ASCII.
    encoding = "cp1252" if max(map(len, runs)) <= 2 and "\ufffd" not in western else _likeliest(sample)
    return Text(data.decode(encoding, "replace").encode(), encoding, not _UNIT_SIGNS.issuperset(western))


def _lines_beyond_ascii(data: bytes) -> bytes:
    lines: list[bytes] = []
    position = 0
    while len(lines) < 100 and (found := _NOT_ASCII.search(data, position)):
        start = max(position, found.start() - 200, data.rfind(b"\n", position, found.start()))
        end = data.find(b"\n", found.start(), found.start() + 2000)
        position = end if end > 0 else found.start() + 2000
        lines.append(data[start:position])
    return b"".join(lines)


def _mend(run: re.Match[bytes]) -> bytes:
    characters = run[0].decode(errors="surrogateescape")
    stray = re.compile("[\udc80-\udcff]")
    return stray.sub(lambda byte: bytes([ord(byte[0]) - 0xDC00]).decode("cp1252", "replace"), characters).encode()


def _likeliest(sample: bytes) -> str:
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=_CODE_PAGES, threshold=0.5, enable_fallback=False).best()
    return best.encoding if best else "cp1252"
