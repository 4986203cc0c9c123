"""Each layer's error rate on given channels, averaged over the frames' noise and any errors in their powers."""

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from evo._arrays import TINY, Complexes, Floats, Ints, from_db, to_db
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
_AMPLE_ERRORS = 6  # A rate that rests on fewer of them is taken from a sample that seeks bad noise.
_TILT = 2.7  # In standard deviations: the noise at which a rate is some 0.003.
_COMMON_TILTS = (0.0, 1.5, 2.2, 2.9, 3.6)  # Layers that stall together are few events, so they need more frames...
_MOST_COMMON_PARTS = 24  # ...in up to this many parts for each.


class _Frames(NamedTuple):
    normal: Floats  # (frames, layers)
    weights: Floats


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
    layers = ensemble.layers
    normals = ensemble.system.normals_for_a_frame
    extremes = np.outer([_SURE_DEVIATIONS, -_SURE_DEVIATIONS], np.ones(normals))
    rays = np.argsort(rho_db)
    best, worst = np.empty((2, len(rays), layers))
    best[rays], worst[rays] = _errors(replace(ensemble, normal=extremes), rays, rho_db).swapaxes(0, 1)
    rates = (best + worst) / 2
    # More power for one layer is worse for another, so with such errors no frame is the best or the worst.
    is_close = ((best < 1) != (worst < 1)) | (normals > layers)

    usual = _usual_frames(layers, normals)
    close = rays[is_close[rays].any(axis=1)]
    rates[close] = _mean_errors(ensemble, close, rho_db, usual)

    is_rare = is_close & (rates * len(usual.weights) < _AMPLE_ERRORS)
    rare = rays[is_rare[rays].any(axis=1)]
    rates[rare] = np.where(is_rare[rare], _mean_errors(ensemble, rare, rho_db, _rare_frames(normals)), rates[rare])
    return ensemble.system.transmitter.as_listed(rates)


def _mean_errors(ensemble: Ensemble, rays: Ints, rho_db: Floats, frames: _Frames) -> Floats:
    ensemble = replace(ensemble, normal=frames.normal)
    means = np.empty((len(rays), ensemble.layers))
    step = max(_NUMBERS_AT_ONCE // frames.normal.size, 1)
    for start in range(0, len(rays), step):
        means[start : start + step] = frames.weights @ _errors(ensemble, rays[start : start + step], rho_db)
    return means


def _errors(ensemble: Ensemble, rays: Ints, rho_db: Floats) -> Floats:
    """`(rays, frames, layers)`."""
    frames = len(ensemble.normal)
    ray = rays.repeat(frames)
    return ensemble.evolve(ray, rho_db[ray], frame=np.resize(np.arange(frames), len(ray))).error.reshape(
        -1, frames, ensemble.layers
    )


@lru_cache(maxsize=8)
def _usual_frames(layers: int, normals: int) -> _Frames:
    count = _MOST_FRAMES if normals > layers else max(_MOST_FRAMES >> (layers - 1), _FEWEST_FRAMES)
    ranks = even_points(count, normals, seed=0).argsort(axis=0).argsort(axis=0)
    return _Frames(ndtri((ranks + 0.5) / count), np.full(count, 1 / count))


@lru_cache(maxsize=8)
def _rare_frames(normals: int) -> _Frames:
    """Usual frames, frames whose noise is bad in all layers, and frames in which it is bad in one."""
    in_all = np.outer(
        np.repeat(_COMMON_TILTS, min(2 * normals - 1, _MOST_COMMON_PARTS)), np.full(normals, normals**-0.5)
    )
    shifts = -np.vstack([in_all, _TILT * np.eye(normals)])
    # A Latin hypercube for each. Its points lie anywhere in their strata, so that rounding averages out.
    rng = np.random.default_rng(0)
    shape = len(shifts), _FEWEST_FRAMES, normals
    ranks = rng.random(shape).argsort(axis=1)
    normal = (shifts[:, None] + ndtri((ranks + rng.random(shape)) / _FEWEST_FRAMES)).reshape(-1, normals)
    density_ratio = np.exp(normal @ shifts.T - (shifts**2).sum(axis=1) / 2).mean(axis=1)
    return _Frames(normal, 1 / (len(normal) * density_ratio))
