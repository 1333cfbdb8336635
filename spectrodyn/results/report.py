"""report.html: the numbers that the page draws. Lengths are in millimetres here, as the page shows them."""

import io
from collections.abc import Iterator
from typing import Any

import numpy as np

from spectrodyn.data.events import Basis, Image
from spectrodyn.data.models import Coordinate, Model
from spectrodyn.results.equations import equations_of
from spectrodyn.results.exports import pde_latex, pde_python, system_latex, system_python
from spectrodyn.results.fields import FieldReader, is_rigid
from spectrodyn.results.images import white_of
from spectrodyn.results.layout import ModelFile, Summary
from spectrodyn.results.page import asset, grey_levels, packed_basis, render_page
from spectrodyn.results.report_data import QUANTITIES, SHOWN, TARGET_QUANTITIES, ReportData

_FIELD_VALUES = 1_500_000  # two bytes each, which keeps the report small enough to mail
_PICTURE_PIXELS = 512  # along the longer side of the mask's picture, so that a viewer need not enlarge and smooth it
_TINTS = np.array([(0, 0, 0), (255, 170, 30), (60, 180, 255), (40, 210, 130), (240, 110, 200), (255, 90, 70)])


Tracks = dict[int, dict[str, np.ndarray]]


def report_html(
    kept: ReportData, summary: Summary, laws: ModelFile, settings_text: str, fields: FieldReader | None
) -> bytes:
    rows = kept.rows
    time_s, forcing = np.array([row.time_s for row in rows]), np.array([row.forcing_m_s2 for row in rows])
    tracks, spans = _tracks(kept), list(_spans(fields, time_s))
    coordinates = _coordinates(spans[0], len(rows)) if spans and not is_rigid(spans[0][1]) else {}
    coupled = [part for system in laws.systems if len(system.coordinates) > 1 for part in system.coordinates]
    largest = sorted(coordinates, key=lambda name: -np.ptp(np.nan_to_num(coordinates[name])))[:SHOWN]
    data = {
        "summary": summary,
        "settings": settings_text,
        "time": time_s.round(5),
        "quality": [row.quality for row in rows],
        "misfit": np.round([row.misfit for row in rows], 3),
        "forcing": _millimetres(forcing),
        "tracks": [
            {"label": label} | {name: _millimetres(values) for name, values in track.items()}
            for label, track in tracks.items()
        ],
        "coordinates": [{"name": name, "values": _millimetres(coordinates[name])} for name in largest],
        "overview": _overview(kept) if kept.bins > len(rows) else None,
        "targets": _targets(kept),
        "spans": [
            {"first": row, "basis": packed_basis(basis), "coordinates": _millimetres(q)} for row, basis, q in spans
        ],
        "laws": laws,
        "sources": _sources(laws),
        "fits": [_fit(model, time_s, *_motion(model, time_s, tracks, coordinates), forcing) for model in laws.models],
        "coupled": [
            {"name": part.name}
            | dict(zip("uv", map(_millimetres, _motion(part, time_s, tracks, coordinates)), strict=True))
            for part in coupled
        ],
        "history": list(kept.models),
        "convergence": kept.convergence,
        "movie": _movie(kept) if kept.images else None,
    }
    return render_page("spectrodyn report", asset("report.html"), asset("report.js"), data)


def _millimetres(values: np.ndarray) -> np.ndarray:
    return np.round(1000 * np.asarray(values, float), 4)


def _tracks(kept: ReportData) -> Tracks:
    absent = np.full(len(QUANTITIES), np.nan)
    return {
        label: dict(
            zip(QUANTITIES, np.array([row.compartments.get(label, absent) for row in kept.rows]).T, strict=True)
        )
        for label in sorted({label for row in kept.rows for label in row.compartments})
    }


def _targets(kept: ReportData) -> list[dict[str, Any]]:
    if not kept.target_names:
        return []
    values, quality = np.array([row.targets for row in kept.rows]), np.array([r.target_quality for r in kept.rows])
    return [
        {"name": name, "quality": quality[:, index]}
        | dict(zip(TARGET_QUANTITIES, _millimetres(values[:, index].T), strict=True))
        for index, name in enumerate(kept.target_names)
    ]


def _spans(fields: FieldReader | None, time_s: np.ndarray) -> Iterator[tuple[int, Basis, np.ndarray]]:
    """From the last backwards, as many as the page has room for: the first row of each, its basis and coordinates."""
    values = 0
    for span in fields.spans(time_s[0]) if fields is not None and len(time_s) else ():
        if values and values + span.basis.fields.size > _FIELD_VALUES:
            return
        values += span.basis.fields.size
        shown = span.time_s >= time_s[0]
        yield int(np.searchsorted(time_s, span.time_s[shown][0])), span.basis, span.coordinates_m[shown]


def _coordinates(span: tuple[int, Basis, np.ndarray], rows: int) -> dict[str, np.ndarray]:
    """Each coordinate of a span in every row, NaN outside it."""
    first, basis, coordinates_m = span
    values = np.full((rows, len(basis.names)), np.nan)
    values[first : first + len(coordinates_m)] = coordinates_m
    return dict(zip(basis.names, values.T, strict=True))


def _overview(kept: ReportData) -> dict[str, Any]:
    steps = int(kept.rows[-1].time_s / kept.step_s) + 1
    tracks = [
        {"label": label, "x": _millimetres(ranges[:, :steps, 0]), "y": _millimetres(ranges[:, :steps, 1])}
        for label, ranges in sorted(kept.ranges.items())
    ]
    return {"time": (np.arange(steps) + 0.5) * kept.step_s, "tracks": tracks}


def _motion(
    part: Model | Coordinate, time_s: np.ndarray, tracks: Tracks, coordinates: dict[str, np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """The measured u and v of a model, or of a coordinate of a system."""
    field = part.coordinate if isinstance(part, Model) else part.field
    weights = part.weights or {field or "": 1.0}
    if field is not None and coordinates.keys() >= weights.keys() and len(time_s) > 1:
        u = np.sum([weight * coordinates[name] for name, weight in weights.items()], axis=0) - part.origin_m
        return u, np.gradient(u, time_s)
    if field is not None or part.direction is None or part.compartment is None or part.compartment not in tracks:
        return np.full(len(time_s), np.nan), np.full(len(time_s), np.nan)
    track, (x, y) = tracks[part.compartment], part.direction
    return x * track["x"] + y * track["y"] - part.origin_m, x * track["vx"] + y * track["vy"]


def _fit(model: Model, time_s: np.ndarray, u: np.ndarray, v: np.ndarray, forcing: np.ndarray) -> dict[str, Any]:
    """The measured motion, and the equation's own."""
    entry: dict[str, Any] = {"u": _millimetres(u), "v": _millimetres(v)}
    usable = np.flatnonzero(np.isfinite(u + v) & (time_s >= model.since_s))
    for equation in equations_of([model]):
        if len(usable) > 2 and not equation.signals:
            span, simulated = slice(usable[0], usable[-1] + 1), np.full(len(u), np.nan)
            simulated[span] = equation.follow(time_s[span], u[span], v[usable[0]], forcing[span])
            entry |= {"simulated": _millimetres(simulated), "diverged": bool(np.isnan(simulated[span]).any())}
    return entry


def _sources(laws: ModelFile) -> list[tuple[str, str] | None]:
    """LaTeX and Python for each model, each system and the PDE, in that order."""
    equations = {id(equation.model): equation for equation in equations_of(laws.models)}
    sources = [(found.latex, found.python) if (found := equations.get(id(model))) else None for model in laws.models]
    for place, system in enumerate(laws.systems, start=1):
        explained = system.status != "unexplained"
        sources.append((system_latex(system), system_python(system, f"system_{place}")) if explained else None)
    pde = laws.pde
    return [*sources, (pde_latex(pde), pde_python(pde)) if pde and pde.status != "unexplained" else None]


def _movie(kept: ReportData) -> dict[str, Any]:
    """A frame carries the mask only if it changed."""
    last, frames, mask = kept.images[-1], [], None
    white = white_of(last.pixels)
    for image in kept.images:
        labels = np.asarray(image.mask, np.uint8).tobytes()
        frames.append(
            {"time_s": image.time_s, "pixels": grey_levels(image.pixels, white), "mask": labels * (labels != mask)}
        )
        mask = labels
    return {"shape": last.pixels.shape, "fov_m": last.fov_m, "frames": frames}


def mask_picture(image: Image) -> bytes:
    """A PNG of the image, with each moving compartment tinted."""
    from PIL import Image as Picture

    grey = np.frombuffer(grey_levels(image.pixels, white_of(image.pixels)), np.uint8).reshape(*image.pixels.shape, 1)
    labels = image.mask.astype(int)
    tint = _TINTS[np.where(labels > 0, 1 + (labels - 1) % (len(_TINTS) - 1), 0)]
    colours = np.where(labels[..., None] > 0, 0.6 * grey + 0.4 * tint, grey).astype(np.uint8)
    height, width = (max(round(_PICTURE_PIXELS * side / max(image.fov_m)), 1) for side in image.fov_m)
    file = io.BytesIO()
    Picture.fromarray(colours).resize((width, height), Picture.Resampling.NEAREST).save(file, "PNG", compress_level=1)
    return file.getvalue()
