"""The numba kernels against plain numpy, their adjoints and finite differences."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.interpolate import BSpline

from benchmarks import plain_sweep
from benchmarks.tracking import window_problem
from spectrodyn.numerics import banded, spline
from spectrodyn.numerics.fourier import as_field, convolve, to_image, to_kspace
from spectrodyn.trackers.transport.estimates import estimate
from spectrodyn.trackers.transport.reference import Sums
from spectrodyn.trackers.transport.search import predicted_shares
from spectrodyn_simulator.spec import Spec


@pytest.fixture
def random():
    return np.random.default_rng(0)


@pytest.fixture
def problem(random):
    """A window with two coils and an odd, rectangular grid, a little away from its solution."""
    solved = window_problem(Spec(motion=5, start_s=-3.3, duration_s=1, coils=2, matrix=(30, 37), angle_deg=30))
    solved.knots += random.normal(scale=0.005, size=solved.knots.shape)
    return solved


def complex_noise(random, shape):
    return (random.normal(size=shape) + 1j * random.normal(size=shape)).astype(np.complex64)


def dense(band):
    order = len(band)
    upper = sum(np.diag(band[: order - k, k], k) for k in range(band.shape[1]))
    return upper + np.triu(upper, 1).T


def close(actual, expected, tolerance):
    return np.abs(actual - expected).max() < tolerance * np.abs(expected).max()


@pytest.mark.parametrize("shape", [(8, 8), (7, 10)])
def test_convolution_is_a_product_in_the_image_and_self_adjoint(random, shape):
    (left, right), field = complex_noise(random, (2, 3, *shape)), random.normal(size=shape)
    of_left, of_right = np.empty_like(left), np.empty_like(left)
    convolve(left, as_field(field), of_left)
    convolve(right, as_field(field), of_right)
    assert close(of_left, to_kspace(field * to_image(left)), 1e-5)
    assert np.vdot(right, of_left) == pytest.approx(np.vdot(of_right, left), rel=1e-4)


def test_band_routines_match_dense_algebra(random):
    band = random.normal(size=(20, 5)) * (np.arange(20)[:, None] + np.arange(5) < 20)
    band[:, 0] = 12
    matrix, border, corner, rhs = dense(band), random.normal(size=(20, 4)), 30 * np.eye(3), random.normal(size=3)
    assert np.allclose(banded.multiply(band, border[:, 3].copy()), matrix @ border[:, 3])
    whole = np.block([[matrix, border[:, :3]], [border[:, :3].T, corner]])
    expected = np.linalg.solve(whole, np.append(border[:, 3], rhs))
    vector = border[:, 3].copy()
    system = banded.Bordered(band, border.copy(), corner, rhs)
    solved = np.linalg.solve(system.schur, system.rhs)
    assert np.allclose(np.append(system.band_part(solved), solved), expected)
    banded.solve(system.upper, vector)
    assert np.allclose(vector, np.linalg.solve(matrix, border[:, 3]))
    assert np.allclose(dense(banded.inverse_band(system.upper)), np.linalg.inv(matrix) * (matrix != 0))


@pytest.mark.parametrize("derivative", range(3))
def test_splines_match_scipy(random, derivative):
    knots, at = random.normal(size=(9, 2)), random.uniform(0, 6, 30)
    assert np.allclose(spline.evaluate(knots, at, derivative), BSpline(np.arange(-3, 10), knots, 3)(at, derivative))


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
    covariance = np.linalg.inv(dense(problem.normal_equations(*problem.linearise())[0]))
    problem.update_motion()
    index, weights = plain_sweep.spline_weights(problem.at[-3:-2])
    rows = 8 * index[0] + 4
    expected = weights[0] @ covariance[np.ix_(rows, rows)] @ weights[0] * problem.signal.axes.pixel_m[0] ** 2
    assert estimate(problem, problem.lines.time_s[-3:-2])[1][0, 1, 0, 0] == pytest.approx(expected, rel=1e-6)
