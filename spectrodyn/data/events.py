"""What the engine returns. Units are SI, and None (NaN in an array) means unknown."""

from dataclasses import dataclass
from typing import Literal

import msgspec
import numpy as np

from spectrodyn.data.raw import Acquisition

Quality = Literal["good", "gap", "suspect", "unknown"]
"""good: the data agree with the estimate. gap: no data, so the value is bridged. suspect: the bin's data contradict
the estimate and were down-weighted. unknown: there is no estimate."""

Status = Literal["provisional", "stable", "unexplained"]


class Forecast(msgspec.Struct, frozen=True):
    """Where a compartment will be `horizon_s` after the bin's time."""

    horizon_s: float
    x_m: float | None
    y_m: float | None
    sigma_x_m: float | None
    sigma_y_m: float | None
    source: Literal["model", "linear"]


class CompartmentState(msgspec.Struct, frozen=True):
    """One compartment's live estimate."""

    label: int
    x_m: float | None
    y_m: float | None
    vx_m_s: float | None
    vy_m_s: float | None
    sigma_x_m: float | None
    sigma_y_m: float | None
    quality: Quality
    forecast: tuple[Forecast, ...] = ()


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


@dataclass(frozen=True, slots=True)
class Displacement:
    """The live estimate of one bin, from data up to that bin alone. Once started, every bin has one."""

    bin: int
    time_s: float
    compartments: tuple[CompartmentState, ...]


@dataclass(frozen=True)
class Models:
    """One model per moving coordinate. `final` is true once, at the end of the scan."""

    time_s: float
    models: tuple[Model, ...]
    final: bool


@dataclass(frozen=True)
class Image:
    """The object at one bin, on the reconstruction grid."""

    bin: int
    time_s: float
    pixels: np.ndarray
    """float32 magnitude [y, x]."""
    mask: np.ndarray
    """uint8 labels [y, x]: the compartments in use."""
    fov_m: tuple[float, float]
    """(y, x)."""
    reference: Acquisition | None = None
    """The latest imaging readout, which holds the slice's position and directions."""


@dataclass(frozen=True)
class Settled:
    """Final estimates of successive bins. Every bin from 0 on settles once, in order, after its Displacement."""

    first_bin: int
    labels: tuple[int, ...]
    time_s: np.ndarray
    """[bin]"""
    position_m: np.ndarray
    """[bin, compartment, (x, y)], as are the next three."""
    sigma_m: np.ndarray
    velocity_m_s: np.ndarray
    acceleration_m_s2: np.ndarray
    quality: tuple[Quality, ...]
    """[bin]. A compartment whose position is NaN is unknown whatever its bin's quality."""
    misfit: np.ndarray
    """[bin]: mean squared k-space residual over the noise variance; about 1 when the data are explained."""
    forcing_m_s2: np.ndarray
    """[bin]: 0 without forcing."""
    coordinates: np.ndarray | None = None
    """With a non-rigid basis: q [bin, field] in metres."""


@dataclass(frozen=True)
class Basis:
    """A non-rigid basis Φ, before the first Settled. The displacement field is Σ coordinates[p] · fields[p]."""

    names: tuple[str, ...]
    fields: np.ndarray
    """float32 [field, (x, y), y, x] on the encoded grid, without unit."""
    pixel_m: tuple[float, float]
    """(y, x)."""


@dataclass(frozen=True)
class Convergence:
    """H, G and R, unweighted, after each iteration of a published method."""

    data: np.ndarray
    """H [iteration], as a fraction of the data's energy."""
    motion: np.ndarray
    """G [iteration], in the same unit."""
    dynamics: np.ndarray
    """R [iteration], in (m/s²)²."""


@dataclass(frozen=True)
class Notice:
    """A warning for the operator. Each `code` comes at most once a scan."""

    code: str
    text: str


Event = Displacement | Models | Image | Settled | Basis | Convergence | Notice
