"""The index of a Philips .list/.data export."""

import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from spectrodyn.data.errors import InputError

KINDS = ("STD", "REJ", "PHX", "FRX", "NOI", "NAV", "DNA")
_REQUIRED = ("ky", "size", "offset")
_ATTRIBUTE = re.compile(r"\.\s+(\d{1,5})\s+(\d{1,5})\s+(\d{1,5})\s+([^:]*):(.*)")
_REMEDY = "Export the scan again."


class Row(NamedTuple):
    """One channel of one readout. A column that the file lacks is 0."""

    typ: str
    mix: int
    dyn: int
    echo: int
    loca: int
    extr1: int
    extr2: int
    ky: int
    kz: int
    sign: int
    chan: int
    size: int
    offset: int


@dataclass(frozen=True)
class Attributes:
    """The `.` lines: the values of each name, by (mix, echo, location)."""

    values: dict[str, dict[tuple[int, ...], str]]

    def get(self, name: str, row: Row, default: tuple[float, ...]) -> tuple[float, ...]:
        """The numbers that apply to `row`: as many as `default` has."""
        entries = self.values.get(name.lower(), {})
        keys = ((row.mix, row.echo, row.loca), (row.mix, row.echo, 0), (row.mix, 0, 0), *entries)
        text = next((entries[key] for key in keys if key in entries), None)
        if text is None:
            return default
        try:
            numbers = tuple(float(word.replace(",", ".")) for word in text.split())
        except ValueError:
            numbers = (math.nan,)
        if len(numbers) != len(default) or not all(abs(number) < 2**15 for number in numbers):
            raise InputError(f"The .list file's {name} is not {len(default)} plausible number(s). {_REMEDY}")
        return numbers


def read_attributes(lines: Iterable[str]) -> Attributes:
    values: dict[str, dict[tuple[int, ...], str]] = {}
    for line in lines:
        if found := _ATTRIBUTE.match(line.strip()):
            values.setdefault(found[4].strip().lower(), {})[tuple(map(int, found.group(1, 2, 3)))] = found[5]
    return Attributes(values)


def read_readouts(lines: Iterable[str]) -> Iterator[list[Row]]:
    """The rows of each readout, in the order of their channels."""
    channels: dict[int, Row] = {}
    identity: tuple[object, ...] = ()
    for row in _rows(lines):
        # Columns that do not apply to a kind of row hold junk.
        current = (row.typ, row.size, row[1:9] if row.typ in ("STD", "REJ") else None)
        if channels and (current != identity or row.chan in channels):
            yield [channels[channel] for channel in sorted(channels)]
            channels = {}
        identity, channels[row.chan] = current, row
    if channels:
        yield [channels[channel] for channel in sorted(channels)]


def _rows(lines: Iterable[str]) -> Iterator[Row]:
    names: list[str] = []
    places: list[int | None] = []
    opened = False
    for number, line in enumerate(lines, start=1):
        words = line.split()
        if not words or words[0][0] == ".":
            continue
        if words[0][0] == "#":
            heading = line.strip().lstrip("#").lower().split()
            if heading[:1] == ["typ"] and set(_REQUIRED) <= set(heading):
                names, places = heading, [heading.index(name) if name in heading else None for name in Row._fields[1:]]
            if "OF DATA VECTOR INDEX" in line:
                opened = "START" in line
            continue
        if not names:
            raise InputError(
                f"The .list file has no `# typ mix dyn … ky … size offset` line before its rows. {_REMEDY}"
            )
        try:
            if len(words) != len(names) or words[0] not in KINDS:
                raise ValueError
            row = Row(words[0], *(0 if place is None else int(words[place]) for place in places))
            if row.size <= 0 or row.size % 8 or row.offset < 0:
                raise ValueError
        except ValueError:
            raise InputError(f"Line {number} of the .list file is truncated or damaged. {_REMEDY}") from None
        yield row
    if opened:
        raise InputError(f"The .list file is truncated: its index has no end. {_REMEDY}")
