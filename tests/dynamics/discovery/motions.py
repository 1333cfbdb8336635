"""Measured motions with known laws, made without any MRI."""

import numpy as np
from scipy.integrate import odeint

from spectrodyn.data.signals import DriveSnapshot, Signal
from spectrodyn.dynamics.discovery.bodies import Body
from spectrodyn.dynamics.discovery.search import find_laws
from spectrodyn.dynamics.discovery.series import Series
from spectrodyn.dynamics.discovery.systems import Laws
from spectrodyn.settings.discovery import DiscoverySettings

TIME_S, KNOT_S, NOISE_M = np.arange(0, 9, 0.011), 0.022, 3e-5
UNDRIVEN = DriveSnapshot(None, {})


def pulses(t):
    return 0.06 * (np.sinc(t - 2) - np.sinc(1.4 * (t - 5.5)))


FORCED = DriveSnapshot(Signal(TIME_S, pulses(TIME_S)), {})


def solved(acceleration, start):
    """u [time, coordinate] of ü = acceleration(u, v, t), from rest at `start`."""
    size = np.size(start)

    def rates(state, t):
        return np.append(state[size:], acceleration(state[:size], state[size:], t))

    return odeint(rates, np.append(start, np.zeros(size)), TIME_S, rtol=1e-8, atol=1e-12)[:, :size]


def series(u, seed=0):
    noisy = u + NOISE_M * np.random.default_rng(seed).normal(size=len(u))
    return Series(TIME_S, noisy, np.full(len(u), NOISE_M**-2), KNOT_S)


def body(position, label=1, kept=slice(None), **fields):
    """One coordinate is laid along x, unless it is a field's."""
    position = position if position.shape[1] > 1 or fields else position * [1.0, 0.0]
    information = np.tile(np.eye(position.shape[1]) / NOISE_M**2, (len(position), 1, 1))
    gradient = np.random.default_rng(label).normal(size=position.shape) / NOISE_M
    return Body(label, TIME_S[kept], position[kept], information[kept], 2e-4, KNOT_S, gradient[kept], **fields)


def laws_of(*bodies, drive=UNDRIVEN, runs=2, **settings):
    laws = Laws()
    for _ in range(runs):
        laws = find_laws(bodies, drive, DiscoverySettings(**settings), laws)
    return laws


def terms(equation):
    return {term.name: term.coefficient for term in equation.terms}
