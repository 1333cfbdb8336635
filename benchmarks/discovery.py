"""How often discovery is right, whether it is ever stable and wrong, and how often the 95 % intervals hold."""

import argparse
import json
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.common import table
from benchmarks.random_laws import INSIDE, OUTSIDE, random_spec
from benchmarks.trial import COVERED, Z95, Trial
from spectrodyn.data.expression import powers_in
from spectrodyn.data.models import System
from spectrodyn.results.equations import Equation
from spectrodyn.settings.root import Settings
from spectrodyn_simulator.equation import parse_equation
from spectrodyn_simulator.phantom import simulate

OUTCOMES = (
    "scans",
    "`stable` and right",
    "`stable`, other terms within 1 %",
    "`stable` and wrong",
    "`provisional`",
    "`unexplained`",
)


def _true_terms(run: Trial) -> list[dict[str, float]]:
    """By equation, with the names that a system has. Two axes are in their normal modes, the slower first."""
    scan = run.scan
    if scan.system_terms is None:
        names = {powers: " ".join(_factors(powers)) for powers in scan.terms or {}}
        return [{names[p]: value for p, value in (scan.terms or {}).items()}]
    if not scan.spec.planar:
        return scan.system_terms
    stiffness = np.linalg.eigvalsh([[terms["u1"], terms["u2"]] for terms in scan.system_terms])[::-1]
    return [{"u1": value, "v1": scan.system_terms[0]["v1"]} for value in stiffness]


def _factors(powers: tuple[int, int]) -> list[str]:
    return [
        name if power == 1 else f"{name}^{power}" for name, power in zip(("u1", "v1"), powers, strict=True) if power
    ]


def _found_terms(run: Trial, systems: tuple[System, ...]) -> list[dict[str, tuple[float, float]]]:
    """(coefficient, σ) by equation, along the simulator's directions."""
    if run.scan.spec.planar:
        own = [
            {t.name.replace("2", "1"): (t.coefficient, t.std or 0) for t in e.terms}
            for s in systems
            for e in s.equations
        ]
        return sorted(own, key=lambda terms: -terms.get("u1", (0, 0))[0])
    directions, signs, found = run.scan.truth.directions, {}, []
    for coordinate in (coordinate for system in systems for coordinate in system.coordinates):
        signs[coordinate.name[1:]] = np.sign(directions[(coordinate.compartment or 1) - 1] @ coordinate.direction)
    for equation in (equation for system in systems for equation in system.equations):
        found.append({})
        for term in equation.terms:
            factors = [signs[name[1:]] ** power for name, power in (powers_in(term.name) or {}).items()]
            found[-1][term.name] = (signs[equation.coordinate[1:]] * np.prod(factors) * term.coefficient, term.std or 0)
    return found


def _acceleration_error(run: Trial) -> float:
    """Of a single model, along the true motion, as a fraction of the true acceleration's RMS."""
    if len(run.models.systems) != 1 or len(run.models.models) != 1 or run.scan.spec.system:
        return np.inf
    (model,), truth = run.models.models, run.scan.truth
    sign, law = np.sign(truth.directions[0] @ model.direction), parse_equation(str(run.scan.spec.motion))
    measured = run.settled("position_m")[:, 1] @ model.direction - model.origin_m
    u, v, f = truth.u_m[:, 0], truth.v_m_s[:, 0], truth.forcing_m_s2
    offset = np.nanmean(measured - sign * truth.u_at(run.settled("time_s")))
    true = np.array([law.acceleration(*state, 0.0) for state in zip(u, v, f, strict=True)])
    error = sign * Equation(model)(sign * u + offset, sign * v, f) - true
    return float(np.sqrt(np.mean(error**2) / np.mean(true**2)))


def _displacement_coverage(run: Trial) -> dict[str, list[int]]:
    """(held, all) along x and y. One constant a scan is removed, since the zero is a convention."""
    truth, time_s, live = run.scan.truth, run.settled("time_s"), run.live
    zero = np.nanmean(run.settled("position_m")[:, 1] - truth.position_at(time_s), axis=0)
    live_s, states = np.array([event.time_s for event in live]), [event.compartments[1] for event in live]
    sets = {"final": (time_s, np.hstack([run.settled("position_m")[:, 1], run.settled("sigma_m")[:, 1]]))}
    ahead = [state.forecast[-1] for state in states]
    for name, at_s, items in (("live", live_s, states), ("400 ms", live_s + ahead[0].horizon_s, ahead)):
        sets[name] = (at_s, np.array([(s.x_m, s.y_m, s.sigma_x_m, s.sigma_y_m) for s in items], float))
    result = {}
    for name, (at_s, rows) in sets.items():
        ratios = np.abs((rows[:, :2] - zero - truth.position_at(at_s)) / rows[:, 2:])[at_s < time_s[-1]]
        result[name] = [int((ratios < Z95).sum()), int(np.isfinite(ratios).sum())]
    return result


def judge(family: str, run: Trial) -> dict[str, Any]:
    """The last models against the truth."""
    systems, true = run.models.systems, None if family in OUTSIDE else _true_terms(run)
    found, statuses = _found_terms(run, systems), {system.status for system in systems}
    right = true is not None and [terms.keys() for terms in found] == [terms.keys() for terms in true]
    status = next((status for status in ("unexplained", "provisional", "stable") if status in statuses), "unexplained")
    pairs = [(*f[name], t[name]) for f, t in zip(found, true or (), strict=False) for name in t] if right else []
    return {
        "family": family,
        "status": status,
        "right": right,
        "error": _acceleration_error(run) if status != "unexplained" and not right else 0.0,
        "worst": max((abs(value / wanted - 1) for value, _, wanted in pairs), default=0.0),
        "equations": [equation.equation for system in systems for equation in system.equations],
        "scores": [float((value - wanted) / std) for value, std, wanted in pairs],
    }


def measure(seed: int) -> dict[str, Any]:
    family, spec = random_spec(seed)
    row = judge(family, run := Trial.of(simulate(spec), Settings()))
    held = [sum(abs(score) < Z95 for score in row["scores"]), len(row["scores"])]
    return {"seed": seed, **row, "coefficients": held, **_displacement_coverage(run)}


def outcomes(rows: list[dict[str, Any]]) -> list[int]:
    stable = [row for row in rows if row["status"] == "stable"]
    right, wrong = sum(row["right"] for row in stable), sum(row["error"] > 0.01 for row in stable)
    others = (sum(row["status"] == status for row in rows) for status in ("provisional", "unexplained"))
    return [len(rows), right, len(stable) - right - wrong, wrong, *others]


def summarise(rows: list[dict[str, Any]], by_kind: bool) -> None:
    groups = {name: [name] for name in (*INSIDE, *OUTSIDE) if by_kind}
    groups |= {"In the library": [*INSIDE], "Outside it": [*OUTSIDE]}
    counts = [[name, *outcomes([row for row in rows if row["family"] in kinds])] for name, kinds in groups.items()]
    print(table(["law", *OUTCOMES], counts), end="\n\n")
    worst = [100 * row["worst"] for row in rows if row["right"]] or [np.nan]
    figures = [["Worst coefficient of a scan with the right terms: median", f"{np.median(worst):.1f}"]]
    figures.append(["The same: largest", f"{max(worst):.1f}"])
    for name, label in COVERED.items():
        held, count = np.sum([row[name] for row in rows], axis=0)
        figures.append([label, f"{100 * held / count:.1f}"])
    print(table([f"over these {len(rows)} scans", "%"], figures))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scans", type=int, default=160)
    parser.add_argument("--first", type=int, default=1000, help="seed. Those below 1000 served the development.")
    parser.add_argument("--log", type=Path, help="holds each scan's result, so that a run can be resumed")
    parser.add_argument("--by-kind", action="store_true", help="add a row for each kind of law")
    arguments = parser.parse_args()
    log = arguments.log.read_text().splitlines() if arguments.log and arguments.log.exists() else []
    rows = {row["seed"]: row for row in map(json.loads, log)}
    for seed in (seeds := range(arguments.first, arguments.first + arguments.scans)):
        if seed not in rows:
            rows[seed] = measure(seed)
            if arguments.log:
                with arguments.log.open("a") as file:
                    print(json.dumps(rows[seed]), file=file)
    summarise([rows[seed] for seed in seeds], arguments.by_kind)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
