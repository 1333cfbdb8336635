"""The sampling E: which k a readout measured, and how an image is encoded there.

A readout is known by its key, which is its line or its angle. Images and coil maps are planar, as in `warp.py`.
"""

from typing import Protocol

import numpy as np

from spectrodyn.data.grid import Readout


class Sampling(Protocol):
    """E·S, the coil maps and then the Fourier transform on some readouts, for several frames at once."""

    shape: tuple[int, int]
    """Of the images. If it is smaller than the scan's grid, only the middle of k-space is used."""
    columns: slice
    """The samples of a `Readout` that are used."""
    samples: int
    """In a readout."""

    def key(self, readout: Readout) -> float:
        """What tells where the readout lies in k-space. NaN if it misses the part that is used."""

    def positions(self, keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """kx and ky [..., sample] in cycles per pixel."""

    def rings(self, keys: np.ndarray) -> np.ndarray:
        """[..., sample]: each sample's `ring_of`."""

    def cycle(self, keys: np.ndarray, slots: np.ndarray) -> int | None:
        """After how many slots these readouts repeat, if they do."""

    def encode(self, images: np.ndarray, maps: np.ndarray, keys: np.ndarray) -> np.ndarray:
        """complex64 [frame, readout, coil, sample], from images [frame, 2, y, x] and keys [frame, readout].

        maps: [coil, 2, y, x].
        """

    def adjoint(
        self, samples: np.ndarray, images: np.ndarray, maps: np.ndarray, keys: np.ndarray, by_maps: np.ndarray
    ) -> np.ndarray:
        """The gradient of Re⟨samples, encode⟩ in the images. Its gradient in the maps is added to `by_maps`."""


RINGS = 48
"""k-space is divided by |k| into this many rings, which are narrower near the centre."""


def ring_of(kx: np.ndarray, ky: np.ndarray) -> np.ndarray:
    """The ring of each k, given in cycles per pixel."""
    return np.minimum(np.sqrt(np.hypot(kx, ky) / np.sqrt(0.5)) * RINGS, RINGS - 1).astype(np.intp)


def ring_radii() -> np.ndarray:
    """[ring]: |k| in the middle of each."""
    return ((np.arange(RINGS) + 0.5) / RINGS) ** 2 * np.sqrt(0.5)


def repeat_period(keys: np.ndarray, slots: np.ndarray) -> int | None:
    """The number of slots after which nearly every key returns, if there is one."""
    order = np.argsort(keys, kind="stable")
    waits = np.diff(slots[order])[np.diff(keys[order]) == 0]
    if len(waits) < len(keys) / 4:
        return None
    period = int(np.bincount(np.minimum(waits, 4096)).argmax())
    return period if np.mean(waits % period == 0) > 0.9 else None
