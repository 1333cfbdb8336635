import numpy as np
import pytest
from scipy.integrate import solve_ivp

from spectrodyn.data.expression import FUNCTIONS
from spectrodyn.data.signals import DriveSnapshot, Signal
from spectrodyn.dynamics.law import Law, mirrored
from spectrodyn.dynamics.ode import Ode
from spectrodyn.dynamics.terms import FORCING, Feature, Variable

FIRST = (Feature((1, 0)), Feature((2, 1)), Feature((1, 0), other=Variable("u", 2), other_power=2), FORCING)
SECOND = (Feature.of("sin(2 * u) / (2 + v^2)"), Feature(other=Variable("v", 1)))
LAW = Law((FIRST, SECOND), np.array([-3.0, -2.0, 0.7, 1.2, -5.0, 0.4]), np.array([0.1, -0.2]), (1, 2))
DRIVE = DriveSnapshot(Signal(np.array([-9.0, 9.0]), np.array([-2.0, 2.5])), {})


def rates(t, state):
    (u1, u2), (v1, v2), f = state[:2] - LAW.origin, state[2:], DRIVE.forcing(t)
    return v1, v2, -3 * u1 - 2 * u1**2 * v1 + 0.7 * u1 * u2**2 + 1.2 * f, -5 * np.sin(2 * u2) / (2 + v2**2) + 0.4 * v1


def ode(frame, spread=None):
    spread = np.zeros((0, 8)) if spread is None else spread
    return Ode((1,), frame, LAW, spread, np.zeros(2), np.array([2.0, 3.0]), 0.0, 2.0, (None, None))


def test_a_system_and_its_derivatives_match_plain_numpy():
    state = np.array([0.3, 0.5, -0.4, 0.2])
    total, slopes, _ = LAW.evaluate(state[:2, None], state[2:, None], DRIVE.forcing(np.ones(1)))
    assert total[:, 0] == pytest.approx(rates(1.0, state)[2:])
    steps = [np.subtract(rates(1.0, state + step), rates(1.0, state - step))[2:] / 2e-6 for step in 1e-6 * np.eye(4)]
    assert slopes[..., 0] == pytest.approx(np.transpose(steps), abs=1e-8)


@pytest.mark.parametrize("name", [*FUNCTIONS, "-", "^"])
def test_every_operation_has_its_value_and_derivatives(name):
    binary = {"min": min, "max": max, "-": lambda a, b: -a - b, "^": pow}
    text = {"-": "-u - v", "^": "u^v"}.get(name, f"{name}(u, v)" if name in binary else f"{name}(u * v)")
    plain = binary.get(name) or (lambda u, v: getattr(np, name.replace("atan", "arctan"))(u * v))
    total, slopes, _ = Law.single([Feature.of(text)], [1.0]).evaluate(np.array([[0.7]]), np.array([[0.4]]))
    wanted = [(plain(0.7 + du, 0.4 + dv) - plain(0.7 - du, 0.4 - dv)) / 2e-6 for du, dv in 1e-6 * np.eye(2)]
    assert [total.item(), *slopes.ravel()] == pytest.approx([plain(0.7, 0.4), *wanted], abs=1e-8)


def test_the_solution_matches_scipy():
    start, time_s = np.array([0.3, 0.5, -0.4, 0.2]), np.array([0.0, 0.33, 1.0])
    wanted = solve_ivp(rates, (0, 1), start, t_eval=time_s, rtol=1e-11, atol=1e-12).y.T
    assert LAW.solve(start[:, None], time_s, LAW.read(DRIVE, time_s))[..., 0] == pytest.approx(wanted, abs=2e-7)


def test_a_mirrored_equation_holds_for_the_mirrored_motion():
    features = [*map(Feature.of, ["u", "u^2", "u v", "abs(v) * v", "cos(u)"]), FORCING]
    coefficients, (u, v, f) = np.arange(1.0, 7.0), np.random.default_rng(0).normal(size=(3, 1, 9))
    here = Law.single(features, coefficients, 0.3).evaluate(u, v, f)[0]
    assert Law.single(features, mirrored(features, coefficients), -0.3).evaluate(-u, -v, f)[0] == pytest.approx(-here)


def test_the_penalty_has_the_gradient_and_the_curvature_of_its_cost():
    random, trusted = np.random.default_rng(0), ode(np.array([[0.6, 0.8], [-0.7, 0.7]]))
    knots, inputs, governed = random.normal(size=(12, 5)), random.normal(size=(1, 18)), np.arange(9) < 6

    def linearised(knots):
        band, rhs = np.zeros((60, 20)), np.zeros(60)
        costs = trusted.add_penalty(
            knots, np.array([1, 3]), np.array([0.005, 0.004]), 0.05, inputs, governed, 0, band, rhs
        )
        return costs, rhs, band

    change = 1e-4 * random.normal(size=knots.shape)
    (costs, rhs, band), more, less = linearised(knots), linearised(knots + change), linearised(knots - change)
    assert (more[0].sum() - less[0].sum()) / 2 == pytest.approx(-2 * rhs @ change.ravel(), rel=1e-5)
    curvature = sum(
        (2 - (k == 0)) * band[: 60 - k, k] @ (change.ravel()[k:] * change.ravel()[: 60 - k]) for k in range(20)
    )
    assert (less[1] - more[1]) @ change.ravel() / 2 == pytest.approx(curvature, rel=1e-3)
    assert (costs[:6] > 0).all() and not costs[6:].any()


def test_a_forecast_carries_the_errors_of_the_state_and_of_the_law():
    frame, state, horizons_s = (
        np.array([[0.6, 0.8], [-0.8, 0.6]]),
        np.array([0.3, 0.5, -0.4, 0.2]),
        np.array([0.1, 0.4]),
    )
    still = DriveSnapshot(Signal(np.zeros(1), np.ones(1)), {})
    ahead, slopes = ode(frame).step(state, still, 0.0, 0.4)
    covariance = 1e-10 * (np.eye(4) + 0.5)
    mean, spread = ode(frame).forecast(state, covariance, still, 0.0, horizons_s)
    assert mean[1] == pytest.approx(ahead[:2])
    assert spread[1] == pytest.approx((slopes @ covariance @ slopes.T)[:2, :2], rel=1e-3, abs=0)
    spread = ode(frame, 1e-3 * np.eye(1, 8, 3)).forecast(state, 0 * covariance, still, 0.0, horizons_s)[1]
    assert np.sqrt(np.trace(spread[0])) == pytest.approx(1e-3 * 0.1**2 / 2, rel=0.02)  # an error in the forcing's gain
