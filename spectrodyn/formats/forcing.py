"""The known forcing from a CSV, as people and spreadsheets save one."""

import csv
import io
import math
import re
from array import array
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np

from spectrodyn.data.errors import InputError
from spectrodyn.data.signals import Signal
from spectrodyn.formats.text import quoted, read_text
from spectrodyn.settings.input import Limits

# Column names, reduced to their letters and digits.
_TIME = {"times", "time", "t", "ts", "timesec", "timeseconds"}
_FORCING = {"forcingms2", "forcing", "f", "fms2"}
_DELIMITERS = (",", ";", "\t", "|", " ")
_TITLE_LINES = 100
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
_LARGEST = 1e12


def load_forcing(path: str | Path, limits: Limits | None = None) -> Signal:
    """Read the columns `time_s` and `forcing_m_s2`, wherever they stand."""
    text = read_text(path, "forcing CSV", (limits or Limits()).text_mb).replace("\xa0", " ").replace("−", "-")
    heading, delimiter, columns = _find_heading(text)
    times, values = array("d"), array("d")
    marks: dict[str, int] = {}
    for number, cells in _rows(text, heading, delimiter, columns[2]):
        time_s, value = (_number(cells[column], number, marks) for column in columns[:2])
        if times and time_s <= times[-1]:
            if (time_s, value) == (times[-1], values[-1]):
                continue
            raise InputError(
                f"Line {number} of the forcing CSV has the time {time_s:g} s, after {times[-1]:g} s. Sort the rows by "
                "time, and save the times with enough decimals to differ."
            )
        times.append(time_s)
        values.append(value)
    if len(times) < 2:
        raise InputError("The forcing CSV has fewer than two rows of numbers. Give the forcing over the whole scan.")
    return Signal(np.array(times), np.array(values))


def _find_heading(text: str) -> tuple[int, str, tuple[int, int, int]]:
    """The heading's line number, the delimiter, and the two columns' indices with the number of columns."""
    for number, line in enumerate(islice(io.StringIO(text[: 2**20]), _TITLE_LINES), start=1):
        for delimiter in _DELIMITERS:
            cells = next(csv.reader([line.strip(" #\n")[:10000]], delimiter=delimiter, skipinitialspace=True), [])
            names = [re.sub("[^a-z0-9]", "", cell.lower().replace("²", "2").replace("\ufffd", "2")) for cell in cells]
            time, forcing = ([i for i, name in enumerate(names) if name in known] for known in (_TIME, _FORCING))
            if len(time) == len(forcing) == 1:
                return number, delimiter, (time[0], forcing[0], len(names))
            if time and forcing:
                raise InputError(f"Line {number} of the forcing CSV names a column twice. Keep one of each.")
    raise InputError(
        "The forcing CSV has no heading with the columns time_s and forcing_m_s2. Add it above the numbers, which "
        "must be in s and m/s²."
    )


def _rows(text: str, heading: int, delimiter: str, width: int) -> Iterator[tuple[int, list[str]]]:
    """The line number and the cells of each row below the heading that is not blank or a comment."""
    lines = (line.strip(" \n") + "\n" for line in islice(io.StringIO(text), heading, None))
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            cells, number = [cell.strip() for cell in row], heading + reader.line_num
            if not any(cells) or cells[0].partition(" ")[0] == "#":  # not a spreadsheet's #N/A
                continue
            if any(cells[width:]):
                raise InputError(
                    f"Line {number} of the forcing CSV has more cells than its heading. With decimal commas, separate "
                    "the columns by semicolons."
                )
            yield number, cells + [""] * (width - len(cells))
    except csv.Error:
        raise InputError(
            f"Line {heading + reader.line_num} of the forcing CSV has a quote that is not closed."
        ) from None


def _number(cell: str, line: int, marks: dict[str, int]) -> float:
    """`marks` collects the first line with each decimal mark: a file that has both may hold thousands separators."""
    value = float(cell.replace(",", ".")) if len(cell) < 100 and _NUMBER.fullmatch(cell) else math.nan
    if not abs(value) < _LARGEST:
        found = quoted(cell) if cell else "an empty cell"
        raise InputError(f"Line {line} of the forcing CSV has {found} where a number belongs. Correct or delete it.")
    for mark in ".,":
        if mark in cell:
            marks.setdefault(mark, line)
    if len(marks) == 2:
        raise InputError(
            f"The forcing CSV has a decimal point on line {marks['.']} and a decimal comma on line {marks[',']}. Use "
            "one of them, and no thousands separators."
        )
    return value
