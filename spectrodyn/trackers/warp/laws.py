"""The warp form's ξ block: laws of compartments if the fields translate them, and else of the modes, with a PDE."""

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from scipy.ndimage import binary_fill_holes

from spectrodyn.data.models import Pde
from spectrodyn.data.signals import Drive
from spectrodyn.data.targets import at_start
from spectrodyn.dynamics.discovery import search
from spectrodyn.dynamics.discovery.bodies import Body, principal_axes
from spectrodyn.dynamics.discovery.pde import find_pde, linear_parts
from spectrodyn.dynamics.discovery.screen import may_have_law
from spectrodyn.dynamics.discovery.systems import Laws
from spectrodyn.settings.discovery import DiscoverySettings
from spectrodyn.trackers.nonlinearity import scale_std, shift_error
from spectrodyn.trackers.warp.anatomy import Anatomy
from spectrodyn.trackers.warp.model import GAINS
from spectrodyn.trackers.warp.rounds import Smoothed
from spectrodyn.trackers.warp.trajectory import cycle_waves
from spectrodyn.trackers.warp.translation import Translation

_LEAST_S = 3.0  # a shorter history has no law
_LEAST_SHARE = 0.05  # of the largest mode: a weaker one is mostly the error of the others' fields
_JITTER = 0.2  # of a frame: one of its readouts often says most, and a uniform time within it has 0.29
_FIELD_ERROR = 0.005  # of the largest mode's RMS, as `discovery.least_noise` is by default
_UNSEEN_M = 1.0  # the error of a frame that says nothing
_PEAK = 2**0.5  # a mode moves some tissue at least this much more than its RMS over the tissue
_DISTORTION = (0.005,) * 10  # a sharp edge is placed to about 0.02 pixel, and the error repeats from pixel to pixel
_CYCLE_STD = 0.05  # of the motion's RMS: how much of each harmonic of the cycle the reference image may absorb
_PDE_SHARE = 0.9  # of the motion's variance must lie in coordinates that have an equation
_STIRRED = 0.1  # of the largest motion: the PDE is not asked to hold in tissue that moves less


@dataclass(frozen=True)
class Measured:
    """The modes' coordinates over successive frames, in metres, as they multiply `Anatomy.basis`."""

    time_s: np.ndarray
    q_m: np.ndarray
    """[frame, mode], smoothed."""
    information: np.ndarray
    """[frame, mode, mode]: 1 / covariance of what each frame says alone."""
    gradient: np.ndarray
    """[frame, mode]: information · (what the frame says alone − q)."""
    start_m: np.ndarray
    """[mode]: q where displacements are zero."""
    frame_s: float
    cycle_s: float | None
    """The period with which the sampling repeats."""

    @classmethod
    def of(
        cls, smoothed: Smoothed, linearised_at: np.ndarray, scale_m: np.ndarray, frame_s: float, since_s: float
    ) -> "Measured":
        """From a q block that began at the coordinates `linearised_at`."""
        frames, q, data = smoothed.history.frames, smoothed.history.q, smoothed.data
        descent = data.descent - np.einsum("tij,tj->ti", data.normal, q - linearised_at)
        slots = smoothed.history.model.sampling.cycle(frames.keys[frames.present], frames.slots[frames.present])
        q_m, kept = q[:, GAINS:] * scale_m, frames.time_s >= since_s
        return cls(
            frames.time_s[kept],
            q_m[kept],
            data.normal[kept, GAINS:, GAINS:] / np.outer(scale_m, scale_m),
            descent[kept, GAINS:] / scale_m,
            q_m[at_start(frames.time_s)].mean(axis=0),
            frame_s,
            slots and slots * frame_s / frames.keys.shape[1],
        )

    def with_model_errors(self) -> "Measured":
        """With the errors that the noise leaves out: a frame is not simultaneous, and the fields are not exact."""
        size = self.q_m.shape[1]
        noise = np.linalg.inv(self.information + np.eye(size) / _UNSEEN_M**2)
        rate = np.gradient(self.q_m, self.time_s, axis=0)
        extra = (_JITTER * self.frame_s * rate) ** 2 + (_FIELD_ERROR * self.q_m.std(axis=0).max()) ** 2
        information = np.linalg.inv(noise + extra[..., None] * np.eye(size))
        return replace(self, information=information, gradient=(information @ noise @ self.gradient[..., None])[..., 0])


@dataclass(frozen=True)
class WarpLaws:
    """The result of a run."""

    laws: Laws = field(default_factory=Laws)
    pde: Pde | None = None


def find_laws(
    measured: Measured,
    anatomy: Anatomy,
    magnitude: np.ndarray,
    mask: np.ndarray,
    drive: Drive,
    settings: DiscoverySettings,
    previous: WarpLaws,
) -> WarpLaws:
    """`magnitude` is the reference image's, and `mask` holds the compartments. Both are on the fields' grid."""
    time_s, q_m, fields = measured.time_s, measured.q_m, anatomy.basis.fields
    if not q_m.size or time_s[-1] - time_s[0] < _LEAST_S or not anatomy.moving.any():
        return WarpLaws()
    spread = np.atleast_2d(np.cov(q_m.T))
    shifts = {
        label: Translation.of(anatomy.basis, spread, magnitude, mask == label)
        for label in np.unique(mask[mask > 0]).tolist()
    }
    least_m = max([settings.least_motion_m, *(_LEAST_SHARE * shift.rms_m for shift in shifts.values())])
    moving = {label: shift for label, shift in shifts.items() if shift.rms_m > least_m}
    pixel_m, stated = np.array(anatomy.basis.pixel_m[::-1]), settings.gradient_nonlinearity
    if moving and all(shift.rigid for shift in moving.values()):
        from_start = np.vstack([measured.start_m, q_m])
        paths = {label: shift.follow(anatomy.basis, from_start) for label, shift in moving.items()}
        bodies = [
            replace(
                body, scale_std=partial(scale_std, shift_error(magnitude, pixel_m, stated, mask == body.compartment))
            )
            for body in _bodies(measured, {label: path[1:] - path[0] for label, path in paths.items()}, drive, settings)
        ]
        return WarpLaws(search.find_laws(bodies, drive, settings, previous.laws))
    # Mixes of the fields that are orthonormal over the moving tissue, so that each coordinate is a displacement.
    inside = fields[..., anatomy.moving].astype(float)
    root = np.linalg.cholesky(np.einsum("pax,qax->pq", inside, inside) / inside.shape[2] + 1e-9 * np.eye(len(fields)))
    (body,) = _bodies(measured, {int(np.bincount(mask[anatomy.moving]).argmax()): q_m @ root}, drive, settings)
    scale = float(np.trace(shift_error(magnitude, pixel_m, stated, anatomy.moving))) / 2
    axes = np.linalg.solve(root, inside.mean(axis=-1))
    body = replace(body, scale_std=lambda _: scale, fields=anatomy.basis.names, field_weights=root.T, field_axes=axes)
    laws = search.find_laws([body], drive, settings, previous.laws)
    return WarpLaws(laws, _pde(laws, q_m, anatomy, drive, scale))


def _bodies(
    measured: Measured, positions: dict[int, np.ndarray], drive: Drive, settings: DiscoverySettings
) -> list[Body]:
    """A body for each compartment's coordinates [frame, coordinate], which follow from q."""
    measured, time_s, q_m = measured.with_model_errors(), measured.time_s, measured.q_m
    principal = [principal_axes(position) for position in positions.values()]
    largest_m = max(sizes[0] for _, sizes in principal)
    least_m = max(settings.least_motion_m / _PEAK, _LEAST_SHARE * largest_m)
    # How q changes along each axis. Axes that do not move would only regress the noise.
    axes = [own[: max(int((sizes > least_m / 2).sum()), 1)] for own, sizes in principal]
    paths = np.vstack([own @ (x - x.mean(axis=0)).T for own, x in zip(axes, positions.values(), strict=True)])
    motion = np.linalg.lstsq(paths.T, q_m - q_m.mean(axis=0), rcond=None)[0].T
    frame_s, cycle_s = measured.frame_s, measured.cycle_s
    waves = np.zeros((len(time_s), 0)) if cycle_s is None else cycle_waves(time_s / frame_s, cycle_s / frame_s)
    cycle = (waves, (_CYCLE_STD * largest_m) ** 2 * np.eye(waves.shape[1]))
    bodies, first = [], 0
    for (label, position), own in zip(positions.items(), axes, strict=True):
        error_m = float(np.mean(measured.information @ motion[:, first] @ motion[:, first])) ** -0.5
        lawful = may_have_law(time_s, np.roll(paths, -first, axis=0), error_m, measured.frame_s, drive, settings)
        change, first = motion[:, first : first + len(own)] @ own, first + len(own)
        information, gradient = change.T @ measured.information @ change, measured.gradient @ change
        body = Body(label, time_s, position, information, least_m, measured.frame_s, gradient, lambda _: cycle)
        bodies.append(replace(body, distortion=_DISTORTION, marginal=True, hopeless=not lawful))
    return bodies


def _pde(laws: Laws, q_m: np.ndarray, anatomy: Anatomy, drive: Drive, scale: float) -> Pde | None:
    """From the coordinates that have an equation, if they hold nearly all of the motion."""
    axes = [axis for axis in laws.axes if axis.number in laws.explained]
    variances = {axis: axis.path.values.var() for axis in laws.axes}
    if not axes or sum(variances[axis] for axis in axes) < _PDE_SHARE * sum(variances.values()):
        return None
    fields, paths = anatomy.basis.fields, np.transpose([axis.path.values for axis in axes])
    mixes = np.linalg.lstsq(paths - paths.mean(axis=0), q_m - q_m.mean(axis=0), rcond=None)[0]
    motion = np.sqrt(np.einsum("payx,payx->yx", np.tensordot(np.atleast_2d(np.cov(q_m.T)), fields, 1), fields).clip(0))
    region = binary_fill_holes(anatomy.tissue & (motion > _STIRRED * motion[anatomy.moving].max()))
    parts, status = linear_parts(axes, laws.explained, drive)
    return find_pde(np.tensordot(mixes, fields, 1), region, anatomy.basis.pixel_m, parts, status, scale)
