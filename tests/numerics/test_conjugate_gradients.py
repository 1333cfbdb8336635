import numpy as np

from spectrodyn.numerics.conjugate_gradients import conjugate_gradients
from tests.arrays import close, complex_noise


def test_it_solves_in_as_many_steps_as_unknowns_and_stops_once_it_gains_too_little(random):
    root, right = complex_noise(random, (12, 6)), complex_noise(random, 6)
    matrix = root.conj().T @ root

    def solve(steps, enough):
        solution = np.zeros_like(right)
        operators = (lambda x, out: np.matmul(matrix, x, out=out), lambda x, out: np.divide(x, matrix.diagonal(), out))
        return solution, conjugate_gradients(*operators, solution, -right, steps, enough=enough)

    assert close(solve(6, 0)[0], np.linalg.solve(matrix, right), 1e-5)
    assert solve(50, 1e-9)[1] == 7
