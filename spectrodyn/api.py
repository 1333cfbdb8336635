"""A scan file in, a result folder out."""

import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from spectrodyn.data.errors import InputError
from spectrodyn.data.events import Notice
from spectrodyn.data.raw import Acquisition
from spectrodyn.data.signals import Signal
from spectrodyn.data.targets import Targets
from spectrodyn.engine.engine import Engine, run_inline
from spectrodyn.formats.forcing import load_forcing
from spectrodyn.formats.mask import as_labels, load_mask
from spectrodyn.formats.scan import open_scan
from spectrodyn.formats.targets import as_targets, load_targets
from spectrodyn.results.result import Result
from spectrodyn.results.writer import ResultWriter
from spectrodyn.settings.root import Settings

PathLike = str | os.PathLike[str]


def reconstruct(
    scan: PathLike,
    out: PathLike,
    *,
    mask: PathLike | np.ndarray | None = None,
    forcing: PathLike | None = None,
    basis: PathLike | np.ndarray | None = None,
    targets: PathLike | np.ndarray | Mapping[str, Sequence[float]] | None = None,
    settings: Settings | None = None,
    overwrite: bool = False,
    progress: Callable[[int, int | None], None] | None = None,
) -> Result:
    """Track the motion in the file `scan`, find its equation, and write the result folder `out`.

    `mask` holds the compartments' labels; without one they are found in the scan. `forcing` is a CSV file, and `basis`
    holds the user's own fields for the penalty form. `targets` is a file, a label image, or points by name in metres.
    `progress` gets the readouts done, and their total if it is known.
    Raises `InputError` on bad input, or if `out` holds a result and `overwrite` is false.
    """
    settings = settings or Settings()
    notices: list[Notice] = []
    signal: Signal | None = None if forcing is None else load_forcing(Path(forcing), settings.limits, notices)
    if isinstance(mask, str | os.PathLike):
        mask = load_mask(Path(mask), settings.limits, notices)
    elif mask is not None:
        mask = as_labels(mask, notices)
    if isinstance(basis, str | os.PathLike):
        from spectrodyn.operators.basis import load_basis

        basis = load_basis(Path(basis))
    chosen: Targets | None = None
    if targets is not None:
        chosen = (
            load_targets(Path(targets), settings.limits)
            if isinstance(targets, str | os.PathLike)
            else as_targets(targets)
        )
    # The matrices are small, so more BLAS threads only spin.
    with open_scan(Path(scan), settings) as source, threadpool_limits(1):
        engine = Engine(source.header, settings, mask=mask, forcing=signal, basis=basis, targets=chosen)
        writer, done = ResultWriter(Path(out), source.header, settings, overwrite=overwrite), 0
        try:
            for item in source.items():
                for event in run_inline(engine, item):
                    writer.add(event)
                done += isinstance(item, Acquisition)
                if progress is not None:
                    progress(done, source.count)
            for event in [*notices, *source.notices, *engine.finish()]:
                writer.add(event)
        except BaseException as error:
            # Other errors may quote a file's name, which may be a patient's.
            writer.close(str(error) if isinstance(error, InputError) else type(error).__name__)
            raise
        writer.close()
    return Result.open(Path(out))
