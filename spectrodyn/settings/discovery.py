"""Settings of the ξ block."""

from typing import Annotated

from msgspec import Meta

from spectrodyn.settings.table import Fraction, Positive, Table

Power = Annotated[int, Meta(ge=0, le=7)]


PAPER_LIBRARY: tuple[tuple[int, int], ...] = (
    *((degree - j, j) for degree in range(1, 5) for j in range(degree + 1)),
    (3, 2),
    (2, 3),
    (3, 3),
)
"""The published 17 terms: all of degree 1 to 4, and three more. There is no constant."""


class DiscoverySettings(Table, frozen=True):
    """The `[discovery]` table: the ξ block."""

    library: Annotated[tuple[tuple[Power, Power], ...], Meta(min_length=1, max_length=36)] = PAPER_LIBRARY
    """The candidate terms uⁱvʲ, as pairs [i, j]. The default is the published 17."""
    most_terms: Annotated[int, Meta(ge=1, le=6)] = 5
    """The highest model order. Every subset of the library up to this size is tried."""
    feedback: bool = True
    """Whether a stable model replaces the smoothness prior in the q block."""
    interval_s: Annotated[float, Meta(ge=0.2, le=60)] = 1.0
    """Scan time from one run to the next."""
    delay_s: Annotated[float, Meta(ge=0, le=60)] = 0.5
    """A run's result is applied this long after its start, so that a live scan and its file give the same values."""
    history_s: Annotated[float, Meta(ge=4, le=100)] = 16.0
    """How much of the past each run uses. A bin's final estimate is fixed when it leaves."""
    least_motion_m: Positive = 0.0002
    """A coordinate gets a model if its RMS displacement exceeds this, and three times its noise."""
    second_axis_fraction: Fraction = 0.15
    """A compartment's second axis counts as moving above this fraction of its first. Less is a bent straight path."""
    tolerance: Annotated[float, Meta(ge=1e-4, le=1)] = 0.02
    """While terms are chosen, ü may stray from an equation by this fraction of its RMS, as imperfections make it."""
    least_noise: Fraction = 0.005
    """No measurement counts as surer than this fraction of u's RMS, below which errors are systematic."""
    longest_gap_s: Positive = 2.0
    """The equation ties the two sides of a gap up to this long. Across longer ones, its phase error is too large."""
    forcing_gain_std: Positive = 0.02
    """Prior on the forcing's gain. Gradient non-linearity rescales u, and spurious terms would absorb that."""
    term_cost: Fraction = 0.02
    """A term must lower χ² by this fraction."""
    least_term_chi2: Positive = 25.0
    """And by at least this much, which chance does not reach among thousands of subsets."""
    unexplained_misfit: Annotated[float, Meta(ge=1, le=1e6)] = 1.5
    """The motion is unexplained if the best χ² per measurement exceeds this."""
    stable_fraction: Fraction = 0.1
    """A model is stable once two runs in a row find its terms, and its coefficients are known to this fraction."""
    stable_noise: Positive = 0.2
    """And only while a measurement's noise is under this fraction of u's RMS. Noisier ones bias the terms."""
    horizons_s: Annotated[tuple[Annotated[float, Meta(gt=0, le=2)], ...], Meta(max_length=8)] = (0.1, 0.2, 0.4)
    """How far ahead each displacement message forecasts."""

    def __post_init__(self) -> None:
        if len(set(self.library)) < len(self.library) or (0, 0) in self.library:
            raise ValueError("library must name each term once, and no constant [0, 0]")
