"""Settings of the penalty form."""

from typing import Annotated, Literal

from msgspec import Meta

from spectrodyn.settings.table import Fraction, Table

Iteration = Annotated[int, Meta(ge=1, le=1000)]
Seconds = Annotated[float, Meta(ge=1e-4, le=10)]
Order = Annotated[int, Meta(ge=1, le=36)]


class PenaltySettings(Table, frozen=True):
    """The `[penalty]` table: the methods `paper` and `two-step`, and `form = "penalty"`."""

    basis: Literal["compartments", "affine", "bspline"] = "compartments"
    """The fields Φ, unless `--basis` gives an array."""
    spline_intervals: Annotated[int, Meta(ge=1, le=8)] = 2
    """Intervals of the B-splines along each axis. n make 2 (n + 3)² fields."""
    order: Order | None = None
    """How many terms pruning keeps. Unset, it is the corner of the L-curve."""
    highest_order: Order = 6
    """Where the L-curve ends: two more terms than the largest published model has."""
    iterations: Iteration = 40
    model_after: Iteration = 10
    prune_from: Iteration = 35
    """K, K_dyn and K_prune, as published: all iterations, those before the ξ block runs, and the first that prunes."""
    beta: Annotated[float, Meta(ge=1e-3, le=1e6)] = 10.0
    beta_from: Iteration = 21
    """β, the published factor on λR, and the first iteration that has it."""
    taper: Fraction = 0.75
    """The share of the signal that the ringing filter takes off the edge of k-space; 1 is a Hann window."""
    motion_weight: Annotated[float, Meta(ge=1e-4, le=100)] = 0.01
    """λG, with D_t as a plain difference. It is small, as published, so that m̂ holds to the measured lines."""
    dynamics_time_s: Seconds = 0.02
    """Sets λR: an error of a in ü costs as much in R as an error of a times this in velocity costs in G."""
    smoothing_time_s: Seconds = 0.02
    """The same for `two-step` and the sliding window, where R only smooths."""
    sparsity: Annotated[float, Meta(ge=1e-6, le=1)] = 0.005
    """Sets λS: the lasso's threshold on normalised columns, as a fraction of the norm of ü − f."""
    motion_threshold_m: Annotated[float, Meta(ge=0, le=1)] = 0.0005
    """A coordinate gets a model if its RMS displacement exceeds this: a tenth of the published pixel."""
    unexplained_fraction: Fraction = 0.5
    doubtful_fraction: Fraction = 0.2
    """A model that leaves more of the RMS of ü is `unexplained`, or gets a warning, which clean simulations of dynamics
    1 to 4 do not."""
    suspect_misfit: Annotated[float, Meta(ge=1, le=1e12)] = 5.0
    """A bin is `suspect` if G there exceeds what noise and `model_error` explain by this factor."""
    suspect_share: Fraction = 0.05
    """`paper` and `two-step` warn if more of the bins are suspect. The approach to steady state makes about 1 %."""
    least_signal: Annotated[float, Meta(ge=0, le=1e6)] = 5.0
    """A compartment is empty if no pixel exceeds this many times the noise, which noise alone does not."""
    model_error: Fraction = 0.05
    """The error of the discrete motion model that is normal, over the RMS of k-space. It matters at high SNR."""
    typical_error: Fraction = 0.02
    """The same for the median bin. Beyond it all bins are `suspect`. Published dynamics 1 to 4 leave 0.01."""
    kspace_steps: Annotated[int, Meta(ge=1, le=100)] = 8
    kspace_tolerance: Fraction = 0.003
    """Most steps of an m̂ block, and the relative gain in G that ends them. Fast motion needs about five."""
    motion_steps: Annotated[int, Meta(ge=1, le=100)] = 3
    """Steps of a q block. It starts warm, so few suffice."""
    lasso_steps: Annotated[int, Meta(ge=10, le=100_000)] = 1000
    """Steps of a ξ block. Nearly collinear terms need many."""
    empty_fraction: Annotated[float, Meta(ge=1e-6, le=1)] = 1e-3
    """With a non-rigid basis, a field that moves less than this share of the mean field's signal is held still."""
    coils: Annotated[int, Meta(ge=1, le=32)] = 2
    """Virtual coils that are used. Each has its own m̂, which adds cost."""
    memory_mb: Annotated[float, Meta(ge=1, le=1e6)] = 4096.0
    """A scan that needs more memory for m̂ and its solver is refused."""
    window_cycles: Annotated[float, Meta(ge=2, le=8)] = 2.5
    """Length of the sliding window. G learns only from lines that it sees twice."""
    window_sweeps: Iteration = 4
    window_kspace_steps: Annotated[int, Meta(ge=1, le=100)] = 3
    """The window's sweeps in a cycle, and m̂ steps in a sweep. Few suffice, as each frame returns ten times."""
    window_error_px: Annotated[float, Meta(ge=1e-4, le=1)] = 0.02
    window_drift_px_s: Annotated[float, Meta(ge=1e-6, le=1)] = 0.003
    """The error and drift of the window's q, as the ξ block takes them. Both exceed those seen in simulation."""
    window_term_cost: Fraction = 1.0
    """Replaces `discovery.term_cost` in the window, whose errors are smooth, so that wrong terms explain a part."""

    def __post_init__(self) -> None:
        if not self.model_after < self.prune_from <= self.iterations:
            raise ValueError("model_after must be below prune_from, and prune_from at most iterations")
