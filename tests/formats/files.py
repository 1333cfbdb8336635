"""Scan files of each format, written without the readers' help."""

from pathlib import Path

import h5py
import ismrmrd.hdf5
import numpy as np
from hypothesis import HealthCheck, settings
from hypothesis import strategies as st

from spectrodyn.data.raw import Acquisition, Waveform

SEEDED = settings(
    derandomize=True, deadline=None, database=None, max_examples=150, suppress_health_check=list(HealthCheck)
)
COLUMNS = "typ mix dyn card echo loca chan extr1 extr2 ky kz n.a. aver sign rf grad enc rtop rr size offset"


def mutations(sample: bytes) -> st.SearchStrategy[bytes]:
    """`sample` with a few stretches replaced."""
    pieces = st.binary(max_size=4) | st.sampled_from(
        [b"-1", b"0", b"1e999", b"nan", b"9" * 30, b"\xff" * 4, b'"', b"\n"]
    )

    def apply(edits):
        data = sample
        for start, length, piece in edits:
            data = data[:start] + piece + data[start + (len(piece) if length is None else length) :]
        return data

    edit = st.tuples(st.integers(0, len(sample)), st.none() | st.integers(0, 8), pieces)
    return st.lists(edit, min_size=1, max_size=4).map(apply)


def write_hdf5(path: Path, xml: bytes, items, group="dataset", *, padded=False) -> Path:
    tables = {
        "data": (Acquisition, ismrmrd.hdf5.acquisition_dtype),
        "waveforms": (Waveform, ismrmrd.hdf5.waveform_dtype),
    }
    with h5py.File(path, "a") as file:
        file.create_dataset(f"{group}/xml", data=[xml], dtype=h5py.string_dtype("ascii"))
        for name, (kind, dtype) in tables.items():
            chosen = [item for item in items if isinstance(item, kind)]
            rows = np.zeros(len(chosen), dtype)
            for row, item in zip(rows, chosen, strict=True):
                row["head"] = np.frombuffer(item.head, dtype["head"])[0]
                row["data"] = item.data.ravel().view(np.float32 if kind is Acquisition else np.uint32)
                if kind is Acquisition:
                    row["traj"] = item.trajectory.ravel()
            if padded:
                head = np.dtype([(field, dtype["head"][field]) for field in dtype["head"].names], align=True)
                rows = rows.astype([(field, head if field == "head" else dtype[field]) for field in dtype.names])
            if chosen:
                file[f"{group}/{name}"] = rows
    return path


def write_list(path: Path, readouts, attributes: dict[str, str], columns: str = COLUMNS) -> Path:
    """`readouts` are (data [coil, sample], column values)."""
    lines = ["# Scan name : Jane Roe", *(f".  0  0  0  {name} : {value}" for name, value in attributes.items())]
    lines += ["# === START OF DATA VECTOR INDEX ===", f"# {columns}"]
    samples = bytearray()
    for data, values in readouts:
        for channel, row in enumerate(np.asarray(data, "<c8")):
            cells = {"typ": "STD", "sign": 1, "chan": 2 * channel, "size": row.nbytes, "offset": len(samples)} | values
            lines.append("  " + " ".join(str(cells.get(name, 0)) for name in columns.split()))
            samples += row.tobytes()
    path.write_text("\n".join([*lines, "# === END OF DATA VECTOR INDEX ===", ""]))
    path.with_suffix(".data").write_bytes(samples)
    return path
