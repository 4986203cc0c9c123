"""A smooth frame error rate through noisy rows, each weighed by its counts."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import log_ndtr, ndtr, ndtri, ndtri_exp

from evo._arrays import Floats, from_db
from evo._tables.monotone import nearest_falling

# The prior on the probit's slope against that of the usual shape: how far it wanders over one unit. An iterative
# decoder's must be able to bend into a floor on the evidence of some ten errors. A single pass has no such knee.
_ITERATIVE_BENDING = 0.25
_SINGLE_PASS_BENDING = 0.1
# A very loose prior on the probit itself, which matters only if no row has both errors and successes.
_LOOSE_PROBIT = 5.0
_MOST_NEWTON_STEPS = 60
_PROBIT_TOLERANCE = 1e-4
_LARGEST_LOG = 12.0
_LEAST_STEP = 1e-3  # They keep far rows finite, and apart.


class Waterfall(NamedTuple):
    """The probit z of each row, where g = Q(z), and its standard error."""

    gamma_db: Floats
    probit: Floats
    probit_error: Floats

    @classmethod
    def fit(cls, gamma_db: Floats, g: Floats, frames: Floats, is_single_pass: bool) -> "Waterfall":
        """By binomial likelihood, with a penalty on bending away from the usual shape."""
        shape, bending = (_local_errors, _SINGLE_PASS_BENDING) if is_single_pass else (_threshold, _ITERATIVE_BENDING)
        x = shape(from_db(gamma_db), nearest_falling(g, frames))
        slopes = np.diff(np.eye(len(x)), axis=0) / np.diff(x)[:, None]
        bends = np.diff(slopes, axis=0) / (bending * np.sqrt((x[2:] - x[:-2]) / 2))[:, None]
        tether = 1 / (_LOOSE_PROBIT**2 + x**2)

        z = x.copy()
        outcomes = np.array([[1.0], [-1.0]])
        counts = frames * np.stack([1 - g, g])
        for _ in range(_MOST_NEWTON_STEPS):
            mills = np.exp(-(z**2) / 2 - log_ndtr(outcomes * z)) / np.sqrt(2 * np.pi)
            score = (counts * outcomes * mills).sum(axis=0) - tether * (z - x)
            weight = np.sqrt((counts * (mills * (mills + outcomes * z)).clip(0, 1)).sum(axis=0) + tether)
            # As least squares: far rows are stiff and barely held, so the normal equations would lose every digit.
            basis, root = np.linalg.qr(np.vstack([bends, np.diag(weight)]))
            step = solve_triangular(root, np.r_[-bends @ z, score / weight] @ basis)
            z += step
            if abs(step).max() < _PROBIT_TOLERANCE:
                break
        precision = 1 / (np.linalg.inv(root) ** 2).sum(axis=1)
        return cls(gamma_db, -nearest_falling(-z, precision), precision**-0.5)

    @property
    def g(self) -> Floats:
        return ndtr(-self.probit)

    def gamma_db_at(self, probit: float) -> float:
        return float(np.interp(probit, self.probit, self.gamma_db))

    def error_db(self, probit: float) -> float:
        """One standard error in `gamma_db_at`."""
        width_db = self.gamma_db_at(probit + 0.5) - self.gamma_db_at(probit - 0.5)
        return width_db * float(np.interp(probit, self.probit, self.probit_error))


def _threshold(gamma: Floats, g: Floats) -> Floats:
    """The probit if the amplitude that a frame needs is normal."""
    return _line(np.sqrt(gamma), g, (0.75, 0.25), lambda rates: -ndtri(rates))


def _local_errors(gamma: Floats, g: Floats) -> Floats:
    """The probit if a frame's error events are Poisson, with a mean that falls as exp(−dγ/2)."""
    log_mean = _line(gamma, g, (0.4, 0.04), lambda rates: np.log(-np.log1p(-rates)))
    mean = np.exp(log_mean.clip(-_LARGEST_LOG, _LARGEST_LOG))
    probit = np.where(log_mean > -_LARGEST_LOG, ndtri_exp(-mean), -ndtri_exp(np.minimum(log_mean, -1)))
    return np.maximum.accumulate(probit) + _LEAST_STEP * np.arange(len(gamma))


def _line(x: Floats, g: Floats, rates: tuple[float, float], link: Callable[[Floats], Floats]) -> Floats:
    """The straight line in x that takes the values of `link` where g passes the two `rates`."""
    early, late = np.interp(-np.array(rates), -g, x)
    first, second = link(np.array(rates))
    return first + (second - first) * (x - early) / max(late - early, np.diff(x).min() / 2)
