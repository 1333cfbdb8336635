"""The displacement field of a scan: worked out from a basis and its coordinates, and kept in basis.h5."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from spectrodyn.data.events import Basis, Settled
from spectrodyn.operators.tissue import sample, tissue_displacement
from spectrodyn.results.layout import SCHEMA

_SPANS = "spans"


def pixel_centres(shape: tuple[int, ...], pixel_m: tuple[float, float]) -> np.ndarray:
    """[y, x, (x, y)] in metres from pixel n // 2."""
    y, x = ((np.arange(count) - count // 2) * size for count, size in zip(shape, pixel_m, strict=True))
    return np.stack(np.meshgrid(x, y), axis=-1)


def displacement_at(basis: Basis, coordinates_m: Any, points_m: Any) -> np.ndarray:
    """How far the tissue that began at `points_m` [..., (x, y)] has moved, in metres and in the same shape.

    It is NaN outside the field of view, and wherever a field acts whose coordinate is unknown.
    """
    coordinates_m, points_m = np.array(coordinates_m, float), np.asarray(points_m, float)
    size = np.array(basis.fields.shape[:1:-1])
    points_px = points_m.reshape(-1, 2) / basis.pixel_m[::-1] + size // 2
    unknown = ~np.isfinite(coordinates_m)
    moved_m = tissue_displacement(basis, np.where(unknown, 0, coordinates_m), points_px)
    moved_m[~((points_px >= -0.501) & (points_px <= size)).all(axis=1)] = np.nan
    if unknown.any():
        moved_m[sample(np.abs(basis.fields[unknown]).sum(axis=0), points_px) > 1e-6] = np.nan
    return moved_m.reshape(points_m.shape)


def is_rigid(basis: Basis) -> bool:
    """Whether the fields only say which pixels translate together."""
    return bool(((basis.fields == 0) | (basis.fields == 1)).all())


@dataclass(frozen=True)
class Span:
    """Successive bins that share a basis."""

    basis: Basis
    time_s: np.ndarray
    coordinates_m: np.ndarray
    """[bin, field]"""


class BasisFile:
    """basis.h5, which grows by a group for each `Span`. Its root links to the fields of the first."""

    def __init__(self, path: Path) -> None:
        import h5py

        self._file = h5py.File(path, "w", rdcc_nbytes=0)
        cache = self._file.id.get_mdc_config()  # by default it grows to 32 MB with the number of groups
        cache.set_initial_size, cache.initial_size, cache.min_size, cache.max_size = True, 2**17, 2**17, 2**17
        self._file.id.set_mdc_config(cache)
        self._file.attrs.update(schema=SCHEMA, axes="field, (x, y), y, x")
        self._spans, self._text = self._file.create_group(_SPANS), h5py.string_dtype()
        self._basis: Basis | None = None
        self._next_bin = 0

    def add(self, settled: Settled, basis: Basis) -> None:
        if settled.first_bin != self._next_bin or self._basis is None or not _same(basis, self._basis):
            self._begin(basis, settled.first_bin)
        self._basis, self._next_bin = basis, settled.first_bin + len(settled.time_s)
        for name, values in {"time_s": settled.time_s, "coordinates_m": settled.coordinates}.items():
            dataset = self._span[name]
            dataset.resize(len(dataset) + len(settled.time_s), axis=0)
            dataset[-len(settled.time_s) :] = values
        self._file.flush()

    def _begin(self, basis: Basis, first_bin: int) -> None:
        self._span = span = self._spans.create_group(f"{first_bin:09d}")
        sparse = 2 * np.count_nonzero(basis.fields) <= basis.fields.size  # dense fields would take long and gain little
        # Fields that are learnt come anew every few seconds. Half precision errs by 5 µm in 10 mm.
        dtype = np.float32 if basis.start_m is None else np.float16
        span.create_dataset(
            "fields", data=basis.fields.astype(dtype), compression="gzip" if sparse and basis.names else None
        )
        span.create_dataset("names", data=list(basis.names), shape=len(basis.names), dtype=self._text)
        span.attrs["pixel_m"] = basis.pixel_m
        if basis.start_m is not None:
            span["start_m"] = basis.start_m.astype(dtype)
        count = len(basis.names)
        span.create_dataset("time_s", (0,), float, maxshape=(None,), chunks=(128,))
        span.create_dataset("coordinates_m", (0, count), float, maxshape=(None, None), chunks=(128, max(count, 1)))
        if self._basis is None:
            self._file["fields"], self._file["names"] = span["fields"], span["names"]
            self._file.attrs["pixel_m"] = basis.pixel_m

    def close(self) -> None:
        self._file.close()


def _same(first: Basis, second: Basis) -> bool:
    arrays = zip((first.fields, first.start_m), (second.fields, second.start_m), strict=True)
    return first.names == second.names and all(
        a is b or np.array_equal(np.asarray(a), np.asarray(b)) for a, b in arrays
    )


class FieldReader:
    """Reads basis.h5, a span at a time. `coordinates` [bin, (time, field…)] serve a file that has no spans."""

    def __init__(self, path: Path, coordinates: np.ndarray | None = None) -> None:
        import h5py

        self._path, self._cached = path, dict[str, Span]()
        with h5py.File(path, "r") as file:
            if _SPANS in file:
                times = {f"{_SPANS}/{name}": span["time_s"][()] for name, span in file[_SPANS].items()}
            else:
                table = np.empty((0, 1)) if coordinates is None else coordinates
                times, self._cached["0"] = {"0": table[:, 0]}, Span(_basis(file), table[:, 0], table[:, 1:])
        self._keys = [key for key in sorted(times) if len(times[key])]
        self._time_s = np.concatenate([np.empty(0), *(times[key] for key in self._keys)])
        self._stops = np.cumsum([len(times[key]) for key in self._keys])
        self._step_s = bin_length(self._time_s)

    def spans(self, since_s: float) -> Iterator[Span]:
        """Those that reach `since_s`, from the last to the first."""
        for key, stop in zip(self._keys[::-1], self._stops[::-1], strict=True):
            if self._time_s[stop - 1] >= since_s:
                yield self._span(key)

    def at(self, time_s: float, points_m: np.ndarray) -> np.ndarray:
        """`displacement_at` these points, interpolated between the two nearest bins. NaN where no bin is near."""
        total = np.full(points_m.shape, np.nan)
        for count, (row, weight) in enumerate(neighbours(self._time_s, time_s, self._step_s)):
            index = int(np.searchsorted(self._stops, row, side="right"))
            span = self._span(self._keys[index])
            moved_m = weight * displacement_at(span.basis, span.coordinates_m[row - self._stops[index]], points_m)
            total = total + moved_m if count else moved_m
        return total

    def _span(self, key: str) -> Span:
        import h5py

        if key not in self._cached:
            with h5py.File(self._path, "r") as file:
                group, rows = file[key], np.diff(self._stops, prepend=0)[self._keys.index(key)]
                span = Span(_basis(group), group["time_s"][:rows], group["coordinates_m"][:rows])
            self._cached = dict([*self._cached.items(), (key, span)][-2:])
        return self._cached[key]


def _basis(group: Any) -> Basis:
    names, fields = tuple(group["names"].asstr()[()]), group["fields"][()].astype(np.float32)
    start_m = group["start_m"][()].astype(np.float32) if "start_m" in group else None
    return Basis(names, fields, tuple(group.attrs["pixel_m"]), start_m=start_m)


def bin_length(times_s: np.ndarray) -> float:
    return float(np.median(np.diff(times_s))) if len(times_s) > 1 else 0.0


def neighbours(times_s: np.ndarray, time_s: float, step_s: float) -> list[tuple[int, float]]:
    """The rows and weights that interpolate at `time_s`. A bin that is more than two steps away does not count."""
    after = int(np.searchsorted(times_s, time_s))
    rows = [row for row in (after - 1, after) if 0 <= row < len(times_s) and abs(times_s[row] - time_s) <= 2 * step_s]
    if len(rows) < 2:
        return [(row, 1.0) for row in rows]
    share = float((time_s - times_s[after - 1]) / (times_s[after] - times_s[after - 1]))
    return [(row, weight) for row, weight in zip(rows, (1 - share, share), strict=True) if weight > 1e-6]
