"""Importance sampling of a law: draws from a mixture that favours deep fades, with their density ratios."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from evo._arrays import Complexes, Flags, Floats, Ints, root_between
from evo._laws.gaussian import GaussianLaw
from evo._laws.law import Law, complex_normal, total_gain
from evo._laws.precoded import PrecodedLaw
from evo._laws.stack import StackLaw

_LOG_TILT_REACH = 32.0  # In ln θ, which covers them all.
# How rare each tilt's channels are under the law, in nats: from 1 in 2 to 1 in 10¹⁰, in steps that overlap.
DIVERGENCES = np.array([0.4, 1, 2, 3, 4.5, 6, 7.5, 9, 11, 13, 16, 20])
# With more blocks than this, one of them seldom decides a frame.
_MOST_BLOCKS_ALONE = 8


class Candidates(NamedTuple):
    gains: Callable[[Ints], Complexes]  # Of the chosen draws.
    log_ratios: Floats  # (draws, tilts): ln of each tilt's density over the law's.


class Tilts:
    """Tilt 0 is the law itself. After it come the `DIVERGENCES` for each of `groups` parts that may fade together."""

    groups = 0

    def __init__(self, law: Law) -> None:
        self._law = law
        self.numbers = law.grid.size * int(np.prod(law.antennas.shape))  # Held in memory for each draw.

    def __len__(self) -> int:
        return 1 + self.groups * len(DIVERGENCES)

    def draw(self, rng: np.random.Generator, tilt: Ints) -> Candidates:
        """One channel from each of these tilts."""
        return Candidates(self._law.draw(rng, len(tilt)).__getitem__, np.zeros((len(tilt), 1)))


def tilts_of(law: Law, sources_alone: bool = False) -> Tilts:
    """With `sources_alone`, each user's first antenna may fade by itself too."""
    if isinstance(law, PrecodedLaw):
        return _PrecodedTilts(law)
    if isinstance(law, GaussianLaw):
        return _GaussianTilts(law, sources_alone)
    return _StackTilts(law) if isinstance(law, StackLaw) and law.draws else Tilts(law)


class _GaussianTilts(Tilts):
    """The law times exp(−θ·gain of a group), which shrinks each white entry and pulls it against the line of sight."""

    def __init__(self, law: GaussianLaw, sources_alone: bool) -> None:
        self._gaussian = law
        values, vectors = law.moments.spatial_modes()
        self._root = vectors * np.sqrt(values)
        self._shape = (law.blocks, law.antennas.users, *law.white_powers.shape)
        # The white entries that would cancel the line of sight.
        along = law.white_line_of_sight
        null = np.broadcast_to(-np.outer(along, np.linalg.pinv(self._root).sum(axis=1)), self._shape).ravel()
        powers = np.broadcast_to(law.white_powers / law.white_powers.max(), self._shape).ravel()

        members = self._members(sources_alone)
        self.groups = len(members)
        self.numbers = len(powers)
        variance = np.concatenate([np.ones((1, len(powers))), *(_shrunk(powers * each, null) for each in members)])
        self._deviation = np.sqrt(variance)
        self._mean = (1 - variance) * null
        # ln of the density ratio is quadratic in the white entries.
        self._quadratic = (1 - 1 / variance).T
        self._linear = (2 * self._mean / variance).conj().T
        self._constant = -(np.log(variance) + abs(self._mean) ** 2 / variance).sum(axis=1)
        self._has_line_of_sight = bool(law.moments.line_of_sight)

    def _members(self, sources_alone: bool) -> Flags:
        """`(groups, entries)`: everything, each user, each block, and each source."""
        block, user, _, pair = np.indices(self._shape).reshape(4, -1)
        blocks, users = self._shape[:2]
        groups = [user >= 0]
        groups += [user == each for each in range(users) if users > 1]
        groups += [block == each for each in range(blocks) if 1 < blocks <= _MOST_BLOCKS_ALONE]
        groups += [(user == each) & (pair % self._gaussian.antennas.tx == 0) for each in range(users) if sources_alone]
        return np.array(groups)

    def draw(self, rng: np.random.Generator, tilt: Ints) -> Candidates:
        law = self._gaussian
        white = complex_normal(rng, len(tilt), self.numbers) * self._deviation[tilt]
        if self._has_line_of_sight:
            white += self._mean[tilt]
        log_ratios = (white.real**2 + white.imag**2) @ self._quadratic + self._constant
        if self._has_line_of_sight:
            log_ratios += (white @ self._linear).real
        steering = law.steering(rng, len(tilt))

        def gains(chosen: Ints) -> Complexes:
            entries = law.changed_white(white[chosen].reshape(-1, *self._shape))
            scatter = law.coloured(entries, self._root, np.arange(law.grid.size))
            return (scatter + law.moments.line_of_sight) * steering[chosen]

        return Candidates(gains, log_ratios)


class _PrecodedTilts(_GaussianTilts):
    def __init__(self, law: PrecodedLaw) -> None:
        super().__init__(law.of_antennas, sources_alone=False)
        self._precoded = law

    def draw(self, rng: np.random.Generator, tilt: Ints) -> Candidates:
        of_antennas = super().draw(rng, tilt)
        phases = self._precoded.phases(rng, len(tilt))
        everywhere = np.arange(self._precoded.grid.size)
        return of_antennas._replace(
            gains=lambda chosen: self._precoded.precoded(of_antennas.gains(chosen), phases[chosen], everywhere)
        )


def _shrunk(powers: Floats, null: Complexes) -> Floats:
    """`(DIVERGENCES, entries)`: the variances 1/(1 + θ·power), for the θ that gives each divergence."""
    fading = np.flatnonzero(powers)

    def excess(log_tilt: Floats, wanted: Floats) -> Floats:
        variance = 1 / (1 + np.exp(log_tilt[:, None]) * powers[fading])
        return (variance - 1 - np.log(variance) + abs(null[fading] * (1 - variance)) ** 2).sum(1) - wanted

    log_tilt = root_between(excess, -_LOG_TILT_REACH, _LOG_TILT_REACH, DIVERGENCES, 0.01)
    return 1 / (1 + np.exp(log_tilt[:, None]) * powers)


class _StackTilts(Tilts):
    """One user takes its draws, of which HARQ has one for each round, from among the weakest of the stack."""

    def __init__(self, law: StackLaw) -> None:
        self._stack = law
        self._weakest_first = np.argsort(total_gain(law.gains), kind="stable")
        self._among = np.ceil(len(law.gains) * np.exp(-DIVERGENCES / law.blocks)).astype(int)
        self.groups = law.draws_for_a_channel
        self.numbers = law.blocks * law.draws_for_a_channel

    def draw(self, rng: np.random.Generator, tilt: Ints) -> Candidates:
        law = self._stack
        tilted = np.flatnonzero(tilt)
        user, depth = np.divmod(tilt[tilted] - 1, len(DIVERGENCES))
        among = np.full((len(tilt), law.blocks, self.groups), len(law.gains))
        among[tilted, :, user] = self._among[depth, None]
        rank = rng.integers(among)
        is_among = rank.max(axis=1)[..., None] < self._among
        log_ratios = np.where(is_among, law.blocks * np.log(len(law.gains) / self._among), -np.inf)
        return Candidates(
            lambda chosen: law.joined(self._weakest_first[rank[chosen]], np.arange(law.grid.size)),
            np.c_[np.zeros(len(tilt)), log_ratios.reshape(len(tilt), -1)],
        )
