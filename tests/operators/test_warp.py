"""The warp and the two samplings, against direct sums, their adjoints and finite differences."""

import numpy as np
import pytest
from scipy import sparse

from spectrodyn.data.grid import Grid, Readout
from spectrodyn.numerics.fourier import frequencies, to_image
from spectrodyn.numerics.sparse_band import BandFactor
from spectrodyn.operators.cartesian import Cartesian
from spectrodyn.operators.radial import Radial
from spectrodyn.operators.splines import SplineGrid
from spectrodyn.operators.warp import Warp, mode_derivatives

SHAPE = (24, 20)
SPLINES = SplineGrid(SHAPE, (0.005, 0.005), 5)
WARP = Warp(SHAPE, SPLINES)


def normal(seed, *shape):
    return np.random.default_rng(seed).normal(size=shape).astype(np.float32)


def smooth_kspace(seed, shape=SHAPE):
    ky, kx = frequencies(shape[0])[:, None], frequencies(shape[1])
    return (normal(seed, *shape, 2) @ [1, 1j] * np.exp(-(kx**2 + ky**2))).astype(np.complex64)


def joined(planar):
    return planar[:, 0] + 1j * planar[:, 1]


def test_a_uniform_deformation_is_a_fourier_shift_and_a_gain():
    reference, deformation = smooth_kspace(0), np.zeros((1, 4, *SPLINES.shape), np.float32)
    deformation[0] = np.array([1.3, -22.6, 0.2, -0.1])[:, None, None]
    phase = np.exp(-1j * (1.3 * frequencies(SHAPE[1]) - 22.6 * frequencies(SHAPE[0])[:, None]))
    expected = (1.2 - 0.1j) * to_image(reference * phase)
    (image,) = joined(WARP.apply(WARP.table(reference), deformation).images)
    assert np.linalg.norm(image - expected) < 0.003 * np.linalg.norm(expected)


def test_the_derivative_along_a_mode_matches_finite_differences():
    table, at, mode = (
        WARP.table(smooth_kspace(1)),
        0.5 * normal(2, 1, 4, *SPLINES.shape),
        normal(3, 1, 4, *SPLINES.shape),
    )
    derivative = np.empty((1, 1, 2, *SHAPE), np.float32)
    mode_derivatives(WARP.apply(table, at).slopes, SPLINES.expand(mode), derivative)
    ahead, behind = (WARP.apply(table, at + step * mode).images for step in (1e-3, -1e-3))
    assert np.linalg.norm((ahead - behind) / 2e-3 - derivative[0]) < 0.01 * np.linalg.norm(derivative)


def test_the_warps_adjoint_holds_in_the_deformation_and_in_the_reference():
    reference, change = smooth_kspace(4), smooth_kspace(5)
    at, mode, images = normal(6, 2, 4, *SPLINES.shape), normal(7, 1, 4, *SPLINES.shape), normal(8, 2, 2, *SHAPE)
    warped, derivative = WARP.apply(WARP.table(reference), at), np.empty((2, 1, 2, *SHAPE), np.float32)
    mode_derivatives(warped.slopes, SPLINES.expand(mode), derivative)
    by_table = np.zeros_like(WARP.table(reference))
    assert (WARP.adjoint(images, warped, by_table) * mode).sum() == pytest.approx(np.vdot(images, derivative), 1e-4)
    expected = np.vdot(images, WARP.apply(WARP.table(change), at).images)
    assert np.vdot(WARP.table_adjoint(by_table), change).real == pytest.approx(expected, 1e-4)


def test_a_deformation_that_is_not_finite_reads_nothing_outside_the_table():
    at = np.full((3, 4, *SPLINES.shape), np.nan, np.float32)
    at[1], at[2] = np.inf, -1e30
    table = WARP.table(smooth_kspace(0))
    with np.errstate(invalid="ignore"):
        assert WARP.apply(table, at).cells.max() + table.shape[1] + 1 < table.size


def lines():
    return Cartesian(Grid(SHAPE, (0.005, 0.005), (3, 20), 2, 0.005), SHAPE), np.array([[0.0, 12, 7], [23, 5, 5]])


def spokes():
    radii = tuple(np.arange(-20, 32) / 64)
    sampling = Radial(Grid((32, 32), (0.005, 0.005), (0, 52), 2, 0.005, radii), (32, 32))
    return sampling.delayed(np.array([0.6, -0.3, 0.2])), 1.9416 * np.arange(6).reshape(2, 3)


@pytest.mark.parametrize(("make", "limit"), [(lines, 1e-6), (spokes, 0.004)])
def test_a_sampling_is_the_direct_fourier_sum(make, limit):
    sampling, keys = make()
    images, maps = normal(0, 2, 2, *sampling.shape), normal(1, 2, 2, *sampling.shape)
    (kx, ky), (y, x) = sampling.positions(keys), (np.arange(size) - size // 2 for size in sampling.shape)
    waves = np.exp(-2j * np.pi * (kx[..., None, None] * x + ky[..., None, None] * y[:, None]))
    expected = np.einsum("frsyx,fyx,cyx->frcs", waves, joined(images), joined(maps)) / np.sqrt(len(x) * len(y))
    assert np.linalg.norm(sampling.encode(images, maps, keys) - expected) < limit * np.linalg.norm(expected)


@pytest.mark.parametrize("make", [lines, spokes])
def test_a_samplings_adjoint_holds_in_the_images_and_in_the_maps(make):
    sampling, keys = make()
    images, maps = normal(0, 2, 2, *sampling.shape), normal(1, 2, 2, *sampling.shape)
    samples, by_maps = normal(2, 2, 3, 2, 2 * sampling.samples).view(np.complex64), np.zeros_like(maps)
    expected = np.vdot(samples, sampling.encode(images, maps, keys)).real
    assert np.vdot(sampling.adjoint(samples, images, maps, keys, by_maps), images) == pytest.approx(expected, 1e-4)
    assert np.vdot(by_maps, maps) == pytest.approx(expected, 1e-4)


def test_a_delay_moves_a_spoke_along_and_across_itself():
    sampling, _ = spokes()
    kx, ky = sampling.positions(np.array([0, np.pi / 2]))
    np.testing.assert_allclose(32 * np.array([kx[:, 20], ky[:, 20]]), [[0.6, 0.2], [0.2, -0.3]], atol=1e-12)


def test_a_smaller_grid_takes_the_middle_of_k_space():
    sampling = Cartesian(Grid((33, 40), (0.005, 0.005), (12, 40), 1, 0.005), (16, 20))
    keys = np.array([sampling.key(Readout(0, 0.0, line, np.zeros(0))) for line in (7, 8, 16, 23, 24)])
    np.testing.assert_array_equal(keys, [np.nan, 0, 8, 15, np.nan])
    kx, ky = sampling.positions(keys[2:3])
    assert (sampling.columns, kx[0, 20 - 12], ky[0, 0]) == (slice(12, 30), 0, 0)


def test_the_splines_gram_matrix_and_variance_match_dense_algebra():
    weight, dense = normal(0, *SHAPE) ** 2, np.kron(SPLINES.along_y, SPLINES.along_x)
    gram = SPLINES.gram(weight)
    np.testing.assert_allclose(gram.toarray(), dense * weight.ravel() @ dense.T, atol=1e-4)
    matrix = gram + sparse.identity(SPLINES.size)
    expected = np.einsum("ip,ij,jp->p", dense, np.linalg.inv(matrix.toarray()), dense)
    np.testing.assert_allclose(SPLINES.variance(BandFactor(matrix).inverse_at(*SPLINES.pairs)).ravel(), expected, 1e-4)
