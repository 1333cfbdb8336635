"""The kernels of A(m̂,Φ) against plain numpy, their adjoints, and finite differences. One side of the grid is odd."""

import numpy as np
import pytest

from spectrodyn.data.grid import Grid
from spectrodyn.numerics.fourier import as_field, to_image, to_kspace
from spectrodyn.operators import basis
from spectrodyn.trackers.penalty.kspace import KspaceSolver
from spectrodyn.trackers.penalty.motion_term import (
    add_motion_normal,
    advect,
    advect_adjoint,
    columns,
    motion_gram,
    wavenumbers_of,
)

FRAMES, COILS, SHAPE = 5, 2, (9, 12)
WAVES = wavenumbers_of(Grid(SHAPE, (0.004, 0.005), (0, 12), COILS, 0.005))
BASIS = basis.from_array(np.random.default_rng(1).normal(size=(3, 2, *SHAPE)), SHAPE)
STEPS = np.random.default_rng(2).normal(scale=3e-4, size=(FRAMES - 1, 3)).astype(np.float32)


def noise(seed, *shape):
    return (np.random.default_rng(seed).normal(size=(*shape, *SHAPE, 2)) @ [1, 1j]).astype(np.complex64)


def plain_advect(kspace, flow):
    return sum(1j * WAVES[j] * to_kspace(flow[j] * to_image(kspace.astype(complex))) for j in range(2))


def plain_residual(kspace, steps):
    flows, middles = np.tensordot(steps, BASIS.fields, 1), (kspace[1:] + kspace[:-1]) / 2
    return np.diff(kspace, axis=0) + [plain_advect(*pair) for pair in zip(middles, flows, strict=True)]


def plain_motion(kspace, steps):
    return np.sum(np.abs(plain_residual(kspace, steps)) ** 2)


def applied(kernel, kspace, flow):
    result = kspace.copy()
    kernel(result, as_field(flow), WAVES, np.empty((2, *SHAPE), np.complex64))
    return result


def test_advect_matches_numpy():
    kspace, flow = noise(0), 1e-3 * BASIS.fields[0]
    np.testing.assert_allclose(applied(advect, kspace, flow), plain_advect(kspace, flow), atol=1e-5)


def test_advect_has_its_adjoint():
    left, right, flow = noise(0), noise(1), 1e-3 * BASIS.fields[0]
    forward = np.vdot(left, applied(advect, right, flow))
    assert forward == pytest.approx(np.vdot(applied(advect_adjoint, left, flow), right), rel=1e-4)


@pytest.mark.parametrize("fields", [BASIS, basis.affine(np.eye(*SHAPE, dtype=np.uint8))], ids=["array", "affine"])
def test_columns_match_numpy(fields):
    kspace, out = noise(0, COILS), noise(1, len(fields.names), COILS)
    columns(kspace, fields.kernel_shapes, fields.mix, WAVES, out)
    np.testing.assert_allclose(out, [plain_advect(kspace, field) for field in fields.fields], atol=1e-2)


def test_columns_are_minus_the_derivative_of_a_translation():
    kspace, out, shift_m = noise(0, 1), noise(1, 2, 1), 1e-6
    whole = basis.compartments(np.ones(SHAPE, np.uint8))
    columns(kspace, whole.kernel_shapes, whole.mix, WAVES, out)
    phase = WAVES[:, None].astype(float) * shift_m
    np.testing.assert_allclose(-out, kspace * (np.exp(-1j * phase) - np.exp(1j * phase)) / (2 * shift_m), atol=1e-2)


def test_the_normal_operator_is_the_gradient_of_the_motion_term():
    kspace, direction = noise(0, FRAMES, COILS), noise(1, FRAMES, COILS)
    gradient = np.zeros_like(kspace)
    add_motion_normal(kspace, BASIS.flow(STEPS), WAVES, gradient)
    difference = (plain_motion(kspace + 0.1 * direction, STEPS) - plain_motion(kspace - 0.1 * direction, STEPS)) / 0.2
    assert 2 * np.vdot(gradient, direction).real == pytest.approx(difference, rel=1e-3)


def test_the_gram_matrices_give_the_motion_term_for_other_steps():
    kspace, counted = noise(0, FRAMES, COILS), np.random.default_rng(3).random((FRAMES - 1, SHAPE[0])) < 0.7
    gram = motion_gram(kspace, STEPS, BASIS.kernel_shapes, BASIS.mix, WAVES, counted)
    change = np.c_[STEPS[::-1] - STEPS, np.ones(FRAMES - 1)]
    expected = np.einsum("tcyx,ty->t", np.abs(plain_residual(kspace, STEPS[::-1])) ** 2, counted)
    np.testing.assert_allclose(np.einsum("tp,tpq,tq->t", change, gram, change), expected, rtol=1e-4)


@pytest.mark.parametrize("steps", [0 * STEPS, STEPS], ids=["still", "moving"])
def test_the_kspace_block_finds_the_minimum(steps):
    data, weights = noise(0, FRAMES, COILS), np.zeros((FRAMES, *SHAPE), np.float32)
    weights[np.arange(SHAPE[0]) % FRAMES, np.arange(SHAPE[0])] = weights[2, ::2] = 10
    solver = KspaceSolver(data, weights, WAVES)
    kspace = solver.still()
    if steps.any():
        solver.improve(kspace, BASIS.flow(steps), 60)
    gradient = weights[:, None] * (kspace - data)
    assert solver.misfit(kspace) == pytest.approx(np.vdot(kspace - data, gradient).real, rel=1e-4)
    add_motion_normal(kspace, BASIS.flow(steps), WAVES, gradient)
    assert np.abs(gradient).max() < 1e-3
