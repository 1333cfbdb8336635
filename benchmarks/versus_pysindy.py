"""How often spectrodyn and pysindy find exactly the right terms, from the same displacements.

The displacements are the final ones of a run without feedback, so that no law has shaped them. pysindy is told what
spectrodyn must find: the direction, the origin and the forcing's gain. It is tuned in hindsight, over all the scans
and also for each scan alone.
"""

import argparse
import itertools
import warnings
from collections import Counter
from collections.abc import Iterator

import numpy as np
import pysindy
from pysindy.utils import AxesArray
from scipy.signal import savgol_filter
from threadpoolctl import threadpool_limits

from benchmarks.common import table
from benchmarks.random_laws import INSIDE, random_spec
from benchmarks.trial import Trial
from spectrodyn.data.signals import DriveSnapshot, Signal
from spectrodyn.dynamics.discovery.bodies import Body
from spectrodyn.dynamics.discovery.search import find_laws
from spectrodyn.dynamics.discovery.systems import Laws
from spectrodyn.dynamics.law import library_matrix
from spectrodyn.dynamics.terms import Feature, Powers
from spectrodyn.settings.discovery import PAPER_LIBRARY, DiscoverySettings
from spectrodyn.settings.root import Settings
from spectrodyn_simulator.phantom import simulate

WINDOWS = (7, 11, 15, 21, 31, 41)
"""Of the Savitzky-Golay filter of degree 4, in bins."""
HALF_WIDTHS_S = (0.1, 0.2, 0.4, 0.8)
"""Of the weak form's test functions."""
THRESHOLDS = (0.005, 0.01, 0.02, 0.03, 0.05, 0.1, 0.2)
"""On a term's share of the acceleration's RMS."""
RIDGES = (0.0, 1e-5, 1e-3)
_EDGE = 20  # bins that are left out at each end, where the filter is poor
Setting = tuple[str | float, ...]


def _regressions(
    time_s: np.ndarray, u: np.ndarray, forcing: np.ndarray
) -> Iterator[tuple[Setting, np.ndarray, np.ndarray]]:
    """The library's columns and the acceleration less the forcing, in each form."""
    step_s, inner = float(np.diff(time_s).mean()), slice(_EDGE, -_EDGE)
    np.random.seed(0)  # pysindy places the test functions with the global generator
    identity = pysindy.PolynomialLibrary(1, include_bias=False)
    weak = {
        w: pysindy.WeakPDELibrary(identity, spatiotemporal_grid=time_s[inner], K=200, H_xt=w) for w in HALF_WIDTHS_S
    }
    for window in WINDOWS:
        smooth, v, a = (savgol_filter(u, window, 4, deriv=order, delta=step_s)[inner] for order in range(3))
        columns = library_matrix(smooth, v, [*map(Feature, PAPER_LIBRARY)])
        yield ("strong", window), columns, a - forcing[inner]
        for width, library in weak.items() if window <= 11 else ():  # the weak form does its own smoothing
            axes = {"ax_time": 0, "ax_coord": 1}
            integrals = np.asarray(library.fit_transform(AxesArray(np.column_stack([columns, forcing[inner]]), axes)))
            target = np.asarray(library.convert_u_dot_integral(AxesArray(v[:, None], axes)))[:, 0]
            yield ("weak", window, width), integrals[:, :-1], target - integrals[:, -1]


def pysindy_terms(time_s: np.ndarray, u: np.ndarray, forcing: np.ndarray) -> Iterator[tuple[Setting, set[Powers]]]:
    """What each setting finds."""
    for form, columns, target in _regressions(time_s, u, forcing):
        columns, target = columns / np.linalg.norm(columns, axis=0), target / np.linalg.norm(target)
        for threshold in THRESHOLDS:
            for ridge in RIDGES:
                found = pysindy.STLSQ(threshold, alpha=ridge, unbias=False).fit(columns, target).coef_[0]
                yield (*form, "STLSQ", threshold, ridge), {PAPER_LIBRARY[j] for j in np.flatnonzero(found)}
        path = pysindy.SSR(alpha=1e-8, criteria="model_residual", unbias=False).fit(columns, target).history_
        sets = [(np.flatnonzero(step[0]), np.linalg.norm(columns @ step[0] - target)) for step in map(np.asarray, path)]
        for price in (0.02, 0.05, 0.1, 0.2):
            best = min(sets, key=lambda each, price=price: np.log(each[1]) + price * len(each[0]))[0]
            yield (*form, "SSR", price), {PAPER_LIBRARY[j] for j in best}


def spectrodyn_terms(run: Trial) -> set[Powers]:
    """From one cold search on the binned displacements."""
    time_s, position_m = run.settled("time_s"), run.settled("position_m")[:, 1]
    information = np.eye(2) / np.mean(run.settled("sigma_m")[:, 1] ** 2) * np.ones((len(time_s), 1, 1))
    forcing = Signal(run.scan.truth.time_s, run.scan.truth.forcing_m_s2) if run.scan.forced else None
    body = Body(1, time_s, position_m, information, 2e-4, float(np.diff(time_s).mean()))
    laws = find_laws([body], DriveSnapshot(forcing, {}), DiscoverySettings(), Laws())
    return {term.powers for model in laws.models for term in model.terms}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scans", type=int, default=21)
    count, right = parser.parse_args().scans, Counter[Setting]()
    specs = (spec for family, spec in map(random_spec, itertools.count(2000)) if family in INSIDE and not spec.system)
    for spec in itertools.islice(specs, count):
        run = Trial.of(simulate(spec), Settings(discovery=DiscoverySettings(feedback=False)))
        truth, time_s, true = run.scan.truth, run.settled("time_s"), set(run.scan.terms or ())
        u = run.settled("position_m")[:, 1] @ truth.directions[0]
        u += np.mean(truth.u_at(time_s) - u)
        forcing = np.interp(time_s, truth.time_s, truth.forcing_m_s2)
        hits = {setting for setting, terms in pysindy_terms(time_s, u, forcing) if terms == true}
        right.update([*hits, *{(setting[0],) for setting in hits}])
        right["readouts",] += {term.powers for model in run.models.models for term in model.terms} == true
        right["bins",] += spectrodyn_terms(run) == true
    rows = [
        ["spectrodyn, from each readout", right["readouts",]],
        ["spectrodyn, in one search on the bins", right["bins",]],
    ]
    for form, label in (("weak", "weak form"), ("strong", "derivatives")):
        best = max((hits for setting, hits in right.items() if setting[0] == form and len(setting) > 1), default=0)
        rows += [[f"pysindy, {label}: the best setting", best], ["The same, each scan's own best", right[form,]]]
    print(table(["method", f"exactly the right terms, of {count} scans"], rows))


if __name__ == "__main__":
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # pysindy warns whenever a threshold removes every term
        main()
