"""A simulated scan on disk: MRD in HDF5, its mask, and its truth."""

import io
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from pathlib import Path

import h5py
import numpy as np

from spectrodyn.data.errors import InputError
from spectrodyn.data.raw import ACQUISITION_HEAD, WAVEFORM_HEAD, Acquisition, Item, Waveform

_FLOATS = h5py.vlen_dtype(np.float32)
_ACQUISITION = np.dtype([("head", ACQUISITION_HEAD), ("traj", _FLOATS), ("data", _FLOATS)])
_WAVEFORM = np.dtype([("head", WAVEFORM_HEAD), ("data", h5py.vlen_dtype(np.uint32))])
_BLOCK_ITEMS = 1024


def write_scan(
    path: Path, xml: bytes, items: Iterator[Item], beside: Mapping[str, Iterator[bytes]], overwrite: bool
) -> tuple[Path, ...]:
    """Write the scan, and NAME_key for each key of `beside`.

    The files appear only once all are whole, so a failure leaves what was there.
    """
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name a file, such as scan.h5.")
    paths = (path, *(path.with_name(f"{path.stem}_{name}") for name in beside))
    if not overwrite and (taken := next((each for each in paths if each.exists()), None)):
        raise InputError(f"{taken} exists. Choose another name, or pass --overwrite.")
    path.parent.mkdir(parents=True, exist_ok=True)
    drafts = [each.with_name(f".{each.name}.partial") for each in paths]
    try:
        _write_mrd(drafts[0], xml, items)
        for draft, chunks in zip(drafts[1:], beside.values(), strict=True):
            with draft.open("wb") as file:
                file.writelines(chunks)
        for draft, each in zip(drafts, paths, strict=True):
            draft.replace(each)
    finally:
        for draft in drafts:
            draft.unlink(missing_ok=True)
    return paths


def _write_mrd(path: Path, xml: bytes, items: Iterator[Item]) -> None:
    with h5py.File(path, "w") as file:
        group = file.create_group("dataset")
        group.create_dataset("xml", data=[xml], dtype=h5py.string_dtype("ascii"))
        while block := list(islice(items, _BLOCK_ITEMS)):
            _append(group, "data", _ACQUISITION, [item for item in block if isinstance(item, Acquisition)])
            _append(group, "waveforms", _WAVEFORM, [item for item in block if isinstance(item, Waveform)])


def _append(group: h5py.Group, name: str, dtype: np.dtype, items: Sequence[Item]) -> None:
    if not items:
        return
    records = np.zeros(len(items), dtype)
    records["head"] = np.frombuffer(b"".join(item.head for item in items), dtype["head"])
    for row, item in enumerate(items):
        records["data"][row] = item.data.view(h5py.check_vlen_dtype(dtype["data"])).ravel()
        if isinstance(item, Acquisition):
            records["traj"][row] = item.trajectory.ravel()
    if name not in group:
        group.create_dataset(name, (0,), dtype, maxshape=(None,), chunks=(256,))
    dataset = group[name]
    dataset.resize(len(dataset) + len(items), axis=0)
    dataset[-len(items) :] = records


def npy_bytes(array: np.ndarray) -> Iterator[bytes]:
    np.save(buffer := io.BytesIO(), array)
    yield buffer.getvalue()


def csv_rows(table: np.ndarray) -> bytes:
    np.savetxt(buffer := io.BytesIO(), table, "%.9g", ",")
    return buffer.getvalue()
