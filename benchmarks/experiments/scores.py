"""Runs against the truth."""

from functools import cache

import numpy as np

from benchmarks.experiments.plan import CASES
from benchmarks.experiments.runs import Run
from spectrodyn_simulator.phantom import SimulatedScan, simulate


@cache
def reference(name: str) -> SimulatedScan:
    """The case's motion, which no seed changes."""
    return simulate(CASES[name].spec(0))


def against_truth(name: str, run: Run) -> tuple[np.ndarray, np.ndarray]:
    """The true and the estimated [(u, ü), bin]. The estimate's offset is removed where there are data."""
    truth, time_s = reference(name).truth, run.array("time_s")
    acceleration = np.interp(time_s, truth.time_s, np.gradient(truth.v_m_s[:, 0], truth.time_s))
    u, found = truth.u_at(time_s), run.array("u_m")
    offset = np.nanmean((found - u)[measured(name, run)])
    return np.array([u, acceleration]), np.array([found - offset, run.array("acceleration_m_s2")])


def measured(name: str, run: Run) -> np.ndarray:
    truth = reference(name).truth
    return np.interp(run.time_s, truth.time_s, truth.measured) > 0.5


def errors(name: str, run: Run) -> tuple[float, float]:
    """The RMS error of u in mm, and that of ü in percent of its RMS, over the bins with data and an estimate."""
    truth, found = (values[:, measured(name, run)] for values in against_truth(name, run))
    u, acceleration = np.sqrt(np.nanmean((found - truth) ** 2, axis=1))
    return 1e3 * u, 100 * acceleration / np.sqrt(np.mean(truth[1] ** 2))


def coefficients(runs: list[Run], powers: tuple[int, int]) -> np.ndarray:
    """A term's coefficient in the runs that found it."""
    return np.array([value for run in runs for found, value in run.terms if found == powers])
