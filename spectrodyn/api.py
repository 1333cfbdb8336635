"""The two ways in from Python: `Stream` takes readouts as they come, and `reconstruct` takes a file."""

import os
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController, threadpool_limits

from spectrodyn.data.errors import InputError
from spectrodyn.data.events import Basis, Displacement, Event, Notice
from spectrodyn.data.raw import Acquisition, Header
from spectrodyn.engine.engine import Engine, attempt, run_inline
from spectrodyn.formats.forcing import load_forcing
from spectrodyn.formats.mask import as_labels, load_mask
from spectrodyn.formats.objects import as_header, as_item
from spectrodyn.formats.scan import open_scan
from spectrodyn.formats.targets import as_targets, load_targets
from spectrodyn.results.fields import displacement_at
from spectrodyn.results.result import Result
from spectrodyn.results.writer import ResultWriter
from spectrodyn.settings.root import Settings

PathLike = str | os.PathLike[str]
GivenTargets = PathLike | np.ndarray | Mapping[str, Sequence[float]]


class Stream:
    """Tracks one scan from readouts that you feed it. It opens no socket, starts no thread and writes no result.

    `header` is the MRD header, as XML or as `ismrmrd` parses it. The other arguments are those of `reconstruct`, and
    so are the values that come out. Bad input raises `InputError`.
    """

    def __init__(
        self,
        header: Any,
        *,
        mask: PathLike | np.ndarray | None = None,
        forcing: PathLike | None = None,
        basis: PathLike | np.ndarray | None = None,
        targets: GivenTargets | None = None,
        settings: Settings | None = None,
    ) -> None:
        engine, self._notices = _engine(as_header(header), settings or Settings(), mask, forcing, basis, targets)
        self._engine: Engine | None = engine
        self._threads = ThreadpoolController()
        self._bases: dict[int, Basis] = {}

    def feed(self, item: Any) -> list[Event]:
        """Take the next `ismrmrd.Acquisition` or `ismrmrd.Waveform`, and return the events that it completes.

        The background work of the service is done here too, so some calls take far longer than the others.
        """
        return self._run(lambda engine: run_inline(engine, as_item(item)))

    def finish(self) -> list[Event]:
        """End the scan, and return its last events: the final estimates that are left, and the final `Models`."""
        try:
            return self._run(Engine.finish)
        finally:
            self._engine = None

    def displacement_at(self, event: Displacement, points_m: Any) -> np.ndarray | None:
        """How far the tissue that began at `points_m` [..., (x, y)] has moved, in metres, at an event just returned.

        Points are measured from pixel n // 2. It is None if the event has no field.
        """
        basis = None if event.basis_id is None else self._bases.get(event.basis_id)
        return None if basis is None else displacement_at(basis, event.coordinates, points_m)

    def _run(self, step: Callable[[Engine], list[Event]]) -> list[Event]:
        if self._engine is None:
            raise InputError("This scan has finished. Make a new Stream for the next.")
        with self._threads.limit(limits=1):
            events, self._notices = [*self._notices, *step(self._engine)], []
        fresh = {event.id: event for event in events if isinstance(event, Basis)}
        self._bases = dict(list(self._bases.items())[-1:]) | fresh
        return events


def reconstruct(
    scan: PathLike,
    out: PathLike,
    *,
    mask: PathLike | np.ndarray | None = None,
    forcing: PathLike | None = None,
    basis: PathLike | np.ndarray | None = None,
    targets: GivenTargets | None = None,
    settings: Settings | None = None,
    overwrite: bool = False,
    progress: Callable[[int, int | None], None] | None = None,
) -> Result:
    """Track the motion in the file `scan`, find its equation, and write the result folder `out`.

    `mask` holds the compartments' labels; without one they are found in the scan. `forcing` is a CSV file, and `basis`
    holds the user's own fields for the penalty form. `targets` is a file, a label image, or points by name in metres.
    `progress` gets the readouts done, and their total if it is known. Jobs run on a second thread.
    Raises `InputError` on bad input, or if `out` holds a result and `overwrite` is false.
    """
    settings = settings or Settings()
    # The matrices are small, so more BLAS threads only spin.
    with open_scan(Path(scan), settings) as source, threadpool_limits(1), ThreadPoolExecutor(1) as jobs:
        engine, notices = _engine(source.header, settings, mask, forcing, basis, targets)
        writer, done = ResultWriter(Path(out), source.header, settings, overwrite=overwrite), 0
        try:
            for item in source.items():
                for event in engine.receive(item) + engine.rest():
                    writer.add(event)
                if (job := engine.take_job()) is not None:
                    engine.deliver_when_due(jobs.submit(attempt, job).result)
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


def _engine(
    header: Header, settings: Settings, mask: Any, forcing: Any, basis: Any, targets: Any
) -> tuple[Engine, list[Notice]]:
    """An engine for the arguments of `reconstruct`, with the files among them read; and the warnings about those."""
    limits, notices = settings.limits, list[Notice]()
    if mask is not None:
        mask = load_mask(Path(mask), limits, notices) if _is_path(mask) else as_labels(mask, notices)
    if forcing is not None:
        forcing = load_forcing(Path(forcing), limits, notices)
    if _is_path(basis):
        from spectrodyn.operators.basis import load_basis

        basis = load_basis(Path(basis))
    if targets is not None:
        targets = load_targets(Path(targets), limits) if _is_path(targets) else as_targets(targets)
    return Engine(header, settings, mask=mask, forcing=forcing, basis=basis, targets=targets), notices


def _is_path(value: object) -> bool:
    return isinstance(value, str | os.PathLike)
