"""The job that runs beside the window: sweeps over the history, then the ξ block."""

from dataclasses import dataclass, field, replace

import numpy as np

from spectrodyn.data.events import Notice, Settled
from spectrodyn.dynamics.discovery.systems import Laws
from spectrodyn.numerics.fourier import to_image
from spectrodyn.settings.root import Settings
from spectrodyn.trackers.nonlinearity import shift_error
from spectrodyn.trackers.progress import Bins
from spectrodyn.trackers.transport.adequacy import LEAST_CYCLES, explains
from spectrodyn.trackers.transport.coordinates import find_models
from spectrodyn.trackers.transport.diagnosis import locked, visible
from spectrodyn.trackers.transport.estimates import settle
from spectrodyn.trackers.transport.history import History
from spectrodyn.trackers.transport.lines import SHIFT
from spectrodyn.trackers.transport.notices import notices
from spectrodyn.trackers.transport.problem import SignalModel
from spectrodyn.trackers.transport.rebuild import Attempts, moves_as_one, rebuild
from spectrodyn.trackers.transport.reference import Sums
from spectrodyn.trackers.transport.segmentation import resegment
from spectrodyn.trackers.transport.zero import hold_zero, inherit

_RESEGMENT = 3.0  # the mask is read off again once there is this much more motion to tell the compartments apart


@dataclass(frozen=True)
class JobState:
    """What one job hands to the next."""

    startup_s: float
    """When start-up ended."""
    automatic: bool
    """Whether the compartments are to be found."""
    sorted_by: float = 0.0
    """How much motion the automatic mask rests on."""
    line_variance: np.ndarray = field(default_factory=lambda: np.zeros(0))
    """[line, C, (x, y)] in pixel²: the gauge's share of a shift's variance."""
    anchor: np.ndarray | None = None
    laws: Laws = field(default_factory=Laws)
    attempts: Attempts = field(default_factory=Attempts)


@dataclass(frozen=True)
class Outcome:
    """What the window takes over from a job."""

    history: History
    job_state: JobState
    sums: Sums
    """Of all the history's readouts, faded to its end."""
    settled: Settled | None
    notices: tuple[Notice, ...]


def _trust(signal: SignalModel, laws: Laws) -> SignalModel:
    """The signal model with each compartment's stable law in its prior."""
    return replace(signal, prior=replace(signal.prior, odes=tuple(map(laws.ode_of, signal.compartments.labels))))


def diagnose(history: History, settings: Settings) -> None:
    """Note in the signal model of a solved history what can be seen in it, and whether it can be believed."""
    explained, images = explains(history), np.linalg.norm(to_image(history.signal.reference), axis=1)
    shifts, placed = history.states()[..., SHIFT], history.signal.placed
    if 1 / history.absorbed >= LEAST_CYCLES:
        tested_px = placed * np.linalg.norm(shifts - shifts.mean(axis=0), axis=2).max(axis=0)[:, None]
    else:  # too short to show a deformation; and without compartments, even to show that every part is still
        tested_px = 0.0 if placed else -np.inf
    nonlinearity, pixel_m = settings.discovery.gradient_nonlinearity, history.signal.axes.pixel_m
    history.signal = replace(
        history.signal,
        visible=visible(history),
        locked=locked(history, history.gauge.modes),
        explained=explained,
        mean_px=shifts.mean(axis=0),
        tested_px=tested_px,
        shift_error=np.array([shift_error(image, pixel_m, nonlinearity) for image in images]),
    )


def conclude(history: History, job_state: JobState, bins: Bins | None = None) -> Outcome:
    """Fix the zero of a solved history, and reduce it to what the window needs."""
    signal = history.signal
    age_s = history.lines.time_s[-1] - history.lines.time_s
    sums = history.add_to(Sums.empty(signal.reference), np.exp(-age_s / signal.settings.memory_s))
    variance = history.gauge.line_variance(history)
    settled = None if bins is None else settle(history, bins, variance)
    return Outcome(
        history,
        replace(job_state, line_variance=variance),
        sums,
        settled,
        tuple(notices(history, job_state.laws, job_state.automatic)),
    )


def _review(solved: History, published: np.ndarray, job_state: JobState) -> tuple[History, JobState]:
    """Replace a solution that does not explain its readouts, and keep automatic compartments up to date.

    `published` holds the states as the window had them.
    """
    placed = solved.signal.placed
    doubted = 1 / solved.absorbed >= LEAST_CYCLES and any(axis.finding.estimate is None for axis in job_state.laws.axes)
    history, attempts = rebuild(
        solved, job_state.attempts, job_state.startup_s, automatic=job_state.automatic, doubted=doubted
    )
    job_state = replace(job_state, attempts=attempts)
    if history.signal.compartments is not solved.signal.compartments:
        history, late = inherit(history, solved.signal.compartments, published), history.lines.time_s[0] > 0
        history.update_coils()
        # The masks were read off at another zero, if start-up has left the history.
        anchor, sorted_by = (history.signal.reference.copy(), 0.0) if late else (None, _motion(history))
        job_state = replace(job_state, anchor=anchor, laws=Laws(), sorted_by=sorted_by)
    if job_state.automatic:
        several, motion = len(history.signal.reference) > 1, _motion(history)
        if several and motion > _RESEGMENT * job_state.sorted_by:
            history = resegment(history, job_state.startup_s, job_state.anchor)
            job_state = replace(job_state, sorted_by=motion)
        history.signal = replace(history.signal, placed=placed or several or moves_as_one(history))
    return history, job_state


def _motion(history: History) -> float:
    """The sum over the readouts of the squared shift about its mean, in pixel², of the mover that has least."""
    shifts = history.states()[:, min(1, history.knots.shape[1] - 1) :, SHIFT]
    return float(shifts.var(axis=0).sum(axis=1).min()) * len(shifts)


def run(history: History, job_state: JobState, settings: Settings, bins: Bins | None, discover: bool) -> Outcome:
    """Improve `history`, which this job owns, find its models, and settle `bins`."""
    published = history.states()
    if history.signal.coils is None:
        history.converge(settings.tracking.history_sweeps)
    history.update_coils()
    history, job_state = _review(history, published, job_state)
    anchor = hold_zero(history, job_state.startup_s, job_state.anchor)
    diagnose(history, settings)
    laws = find_models(history, settings.discovery, job_state.laws) if discover else Laws()
    before, history.signal = history.signal.prior.odes, _trust(history.signal, laws)
    if any(ode is not None for ode in (*before, *history.signal.prior.odes)):
        history.gauge.curvature = None
        history.bridge_gaps()
        history.converge(settings.tracking.history_sweeps)
    return conclude(history, replace(job_state, anchor=anchor, laws=laws), bins)
