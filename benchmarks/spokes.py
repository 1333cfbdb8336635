"""The encoding of one frame's spokes: our gridding kernel beside finufft, each checked against the direct sum."""

import timeit

import finufft
import numpy as np

from spectrodyn.data.grid import Grid
from spectrodyn.operators.radial import Radial

FRAMES = 4
"""They are encoded together, as a job does."""


def compare(size: int, spokes: int, coils: int) -> None:
    shape, random = (size, size), np.random.default_rng(0)
    sampling = Radial(Grid(shape, (1, 1), (0, 2 * size), coils, 1, tuple(np.arange(-size, size) / (2 * size))), shape)
    images, maps = (random.normal(size=(count, 2, *shape)).astype(np.float32) for count in (FRAMES, coils))
    keys = 1.9416 * np.arange(FRAMES * spokes).reshape(FRAMES, spokes)
    objects, sensitivities = (each[:, 0] + 1j * each[:, 1] for each in (images, maps))

    def by_finufft(plan: finufft.Plan) -> np.ndarray:
        results = []
        for image, kx, ky in zip(objects, *sampling.positions(keys), strict=True):
            plan.setpts(*((2 * np.pi * k).ravel().astype(np.float32) for k in (ky, kx)))
            results.append(plan.execute(image * sensitivities).reshape(coils, spokes, -1).swapaxes(0, 1))
        return np.array(results) / size

    plans = [finufft.Plan(2, shape, coils, 1e-2, -1, "complex64", nthreads=1, upsampfac=finer) for finer in (1.25, 2.0)]
    along_x, along_y = (
        np.exp(-2j * np.pi * k[..., None] * (np.arange(size) - size // 2)) for k in sampling.positions(keys)
    )
    exact = np.einsum("frsx,frsy,fcyx->frcs", along_x, along_y, objects[:, None] * sensitivities, optimize=True) / size
    figures = []
    for encode in (
        lambda: sampling.encode(images, maps, keys),
        *(lambda plan=plan: by_finufft(plan) for plan in plans),
    ):
        error = np.linalg.norm(encode() - exact) / np.linalg.norm(exact)
        figures.append((1e3 * min(timeit.repeat(encode, number=5, repeat=20)) / 5 / FRAMES, 100 * error))
    cells = (f"{ms:.2f} ms, {percent:.1f} %" for ms, percent in (figures[0], min(figures[1:])))
    print(f"| {size}×{size}, {spokes} spokes, {coils} coils | {' | '.join(cells)} |")


def main() -> None:
    print("| frame | our kernel, and its error | finufft, and its error |\n|---|---|---|")
    for frame in ((64, 4, 2), (64, 16, 2), (96, 7, 4), (96, 28, 4)):
        compare(*frame)


if __name__ == "__main__":
    main()
