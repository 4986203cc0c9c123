"""Each layer's error rate on given channels, averaged over the frames' noise alone."""

from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy.special import ndtri

from evo._arrays import TINY, Complexes, Floats, from_db, to_db
from evo._evolution.decoders import Decoders
from evo._fading.ensemble import MAX_RHO_DB, Ensemble
from evo._laws.law import total_gain
from evo._laws.sobol import even_points
from evo._system.system import System

# If the outcome is the same when every frame's noise is this many deviations better or worse, noise does not decide it.
_SURE_DEVIATIONS = 3.5
_NUMBERS_AT_ONCE = 2**19  # Cases times layers, which bounds the memory.
_MOST_FRAMES = 512  # For one layer. Each further layer halves them, as it costs more...
_FEWEST_FRAMES = 32  # ...down to this.


def on_channels(
    system: System, decoders: Decoders, gains: Complexes, scale: float = 1.0, estimation_noise: Complexes | None = None
) -> tuple[Ensemble, Floats]:
    """A ray for each of the gains, which include the mean P/σ², `scale`; and its ρ in dB."""
    rho = np.maximum(total_gain(gains), TINY)
    directions = gains / np.sqrt(rho)[:, None, None, None]
    gain = rho.clip(*from_db([-MAX_RHO_DB, MAX_RHO_DB])) / scale
    return Ensemble.given(system, decoders, directions, gain, estimation_noise), to_db(rho)


def over_noise(ensemble: Ensemble, rho_db: Floats) -> Floats:
    """`(rays, layers)`, in the order of the design's powers."""
    ensemble = replace(ensemble, normal=_noise_sample(ensemble.layers))
    rays = np.argsort(rho_db)
    best, worst = (ensemble.evolve(rays, rho_db[rays], frame=frame).error for frame in (0, 1))
    rates = np.empty(best.shape)
    rates[rays] = (best + worst) / 2
    close = rays[((best < 1) != (worst < 1)).any(axis=1)]
    frames = np.arange(2, len(ensemble.normal))
    step = max(_NUMBERS_AT_ONCE // ensemble.normal.size, 1)
    for start in range(0, len(close), step):
        ray = close[start : start + step].repeat(len(frames))
        errors = ensemble.evolve(ray, rho_db[ray], frame=np.resize(frames, len(ray))).error
        rates[close[start : start + step]] = errors.reshape(-1, len(frames), ensemble.layers).mean(axis=1)
    return ensemble.system.transmitter.as_listed(rates)


@lru_cache(maxsize=8)
def _noise_sample(layers: int) -> Floats:
    """The best and the worst frames, and then a Latin hypercube."""
    count = max(_MOST_FRAMES >> (layers - 1), _FEWEST_FRAMES)
    ranks = even_points(count, layers, seed=0).argsort(axis=0).argsort(axis=0)
    return np.vstack([np.outer([_SURE_DEVIATIONS, -_SURE_DEVIATIONS], np.ones(layers)), ndtri((ranks + 0.5) / count)])
