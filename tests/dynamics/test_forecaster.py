import numpy as np
import pytest

from spectrodyn.dynamics.forecaster import Forecaster

BIN_S, AHEAD = 0.022, 18
NOISE = 5e-5


def breaths(count=1500):
    """Three coordinates that follow breaths of uneven length and depth, one of them with a delay."""
    random = np.random.default_rng(1)
    time_s = np.arange(count) * BIN_S
    phase = np.interp(time_s, np.append(0, np.cumsum(random.uniform(3.2, 4.2, 20))), np.pi * np.arange(21))
    first = np.interp(phase, np.pi * np.arange(21), random.uniform(0.01, 0.015, 21)) * np.sin(phase) ** 4
    truth = np.column_stack([first, 0.5 * np.roll(first, 8), -0.3 * first])
    return truth, truth + NOISE * random.normal(size=truth.shape)


def forecasts(live, change_at=None, matrix=None, offset=None):
    forecaster, results = Forecaster(live.shape[1], BIN_S, [0.1, AHEAD * BIN_S]), []
    for index, q in enumerate(live):
        if index == change_at:
            forecaster.change_coordinates(matrix, offset)
        q = q if change_at is None or index < change_at else matrix @ q + offset
        results.append([part[-1] for part in forecaster.update(q, NOISE**2 * np.eye(len(q)))])
    half = results[len(live) // 2 : -AHEAD]
    return np.array([mean for mean, _ in half]), np.array([covariance for _, covariance in half])


def test_breathing_is_forecast_with_intervals_that_hold():
    truth, live = breaths()
    mean, covariance = forecasts(live)
    error, held = mean - truth[750 + AHEAD :], truth[750:-AHEAD] - truth[750 + AHEAD :]
    assert error.std() < 0.2 * held.std()
    assert 0.92 < np.mean(np.abs(error) < 1.96 * np.sqrt(np.einsum("tii->ti", covariance))) < 0.995


@pytest.mark.parametrize("size", [2, 4])
def test_what_was_learnt_survives_a_change_of_coordinates(size):
    truth, live = breaths()
    matrix, offset = np.random.default_rng(size).normal(size=(size, 3)), np.full(size, 0.02)
    mean, covariance = forecasts(live, 750, matrix, offset)
    usual = (forecasts(live)[0] - truth[750 + AHEAD :]) @ matrix.T
    error = mean - truth[750 + AHEAD :] @ matrix.T - offset
    assert error[:100].std() < 1.3 * usual[:100].std()
    assert np.mean(np.abs(error) < 1.96 * np.sqrt(np.einsum("tii->ti", covariance))) > 0.9


def test_unknown_bins_give_unknown_forecasts_and_leave_no_trace():
    _, live = breaths()
    live[800:830] = np.nan
    mean, covariance = forecasts(live)
    assert np.isnan(mean[50:80]).all() and np.isfinite(mean[80:]).all() and np.isfinite(covariance[80:]).all()


def test_a_law_that_claims_too_much_has_its_variance_raised():
    forecaster, random = Forecaster(1, BIN_S, [0.1]), np.random.default_rng(0)
    for _ in range(600):
        claim = (1e-3 * random.normal(size=(1, 1)), np.full((1, 1, 1), 1e-8))
        mean, covariance = forecaster.update(np.zeros(1), np.zeros((1, 1)), claim)
    assert mean == claim[0] and np.sqrt(covariance.item()) == pytest.approx(1.1e-3, rel=0.2)
