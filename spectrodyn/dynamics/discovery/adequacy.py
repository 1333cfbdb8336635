"""Whether the winner of a search is right, or only the best that the library can do.

A law outside the library is mimicked by terms inside it: sin u by u and u³, or drag by v and v³. So the winner is
offered terms that no library here has. If those fit significantly better, the change in its acceleration measures how
wrong it is.
"""

from itertools import accumulate
from operator import mul

import numpy as np

from spectrodyn.dynamics.discovery import fit as joint
from spectrodyn.dynamics.discovery.library import Choice
from spectrodyn.dynamics.discovery.selection import Selection, rms
from spectrodyn.numerics.dense import eliminate, inverse

_PROBES = 3  # the most that are added, one after the other
_SIGNIFICANT_CHI2 = 10.0  # chance reaches this in a few runs in a hundred
# Of `stable_error`. Chance alone would give a probe that is known less well than this a harmful size, so such a probe
# must reach `least_term_chi2`.
_RESOLVED = 0.5
_FOUND = 0.7  # a few probes find at least about this share of the error, in benchmarks/discovery.py
_DEPENDENT = 1e-8  # a probe with less than this left of its squared norm says nothing new


def _probes(u: np.ndarray, v: np.ndarray) -> np.ndarray:
    """[probe, point]: high powers, corners and steps, in u and v scaled to unit RMS."""
    u, v = (u - u.mean()) / u.std(), v / rms(v)
    us, vs = ([*accumulate([x] * 7, mul, initial=np.ones(len(x)))] for x in (u, v))
    probes = [us[i] * vs[j] for i in range(5) for j in range(5 - i)] + [us[4] * v, u * vs[4], *us[5::2], *vs[5::2]]
    for x, other in ((u, v), (v, u)):
        size = np.abs(x)
        probes += [size, size * x, size * other, np.sqrt(size) * np.sign(x)]
        probes += [np.tanh(sharpness * x) for sharpness in (1.5, 5, 15)]
        probes += [np.maximum(sign * x - edge, 0) for sign in (1, -1) for edge in (0.5, 1)]
    return np.array(probes)


def acceleration_error(selection: Selection, choice: Choice, least_chi2: float = _SIGNIFICANT_CHI2) -> float:
    """The acceleration's error, as the significant probes show it over the states seen, as a fraction of its RMS."""
    data, fit, at = selection.data, selection.fits[choice], selection.evaluation(choice)
    columns, own = np.vstack([at.sensitivities, _probes(*at.x[:2])]), len(fit.parameters)
    gram = joint.regression(data, at, columns, selection.root_weight(selection.tolerance))
    gram[:own, :own] += np.diag(selection.candidate(choice).precision)
    left, added = eliminate(gram, own), []
    acceleration, misfit = rms(at.acceleration[selection.measured]), max(1.0, fit.cost / data.count)
    columns, settings = columns.compress(selection.measured, axis=1), selection.settings
    novel = columns[own:] - gram[own:-1, :own] @ inverse(gram[:own, :own]) @ columns[:own]
    harmful = _RESOLVED * settings.stable_error * acceleration
    resolved = np.einsum("px,px->p", novel, novel) / novel.shape[1] < harmful**2 * left.diagonal()[:-1]
    needed = np.where(resolved, least_chi2, settings.least_term_chi2) * misfit
    for _ in range(_PROBES):
        rest = left.diagonal()[:-1]
        gains = left[-1, :-1] ** 2 / np.where(rest > _DEPENDENT * gram.diagonal()[own:-1], rest, np.inf)
        if not (gains > needed).any():
            break
        best = int(np.where(gains > needed, gains, 0).argmax())
        left = left - np.outer(left[best], left[best] / left[best, best])
        added.append(own + best)
    if not added:
        return 0.0
    rows = [*range(own), *added]
    return rms(inverse(gram[np.ix_(rows, rows)]) @ gram[rows, -1] @ columns[rows]) / acceleration / _FOUND
