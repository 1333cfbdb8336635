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
    """Φ. The published one translates each compartment. An array given with `--basis` takes the place of any."""
    spline_intervals: Annotated[int, Meta(ge=1, le=8)] = 2
    """Intervals of the cubic B-splines across each axis. n intervals make 2 (n + 3)² fields, and each costs time."""
    order: Order | None = None
    """How many terms pruning keeps. Unset, it is the corner of the L-curve."""
    highest_order: Order = 6
    """The L-curve runs from no term to this many: two more than the largest published model has."""
    iterations: Iteration = 40
    """K, as published."""
    model_after: Iteration = 10
    """K_dyn, as published: the ξ block runs after this many iterations."""
    prune_from: Iteration = 35
    """K_prune, as published: from this iteration on only `order` terms stay."""
    beta: Annotated[float, Meta(ge=1e-3, le=1e6)] = 10.0
    """β, as published: the factor on λR from iteration `beta_from` on. Before, it is 1."""
    beta_from: Iteration = 21
    """As published."""
    taper: Fraction = 0.75
    """The ringing filter: the share of the signal that is taken off the edge of k-space; 1 is a Hann window. Ringing
    from a static part reaches into a moving one, and shrinks its motion. 0 turns it off."""
    motion_weight: Annotated[float, Meta(ge=1e-4, le=100)] = 0.01
    """λG, with D_t as a plain difference. It is small, as published, so that m̂ holds to the measured lines."""
    dynamics_time_s: Seconds = 0.02
    """Sets λR: an error of a in ü costs as much in R as an error of a times this in velocity costs in G."""
    smoothing_time_s: Seconds = 0.02
    """The same for `two-step` and the sliding window, where R only smooths. Of 5 to 40 ms, 20 found most terms."""
    sparsity: Annotated[float, Meta(ge=1e-6, le=1)] = 0.005
    """Sets λS: the lasso's threshold on normalised columns, as a fraction of the norm of ü − f."""
    motion_threshold_m: Annotated[float, Meta(ge=0, le=1)] = 0.0005
    """A coordinate gets a model if its RMS displacement exceeds this: a tenth of the published pixel."""
    unexplained_fraction: Fraction = 0.5
    """A model that leaves more than this fraction of the RMS of ü is `unexplained`."""
    doubtful_fraction: Fraction = 0.2
    """One that leaves more than this gets a warning. Clean simulations of dynamics 1 to 4 stay below it."""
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
    """Most conjugate-gradient steps in an m̂ block. Fast motion needs about five."""
    kspace_tolerance: Fraction = 0.003
    """They end once a step gains less than this fraction of G. Later blocks go on from there."""
    motion_steps: Annotated[int, Meta(ge=1, le=100)] = 3
    """Gauss-Newton steps in a q block. It starts warm, so few suffice."""
    lasso_steps: Annotated[int, Meta(ge=10, le=100_000)] = 1000
    """ADMM steps in a ξ block. The library's columns are nearly collinear, so it needs many."""
    empty_fraction: Annotated[float, Meta(ge=1e-6, le=1)] = 1e-3
    """With a non-rigid basis, a field that moves less than this share of the mean field's signal is held still."""
    coils: Annotated[int, Meta(ge=1, le=32)] = 2
    """How many of the strongest virtual coils are used. Each has its own m̂, so cost grows with each."""
    memory_mb: Annotated[float, Meta(ge=1, le=1e6)] = 4096.0
    """Most memory for m̂ and its solver, in MB. The published scan takes 170, and a larger problem is refused."""
    window_cycles: Annotated[float, Meta(ge=2, le=8)] = 2.5
    """Length of the sliding window, in sampling cycles. G learns only from lines that it sees twice."""
    window_sweeps: Iteration = 4
    """Sweeps of the window in each sampling cycle. Four take about a third of a published cycle."""
    window_kspace_steps: Annotated[int, Meta(ge=1, le=100)] = 3
    """`kspace_steps` for the window, where time is short and each frame returns in ten sweeps."""
    window_error_px: Annotated[float, Meta(ge=1e-4, le=1)] = 0.02
    """The error of the window's q, in pixels, as the ξ block takes it. It is about 0.015 on simulated scans."""
    window_drift_px_s: Annotated[float, Meta(ge=1e-6, le=1)] = 0.003
    """Its drift, in pixels a second. A scanner's phase drift caused about 0.001 in simulation."""
    window_term_cost: Fraction = 1.0
    """Replaces `discovery.term_cost` in the window, whose errors are smooth, so that wrong terms explain a part."""

    def __post_init__(self) -> None:
        if not self.model_after < self.prune_from <= self.iterations:
            raise ValueError("model_after must be below prune_from, and prune_from at most iterations")
