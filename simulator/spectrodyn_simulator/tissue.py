"""A scan of tissue that deforms inside a still container, with its exact truth.

The image at time t is  wall(x) + inside(x) · Σ_c b_c(t) ρ_c(x − w(x, t)),  with  w = Σ_p φ_p(x) a_p(t),
and all of it may be shifted as one. Places are complex numbers, x + iy. A subject gives them in its own millimetres,
for a 320 mm field of view, and is then turned and scaled into the scanner.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numba
import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from spectrodyn.data.targets import START_S, Target
from spectrodyn_simulator import files, spins
from spectrodyn_simulator.sampling import MARGIN, Block, cubic_knots
from spectrodyn_simulator.scanner import Scan
from spectrodyn_simulator.spec import Spec

_FINER = 3  # the image is drawn with this many points a pixel along each axis
_FRAME_S = 0.03  # between drawn images at 5 mm pixels; a cubic in time gives each readout its own moment
_REACH_MM = 190.0  # of the drawn tissue from the subject's centre
_T1_S = 0.9
_TRUTH_STEP_S = 0.02  # of the rows in the truth's file


@dataclass(frozen=True)
class State:
    """A subject at several times. The first axis is time."""

    amplitudes: np.ndarray
    """[time, field]: a_p in millimetres."""
    brightness: np.ndarray
    """[time, layer]: b_c."""
    shift: np.ndarray
    """Of the container and its contents together."""


class Subject(Protocol):
    """What is scanned. `edge` is the width in millimetres over which an outline is drawn."""

    targets: dict[str, complex]
    awkward: dict[str, complex]

    def inside(self, z: np.ndarray, edge: float) -> np.ndarray:
        """1 where tissue moves, and 0 elsewhere."""

    def wall(self, z: np.ndarray, edge: float) -> np.ndarray:
        """The brightness of what is not inside."""

    def layers(self, axis: np.ndarray, edge: float) -> np.ndarray:
        """ρ [y, x, layer] on the square grid that has `axis` for both x and y."""

    def fields(self, z: np.ndarray) -> np.ndarray:
        """φ [..., field]"""

    def state(self, time_s: np.ndarray) -> State: ...


class TissueScan(Scan):
    """A scan of a subject. `Spec.angle_deg` turns the subject's x axis away from the readout axis."""

    def __init__(self, spec: Spec, subject: Subject) -> None:
        super().__init__(spec)
        self.subject = subject
        self._to_scanner = complex(*spins.unit(spec.angle_deg)) * spins.metres_per_mm(spec)
        self.mask = (subject.inside(spins.places(spec, spec.matrix) / self._to_scanner, 1.0) > 0.5).astype(np.uint8)
        self.targets_m = self._named(subject.targets)
        """(x, y) of places inside textured tissue, by name, from pixel n // 2."""
        self.awkward_m = self._named(subject.awkward)
        """The same for places whose motion the image hardly shows."""

    def targets(self, places_m: dict[str, tuple[float, float]] | None = None) -> tuple[Target, ...]:
        """These places, by default `targets_m`, as an engine takes them."""
        pixel_m, centre = spins.pixel_m(self.spec)[::-1], np.array(self.spec.matrix[::-1]) // 2
        places = self.targets_m if places_m is None else places_m
        return tuple(Target(name, (place / pixel_m + centre)[None]) for name, place in places.items())

    def displacement_at(self, time_s: ArrayLike, points_m: ArrayLike) -> np.ndarray:
        """[time, point, (x, y)] in metres, of the tissue that was at `points_m` [point, (x, y)] at the start.

        "At the start" is on average over the scan's first 0.7 s. One point (x, y) gives [time, (x, y)].
        """
        place = np.asarray(points_m, float) @ np.array([1, 1j]) / self._to_scanner
        start = self.subject.state((np.arange(70) + 0.5) * START_S / 70)
        tissue = flat = place.ravel()
        moves = self.subject.inside(flat - start.shift.mean(), 1.0) > 0.5
        for _ in range(40):
            error = self._positions(tissue, moves, start).mean(axis=0) - flat
            tissue = tissue - error
            if np.abs(error).max() < 1e-7:
                break
        state = self.subject.state(np.atleast_1d(np.asarray(time_s, float)))
        moved = ((self._positions(tissue, moves, state) - flat) * self._to_scanner).reshape(-1, *place.shape)
        return np.stack([moved.real, moved.imag], axis=-1)

    def _positions(self, tissue: np.ndarray, moves: np.ndarray, state: State) -> np.ndarray:
        """[time, point]: the solution x of x = tissue + w(x, t), then shifted."""
        x = np.tile(tissue, (len(state.shift), 1))
        for _ in range(200):
            x, last = tissue + moves * np.einsum("tpf,tf->tp", self.subject.fields(x), state.amplitudes), x
            if np.abs(x - last).max() < 1e-8:
                break
        return x + state.shift[:, None]

    def _named(self, places: dict[str, complex]) -> dict[str, tuple[float, float]]:
        turned = {name: complex(place * self._to_scanner) for name, place in places.items()}
        return {name: (round(place.real, 5), round(place.imag, 5)) for name, place in turned.items()}

    def _signals(self, blocks: Iterator[Block]) -> Iterator[tuple[Block, np.ndarray, np.ndarray]]:
        spec, sampling = self.spec, self._sampling
        frame_s = _FRAME_S * min(1.0, math.sqrt(64 / max(spec.matrix)))
        painter, encoder = _Painter(spec, self.subject, self._to_scanner), _Encoder(self)
        for block in blocks:
            time_s = block.slots * spec.tr_s
            knots = list(cubic_knots(time_s / frame_s))
            frames_s = frame_s * np.array([knot for knot, _, _ in knots])
            state = self.subject.state(frames_s)
            brightness = state.brightness * self._in_slice(frames_s)[:, None]
            signal = np.zeros((len(time_s), spec.coils, sampling.samples), np.complex64)
            for frame, (_, rows, weights) in enumerate(knots):
                image = painter.image(state.amplitudes[frame], brightness[frame])
                table = encoder.table(image, state.shift[frame] * self._to_scanner)
                signal[rows] += weights * sampling.read(table, block, rows)
            belt_m = 1e-3 * np.interp(time_s, frames_s, state.amplitudes[:, 0])
            yield block, signal * spins.magnetisation(spec, _T1_S, block.slots), belt_m

    def _truth_files(self) -> dict[str, Iterator[bytes]]:
        listed = {"targets.csv": self.targets_m, "awkward.csv": self.awkward_m}
        return {name: _places_file(places) for name, places in listed.items() if places} | {"truth.csv": self._truth()}

    def _truth(self) -> Iterator[bytes]:
        places = self.targets_m | self.awkward_m
        yield ",".join(["time_s", *(f"{name}_{axis}_m" for name in places for axis in "xy")]).encode() + b"\n"
        rows = math.ceil(self.spec.duration_s / _TRUTH_STEP_S) + 1
        for first in range(0, rows, 4096):
            time_s = np.arange(first, min(first + 4096, rows)) * _TRUTH_STEP_S
            moved = self.displacement_at(time_s, list(places.values()))
            yield files.csv_rows(np.c_[time_s, moved.reshape(len(time_s), -1)])


def _places_file(places: dict[str, tuple[float, float]]) -> Iterator[bytes]:
    yield b"name,x_mm,y_mm\n"
    for name, (x, y) in places.items():
        yield f"{name},{1000 * x:.2f},{1000 * y:.2f}\n".encode()


class _Painter:
    """Draws the subject, unshifted, on a grid much finer than the scan's."""

    def __init__(self, spec: Spec, subject: Subject, to_scanner: complex) -> None:
        shape = tuple(2 * fft.next_fast_len(max(math.ceil(_FINER * n / 2), n // 2 + 2 * MARGIN)) for n in spec.matrix)
        z = spins.true_places(spec, spins.places(spec, shape)) / to_scanner
        edge = float(1e-3 * np.divide(spec.fov_mm, shape).max() / abs(to_scanner))
        inside, step = subject.inside(z, edge), edge / 2
        self._wall = (subject.wall(z, edge) * (1 - inside)).astype(np.float32)
        self._layers = subject.layers(np.arange(-_REACH_MM, _REACH_MM, step), edge).astype(np.float32)
        self._moving = np.flatnonzero(inside > 1e-4)
        z, self._cover = z.ravel()[self._moving], inside.ravel()[self._moving].astype(np.float32)
        self._at = ((z + _REACH_MM * (1 + 1j)) / step).astype(np.complex64).view(np.float32)
        self._fields = np.ascontiguousarray(subject.fields(z).T / step, np.complex64).view(np.float32)

    def image(self, amplitudes: np.ndarray, brightness: np.ndarray) -> np.ndarray:
        image, at = self._wall.copy(), self._at - amplitudes.astype(np.float32) @ self._fields
        _paint(image.ravel(), self._moving, self._cover, at, self._layers, brightness.astype(np.float32))
        return image


@numba.njit(cache=True, fastmath=True)
def _paint(
    image: np.ndarray, where: np.ndarray, cover: np.ndarray, at: np.ndarray, layers: np.ndarray, brightness: np.ndarray
) -> None:
    """Add cover · Σ brightness · layers, read bilinearly at the pairs (x, y) of `at`, to `image[where]`."""
    zero, last = np.float32(0), np.float32(len(layers) - 2)
    for point in range(len(where)):
        x, y = min(max(at[2 * point], zero), last), min(max(at[2 * point + 1], zero), last)
        i, j, total = int(x), int(y), zero
        x, y = x - np.float32(i), y - np.float32(j)
        for c in range(len(brightness)):
            upper = layers[j, i, c] + x * (layers[j, i + 1, c] - layers[j, i, c])
            lower = layers[j + 1, i, c] + x * (layers[j + 1, i + 1, c] - layers[j + 1, i, c])
            total += brightness[c] * (upper + y * (lower - upper))
        image[where[point]] += cover[point] * total


class _Encoder:
    """Turns a fine image into each coil's k-space. The coils are smooth, so a coarser grid serves for them."""

    def __init__(self, scan: TissueScan) -> None:
        spec, sampling = scan.spec, scan._sampling
        ny, nx = self._shape = tuple(2 * (math.ceil(n / 2) + MARGIN) for n in spec.matrix)
        self._padded = (ny * sampling.oversampling, nx * sampling.oversampling)
        self._rows = np.r_[0 : ny // 2, -ny // 2 : 0]
        self._ky, self._kx = self._rows[:, None] / spec.fov_mm[0] * 1e3, np.arange(nx // 2) / spec.fov_mm[1] * 1e3
        seen = spins.places(spec, self._shape)
        true = spins.true_places(spec, seen).ravel()
        coils = spins.receive_fields(spec, true.real, true.imag).reshape(-1, ny, nx)
        centring = (-1) ** np.add.outer(np.arange(ny), np.arange(nx))  # puts k = 0 in the middle of the transform
        scale = math.sqrt(math.prod(spec.matrix)) / (ny * nx)
        self._coils = (coils * centring * scale * sampling.weight(seen.real, seen.imag)).astype(np.complex64)
        top, left = self._padded[0] // 2 - len(sampling.ky) // 2, self._padded[1] // 2 - len(sampling.kx) // 2
        self._crop = np.s_[:, top : top + len(sampling.ky), left : left + len(sampling.kx)]
        self._origin = spins.wave(sampling.ky[:, None] * seen[0, 0].imag + sampling.kx * seen[0, 0].real)

    def table(self, image: np.ndarray, shift_m: complex) -> np.ndarray:
        """[coil, ky, kx]"""
        columns = fft.rfft(image, norm="forward")[:, : len(self._kx)]
        spectrum = fft.fft(columns, axis=0, norm="forward")[self._rows]
        if shift_m:
            spectrum *= spins.wave(self._ky * shift_m.imag + self._kx * shift_m.real)
        coarse = fft.irfft2(spectrum, self._shape, norm="forward")
        return fft.fft2(self._coils * coarse, self._padded, overwrite_x=True)[self._crop] * self._origin


def soft(distance_mm: np.ndarray, edge: float) -> np.ndarray:
    """1 where the distance is negative and 0 where it is positive, with a step about `edge` wide."""
    return 0.5 - 0.5 * np.tanh(distance_mm / edge)


def oval(z: np.ndarray, centre: complex, half: complex, edge: float, power: int = 2) -> np.ndarray:
    """1 inside |x / half.real|ᵖ + |y / half.imag|ᵖ = 1. `power` is even; a higher one makes the oval squarer."""
    x, y = (z.real - float(centre.real)) / float(half.real), (z.imag - float(centre.imag)) / float(half.imag)
    radius = ((x * x) ** (power // 2) + (y * y) ** (power // 2)) ** (1 / power)
    return soft((radius - 1) * float(min(half.real, half.imag)), edge)


def spots(axis: np.ndarray, random: np.random.Generator, count: int, widths_mm: tuple[float, float]) -> np.ndarray:
    """[y, x]: a sum of Gaussians of height 1 at random places, with random widths along each axis."""
    centres, widths = random.uniform(-_REACH_MM, _REACH_MM, (2, count)), random.uniform(*widths_mm, (2, count))
    squares = ((axis[:, None] - centres[:, None]) / widths[:, None]) ** 2
    along_y, along_x = np.where(squares < 40, np.exp(-0.5 * np.minimum(squares, 40)), 0).astype(np.float32)
    return along_y @ along_x.T
