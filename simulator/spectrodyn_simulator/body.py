"""A breathing body in a coronal slice: `simulate_body(Spec(seed=3, coils=4))` gives a scan with its truth.

The body's x axis runs from head to foot, so breathing in moves the organs along +x. Lengths are in millimetres.
"""

import numpy as np

from spectrodyn_simulator.breathing import Breathing, Rhythm
from spectrodyn_simulator.spec import Spec
from spectrodyn_simulator.tissue import State, TissueScan, oval, soft, spots


class Body:
    """Lungs, a heart and abdominal organs, which slide along a still wall. The seed decides all sizes and textures."""

    def __init__(self, seed: int, breathing: Breathing, duration_s: float) -> None:
        self._seed, self._rhythm = seed, Rhythm(seed, breathing, duration_s)
        random = np.random.default_rng([seed, 10])

        def near(x: float, y: float, spread: float) -> complex:
            return complex(*(np.array([x, y]) + random.uniform(-spread, spread, 2)))

        self._cavity, self._dome = near(116, 98, 4), random.uniform(-34, -22)
        side = self.side = random.choice([-1, 1])  # of the liver
        self._organs = {
            "liver": (near(8, 42 * side, 4), near(54, 62, 4), random.uniform(0.45, 0.65)),
            "spleen": (near(6, -72 * side, 3), near(30, 24, 3), random.uniform(0.7, 0.9)),
            "kidney": (near(72, 50 * side, 4), near(27, 18, 2), random.uniform(0.8, 1.0)),
            "bladder": (near(64, -46 * side, 3), near(35, 35, 2), 1.0),  # fluid: the patch with no texture
            "heart": (near(self._dome - 30, -14 * side, 3), near(30, 34, 3), 0.35),
        }
        self._tilt, self._sway, self._lag = random.uniform(-0.25, 0.25, 3)
        self._waves = random.normal(0, 1 / 70, (2, 2)) @ np.array([1, 1j]), random.uniform(0, 2 * np.pi, 2)
        centres = {name: organ[0] for name, organ in self._organs.items()}
        self.targets = {
            "liver_dome": self._dome + 22 + 45j * side,
            "liver": centres["liver"] + 20 + 10j * side,
            "spleen": centres["spleen"] + 4 + 4j * side,
            "kidney": centres["kidney"],
            "pancreas": 18 - 30j * side,
        }
        self.awkward = {"no_texture": centres["bladder"], "sliding_edge": 10 + 1j * side * (self._cavity.imag - 2)}

    def inside(self, z: np.ndarray, edge: float) -> np.ndarray:
        return oval(z, 0j, self._cavity, edge, 4)

    def wall(self, z: np.ndarray, edge: float) -> np.ndarray:
        """Muscle with dark ribs, under bright fat."""
        muscle, skin = (oval(z, 0j, self._cavity + depth * (1 + 1j), edge, 4) for depth in (11, 17))
        ribs = soft(4 * (0.5 - np.cos(2 * np.pi * z.real / 26)), edge)
        return 0.9 * (skin - muscle) + muscle * (0.4 - 0.25 * ribs)

    def layers(self, axis: np.ndarray, edge: float) -> np.ndarray:
        """The anatomy; what changes as it moves through the slice; and the blood that flows into the heart."""
        random, axis = np.random.default_rng([self._seed, 11]), axis.astype(np.float32)
        z = axis + 1j * axis[:, None]
        leaving, entering = (spots(axis, random, 260, (1.5, 4)) for _ in range(2))
        grain = spots(axis, random, 900, (2, 6)) - spots(axis, random, 900, (2, 6))
        texture = 1 + 0.3 * np.tanh(grain) + 0.6 * np.tanh(spots(axis, random, 420, (1.5, 4.5))) + 0.2 * leaving
        through = 0.2 * (entering - leaving)
        shade, plain = np.full(z.shape, 0.33, np.float32), {}
        lungs = soft(z.real - (self._dome + 0.006 * (np.abs(z.imag) - 48) ** 2), edge)
        for name, (centre, half, brightness) in self._organs.items():
            plain[name] = oval(z, centre, half, edge)
            if name == "heart":
                shade += lungs * (0.04 - shade)
            shade += plain[name] * (brightness - shade)
        centre, half, _ = self._organs["heart"]
        blood = oval(z, centre, 0.65 * half, edge)
        textured = shade * (1 - plain["bladder"]) * (1 - blood)
        return np.stack([textured * texture + plain["bladder"] + 0.9 * blood, textured * through, blood], axis=-1)

    def fields(self, z: np.ndarray) -> np.ndarray:
        """Breathing, its part that grows with depth, its part that lags, a slow wander, and the heartbeat."""
        x, across = z.real, z.imag / self._cavity.imag
        depth = soft(self._dome - 42 - x, 38) * (1 - 0.55 * soft(70 - x, 55))  # 0 at the apex, most below the dome
        free = np.maximum(1 - across**2, 0) ** 2  # nothing moves into the side walls
        breath = depth * (1 + self._tilt * across - 0.15 * across**2 + 1j * free * (self._sway + 0.3 * across))
        first, second = (np.sin((z * np.conj(k)).real + phase) for k, phase in zip(*self._waves, strict=True))
        outward = (z - self._organs["heart"][0]) / 24
        return np.stack(
            [
                breath,
                depth * (first + 1j * free * second),
                depth * (np.tanh(x / 70) + self._lag * across + 0.7j * free * self.side),
                depth * (second - 1j * free * first),
                -outward * np.exp(0.5 - 0.5 * np.abs(outward) ** 2),
            ],
            axis=-1,
        )

    def state(self, time_s: np.ndarray) -> State:
        rhythm, options = self._rhythm, self._rhythm.options
        breath, beat = rhythm.breath(time_s), rhythm.beat(time_s)
        lag, wander = rhythm.breath(time_s - 0.3) - breath, rhythm.wander(time_s)
        amplitudes = rhythm.depth_mm * np.c_[breath, 0.05 * breath**2, 0.25 * lag, 0.03 * wander]
        through = options.through_plane * np.tanh(1.5 * breath - 0.6 + 0.2 * wander)
        brightness = np.c_[np.ones(len(time_s)), through, 0.04 * options.heartbeat_mm * beat]
        return State(np.c_[amplitudes, options.heartbeat_mm * beat], brightness, rhythm.shift(time_s))


def simulate_body(spec: Spec | None = None, breathing: Breathing | None = None) -> TissueScan:
    """A scan of the body. `spec` gives the scanner, the angle and the seed; its piston's motion is not used."""
    spec = spec or Spec()
    scan = TissueScan(spec, body := Body(spec.seed, breathing or Breathing(), spec.duration_s))
    feet, across = np.array([0, 0, -1]), np.array([-body.side, 0, 0])  # the liver is on the patient's right
    cos, sin = np.cos(np.radians(spec.angle_deg)), np.sin(np.radians(spec.angle_deg))
    scan.axes = np.array([cos * feet - sin * across, sin * feet + cos * across, np.cross(feet, across)])
    return scan
