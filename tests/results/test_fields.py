"""Targets and fields in a result, through a change of basis."""

from dataclasses import replace

import numpy as np
import pytest

from spectrodyn.data.events import Basis, FormChosen, GradientDelays, SettledTargets, TargetState
from spectrodyn.data.geometry import Geometry, TargetPlace
from spectrodyn.results.fields import displacement_at, pixel_centres
from tests.results.events import BIN_S, displacement, settled, true_x, write

NAME = '=dome, "left"'
GEOMETRY = Geometry((8, 12), (0.025, 0.025), None, None, (TargetPlace(NAME, 0.05, 0.0),))


def stretch(shape, pixel_m, **more):
    """u = (q x / 0.1 m, 0)"""
    x_m = pixel_centres(shape, (pixel_m, pixel_m))[..., 0]
    return Basis(("stretch",), np.float32([[x_m / 0.1, 0 * x_m]]), (pixel_m, pixel_m), **more)


def block(first, stop, basis):
    bins = settled(first, stop)
    targets = SettledTargets(
        (NAME,), bins.position_m[:, 1:] / 2, bins.sigma_m[:, 1:], np.full((stop - first, 1), "good")
    )
    return replace(bins, coordinates=bins.position_m[:, 1, :1], basis=basis, targets=targets)


def test_a_field_with_a_start_belongs_to_where_the_tissue_is_now():
    basis = stretch((8, 12), 0.025)
    moved_m = displacement_at(replace(basis, start_m=0.004 * basis.fields[0]), [0.02], [(0.05, 0), (0.2, 0)])
    assert (
        moved_m[0] == pytest.approx([0.05 * (1 - 0.04) / (1 - 0.2) - 0.05, 0], abs=1e-6) and np.isnan(moved_m[1]).all()
    )
    assert np.isnan(displacement_at(basis, [None], (0.05, 0))[0])


def test_the_result_gives_the_targets_and_the_field_at_any_time(tmp_path):
    live = replace(displacement(60), targets=(TargetState(NAME, 0.001, None, 0, 0, 0, 0, "good"),))
    fine, coarse = stretch((8, 12), 0.025), stretch((4, 6), 0.05, id=1)
    events = [GEOMETRY, FormChosen("transport"), block(0, 50, fine), FormChosen("warp"), live, block(50, 100, coarse)]
    result = write(tmp_path, [*events, GradientDelays(0, 0, 0), GradientDelays(0.4, -0.3, 0.1)])
    assert result.gradient_delays == GradientDelays(0.4, -0.3, 0.1)
    track = result.targets[NAME]
    assert result.form == "warp" and track.position_lps_m is None and not (tmp_path / "targets_lps.csv").exists()
    np.testing.assert_allclose(track.position_m[:, 0], true_x(track.time_s) / 2, atol=1e-11)
    assert np.argwhere(np.isfinite(track.live_m)).tolist() == [[60, 0]]
    assert (tmp_path / "targets.csv").read_text().splitlines()[1].startswith('''0,"'=dome, ""left""",0,0,''')
    for time_s in (0.5, 49.5 * BIN_S, 1.9):
        assert result.field(time_s)[:, 4, 8] == pytest.approx([true_x(time_s) / 2, 0], abs=4e-6)
    assert np.isfinite(result.field(1.9)).all() and np.isnan(result.field(3)).all()
