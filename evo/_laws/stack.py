"""A law that is a list of channels, each as likely as the next."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from evo._arrays import Complexes, Floats, Ints
from evo._laws.law import Law, Moments
from evo._laws.rays import Rays, remembered
from evo._laws.sobol import even_points

_DRAWS_FOR_A_PRIOR = 2**22  # Over the number of gains in each.
_MOST_RAYS = 2**16  # More would take seconds, and add nothing to the deep fades.


@dataclass(frozen=True, eq=False)
class StackLaw(Law):
    """If `gains` has only one user's antennas, each user takes a draw of its own. So does each round."""

    gains: Complexes

    @property
    def fixed_gains(self) -> Complexes | None:
        return self.gains[0, 0] if self.gains.shape == (1, 1, *self.antennas.shape) else None

    @property
    def draws(self) -> int | None:
        return len(self.gains) if len(self.gains) > 1 else None

    @cached_property
    def user_gains(self) -> Floats:
        each = self._powers.mean(axis=0)
        # Gains that differ only by rounding must not decide an order.
        return np.resize(each / (each.mean() or 1), self.antennas.users).astype(np.float32).astype(float)

    @property
    def mean_gain(self) -> float:
        return float(self._totals.mean() / self.gains[0, 0].size) or 1.0

    @cached_property
    def prior(self) -> Moments:
        """Independent antennas, with the stack's mean power and its correlation between subcarriers."""
        some = self.gains[: max(_DRAWS_FOR_A_PRIOR // self.gains[0].size, 1)]
        responses = np.moveaxis(some, 1, 0).reshape(some.shape[1], -1)
        values, vectors = np.linalg.eigh(responses @ responses.conj().T / responses.shape[1])
        kept = np.flatnonzero(values >= 1e-7 * values[-1])[::-1]
        return Moments(vectors[:, kept] * np.sqrt(values[kept]), np.eye(self.antennas.rx * self.antennas.tx) + 0j)

    def draw(self, rng: np.random.Generator, frames: int) -> Complexes:
        return self.joined(
            rng.integers(len(self.gains), size=(frames, self.blocks, self.draws_for_a_channel)),
            np.arange(self.grid.size),
        )

    def typical_gains(self) -> Complexes:
        return super().typical_gains() if self.fixed_gains is None else self.fixed_gains[None]

    def gain_cdf(self, gain: Floats) -> Floats:
        return np.searchsorted(self._totals, gain, "right") / len(self.gains)

    def rays(self, count: int, extra: int = 0, seed: int = 0) -> tuple[Rays, Floats]:
        """Every draw, equally often, and in order of gain, so that the fades get an even share of bad frames."""
        repeats = -(-count // len(self.gains))
        rng = np.random.default_rng(seed)
        first = np.argsort(self._powers.sum(axis=1)).repeat(repeats)
        picks = np.column_stack(
            [first, *(rng.permutation(first) for _ in range(self.blocks * self.draws_for_a_channel - 1))]
        )
        picks = picks.reshape(len(first), self.blocks, -1)
        picks, weights = self._thinned(picks)
        normal = ndtri(even_points(1 << (len(picks) - 1).bit_length(), extra + 1, seed)[: len(picks), :extra])
        power = self._totals.mean() or 1.0

        @remembered
        def directions(resources: Ints) -> Complexes:
            return self.joined(picks, resources) / np.sqrt(power)

        kinds = np.zeros(len(picks), int)
        return Rays(directions, weights, kinds, lambda _, gain: np.asarray(gain >= power, float)), normal

    @property
    def draws_for_a_channel(self) -> int:
        """In each block: one for each user, unless a draw has them all."""
        return self.antennas.shape[1] // int(self.gains.shape[-1])

    @cached_property
    def _powers(self) -> Floats:
        """`(draws, users in a draw)` of total gains."""
        by_antenna = sum(np.einsum("dsra,dsra->da", part, part) for part in (self.gains.real, self.gains.imag))
        return np.reshape(by_antenna, (len(self.gains), -1, self.antennas.tx)).sum(axis=2) / self.gains.shape[1]

    def _thinned(self, picks: Ints) -> tuple[Ints, Floats]:
        """Of a large stack, all the deepest fades and ever fewer of the stronger draws, with weights to make up."""
        if len(picks) <= _MOST_RAYS:
            return picks, np.full(len(picks), 1 / len(picks))
        order = np.argsort(self._powers[picks].sum(axis=1).reshape(len(picks), -1).min(axis=1))
        density = np.arange(1, len(picks) + 1) ** -0.75
        chances = np.minimum(density * (_MOST_RAYS / density.sum()), 1)
        kept = np.flatnonzero(np.diff(np.floor(np.r_[0, chances.cumsum()] + 0.5)))
        return picks[order[kept]], 1 / chances[kept] / (1 / chances[kept]).sum()

    @cached_property
    def _totals(self) -> Floats:
        return np.sort(self._powers.sum(axis=1))

    def joined(self, picks: Ints, resources: Ints) -> Complexes:
        block, _, subcarrier = self.grid.locate(resources)
        subcarrier = subcarrier % self.gains.shape[1]  # A flat channel may lie under a slot.
        return np.concatenate([self.gains[part[:, block], subcarrier] for part in np.moveaxis(picks, 2, 0)], axis=-1)
