"""Antennas that come and go."""

from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator
from scipy.special import comb, gammainc

from evo._arrays import Complexes, Floats, Ints
from evo._laws.gaussian import GaussianLaw
from evo._laws.law import Antennas, Law
from evo._laws.rays import Rays
from evo._settings import Real
from evo.channels._multipath import Scattering

_TYPICAL_JOINING = 0.8


class Relay(Scattering):
    """Rayleigh fading, where a user's transmit antennas are relays that may be silent.

    Either each is active with `active_probability`, or with `hop_gain_db`, the first is the source and each other
    joins only if it has decoded all of the source's layers, over its own Rayleigh hop. That hop's mean SNR is
    `hop_gain_db` above the user's at the destination. The others do not make up for a silent relay: SNR and Eb/N0
    are those with every relay active, and the time for listening is not charged.

    >>> Relay(hop_gain_db=10).hop_gain_db
    10.0
    """

    fading: Literal["relay"] = "relay"
    active_probability: Real | None = Field(default=None, ge=1e-3, le=1)
    hop_gain_db: Real | None = Field(default=None, ge=-50, le=100)

    @model_validator(mode="after")
    def _check_rule(self) -> Self:
        if self.is_fast:
            raise ValueError("blocks: relays come and go with each frame, not each symbol; give a number")
        if (self.active_probability is None) == (self.hop_gain_db is None):
            cause = "missing; add it, or" if self.hop_gain_db is None else "give only one of this and"
            raise ValueError(f"active_probability: {cause} hop_gain_db")
        return self

    def __law__(self, antennas: Antennas) -> Law:
        if self.hop_gain_db is not None and antennas.tx == 1:
            raise ValueError("hop_gain_db: the one transmit antenna is the source's; add one for each relay")
        return _RelayLaw(antennas, *self._scatter(antennas), self.active_probability)


@dataclass(frozen=True, eq=False)
class _RelayLaw(GaussianLaw):
    """Without a `probability`, `draw` has every relay active. The link silences those that fail to decode."""

    probability: float | None

    @property
    def is_isotropic(self) -> bool:
        return False

    def changed_white(self, white: Complexes) -> Complexes:
        if self.probability is None:
            return white
        # A gain's phase is uniform and apart from its size, so one slice of the circle can mean "active".
        turns = np.angle(white) / (2 * np.pi) % 1
        first = turns[:, :1, :, :1, : self.antennas.tx]
        is_active = np.tile(first < self.probability, self.antennas.rx)
        first /= self.probability
        return np.asarray(is_active * abs(white) * np.exp(2j * np.pi * turns))

    def gain_cdf(self, gain: Floats) -> Floats:
        rx, tx, _ = self.antennas
        silent, *some = _binomial(tx, np.arange(tx + 1), self.probability or 1.0)
        return np.asarray(silent + sum(p * gammainc(n * rx, gain) for n, p in enumerate(some, 1)))

    def rays(self, count: int, extra: int = 0, seed: int = 0) -> tuple[Rays, Floats]:
        """Deep fades come from the rare cases in which few relays are active, so those get more rays."""
        (_, tx, users), rng = self.antennas, np.random.default_rng(seed)
        sources = int(self.probability is None)
        relays, nominal = tx - sources, self.probability or _TYPICAL_JOINING
        chances = _binomial(relays, np.arange(relays + 1), nominal)
        proposal = chances + (1 / (relays + 1) - chances) / users
        places = (np.arange(count) + 0.5) / count
        # Several users, or multipath, bring tilts. Those go to runs of rays, which must each have every pattern.
        is_tilted = users > 1 or self.white_powers.size > self.antennas.rx * tx
        places = np.column_stack([rng.permutation(places) if is_tilted else places for _ in range(users)])
        joined = np.searchsorted(proposal.cumsum()[:-1], places)
        rank = rng.permuted(np.tile(np.arange(relays), (count, users, 1)), axis=2)
        is_active = np.concatenate([np.ones((count, users, sources), bool), rank < joined[..., None]], axis=2)

        rays, normal = self._rays(is_active, extra, seed)
        drawn = np.column_stack([np.bincount(each, rays.weights)[each] for each in joined.T])
        weights = rays.weights * (chances[joined] / drawn).prod(axis=1)
        patterns, first, kinds = np.unique(joined, axis=0, return_index=True, return_inverse=True)
        weights, sizes = weights / weights.sum(), rays.kinds[first]

        def reweigh(joining: Floats) -> Floats:
            return np.asarray((_binomial(relays, patterns, joining) / chances[patterns]).prod(axis=1))

        def below(kind: Ints, gain: Floats) -> Floats:
            return rays.below(sizes[kind], gain)

        return replace(rays, weights=weights, kinds=kinds.ravel(), below=below, reweigh=reweigh), normal


def _binomial(trials: int, successes: Ints, probability: Floats | float) -> Floats:
    return np.asarray(comb(trials, successes) * probability**successes * (1 - probability) ** (trials - successes))
