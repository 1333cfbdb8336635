"""A result folder, read back as arrays and equations."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import msgspec
import numpy as np

from spectrodyn.data.errors import InputError
from spectrodyn.data.events import Convergence, Notice
from spectrodyn.data.models import Model
from spectrodyn.results import layout
from spectrodyn.results.equations import Equation, equations_of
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
class Result:
    """What a scan gave. Arrays are read from the folder when they are first asked for."""

    folder: Path
    version: str
    state: str
    """finished or failed; running if its writer is at work or was killed."""
    error: str | None
    warnings: tuple[Notice, ...]
    models: tuple[Model, ...]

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
        return cls(folder, summary.version, summary.state, summary.error, tuple(summary.warnings), models.models)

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
        pairs = [
            np.column_stack([table[name.format("x")], table[name.format("y")]])
            for name in ("{}_m", "sigma_{}_m", "live_{}_m", "v{}_m_s", "a{}_m_s2")
        ]
        columns = [table["time_s"], *pairs, table["quality"], table["misfit"], table["forcing_m_s2"]]
        labels = table["compartment"].astype(int)
        return {label: Track(*(column[labels == label] for column in columns)) for label in np.unique(labels).tolist()}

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
        """With a non-rigid basis: `time_s`, and each coordinate in metres."""
        return self._table(layout.COORDINATES) if (self.folder / layout.COORDINATES).exists() else None

    def field(self, time_s: float) -> np.ndarray:
        """With a non-rigid basis: the displacement [(x, y), y, x] in metres on the encoded grid; NaN if unknown."""
        import h5py

        if self.coordinates is None:
            raise InputError("This result has no displacement field. Use `tracks`, or reconstruct with a basis.")
        times, *columns = self.coordinates.values()
        weights = [np.interp(time_s, times, column, left=np.nan, right=np.nan) for column in columns]
        with h5py.File(self.folder / layout.BASIS, "r") as file:
            return np.tensordot(weights, file["fields"][()], 1)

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
