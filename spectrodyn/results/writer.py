"""Writes a scan's events to a result folder as they come."""

import io
from collections import Counter
from contextlib import ExitStack
from pathlib import Path
from typing import Any, BinaryIO

import msgspec
import numpy as np

from spectrodyn.data.events import (
    Basis,
    Convergence,
    Displacement,
    Event,
    FormChosen,
    GradientDelays,
    Image,
    Notice,
    Settled,
)
from spectrodyn.data.geometry import Geometry
from spectrodyn.data.models import Models
from spectrodyn.data.raw import Header
from spectrodyn.data.version import __version__
from spectrodyn.results import layout, tables
from spectrodyn.results.exports import exports
from spectrodyn.results.fields import BasisFile, FieldReader, is_rigid
from spectrodyn.results.formulas import identifier
from spectrodyn.results.images import ImageEncoder, ImageFile
from spectrodyn.results.layout import Folder, ModelFile, Summary, to_json
from spectrodyn.results.report import mask_picture, report_html
from spectrodyn.results.report_data import ReportData
from spectrodyn.results.tables import TableFile
from spectrodyn.settings.root import Settings


class ResultWriter:
    """Give it every event, then close it. Its memory does not grow with the scan.

    It refuses a folder that holds a result, unless `overwrite`. Nothing is written or replaced before the first
    estimate, so a scan that is refused leaves things as they were. `private` files are for their owner alone.
    """

    def __init__(
        self, folder: str | Path, header: Header, settings: Settings, *, overwrite: bool = False, private: bool = False
    ) -> None:
        self._folder = Folder(Path(folder), overwrite=overwrite, private=private)
        self._settings_text = _settings_toml(settings)
        self._encoder, self._live, self._report = ImageEncoder(header), tables.LiveValues(), ReportData()
        self._summary, self._models = Summary(version=__version__), ModelFile()
        self._qualities: Counter[str] = Counter()
        self._files = ExitStack()
        self._tables: dict[str, TableFile] = {}
        self._fields: BasisFile | None = None
        self._basis: Basis | None = None
        self._tabled: tuple[str, ...] = ()
        self._begun = self._closed = False

    def add(self, event: Event) -> None:
        if self._closed:
            return
        if isinstance(event, Notice):
            self._summary.warnings.append(event)
        elif isinstance(event, Geometry):
            self._summary.geometry = event
        elif isinstance(event, FormChosen):
            self._summary.form = event.form
            if self._begun:
                self._write_json(layout.SUMMARY, self._summary)
        elif not self._begun:
            self._begin()
        if image := self._encoder.add(event):
            self._images.add(image)
        match event:
            case Displacement():
                self._live.add(event)
            case Settled():
                self._add_settled(event)
            case Image():
                self._report.add_image(event)
            case Models():
                self._add_models(event)
            case GradientDelays():
                self._summary.gradient_delays = event
            case Basis():
                self._basis = event
            case Convergence():
                self._report.convergence = event
                rows = np.column_stack([1 + np.arange(len(event.data)), event.data, event.motion, event.dynamics])
                self._table(layout.CONVERGENCE, ("iteration", "H", "G", "R")).extend(rows.tolist())

    def close(self, error: str | None = None) -> None:
        """Finish the files. With an `error`, the result is marked as failed and keeps what it had."""
        if self._closed:
            return
        self._closed = True
        if not self._begun and error is not None:
            return self._folder.abandon()
        with self._files:
            if not self._begun:
                self._begin()
            if (left := self._live.unsettled()) is not None:
                self._add_settled(left)
        summary, models = self._summary, self._models
        summary.state = "finished" if error is None else "failed"
        summary.error, summary.bins = error, dict(self._qualities)
        for name, text in exports(models).items():
            self._folder.write(name, text.encode())
        if self._report.images:
            self._write_mask(self._report.images[-1])
        self._write_json(layout.SUMMARY, summary)
        fields = None if self._fields is None else FieldReader(self._folder.path / layout.BASIS)
        self._folder.write(layout.REPORT, report_html(self._report, summary, models, self._settings_text, fields))

    def _begin(self) -> None:
        self._folder.claim()
        self._write_json(layout.SUMMARY, self._summary)
        self._write_json(layout.MODEL, self._models)
        self._folder.write(layout.SETTINGS, self._settings_text.encode())
        self._displacement = self._table(layout.DISPLACEMENT, tables.DISPLACEMENT_COLUMNS)
        self._kinematics = self._table(layout.KINEMATICS, tables.KINEMATICS_COLUMNS)
        if self._target_names:
            self._table(layout.TARGETS, tables.TARGET_COLUMNS)
        self._history = self._create(layout.MODEL_HISTORY)
        self._images = ImageFile(self._folder.reserve(layout.IMAGES))
        self._files.callback(self._images.close)
        self._begun = True

    @property
    def _target_names(self) -> tuple[str, ...]:
        geometry = self._summary.geometry
        return () if geometry is None else tuple(place.name for place in geometry.targets)

    def _add_settled(self, settled: Settled) -> None:
        if not len(settled.time_s):
            return
        targets = settled.targets or tables.unknown_targets(self._target_names, len(settled.time_s))
        live, live_targets = self._live.take(settled, targets.names)
        self._displacement.extend(tables.displacement_rows(settled, live))
        self._kinematics.extend(tables.kinematics_rows(settled))
        if targets.names:
            rows = tables.target_rows(settled.time_s, targets, live_targets)
            self._table(layout.TARGETS, tables.TARGET_COLUMNS).extend(rows)
            if (geometry := self._summary.geometry) and geometry.orientation:
                rows = tables.lps_rows(settled.time_s, targets, geometry)
                self._table(layout.TARGETS_LPS, tables.LPS_COLUMNS).extend(rows)
        if (basis := settled.basis or self._basis) is not None and settled.coordinates is not None:
            self._add_coordinates(settled, basis, settled.coordinates)
        self._qualities.update(settled.quality)
        self._report.add_settled(settled, live, targets)

    def _add_coordinates(self, settled: Settled, basis: Basis, coordinates: np.ndarray) -> None:
        """They go to basis.h5. Those of a non-rigid basis that never changes have a table as well."""
        if self._fields is None:
            self._fields = BasisFile(self._folder.reserve(layout.BASIS))
            self._files.callback(self._fields.close)
            if self._summary.form in (None, "penalty") and basis.start_m is None and not is_rigid(basis):
                self._tabled = basis.names
        self._fields.add(settled, basis)
        if basis.names and basis.names == self._tabled:
            columns = ("time_s", *(f"{identifier(name)}_m" for name in basis.names))
            self._table(layout.COORDINATES, columns).extend(np.column_stack([settled.time_s, coordinates]).tolist())

    def _add_models(self, event: Models) -> None:
        self._models = ModelFile(
            models=event.models, time_s=event.time_s, final=event.final, systems=event.systems, pde=event.pde
        )
        self._write_json(layout.MODEL, self._models)
        self._history.write(to_json(self._models) + b"\n")
        self._history.flush()
        self._report.models.append(event)

    def _write_mask(self, image: Image) -> None:
        array = io.BytesIO()
        np.save(array, image.mask)
        self._folder.write(layout.MASK, array.getvalue())
        self._folder.write(layout.MASK_PICTURE, mask_picture(image))

    def _create(self, name: str) -> BinaryIO:
        return self._files.enter_context(self._folder.create(name))

    def _table(self, name: str, columns: tuple[str, ...]) -> TableFile:
        """The file is made when it is first asked for."""
        if name not in self._tables:
            self._tables[name] = TableFile(self._create(name), columns)
        return self._tables[name]

    def _write_json(self, name: str, body: msgspec.Struct) -> None:
        self._folder.write(name, msgspec.json.format(to_json(body)) + b"\n")


def _settings_toml(settings: Settings) -> str:
    """What decided the result, for `--config`. The service's table did not, and its paths may name a patient."""
    values = {key: value for key, value in msgspec.to_builtins(settings).items() if key != "service"}
    return "\n".join([f"# The settings that spectrodyn {__version__} used.", *_toml_lines(values, ""), ""])


def _toml_lines(table: dict[str, Any], path: str) -> list[str]:
    """A number, string or array in JSON is one in TOML too."""
    plain = {key: value for key, value in table.items() if value is not None and not isinstance(value, dict)}
    names = {key: key if key.isidentifier() else to_json(key).decode() for key in plain}
    lines = [f"{names[key]} = {to_json(value).decode()}" for key, value in plain.items()]
    for key, value in table.items():
        if isinstance(value, dict):
            lines += ["", f"[{path}{key}]", *_toml_lines(value, f"{path}{key}.")]
    return lines
