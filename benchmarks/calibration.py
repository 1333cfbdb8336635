"""How often the 95 % intervals hold the truth, and how the forecasts compare with an autoregressive predictor."""

import argparse
from collections import defaultdict

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.common import table
from benchmarks.trial import COVERED, Z95, Trial
from spectrodyn.settings.discovery import DiscoverySettings
from spectrodyn.settings.root import Settings
from spectrodyn_simulator.phantom import simulate
from spectrodyn_simulator.spec import IDEAL, ROUGH, Spec

COMPARED = 3  # seeds on which the autoregressive predictor is run, which is slow
ROWS = {
    "right terms": "Scans with exactly the right terms",
    "coefficient %": "Worst coefficient, %",
    "final mm": "Final displacement, mm RMS",
    "live mm": "Live displacement in the second half, mm RMS",
    "zero mm": "The zero's own error, mm",
    "score": "Coefficients' error over σ, RMS",
    **{name: f"{label}, %" for name, label in COVERED.items()},
    "ODE mm": "400 ms forecast by the law, mm RMS",
    "AR mm": "The same by the baseline",
}
ORDERS, RIDGES = (4, 8, 16, 32, 64, 96, 128), (1e-8, 1e-6, 1e-4, 1e-2)
"""The autoregressive predictor gets the best pair of these, in hindsight."""


def autoregressive_error(u: np.ndarray, truth: np.ndarray, bins: np.ndarray, steps: float) -> float:
    """The least RMS error at `bins` of direct least-squares forecasts from the live `u`, refitted at every bin."""
    index = np.arange(len(u))
    ahead, reach, best = np.interp(index + steps, index, u), int(np.ceil(steps)), np.inf
    for order in ORDERS:
        rows = np.column_stack([u[np.maximum(index[:, None] - np.arange(order), 0)], np.full(len(u), u.std())])
        errors = defaultdict(list)
        for now in bins:
            past = rows[min(order, (now - reach) // 2) : now - reach + 1]
            gram, rhs = past.T @ past, past.T @ ahead[now - reach + 1 - len(past) : now - reach + 1]
            for ridge in RIDGES:
                weights = np.linalg.solve(gram + ridge * gram[0, 0] * np.eye(len(gram)), rhs)
                errors[ridge].append(rows[now] @ weights - truth[now])
        best = min(best, *(float(np.sqrt(np.mean(np.square(values)))) for values in errors.values()))
    return best


def measure(spec: Spec, compare: bool) -> dict[str, np.ndarray]:
    """One scan's errors over their σ, its RMS errors in mm, and with `compare` those of the two 400 ms forecasts."""
    scan = simulate(spec)
    stated = DiscoverySettings(gradient_nonlinearity=spec.imperfections.gradient_nonlinearity)
    run = Trial.of(scan, Settings(discovery=stated))
    live, (model,), final_s = run.live, run.models.models, run.settled("time_s")
    final, final_sigma = run.settled("position_m")[:, 1, 0], run.settled("sigma_m")[:, 1, 0]
    zero = np.mean(scan.truth.u_at(final_s, 1) - final)  # one constant a scan

    def truth(time_s: np.ndarray) -> np.ndarray:
        return scan.truth.u_at(time_s, 1) - zero

    time_s, states = np.array([event.time_s for event in live]), [event.compartments[1] for event in live]
    x, sigma = np.array([(state.x_m, state.sigma_x_m) for state in states], float).T
    errors = {"final": final - truth(final_s), "live": x - truth(time_s)}
    result = {"final": errors["final"] / final_sigma, "live": errors["live"] / sigma}
    result["final mm"], result["live mm"] = (
        1e3 * errors["final"].std(),
        1e3 * errors["live"][time_s > time_s[-1] / 2].std(),
    )
    result["zero mm"] = 1e3 * abs(zero - scan.truth.u_at(final_s[: live[0].bin + 1], 1).mean())
    result["right terms"] = right = {term.powers for term in model.terms} == scan.terms.keys()
    if right:
        result["coefficients"] = [(term.coefficient - scan.terms[term.powers]) / term.std for term in model.terms]
        result["score"] = result["coefficients"]
        result["coefficient %"] = max(100 * abs(term.coefficient / scan.terms[term.powers] - 1) for term in model.terms)
    ahead, spread = np.array([(state.forecast[-1].x_m, state.forecast[-1].sigma_x_m) for state in states], float).T
    horizon_s = states[0].forecast[-1].horizon_s
    wanted, inside = truth(time_s + horizon_s), time_s + horizon_s < time_s[-1]
    result["400 ms"] = ((ahead - wanted) / spread)[inside]
    if compare and len(bins := np.flatnonzero(inside & [state.forecast[-1].source == "model" for state in states])):
        result["ODE mm"] = 1e3 * np.sqrt(np.mean((ahead - wanted)[bins] ** 2))
        steps = horizon_s / np.diff(time_s).mean()
        result["AR mm"] = 1e3 * autoregressive_error(x, wanted, bins[::3], steps)
    return {name: np.atleast_1d(values) for name, values in result.items()}


def _cell(name: str, values: np.ndarray) -> str:
    if name == "right terms":
        return f"{values.sum()}/{len(values)}"
    if name == "score":
        return f"{np.sqrt(np.mean(values**2)):.2f}"
    if name.endswith(("mm", "%")):
        return f"{values.mean():.3f}" if name.endswith("mm") else f"{values.max():.2f}"
    return f"{100 * np.mean(np.abs(values[np.isfinite(values)]) < Z95):.1f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--imperfections", action="store_true")
    arguments = parser.parse_args()
    pooled: dict[str, dict[str, list[np.ndarray]]] = defaultdict(lambda: defaultdict(list))
    for motion in range(1, 6):
        for seed in range(10_000 * motion, 10_000 * motion + arguments.seeds):
            spec = Spec(motion=motion, seed=seed, imperfections=ROUGH if arguments.imperfections else IDEAL)
            for name, values in measure(spec, compare=motion > 3 and seed % 10_000 < COMPARED).items():
                pooled[name][str(motion)].append(values)
    rows = []
    for name, label in ROWS.items():
        columns = [pooled[name][motion] for motion in "12345"]
        rows.append([label, *(_cell(name, np.concatenate(part)) if part else "" for part in columns)])
    print(table([f"dynamic, {arguments.seeds} scans each", *"12345"], rows))
    print(f"\nThe last two rows are over {min(COMPARED, arguments.seeds)} of these scans, once the law is `stable`.")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
