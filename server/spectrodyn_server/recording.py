"""A recording: one folder per scan, with its raw stream, its results, and all else that decided them."""

from pathlib import Path

import msgspec
import numpy as np

from spectrodyn.data.errors import InputError
from spectrodyn.data.targets import Points, Regions
from spectrodyn.formats.config import override
from spectrodyn.formats.forcing import load_forcing
from spectrodyn.formats.mask import load_mask
from spectrodyn.formats.targets import load_targets, points_csv
from spectrodyn.results.layout import create_file
from spectrodyn.settings.root import Settings
from spectrodyn_server.plan import Plan, read_basis
from spectrodyn_server.request import values_of

RAW, RESULT = "raw.mrd", "result"
_INDEX, _MASK, _FORCING, _BASIS = "recording.json", "mask.npy", "forcing.csv", "basis.npy"
_POINTS, _REGIONS = "targets.csv", "targets.npy"
_SCHEMA = 1  # it rises when older versions could no longer read a recording


class _Index(msgspec.Struct):
    schema: int
    settings: dict[str, object]


def begin_recording(folder: Path, plan: Plan) -> None:
    """Make `folder`, which must be new, and keep `plan` in it."""
    folder.parent.mkdir(0o700, parents=True, exist_ok=True)
    folder.mkdir(0o700)
    values = {key: value for key, value in values_of(plan.settings).items() if not key.startswith("service.")}
    with create_file(folder / _INDEX) as file:
        file.write(msgspec.json.format(msgspec.json.encode(_Index(_SCHEMA, values))))
    if isinstance(plan.targets, Points):
        with create_file(folder / _POINTS) as file:
            file.write(points_csv(plan.targets).encode())
    regions = plan.targets.labels if isinstance(plan.targets, Regions) else None
    for name, array in {_MASK: plan.mask, _BASIS: plan.basis, _REGIONS: regions}.items():
        if array is not None:
            with create_file(folder / name) as file:
                np.save(file, array)
    if plan.forcing is not None:
        with create_file(folder / _FORCING) as file:
            rows = np.column_stack([plan.forcing.time_s, plan.forcing.values])
            np.savetxt(file, rows, "%.17g", ",", header="time_s,forcing_m_s2", comments="")


def recorded_scan(path: Path) -> tuple[Path, Plan | None]:
    """For a recording's folder or its raw stream: that stream, and what it ran with. For any other path: no plan."""
    folder = path.parent if path.name == RAW else path
    if not (folder / _INDEX).is_file():
        return path, None
    try:
        index = msgspec.json.decode((folder / _INDEX).read_bytes(), type=_Index)
    except msgspec.DecodeError:
        index = None
    if index is None or index.schema != _SCHEMA:
        raise InputError(f"The recording's {_INDEX} is damaged, or newer than this program. Move it away to go on.")
    mask, forcing, basis = folder / _MASK, folder / _FORCING, folder / _BASIS
    return folder / RAW, Plan(
        override(Settings(), index.settings),
        load_mask(mask) if mask.exists() else None,
        load_forcing(forcing) if forcing.exists() else None,
        read_basis(basis) if basis.exists() else None,
        targets=next((load_targets(folder / name) for name in (_POINTS, _REGIONS) if (folder / name).exists()), None),
    )
