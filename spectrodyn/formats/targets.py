"""The user's targets: points from a CSV or from 3D Slicer's markups, or regions from a label image."""

import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import msgspec
import numpy as np

from spectrodyn.data.errors import InputError
from spectrodyn.data.geometry import LPS_TO_RAS
from spectrodyn.data.targets import Points, Regions, Targets
from spectrodyn.formats.mask import as_labels, load_mask
from spectrodyn.formats.text import DELIMITERS, TITLE_LINES, cells_of, decode, number_in, open_file, quoted, read_text
from spectrodyn.settings.input import Limits

MOST_TARGETS = 100
"""Each costs time in every bin, and room in every message."""
_WHAT = "targets file"
_LONGEST_NAME = 64  # characters, since every message repeats each name
_TEXT_MB = 1  # Slicer writes under 1 kB for a point
_IMAGE_MARKS = ((0, b"\x93NUMPY"), (0, b"\x89PNG"), (0, b"\x1f\x8b"), (344, b"n+1\0"), (4, b"n+2\0"))
_NAME_COLUMNS = ("name", "target", "targetname", "label", "id")  # the first that is there counts
_METRES = {"mm": 1e-3, "cm": 1e-2, "m": 1.0, "um": 1e-6}
_SYSTEMS = {"xy": np.ones(2), "lps": np.ones(3), "ras": LPS_TO_RAS}
_FORMULA = re.compile(r"'*[=+\-@]")

_Point = tuple[str, np.ndarray]


def load_targets(path: str | Path, limits: Limits | None = None) -> Targets:
    """The format is told by the content."""
    with open_file(path, _WHAT) as file:
        data = file.read(_TEXT_MB * 2**20)
    if any(data.startswith(mark, offset) for offset, mark in _IMAGE_MARKS):
        try:
            return as_targets(load_mask(path, limits))
        except InputError as error:
            raise InputError(f"The targets' label image cannot be used. {error}") from None
    text = read_text(path, _WHAT, _TEXT_MB)
    if "\ufffd" in text and b"\0" not in data:  # a spreadsheet's code page, which only the names can show
        text = decode(data.decode("cp1252", "replace").encode())
    return parse_points(text)


def as_targets(given: np.ndarray | Mapping[str, Sequence[float]]) -> Targets:
    """Check a label image, or points by name: (x, y) or (L, P, S), in metres."""
    if not isinstance(given, Mapping):
        if not (labels := as_labels(given)).any():
            raise InputError("All its pixels are 0. Give each target's region a label from 1 up.")
        return Regions(labels)
    try:
        return _points([(str(name), np.array(position, float)) for name, position in given.items()])
    except (TypeError, ValueError) as error:
        raise InputError(f"The targets cannot be used. {error}") from None


def parse_points(text: str) -> Points:
    """The points of a CSV, or of Slicer's .mrk.json or .fcsv."""
    text = text.replace("\xa0", " ")
    if text.lstrip().startswith("{"):
        return _points(list(_markups(text)))
    if text.lstrip().startswith("# Markups fiducial file"):
        return _points(list(_fiducials(text)))
    return _points(list(_table(text.split("\n"))))


def points_csv(points: Points) -> str:
    """A CSV from which `parse_points` gives the same points."""
    heading = "name,x_m,y_m" if points.positions_m.shape[1] == 2 else "name,l_m,p_m,s_m"
    pairs = zip(points.names, points.positions_m.tolist(), strict=True)
    return "\n".join([heading, *(",".join([name_cell(name), *map(repr, at)]) for name, at in pairs), ""])


def name_cell(name: str) -> str:
    """A name as a CSV cell. One that a spreadsheet would run as a formula gets an apostrophe in front."""
    cell = "'" + name if _FORMULA.match(name) else name
    return '"' + cell.replace('"', '""') + '"' if re.search('[,;"#]', cell) else cell


def name_of(cell: str) -> str:
    """The name, without the apostrophe that `name_cell` gave it."""
    return cell.removeprefix("'") if _FORMULA.match(cell) else cell


def _points(points: list[_Point]) -> Points:
    names = [" ".join(name.split()) for name, _ in points]
    if not 0 < len(names) <= MOST_TARGETS:
        raise InputError(f"There are {len(names)} targets. Give from 1 to {MOST_TARGETS}.")
    for index, (name, (_, position)) in enumerate(zip(names, points, strict=True)):
        if not (0 < len(name) <= _LONGEST_NAME and name.isprintable()):
            raise InputError(
                f"Target {index + 1} has the name {quoted(name)}. Give it 1 to {_LONGEST_NAME} printable characters."
            )
        if name in names[:index]:
            raise InputError(f"Two targets have the name {quoted(name)}. Give each its own.")
        if position.shape not in {(2,), (3,)} & {points[0][1].shape} or not (np.abs(position) < 1e6).all():
            raise InputError(f"The target {quoted(name)} has no usable position. Give all as (x, y) or as (L, P, S).")
    return Points(tuple(names), np.array([position for _, position in points]))


def _table(lines: list[str]) -> Iterator[_Point]:
    first, delimiter, heading, columns, scale = _find_heading(lines)
    name_column = next((heading.index(name) for name in _NAME_COLUMNS if name in heading), None)
    if name_column is None and (others := set(range(len(heading))) - set(columns)):
        name_column = min(others) if heading[min(others)] else None
    count = 0
    for number, line in enumerate(lines[first:], start=first + 1):
        cells = cells_of(line, delimiter)
        if not any(cells) or (line.lstrip().startswith("#") and not re.match(r"\s*#\d", line)):
            continue
        if any(cells[len(heading) :]):
            raise InputError(
                f"Line {number} of the targets file has more cells than its heading. Put a name that holds the "
                "separator in quotes, and with decimal commas, separate the columns by semicolons."
            )
        cells += [""] * len(heading)
        if "defined" in heading and cells[heading.index("defined")] == "0":  # Slicer's point that is not placed
            continue
        if len(columns) == 2 and any(
            re.fullmatch("z(mm|cm|m)?", name) and re.search("[1-9]", cell)
            for name, cell in zip(heading, cells, strict=False)
        ):
            raise InputError(
                f"Line {number} of the targets file has a z, but x and y are the image's own axes. For patient "
                "coordinates, name the columns l_mm, p_mm and s_mm, or r_mm, a_mm and s_mm."
            )
        count += 1
        name = str(count) if name_column is None else name_of(cells[name_column])
        yield name, scale * [number_in(cells[column], number, _WHAT) for column in columns]


def _find_heading(lines: list[str]) -> tuple[int, str, list[str], list[int], np.ndarray]:
    """The heading's line number, the separator, its words, and the coordinates' columns and factors to metres."""
    for number, line in enumerate(lines[:TITLE_LINES], start=1):
        for delimiter in DELIMITERS:
            words = [re.sub("[^a-z0-9]", "", cell.lower()) for cell in cells_of(line.lstrip(" #"), delimiter)]
            for system, signs in _SYSTEMS.items():
                units = _METRES if system == "xy" else _METRES | {"": 1e-3}  # Slicer's own tables name no unit
                found = [
                    [i for i, word in enumerate(words) if word[:1] == axis and word[1:] in units] for axis in system
                ]
                if all(found):
                    if max(map(len, found)) > 1:
                        raise InputError(f"Line {number} of the targets file names a column twice. Keep one of each.")
                    columns = [indices[0] for indices in found]
                    return number, delimiter, words, columns, signs * [units[words[i][1:]] for i in columns]
    raise InputError(
        "The targets file has no heading with the columns name, x_mm and y_mm. Add it, with the unit: the numbers are "
        "millimetres from the centre pixel. For patient coordinates the columns are name, l_mm, p_mm and s_mm."
    )


class _ControlPoint(msgspec.Struct, rename="camel"):
    label: str = ""
    position: tuple[float, float, float] | str = ""  # Slicer writes "" for a point that is not placed
    position_status: str = "defined"


class _Markup(msgspec.Struct, rename="camel"):
    coordinate_system: str = "LPS"
    coordinate_units: str | list[str] = "mm"
    control_points: list[_ControlPoint] = []


class _Markups(msgspec.Struct):
    markups: list[_Markup]


def _markups(text: str) -> Iterator[_Point]:
    try:
        markups = msgspec.json.decode(text, type=_Markups).markups
    except (msgspec.DecodeError, RecursionError) as error:
        raise InputError(
            f"The targets file is not Slicer's markups ({error}). Save a point list as .mrk.json."
        ) from None
    for markup in markups:
        unit = (
            markup.coordinate_units if isinstance(markup.coordinate_units, str) else [*markup.coordinate_units, ""][0]
        )
        scale = _patient_scale(markup.coordinate_system, unit)
        for point in markup.control_points:
            if point.position_status == "defined" and not isinstance(point.position, str):
                yield point.label, scale * point.position


def _fiducials(text: str) -> Iterator[_Point]:
    """The columns of an .fcsv are fixed: id, x, y, z, seven others, the label, and more. Old files call RAS 0."""
    stated = re.search(r"^# *CoordinateSystem *= *(\w+)", text, re.MULTILINE)
    system = stated[1] if stated else "unknown"
    scale = _patient_scale({"0": "RAS", "1": "LPS"}.get(system, system), "mm")
    for number, line in enumerate(text.split("\n"), start=1):
        cells = cells_of(line, ",") + [""] * 15
        if any(cells) and not line.startswith("#") and cells[14] in ("", "2"):  # 2 is a point that is placed
            yield cells[11], scale * [number_in(cell, number, _WHAT) for cell in cells[1:4]]


def _patient_scale(system: str, unit: str) -> np.ndarray:
    if system.lower() not in ("lps", "ras") or unit not in _METRES:
        raise InputError(
            f"The markups have the coordinate system {quoted(system)} and the unit {quoted(unit)}. Save them in LPS "
            "or RAS, in mm."
        )
    return _SYSTEMS[system.lower()] * _METRES[unit]
