"""The warp form beside what a site would use in its place: images, and optical flow between them.

    python -m benchmarks.rivals [FOLDER ...]

The live rival is a sliding window with OpenCV's DIS flow. The offline one is sigpy's compressed sensing with total
variation in time, and the same flow. Each rival's settings are chosen on each scan with the truth, which favours it.
"""

import argparse
import time
from itertools import product
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np
import sigpy
from scipy.ndimage import gaussian_filter, gaussian_filter1d
from threadpoolctl import threadpool_limits

from benchmarks.common import Costs, timed_events
from benchmarks.recorded import FOLDERS, Recorded
from spectrodyn.data.events import Displacement, Settled
from spectrodyn.data.grid import Readout
from spectrodyn.engine.warm import warm
from spectrodyn.intake.intake import Intake
from spectrodyn.numerics.fourier import to_image
from spectrodyn.operators.tissue import sample
from spectrodyn.settings.root import Settings

STEP_S, CS_STEP_S = 0.022, 0.088
FLOWS = list(product((128, 256), (8, 16), (5.0, 20.0)))  # pixels across, patch size, weight of the smoothness
WINDOW_CYCLES = (1, 2)  # over which the window averages
CS_WEIGHTS, CS_ITERATIONS = (0.003, 0.02), 60


class Film(NamedTuple):
    time_s: np.ndarray
    images: np.ndarray
    cpu_s: float


def sliding_window(readouts: list[Readout], shape: tuple[int, int], step: int, cycles: int) -> Film:
    """Each image has the mean of the last `cycles` readouts of every line. Its time is that of its newest readout."""
    begin, times_s, images = time.process_time(), [], []
    kspace, seen = np.zeros((cycles, len(readouts[0].samples), *shape), np.complex64), np.zeros(shape[0], int)
    for count, readout in enumerate(readouts, 1):
        kspace[seen[readout.line] % cycles, :, readout.line] = readout.samples
        seen[readout.line] += 1
        if count % step == 0 and count >= cycles * shape[0]:
            times_s.append(readout.time_s)
            images.append(np.linalg.norm(to_image(kspace.mean(axis=0)), axis=0))
    return Film(np.array(times_s), np.array(images), time.process_time() - begin)


def compressed_sensing(readouts: list[Readout], shape: tuple[int, int], step: int, weight: float) -> Film:
    begin, count = time.process_time(), len(readouts) // step
    data = np.zeros((count, len(readouts[0].samples), *shape), np.complex64)
    seen = np.zeros((count, 1, shape[0], 1), np.float32)
    for i, readout in enumerate(readouts[: count * step]):
        data[i // step, :, readout.line], seen[i // step, 0, readout.line] = readout.samples, 1
    shared = gaussian_filter1d(data, 2, axis=0) / (gaussian_filter1d(seen, 2, axis=0) + 1e-6)
    maps = gaussian_filter(to_image(shared.mean(axis=0)), 2, axes=(1, 2))
    maps /= np.linalg.norm(maps, axis=0)
    start = (to_image(shared) * maps.conj()).sum(axis=1, keepdims=True).astype(np.complex64)
    coils = sigpy.linop.Multiply(start.shape, maps[None].astype(np.complex64))
    encoding = sigpy.linop.Multiply(data.shape, seen) * sigpy.linop.FFT(data.shape, axes=(2, 3)) * coils
    change = sigpy.linop.FiniteDifference(start.shape, axes=(0,))
    penalty = sigpy.prox.L1Reg(change.oshape, weight * np.percentile(np.abs(start), 99))
    options = {"proxg": penalty, "G": change, "tau": 0.45, "sigma": 0.45, "max_iter": CS_ITERATIONS, "show_pbar": False}
    images = np.abs(sigpy.app.LinearLeastSquares(encoding, data, start, **options).run()[:, 0])
    time_s = np.array([readout.time_s for readout in readouts[: count * step]]).reshape(count, step).mean(axis=1)
    return Film(time_s, images, time.process_time() - begin)


def flow(film: Film, points_px: np.ndarray, size: int, patch: int, smoothness: float) -> tuple[np.ndarray, float]:
    """The points' displacement [time, point, (x, y)] in pixels from the start, and the CPU time that it took."""
    begin, zoom = time.process_time(), max(size / max(film.images.shape[1:]), 1)
    dis, top = cv2.DISOpticalFlow_create(cv2.DISOPTICAL_FLOW_PRESET_MEDIUM), np.percentile(film.images[0], 99.5)
    dis.setFinestScale(int(size > 128))
    dis.setPatchSize(patch)
    dis.setPatchStride(patch // 2)
    dis.setVariationalRefinementAlpha(smoothness)

    def grey(image: np.ndarray) -> np.ndarray:
        larger = cv2.resize(image.astype(np.float32), None, fx=zoom, fy=zoom, interpolation=cv2.INTER_CUBIC)
        return (255 * np.sqrt(np.clip(larger / top, 0, 1))).astype(np.uint8)

    reference, at = grey(film.images[film.time_s < film.time_s[0] + 0.35].mean(axis=0)), (points_px + 0.5) * zoom - 0.5
    moved = [sample(dis.calc(reference, grey(image), None).transpose(2, 0, 1), at) for image in film.images]
    return np.array(moved) / zoom, time.process_time() - begin


def best_final(scan: Recorded, time_s: np.ndarray, moved_m: np.ndarray, delay_s: float) -> float:
    paths = (gaussian_filter1d(moved_m, width_s / np.diff(time_s).mean(), axis=0) for width_s in (0.02, 0.06, 0.12))
    return min(scan.error_mm(time_s - delay_s, path, live=False) for path in paths)


def best_live(scan: Recorded, time_s: np.ndarray, moved_m: np.ndarray, delay_s: float) -> float:
    """With the best of several filters that fit a line to the last values, and read it off ahead."""
    errors = []
    for span, lead_s in product((4, 8, 16, 24, 32), delay_s * np.array([0, 0.5, 1])):
        past = np.lib.stride_tricks.sliding_window_view(moved_m, span, axis=0)
        weights = [1, lead_s] @ np.linalg.pinv(np.vander(np.arange(1 - span, 1) * STEP_S, 2, increasing=True))
        errors.append(scan.error_mm(time_s[span - 1 :], past @ weights, live=True))
    return min(errors)


def compare(scan: Recorded) -> None:
    intake, costs = Intake(scan.header, Settings()), Costs()
    readouts = [readout for item in scan.items() for readout in intake.standardise(item)]
    grid, pixel_m = intake.grid, np.array(intake.grid.pixel_m[::-1])
    points_px = scan.points.positions_m / pixel_m + np.array(grid.shape[::-1]) // 2

    def row(method: str, live: float | None, final: float, delay: str, cpu_s: float) -> None:
        print(
            f"| {scan.name} | {method} | {f'{live:.2f}' if live else ''} | {final:.2f} | {delay} | {cpu_s:.1f} |",
            flush=True,
        )

    events = list(timed_events(scan, Settings(), costs, masked=False, targets=scan.points))
    bins, blocks = ([event for event in events if isinstance(event, kind)] for kind in (Displacement, Settled))
    live_m = np.array([[(state.x_m, state.y_m) for state in bin.targets] for bin in bins], float)
    final = (np.concatenate(each) for each in zip(*((b.time_s, b.targets.position_m) for b in blocks), strict=True))
    live = scan.error_mm(np.array([bin.time_s for bin in bins]), live_m, live=True)
    row("spectrodyn", live, scan.error_mm(*final, live=False), "0", costs.total)

    trials, step = [], round(STEP_S / grid.line_spacing_s)
    for cycles in WINDOW_CYCLES:
        film = sliding_window(readouts, grid.shape, step, cycles)
        delay_s, few = cycles * grid.shape[0] * grid.line_spacing_s / 2, Film(film.time_s[::8], film.images[::8], 0)
        errors = [
            scan.error_mm(few.time_s - delay_s, flow(few, points_px, *each)[0] * pixel_m, False) for each in FLOWS
        ]
        chosen = FLOWS[np.argmin(errors)]
        moved_px, cpu_s = flow(film, points_px, *chosen)
        scores = (best(scan, film.time_s, moved_px * pixel_m, delay_s) for best in (best_live, best_final))
        trials.append((*scores, delay_s, film.cpu_s + cpu_s, chosen))
    live, _, delay_s, cpu_s, chosen = min(trials)
    row("sliding window", live, min(trial[1] for trial in trials), f"{1e3 * delay_s:.0f} ms", cpu_s)

    trials = []
    for weight in CS_WEIGHTS:
        film = compressed_sensing(readouts, grid.shape, round(CS_STEP_S / grid.line_spacing_s), weight)
        moved_px, cpu_s = flow(film, points_px, *chosen)
        trials.append((best_final(scan, film.time_s, moved_px * pixel_m, 0), film.cpu_s + cpu_s))
    row("compressed sensing", None, min(trials)[0], "the scan", min(trials)[1])


def main(folders: tuple[Path, ...] = ()) -> None:
    cv2.setNumThreads(1)
    warm()
    print("| scan | method | live, mm | final, mm | delay | CPU, s |\n|---|---|---|---|---|---|")
    for scan in map(Recorded.of, folders) if folders else [Recorded.simulated()]:
        compare(scan)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folders", nargs="*", type=Path, help=FOLDERS)
    with threadpool_limits(1):
        main(tuple(parser.parse_args().folders))
