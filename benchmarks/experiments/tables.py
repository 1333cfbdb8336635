"""The tables of docs/validation.md."""

import numpy as np

from benchmarks.common import table
from benchmarks.experiments.plan import CASES, EXPERIMENTS, METHODS, PUBLISHED_ESTIMATES, Case
from benchmarks.experiments.scores import coefficients, errors, reference
from benchmarks.experiments.store import Runs
from spectrodyn.dynamics.terms import term_name
from spectrodyn.trackers.penalty.regression import corner

_OWN = tuple(method for method in METHODS if method != "pysindy")


def _outcome_row(runs: Runs, case: Case, method: str) -> list[str]:
    group, true = runs[case.name, method], reference(case.name).terms
    deviations = np.concatenate([coefficients(group, powers) / value - 1 for powers, value in true.items()])
    u_mm, acceleration = np.mean([errors(case.name, run) for run in group], axis=0)
    corners = {corner([r for _, r in run.l_curve]) for run in group if run.l_curve and method != METHODS[0]}
    return [
        case.title if method == METHODS[0] else "",
        method,
        f"{len(deviations)}/{len(true) * len(group)}",
        str(sum(len(run.terms) for run in group) - len(deviations)),
        ", ".join(map(str, sorted(corners))),
        f"{100 * np.abs(deviations).max():.1f}" if len(deviations) else "",
        f"{u_mm:.3f}",
        f"{acceleration:.0f}",
        f"{np.median([run.seconds for run in group]):.1f}",
    ]


def outcomes(experiment: str, runs: Runs) -> str:
    head = [f"case, {runs.scans} scans each", "method", "right terms", "wrong terms", "corner", "worst coefficient, %"]
    methods = METHODS if experiment == "II" else _OWN
    rows = [_outcome_row(runs, case, method) for case in EXPERIMENTS[experiment] for method in methods]
    return table([*head, "u, mm", "ü, %", "CPU, s"], rows)


def _estimate(values: np.ndarray, scans: int) -> str:
    if not len(values):
        return "not found"
    return f"{values.mean():.4g}" + (f" ({len(values)} of {scans})" if len(values) < scans else "")


def estimates(runs: Runs) -> str:
    rows = [
        [
            "" if index else case.title,
            term_name(powers),
            f"{true:.4g}",
            f"{PUBLISHED_ESTIMATES[name][powers]:.4g}",
            *(_estimate(coefficients(runs[name, method], powers), runs.scans) for method in _OWN),
        ]
        for name, case in CASES.items()
        if name in PUBLISHED_ESTIMATES
        for index, (powers, true) in enumerate(reference(name).terms.items())
    ]
    return table([f"case, {runs.scans} scans each", "term", "true", "published", *_OWN], rows)
