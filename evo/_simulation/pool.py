"""Two-phase sampling: the guide sorts a pool of tilted channels, and the link runs on a known share of each class."""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from evo._arrays import Complexes, Floats, Ints
from evo._design import Design, scheme_of
from evo._laws.law import complex_normal
from evo._laws.tilted import Tilts, tilts_of
from evo._simulation.guide import classify, relays_of

# Complex numbers in the gains that the guide is given at once.
_GAINS_AT_ONCE = 2**19
# A ratio of densities is cut off here, far beyond any that matters, so that sums of them stay finite.
_MOST_LOG_RATIO = 200.0


class Pool(NamedTuple):
    ratios: Floats  # (candidates, tilts): each tilt's density over the law's.
    classes: Ints
    expected_loss: Floats
    channels: Callable[[Ints], tuple[Complexes, Complexes | None]]  # Gains with the SNR, and the estimates' noise.


@lru_cache(maxsize=8)
def tilts_for(design: Design) -> Tilts:
    return tilts_of(scheme_of(design).law, bool(relays_of(design).hops))


def draw_pool(design: Design, ebn0_db: float, mixture: Floats, count: int, rng: np.random.Generator) -> Pool:
    scheme = scheme_of(design)
    tilt = np.searchsorted(mixture.cumsum()[:-1], (np.arange(count) + rng.random()) / count, "right")
    candidates = tilts_for(design).draw(rng, tilt)
    noise = complex_normal(rng, count, *shape) if (shape := scheme.estimation_noise_shape) else None

    def channels(chosen: Ints) -> tuple[Complexes, Complexes | None]:
        gains = candidates.gains(chosen) * np.sqrt(scheme.rho_per_gain(ebn0_db))
        return gains, None if noise is None else noise[chosen]

    if not scheme.law.fades and noise is None:  # There is nothing to tell apart.
        classes, lost = np.zeros(count, int), np.zeros(count)
    else:
        at_once = max(_GAINS_AT_ONCE // (scheme.law.grid.size * int(np.prod(scheme.law.antennas.shape))), 16)
        parts = np.array_split(np.arange(count), -(-count // at_once))
        sorted_parts = [classify(design, ebn0_db, *channels(part)) for part in parts]
        classes, lost = (np.concatenate(each) for each in zip(*sorted_parts, strict=True))
    return Pool(np.exp(candidates.log_ratios.clip(max=_MOST_LOG_RATIO)), classes, lost, channels)


def inclusion_chances(sizes: Floats, count: int) -> Floats:
    """Chances in proportion to `sizes` that add up to `count`, but for those that would pass 1."""
    falling = np.sort(sizes)[::-1]
    # The factor if the largest 0, 1, 2... are taken for sure. The first that leaves the next one within 1 is right.
    factors = (count - np.arange(count)) / falling[::-1].cumsum()[::-1][:count]
    return np.asarray(np.minimum(factors[np.argmax(factors * falling[:count] <= 1 + 1e-12)] * sizes, 1))


def systematic_sample(chances: Floats, rng: np.random.Generator) -> Ints:
    """Evenly spaced along the running sum of the chances, so that each stretch of the order gets its share."""
    edges = chances.cumsum()
    return np.searchsorted(edges[:-1], np.arange(round(edges[-1])) + rng.random(), "right")
