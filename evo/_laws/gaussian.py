"""Fading that is a linear map of white Gaussians: every user's, on every antenna, subcarrier and block.

A ray is a direction of the white vector, whose squared length is λ. Deep fades favour other directions than typical
channels do, so some rays are drawn with one user's gain tilted down, and weighted to make up for it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial, reduce
from itertools import pairwise

import numpy as np
from scipy.special import gammainc, logsumexp

from evo._arrays import Complexes, Flags, Floats, Ints
from evo._laws.law import Law, Moments, complex_normal
from evo._laws.radial import log_normaliser, radial_cdf
from evo._laws.rays import Rays, remembered
from evo._laws.sobol import even_normals
from evo._laws.totals import total_gain_cdf

# How rare the tilted channels are, as a divergence in nats: about 1 in 20, 300 and 30,000. One of several users fades
# by itself at any SNR, so they also get a few rays that follow such fades to 1 in 10¹⁰.
_DIVERGENCES = [1.5, 4.0, 8.0]
_DEEP_DIVERGENCES = [12.5, 17.0, 21.0]
_SHARE_OF_A_DEEP_TILT = 0.2  # Beside each of the others.
# Past so many white entries, rays are picked from a pool: this many times as large, as far as memory allows.
_MOST_EVEN_ENTRIES = 4
_POOL = 4
_POOL_ENTRIES = 2**24


@dataclass(frozen=True, eq=False)
class GaussianLaw(Law):
    moments: Moments

    @property
    def prior(self) -> Moments:
        return self.moments

    @property
    def blocks(self) -> int:
        """That fade apart. With Doppler, all rounds are one."""
        return self.grid.blocks if self.moments.timing is None else 1

    @property
    def is_isotropic(self) -> bool:
        root = self.moments.root
        is_flat = self.grid.size == self.blocks
        return is_flat and not self.moments.line_of_sight and np.array_equal(root, np.eye(len(root)))

    @cached_property
    def diversity(self) -> float:
        """A mode adds to the slope of the deep fades that matter only if it is stronger than they are."""
        powers = self.white_powers
        line_of_sight = self.moments.line_of_sight
        each = powers / (powers + powers.sum() * self.blocks / 20 + 1e-300)
        return float(self.blocks * each.sum() * (1 + 4 * line_of_sight)) if line_of_sight**2 < 0.9 else np.inf

    def draw(self, rng: np.random.Generator, frames: int) -> Complexes:
        return self.in_phase(rng, frames)

    def in_phase(self, rng: np.random.Generator, frames: int) -> Complexes:
        """Draws before any steering."""
        rx, tx, users = self.antennas
        modes = len(self.white_powers)
        white = self.changed_white(complex_normal(rng, frames, self.blocks, users, modes, rx * tx))
        return self.coloured(white, self.moments.root, np.arange(self.grid.size)) + self.moments.line_of_sight

    def steering(self, rng: np.random.Generator, frames: int) -> Complexes:
        """The phase factors by which a subclass turns each frame's gains."""
        return np.ones((frames, 1, 1, 1), complex)

    def steering_at(self, uniform: Floats) -> Complexes:
        """The same, from two numbers between 0 and 1 for each user."""
        return np.ones((len(uniform), 1, 1, 1), complex)

    @property
    def fixed_steering(self) -> Complexes | None:
        """None if it is drawn."""
        return np.ones((1, 1), complex)

    def gain_cdf(self, gain: Floats) -> Floats:
        powers = np.tile(self.white_powers.ravel(), self.blocks * self.antennas.users)
        return total_gain_cdf(tuple(powers), powers.size * self.moments.line_of_sight**2)(self.blocks * gain)

    def rays(self, count: int, extra: int = 0, seed: int = 0) -> tuple[Rays, Floats]:
        return self._rays(np.ones((count, self.antennas.users, self.antennas.tx), bool), extra, seed)

    def changed_white(self, white: Complexes) -> Complexes:
        """What a subclass changes in the white draws."""
        return white

    def coloured(self, white: Complexes, root: Complexes, resources: Ints) -> Complexes:
        """From `(frames, blocks, users, modes, pairs)` to gains."""
        rx, tx, users = self.antennas
        response = self.moments.response
        block, time, subcarrier = self.grid.locate(resources)
        modes = (white @ root.T).reshape(*white.shape[:-1], rx, tx).transpose(0, 1, 3, 4, 2, 5)
        modes = modes.reshape(len(white), -1, response.shape[1], rx * users * tx)
        if self.moments.timing is not None:  # Each time that is wanted becomes a block.
            times, block = np.unique(block * self.grid.times + time, return_inverse=True)
            modes = (self.moments.timing[times] @ modes.reshape(*modes.shape[:2], -1)).reshape(
                -1, len(times), *modes.shape[2:]
            )
        if 2 * len(resources) >= modes.shape[1] * len(response):
            gains = (
                (response @ modes).reshape(len(white), -1, modes.shape[-1]).take(block * len(response) + subcarrier, 1)
            )
        else:
            gains = np.empty((len(white), len(resources), modes.shape[-1]), complex)
            for each in np.unique(block):
                gains[:, block == each] = response[subcarrier[block == each]] @ modes[:, each]
        return gains.reshape(len(white), len(resources), rx, users * tx)

    @cached_property
    def white_powers(self) -> Floats:
        """`(modes, pairs)`: what each white entry adds to the mean gain of a block."""
        of_modes = reduce(np.kron, [(abs(each) ** 2).mean(axis=0) for each in self._bases])
        return np.outer(of_modes, self.moments.spatial_modes()[0])

    @cached_property
    def white_line_of_sight(self) -> Complexes:
        """For each mode, the white entry that would give the line of sight."""
        of_one = [np.linalg.lstsq(each, np.ones(len(each)))[0] for each in self._bases]
        return self.moments.line_of_sight * reduce(np.kron, of_one)

    @property
    def _bases(self) -> list[Complexes]:
        return [each for each in (self.moments.timing, self.moments.response) if each is not None]

    def _rays(self, is_active: Flags, extra: int, seed: int) -> tuple[Rays, Floats]:
        """`is_active` is `(rays, users, tx)`. Silent antennas have no part in a ray, nor in its λ."""
        count, users, _ = is_active.shape
        line_of_sight = self.moments.line_of_sight
        mean = self.white_line_of_sight[:, None] * np.ones(self.white_powers.shape)
        is_tilted = users > 1 or bool(line_of_sight or np.ptp(self.white_powers) > 1e-12)
        divergences = np.array(_DIVERGENCES * is_tilted + _DEEP_DIVERGENCES * (users > 1))
        tilts = self._tilts(mean, divergences)
        shrink = 1 / (1 + tilts[:, None, None] * self.white_powers)
        # A quarter of the rays follow the law itself. The rest are shared among the users and the tilts.
        sizes = np.where(np.isin(divergences, _DIVERGENCES), 1, _SHARE_OF_A_DEEP_TILT).repeat(users)
        starts = 0.25 + 0.75 * (sizes.cumsum() - sizes) / (sizes.sum() or 1)
        part = np.searchsorted(starts, (np.arange(count) + 0.5) / count) - 1
        white, normal = self._tilted_draws(part, shrink, mean, extra, seed)
        mask = np.broadcast_to(np.tile(is_active, self.antennas.rx)[:, None, :, None], white.shape)
        white *= mask
        white /= np.sqrt((abs(white) ** 2).sum(axis=(1, 2, 3, 4), keepdims=True) + 1e-30)

        size = mask.sum(axis=(1, 2, 3, 4))
        along = (white.conj() * mean).real.sum(axis=(1, 2, 3, 4))
        # ln of each direction's density under each tilt, over that under the law: (rays, tilts, users).
        steeper = 1 + tilts[:, None] * np.einsum("rbump,mp->ru", abs(white) ** 2, self.white_powers)[:, None]
        cost = np.log(shrink) - abs(mean) ** 2 * (1 - shrink)
        log_ratio = -size[:, None, None] * np.log(steeper) - self.blocks * np.einsum("rump,tmp->rtu", mask[:, 0], cost)
        if line_of_sight:
            both = log_normaliser(size[0], np.c_[along, along[:, None] / np.sqrt(steeper.reshape(count, -1))])
            log_ratio += (both[:, 1:] - both[:, :1]).reshape(log_ratio.shape)
        shares = np.bincount(part + 1, minlength=1 + len(tilts) * users)
        weights = np.exp(-logsumexp(np.c_[np.zeros(count), log_ratio.reshape(count, -1)], b=shares, axis=1))

        values, vectors = self.moments.spatial_modes()
        below: Callable[[Ints, Floats], Floats]
        kinds, below = (np.arange(count), radial_cdf(size[0], along)) if line_of_sight else (size, _gamma_cdf)
        root = vectors * np.sqrt(values)
        return Rays(remembered(partial(self.coloured, white, root)), weights / weights.sum(), kinds, below), normal

    def _tilted_draws(
        self, part: Ints, shrink: Floats, mean: Complexes, extra: int, seed: int
    ) -> tuple[Complexes, Floats]:
        """`(rays, blocks, users, modes, pairs)` of white entries, and the extra normal numbers.

        What a ray adds to an error rate depends mostly on its weakest user's gain, so each tilt's are ranked by that.
        Sobol's points do not spread it evenly when many entries make it. Then they are taken evenly from a pool.
        """
        count = len(part)
        users = self.antennas.users
        entries = self.white_powers.size * self.blocks * self.antennas.users
        is_pooled = len(shrink) and entries > _MOST_EVEN_ENTRIES
        pool = int(np.clip(_POOL_ENTRIES >> (count * entries).bit_length(), 1, _POOL)) if is_pooled else 1
        white, normal = even_normals(pool * count, entries, extra * (pool == 1), seed, gains_first=users > 1)
        white = white.reshape(-1, *self.white_powers.shape, self.blocks, users).transpose(0, 3, 4, 1, 2)
        if not len(shrink):
            return white, normal
        white += mean
        for each, ends in enumerate(pairwise(pool * np.searchsorted(part, np.arange(len(shrink) * users + 1)))):
            own = white[slice(*ends), :, each % users]
            variance = shrink[each // users]
            own[:] = np.sqrt(variance) * (own - mean) + variance * mean

        squares = white.real**2 + white.imag**2
        weakest = np.einsum("rbump,mp->ru", squares, self.white_powers.astype(np.float32)).min(axis=1)
        ranked = np.lexsort((weakest / squares.sum(axis=(1, 2, 3, 4)), part.repeat(pool)))
        rng = np.random.default_rng([seed, pool])
        kept = ranked[pool * np.arange(count) + rng.integers(pool, size=count)]
        return white[kept], normal[kept] if pool == 1 else even_normals(count, 0, extra, int(rng.integers(2**32)))[1]

    def _tilts(self, mean: Complexes, divergences: Floats) -> Floats:
        """θ such that weighting the law by exp(−θ·gain) has each of these divergences."""
        log_tilt = np.zeros(len(divergences))
        for step in 16 / 2 ** np.arange(12):
            shrink = 1 / (1 + np.exp(log_tilt)[:, None, None] * self.white_powers)
            each = shrink - 1 - np.log(shrink) + abs(mean * (1 - shrink)) ** 2
            log_tilt += np.where(self.blocks * each.sum(axis=(1, 2)) < divergences, step, -step)
        return np.exp(log_tilt)


def _gamma_cdf(size: Ints, gain: Floats) -> Floats:
    return gammainc(np.maximum(size, 1), gain)
