"""One readout's samples: which of them count, which way they run, and where k = 0 is."""

from collections.abc import Sequence

import numpy as np

from spectrodyn.data.errors import InputError
from spectrodyn.data.raw import Acquisition, Flag

_REVERSE = int(Flag.REVERSE)


Form = tuple[int, int, int, int, bool]
"""How a readout is stored: its length, its centre, the samples to discard at each end, and whether it is reversed."""


def form_of(readout: Acquisition, radial: bool) -> Form:
    path = readout.trajectory
    reverse = bool(readout.flags & _REVERSE or (path.size and not radial and path[-1, 0] < path[0, 0]))
    return readout.data.shape[1], readout.centre_sample, readout.discard_pre, readout.discard_post, reverse


class Aligner:
    """Cuts every readout to the samples that all of the first ones have, in the forward direction.

    Positions count samples from the stated centre: a readout keeps [first, stop).
    """

    def __init__(self, opening: Sequence[Acquisition], radial: bool) -> None:
        self._radial = radial
        forms = {form_of(acquisition, radial) for acquisition in opening}
        self._forward_centres = {centre for _, centre, _, _, reverse in forms if not reverse}
        self._cuts: dict[Form, slice] = {}
        extents = [self._extent(form) for form in forms]
        self.first = max(first - centre for first, centre, _ in extents)
        self.stop = min(stop - centre for _, centre, stop in extents)
        self.length = max(length for length, *_ in forms)
        """Samples in a stored readout, discarded ones included."""
        if self.stop - self.first < 4:
            raise InputError(
                "The readouts have fewer than 4 samples in common. Check their center_sample, discard_pre and "
                "discard_post."
            )
        # Zero-padding that no discard field declares is no measurement either.
        filled = np.flatnonzero(np.any([self.cut(acquisition).any(axis=0) for acquisition in opening], axis=0))
        if len(filled) < 4:
            raise InputError("The readouts hold only zeros. Check the receive coils and the converter.")
        self.first, self.stop = self.first + int(filled[0]), self.first + int(filled[-1]) + 1
        self._cuts.clear()

    def cut(self, acquisition: Acquisition, rows: np.ndarray | None = None) -> np.ndarray:
        """A view [coil, stop − first] of its samples, or the same part of other `rows` [row, sample]."""
        form, rows = form_of(acquisition, self._radial), acquisition.data if rows is None else rows
        if (cut := self._cuts.get(form)) is None:
            first, centre, stop = self._extent(form)
            if first - centre > self.first or stop - centre < self.stop:
                raise InputError(
                    f"A readout of {form[0]} samples with its centre at {form[1]} does not cover what the "
                    "first ones did. Give one scan, and flag its navigator and calibration lines as such."
                )
            if len(self._cuts) > 64:
                self._cuts.clear()
            length, *_, reverse = form
            kept = range(length)[:: -1 if reverse else 1][centre + self.first : centre + self.stop]
            cut = self._cuts[form] = slice(kept.start, kept.stop if kept.stop >= 0 else None, kept.step)
        return rows[:, cut]

    def _extent(self, form: Form) -> tuple[int, int, int]:
        """The first valid sample, the centre and the stop, once the readout runs forward."""
        length, centre, pre, post, reverse = form
        if not 0 < centre < length:
            centre = length // 2
        elif reverse and centre not in self._forward_centres and (self._forward_centres or centre != length // 2):
            centre = length - 1 - centre  # counted in the stored order; else it was copied from the forward lines
        return (post, centre, length - pre) if reverse else (pre, centre, length - post)
