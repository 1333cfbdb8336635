"""The known forcing from a CSV, as people and spreadsheets save one."""

import csv
import io
import re
from array import array
from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from spectrodyn.data.errors import InputError
from spectrodyn.data.events import Notice
from spectrodyn.data.signals import Signal
from spectrodyn.formats.text import DELIMITERS, TITLE_LINES, cells_of, number_in, quoted, read_text
from spectrodyn.settings.input import Limits

_TIME = re.compile(r"(?:time ?stamp|time|t)(?: (?:in )?(.+)|(s|sec|seconds|ms|us))?")
_FORCING = re.compile(r"(?:forcing|force|acceleration|accel|f)(?: (?:in )?(.+)|(ms2))?")
"""Column names as `_words` gives them. The group that matches is the unit."""
_SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0}
_METRES = {"ms2": 1.0, "cms2": 1e-2, "mms2": 1e-3, "ums2": 1e-6, "g": 9.80665, "mg": 9.80665e-3, "nkg": 1.0}
_SPELLINGS = {"milli": "m", "micro": "u", "nano": "n", "centi": "c", "met(er|re)s?": "m", "sec(ond)?s?": "s"}
_SPELLINGS |= {"minutes?": "min", "squared": "2", "per| ": "", "mss$": "ms2"}


class _Column(NamedTuple):
    place: int
    unit: str
    """As in `_SECONDS` and `_METRES`, or empty if the heading names none."""


def load_forcing(path: str | Path, limits: Limits | None = None, notices: list[Notice] | None = None) -> Signal:
    """Read the columns of time and forcing, wherever they stand, in the units that their heading names.

    A warning about the units is added to `notices`.
    """
    text = read_text(path, "forcing CSV", (limits or Limits()).text_mb).replace("\xa0", " ").replace("−", "-")
    heading, delimiter, width, (time, forcing) = _find_heading(text)
    rows = _rows(text, heading, delimiter, width)
    first = list(islice(rows, 1))
    if first and (unit := _unit(_words(first[0][1][time.place]))) in _SECONDS:  # a row of units under the names
        time, forcing = _Column(time.place, unit), _Column(forcing.place, _unit(_words(first.pop()[1][forcing.place])))
    if time.unit and time.unit not in _SECONDS:
        raise InputError(
            f"The forcing CSV's time column has the unknown unit {quoted(time.unit)}. Give the times in seconds, under "
            "the heading time_s."
        )
    if notices is not None and forcing.unit not in _METRES:
        named = f"the unit {quoted(forcing.unit)}, which is no acceleration" if forcing.unit else "no unit"
        warning = (
            f"The heading of the forcing's column names {named}. Its numbers are taken as m/s², and another scale "
            "shows as the gain of f. Name the unit, as in forcing_m_s2 or forcing_mm_s2."
        )
        notices.append(Notice("forcing_unit", warning))
    times, values = array("d"), array("d")
    marks: dict[str, int] = {}
    for number, cells in chain(first, rows):
        time_s, value = (_number(cells[column.place], number, marks) for column in (time, forcing))
        if times and time_s <= times[-1]:
            if (time_s, value) == (times[-1], values[-1]):
                continue
            raise InputError(
                f"Line {number} of the forcing CSV has the time {time_s:g}, after {times[-1]:g}. Sort the rows by "
                "time, and save the times with enough decimals to differ."
            )
        times.append(time_s)
        values.append(value)
    if len(times) < 2:
        raise InputError("The forcing CSV has fewer than two rows of numbers. Give the forcing over the whole scan.")
    return Signal(np.array(times) * _SECONDS.get(time.unit, 1), np.array(values) * _METRES.get(forcing.unit, 1))


def _find_heading(text: str) -> tuple[int, str, int, tuple[_Column, _Column]]:
    """The heading's line number, the delimiter, the number of columns, and the columns of time and forcing."""
    for number, line in enumerate(islice(io.StringIO(text[: 2**20]), TITLE_LINES), start=1):
        for delimiter in DELIMITERS:
            line = line.strip(" #\n")
            joined = re.sub(r"(?<! ) +(?=[(\[])", "", line) if delimiter == " " else line  # a unit is no column
            names = [_words(cell) for cell in cells_of(joined, delimiter)]
            time, forcing = _columns(names, _TIME, _SECONDS), _columns(names, _FORCING, _METRES)
            if len(time) == len(forcing) == 1:
                return number, delimiter, len(names), (time[0], forcing[0])
            if time and forcing:
                raise InputError(f"Line {number} of the forcing CSV names a column twice. Keep one of each.")
    raise InputError(
        "The forcing CSV has no heading with the columns time_s and forcing_m_s2. Add it above the numbers, with the "
        "units that they have."
    )


def _words(cell: str) -> str:
    """A column's name in plain letters and digits. In a legacy code page, µ and ² have both become U+FFFD."""
    text = re.sub("[µμ]|\ufffd(?=[sm])", "u", cell.lower())
    return re.sub("[^a-z0-9]+", " ", re.sub("[²\ufffd]", "2", text)).strip()


def _unit(words: str) -> str:
    for spelling, short in _SPELLINGS.items():
        words = re.sub(spelling, short, words)
    return words


def _columns(names: list[str], pattern: re.Pattern[str], units: dict[str, float]) -> list[_Column]:
    """The columns whose name fits. Beside one with a known unit or none, those such as "forcing note" do not count."""
    found = []
    for place, name in enumerate(names):
        if match := pattern.fullmatch(name):
            unit = _unit(match[1] or match[2] or "")
            found.append((name.startswith(("force", "accel")), bool(unit) and unit not in units, _Column(place, unit)))
    return [entry[2] for entry in found if entry[:2] == min(found)[:2]]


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
    value = number_in(cell, line, "forcing CSV")
    for mark in ".,":
        if mark in cell:
            marks.setdefault(mark, line)
    if len(marks) == 2:
        raise InputError(
            f"The forcing CSV has a decimal point on line {marks['.']} and a decimal comma on line {marks[',']}. Use "
            "one of them, and no thousands separators."
        )
    return value
