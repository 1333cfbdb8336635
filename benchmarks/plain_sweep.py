"""The window's sweep in plain, vectorised numpy and scipy: the yardstick for the kernels' speed and their results."""

import numpy as np
import scipy.fft
import scipy.linalg

from spectrodyn.numerics.spline import GAUSS_POINTS
from spectrodyn.trackers.transport.problem import DAMPING, Problem
from spectrodyn.trackers.transport.reference import Sums

_CUBIC = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6


def spline_weights(at, derivative=0):
    """The indices [time, 4] of the knots at each time, and their weights."""
    first = at.astype(int)
    return first[:, None] + np.arange(4), np.polynomial.polynomial.polyval(
        at - first, np.polynomial.polynomial.polyder(_CUBIC, derivative)
    ).T


def factors(problem: Problem):
    """g · exp(−i k·q): [readout, C, x]."""
    axes, (index, weights) = problem.signal.axes, spline_weights(problem.at)
    x, y, gain, phase = np.einsum("nj,njci->inc", weights, problem.knots[index])[..., None]
    angle = phase - axes.ky[problem.lines.line, None, None] * y - axes.kx * x
    return np.exp((gain + 1j * angle).astype(np.complex64))


def linearise(problem: Problem):
    """Each readout's normal matrix and gradient, and its mean squared residual."""
    signal, lines, (first, stop) = problem.signal, problem.lines, problem.signal.axes.grid.measured
    shares = (signal.reference[:, :, lines.line].transpose(2, 0, 1, 3) * factors(problem)[:, :, None])[..., first:stop]
    residual = (lines.samples[..., first:stop] - shares.sum(axis=1)).reshape(len(lines), -1)
    slopes = np.empty((len(lines), 1, 4, 1, stop - first), np.complex64)
    slopes[:, :, 0], slopes[:, :, 1] = (
        -1j * signal.axes.kx[first:stop],
        -1j * signal.axes.ky[lines.line, None, None, None],
    )
    slopes[:, :, 2], slopes[:, :, 3] = 1, 1j
    slopes *= signal.axes.inner[1][first:stop]
    jacobian = (shares[:, :, None] * slopes).reshape(len(lines), -1, residual.shape[1])
    normal = (jacobian.conj() @ jacobian.transpose(0, 2, 1)).real.astype(float)
    gradient = (jacobian.conj() @ residual[..., None])[..., 0].real.astype(float)
    column, slope = normal[:, :, 3::4].sum(axis=2), gradient[:, 3::4].sum(axis=1)
    precision = column[:, 3::4].sum(axis=1) + signal.noise / (2 * signal.settings.phase_jitter_rad**2)
    normal -= column[:, :, None] * column[:, None, :] / precision[:, None, None]
    gradient -= column * (slope / precision)[:, None]
    return normal, gradient, ((np.abs(residual) ** 2).sum(axis=1) - slope**2 / precision) / residual.shape[1]


def _smoothness(problem: Problem):
    """The priors as (time, derivative, normal matrix, gradient), in the form of the readouts'."""
    prior, tails, parts = problem.signal.prior, problem.signal.settings.prior_tails, problem.knots.shape[1]
    for kind, derivative, points in ((0, 2, GAUSS_POINTS), (0, 3, (0.5,)), (1, 1, GAUSS_POINTS)):
        at = (np.arange(len(problem.knots) - 3)[:, None] + points).ravel()
        index, weights = spline_weights(at, derivative)
        rates = np.einsum("nj,njci->nci", weights, problem.knots[index])[..., 2 * kind : 2 * kind + 2]
        scale = problem.steady_knots**2 if derivative == 3 else 1
        slope = np.einsum("cij,ncj->nci", prior.precision[:, kind], rates)
        student = np.minimum(1, 0.02 + (tails + 2) / (tails + scale * (rates * slope).sum(axis=2)))
        weight = scale / len(points) * (np.ones_like(student) if kind else student / (2 * problem.steady_knots))
        normal, gradient = np.zeros((len(at), 4 * parts, 4 * parts)), np.zeros((len(at), 4 * parts))
        for c in range(parts):
            own = slice(4 * c + 2 * kind, 4 * c + 2 * kind + 2)
            normal[:, own, own] = weight[:, c, None, None] * prior.precision[c, kind]
            gradient[:, own] = -weight[:, c, None] * slope[:, c]
        yield at, derivative, normal, gradient


def motion_step(problem: Problem):
    """The q block's Gauss-Newton step, with the smoothness prior: [knot, C, 4]."""
    signal, count, size = problem.signal, len(problem.knots), problem.knots[0].size
    normal, gradient, residual = linearise(problem)
    limit = signal.settings.outlier_misfit * signal.noise
    weight = limit / np.maximum(residual, limit) * signal.line_weight[problem.lines.line] * 2 / signal.noise
    terms = [(problem.at, 0, normal * weight[:, None, None], gradient * weight[:, None]), *_smoothness(problem)]
    blocks, rhs = np.zeros((count, 4, size, size)), np.zeros((count, size))
    for at, derivative, normal, gradient in terms:
        design = np.zeros((count + 3, len(at)))
        index, weights = spline_weights(at, derivative)
        design[index, np.arange(len(at))[:, None]] = weights
        rhs += design[:count] @ gradient
        for offset in range(4):
            pairs = design[:count] * design[offset : count + offset]
            blocks[:, offset] += (pairs @ normal.reshape(len(at), -1)).reshape(count, size, size)
    rows = np.pad(blocks.transpose(0, 2, 1, 3).reshape(count, size, -1), ((0, 0), (0, 0), (0, size)))
    band = rows[:, np.arange(size)[:, None], np.arange(size)[:, None] + np.arange(4 * size)].reshape(count * size, -1)
    band[:, 0] += DAMPING
    return scipy.linalg.solveh_banded(band.T, rhs.ravel(), lower=True, check_finite=False).reshape(problem.knots.shape)


def add_sums(problem: Problem, sums: Sums) -> Sums:
    """`sums` with the problem's readouts added."""
    signal, lines, (first, stop) = problem.signal, problem.lines, problem.signal.axes.grid.measured
    limit = signal.settings.outlier_misfit * signal.line_level[lines.line]
    forward = factors(problem)
    weighted = forward.conj() * (limit / np.maximum(lines.residual, limit)).astype(np.float32)[:, None, None]
    weighted[..., :first] = weighted[..., stop:] = 0
    by_line = (lines.line == np.arange(len(signal.axes.ky))[:, None]).astype(np.complex64)
    matrix = np.tensordot(by_line, weighted[:, :, None] * forward[:, None], 1)
    vector = np.tensordot(by_line, weighted[:, :, None] * lines.samples[:, None], 1)
    return Sums(sums.matrix + matrix.transpose(1, 2, 0, 3), sums.vector + vector.transpose(1, 2, 0, 3))


def kspace_step(problem: Problem, sums: Sums, steps: int):
    """ρ̂ after the m̂ block's conjugate-gradient steps."""
    parts, reference = problem.signal.compartments, problem.signal.reference.copy()
    ridge = np.diag(parts.ridge).astype(np.float32)
    inverse = np.linalg.inv(sums.matrix.transpose(2, 3, 0, 1) + ridge).transpose(2, 3, 0, 1)

    def per_k(matrix, vector):
        return (matrix[:, :, None] * vector).sum(axis=1)

    def normal(vector):
        return per_k(sums.matrix, vector) + scipy.fft.fft2(parts.support[:, None] * scipy.fft.ifft2(vector))

    residual, direction, previous = sums.vector - normal(reference), 0, np.inf
    for _ in range(steps):
        preconditioned = per_k(inverse, residual)
        current = np.vdot(residual, preconditioned).real
        direction = preconditioned + np.float32(current / previous) * direction
        image = normal(direction)
        length = current / np.vdot(direction, image).real
        reference, residual, previous = reference + length * direction, residual - length * image, current
    return reference
