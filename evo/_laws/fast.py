"""Fast fading: every symbol has gains of its own. All frames then fare much alike, as they do without fading."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import ndtr

from evo._arrays import Complexes, Floats, Ints
from evo._laws.gaussian import GaussianLaw
from evo._laws.grid import Grid
from evo._laws.law import MAX_GAINS, Law, Moments
from evo._laws.rays import Rays, remembered
from evo._laws.sobol import even_normals

_STEADY_DRAWS = 4096  # Spread evenly, they give the ergodic capacity to 0.01 dB.
# So many stand for a frame in a prediction. With several receive antennas, their directions matter too.
_SYMBOLS_FOR_ONE_ANTENNA = 64
_SYMBOLS_FOR_SEVERAL = 128


@dataclass(frozen=True, eq=False)
class FastLaw(Law):
    """Its grid has a subcarrier for each symbol of a round. A line of sight keeps its phases for a super-frame."""

    of_a_symbol: GaussianLaw

    @classmethod
    def of(cls, of_a_symbol: Law, symbols: int) -> Self:
        assert isinstance(of_a_symbol, GaussianLaw)
        antennas = of_a_symbol.antennas
        if symbols * np.prod(antennas) > MAX_GAINS:
            raise ValueError(f"blocks: a frame would have over {MAX_GAINS} gains; use a shorter one, or fewer antennas")
        on_average = _SYMBOLS_FOR_ONE_ANTENNA if antennas.rx == 1 else _SYMBOLS_FOR_SEVERAL
        return cls(antennas, Grid(1, symbols, symbols, enough_on_average=on_average, is_mixed=True), of_a_symbol)

    @property
    def fades(self) -> bool:
        return False

    @cached_property
    def steady_gains(self) -> Complexes | None:
        steering = self.of_a_symbol.fixed_steering
        return None if steering is None else self._even_draws * steering

    @cached_property
    def steady_gain(self) -> float:
        return float(self._mean_powers.sum())

    @property
    def prior(self) -> Moments:
        return self.of_a_symbol.prior

    def draw(self, rng: np.random.Generator, frames: int) -> Complexes:
        return self._in_phase(rng, frames, self.grid.size) * self.of_a_symbol.steering(rng, frames)

    def gain_cdf(self, gain: Floats) -> Floats:
        return np.asarray(gain >= self.steady_gain, float)

    def rays(self, count: int, extra: int = 0, seed: int = 0) -> tuple[Rays, Floats]:
        """Each is a frame. Where it has only some of its symbols, they are spread evenly over the law."""
        users = self.antennas.users
        rounds = self.grid.rounds
        _, normal = even_normals(count, 0, extra + (rounds + 2) * users, seed)
        normal, of_gains, of_steering = np.split(normal, [extra, extra + rounds * users], axis=1)

        @remembered
        def directions(resources: Ints) -> Complexes:
            rng = np.random.default_rng([seed, resources[0]])
            symbols = len(resources) // rounds
            if symbols > self.grid.averaged.enough or symbols == self.grid.subcarriers:
                gains = self._in_phase(rng, count, len(resources))
            else:
                gains = self._even_frames(rng, of_gains.reshape(count, rounds, 1, users), symbols)
            return gains * self.of_a_symbol.steering_at(ndtr(of_steering)) / np.sqrt(self.steady_gain)

        kinds = np.zeros(count, int)
        return Rays(directions, np.full(count, 1 / count), kinds, lambda _, gain: self.gain_cdf(gain)), normal

    def _in_phase(self, rng: np.random.Generator, frames: int, symbols: int) -> Complexes:
        return self.of_a_symbol.in_phase(rng, frames * symbols).reshape(frames, symbols, *self.antennas.shape)

    def _even_frames(self, rng: np.random.Generator, normal: Floats, symbols: int) -> Complexes:
        """A user has one draw from each stratum of its total gain. Their mean varies only as that of a whole frame."""
        rx, tx, users = self.antennas
        count, rounds, _, _ = normal.shape
        pool = self._even_draws[:, :, :tx]
        totals = (abs(pool) ** 2).sum(axis=(1, 2))
        strata = rng.permuted(np.broadcast_to(np.arange(symbols)[:, None], (count, rounds, symbols, users)), axis=2)
        ranks = ((strata + rng.random(strata.shape)) * len(pool) / symbols).astype(int)
        gains = pool[np.argsort(totals)[ranks]]  # (count, rounds, symbols, users, rx, tx)

        deviation = totals.std() / totals.mean() / np.sqrt(self.grid.subcarriers)
        wanted = np.exp(deviation * normal - deviation**2 / 2)[..., None, None] * self._mean_powers[:, :tx]
        gains = _with_mean_powers(gains, wanted, axis=2)
        return gains.swapaxes(3, 4).reshape(count, rounds * symbols, rx, users * tx)

    @cached_property
    def _even_draws(self) -> Complexes:
        rx, tx, users = self.antennas
        one = self.of_a_symbol
        white, _ = even_normals(_STEADY_DRAWS, users * rx * tx, 0, seed=0)
        scatter = one.coloured(white.reshape(-1, 1, users, 1, rx * tx), one.moments.root, np.arange(1))
        return _with_mean_powers(scatter[:, 0] + one.moments.line_of_sight, self._mean_powers, axis=0)

    @cached_property
    def _mean_powers(self) -> Floats:
        """E|a|², as `(rx, antennas)`."""
        response, root, line_of_sight, *_ = self.of_a_symbol.moments
        of_pairs = abs(response[0, 0]) ** 2 * (abs(root) ** 2).sum(axis=1) + line_of_sight**2
        return np.tile(of_pairs.reshape(self.antennas.rx, -1), self.antennas.users)


def _with_mean_powers(gains: Complexes, wanted: Floats, axis: int) -> Complexes:
    return gains * np.sqrt(wanted / ((abs(gains) ** 2).mean(axis, keepdims=True) + 1e-30))
