"""The spatial bases, and motion that is not a translation."""

import numpy as np
import pytest

from spectrodyn.data.errors import InputError
from spectrodyn.data.events import Basis
from spectrodyn.operators import basis
from tests.trackers.penalty.scans import (
    PIXEL_M,
    SHORT,
    SIZE,
    deforming_spins,
    final_models,
    of_type,
    settings,
    settled,
    track,
)

AXIS = (np.arange(SIZE) - SIZE // 2) * PIXEL_M
X, Y = np.meshgrid(AXIS, AXIS)


def uniform_stretch(x, y):
    return np.array([x, -0.4 * y]) / 0.11


def smooth_stretch(x, y):
    return np.array([np.sin(14 * x), 0.4 * np.cos(9 * x) * y / 0.11])


def amplitude(time_s):
    return 0.006 * np.sin(3 * time_s)


@pytest.mark.parametrize(
    ("shape", "chosen", "own"),
    [
        (uniform_stretch, settings(basis="affine", **SHORT), False),
        (smooth_stretch, settings("two-step", basis="bspline", **SHORT), False),
        (smooth_stretch, settings(**SHORT), True),
        (uniform_stretch, settings("realtime", basis="affine"), False),
    ],
    ids=["affine", "bspline", "own", "window"],
)
def test_a_stretch_is_recovered_to_a_tenth_of_its_amplitude(shape, chosen, own):
    readouts, disc = deforming_spins(shape, amplitude, 384)
    events = track(readouts, chosen, shape(X, Y)[None] if own else None)
    (fields,) = of_type(events, Basis)
    found = np.tensordot(settled(events, "coordinates"), fields.fields, 1)[..., disc]
    truth = np.multiply.outer(amplitude(settled(events, "time_s")), shape(X, Y))[..., disc]
    errors = np.linalg.norm((found - found.mean(axis=0)) - (truth - truth.mean(axis=0)), axis=1)
    assert errors.max() < 0.1 * 0.006
    if own:
        (model,) = final_models(events)
        assert (model.coordinate, model.terms[0].name) == ("field0", "u")
        assert model.terms[0].coefficient == pytest.approx(-9, rel=0.05)


def test_bsplines_sum_to_a_translation():
    fields = basis.bspline((10, 14), 3).fields
    assert len(fields) == 2 * 6**2
    np.testing.assert_allclose(fields[::2].sum(axis=0), np.broadcast_to([[[1]], [[0]]], (2, 10, 14)), atol=1e-6)


def test_a_basis_file_is_read(tmp_path):
    np.save(tmp_path / "basis.npy", smooth_stretch(X, Y)[None])
    loaded = basis.from_array(basis.load_basis(tmp_path / "basis.npy"), (SIZE, SIZE))
    np.testing.assert_allclose(loaded.fields[0], smooth_stretch(X, Y), atol=1e-6)
    with pytest.raises(InputError, match="encoded grid is 16 x 32"):
        basis.from_array(loaded.fields, (16, SIZE))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (np.ones((2, 8, 8)), "shape"),
        (np.full((1, 2, 8, 8), np.nan), "NaN"),
        (np.ones((1, 2, 8, 8), complex), "complex"),
        (np.zeros((1, 2, 8, 8)), "Field 0"),
        (np.array([{}]), "NPY"),
        (b"x,y\n1,2\n", "NPY"),
        (b"", "NPY"),
        (None, "does not exist"),
    ],
)
def test_a_bad_basis_file_is_refused(tmp_path, content, cause):
    path = tmp_path / "basis.npy"
    if isinstance(content, bytes):
        path.write_bytes(content)
    elif content is not None:
        np.save(path, content)
    with pytest.raises(InputError, match=cause):
        basis.load_basis(path)
