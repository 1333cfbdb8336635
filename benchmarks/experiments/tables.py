"""The tables of docs/validation.md. Each replaces what stands between its pair of comments there."""

import re
from pathlib import Path

import numpy as np

from benchmarks.experiments.plan import CASES, EXPERIMENTS, METHODS, PUBLISHED_ESTIMATES, SEEDS, Case
from benchmarks.experiments.scores import Runs, coefficients, errors, reference
from spectrodyn.dynamics.terms import term_name
from spectrodyn.trackers.penalty.regression import corner

_OWN = tuple(method for method in METHODS if method != "pysindy")


def _markdown(head: list[str], rows: list[list[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in [head, ["---"] * len(head), *rows])


def _outcome_row(runs: Runs, case: Case, method: str) -> list[str]:
    group, true = runs[case.name, method], reference(case.name).terms
    deviations = np.concatenate([coefficients(group, powers) / value - 1 for powers, value in true.items()])
    u_mm, acceleration = np.mean([errors(case.name, run) for run in group], axis=0)
    return [
        case.title if method == METHODS[0] else "",
        method,
        f"{len(deviations)}/{len(true) * len(group)}",
        case.published.get(method, ""),
        str(sum(len(run.terms) for run in group) - len(deviations)),
        f"{100 * np.abs(deviations).max():.1f}" if len(deviations) else "",
        f"{u_mm:.3f}",
        f"{acceleration:.0f}",
        f"{np.median([run.seconds for run in group]):.1f}",
    ]


def outcomes(runs: Runs, cases: tuple[Case, ...], methods: tuple[str, ...]) -> str:
    head = [
        "case",
        "method",
        "right terms",
        "published",
        "wrong terms",
        "worst coefficient, %",
        "u, mm",
        "ü, %",
        "CPU, s",
    ]
    return _markdown(head, [_outcome_row(runs, case, method) for case in cases for method in methods])


def _estimate(values: np.ndarray) -> str:
    if not len(values):
        return "not found"
    return f"{values.mean():.4g}" + (f" ({len(values)} of {len(SEEDS)})" if len(values) < len(SEEDS) else "")


def estimates(runs: Runs) -> str:
    rows = [
        [
            "" if index else case.title,
            term_name(powers),
            f"{true:.4g}",
            f"{PUBLISHED_ESTIMATES[name][powers]:.4g}",
            *(_estimate(coefficients(runs[name, method], powers)) for method in _OWN),
        ]
        for name, case in CASES.items()
        if name in PUBLISHED_ESTIMATES
        for index, (powers, true) in enumerate(reference(name).terms.items())
    ]
    return _markdown(["case", "term", "true", "published", *_OWN], rows)


def orders(runs: Runs) -> str:
    def corners(name: str, method: str) -> str:
        return " ".join(str(corner([r for _, r in run.l_curve])) if run.l_curve else "-" for run in runs[name, method])

    rows = [
        [case.title, str(len(reference(name).terms)), corners(name, "paper"), corners(name, "two-step")]
        for name, case in CASES.items()
    ]
    return _markdown(["case", "true order", "paper", "two-step"], rows)


def write_tables(runs: Runs, page: Path) -> None:
    tables = {
        f"experiment {name}": outcomes(runs, cases, METHODS if name == "II" else _OWN)
        for name, cases in EXPERIMENTS.items()
    }
    text = page.read_text(encoding="utf-8") if page.exists() else ""
    for name, table in (tables | {"coefficients": estimates(runs), "orders": orders(runs)}).items():
        block = f"<!-- {name} -->\n\n{table}\n\n<!-- end -->"
        text, found = re.subn(f"<!-- {name} -->.*?<!-- end -->", block, text, flags=re.DOTALL)
        text += "" if found else f"{block}\n\n"
    page.write_text(text, encoding="utf-8")
