"""The files of a result folder, and the rule that none is replaced unasked."""

import os
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO, Literal

import msgspec

from spectrodyn.data.errors import InputError
from spectrodyn.data.events import GradientDelays, Notice
from spectrodyn.data.geometry import Geometry
from spectrodyn.data.models import Model, Pde, System

SCHEMA = 1  # it rises when older versions could no longer read a result folder

SUMMARY = "result.json"
DISPLACEMENT = "displacement.csv"
TARGETS = "targets.csv"
TARGETS_LPS = "targets_lps.csv"
KINEMATICS = "kinematics.csv"
MODEL = "model.json"
MODEL_HISTORY = "model_history.jsonl"
MODEL_PYTHON = "equations.py"
MODEL_SYMPY = "equations_sympy.py"
MODEL_LATEX = "equations.tex"
IMAGES = "images.h5"
MASK = "mask_used.npy"
MASK_PICTURE = "mask_used.png"
SETTINGS = "settings_used.toml"
COORDINATES = "coordinates.csv"
BASIS = "basis.h5"
CONVERGENCE = "convergence.csv"
REPORT = "report.html"
_FILES = (
    *(SUMMARY, DISPLACEMENT, KINEMATICS, MODEL, MODEL_HISTORY, MODEL_PYTHON, MODEL_SYMPY, MODEL_LATEX, IMAGES),
    *(MASK, MASK_PICTURE, SETTINGS, COORDINATES, BASIS, CONVERGENCE, REPORT, TARGETS, TARGETS_LPS),
)


class Summary(msgspec.Struct, kw_only=True):
    """result.json. `running` in a folder that nothing writes to means that the program was killed."""

    schema: int = SCHEMA
    version: str
    state: Literal["running", "finished", "failed"] = "running"
    error: str | None = None
    bins: dict[str, int] = {}
    """How many have each quality."""
    warnings: list[Notice] = []
    form: str | None = None
    """The form in use at the end."""
    geometry: Geometry | None = None
    gradient_delays: GradientDelays | None = None


class ModelFile(msgspec.Struct, kw_only=True):
    """model.json, and each line of the history."""

    schema: int = SCHEMA
    models: tuple[Model, ...] = ()
    time_s: float | None = None
    final: bool = False
    systems: tuple[System, ...] = ()
    pde: Pde | None = None


class Folder:
    """Checks at once that a result can go to `path`, but leaves an earlier one alone until `claim`."""

    def __init__(self, path: Path, *, overwrite: bool, private: bool) -> None:
        self.path, self._overwrite, self._private = path, overwrite, private
        if path.exists() and not path.is_dir():
            raise InputError(f"{path} is a file. Name a folder for the result.")
        if not overwrite and (taken := next((name for name in _FILES if os.path.lexists(path / name)), None)):
            raise InputError(f"{path} already holds a result ({taken}). Choose another folder, or pass --overwrite.")
        self._made = not path.exists()
        path.mkdir(0o700 if private else 0o777, parents=True, exist_ok=True)
        if not os.access(path, os.W_OK | os.X_OK):
            raise InputError(f"{path} is not writable. Choose another folder.")

    def claim(self) -> None:
        """Remove the earlier result, if that was asked for. Other files stay."""
        for name in _FILES if self._overwrite else ():
            (self.path / name).unlink(missing_ok=True)
        try:
            self.create(SUMMARY).close()
        except FileExistsError:
            raise InputError(f"Another run is writing its result to {self.path}. Choose another folder.") from None

    def abandon(self) -> None:
        """Leave no empty folder behind."""
        with suppress(OSError):
            if self._made:
                self.path.rmdir()

    def create(self, name: str) -> BinaryIO:
        return create_file(self.path / name, private=self._private)

    def reserve(self, name: str) -> Path:
        """An empty file with the right permissions, for a library that opens files by name."""
        self.create(name).close()
        return self.path / name

    def write(self, name: str, data: bytes) -> None:
        """Replace a file in one step, so that a reader or a crash never meets half of it."""
        draft = self.path / f".{name}.partial"
        draft.unlink(missing_ok=True)
        try:
            with self.create(draft.name) as file:
                file.write(data)
            draft.replace(self.path / name)
        finally:
            draft.unlink(missing_ok=True)


def create_file(path: Path, *, private: bool = True) -> BinaryIO:
    """A file that must be new. A `private` one is for its owner alone, since a header may name a patient."""
    return open(path, "xb", opener=lambda name, flags: os.open(name, flags, 0o600 if private else 0o666))


def _plain(value: object) -> object:
    if hasattr(value, "tolist"):
        return value.tolist()
    raise NotImplementedError(f"{type(value).__name__} has no JSON form")


to_json = msgspec.json.Encoder(enc_hook=_plain).encode
"""JSON of plain data, structs and numpy values. NaN and the infinities become null."""
