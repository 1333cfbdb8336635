"""A Philips .list/.data export, as the MRD header and readouts that a faultless converter would give."""

import io
from collections.abc import Iterator
from contextlib import ExitStack
from itertools import islice
from pathlib import Path
from typing import BinaryIO

import numpy as np

from spectrodyn.data.errors import InputError
from spectrodyn.data.events import Notice
from spectrodyn.data.raw import Acquisition, Flag, Item
from spectrodyn.formats.header import parse_header
from spectrodyn.formats.philips_list import Attributes, Row, read_attributes, read_readouts
from spectrodyn.formats.source import Scan
from spectrodyn.formats.text import encoding_of, open_file, quoted
from spectrodyn.settings.root import Settings

_FLAGS = {"NOI": Flag.NOISE, "REJ": Flag.DUMMY, "NAV": Flag.NAVIGATOR, "DNA": Flag.NAVIGATOR}
_FLAGS |= {"PHX": Flag.PHASE_CORRECTION, "FRX": Flag.PHASE_CORRECTION}
_LONGEST_LINE = 4096
"""Characters. A row has under 200, and a file without line ends must not be read whole."""
_COMPARED = 512
"""Readouts that are compared to see which way rows with sign −1 run: two frames of 256 lines."""
_MIRROR_MARGIN = 4.0
"""The mirror image must fit this many times better. For a symmetric object the two fit alike."""
_REVERSED = Notice(
    "rows_reversed",
    "The rows with sign −1 are mirror images of the others, and are turned round. Set input.reverse_rows to overrule "
    "this.",
)


def sibling(path: Path, suffix: str) -> Path:
    """The export's other file, in either letter case."""
    return next((other for case in (suffix, suffix.upper()) if (other := path.with_suffix(case)).is_file()),
                path.with_suffix(suffix))  # fmt: skip


class _Axis:
    """One axis of the image: its sampling, and the ramp that brings `X_range` or `Y_range` to the centre."""

    def __init__(self, name: str, attributes: Attributes, row: Row, seen: tuple[int, int], flip: bool) -> None:
        self.first, last = map(int, attributes.get(f"k{name}_range", row, seen))
        (factor,) = attributes.get(f"k{name}_oversample_factor", row, (1.0,))
        if factor <= 0 or last < self.first:
            raise InputError(f"The .list file's k{name}_range or oversample factor is senseless. Export it again.")
        self.pixels = round(attributes.get(f"{name}-resolution", row, ((last - self.first + 1) / factor,))[0])
        self._transform = max(round(self.pixels * factor), 1)
        (self.sense,) = attributes.get(f"{name}-direction SENSE factor", row, (1.0,))
        self.span = self._transform / max(self.sense, 1)
        """The encoded field of view in pixels. With SENSE, k counts the acquired lines, which are further apart."""
        self.length = max(round(self.span), 1)
        start, end = attributes.get(f"{name.upper()}_range", row, (0, 0))
        self.flip = flip != (start > end)
        self.range = (-last, -self.first) if self.flip else (self.first, last)
        self._shift = (start + end + 1) // 2

    def ramp(self, k: np.ndarray | int) -> np.ndarray:
        return np.exp(2j * np.pi * self._shift / self._transform * np.asarray(k))


class PhilipsScan(Scan):
    """The index is parsed on opening. The .data file is needed only by `items`."""

    kind = "Philips .list/.data"

    def __init__(self, file: BinaryIO, path: Path, settings: Settings, files: ExitStack) -> None:
        super().__init__(settings, files)
        self._text = io.TextIOWrapper(file, encoding_of(file.read(4)), "replace")
        self._data_path = sibling(path, ".data")
        self._attributes = read_attributes(self._lines())
        self._sets: dict[tuple[int, int, int], int] = {}
        self._data_bytes = 0
        self._signs: set[bool] = set()
        chosen, seen = self._survey()
        self._chosen = chosen
        self._x = _Axis("x", self._attributes, chosen, _centred(chosen.size // 8), settings.input.flip_x)
        self._y = _Axis("y", self._attributes, chosen, seen, settings.input.flip_y)
        lowest, highest = (-seen[1], -seen[0]) if self._y.flip else seen
        self._centre_line = -min(self._y.range[0], lowest, 0)
        self.header = parse_header(self._xml(max(self._y.range[1], highest) + self._centre_line))
        if self._y.sense > 1:
            text = (
                f"The scan has a SENSE factor of {self._y.sense:g}, and is tracked on the folded image. Parts that "
                "fold onto each other cannot be told apart. If they do, scan without SENSE."
            )
            self.notices.append(Notice("sense_folded", text))

    def items(self) -> Iterator[Item]:
        if not self._data_path.is_file():
            raise InputError(
                f"The samples' file {quoted(self._data_path.name)} is missing. Put the export's .data file beside "
                "its .list file, under the same name."
            )
        with open_file(self._data_path, ".data file") as file:
            if file.seek(0, 2) < self._data_bytes:
                raise InputError(
                    f"The .data file is truncated: its index needs {self._data_bytes} bytes. Copy it again."
                )
            reverse = self._settings.input.reverse_rows
            if reverse is None:
                reverse = len(self._signs) > 1 and self._stored_backwards(file)
            for counter, rows in enumerate(read_readouts(self._lines())):
                data = _samples(file, rows)
                yield self._acquisition(rows[0], data[:, ::-1] if reverse and rows[0].sign < 0 else data, counter)

    def _stored_backwards(self, file: BinaryIO) -> bool:
        """Whether the first rows with sign −1 show the mirror image of the other rows' projection."""
        chosen, powers = self._chosen, np.zeros((2, self._chosen.size // 8))
        like = (rows for rows in read_readouts(self._lines()) if (rows[0].typ, rows[0].size) == ("STD", chosen.size))
        with np.errstate(all="ignore"):
            for rows in islice(like, _COMPARED):
                power = np.sum(np.abs(np.fft.ifft(_samples(file, rows).astype(complex))) ** 2, axis=0)
                powers[int(rows[0].sign < 0)] += power / np.sqrt(power.sum() + 1e-300)
            forward, backward = powers / powers.sum(axis=1, keepdims=True)
            mirrored = np.roll(backward[::-1], 1)
            if not _MIRROR_MARGIN * np.sum((forward - mirrored) ** 2) < np.sum((forward - backward) ** 2):
                return False
        if _REVERSED not in self.notices:
            self.notices.append(_REVERSED)
        return True

    def _lines(self) -> Iterator[str]:
        self._text.seek(0)
        return iter(lambda: self._text.readline(_LONGEST_LINE), "")

    def _survey(self) -> tuple[Row, tuple[int, int]]:
        """Check the whole index. Return a row of the chosen echo and slice, and the range of ky."""
        wanted, limits = self._settings.input, self._settings.limits
        first, chosen, lines, self.count = None, None, set(), 0
        for rows in read_readouts(self._lines()):
            row = rows[0]
            self.count += 1
            self._data_bytes = max(self._data_bytes, *(entry.offset + entry.size for entry in rows))
            if len(rows) > limits.coils or len(rows) * row.size > limits.message_mb * 2**20:
                raise InputError(
                    f"A readout of {len(rows)} coils × {row.size // 8} samples is past limits.coils or "
                    "limits.message_mb. If the .list file is not damaged, raise them."
                )
            if row.typ == "STD":
                if max(map(abs, row[1:9])) >= 2**15 or min(row.echo, row.loca) < 0 or row.size >= 8 * 2**16:
                    raise InputError("The .list file has a row with a senseless number. Export the scan again.")
                number = self._sets.setdefault((row.mix, row.extr1, row.extr2), len(self._sets))
                choices = ((wanted.echo, row.echo), (wanted.slice, row.loca), (wanted.set, number))
                if chosen is None and all(choice in (None, value) for choice, value in choices):
                    chosen = row
                first = first or row
                lines.add(row.ky)
                self._signs.add(row.sign < 0)
        if first is None:
            raise InputError("The .list file has no imaging (STD) rows. Export the dynamic scan's raw data.")
        return chosen or first, (min(lines), max(lines))

    def _acquisition(self, row: Row, data: np.ndarray, counter: int) -> Acquisition:
        if row.typ != "STD":
            return Acquisition.build(data[:, : 2**16 - 1], flags=_FLAGS[row.typ], scan_counter=counter)
        count = data.shape[1]
        first, last = self._attributes.get("kx_range", row, _centred(count))
        centre = -int(first) if last - first + 1 == count and first <= 0 <= last else count // 2
        with np.errstate(all="ignore"):  # samples that are not finite are refused later, by name
            data = (data * self._x.ramp(np.arange(count) - centre) * self._y.ramp(row.ky)).astype(np.complex64)
        return Acquisition.build(
            data[:, ::-1] if self._x.flip else data,
            scan_counter=counter,
            center_sample=count - 1 - centre if self._x.flip else centre,
            kspace_encode_step_1=(-row.ky if self._y.flip else row.ky) + self._centre_line,
            kspace_encode_step_2=row.kz % 2**16,
            slice=row.loca,
            contrast=row.echo,
            repetition=row.dyn % 2**16,
            set=self._sets[row.mix, row.extr1, row.extr2] % 2**16,
        )

    def _xml(self, last_line: int) -> bytes:
        """The header carries the user's TR and field of view, so that a replay needs no settings at its other end."""
        given, x, y = self._settings.input, self._x, self._y
        pixel_x = (given.fov_mm or 0) / max(x.pixels, 1)
        pixel_y = given.phase_fov_mm / max(y.pixels, 1) if given.phase_fov_mm and given.fov_mm else pixel_x

        def space(nx: int, ny: int, width: float, height: float) -> str:
            return (
                f"<matrixSize><x>{nx}</x><y>{ny}</y><z>1</z></matrixSize>"
                f"<fieldOfView_mm><x>{width * pixel_x}</x><y>{height * pixel_y}</y><z>0</z></fieldOfView_mm>"
            )

        sequence = f"<sequenceParameters><TR>{given.tr_ms}</TR></sequenceParameters>" if given.tr_ms else ""
        return (
            '<?xml version="1.0"?><ismrmrdHeader xmlns="http://www.ismrm.org/ISMRMRD">'
            "<experimentalConditions><H1resonanceFrequency_Hz>0</H1resonanceFrequency_Hz></experimentalConditions>"
            f"<encoding><encodedSpace>{space(x.length, y.length, x.span, y.span)}</encodedSpace>"
            f"<reconSpace>{space(x.pixels, y.pixels, x.pixels, y.pixels)}</reconSpace>"
            f"<encodingLimits><kspace_encoding_step_1><minimum>0</minimum><maximum>{last_line}</maximum>"
            f"<center>{self._centre_line}</center></kspace_encoding_step_1></encodingLimits>"
            f"<trajectory>cartesian</trajectory></encoding>{sequence}</ismrmrdHeader>"
        ).encode()


def _samples(file: BinaryIO, rows: list[Row]) -> np.ndarray:
    """[coil, sample] of one readout."""
    data = np.empty((len(rows), rows[0].size // 8), "<c8")
    for row, samples in zip(rows, data, strict=True):
        file.seek(row.offset)
        samples[:] = np.frombuffer(file.read(row.size), "<c8")
    return data


def _centred(count: int) -> tuple[int, int]:
    return -(count // 2), count - count // 2 - 1
