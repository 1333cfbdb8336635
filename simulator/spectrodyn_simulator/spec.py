"""What to simulate. The defaults are the published protocol on an ideal scanner."""

import math
from dataclasses import dataclass
from typing import Literal

from spectrodyn.data.errors import InputError
from spectrodyn.data.signals import Signal

Motion = int | str | Signal
"""A published dynamic (1 to 5), 0 or "still", an equation as text, or a trace in metres."""

LineOrder = Literal["paper", "linear", "random"]


Range = tuple[str, tuple[float, ...], float, float]
"""A name, its values, and the least and the most that they may be."""

GOLDEN_DEG = 360 / (1 + math.sqrt(5))


def tiny_golden_deg(order: int) -> float:
    """180° / (τ + order − 1), with τ the golden ratio. Order 1 is the golden angle, 111.25°, and order 2 is 68.75°."""
    return 180 / (180 / GOLDEN_DEG + order - 1)


def check_ranges(*ranges: Range) -> None:
    for name, values, least, most in ranges:
        if not all(least <= value <= most for value in values):
            raise InputError(f"The simulation's {name} must lie between {least:g} and {most:g}.")


@dataclass(frozen=True, kw_only=True)
class Spokes:
    """Radial sampling. Spoke n points n · step_deg from the x axis, towards y."""

    step_deg: float = GOLDEN_DEG
    repeat: int | None = None
    """The angles start again after this many spokes, and kspace_encode_step_1 counts them."""
    oversampling: int = 2
    echo_fraction: float = 1.0
    """The part of each spoke that is measured. An asymmetric echo lacks its first samples."""
    stored: Literal["normalised", "cycles", "radians", "none"] = "normalised"
    """The file's trajectory: in ±0.5, in cycles per field of view, in ±π, or absent. It never shows the delays."""
    weights: bool = False
    """Store a density weight as the trajectory's third column."""
    delays: tuple[float, float, float] = (0.0, 0.0, 0.0)
    """(xx, yy, xy) in cycles per field of view: a spoke along n is moved by [[xx, xy], [xy, yy]] n."""

    def __post_init__(self) -> None:
        check_ranges(
            ("angle between spokes", (self.step_deg,), -360, 360),
            ("spokes before the angles repeat", (1 if self.repeat is None else self.repeat,), 1, 65535),
            ("oversampling", (self.oversampling,), 1, 4),
            ("echo_fraction", (self.echo_fraction,), 0.6, 1),
            ("gradient delays", self.delays, -3, 3),
        )
        if self.stored not in ("normalised", "cycles", "radians", "none"):
            raise InputError("The simulation's stored trajectory must be normalised, cycles, radians or none.")


@dataclass(frozen=True, kw_only=True)
class Imperfections:
    """What a scanner adds. The defaults are typical of 1.5 T; 0 or False turns one off."""

    receive_unevenness: float = 0.15
    """Relative change of the receive field 100 mm from the isocentre."""
    b0_phase_rad: float = 0.6
    """Phase that the B0 field leaves at the echo time, 100 mm from the isocentre."""
    drift_rad_s: float = 0.005
    """Drift of every readout's phase, as the gradients warm up."""
    jitter_rad: float = 0.003
    """Standard deviation of a random phase per readout."""
    gradient_nonlinearity: float = 0.015
    """Relative error of the encoded position 100 mm from the isocentre. It grows with the distance squared."""
    transient: bool = True
    """The magnetisation is still approaching its steady state, each material with its own T1."""


IDEAL = Imperfections(
    receive_unevenness=0, b0_phase_rad=0, drift_rad_s=0, jitter_rad=0, gradient_nonlinearity=0, transient=False
)
ROUGH = Imperfections()


@dataclass(frozen=True, kw_only=True)
class Spec:
    """One scan. Pairs of sizes are (y, x)."""

    motion: Motion = 5
    """How the piston moves."""
    angle_deg: float = 0.0
    """From the readout axis to the piston's axis. The whole phantom turns with it."""
    start_s: float = 0.0
    """When the motion begins. Negative, the scan starts in mid-motion; positive, the motion starts late."""
    initial: tuple[float, float] | None = None
    """(u, v) when the motion begins. By default rest if forced, and else 1 mm off, so that it excites itself."""
    change: tuple[float, Motion] | None = None
    """From this time of the scan on, the piston obeys another motion."""
    second: Motion | None = None
    """How a gel block moves, in place of the upper half of the tank. It is compartment 2."""
    second_angle_deg: float = 0.0
    """From the piston's axis to the block's."""
    system: tuple[str, str] | None = None
    """Coupled equations for u1, the piston, and u2, the block. They take the place of `motion` and `second`."""
    planar: bool = False
    """There is no block: the system's u2 moves the piston across its axis."""
    whole_object: bool = False
    """The tank moves with the piston, so that nothing is static."""
    surrogate: bool = False
    """Send a respiration waveform of unknown gain: the forcing in its place, or else the displacement."""

    duration_s: float = 14.08
    tr_ms: float = 5.5
    matrix: tuple[int, int] = (64, 64)
    fov_mm: tuple[float, float] = (320.0, 320.0)
    """The phantom is scaled to the smaller side; its motion is not."""
    line_order: LineOrder = "paper"
    """paper: successive lines a quarter of k-space apart. random: shuffled anew in each cycle."""
    spokes: Spokes | None = None
    """Radial sampling in place of lines. The matrix and the field of view must be square."""
    keep: tuple[int, int] | None = None
    """Gaps: keep the first m of every n readouts."""
    coils: int = 1
    noise_readouts: int = 0
    """Readouts of noise alone, flagged as such, before the scan."""
    noise_correlation: float = 0.0
    """Of the noise in neighbouring coils."""
    snr: float = 50.0
    """Water is 1, and the complex noise of a fully sampled image has the standard deviation 1 / snr. May be inf."""
    scale: float = 1.0
    """Multiplies signal and noise."""
    seed: int = 0
    imperfections: Imperfections = IDEAL
    spikes_s: tuple[float, ...] = ()
    """The readouts nearest to these times get one sample as large as the centre of k-space."""
    signal_loss_s: tuple[float, float] | None = None
    """Between these times the moving parts leave the slice, and keep 30 % of their signal."""

    def __post_init__(self) -> None:
        check_ranges(*self._ranges())
        if self.spokes and (self.matrix[0] != self.matrix[1] or self.fov_mm[0] != self.fov_mm[1]):
            raise InputError("A radial simulation needs a square matrix and field of view. Give one number for each.")
        if self.line_order not in ("paper", "linear", "random"):
            raise InputError("The simulation's line_order must be paper, linear or random.")
        if self.system is None and self.planar:
            raise InputError("Planar motion needs a system of two equations, for u1 and u2.")
        if self.system is not None and (len(self.system) != 2 or self.second is not None or self.change):
            raise InputError("A system is two equations, for u1 and u2, with no second motion and no change.")
        if self.whole_object and self.has_block:
            raise InputError("The whole object cannot move as one with a second compartment. Choose one of the two.")

    def _ranges(self) -> list[Range]:
        """The bounds keep out NaN, and sizes that would not fit in memory or in MRD's fields."""
        flaws, events = self.imperfections, (*self.spikes_s, *(self.signal_loss_s or ()), *(self.change or ())[:1])
        return [
            ("tr_ms", (self.tr_ms,), 0.5, 1000),
            ("duration_s", (self.duration_s,), self.tr_ms / 1000, 86400),
            ("angle_deg", (self.angle_deg, self.second_angle_deg), -360, 360),
            ("start_s", (self.start_s,), -600, 86400),
            ("initial state", self.initial or (), -1, 1),
            ("times of a change, spike or signal loss", events, 0, self.duration_s),
            ("matrix", self.matrix, 8, 512),
            ("fov_mm", self.fov_mm, 50, 1000),
            ("kept readouts", (self.keep or ())[:1], 1, self.keep[1] if self.keep else 1),
            ("coils", (self.coils,), 1, 64),
            ("noise_readouts", (self.noise_readouts,), 0, 1024),
            ("noise_correlation", (self.noise_correlation,), 0, 0.99),
            ("snr", (self.snr,), 1e-3, math.inf),
            ("scale", (self.scale,), 1e-20, 1e20),
            ("seed", (self.seed,), 0, 2**63),
            ("receive field and gradient errors", (flaws.receive_unevenness, flaws.gradient_nonlinearity), -0.5, 0.5),
            ("phase errors", (flaws.b0_phase_rad, flaws.drift_rad_s, flaws.jitter_rad), -10, 10),
        ]

    @property
    def has_block(self) -> bool:
        return self.second is not None or (self.system is not None and not self.planar)

    @property
    def tr_s(self) -> float:
        return self.tr_ms / 1000

    @property
    def slots(self) -> int:
        """Readouts in the scan, those lost in gaps included."""
        return round(self.duration_s / self.tr_s)
