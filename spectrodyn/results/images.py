"""Images as MRD: with the scan's geometry in the header, and the displacement and the equation in the meta."""

from functools import lru_cache
from html import escape
from pathlib import Path
from typing import Any

import numpy as np

from spectrodyn.data.events import Displacement, Event, Image
from spectrodyn.data.geometry import Geometry, Orientation
from spectrodyn.data.models import Model, Models
from spectrodyn.data.raw import Acquisition, Header
from spectrodyn.formats.wire import ImageMessage

_PLACE = ("position", "read_dir", "phase_dir", "slice_dir", "patient_table_position")
_FROM_READOUT = (
    "position",
    "patient_table_position",
    "measurement_uid",
    "acquisition_time_stamp",
    "physiology_time_stamp",
)
_COUNTERS = ("average", "slice", "contrast", "phase", "repetition", "set")
IMAGE_HEAD = np.dtype(
    [
        ("version", "<u2"),
        ("data_type", "<u2"),
        ("flags", "<u8"),
        ("measurement_uid", "<u4"),
        ("matrix_size", "<u2", 3),
        ("field_of_view", "<f4", 3),
        ("channels", "<u2"),
        *((name, "<f4", 3) for name in _PLACE),
        *((name, "<u2") for name in _COUNTERS),
        ("acquisition_time_stamp", "<u4"),
        ("physiology_time_stamp", "<u4", 3),
        *((name, "<u2") for name in ("image_type", "image_index", "image_series_index")),
        ("user_int", "<i4", 8),
        ("user_float", "<f4", 8),
        ("attribute_string_len", "<u4"),
    ]
)
_PIXEL_TYPES = {"uint16": (1, "<u2"), "float32": (5, "<f4")}  # with MRD's codes
_MAGNITUDE = 1  # MRD's image_type
_WHITE_LEVEL, _TOP_LEVEL = 2048, 4095  # in 12 bits, which leaves room for images twice as bright as the first
_ESTIMATE = ("x_m", "y_m", "sigma_x_m", "sigma_y_m", "quality")
_BLOCK_BYTES = 2**19  # of pixels per write: a call into HDF5 costs more than copying an image

GROUP = "dataset/image_0"
"""Where `ImageFile` keeps the images."""


def white_of(pixels: np.ndarray) -> float:
    """The magnitude to show as white. A few bright pixels do not darken the rest."""
    return float(np.quantile(np.nan_to_num(pixels), 0.998))


class ImageEncoder:
    """Turns one scan's Image events into a series of MRD images."""

    def __init__(self, header: Header, series: int = 0, pixel_type: str = "float32") -> None:
        self._thickness_mm = header.thickness_mm or 1.0  # viewers divide by it
        self._series, self._count = series, 0
        self._code, self._dtype = _PIXEL_TYPES[pixel_type]
        self._whole = pixel_type == "uint16"
        self._white = 0.0
        self._geometry: Geometry | None = None
        self._displacement: Displacement | None = None
        self._models: tuple[Model, ...] = ()

    def add(self, event: Event) -> ImageMessage | None:
        """Takes every event, since the meta tell the latest estimates. Returns an image for an Image."""
        if isinstance(event, Displacement):
            self._displacement = event
        elif isinstance(event, Models):
            self._models = event.models
        elif isinstance(event, Geometry):
            self._geometry = event
        elif isinstance(event, Image):
            orientation = self._geometry.orientation if self._geometry else Orientation.of(event.reference)
            self._white = self._white or white_of(event.pixels)
            scale = _WHITE_LEVEL / self._white if self._whole and self._white else 1.0
            pixels = np.nan_to_num(scale * event.pixels).round().clip(0, _TOP_LEVEL) if self._whole else event.pixels
            head = self._head(event, event.reference, orientation)
            entries = _standard_meta(self._white, scale, orientation) + _meta_xml(self._own_meta(event))
            meta = f"<ismrmrdMeta>{entries}</ismrmrdMeta>".encode("ascii", "xmlcharrefreplace")
            head["attribute_string_len"] = len(meta)
            self._count += 1
            return ImageMessage(head.tobytes(), meta, np.ascontiguousarray(pixels, self._dtype)[None, None])
        return None

    def _head(self, image: Image, readout: Acquisition | None, orientation: Orientation | None) -> np.ndarray:
        head = np.zeros((), IMAGE_HEAD)
        if readout is not None:
            fields = readout.fields
            for name in _FROM_READOUT:
                head[name] = fields[name]
            for name in ("slice", "contrast", "set"):
                head[name] = fields["idx"][name]
        head["read_dir"], head["phase_dir"], head["slice_dir"] = _axes(orientation)
        if orientation is not None:
            head["position"] = 1000 * np.array(orientation.centre_m)
        head["version"], head["channels"], head["data_type"], head["image_type"] = 1, 1, self._code, _MAGNITUDE
        head["matrix_size"] = (*image.pixels.shape[::-1], 1)
        head["field_of_view"] = (1000 * image.fov_m[1], 1000 * image.fov_m[0], self._thickness_mm)
        head["repetition"], head["image_index"] = self._count % 2**16, (self._count + 1) % 2**16
        head["image_series_index"] = self._series
        return head

    def _own_meta(self, image: Image) -> dict[str, list[Any]]:
        entries: dict[str, list[Any]] = {"schema": [1], "bin": [image.bin], "time_s": [image.time_s]}
        if (live := self._displacement) is not None and live.bin == image.bin:
            entries |= {name: [getattr(state, name) for state in live.compartments] for name in ("label", *_ESTIMATE)}
            entries |= {f"target_{name}": [getattr(t, name) for t in live.targets] for name in ("name", *_ESTIMATE)}
        entries["equation"] = [model.equation for model in self._models]
        entries["equation_status"] = [model.status for model in self._models]
        entries["equation_compartment"] = [model.compartment for model in self._models]
        return {f"spectrodyn_{name}": values for name, values in entries.items()}


@lru_cache(1)
def _standard_meta(white: float, scale: float, orientation: Orientation | None) -> str:
    """MRD's attributes, and Gadgetron's own names for them. They are the same for every image of a scan."""
    row, column, _ = _axes(orientation).astype(np.float32).tolist()
    shared: dict[str, list[Any]] = {
        "DataRole": ["Image"],
        "ImageComment": ["research use only" + ("" if orientation else ", orientation unknown")],
        "ImageProcessingHistory": ["SPECTRODYN"],
        "WindowCenter": [scale * white / 2],
        "WindowWidth": [scale * white],
    }
    others: dict[str, list[Any]] = {
        "GADGETRON_SeqDescription": ["spectrodyn"],
        "GADGETRON_ScaleRatio": [scale],
        "SequenceDescriptionAdditional": ["spectrodyn"],
        "ImageRowDir": row,
        "ImageColumnDir": column,
        "Keep_image_geometry": [1],  # or a Siemens scanner turns the image, as it does its own
        "spectrodyn_orientation": ["stated" if orientation else "unknown"],
    }
    return _meta_xml(shared | {f"GADGETRON_{name}": values for name, values in shared.items()} | others)


def _axes(orientation: Orientation | None) -> np.ndarray:
    """Viewers need directions, so an image without any gets the patient's axes, and its meta say that."""
    return np.eye(3) if orientation is None else orientation.axes


def _meta_xml(entries: dict[str, list[Any]]) -> str:
    """A name without a value is left out, since MRD's parser refuses it."""
    return "".join(
        f"<meta><name>{name}</name><value>{'</value><value>'.join(map(_text, values))}</value></meta>"
        for name, values in entries.items()
        if values
    )


def _text(value: object) -> str:
    text = f"{value:.9g}" if isinstance(value, float) else "" if value is None else escape(str(value), quote=False)
    return text or "unknown"


class ImageFile:
    """An MRD HDF5 file that grows by blocks of images."""

    def __init__(self, path: Path) -> None:
        import h5py

        self._file = h5py.File(path, "w", rdcc_nbytes=0)
        self._group = self._file.create_group(GROUP)
        self._text = h5py.string_dtype("ascii")
        self._block: list[ImageMessage] = []

    def add(self, image: ImageMessage) -> None:
        self._block.append(image)
        if len(self._block) * image.pixels.nbytes >= _BLOCK_BYTES:
            self._write()

    def _write(self) -> None:
        block, self._block = self._block, []
        columns = {
            "header": np.frombuffer(b"".join(image.head for image in block), IMAGE_HEAD),
            "attributes": np.array([image.meta for image in block], self._text),
            "data": np.stack([image.pixels for image in block]),
        }
        for name, values in columns.items():
            if name not in self._group:
                one = values.shape[1:]
                self._group.create_dataset(name, (0, *one), values.dtype, maxshape=(None, *one), chunks=values.shape)
            dataset = self._group[name]
            dataset.resize(len(dataset) + len(values), axis=0)
            dataset[-len(values) :] = values
        self._file.flush()

    def close(self) -> None:
        with self._file:
            if self._block:
                self._write()
