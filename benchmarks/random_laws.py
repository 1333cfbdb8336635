"""Random scans with imperfections, each with a known law. A quarter of the laws lie outside the library."""

from collections.abc import Callable

import numpy as np

from spectrodyn_simulator.spec import ROUGH, Spec

Draw = Callable[[float, float], float]

# Each takes the squared angular frequency k, the amplitude a, and a function that draws from a range.
INSIDE: dict[str, Callable[[float, float, Draw], str | tuple[str, str]]] = {
    "damped": lambda k, a, r: f"-{k} u - {r(0.1, 0.4)} v",
    "forced": lambda k, a, r: f"-{r(5, 12)} u - {r(0.3, 0.8)} v + {r(1, 2)} f",
    "cubic damping": lambda k, a, r: f"-{r(4, 10)} u - {r(5e3, 2e4)} v^3 + {r(1.5, 2.5)} f",
    "Duffing": lambda k, a, r: f"-{k} u - {r(0.5, 2) * k / a**2} u^3 - {r(0.1, 0.3)} v",
    "quadratic spring": lambda k, a, r: f"-{k} u - {r(0.2, 0.4) * k / a} u^2 - {r(0.1, 0.3)} v",
    "van der Pol": lambda k, a, r: f"-{k / 3} u + {r(1, 3)} v * (1 - {4 / a**2} u^2)",
    "Rayleigh": lambda k, a, r: f"-{k} u + {r(0.8, 2)} v * (1 - {1.5 / (k * a**2)} v^2)",
    "two masses": lambda k, a, r: (
        f"-{k + 10} u1 + {r(5, 9)} u2 - {r(0.15, 0.3)} v1",
        f"{r(6, 12)} u1 - {k + r(14, 20)} u2 - {r(0.15, 0.3)} v2",
    ),
    "two axes": lambda k, a, r: (
        f"-{k + 10} u1 + {(coupling := r(4, 9))} u2 - {(damping := r(0.15, 0.3))} v1",
        f"{coupling} u1 - {k + r(12, 16)} u2 - {damping} v2",
    ),
}
OUTSIDE: dict[str, Callable[[float, float, Draw], str]] = {
    "pendulum": lambda k, a, r: f"-{k * (length := a / r(1, 2.4))} sin(u / {length}) - {r(0.1, 0.3)} v",
    "drag": lambda k, a, r: f"-{k} u - {r(0.05, 0.4) / a} abs(v) v",
    "friction": lambda k, a, r: f"-{k} u - {r(0.005, 0.02) * k * a} tanh(v / 0.002)",
    "quintic spring": lambda k, a, r: f"-{k} u - {r(0.5, 2) * k / a**4} u^5 - {r(0.1, 0.3)} v",
    "bilinear spring": lambda k, a, r: f"-{k} u - {r(0.1, 0.4) * k} abs(u) - {r(0.1, 0.3)} v",
    "saturating spring": lambda k, a, r: f"-{k * (size := a / r(1, 3))} tanh(u / {size}) - {r(0.1, 0.3)} v",
}


def random_spec(seed: int) -> tuple[str, Spec]:
    """Every fourth seed has a law from outside the library. The protocol is the published one: 64×64 for 14 s."""
    random = np.random.default_rng(seed)
    families, turn = (OUTSIDE, seed // 4) if seed % 4 == 3 else (INSIDE, seed - seed // 4)
    family, amplitude = list(families)[turn % len(families)], random.uniform(0.008, 0.014)
    law = families[family](random.uniform(5, 30), amplitude, random.uniform)
    start = None if "f" in law else (amplitude / (10 if family in ("van der Pol", "Rayleigh") else 1), 0.0)
    return family, Spec(
        motion=law if isinstance(law, str) else 0,
        system=None if isinstance(law, str) else law,
        planar=family == "two axes",
        initial=start,
        angle_deg=random.uniform(0, 90),
        coils=int(random.choice([1, 4])),
        snr=random.uniform(25, 60),
        line_order="random" if random.random() < 0.3 else "paper",
        imperfections=ROUGH,
        seed=seed,
    )
