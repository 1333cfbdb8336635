"""A result folder, read back as arrays and equations."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import msgspec
import numpy as np

from spectrodyn.data.errors import InputError
from spectrodyn.data.events import QUALITIES, Convergence, GradientDelays, Notice
from spectrodyn.data.geometry import Geometry
from spectrodyn.data.models import Model, Pde, System
from spectrodyn.results import layout
from spectrodyn.results.equations import Equation, equations_of
from spectrodyn.results.fields import FieldReader, bin_length, neighbours, pixel_centres
from spectrodyn.results.images import GROUP
from spectrodyn.results.tables import read_table


@dataclass(frozen=True)
class Track:
    """One compartment over the bins in which it exists. SI units; NaN is unknown."""

    time_s: np.ndarray
    position_m: np.ndarray
    """[bin, (x, y)], the final estimate. So are the next four."""
    sigma_m: np.ndarray
    live_m: np.ndarray
    """What a subscriber received at that bin."""
    velocity_m_s: np.ndarray
    acceleration_m_s2: np.ndarray
    quality: np.ndarray
    misfit: np.ndarray
    forcing_m_s2: np.ndarray


@dataclass(frozen=True)
class TargetTrack:
    """One target over the scan. SI units; NaN is unknown."""

    time_s: np.ndarray
    position_m: np.ndarray
    """[bin, (x, y)]: the final estimate of its displacement along the image's axes. The next two have this shape."""
    sigma_m: np.ndarray
    live_m: np.ndarray
    quality: np.ndarray
    position_lps_m: np.ndarray | None = None
    """[bin, (L, P, S)]: where it is in the patient, or None if the orientation is unknown."""
    displacement_lps_m: np.ndarray | None = None


@dataclass(frozen=True)
class Result:
    """What a scan gave. Arrays are read from the folder when they are first asked for."""

    folder: Path
    version: str
    state: str
    """finished or failed; running if its writer is at work or was killed."""
    error: str | None
    warnings: tuple[Notice, ...]
    models: tuple[Model, ...]
    systems: tuple[System, ...] = ()
    pde: Pde | None = None
    form: str | None = None
    """The form in use at the end. Like `geometry`, it is None in the results of older versions."""
    geometry: Geometry | None = None
    """The images' size and place, and where each target began."""
    gradient_delays: GradientDelays | None = None
    """Of a radial scan, as they were last estimated."""

    @classmethod
    def open(cls, folder: str | Path) -> "Result":
        folder = Path(folder)
        try:
            summary = msgspec.json.decode((folder / layout.SUMMARY).read_bytes(), type=layout.Summary)
            models = msgspec.json.decode((folder / layout.MODEL).read_bytes(), type=layout.ModelFile)
        except (OSError, ValueError) as error:
            raise InputError(f"{folder} holds no readable result ({error}). Name the folder given to --out.") from None
        if summary.schema != layout.SCHEMA:
            raise InputError(f"{folder} has schema {summary.schema}, not {layout.SCHEMA}. Update spectrodyn.")
        outcome = summary.version, summary.state, summary.error, tuple(summary.warnings)
        laws = models.models, models.systems, models.pde
        return cls(folder, *outcome, *laws, summary.form, summary.geometry, summary.gradient_delays)

    @property
    def equations(self) -> tuple[Equation, ...]:
        """Each model that is not `unexplained`, as a function with `.latex`, `.python` and `.simulate`."""
        return equations_of(self.models)

    @cached_property
    def tracks(self) -> dict[int, Track]:
        """By compartment label. Label 0 is the static one."""
        first, second = self._table(layout.DISPLACEMENT), self._table(layout.KINEMATICS)
        rows = min(len(first["time_s"]), len(second["time_s"]))  # they differ only after a crash
        table = {name: column[:rows] for name, column in (second | first).items()}
        pairs = _pairs(table, "{}_m", "sigma_{}_m", "live_{}_m", "v{}_m_s", "a{}_m_s2")
        columns = [table["time_s"], *pairs, table["quality"], table["misfit"], table["forcing_m_s2"]]
        labels = table["compartment"].astype(int)
        return {label: Track(*(column[labels == label] for column in columns)) for label in np.unique(labels).tolist()}

    @cached_property
    def targets(self) -> dict[str, TargetTrack]:
        """By name, in the order given. It is empty if the scan had none."""
        if self.geometry is None or not self.geometry.targets:
            return {}
        table, orientation, tracks = self._table(layout.TARGETS), self.geometry.orientation, {}
        columns = [table["time_s"], *_pairs(table, "{}_m", "sigma_{}_m", "live_{}_m"), table["quality"]]
        for place in self.geometry.targets:
            own = [column[[name == place.name for name in table["target"]]] for column in columns]
            if orientation is not None:
                moved_m = own[1] @ orientation.axes[:2]
                own += [moved_m + place.lps_m, moved_m]
            tracks[place.name] = TargetTrack(*own)
        return tracks

    @cached_property
    def mask(self) -> np.ndarray | None:
        """The labels [y, x] in use at the end."""
        path = self.folder / layout.MASK
        return np.load(path, allow_pickle=False) if path.exists() else None

    def images(self, which: slice = slice(None)) -> np.ndarray:
        """Magnitudes [image, y, x]."""
        import h5py

        with h5py.File(self.folder / layout.IMAGES, "r") as file:
            return file[GROUP]["data"][which, 0, 0] if "data" in file[GROUP] else np.empty((0, 0, 0), np.float32)

    @cached_property
    def coordinates(self) -> dict[str, np.ndarray] | None:
        """With a fixed non-rigid basis: `time_s`, and each coordinate in metres."""
        return self._table(layout.COORDINATES) if (self.folder / layout.COORDINATES).exists() else None

    def field(self, time_s: float) -> np.ndarray:
        """How far the tissue that began at each pixel of the images has moved: [(x, y), y, x] in metres.

        It is interpolated between bins, and NaN where it is unknown or `time_s` is outside the scan.
        """
        if (reader := self._fields) is None:
            return self._translations(time_s)
        if self.geometry is not None:
            points_m = pixel_centres(self.geometry.shape, self.geometry.pixel_m)
        else:
            basis = next(reader.spans(-np.inf)).basis
            points_m = pixel_centres(basis.fields.shape[2:], basis.pixel_m)
        return np.moveaxis(reader.at(time_s, points_m), -1, 0)

    def quality_at(self, time_s: float) -> str:
        """The quality of the nearest bin: that of its best compartment, since one with no signal is always unknown."""
        found = ["unknown"]
        for track in self.tracks.values():
            if near := neighbours(track.time_s, time_s, bin_length(track.time_s[:100])):
                found.append(str(track.quality[max(near, key=lambda pair: pair[1])[0]]))
        return max(found, key=QUALITIES.index)

    @cached_property
    def _fields(self) -> FieldReader | None:
        if not (self.folder / layout.BASIS).exists():
            return None
        table = None if self.coordinates is None else np.column_stack(list(self.coordinates.values()))
        try:
            return FieldReader(self.folder / layout.BASIS, table)
        except (OSError, KeyError) as error:
            raise InputError(
                f"The result's {layout.BASIS} cannot be read ({error}). Is it still being written?"
            ) from None

    def _translations(self, time_s: float) -> np.ndarray:
        """The field of a result that has no basis: each pixel moves with its compartment."""
        if self.mask is None:
            raise InputError("This result has no displacement field, and no mask to make one from. Use `tracks`.")
        field_m = np.full((*self.mask.shape, 2), np.nan)
        for label, track in self.tracks.items():
            if near := neighbours(track.time_s, time_s, bin_length(track.time_s)):
                field_m[self.mask == label] = sum(weight * track.position_m[row] for row, weight in near)
        return np.moveaxis(field_m, -1, 0)

    @cached_property
    def convergence(self) -> Convergence | None:
        """H, G and R after each iteration of a published method."""
        if not (self.folder / layout.CONVERGENCE).exists():
            return None
        table = self._table(layout.CONVERGENCE)
        return Convergence(table["H"], table["G"], table["R"])

    def _table(self, name: str) -> dict[str, np.ndarray]:
        try:
            return read_table(self.folder / name)
        except (OSError, ValueError) as error:
            raise InputError(f"The result's {name} cannot be read ({error}). Reconstruct the scan again.") from None


def _pairs(table: dict[str, np.ndarray], *patterns: str) -> list[np.ndarray]:
    """[row, (x, y)] for each pattern of column names."""
    return [np.column_stack([table[name.format("x")], table[name.format("y")]]) for name in patterns]
