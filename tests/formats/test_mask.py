import contextlib
import gzip
import io

import nibabel
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image
from scipy import ndimage

from spectrodyn.data.errors import InputError
from spectrodyn.formats.mask import load_mask
from tests.formats.files import SEEDED, mutations

LABELS = np.zeros((6, 9), np.uint8)
LABELS[1, 2:5], LABELS[4, 7] = 1, 2


def npy(array):
    np.save(file := io.BytesIO(), array)
    return file.getvalue()


def png(array, palette=None):
    image = Image.fromarray(array)
    if palette:
        image.putpalette(palette)
    image.save(file := io.BytesIO(), "PNG")
    return file.getvalue()


def coloured(*colours):
    return png(np.array(colours, np.uint8)[LABELS])


NIFTI = nibabel.Nifti1Image(LABELS.T[..., None].astype(np.float32), np.eye(4)).to_bytes()
GOOD = {
    "npy": npy(LABELS.astype(">i8")),
    "floats": npy(np.asfortranarray(LABELS[None], float)),
    "png": png(LABELS),
    "grey levels": png(LABELS * 127),
    "16 bits": png(LABELS.astype(np.uint16) * 30000),
    "palette": png(LABELS, [0, 0, 0, 255, 255, 0, 0, 0, 90]),
    "colours": coloured((0, 0, 0), (255, 0, 0), (255, 255, 255)),
    "clear background": coloured((255, 255, 255, 0), (0, 0, 0, 255), (0, 255, 0, 255)),
    "nifti": NIFTI,
    "nifti.gz": gzip.compress(NIFTI, mtime=0),
    "nifti 2": nibabel.Nifti2Image(LABELS.T, np.eye(4)).to_bytes(),
}


def load(tmp_path, content):
    (tmp_path / "mask").write_bytes(content)
    return load_mask(tmp_path / "mask")


@pytest.mark.parametrize("kind", GOOD)
def test_every_format_gives_the_same_labels(tmp_path, kind):
    np.testing.assert_array_equal(load(tmp_path, GOOD[kind]), LABELS, strict=True)


@pytest.mark.parametrize("content", [npy(LABELS > 0), png(LABELS > 0), png((LABELS > 0) * np.uint8(255))])
def test_black_and_white(tmp_path, content):
    np.testing.assert_array_equal(load(tmp_path, content), LABELS > 0)


BAD = {
    "whole numbers": npy(LABELS / 2),
    "from 0 to 255": npy(-LABELS.astype(int)),
    "one slice": npy(np.stack([LABELS] * 2)),
    "objects": npy(LABELS.astype(object)),
    "limit": npy(LABELS).replace(b"(6, 9), }      ", b"(9999, 9999), }"),
    "like an image": png(np.arange(54, dtype=np.uint8).reshape(6, 9)),
    "truncated": npy(LABELS)[:-5],
    "not NPY, PNG or NIfTI": b"0 1 0\n",
}


@pytest.mark.parametrize("message", BAD)
def test_bad_masks(tmp_path, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, BAD[message])


@SEEDED
@given(content=st.one_of(*map(mutations, GOOD.values())))
def test_any_bytes_give_labels_or_an_input_error(tmp_path, content):
    with contextlib.suppress(InputError):
        labels = load(tmp_path, content)
        assert (labels.ndim, labels.dtype) == (2, np.uint8)


PARTS = np.zeros((48, 48), np.uint8)
PARTS[8:20, 6:40], PARTS[28:42, 12:30] = 1, 2


@pytest.mark.parametrize("stored_as", [np.uint8, np.int16])
def test_nifti_labels_that_are_stored_scaled(tmp_path, stored_as):
    labels = np.where(PARTS == 2, 7, 3 * PARTS)
    content = nibabel.Nifti1Image(labels.T.astype(float), np.eye(4), dtype=stored_as).to_bytes()
    assert not np.array_equal(nibabel.Nifti1Image.from_bytes(content).get_fdata().T, labels)
    np.testing.assert_array_equal(load(tmp_path, content), labels)


def resized(image, how):
    large = np.roll(np.kron(image, np.ones((4, 4), np.uint8)), (1, 2), (0, 1))
    return np.asarray(Image.fromarray(large).resize((48, 48), how))


WHITE, GREYS = (PARTS > 0) * np.uint8(255), np.array([0, 128, 255], np.uint8)[PARTS]
SMOOTHED = {
    **{how.name: (png(resized(GREYS, how)), PARTS) for how in Image.Resampling if how != Image.Resampling.NEAREST},
    "blurred": (png(ndimage.gaussian_filter(WHITE, 0.8)), PARTS > 0),
    "colour": (png(ndimage.gaussian_filter(WHITE, 0.8)[..., None] // np.uint8([1, 2, 9])), PARTS > 0),
    "fractions": (npy(ndimage.gaussian_filter(PARTS / 1.0, 0.8)), PARTS),
    "overshoot": (npy(ndimage.shift((PARTS > 0) / 1.0, (0.4, 0.3))), PARTS > 0),
    "ten levels": (npy(np.round(ndimage.gaussian_filter(9.0 * (PARTS > 0), 0.8))), 9 * (PARTS > 0)),
}


@pytest.mark.parametrize("kind", SMOOTHED)
def test_smoothed_edges_go_to_the_part_beside_them(tmp_path, kind):
    (content, true), notices = SMOOTHED[kind], []
    (tmp_path / "mask").write_bytes(content)
    labels = load_mask(tmp_path / "mask", None, notices)
    np.testing.assert_array_equal(labels[true > 0], true[true > 0])
    assert np.all((labels == 0) | (labels == ndimage.maximum_filter(true, 5)))
    assert [notice.code for notice in notices] == ["mask_smoothed"]


def test_a_thin_wall_around_a_part_stays_a_label(tmp_path):
    labels = np.maximum(2 * (PARTS == 2), ndimage.maximum_filter(PARTS == 2, 3))
    np.testing.assert_array_equal(load(tmp_path, npy(labels)), labels)
