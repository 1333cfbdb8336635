"""Load or compile every kernel, so that no scan waits for the compiler."""

from importlib import import_module

import numpy as np

from spectrodyn.data.grid import Grid, Readout
from spectrodyn.data.signals import DriveSnapshot
from spectrodyn.engine.binning import Binner
from spectrodyn.engine.forms import make_tracker
from spectrodyn.numerics.fourier import frequencies, to_kspace
from spectrodyn.operators.radial import Radial
from spectrodyn.settings.root import Settings
from spectrodyn.trackers.protocol import Effort, Setup

_SIZE, _SPACING_S, _SLOTS = 16, 0.0055, 800  # the smallest scan that reaches every kernel: 16 × 16 pixels for 4.4 s
_IMPORTED_LATE = ("scipy.fft", "scipy.interpolate", "scipy.ndimage")
"""Each takes up to 0.2 s to import, so the code that needs it imports it at the first use. No scan may wait."""


def _scan() -> tuple[list[Readout], np.ndarray]:
    """A block that swings beside a still one, long enough for a stable model, with a gap; and its mask."""
    images, random = np.zeros((2, _SIZE, _SIZE)), np.random.default_rng(0)
    images[0, 2:5, 3:12] = images[1, 10:13, 5:10] = 100
    still, moving = to_kspace(images)
    readouts = []
    for slot in [*range(_SLOTS - 40), *range(_SLOTS - 20, _SLOTS)]:
        line, shift = 4 * slot % _SIZE + slot // 4 % 4, np.sin(6 * slot * _SPACING_S)
        noise = random.normal(scale=0.5**0.5, size=(1, _SIZE, 2)) @ [1, 1j]
        samples = still[line] + moving[line] * np.exp(-1j * frequencies(_SIZE) * shift) + noise
        readouts.append(Readout(slot, slot * _SPACING_S, line, samples.astype(np.complex64)))
    mask = np.zeros((_SIZE, _SIZE), np.uint8)
    mask[8:] = 1
    return readouts, mask


def warm(settings: Settings | None = None) -> None:
    """Run a tiny scan through the method that `settings` name, in each form that they allow."""
    settings = settings or Settings()
    for module in _IMPORTED_LATE:
        import_module(module)
    if settings.method != "realtime" or settings.form != "auto":
        _run(Settings(method=settings.method, form=settings.form, image_rate_hz=1.0))
    else:
        _run(Settings(form="transport", image_rate_hz=1.0))
        _run(Settings(form="warp", image_rate_hz=1.0))
    if settings.method == "realtime" and settings.form in ("auto", "warp"):
        _encode_spokes()
    if settings.method == "realtime" and settings.form in ("auto", "transport"):
        from spectrodyn.trackers.transport.data_term import transport_factors

        transport_factors(np.zeros((1, 4)), 0.0, np.empty((1, _SIZE), np.complex64))  # as a search calls it


def _encode_spokes() -> None:
    shape, radii = (_SIZE, _SIZE), tuple(frequencies(_SIZE) / (2 * np.pi))
    spokes = Radial(Grid(shape, (0.005, 0.005), (0, _SIZE), 1, _SPACING_S, radii), shape)
    images, angles = np.zeros((1, 2, *shape), np.float32), np.zeros((1, 1))
    spokes.adjoint(spokes.encode(images, images, angles), images, images, angles, images.copy())


def _run(chosen: Settings) -> None:
    readouts, mask = _scan()
    grid = Grid((_SIZE, _SIZE), (0.005, 0.005), (0, _SIZE), 1, _SPACING_S)
    tracker = make_tracker(Setup(grid, chosen, mask, DriveSnapshot(None, {})))
    binner = Binner(chosen.lines_per_bin, _SPACING_S)
    for readout in readouts:
        for bin in binner.collect(readout):
            tracker.add(bin, Effort.FULL)
            tracker.rest()
            if bin.index % 45 == 44 and (job := tracker.job()) is not None:
                tracker.apply(job())
    tracker.finish()
