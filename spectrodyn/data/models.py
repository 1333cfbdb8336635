"""Discovered laws, as results and messages hold them. Units are SI, and None means unknown."""

from dataclasses import dataclass
from typing import Literal

import msgspec

Status = Literal["provisional", "stable", "unexplained"]


class Term(msgspec.Struct, frozen=True):
    """coefficient · uⁱvʲ with powers (i, j). A surrogate signal's term has powers (0, 0) and the signal's name."""

    name: str
    powers: tuple[int, int]
    coefficient: float
    std: float | None


class Model(msgspec.Struct, frozen=True):
    """ü = Σ terms + f, with u = direction · (x, y) − origin_m. An `unexplained` model has no terms."""

    compartment: int
    direction: tuple[float, float]
    origin_m: float
    status: Status
    equation: str
    terms: tuple[Term, ...]
    forced: bool = False
    """Whether the known forcing f is part of the equation."""
    since_s: float = 0.0
    """The model was fitted to the data from this time on."""
    l_curve: tuple[tuple[int, float], ...] = ()
    """(order, misfit) of the best candidate of each order."""
    rivals: tuple[str, ...] = ()
    """Equations with other terms that fit about as well."""
    coordinate: str | None = None
    """With a non-rigid basis: the name of the coordinate that u stands for."""


class NamedTerm(msgspec.Struct, frozen=True):
    """A term of a system's equation or of a PDE."""

    name: str
    coefficient: float
    std: float | None


class Coordinate(msgspec.Struct, frozen=True):
    """u = direction · (x, y) − origin_m of a compartment, or the coordinate of a field less origin_m."""

    name: str
    compartment: int | None
    direction: tuple[float, float] | None
    origin_m: float
    field: str | None = None


class SystemEquation(msgspec.Struct, frozen=True):
    """The acceleration of one coordinate of a system."""

    coordinate: str
    equation: str
    terms: tuple[NamedTerm, ...]


class NormalMode(msgspec.Struct, frozen=True):
    """A complex pair of eigenvalues λ of a system, linearised at its origin: |λ| / 2π and −Re λ / |λ|."""

    frequency_hz: float
    damping_ratio: float


class System(msgspec.Struct, frozen=True):
    """Coordinates that are coupled to each other, or one that moves alone."""

    status: Status
    coordinates: tuple[Coordinate, ...]
    equations: tuple[SystemEquation, ...]
    modes: tuple[NormalMode, ...] = ()
    rivals: tuple[str, ...] = ()
    """Equations with other terms that fit about as well."""


class Pde(msgspec.Struct, frozen=True):
    """u_tt = Σ terms, for a field that deforms."""

    status: Status
    equation: str
    terms: tuple[NamedTerm, ...]
    wave_speed_m_s: float | None = None


@dataclass(frozen=True)
class Models:
    """One model per moving coordinate. `final` is true once, at the end of the scan."""

    time_s: float
    models: tuple[Model, ...]
    final: bool
    systems: tuple[System, ...] = ()
    pde: Pde | None = None
