"""What the engine returns. Units are SI, and None (NaN in an array) means unknown."""

from dataclasses import dataclass
from typing import Literal

import msgspec
import numpy as np

from spectrodyn.data.geometry import Geometry
from spectrodyn.data.models import Models
from spectrodyn.data.raw import Acquisition

Quality = Literal["good", "gap", "suspect", "unknown"]
"""good: the data agree with the estimate. gap: no data, so the value is bridged. suspect: the bin's data contradict
the estimate and were down-weighted. unknown: there is no estimate."""
QUALITIES: tuple[Quality, ...] = ("unknown", "gap", "suspect", "good")
"""From the worst to the best."""


class Forecast(msgspec.Struct, frozen=True):
    """Where a compartment will be `horizon_s` after the bin's time."""

    horizon_s: float
    x_m: float | None
    y_m: float | None
    sigma_x_m: float | None
    sigma_y_m: float | None
    source: Literal["model", "linear"]


class TargetState(msgspec.Struct, frozen=True):
    """One target's live estimate."""

    name: str
    x_m: float | None
    y_m: float | None
    vx_m_s: float | None
    vy_m_s: float | None
    sigma_x_m: float | None
    sigma_y_m: float | None
    quality: Quality
    forecast: tuple[Forecast, ...] = ()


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


@dataclass(frozen=True, slots=True)
class Displacement:
    """The live estimate of one bin, from data up to that bin alone. Once started, every bin has one."""

    bin: int
    time_s: float
    compartments: tuple[CompartmentState, ...]
    targets: tuple[TargetState, ...] = ()
    basis_id: int | None = None
    """The `Basis` that `coordinates` belong to. It came before this event."""
    coordinates: tuple[float | None, ...] = ()
    """q in metres, one for each field of that basis."""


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
class Basis:
    """The fields Φ of u(x, t) = Σ q_p(t) · φ_p(x), as an event whenever the live ones change.

    Without `start_m`, u is the displacement of the tissue that began at x. With it, u belongs to the tissue that is at
    x now: what began at x₀ is at the x that solves x − u(x, t) = x₀ − start_m(x₀). `operators.tissue` solves that.
    """

    names: tuple[str, ...]
    fields: np.ndarray
    """float32 [field, (x, y), y, x] on the encoded grid, without unit."""
    pixel_m: tuple[float, float]
    """(y, x)."""
    id: int = 0
    """Counts a scan's bases."""
    start_m: np.ndarray | None = None
    """float32 [(x, y), y, x]: the mean of u over the start of the scan."""

    @property
    def arrays(self) -> np.ndarray:
        """The fields, followed by `start_m` if there is one, as they are sent."""
        return self.fields if self.start_m is None else np.concatenate([self.fields, self.start_m[None]])


@dataclass(frozen=True)
class SettledTargets:
    """The final estimates of the targets, over the bins of a `Settled`."""

    names: tuple[str, ...]
    position_m: np.ndarray
    """[bin, target, (x, y)], as is `sigma_m`."""
    sigma_m: np.ndarray
    quality: np.ndarray
    """[bin, target]: each a `Quality`."""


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
    """q [bin, field] in metres."""
    basis: Basis | None = None
    """The fields that `coordinates` belong to. They need not have been live."""
    targets: SettledTargets | None = None


@dataclass(frozen=True)
class FormChosen:
    """The form of the motion model that is in use from now on."""

    form: Literal["transport", "penalty", "warp"]


@dataclass(frozen=True)
class GradientDelays:
    """How far a radial scan's spokes are off the centre: one along n is moved by D·n, in cycles per field of view."""

    xx: float
    yy: float
    xy: float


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


Event = Displacement | Models | Image | Settled | Basis | FormChosen | Geometry | GradientDelays | Convergence | Notice
