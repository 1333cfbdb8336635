"""The PDE of a field u(x, t) = Σ_p φ_p(x) z_p(t) whose coordinates obey z̈ = K z + C ż + g f.

The field's acceleration is then Φ K z + Φ C ż + Φ g f, and each of the three parts is regressed over space on its own
candidates: the field itself, its Laplacian and the gradient of its divergence, or a uniform force. This is a weak form.
Every field is correlated with the test function (1 − r² / R²)⁴ or with that function's derivatives, so none is ever
differentiated.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations, product

import numpy as np
from msgspec.structs import replace

from spectrodyn.data.models import NamedTerm, Pde, Status
from spectrodyn.data.signals import Drive
from spectrodyn.dynamics.discovery.axis import Axis
from spectrodyn.dynamics.terms import CONSTANT, FORCING, POSITION, Feature, Variable, sum_text

_RADII = (0.11, 0.085, 0.065)  # of the field of view: the largest that fits. At 320 mm, 35 mm is two spline intervals.
_LEAST_PLACES = 0.01  # of the image
_TERM_GAIN = 2.0  # a term must divide what is left by this. The fields' errors are smooth, so χ² would admit any.
_RIVAL_GAIN = 1.5  # other terms that leave less than this many times as much fit about as well
_LEAST_LEFT = 0.07  # of a part's RMS: the error of the fields, below which no term counts
_EXPLAINED, _EXPLAINED_RAW = 0.2, 0.7  # the most that its terms may leave: within the fields' span, and at all
_WEAK_INSTRUMENT = 0.1  # of the strongest: a weaker one is the error of a field
_NEGLIGIBLE = 0.005  # of the acceleration's RMS: a smaller part has no terms
_BLOCKS = 3  # along each axis. Each is left out in turn, for the standard deviations.
_OPERATORS = ("", "laplacian_", "grad_div_")


@dataclass(frozen=True)
class Part:
    """What one of z, ż and f adds to the acceleration of the coordinates."""

    name: str
    """u, v or f."""
    matrix: np.ndarray
    """K, C or g: [coordinate, its own]."""
    covariance: np.ndarray
    """Of z, ż or f over the history."""


@dataclass(frozen=True)
class _Fitted:
    terms: tuple[NamedTerm, ...]
    rivals: tuple[tuple[NamedTerm, ...], ...]
    explained: bool


def linear_parts(
    axes: Sequence[Axis], equations: Mapping[int, Mapping[Feature, float]], drive: Drive
) -> tuple[list[Part], Status]:
    """K, C and g from the `equations` of `axes`, by their numbers. They are stable only if they are the whole law."""
    time_s, own = axes[0].body.time_s, [dict(equations[axis.number]) for axis in axes]
    u, v = np.transpose([axis.state(time_s) for axis in axes], (1, 0, 2))
    stiffness, damping = np.zeros((2, len(axes), len(axes)))
    for (i, terms), (j, other) in product(enumerate(own), enumerate(axes)):
        stiffness[i, j] = terms.pop(POSITION if i == j else Feature(other=Variable("u", other.number)), 0.0)
        damping[i, j] = terms.pop(Feature((0, 1)) if i == j else Feature(other=Variable("v", other.number)), 0.0)
    parts = [Part("u", stiffness, np.atleast_2d(np.cov(u))), Part("v", damping, np.atleast_2d(np.cov(v)))]
    if (forcing := drive.forcing(time_s)) is not None:
        parts.append(Part("f", np.array([[terms.pop(FORCING, 0.0)] for terms in own]), np.array([[forcing.var()]])))
    whole = all(terms.keys() <= {CONSTANT} for terms in own) and all(axis.stable for axis in axes)
    return parts, "stable" if whole else "provisional"


def _test_functions(radius_m: float, pixel_m: tuple[float, float]) -> np.ndarray:
    """[(ψ, ψ_xx, ψ_yy, ψ_xy), y, x], with the derivatives exact on polynomials up to the second degree."""
    y, x = np.meshgrid(
        *(size * np.arange(-(radius_m // size), radius_m // size + 1) for size in pixel_m), indexing="ij"
    )
    inside = np.maximum(1 - (x * x + y * y) / radius_m**2, 0)
    bump, outer = inside**4 / (inside**4).sum(), 48 * inside**2 / radius_m**4
    xx, yy = (outer * a * a - 8 * inside**3 / radius_m**2 for a in (x, y))
    xx, yy, xy = xx - bump * xx.sum(), yy - bump * yy.sum(), outer * x * y
    return np.array([bump, 2 * xx / (xx * x * x).sum(), 2 * yy / (yy * y * y).sum(), xy / (xy * x * y).sum()])


def _convolved(images: np.ndarray, tests: np.ndarray) -> np.ndarray:
    """images [..., y, x], taken as 0 outside, convolved with `tests` about their centres."""
    size, centre = np.array(images.shape[-2:]), np.array(tests.shape[-2:]) // 2
    shape = tuple(-(-(size + centre) // 8) * 8)  # a length with large prime factors is slow
    whole = np.fft.irfft2(np.fft.rfft2(images, shape) * np.fft.rfft2(tests, shape), shape)
    return whole[..., centre[0] : centre[0] + size[0], centre[1] : centre[1] + size[1]]


def _weak_fields(
    fields: np.ndarray, region: np.ndarray, pixel_m: tuple[float, float]
) -> tuple[np.ndarray, np.ndarray] | None:
    """[operator, field, (x, y), place] where the test function lies within `region`, and each place's block."""
    for share in _RADII:
        tests = _test_functions(share * max(np.multiply(region.shape, pixel_m)), pixel_m)
        places = _convolved(region, tests[0]) > 0.999
        if places.mean() >= _LEAST_PLACES:
            break
    else:
        return None
    plain, xx, yy, xy = _convolved(fields, tests[:, None, None])[..., places]
    grad_div = np.stack([xx[:, 0] + xy[:, 1], xy[:, 0] + yy[:, 1]], axis=1)
    rows, columns = ((_BLOCKS * (index - index.min()) // (np.ptp(index) + 1)) for index in np.nonzero(places))
    return np.array([plain, xx + yy, grad_div]), _BLOCKS * rows + columns


def _fit(
    names: Sequence[str], columns: np.ndarray, target: np.ndarray, blocks: np.ndarray, instruments: np.ndarray
) -> _Fitted:
    """The best subset of columns [term, any, place] for target [any, place].

    A derivative magnifies a field's error, and least squares would then shrink its coefficient. So the columns are
    first projected on `instruments` [any, place], in whose span the target lies.
    """
    both, grams = np.concatenate([columns, target[None]]), []
    for kept in (blocks >= 0, *(blocks != block for block in np.unique(blocks))):  # all blocks, then all but one
        span, sizes, _ = np.linalg.svd(instruments[:, kept].T, full_matrices=False)
        projected = (both[..., kept] @ span[:, sizes > _WEAK_INSTRUMENT * sizes.max(initial=0)]).reshape(len(both), -1)
        grams.append(projected @ projected.T)
    return _best_subset(names, np.array(grams), np.tensordot(both, both, ((1, 2), (1, 2))))


def _best_subset(names: Sequence[str], grams: np.ndarray, unprojected: np.ndarray) -> _Fitted:
    found = []
    for rows in (list(rows) for size in range(1, len(names) + 1) for rows in combinations(range(len(names)), size)):
        scale = np.sqrt(grams[0].diagonal()[rows]) + 1e-300
        inverses = np.linalg.pinv(grams[:, rows][:, :, rows] / np.outer(scale, scale), 1e-9)
        whole, *others = np.einsum("gab,gb->ga", inverses, grams[:, rows, -1] / scale) / scale
        std = np.sqrt(np.var(others, axis=0) * (len(others) - 1))  # the jackknife's
        left = max(1 - whole @ grams[0, rows, -1] / grams[0, -1, -1], 0.0)
        terms = tuple(NamedTerm(names[row], float(a), float(b)) for row, a, b in zip(rows, whole, std, strict=True))
        weights = np.append(whole, -1)
        raw = weights @ unprojected[np.ix_([*rows, -1], [*rows, -1])] @ weights / unprojected[-1, -1]
        explained = bool(left < _EXPLAINED**2 and raw < _EXPLAINED_RAW**2)
        found.append(((left + _LEAST_LEFT**2) * _TERM_GAIN ** len(rows), explained, terms))
    (score, explained, terms), *others = sorted(found, key=lambda each: (not each[1], each[0]))
    close = [other for cost, fits, other in others if fits and cost < _RIVAL_GAIN * score]
    return _Fitted(terms, tuple(other for other in close if len(other) <= len(terms)), explained)


def _length_power(name: str) -> int:
    """That of the metre in the unit of a term's coefficient, or in what it converts."""
    return 2 if name.startswith(_OPERATORS[1:]) else int(name.startswith("f"))


def _text(terms: Sequence[NamedTerm]) -> str:
    def factor(name: str) -> str:
        return f"{name[:-2]}({name[-1]})" if name.startswith(_OPERATORS[1:]) else name

    return "u_tt = " + sum_text([(term.coefficient, factor(term.name)) for term in terms])


def find_pde(
    fields: np.ndarray,
    region: np.ndarray,
    pixel_m: tuple[float, float],
    parts: Sequence[Part],
    status: Status,
    scale_std: float = 0.0,
) -> Pde | None:
    """The PDE of fields [coordinate, (x, y), y, x] within the boolean image `region`, or None if they obey none.

    The first of `parts` is u's. `status` is that of the coordinates' own law, and the PDE's is no better.
    `scale_std` is the relative error of a length.
    """
    if (weak := _weak_fields(fields, region, pixel_m)) is None:
        return None
    (operators, blocks), fitted, sizes = weak, [], []
    instruments = (operators[0] / np.linalg.norm(operators[0], axis=(1, 2), keepdims=True)).reshape(-1, len(blocks))
    for part in parts:
        values, vectors = np.linalg.eigh(part.covariance)
        root = vectors * np.sqrt(np.maximum(values, 0))
        target = np.tensordot((part.matrix @ root).T, operators[0], 1).reshape(-1, len(blocks))
        sizes.append(np.linalg.norm(target))
        if sizes[-1] <= _NEGLIGIBLE * sizes[0]:
            fitted.append(_Fitted((), (), True))
        elif part.name == "f":
            fitted.append(
                _fit(
                    ("f_x", "f_y"),
                    root * np.eye(2)[..., None] * np.ones(len(blocks)),
                    target,
                    blocks,
                    np.vstack([instruments, np.full(len(blocks), len(blocks) ** -0.5)]),
                )
            )
        else:
            columns = np.einsum("pr,opax->orax", root, operators).reshape(len(operators), -1, len(blocks))
            fitted.append(_fit([operator + part.name for operator in _OPERATORS], columns, target, blocks, instruments))
    elastic = [term.name for terms in (fitted[0].terms, *fitted[0].rivals) for term in terms if term.name != "u"]
    if not fitted[0].explained or not elastic:
        return None
    terms = tuple(
        replace(term, std=math.hypot(term.std or 0, _length_power(term.name) * scale_std * term.coefficient))
        for each in fitted
        for term in each.terms
    )
    rivals = tuple(
        _text([term for other in fitted for term in (rival if other is each else other.terms)])
        for each in fitted
        for rival in each.rivals
    )
    sure = not rivals and all(each.explained for each in fitted)
    found = {term.name: term.coefficient for term in terms}
    speed2 = found.get("laplacian_u", found.get("grad_div_u", 0.0))
    return Pde(status if sure else "provisional", _text(terms), terms, speed2**0.5 if speed2 > 0 else None, rivals)
