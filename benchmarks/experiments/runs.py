"""One method on one scan. No method sees the truth but for the model's order."""

import time

import msgspec
import numpy as np

from benchmarks.experiments.plan import Case
from benchmarks.trial import Trial
from spectrodyn.data.events import Convergence
from spectrodyn.dynamics.law import library_matrix
from spectrodyn.dynamics.terms import Feature
from spectrodyn.settings.discovery import PAPER_LIBRARY
from spectrodyn.settings.penalty import PenaltySettings
from spectrodyn.settings.root import Settings
from spectrodyn_simulator.phantom import SimulatedScan

_SMOOTHING_S = 0.2  # pysindy's Savitzky-Golay window
_EDGE_S = 0.352  # left out at each end for pysindy, as the published methods do


class Run(msgspec.Struct, frozen=True):
    """Everything is along the true direction, and signed as the truth is. None is unknown."""

    terms: list[tuple[tuple[int, int], float]]
    time_s: list[float]
    u_m: list[float | None]
    acceleration_m_s2: list[float | None]
    forcing_m_s2: list[float]
    origin_m: float
    seconds: float
    """Of CPU."""
    l_curve: list[tuple[int, float]] = []
    convergence: list[list[float]] = []
    """H, G and R."""

    def array(self, name: str) -> np.ndarray:
        return np.array(getattr(self, name), dtype=float)


def run_engine(scan: SimulatedScan, case: Case, method: str) -> Run:
    """The published methods get the order, and report their terms however badly those fit."""
    penalty = PenaltySettings(order=len(scan.terms), unexplained_fraction=1.0)
    settings = Settings(method=method, lines_per_bin=case.lines_per_bin, image_rate_hz=0, penalty=penalty)
    run = Trial.of(scan, settings)
    model = next((model for model in run.models.models if model.compartment == 1), None)
    sign = float(np.sign(np.dot(model.direction, scan.direction))) if model else 1.0
    histories = [(event.data, event.motion, event.dynamics) for event in run.events if isinstance(event, Convergence)]
    return Run(
        [(term.powers, term.coefficient * sign ** (sum(term.powers) + 1)) for term in model.terms] if model else [],
        run.settled("time_s").tolist(),
        (run.settled("position_m")[:, 1] @ scan.direction).tolist(),
        (run.settled("acceleration_m_s2")[:, 1] @ scan.direction).tolist(),
        run.settled("forcing_m_s2").tolist(),
        sign * model.origin_m if model else 0.0,
        run.seconds,
        [(int(order), float(misfit)) for order, misfit in model.l_curve] if model else [],
        np.array(histories[0]).tolist() if histories else [],
    )


def run_pysindy(two_step: Run, order: int) -> Run:
    """Its smoothed derivatives and STLSQ, from two-step's displacement and origin.

    Of a grid of thresholds and ridges, the model nearest to the order given wins, and then the one that fits best.
    """
    from pysindy import STLSQ, SmoothedFiniteDifference

    start, time_s, u = time.process_time(), two_step.array("time_s"), two_step.array("u_m") - two_step.origin_m
    step_s = time_s[1] - time_s[0]
    derivative = SmoothedFiniteDifference(
        smoother_kws={"window_length": int(_SMOOTHING_S / step_s) | 1, "polyorder": 5}
    )
    v = np.asarray(derivative(u[:, None], step_s))
    acceleration = np.asarray(derivative(v, step_s))[:, 0]
    rows = (time_s > _EDGE_S) & (time_s < time_s[-1] - _EDGE_S)
    matrix = library_matrix(u, v[:, 0], [*map(Feature, PAPER_LIBRARY)])[rows]
    target = (acceleration - two_step.forcing_m_s2)[rows]
    scales = np.linalg.norm(target) / np.linalg.norm(matrix, axis=0)
    columns, unit_target = matrix / np.linalg.norm(matrix, axis=0), target / np.linalg.norm(target)
    fits = [
        np.ravel(STLSQ(threshold=threshold, alpha=ridge).fit(columns, unit_target).coef_) * scales
        for threshold in np.geomspace(0.01, 2, 40)
        for ridge in (1e-4, 1e-3, 1e-2, 1e-1)
    ]
    best = min(fits, key=lambda fit: (abs(np.count_nonzero(fit) - order), np.linalg.norm(target - matrix @ fit)))
    return msgspec.structs.replace(
        two_step,
        terms=[(powers, float(value)) for powers, value in zip(PAPER_LIBRARY, best, strict=True) if value],
        acceleration_m_s2=acceleration.tolist(),
        seconds=two_step.seconds + time.process_time() - start,
        l_curve=[],
        convergence=[],
    )
