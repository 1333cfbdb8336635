"""The numba kernels against plain numpy, their adjoints and finite differences."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks import plain_sweep
from benchmarks.tracking import window_problem
from spectrodyn.trackers.transport import ghosts
from spectrodyn.trackers.transport.estimates import estimate
from spectrodyn.trackers.transport.gauge import Gauge
from spectrodyn.trackers.transport.lines import LOG_GAIN, PHASE, X, Y
from spectrodyn.trackers.transport.reference import Sums
from spectrodyn.trackers.transport.search import predicted_shares
from spectrodyn_simulator.spec import Spec
from tests.arrays import close, complex_noise, dense


@pytest.fixture
def random():
    return np.random.default_rng(0)


@pytest.fixture
def problem(random):
    """A window with two coils and an odd, rectangular grid, a little away from its solution."""
    solved = window_problem(Spec(motion=5, start_s=-3.3, duration_s=1, coils=2, matrix=(30, 37), angle_deg=30))
    solved.knots += random.normal(scale=0.005, size=solved.knots.shape)
    return solved


def test_the_data_term_matches_numpy(problem):
    normal, gradient, residual = plain_sweep.linearise(problem)
    actual = problem.linearise()
    assert close(actual[0], normal, 1e-5)
    assert close(actual[1], gradient, 1e-3)
    assert close(problem.lines.residual, residual, 1e-3)


@pytest.mark.parametrize("entry", range(8))
def test_the_data_gradient_matches_finite_differences(problem, entry):
    # With nothing at the edge of k-space, which the Jacobian leaves out, and with the jitter held at zero.
    problem.signal.reference[...] *= problem.signal.axes.inner[1]
    problem.signal = replace(problem.signal, settings=type(problem.signal.settings)(phase_jitter_rad=1e-9))
    gradient, costs, step = problem.linearise()[1][:, entry], [], 1e-3
    for change in (step, -2 * step):
        problem.knots[:, entry // 4, entry % 4] += change
        problem.linearise()
        costs.append(problem.lines.residual * problem.lines.samples[0].size)
    assert close(gradient, (costs[1] - costs[0]) / (4 * step), 1e-2)


def test_accumulation_is_the_adjoint_of_prediction(problem, random):
    problem.lines = replace(problem.lines, samples=complex_noise(random, problem.lines.samples.shape))
    problem.lines.residual[:] = 0
    predicted = predicted_shares(problem.signal, problem.lines, problem.states()).sum(axis=1)
    sums = problem.sums()
    assert np.vdot(predicted, problem.lines.samples) == pytest.approx(
        np.vdot(problem.signal.reference, sums.vector), rel=1e-4
    )


def test_both_blocks_match_numpy(problem):
    before, step = problem.knots.copy(), plain_sweep.motion_step(problem)
    problem.update_motion()
    assert close(problem.knots - before, step, 1e-3)
    start = problem.signal.reference.copy()
    expected = plain_sweep.kspace_step(
        problem, plain_sweep.add_sums(problem, Sums.empty(start)), problem.reference_steps
    )
    problem.update_kspace()
    assert close(problem.signal.reference - start, expected - start, 1e-2)


def test_a_position_has_the_variance_of_the_normal_equations(problem):
    covariance = np.linalg.inv(dense(problem.normal_equations(problem.linearise())[0]))
    problem.update_motion()
    index, weights = plain_sweep.spline_weights(problem.at[-3:-2])
    rows = 8 * index[0] + 4
    expected = weights[0] @ covariance[np.ix_(rows, rows)] @ weights[0] * problem.signal.axes.pixel_m[0] ** 2
    assert estimate(problem, problem.lines.time_s[-3:-2])[1][0, 1, 0, 0] == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("c", [0, 1], ids=["mask", "focus"])
def test_the_sampled_curvature_of_the_ghosts_is_near_the_exact_one(monkeypatch, c):
    problem = window_problem(Spec(duration_s=1, coils=8, angle_deg=20))
    gauge, penalty = Gauge.of(problem), ghosts.Ghosts.of(problem, c)
    own = (gauge.channel // 4 == 1) & (gauge.channel % 4 != LOG_GAIN)
    sampled = penalty.curvature(gauge.channel[own] % 4, gauge.patterns[:, own])
    monkeypatch.setattr(ghosts, "_MOST_COLUMNS", 1000)
    exact = penalty.curvature(gauge.channel[own] % 4, gauge.patterns[:, own])
    assert sampled.diagonal() == pytest.approx(exact.diagonal(), rel=0.15) and (sampled != exact).any()


@pytest.mark.parametrize("entry", [X, Y, PHASE])
def test_the_descent_of_the_ghosts_matches_finite_differences(random, entry):
    problem = window_problem(Spec(duration_s=1, coils=2, angle_deg=20))
    penalty, axes = ghosts.Ghosts.of(problem, 1), problem.signal.axes
    offsets = random.normal(size=len(axes.ky))
    phase = offsets[:, None] * {X: -axes.kx, Y: -axes.ky[:, None], PHASE: 1.0}[entry] * axes.inner[1]

    def cost(step):
        return (penalty.weight * abs(np.fft.ifft2(penalty.kspace * np.exp(1j * step * phase), norm="ortho")) ** 2).sum()

    assert penalty.descent()[:, entry] @ offsets == pytest.approx((cost(-1e-4) - cost(1e-4)) / 4e-4, rel=1e-2)
