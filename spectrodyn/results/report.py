"""report.html: the numbers that the page draws. Lengths are in millimetres here, as the page shows them."""

import io
from typing import Any

import numpy as np

from spectrodyn.data.events import Image
from spectrodyn.data.models import Model
from spectrodyn.results.digest import QUANTITIES, Digest
from spectrodyn.results.equations import equations_of
from spectrodyn.results.images import white_of
from spectrodyn.results.layout import ModelFile, Summary
from spectrodyn.results.page import asset, grey_levels, render_page

_SHOWN_COORDINATES = 8  # as many as there are colours
_PICTURE_PIXELS = 512
_TINTS = np.array([(0, 0, 0), (255, 170, 30), (60, 180, 255), (40, 210, 130), (240, 110, 200), (255, 90, 70)])


def report_html(digest: Digest, summary: Summary, models: ModelFile, settings_text: str) -> bytes:
    rows = digest.rows
    time_s, forcing = np.array([row.time_s for row in rows]), np.array([row.forcing_m_s2 for row in rows])
    tracks, coordinates = _tracks(digest), _coordinates(digest)
    largest = sorted(coordinates, key=lambda name: -np.ptp(np.nan_to_num(coordinates[name])))[:_SHOWN_COORDINATES]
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
        "overview": _overview(digest) if digest.bins > len(rows) else None,
        "final": models.final,
        "models": [
            _model(model, time_s, *_motion(model, time_s, tracks, coordinates), forcing) for model in models.models
        ],
        "history": list(digest.models),
        "convergence": digest.convergence,
        "movie": _movie(digest) if digest.images else None,
    }
    return render_page("spectrodyn report", asset("report.html"), asset("report.js"), data)


def _millimetres(values: np.ndarray) -> np.ndarray:
    return np.round(1000 * np.asarray(values, float), 4)


def _tracks(digest: Digest) -> dict[int, dict[str, np.ndarray]]:
    absent = np.full(len(QUANTITIES), np.nan)
    return {
        label: dict(
            zip(QUANTITIES, np.array([row.compartments.get(label, absent) for row in digest.rows]).T, strict=True)
        )
        for label in sorted({label for row in digest.rows for label in row.compartments})
    }


def _coordinates(digest: Digest) -> dict[str, np.ndarray]:
    absent = np.full(len(digest.coordinate_names), np.nan)
    values = np.array([absent if row.coordinates is None else row.coordinates for row in digest.rows])
    return dict(zip(digest.coordinate_names, values.T, strict=False))


def _overview(digest: Digest) -> dict[str, Any]:
    steps = int(digest.rows[-1].time_s / digest.step_s) + 1
    tracks = [
        {"label": label, "x": _millimetres(ranges[:, :steps, 0]), "y": _millimetres(ranges[:, :steps, 1])}
        for label, ranges in sorted(digest.ranges.items())
    ]
    return {"time": (np.arange(steps) + 0.5) * digest.step_s, "tracks": tracks}


def _motion(
    model: Model, time_s: np.ndarray, tracks: dict[int, dict[str, np.ndarray]], coordinates: dict[str, np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """The measured u and v of a model."""
    if model.coordinate in coordinates and len(time_s) > 1:
        u = coordinates[model.coordinate] - model.origin_m
        return u, np.gradient(u, time_s)
    if model.coordinate is not None or model.compartment not in tracks:
        return np.full(len(time_s), np.nan), np.full(len(time_s), np.nan)
    track, (x, y) = tracks[model.compartment], model.direction
    return x * track["x"] + y * track["y"] - model.origin_m, x * track["vx"] + y * track["vy"]


def _model(model: Model, time_s: np.ndarray, u: np.ndarray, v: np.ndarray, forcing: np.ndarray) -> dict[str, Any]:
    entry: dict[str, Any] = {"model": model, "u": _millimetres(u), "v": _millimetres(v)}
    usable = np.flatnonzero(np.isfinite(u + v) & (time_s >= model.since_s))
    for equation in equations_of([model]):
        entry |= {"latex": equation.latex, "python": equation.python}
        if len(usable) > 2 and not equation.signals:
            span, simulated = slice(usable[0], usable[-1] + 1), np.full(len(u), np.nan)
            simulated[span] = equation.follow(time_s[span], u[span], v[usable[0]], forcing[span])
            entry |= {"simulated": _millimetres(simulated), "diverged": bool(np.isnan(simulated[span]).any())}
    return entry


def _movie(digest: Digest) -> dict[str, Any]:
    """A frame carries the mask only if it changed."""
    last, frames, mask = digest.images[-1], [], None
    white = white_of(last.pixels)
    for image in digest.images:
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
