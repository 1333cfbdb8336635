"""Discovery from end to end, on one coordinate and on several."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d

from spectrodyn.data.signals import DriveSnapshot, Signal
from spectrodyn.dynamics.discovery.screen import may_have_law
from spectrodyn.results.equations import Equation
from spectrodyn.settings.discovery import DiscoverySettings
from tests.dynamics.discovery.motions import FORCED, NOISE_M, TIME_S, UNDRIVEN, body, laws_of, pulses, solved, terms

DAMPED = solved(lambda u, v, t: -12 * u - 0.3 * v, 0.01)
DRAG = solved(lambda u, v, t: -0.16 * np.sin(u / 0.008) - 6 * abs(v) * v, 0.016)
WANDER = gaussian_filter1d(np.random.default_rng(3).normal(size=len(TIME_S) + 20), 22) * 0.04


def codes(laws):
    return {notice.code for notice in laws.notices(final=True)}


def test_a_model_is_stable_on_its_second_run_and_states_its_range():
    path = solved(lambda u, v, t: -12 * u - 400 * u**2 - 0.3 * v, 0.01)
    (first,), (model,) = (laws_of(body(path + 0.02), runs=runs).models for runs in (1, 2))
    assert (first.status, model.status) == ("provisional", "stable")
    assert terms(model) == pytest.approx({"u": -12, "v": -0.3, "u^2": -400}, rel=0.005)
    assert model.origin_m == pytest.approx(0.02, abs=2e-5)
    assert model.range_seen.u_m == pytest.approx((path.min(), path.max()), abs=5e-5)


@pytest.mark.parametrize(("gain", "shown"), [(1.02, 1), (1.06, 1.06), (-1.25, 1.25), (1e-3, 1e-3)])
def test_the_forcing_has_its_gain_tested_and_sets_the_direction(gain, shown):
    drive = DriveSnapshot(Signal(TIME_S, pulses(TIME_S) / gain), {})
    laws = laws_of(body(solved(lambda u, v, t: -10 * u - 0.5 * v + pulses(t), 0.0)), drive=drive)
    (model,) = laws.models
    assert terms(model) == pytest.approx({"u": -10, "v": -0.5}, rel=0.005) and model.status == "stable"
    assert (model.forcing_gain, model.direction[0]) == pytest.approx((shown, np.sign(gain)), rel=0.003)
    assert model.equation.endswith("+ f") == (shown == 1) == ("forcing_gain" not in codes(laws))


def test_a_field_that_is_forced_against_its_coordinate_keeps_its_sign():
    path = solved(lambda u, v, t: -10 * u - 100 * u**2 - pulses(t), 0.0)
    (model,) = laws_of(body(path, fields=("bend",), field_axes=np.eye(1, 2)), drive=FORCED).models
    assert terms(model) == pytest.approx({"u": -10, "u^2": -100}, rel=0.005)
    assert (model.status, model.coordinate, model.forcing_gain, model.equation[-3:]) == ("stable", "bend", -1, "- f")


def test_a_surrogate_is_reported_as_it_arrives():
    path = solved(lambda u, v, t: -10 * u - 0.5 * v + pulses(t), 0.0)
    belt = 700 + 2000 * pulses(TIME_S)
    (model,) = laws_of(body(path), drive=DriveSnapshot(None, {"belt": Signal(TIME_S, belt)})).models
    v = np.gradient(path[:, 0], TIME_S)
    error = Equation(model)(path[:, 0] - model.origin_m, v, belt=belt) - (-10 * path[:, 0] - 0.5 * v + pulses(TIME_S))
    assert terms(model).keys() == {"u", "v", "belt", "1"} and np.abs(error).max() < 2e-4


def test_a_law_outside_the_library_is_stable_only_with_its_own_terms():
    laws = laws_of(body(DRAG))
    assert (laws.models[0].status, laws.odes) == ("provisional", ())
    assert "missing_terms" in codes(laws_of(body(solved(lambda u, v, t: -12 * u - 4 * abs(u) - 0.3 * v, 0.02))))
    (model,) = laws_of(body(DRAG), extra_terms=("abs(v) * v", "sin(u / 0.008)", "tanh(v / 0.002)")).models
    assert terms(model) == pytest.approx({"sin(u / 0.008)": -0.16, "abs(v) * v": -6}, rel=0.005)
    assert model.status == "stable" and abs(model.origin_m) < 2e-5


def test_a_term_with_a_corner_is_found():
    path = solved(lambda u, v, t: -12 * u - 30 * np.maximum(u - 0.002, 0) - 0.3 * v, -0.01)
    (model,) = laws_of(body(path), extra_terms=("max(u - 0.002, 0)",)).models
    assert terms(model) == pytest.approx({"u": -12, "v": -0.3, "max(u - 0.002, 0)": -30}, rel=0.01)


def test_a_lopsided_term_is_found_along_the_way_that_the_forcing_pushes():
    path = solved(lambda u, v, t: -0.08 * (np.exp(u / 0.005) - 1) - 0.5 * v + 2 * pulses(t), 0.0)
    drive = DriveSnapshot(Signal(TIME_S, 2 * pulses(TIME_S)), {})
    (model,) = laws_of(body(-path), drive=drive, exact_terms=("v", "exp(u / 0.005) - 1")).models
    assert terms(model) == pytest.approx({"v": -0.5, "exp(u / 0.005) - 1": -0.08}, rel=0.01)
    assert model.direction == (-1, 0) and "(exp(u / 0.005) - 1)" in model.equation


def test_terms_that_fit_alike_leave_the_model_provisional():
    laws = laws_of(body(DAMPED), extra_terms=("sin(u / 0.2)",))
    assert laws.models[0].status == "provisional" and len(laws.models[0].rivals) == 1 and "rival_terms" in codes(laws)


def test_the_users_terms_coefficients_and_signs_are_kept():
    (model,) = laws_of(body(DAMPED), exact_terms=("u", "v", "u^3"), coefficients={"v": -0.301}).models
    assert terms(model) == pytest.approx({"u": -12, "v": -0.301, "u^3": 0}, abs=300)
    assert terms(model)["v"] == pytest.approx(-0.301, rel=1e-6) and model.status == "stable"
    (model,) = laws_of(body(DAMPED), library=((1, 0), (0, 1)), coefficients={"v": "positive"}).models
    assert "v" not in terms(model)
    (model,) = laws_of(
        body(DRAG), exact_terms=("sin(u/0.008)", "abs(v)*v"), coefficients={"sin(u / 0.008)": "negative"}
    ).models
    assert terms(model) == pytest.approx({"sin(u/0.008)": -0.16, "abs(v)*v": -6}, rel=0.005)


@pytest.mark.parametrize("sizes", [(0.008, 0.004), (0.006, 0.0062)])
def test_two_axes_are_turned_to_where_each_has_its_own_law(sizes):
    modes = solved(lambda u, v, t: -np.array([10, 17]) * u - np.array([3e4, 0]) * u**3 - 0.2 * v, sizes)
    axes = np.array([[0.8, 0.6], [-0.6, 0.8]])
    laws = laws_of(body(modes @ axes))
    slow, fast = sorted(laws.models, key=lambda model: -terms(model)["u"])
    assert terms(slow) == pytest.approx({"u": -10, "v": -0.2, "u^3": -3e4}, rel=0.025)
    assert terms(fast) == pytest.approx({"u": -17, "v": -0.2}, rel=0.01)
    assert np.array([slow.direction, fast.direction]) == pytest.approx(axes, abs=2e-3)
    assert len(laws.odes) == 1 and len(laws.systems) == 2


@pytest.mark.parametrize("kept", [slice(None), (TIME_S % 3 < 2.6)])
def test_two_masses_make_one_system_about_its_equilibrium(kept):
    stiffness = np.array([[-22, 9], [12, -30]])
    path = solved(lambda u, v, t: stiffness @ u - 0.2 * v - np.array([5e4, 0]) * u**3, (0.01, 0.0))
    laws = laws_of(body(path[:, :1] + 0.003, 1, kept), body(path[:, 1:] - 0.005, 2, kept))
    (system,) = laws.systems
    assert terms(system.equations[0]) == pytest.approx({"u1": -22, "v1": -0.2, "u1^3": -5e4, "u2": 9}, rel=0.02)
    assert terms(system.equations[1]) == pytest.approx({"u2": -30, "v2": -0.2, "u1": 12}, rel=0.02)
    assert [c.origin_m for c in system.coordinates] == pytest.approx([0.003, -0.005], abs=5e-5)
    frequencies = np.sort(np.sqrt(-np.linalg.eigvals(stiffness)))
    assert [2 * np.pi * mode.frequency_hz for mode in system.modes] == pytest.approx(frequencies, rel=2e-3)
    assert [mode.damping_ratio for mode in system.modes] == pytest.approx(0.1 / frequencies, rel=0.02)
    assert (system.status, laws.models, laws.odes[0].compartments) == ("stable", (), (1, 2))


def test_a_nonlinear_coupling_is_found():
    path = solved(
        lambda u, v, t: [-10 * u[0] - 900 * u[0] * u[1], -33 * u[1] - 700 * u[0] ** 2] - 0.2 * v, (0.01, 0.003)
    )
    first, second = laws_of(body(path[:, :1], 1), body(path[:, 1:], 2), runs=3).systems[0].equations
    assert terms(first) == pytest.approx({"u1": -10, "v1": -0.2, "u1 u2": -900}, rel=0.02)
    assert terms(second) == pytest.approx({"u2": -33, "v2": -0.2, "u1^2": -700}, rel=0.02)


def test_a_chain_of_eight_masses():
    stiffness = 14 * (np.eye(8, k=1) + np.eye(8, k=-1)) - np.diag(34.0 + 3 * np.arange(8))
    path = solved(lambda u, v, t: stiffness @ u - 0.25 * v, 0.007 * np.random.default_rng(1).normal(size=8))
    (system,) = laws_of(*(body(path[:, [n]], n + 1) for n in range(8)), runs=1).systems
    for n, equation in enumerate(system.equations):
        wanted = {f"u{m + 1}": stiffness[n, m] for m in np.flatnonzero(stiffness[n])} | {f"v{n + 1}": -0.25}
        assert terms(equation) == pytest.approx(wanted, rel=0.04)
    assert len(system.modes) == 8


def test_a_motion_that_only_lags_another_makes_no_system():
    laws = laws_of(body(WANDER[10:-10, None], 1), body(WANDER[:-20, None], 2))
    assert [system.status for system in laws.systems] == ["unexplained"] * 2 and not laws.odes


def learnt(*paths, **fields):
    names, unit = tuple("abc"[: len(paths)]), np.eye(len(paths))
    return body(np.column_stack(paths), fields=names, field_weights=unit, field_axes=np.eye(len(paths), 2), **fields)


def test_a_learnt_field_has_a_law_only_once_it_has_oscillated_three_times():
    short, whole = (laws_of(learnt(DAMPED[:, 0], kept=end_s > TIME_S)) for end_s in (4.5, 6))
    assert (short.systems[0].status, whole.systems[0].status) == ("unexplained", "stable")


@pytest.mark.parametrize(("size", "statuses"), [(1, ["unexplained"] * 2), (0.1, ["stable", "unexplained"])])
def test_a_learnt_mode_has_a_law_only_if_most_of_the_motion_has(size, statuses):
    laws = laws_of(learnt(size * WANDER[:-20], 0.1 * DAMPED[:, 0] / size))
    assert [system.status for system in laws.systems] == statuses and not codes(laws)


def test_learnt_motion_that_the_sampling_cycle_accounts_for_has_no_law():
    waves = np.column_stack([np.cos(35.7 * TIME_S), np.sin(35.7 * TIME_S)])
    laws = laws_of(learnt(1e-3 * waves[:, 0] + 0.05 * DAMPED[:, 0], patterns=lambda _: (waves, 1e-6 * np.eye(2))))
    assert laws.systems[0].status == "unexplained" and not codes(laws)


def test_the_screen_tells_a_law_from_none():
    noise = NOISE_M * np.random.default_rng(0).normal(size=len(TIME_S))
    paths = (DRAG[:, 0] + noise, WANDER[:-20] + noise)
    assert [may_have_law(TIME_S, path[None], NOISE_M, 0.011, UNDRIVEN, DiscoverySettings()) for path in paths] == [
        True,
        False,
    ]
