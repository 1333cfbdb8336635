"""Images as MRD: with the scan's geometry in the header, and the displacement and the equation in the meta."""

from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from spectrodyn.data.events import Displacement, Event, Image
from spectrodyn.data.models import Model, Models
from spectrodyn.data.raw import Acquisition, Header
from spectrodyn.formats.wire import ImageMessage

_AXES = ("read_dir", "phase_dir", "slice_dir")
_PLACE = ("position", *_AXES, "patient_table_position")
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
_FLOAT32, _MAGNITUDE = 5, 1  # MRD's codes for the data type and the image type
_BLOCK_BYTES = 2**19  # of pixels per write: a call into HDF5 costs more than copying an image

GROUP = "dataset/image_0"
"""Where `ImageFile` keeps the images."""


class ImageEncoder:
    """Turns one scan's Image events into a series of MRD images."""

    def __init__(self, header: Header, series: int = 0) -> None:
        self._thickness_mm = header.recon.fov_mm[2] or header.encoded.fov_mm[2] or 1.0  # viewers divide by it
        self._series, self._count = series, 0
        self._displacement: Displacement | None = None
        self._models: tuple[Model, ...] = ()

    def add(self, event: Event) -> ImageMessage | None:
        """Takes every event, since the meta tell the latest estimates. Returns an image for an Image."""
        if isinstance(event, Displacement):
            self._displacement = event
        elif isinstance(event, Models):
            self._models = event.models
        elif isinstance(event, Image):
            head = self._head(event, event.reference)
            meta = self._meta(event, head)
            head["attribute_string_len"] = len(meta)
            self._count += 1
            return ImageMessage(head.tobytes(), meta, np.ascontiguousarray(event.pixels, "<f4")[None, None])
        return None

    def _head(self, image: Image, readout: Acquisition | None) -> np.ndarray:
        head = np.zeros((), IMAGE_HEAD)
        if readout is not None:
            fields = readout.fields
            for name in (*_PLACE, "measurement_uid", "acquisition_time_stamp", "physiology_time_stamp"):
                head[name] = fields[name]
            for name in ("slice", "contrast", "set"):
                head[name] = fields["idx"][name]
        if not head["read_dir"].any() or not head["phase_dir"].any():  # philips_to_ismrmrd writes no directions
            for name, axis in zip(_AXES, np.eye(3), strict=True):
                head[name] = axis
        head["version"], head["channels"], head["data_type"], head["image_type"] = 1, 1, _FLOAT32, _MAGNITUDE
        head["matrix_size"] = (*image.pixels.shape[::-1], 1)
        head["field_of_view"] = (1000 * image.fov_m[1], 1000 * image.fov_m[0], self._thickness_mm)
        head["repetition"], head["image_index"] = self._count % 2**16, (self._count + 1) % 2**16
        head["image_series_index"] = self._series
        return head

    def _meta(self, image: Image, head: np.ndarray) -> bytes:
        entries: dict[str, list[object]] = {
            "GADGETRON_DataRole": ["Image"],
            "GADGETRON_SeqDescription": ["spectrodyn"],
            "GADGETRON_ImageComment": ["research use only"],
            "ImageRowDir": head["read_dir"].tolist(),
            "ImageColumnDir": head["phase_dir"].tolist(),
            "spectrodyn_schema": [1],
            "spectrodyn_bin": [image.bin],
            "spectrodyn_time_s": [image.time_s],
        }
        if self._displacement is not None and self._displacement.bin == image.bin:
            for name in ("label", "x_m", "y_m", "sigma_x_m", "sigma_y_m", "quality"):
                entries[f"spectrodyn_{name}"] = [getattr(state, name) for state in self._displacement.compartments]
        entries["spectrodyn_equation"] = [model.equation for model in self._models]
        entries["spectrodyn_equation_status"] = [model.status for model in self._models]
        entries["spectrodyn_equation_compartment"] = [model.compartment for model in self._models]
        root = ElementTree.Element("ismrmrdMeta")
        for name, values in entries.items():
            if values:  # MRD's parser refuses a name without a value
                meta = ElementTree.SubElement(root, "meta")
                for tag, value in [("name", name), *(("value", value) for value in values)]:
                    text = f"{value:.9g}" if isinstance(value, float) else "" if value is None else str(value)
                    ElementTree.SubElement(meta, tag).text = text or "unknown"
        return ElementTree.tostring(root)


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
