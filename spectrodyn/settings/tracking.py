"""Settings of the transport form."""

from typing import Annotated

from msgspec import Meta

from spectrodyn.settings.table import Fraction, Positive, Table

Steps = Annotated[int, Meta(ge=1, le=200)]


class TrackingSettings(Table, frozen=True):
    """The `[tracking]` table: the sliding window in the transport form."""

    knot_spacing_s: Annotated[float, Meta(ge=0.002, le=1)] = 0.022
    """Spacing of the trajectory's spline knots. It resolves motion up to about 8 Hz."""
    window_cycles: Annotated[float, Meta(ge=1, le=8)] = 2.0
    """Sampling cycles in the window, and in start-up. Two are the fewest that tell motion from structure."""
    longest_bridge_s: Annotated[float, Meta(ge=0.1, le=10)] = 2.0
    """A live estimate is carried this far into a gap, and is unknown after that."""
    motion_steps: Steps = 6
    settled_px: Positive = 0.05
    """Most steps of a bin's q block, and the step size that ends them. One is usual."""
    reference_steps: Steps = 2
    history_reference_steps: Steps = 6
    """Steps of the m̂ block in the window, which starts close, and over the history."""
    startup_sweeps: Steps = 12
    history_sweeps: Steps = 6
    """Most sweeps for a trajectory that starts from nothing, and in a job."""
    converged_px: Positive = 0.003
    """Sweeps stop once the trajectory changes by less than this, RMS, in pixels of at most 64 lines."""
    memory_s: Positive = 8.0
    """Readouts fade from the reference image with this time constant, so that it follows changes of contrast."""
    mask_leak: Annotated[float, Meta(ge=1e-4, le=1)] = 0.02
    """A compartment's signal outside its mask, as a fraction of the image's RMS. Edges ring beyond any mask."""
    acceleration_m_s2: Positive = 0.05
    """The least acceleration that the smoothness prior allows. It widens to what the history shows."""
    static_acceleration_m_s2: Positive = 0.003
    """The same for label 0, and across the direction of a trusted model."""
    gain_rate_hz: Positive = 0.03
    """The same for the rate of a compartment's log gain and phase."""
    prior_tails: Positive = 4.0
    """Degrees of freedom of the Student-t prior on acceleration. Heavy tails let a still object start suddenly."""
    phase_jitter_rad: Positive = 0.003
    """Random phase of each readout. On central lines it would otherwise look like motion along y."""
    outlier_misfit: Annotated[float, Meta(ge=1, le=1e6)] = 1.5
    """A readout is down-weighted once its squared residual exceeds the noise by this factor (4σ for 64 samples)."""
    unconfirmed_misfit: Positive = 1.2
    """Without a mask, a cycle with a larger misfit is unknown until its motion is placed."""
    suspect_fraction: Fraction = 0.05
    """A readout contradicts the estimate if its residual, beyond the noise, is this fraction of its signal."""
    model_error: Fraction = 0.02
    """The share of a line's signal that translation may leave unexplained. Tissues' different T1 leaves 0.015."""
    field_length_m: Positive = 0.07
    """Receive and B0 fields may change by their own size over this distance. A ring of small coils needs 0.11."""
    unknown_sigma_m: Positive = 0.01
    """An estimate with a larger standard deviation is reported as unknown."""
    search_m: Annotated[float, Meta(gt=0, le=0.2)] = 0.05
    """How far away a lost compartment is sought: twice what breathing moves an organ."""
    rejection_cost: Positive = 30.0
    rejection_px: Positive = 0.03
    """A law is dropped when its error exceeds both this χ², which chance does not, and this shift, which a scanner's
    imperfections do not."""
    most_compartments: Annotated[int, Meta(ge=1, le=8)] = 4
    """Most compartments that are sought without a mask."""
