"""A simulated scan on disk: MRD in HDF5, its mask, and its truth."""

from collections.abc import Sequence
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING

import h5py
import msgspec
import numpy as np

from spectrodyn.data.errors import InputError
from spectrodyn.data.raw import ACQUISITION_HEAD, WAVEFORM_HEAD, Acquisition, Item, Waveform

if TYPE_CHECKING:
    from spectrodyn_simulator.phantom import SimulatedScan

_FLOATS = h5py.vlen_dtype(np.float32)
_ACQUISITION = np.dtype([("head", ACQUISITION_HEAD), ("traj", _FLOATS), ("data", _FLOATS)])
_WAVEFORM = np.dtype([("head", WAVEFORM_HEAD), ("data", h5py.vlen_dtype(np.uint32))])
_BLOCK_ITEMS = 1024


def write_scan(scan: "SimulatedScan", path: Path, overwrite: bool) -> tuple[Path, ...]:
    """The files appear only once all are whole, so a failure leaves what was there."""
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name a file, such as scan.h5.")
    paths = (path, *(path.with_name(f"{path.stem}_{name}") for name in ("mask.npy", "truth.csv", "truth.json")))
    if not overwrite and (taken := next((each for each in paths if each.exists()), None)):
        raise InputError(f"{taken} exists. Choose another name, or pass --overwrite.")
    path.parent.mkdir(parents=True, exist_ok=True)
    drafts = [each.with_name(f".{each.name}.partial") for each in paths]
    try:
        for write, draft in zip((_write_mrd, _write_mask, _write_motion, _write_terms), drafts, strict=True):
            write(scan, draft)
        for draft, each in zip(drafts, paths, strict=True):
            draft.replace(each)
    finally:
        for draft in drafts:
            draft.unlink(missing_ok=True)
    return paths


def _write_mrd(scan: "SimulatedScan", path: Path) -> None:
    with h5py.File(path, "w") as file:
        group = file.create_group("dataset")
        group.create_dataset("xml", data=[scan.header.xml], dtype=h5py.string_dtype("ascii"))
        items = scan.items()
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


def _write_mask(scan: "SimulatedScan", path: Path) -> None:
    with path.open("wb") as file:
        np.save(file, scan.mask)


def _write_motion(scan: "SimulatedScan", path: Path) -> None:
    truth = scan.truth
    columns = {"time_s": truth.time_s, "u_m": truth.u_m[:, 0], "measured": truth.measured}
    if len(truth.directions) > 1:
        columns["u2_m"] = truth.u_m[:, 1]
    np.savetxt(path, np.column_stack(list(columns.values())), "%.9g", ",", header=",".join(columns), comments="")


def _write_terms(scan: "SimulatedScan", path: Path) -> None:
    compartments = []
    for label, direction in enumerate(scan.truth.directions.tolist(), 1):
        terms = scan.terms_of(label)
        listed = None if terms is None else [{"powers": key, "coefficient": value} for key, value in terms.items()]
        compartments.append({"compartment": label, "direction": direction, "terms": listed})
    body = msgspec.json.encode({"schema": 1, "forced": scan.forced, "compartments": compartments})
    path.write_bytes(msgspec.json.format(body) + b"\n")
