"""The q block and the published ξ block, on problems with a known answer."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import approx_fprime

from spectrodyn.dynamics.law import Law
from spectrodyn.dynamics.terms import FORCING, Feature
from spectrodyn.settings.discovery import PAPER_LIBRARY
from spectrodyn.trackers.penalty.motion import MotionCost
from spectrodyn.trackers.penalty.regression import Regression, admm_lasso, corner, shrink

STEP_S = 0.022
EQUATION = Law.single([*map(Feature, [(1, 0), (2, 1), (0, 3)]), FORCING], [-3.0, -2.0, 0.5, -1.0], origin=0.2)


def small_cost():
    random = np.random.default_rng(0)
    roots = random.normal(size=(11, 8, 4))
    gram, steps, forcing = roots.transpose(0, 2, 1) @ roots, random.normal(size=(11, 3)) / 10, random.normal(size=12)
    return MotionCost(gram, steps, 0.3, np.array([0.1, 0.2, 0.3]), {1: EQUATION}, forcing, 0.5)


@pytest.mark.parametrize("held", [0, 2])
def test_the_motion_block_ends_where_finite_differences_vanish(held):
    cost, start = small_cost(), np.random.default_rng(1).normal(size=(12, 3)) / 10
    q = cost.minimise(start, 200, held)
    gradient = approx_fprime(q.ravel(), lambda flat: cost.value(flat.reshape(q.shape)), 1e-7).reshape(q.shape)
    assert np.abs(gradient[held:]).max() < 1e-3
    np.testing.assert_array_equal(q[:held], start[:held])


def test_the_lasso_meets_its_optimality_conditions():
    random = np.random.default_rng(0)
    columns = random.normal(size=(40, 9)) + random.normal(size=(40, 1))
    columns /= np.linalg.norm(columns, axis=0)
    matrix, target = columns[:, :-1], columns[:, -1:]
    solution = shrink(admm_lasso(matrix.T @ matrix, matrix.T @ target, 0.1, 1000))
    pull, active = matrix.T @ (target - matrix @ solution), solution != 0
    assert 0 < active.sum() < 8
    np.testing.assert_allclose(pull[active], 0.1 * np.sign(solution[active]), atol=1e-8)
    assert (np.abs(pull[~active]) <= 0.1).all()


@pytest.mark.parametrize(
    ("l_curve", "order"),
    [
        ([1, 1e-3, 9e-4, 8e-4], 1),
        ([1, 0.6, 0.1, 1e-3, 9e-4, 9e-4], 3),
        ([1, 0.1, 0, 0], 2),
        ([30, 9, 9, 8, 3, 1, 0.9], 5),
    ],
)
def test_the_corner_of_the_l_curve(l_curve, order):
    assert corner(l_curve) == order


def test_pruning_finds_the_terms_the_origin_and_the_way_the_forcing_pushes():
    time_s = np.arange(640) * STEP_S

    def forcing(t):
        return 0.05 * (np.sinc(t - 3) - np.sinc(1.3 * (t - 8)))

    def slope(t, state):
        return state[1], -5 * state[0] - 1e4 * state[1] ** 3 - forcing(t)

    q = 0.004 + solve_ivp(slope, (0, 15), (0, 0), t_eval=time_s, rtol=1e-8, atol=1e-12).y[0]
    regression = Regression(
        tuple(map(Feature, PAPER_LIBRARY)), forcing(time_s), STEP_S, slice(None), 0.005, 1000, (1, -1, 0)
    )
    equation, l_curve = regression.prune(q, None, 6)
    assert dict(zip(equation.equations[0], equation.coefficients, strict=True)) == pytest.approx(
        {Feature((1, 0)): -5, Feature((0, 3)): -1e4, FORCING: -1}, rel=0.01
    )
    assert len(l_curve) == 7
    assert equation.origin[0] == pytest.approx(0.004, abs=2e-5)
