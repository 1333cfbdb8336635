"""The events of a made-up scan in which compartment 1 obeys u'' = -9 u."""

import msgspec
import numpy as np

from spectrodyn.data.events import CompartmentState, Displacement, Forecast, Image, Settled
from spectrodyn.data.models import (
    Coordinate,
    Model,
    Models,
    NamedTerm,
    NormalMode,
    Pde,
    Range,
    System,
    SystemEquation,
    Term,
)
from spectrodyn.data.raw import Header, Space
from spectrodyn.results.result import Result
from spectrodyn.results.writer import ResultWriter
from spectrodyn.settings.root import Settings

BIN_S = 0.022
MARKUP = "</script><img src=x onerror='document.title=1'><b>bold</b>"
HEADER = Header(b"<ismrmrdHeader>Jane Doe</ismrmrdHeader>", Space((12, 8, 1), (300.0, 200.0, 15.0)))
MODEL = Model(
    1, (1.0, 0.0), 0.0, "stable", "u'' = -9 u", (Term("u", (1, 0), -9.0, 0.01),), l_curve=((0, 90.0), (1, 1.0))
)
_ALONE, *_PAIR = (Coordinate(f"u{label}", label, (1.0, 0.0), 0.0) for label in (1, 2, 3))
_COUPLED = (
    SystemEquation("u2", "u2'' = 9 u3 - 2 u2^2 v3", (NamedTerm("u3", 9.0, 0.1), NamedTerm("u2^2 v3", -2.0, 0.1))),
    SystemEquation("u3", "u3'' = -0.1 sin(u / 0.008)", (NamedTerm("sin(u / 0.008)", -0.1, 0.001, expression=True),)),
)
LAWS = Models(
    4.4,
    (msgspec.structs.replace(MODEL, forced=True, forcing_gain=1.25, range_seen=Range((-0.01, 0.01), (-0.03, 0.03))),),
    True,
    (
        System(
            "stable",
            (_ALONE,),
            (SystemEquation("u1", "u1'' = -9 u1", (NamedTerm("u1", -9.0, 0.01),)),),
            (NormalMode(0.4775, 0.0),),
        ),
        System("provisional", tuple(_PAIR), _COUPLED, (NormalMode(0.61, 0.02),)),
    ),
    Pde("stable", "u_tt = 0.09 laplacian(u)", (NamedTerm("laplacian_u", 0.09, 0.001),), 0.3),
)
"""A coordinate that moves alone, two that are coupled, and a PDE."""


def true_x(time_s):
    return 0.01 * np.sin(3 * time_s)


def displacement(bin, quality="good"):
    time_s = bin * BIN_S
    ahead = (Forecast(0.4, float(true_x(time_s + 0.4)), 0.0, 2e-4, 1e-4, "model"),)
    moving = CompartmentState(
        1, float(true_x(time_s)) + 1e-4, 0.0, 0.03 * float(np.cos(3 * time_s)), 0.0, 1e-4, 1e-4, quality, ahead
    )
    return Displacement(bin, time_s, (CompartmentState(0, 0.0, 0.0, 0.0, 0.0, None, None, quality), moving))


def settled(first, stop, labels=(0, 1), **more):
    time_s = np.arange(first, stop) * BIN_S
    along = np.array([(label == 1, 0.0) for label in labels]).reshape(-1, 2)
    u, v = (np.multiply.outer(values, along) for values in (true_x(time_s), 0.03 * np.cos(3 * time_s)))
    ones = np.ones(len(time_s))
    return Settled(
        first, labels, time_s, u, np.full(u.shape, 2e-5), v, -9 * u, ("good",) * len(ones), ones, 0 * ones, **more
    )


def image(bin, **more):
    mask = np.zeros((8, 12), np.uint8)
    mask[3:5] = 1
    return Image(bin, bin * BIN_S, np.arange(96, dtype=np.float32).reshape(8, 12) + bin, mask, (0.2, 0.3), **more)


def scan(first=0, stop=200):
    """Live from bin 10 on; bins settle 50 at a time."""
    for bin in range(first, stop):
        if bin >= 10:
            yield displacement(bin)
        if bin % 5 == 4:
            yield image(bin)
        if bin % 50 == 49:
            yield settled(bin - 49, bin + 1)
            yield Models(bin * BIN_S, (MODEL,), final=bin == stop - 1)


def write(folder, events, error=None, settings=None, **options):
    writer = ResultWriter(folder, HEADER, settings or Settings(), **options)
    for event in events:
        writer.add(event)
    writer.close(error)
    return Result.open(folder)
