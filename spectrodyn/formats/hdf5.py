"""MRD in HDF5, read in blocks and by field name, since some tools pad the records."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from itertools import islice
from typing import BinaryIO

import h5py
import numpy as np

from spectrodyn.data.errors import InputError
from spectrodyn.data.events import Notice
from spectrodyn.data.raw import ACQUISITION_HEAD, WAVEFORM_HEAD, Acquisition, Header, Item, Waveform
from spectrodyn.formats.header import parse_header
from spectrodyn.formats.order import in_time_order
from spectrodyn.formats.pace import interleave
from spectrodyn.formats.source import Scan
from spectrodyn.intake.selection import is_imaging
from spectrodyn.settings.root import Settings

_BLOCK_ROWS, _BLOCK_BYTES = 256, 2**24
"""The most that one read takes. A call into HDF5 costs as much as some dozens of records."""
_MOST_WAVEFORM_IDS = 64
"""Each id costs a pass over the waveforms, and a scanner has about ten."""
_SURVEYED = 4096
"""The readouts of each of several data sets that are looked at to choose one."""
_DAMAGED = "The HDF5 file is truncated or damaged. Copy or convert it again."


class Hdf5Scan(Scan):
    kind = "MRD (HDF5)"

    def __init__(self, file: BinaryIO, settings: Settings, files: ExitStack) -> None:
        super().__init__(settings, files)
        with _reading():
            # Through a Python file, HDF5 neither locks nor writes, and its errors hold no file name.
            group = self._find_group(files.enter_context(h5py.File(file, "r")))
            self._data, self._waveforms = group["data"], group.get("waveforms")
            self.count = len(self._data)
            self.header = self._header(group)

    def items(self) -> Iterator[Item]:
        with _reading():
            ids = self._waveform_ids()
        acquisitions = in_time_order(self._acquisitions(self._data), self._settings.input, self.notices)
        if not ids:
            return acquisitions
        return interleave(acquisitions, map(self._waveforms_of, ids), self.header, self._settings)

    def _find_group(self, root: h5py.File) -> h5py.Group:
        nodes: dict[str, h5py.HLObject] = {"": root}
        root.visititems(lambda name, node: nodes.update({name: node}))  # follows no link out of the file
        groups = [
            node
            for name, node in nodes.items()
            if f"{name}/xml".lstrip("/") in nodes and _is_table(nodes.get(f"{name}/data".lstrip("/")))
        ]
        if not groups:
            raise InputError(_what_else({name.rpartition("/")[2] for name in nodes}))
        chosen = self._settings.input.dataset
        if chosen is not None and chosen >= len(groups):
            raise InputError(f"The file holds {len(groups)} MRD data set(s). Set input.dataset below that number.")
        if chosen is None and len(groups) > 1:
            chosen = max(range(len(groups)), key=lambda number: self._merit(groups[number]))
            text = (
                f"The file holds {len(groups)} MRD data sets. Number {chosen}, counted from 0, is the 2D scan with the "
                "most frames, and is used. Set input.dataset to choose another."
            )
            self.notices.append(Notice("several_datasets", text))
        return groups[chosen or 0]

    def _header(self, group: h5py.Group) -> Header:
        xml = group["xml"]
        if xml.size != 1 or xml.dtype.itemsize > self._settings.limits.message_mb * 2**20:
            raise InputError(_DAMAGED)
        return parse_header(bytes(np.ravel(xml[...])[0]))

    def _merit(self, group: h5py.Group) -> tuple[bool, float]:
        """Whether a data set is a 2D scan, and about how many frames it has."""
        try:
            lines_at_most = self._header(group).encoded.matrix[0]
            first = [
                (a.partition, (a.slice, a.echo, a.set), a.line) if is_imaging(a) else None
                for a in islice(self._acquisitions(group["data"]), _SURVEYED)
            ]
        except InputError:
            return False, 0.0
        if not (imaging := [entry for entry in first if entry]):
            return False, 0.0
        partitions, images, lines = (len(set(values)) for values in zip(*imaging, strict=True))
        frames = len(group["data"]) * len(imaging) / len(first) / (images * min(lines, lines_at_most))
        return partitions == 1 and lines > 1, frames

    def _acquisitions(self, table: h5py.Dataset) -> Iterator[Acquisition]:
        with _reading():
            for heads, rows in self._blocks(table, ACQUISITION_HEAD):
                heads["number_of_samples"] *= np.array([values.size > 0 for values in rows["data"]])
                paths = rows["traj"] if heads["trajectory_dimensions"].any() else [()] * len(rows)
                sizes = heads["number_of_samples"] * heads["trajectory_dimensions"].astype(int)
                heads["trajectory_dimensions"] *= sizes == [len(path) for path in paths]
                shapes = heads[["active_channels", "number_of_samples", "trajectory_dimensions"]].tolist()
                wire_heads = heads.view(f"V{heads.itemsize}").tolist()
                for head, (coils, samples, axes), values, path in zip(
                    wire_heads, shapes, rows["data"], paths, strict=True
                ):
                    data = np.asarray(values, np.float32).view(np.complex64).reshape(coils, samples)
                    if axes:
                        yield Acquisition(head, data, np.asarray(path, np.float32).reshape(samples, axes))
                    else:
                        yield Acquisition(head, data)

    def _waveform_ids(self) -> list[int]:
        if not _is_table(self._waveforms):
            return []
        ids = {int(key) for heads, _ in self._blocks(self._waveforms, WAVEFORM_HEAD) for key in heads["waveform_id"]}
        if len(ids) > _MOST_WAVEFORM_IDS:
            raise InputError(f"The file has more than {_MOST_WAVEFORM_IDS} kinds of waveform. Convert it again.")
        return sorted(ids)

    def _waveforms_of(self, number: int) -> Iterator[Waveform]:
        """A file may store one id after another, so each is read on its own."""
        with _reading():
            for heads, rows in self._blocks(self._waveforms, WAVEFORM_HEAD):
                for index in np.flatnonzero(heads["waveform_id"] == number):
                    head = heads[index]
                    data = np.asarray(rows["data"][index], np.uint32).reshape(
                        head["channels"], head["number_of_samples"]
                    )
                    yield Waveform(head.tobytes(), data)

    def _blocks(self, table: h5py.Dataset, layout: np.dtype) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Blocks of headers, as on the wire, each with its records.

        Blocks start at one record and grow as far as the records' size allows, so that large ones are refused early.
        Whole records are read, since h5py leaks the samples if asked for the headers alone.
        """
        start, count, limit_mb = 0, 1, self._settings.limits.message_mb
        if _overlaps(table.dtype):  # h5py would write past its buffer
            raise InputError(_DAMAGED)
        while start < len(table):
            rows = table[start : start + count]
            largest = max(samples.nbytes for samples in rows["data"])
            if largest > limit_mb * 2**20:
                raise InputError(
                    f"A readout or waveform of {largest / 2**20:.4g} MB exceeds the limit of {limit_mb:g} MB. If the "
                    "file is not damaged, raise limits.message_mb."
                )
            heads = np.zeros(len(rows), layout)
            _copy_fields(rows["head"], heads)
            if count == _BLOCK_ROWS and not largest and not heads.tobytes().strip(b"\0"):
                raise InputError("The HDF5 file has records that were never written. Convert the scan again.")
            yield heads, rows
            start, count = start + count, min(2 * count, _BLOCK_ROWS, _BLOCK_BYTES // max(largest, 1) + 1)


def _overlaps(record: np.dtype) -> bool:
    end = 0
    for kind, offset, *_ in sorted((record.fields or {}).values(), key=lambda field: field[1]):
        if offset < end or _overlaps(kind):
            return True
        end = offset + kind.itemsize
    return False


def _copy_fields(source: np.ndarray, target: np.ndarray) -> None:
    for name in set(source.dtype.names or ()) & set(target.dtype.names or ()):
        if target[name].dtype.names:
            _copy_fields(source[name], target[name])
        else:
            with np.errstate(all="ignore"):
                target[name] = source[name]


def _is_table(node: object) -> bool:
    return isinstance(node, h5py.Dataset) and node.ndim == 1 and {"head", "data"} <= set(node.dtype.names or ())


def _what_else(names: set[str]) -> str:
    if {"header", "attributes", "data"} <= names:
        return "The file holds images, not raw data. Use the scan's k-space."
    if "kspace" in names:
        return "The file is HDF5 in fastMRI's layout, not MRD, and has no readout times. Use the original MRD file."
    if "xml" in names:
        return "The file has an MRD header but no readouts. Use the file with the measured data."
    return "The file is HDF5 but not MRD raw data. Convert it to MRD (a GE ScanArchive, with ge_to_ismrmrd)."


@contextmanager
def _reading() -> Iterator[None]:
    """h5py reports a damaged file with any of many errors."""
    try:
        yield
    except InputError:
        raise
    except (OSError, LookupError, ValueError, TypeError, AttributeError, RuntimeError, OverflowError, MemoryError):
        raise InputError(_DAMAGED) from None
