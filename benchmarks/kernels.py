"""How near the busiest kernels come to one core's limits, at 64×64, and what a second thread gives a warp job.

The arithmetic limit is the rate of a large matrix product in the same precision. The memory limit is the rate of a copy
within the second-level cache. A kernel's bytes are its arguments', read or written once.
"""

import timeit
from collections.abc import Callable, Iterator

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.common import Costs, table, timed_events
from benchmarks.recorded import Recorded
from benchmarks.tracking import window_problem
from spectrodyn.data.grid import Grid
from spectrodyn.engine.warm import warm
from spectrodyn.numerics import banded
from spectrodyn.numerics.fourier import convolve
from spectrodyn.operators.cartesian import Cartesian
from spectrodyn.operators.splines import SplineGrid
from spectrodyn.operators.warp import Warp, mode_derivatives
from spectrodyn.settings.root import Settings
from spectrodyn.settings.warp import WarpSettings
from spectrodyn_simulator.spec import Spec

SIZE, FRAMES, LINES, COILS, MODES = 64, 4, 4, 4, 8
SHAPE, PIXELS = (SIZE, SIZE), SIZE**2
Case = tuple[str, Callable[[], object], float, int, type]
"""A name, a call, its operations, its bytes and its precision."""


def seconds(call: Callable[[], object], number: int = 20) -> float:
    return min(timeit.repeat(call, number=number, repeat=30)) / number


def noise(*shape: int) -> np.ndarray:
    return np.random.default_rng(0).normal(size=shape).astype(np.float32)


def size(*arrays: np.ndarray) -> int:
    return sum(array.nbytes for array in arrays)


def warp_cases() -> Iterator[Case]:
    splines, single = SplineGrid(SHAPE, (1, 1), 26), np.float32
    warp, lines = Warp(SHAPE, splines), Cartesian(Grid(SHAPE, (1, 1), (0, SIZE), COILS, 1), SHAPE)
    coefficients, fine = 0.3 * noise(FRAMES, 4, *splines.shape), warp.table(noise(*SHAPE))
    at, side = warp.apply(fine, coefficients), splines.shape[0]
    expanding = FRAMES * 4 * 2 * 4 * SIZE * (side + SIZE)  # four splines meet at a pixel
    yield "Splines to a field", lambda: splines.expand(coefficients), expanding, size(coefficients, at.fields), single
    warping = expanding + 60 * FRAMES * PIXELS
    yield (
        "Warp, with its splines",
        lambda: warp.apply(fine, coefficients),
        warping,
        size(*at) + FRAMES * size(fine) // 4,
        single,
    )
    fields, out = noise(MODES, 4, *SHAPE), noise(FRAMES, MODES, 2, *SHAPE)
    moved = size(at.slopes, out) + FRAMES * size(fields)
    yield "Derivatives by the modes", lambda: mode_derivatives(at.slopes, fields, out), 7 * out.size, moved, single
    maps, keys = noise(COILS, 2, *SHAPE), np.arange(FRAMES * LINES).reshape(FRAMES, LINES)
    samples, by_maps = lines.encode(at.images, maps, keys), maps.copy()
    encoding, moved = FRAMES * COILS * PIXELS * (6 + 16 * LINES), size(at.images) + FRAMES * size(maps)
    yield "Encoding lines", lambda: lines.encode(at.images, maps, keys), encoding, moved, single
    decoding = encoding + 10 * FRAMES * COILS * PIXELS
    yield "Its adjoint", lambda: lines.adjoint(samples, at.images, maps, keys, by_maps), decoding, 3 * moved, single


def transport_cases() -> Iterator[Case]:
    problem = window_problem(Spec(motion=5, duration_s=1))
    samples, reference = problem.lines.samples, problem.signal.reference
    yield "Transport: linearising", problem.linearise, 110 * samples.size, 3 * size(samples), np.float32
    band, out = problem.normal_equations(problem.linearised)[0], np.empty_like(reference[0])
    factoring = len(band) * band.shape[1] ** 2
    yield "Transport: band Cholesky", lambda: banded.factor(band.copy()), factoring, 2 * size(band), np.float64
    support, transforms = problem.signal.compartments.support[1], 10 * PIXELS * np.log2(PIXELS)
    yield "Transport: mask, by FFT", lambda: convolve(reference[1], support, out), transforms, 2 * size(out), np.float32


def main() -> None:
    warm()
    squares = {kind: noise(384, 384).astype(kind) for kind in (np.float32, np.float64)}
    peak = {kind: 2 * 384**3 / seconds(lambda square=square: square @ square, 2) for kind, square in squares.items()}
    source, target = noise(2, 2**15)
    bandwidth, rows = size(source, target) / seconds(lambda: np.copyto(target, source), 200), []
    for name, call, operations, moved, kind in (*warp_cases(), *transport_cases()):
        took_s = seconds(call)
        shares = (operations / peak[kind] / took_s, moved / bandwidth / took_s)
        rows.append([name, f"{1e6 * took_s:.0f}", *(f"{100 * share:.0f}" for share in shares)])
    head = ["kernel", "µs", f"% of {peak[np.float32] / 1e9:.0f} GFLOP/s", f"% of {bandwidth / 1e9:.0f} GB/s"]
    print(table(head, rows))
    scan, took_s = Recorded.simulated(coils=4, duration_s=14), []
    for threads in (1, 2) * 3:
        for _ in timed_events(scan, Settings(form="warp", warp=WarpSettings(threads=threads)), costs := Costs(), False):
            pass
        took_s.append(sum(costs.jobs))
    ratio = min(took_s[1::2]) / min(took_s[::2])
    print(f"\nWith `warp.threads = 2`, the warp form's jobs take {ratio:.2f} of their time on one, best of three.")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
