"""Algorithm 1 of Heesterbeek et al., and its two-step baseline, as ξ blocks for the one sweep."""

from dataclasses import dataclass

import numpy as np

from spectrodyn.data.events import Convergence
from spectrodyn.data.models import Range
from spectrodyn.dynamics.law import Law, mirrored
from spectrodyn.dynamics.terms import Feature
from spectrodyn.numerics.bcd import sweep
from spectrodyn.settings.root import Settings
from spectrodyn.trackers.penalty.coordinates import alignment, moving_fields
from spectrodyn.trackers.penalty.motion import differences
from spectrodyn.trackers.penalty.problem import Problem
from spectrodyn.trackers.penalty.regression import Regression, forcing_sign


@dataclass(frozen=True)
class Fitted:
    """One coordinate's pruned model."""

    equation: Law
    l_curve: list[float]
    """R by order, from 0."""
    fraction: float
    """How much of the RMS of ü it leaves."""
    range_seen: Range


class Published:
    """One run of `paper` or `two-step` on a whole scan."""

    def __init__(self, problem: Problem, settings: Settings) -> None:
        self._problem, self._settings = problem, settings
        self._terms: list[tuple[float, float, float]] = []
        self._l_curves: dict[int, list[float]] = {}
        self._moving: list[int] = []
        self._regression: Regression

    def run(self) -> tuple[dict[int, Fitted], Convergence]:
        """Solve the problem in place. Returns the models by field, and H, G and R after each iteration.

        Each forced field ends up pointing the way that the forcing pushes.
        """
        problem, penalty, joint = self._problem, self._settings.penalty, self._settings.method == "paper"
        if joint:
            self._weigh(1)
        sweep(problem, penalty.iterations, self._algorithm_1 if joint else self._two_step)
        against = [field for field, equation in problem.equations.items() if forcing_sign(equation) < 0]
        problem.turn(np.diag([-1.0 if field in against else 1.0 for field in range(problem.q.shape[1])]))
        for field in against:
            law = problem.equations[field]
            problem.equations[field] = Law(law.equations, mirrored(law.equations[0], law.coefficients), -law.origin)
        fitted = {field: self._fitted(field, equation) for field, equation in problem.equations.items()}
        energy = float(np.vdot(problem.frames.data, problem.frames.data).real) or 1.0
        data, motion, dynamics = np.transpose(self._terms)
        return fitted, Convergence(data / energy, motion / energy, dynamics)

    def _fitted(self, field: int, equation: Law) -> Fitted:
        q = self._problem.q[:, field]
        u, v, _ = differences(q - equation.origin[0], self._problem.layout.step_s)
        return Fitted(equation, self._l_curves[field], self._regression.fraction(q, equation), Range.of(u, v))

    def _algorithm_1(self, iteration: int) -> None:
        problem, penalty = self._problem, self._settings.penalty
        if iteration == penalty.model_after + 1:
            self._choose_coordinates()
        for field in self._moving:
            q, equations = problem.q[:, field], problem.equations
            if iteration < penalty.prune_from:
                equations[field] = self._regression.lasso(q, near=equations.get(field))
            elif iteration == penalty.prune_from:
                self._prune(field)
            else:
                equations[field] = self._regression.refit(q, equations[field])
        self._record()
        self._weigh(iteration + 1)

    def _two_step(self, iteration: int) -> None:
        if iteration == self._settings.penalty.iterations:
            self._choose_coordinates()
            for field in self._moving:
                self._prune(field)
        self._record()

    def _weigh(self, iteration: int) -> None:
        penalty = self._settings.penalty
        beta = penalty.beta if iteration >= penalty.beta_from else 1.0
        self._problem.dynamics_time_s = penalty.dynamics_time_s * beta**0.5

    def _choose_coordinates(self) -> None:
        problem, layout = self._problem, self._problem.layout
        problem.turn(alignment(problem.basis, problem.q))
        self._moving = moving_fields(problem.basis, problem.q, self._settings)
        edge = min(layout.cycle, len(problem.q) // 4)  # q is least certain in the first and last cycle
        self._regression = Regression(
            tuple(map(Feature, self._settings.discovery.library)),
            problem.forcing,
            layout.step_s,
            slice(edge, len(problem.q) - 2 - edge),
            layout.settings.sparsity,
            layout.settings.lasso_steps,
            (1, -1) if len(self._moving) == 1 else (1, -1, 0),
        )

    def _prune(self, field: int) -> None:
        problem, penalty = self._problem, self._settings.penalty
        pruned = self._regression.prune(problem.q[:, field], penalty.order, penalty.highest_order)
        problem.equations[field], self._l_curves[field] = pruned

    def _record(self) -> None:
        problem = self._problem
        self._terms.append(
            (problem.data_term(), problem.motion, float(np.sum(problem.cost().residuals(problem.q) ** 2)))
        )
