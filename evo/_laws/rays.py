"""A sample of a channel's directions, and sums over it of what happens at a threshold of ρ."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from evo._arrays import Complexes, Floats, Ints, from_db

# λ's strata lie this far from its median. One is dropped if less than this share of the law lies beyond it.
_STRATA_FROM_DB = -15.0
_STRATA_TO_DB = 4.0
_LEAST_BELOW = 1e-4
_LEAST_ABOVE = 0.05
_FARTHEST_DB = 1000.0


def remembered(directions: Callable[[Ints], Complexes]) -> Callable[[Ints], Complexes]:
    """In single precision, and laid out as kernels read them, with the receive antennas last."""
    known = dict[bytes, Complexes]()

    def recall(resources: Ints) -> Complexes:
        key = resources.tobytes()
        if key not in known:
            known[key] = np.ascontiguousarray(directions(resources).swapaxes(2, 3), np.complex64).swapaxes(2, 3)
        return known[key]

    return recall


@dataclass(frozen=True)
class Rays:
    """A weighted sample of directions. A channel is a direction times √λ, and `below` is the law of λ.

    So whatever depends only on λ times the SNR is found once along each ray, and then serves every Eb/N0.
    """

    directions: Callable[[Ints], Complexes]  # On the given resources.
    weights: Floats
    kinds: Ints  # Rays of one kind share that law.
    below: Callable[[Ints, Floats], Floats]  # P(λ ≤ gain), from kinds and gains.
    # Where antennas come and go with the SNR: a factor on each kind's weight, from each user's `activity`.
    reweigh: Callable[[Floats], Floats] | None = None
    gains: Floats | None = None  # Each ray's λ, where it has one of its own.
    observed: Complexes | None = None  # What a receiver that estimates the gains has of each.
    strata: int = 1  # Of λ. A ray's is its kind, modulo this.
    worked_out: dict[object, Any] = field(default_factory=dict)  # From the directions and what is observed.

    @classmethod
    def of(cls, gains: Complexes, cdf: Callable[[Floats], Floats]) -> Self:
        """Equally likely directions, which share the law of λ."""
        weights = np.full(len(gains), 1 / len(gains))
        kinds = np.zeros(len(gains), int)
        return cls(lambda resources: gains[:, resources], weights, kinds, lambda _, gain: cdf(gain))

    def part(self, kept: Ints, weights: Floats) -> Self:
        """These rays, in proportion to `weights`."""
        return replace(
            self,
            directions=remembered(lambda resources: self.directions(resources)[kept]),
            weights=weights / weights.sum(),
            kinds=self.kinds[kept],
            gains=None if self.gains is None else self.gains[kept],
            observed=None if self.observed is None else self.observed[kept],
            worked_out={},
        )

    def mass_below(self, kinds: Ints, gain: Floats, activity: Floats | None) -> Floats:
        below = self.below(kinds, gain)
        return below if self.reweigh is None or activity is None else below * self.reweigh(activity)[kinds]

    def scatter(self, parts: Floats) -> float:
        """The standard error of a sum to which each ray adds this part.

        Neighbours in a stratum stand for like channels, so their differences show what is left to chance.
        """
        stratum = self.kinds % self.strata
        order = np.argsort(stratum, kind="stable")
        means = np.bincount(stratum, parts) / (np.bincount(stratum, self.weights) + 1e-300)
        return float(np.linalg.norm(np.diff((parts - self.weights * means[stratum])[order]))) / 2**0.5

    def with_own_gains(self, uniform: Floats, stratum_db: float) -> Self:
        """Each ray gets a λ, from its number in `uniform`, and stands only for the stratum in which that lies.

        An estimate of the gains leans on the mean SNR. Along such a ray, that is ρ over its λ.
        """
        typical = self.kinds[[self.weights.argmax()]]
        edges = from_db(np.arange(_STRATA_FROM_DB, _STRATA_TO_DB, stratum_db))
        levels = self.below(typical.repeat(len(edges)), self._quantiles(typical, 0.5) * edges)
        levels = np.r_[0, levels[(levels > _LEAST_BELOW) & (levels < 1 - _LEAST_ABOVE)], 1]
        masses = np.diff(levels)
        count = len(levels) - 1
        # Deep fades are rare, but each error rate has a stratum that decides it.
        shares = masses**0.25 / (masses**0.25).sum()
        stratum = np.searchsorted(shares.cumsum()[:-1], uniform)
        gains = self._quantiles(self.kinds, np.interp(uniform, np.r_[0, shares.cumsum()], levels))
        weights = self.weights * (masses / shares)[stratum]

        def below(kind: Ints, gain: Floats) -> Floats:
            whole_kind, own = np.divmod(kind, count)
            return np.asarray((self.below(whole_kind, gain) - levels[own]) / masses[own]).clip(0, 1)

        whole = self.reweigh
        reweigh = whole and (lambda activity: whole(activity).repeat(count))
        return replace(
            self,
            weights=weights / weights.sum(),
            kinds=self.kinds * count + stratum,
            below=below,
            reweigh=reweigh,
            gains=gains,
            strata=count,
        )

    def _quantiles(self, kinds: Ints, levels: Floats | float) -> Floats:
        high_db = np.full(len(kinds), 512.0)
        for step_db in 512 / 2 ** np.arange(18):
            high_db -= step_db * (self.below(kinds, from_db(high_db - step_db)) >= levels)
        return from_db(high_db)


class Thresholds:
    """Values of ρ along rays, each of which has a row of `heights`: what is lost when ρ lies below it.

    Those that lie within `merged_db` of each other on rays of one kind count together, at their mean.
    """

    def __init__(self, rays: Rays, ray: Ints, rho_db: Floats, heights: Floats, merged_db: float) -> None:
        rho_db = rho_db.clip(-_FARTHEST_DB, _FARTHEST_DB)
        places = ((rho_db + _FARTHEST_DB) / merged_db).astype(int)
        keys, self._group = np.unique(rays.kinds[ray] << 32 | places, return_inverse=True)
        self._rays = rays
        self._kinds = keys >> 32
        self._rho = from_db(np.bincount(self._group, rho_db) / np.bincount(self._group))
        self._heights = np.column_stack([np.bincount(self._group, each) for each in heights * rays.weights[ray]])

    def above(self, scales: Floats, activity: Floats | None) -> Floats:
        """`(scales, columns)`: the mean of the heights that lie above ρ, at each of these mean P/σ²."""
        return self._rays.mass_below(self._kinds, self._rho / scales[..., None], activity) @ self._heights

    def each_above(self, scale: float, activity: Floats | None) -> Floats:
        """The chance that each threshold does."""
        return self._rays.mass_below(self._kinds, self._rho / scale, activity)[self._group]
