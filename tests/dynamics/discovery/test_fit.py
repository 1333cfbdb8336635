from dataclasses import replace

import numpy as np
import pytest

from spectrodyn.dynamics.discovery import fit as joint
from spectrodyn.dynamics.discovery.library import Choice
from spectrodyn.dynamics.discovery.selection import Selection
from spectrodyn.dynamics.terms import Feature
from spectrodyn.settings.discovery import DiscoverySettings
from tests.dynamics.discovery.motions import NOISE_M, TIME_S, series, solved

DUFFING = Choice((Feature((1, 0)), Feature((0, 1)), Feature((3, 0))))
TRUE = np.array([-12, -0.3, -1e5])
PATH = 0.004 + solved(lambda u, v, t: TRUE @ [u, v, u**3], 0.01)[:, 0]


def fitted(measured):
    selection = Selection(measured, lambda _: {}, DiscoverySettings())
    selection.fit(DUFFING, replace(selection.smooth, parameters=np.array([-10.0, 0, 0, 0])))
    return selection, selection.fits[DUFFING]


def test_the_normal_equations_hold_the_gradient_of_the_cost():
    selection, fit = fitted(series(PATH).with_patterns(np.sin(18 * TIME_S)[:, None], 1e-4))
    problem, weight = (selection.data, selection.candidate(DUFFING)), selection.root_weight(0.02)
    fit = replace(fit, parameters=fit.parameters * [1.001, 1.01, 0.999, 1.001], offsets=fit.offsets + 1e-5)
    at = joint.Evaluation.of(*problem, fit)
    system = joint.linearise(*problem, at, weight)
    dense = np.linalg.solve(system.schur, system.rhs)
    stepped = joint.Fit(fit.knots + system.band_part(dense), fit.offsets + dense[:1], fit.parameters + dense[1:])
    fall = joint.cost_of(problem[1], at, weight) - joint.cost_of(
        problem[1], joint.Evaluation.of(*problem, stepped), weight
    )
    assert fall > 20 and fall == pytest.approx(system.decrease + dense @ system.rhs, rel=2e-3)


def test_the_coefficients_scatter_as_their_covariance_says():
    errors = []
    for seed in range(30):
        selection, _ = fitted(series(PATH, seed))
        selection.tighten(DUFFING)
        error = selection.fits[DUFFING].parameters - [*TRUE, 0.004 - selection.data.mean_m]
        errors.append(error / np.sqrt(np.diag(selection.covariance(DUFFING))))
    assert np.sqrt(np.mean(np.square(errors))) == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("knots", [1, 2])
def test_the_noise_is_estimated_however_much_of_it_the_spline_follows(knots):
    measured = series(PATH)
    selection = Selection(
        replace(measured, weight=7 * measured.weight, knot_s=0.011 * knots),
        lambda _: {},
        DiscoverySettings(least_noise=0),
    )
    assert np.median(selection.data.weight) ** -0.5 == pytest.approx(NOISE_M, rel=0.06)


def test_a_gap_is_bridged_by_the_equation():
    whole, kept = series(PATH), (TIME_S < 4) | (TIME_S > 5.5)
    selection, fit = fitted(replace(whole, time_s=TIME_S[kept], u_m=whole.u_m[kept], weight=whole.weight[kept]))
    knots_s = (np.arange(len(fit.knots)) - 1) * whole.knot_s
    error = fit.knots + selection.data.mean_m - np.interp(knots_s, TIME_S, PATH)
    assert np.abs(error[(knots_s > 4) & (knots_s < 5.5)]).max() < 6e-5
