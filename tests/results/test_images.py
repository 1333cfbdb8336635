from contextlib import closing
from dataclasses import replace

import ismrmrd
import numpy as np

from spectrodyn.data.events import TargetState
from spectrodyn.data.geometry import Geometry
from spectrodyn.data.models import Models
from spectrodyn.data.raw import Acquisition
from spectrodyn.formats import wire
from spectrodyn.results.images import ImageEncoder
from tests.results.events import HEADER, MARKUP, MODEL, displacement, image, true_x, write

PLACE = {"position": (1, 2, 3), "read_dir": (0, 0, 1), "phase_dir": (1, 0, 0), "slice_dir": (0, 1, 0)}
READOUT = Acquisition.build(np.zeros((1, 12)), acquisition_time_stamp=77, slice=2, **PLACE)


def test_ismrmrd_reads_the_images_with_their_geometry_and_meta(tmp_path):
    write(tmp_path, [image(0), Models(0.1, (MODEL,), False), displacement(20), image(20, reference=READOUT)])
    with closing(ismrmrd.Dataset(tmp_path / "images.h5", create_if_needed=False)) as file:
        first, second = file.read_image("image_0", 0), file.read_image("image_0", 1)
    np.testing.assert_array_equal(second.data[0, 0], image(20).pixels)
    assert (tuple(second.getHead().matrix_size), tuple(second.field_of_view)) == ((12, 8, 1), (300, 200, 15))
    assert {name: tuple(getattr(second, name)) for name in PLACE} == PLACE
    assert (second.acquisition_time_stamp, second.slice, second.image_index) == (77, 2, 2)
    assert second.image_type == ismrmrd.IMTYPE_MAGNITUDE and tuple(first.read_dir) == (1, 0, 0)
    meta = ismrmrd.Meta.deserialize(second.attribute_string)
    assert (meta["spectrodyn_equation"], meta["spectrodyn_sigma_x_m"]) == (MODEL.equation, ["unknown", "0.0001"])
    assert abs(float(meta["spectrodyn_x_m"][1]) - true_x(0.44) - 1e-4) < 1e-10


def test_an_image_survives_the_wire_and_never_bears_another_bins_displacement():
    encoder = ImageEncoder(HEADER, series=900)
    assert encoder.add(displacement(19)) is None
    (message,) = wire.Parser().feed(wire.encode(encoder.add(image(20))))
    np.testing.assert_array_equal(message.pixels[0, 0], image(20).pixels)
    assert ismrmrd.ImageHeader.from_buffer_copy(message.head).image_series_index == 900
    assert b"spectrodyn_x_m" not in message.meta


def meta_of(message):
    return ismrmrd.Meta.deserialize(message.meta)


def test_uint16_images_share_one_scale_that_the_meta_state():
    encoder = ImageEncoder(HEADER, pixel_type="uint16")
    first, second, bright = (next(wire.Parser().feed(wire.encode(encoder.add(image(bin))))) for bin in (0, 20, 500))
    scale = float(meta_of(first)["GADGETRON_ScaleRatio"])
    assert ismrmrd.ImageHeader.from_buffer_copy(second.head).data_type == ismrmrd.DATATYPE_USHORT
    np.testing.assert_allclose(second.pixels[0, 0], scale * image(20).pixels, atol=0.51)
    assert bright.pixels.max() == 4095
    standard = {"DataRole": "Image", "WindowCenter": "1024", "WindowWidth": "2048", "Keep_image_geometry": "1"}
    assert standard.items() <= meta_of(second).items()


def test_invented_axes_are_marked_and_a_targets_name_stays_text():
    encoder = ImageEncoder(HEADER)
    assert meta_of(encoder.add(image(0, reference=READOUT)))["spectrodyn_orientation"] == "stated"
    encoder.add(Geometry((8, 12), (0.025, 0.025), None, None))
    encoder.add(replace(displacement(1), targets=(TargetState(MARKUP + "é", 0.002, 0, 0, 0, None, None, "gap"),)))
    meta = meta_of(encoder.add(image(1, reference=READOUT)))
    assert meta["spectrodyn_orientation"] == "unknown" and "orientation unknown" in meta["ImageComment"]
    assert [meta[f"spectrodyn_target_{key}"] for key in ("name", "x_m", "quality")] == [MARKUP + "é", "0.002", "gap"]
