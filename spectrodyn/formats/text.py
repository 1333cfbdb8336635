"""Opening users' files, and decoding text as editors and spreadsheets save it."""

import codecs
import csv
import math
import re
import stat
from pathlib import Path
from typing import BinaryIO
from xml.etree import ElementTree

from spectrodyn.data.errors import InputError

# UTF-32's marks first, since the little-endian one begins with UTF-16's.
_MARKS = {codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF32_BE: "utf-32"}
_MARKS |= {codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16"}
DELIMITERS = ",;\t| "
TITLE_LINES = 100
"""Lines in which a CSV's heading is looked for. Instruments write a few dozen above it."""
_LONGEST_ROW = 10_000  # characters, below the limit at which the csv module raises
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
_LARGEST = 1e12  # no time, length or acceleration is this large in any usual unit


def open_file(path: str | Path, what: str) -> BinaryIO:
    """Open a regular file to read. Errors call it `what`, since a file's name may be a patient's."""
    try:
        if not stat.S_ISREG(Path(path).stat().st_mode):
            raise InputError(f"The {what} is a folder or a device, not a file. Give the file's path.")
        return open(path, "rb")
    except FileNotFoundError:
        raise InputError(f"The {what} does not exist. Check its path.") from None
    except OSError as error:
        raise InputError(f"The {what} cannot be read: {error.strerror}. Check its path and permissions.") from None


def read_text(path: str | Path, what: str, limit_mb: float) -> str:
    """The file's text, with line ends made "\\n"."""
    with open_file(path, what) as file:
        if file.seek(0, 2) > limit_mb * 2**20:
            raise InputError(f"The {what} exceeds the limit of {limit_mb:g} MB. Check that it is the right file.")
        file.seek(0)
        text = decode(file.read())
    if "\0" in text:
        raise InputError(f"The {what} is not a text file. Save it as plain text (from a spreadsheet, as CSV).")
    return text


def encoding_of(start: bytes) -> str:
    """UTF-8, -16 or -32. A legacy code page passes for UTF-8, since no number or key has a letter outside ASCII."""
    for mark, name in _MARKS.items():
        if start.startswith(mark):
            return name
    if start[:2].count(0) == 1:
        return "utf-16-le" if start[0] else "utf-16-be"
    return "utf-8-sig"


def decode(data: bytes) -> str:
    """The text, with U+FFFD for what cannot be decoded."""
    text = data.decode(encoding_of(data), "replace")
    return re.sub("\r+\n?", "\n", text).replace("\ufeff", "").rstrip("\x1a")


def cells_of(line: str, delimiter: str) -> list[str]:
    """One line of a CSV."""
    row = next(csv.reader([line.strip(" ")[:_LONGEST_ROW]], delimiter=delimiter, skipinitialspace=True), [])
    return [cell.strip() for cell in row]


def number_in(cell: str, line: int, what: str) -> float:
    """The value of a cell with a decimal point or comma. An error names the `line` of the file `what`."""
    text = cell.replace("−", "-")
    value = float(text.replace(",", ".")) if len(text) < 100 and _NUMBER.fullmatch(text) else math.nan
    if not abs(value) < _LARGEST:
        found = quoted(cell) if cell else "an empty cell"
        raise InputError(f"Line {line} of the {what} has {found} where a number belongs. Correct or delete it.")
    return value


def parse_xml(text: str, what: str, remedy: str) -> ElementTree.Element:
    """The root element. A declared encoding is ignored, and an error never quotes the text."""
    if "<!DOCTYPE" in text:
        raise InputError(f"The {what} has a DOCTYPE, which is not allowed. Remove it.")
    try:
        return ElementTree.fromstring(re.sub(r"^\s*<\?xml[^>]*>", "", text))
    except ElementTree.ParseError as error:
        raise InputError(f"The {what} is not well-formed XML (line {error.position[0]}). {remedy}") from None


def quoted(text: str) -> str:
    """A user's text for a message: short, and with control characters escaped."""
    return repr(text if len(text) <= 40 else text[:40] + "…")
