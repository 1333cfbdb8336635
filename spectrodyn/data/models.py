"""Discovered laws, as results and messages hold them. Units are SI, and None means unknown."""

from dataclasses import dataclass
from typing import Any, Literal

import msgspec
import numpy as np

Status = Literal["provisional", "stable", "unexplained"]


class Term(msgspec.Struct, frozen=True, omit_defaults=True):
    """coefficient · uⁱvʲ with powers (i, j). A surrogate signal, the constant "1" and a user's term have (0, 0)."""

    name: str
    powers: tuple[int, int]
    coefficient: float
    std: float | None
    expression: bool = False
    """Whether `name` is a user's expression in u and v."""


class Range(msgspec.Struct, frozen=True):
    """The least and the greatest u and v that a law was fitted to. It says nothing about other states."""

    u_m: tuple[float, float]
    v_m_s: tuple[float, float]

    @classmethod
    def of(cls, u: np.ndarray, v: np.ndarray) -> "Range":
        return cls((float(u.min()), float(u.max())), (float(v.min()), float(v.max())))


class Model(msgspec.Struct, frozen=True):
    """ü = Σ terms + forcing_gain · f, with u = direction · (x, y) − origin_m. An `unexplained` model has no terms."""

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
    forcing_gain: float = 1.0
    """The coefficient of f. It is 1 unless the data say otherwise."""
    range_seen: Range | None = None
    weights: dict[str, float] | None = None
    """Where u is a mix of the coordinates of a basis: the weight of each, by its name."""


class NamedTerm(msgspec.Struct, frozen=True, omit_defaults=True):
    """A term of a system's equation or of a PDE."""

    name: str
    coefficient: float
    std: float | None
    expression: bool = False
    """Whether `name` is a user's expression, in the u and v of the equation's own coordinate."""


class Coordinate(msgspec.Struct, frozen=True):
    """u = direction · (x, y) − origin_m of a compartment, or the coordinate of a field less origin_m."""

    name: str
    compartment: int | None
    direction: tuple[float, float] | None
    origin_m: float
    field: str | None = None
    weights: dict[str, float] | None = None
    """Where u is a mix of the coordinates of a basis: the weight of each, by its name. `field` has the largest."""
    range_seen: Range | None = None


class SystemEquation(msgspec.Struct, frozen=True):
    """The acceleration of one coordinate of a system."""

    coordinate: str
    equation: str
    terms: tuple[NamedTerm, ...]
    forcing_gain: float = 0.0
    """The coefficient of the known forcing f."""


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
    since_s: float = 0.0
    """The system was fitted to the data from this time on."""


class Pde(msgspec.Struct, frozen=True):
    """u_tt = Σ terms, for a field that deforms."""

    status: Status
    equation: str
    terms: tuple[NamedTerm, ...]
    wave_speed_m_s: float | None = None
    rivals: tuple[str, ...] = ()
    """Equations with other terms that fit about as well."""


@dataclass(frozen=True)
class Models:
    """One model per moving coordinate. `final` is true once, at the end of the scan."""

    time_s: float
    models: tuple[Model, ...]
    final: bool
    systems: tuple[System, ...] = ()
    pde: Pde | None = None

    def provisional(self) -> "Models":
        """The same laws, with none called stable."""

        def demoted(law: Any) -> Any:
            return msgspec.structs.replace(law, status="provisional") if law and law.status == "stable" else law

        models, systems = tuple(map(demoted, self.models)), tuple(map(demoted, self.systems))
        return Models(self.time_s, models, self.final, systems, demoted(self.pde))
