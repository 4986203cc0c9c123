"""`predict`: the evolution on each of the channels that a user brings."""

from dataclasses import replace
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from evo._analysis.ensemble import MAX_RHO_DB, Ensemble, analysable
from evo._arguments import choice
from evo._arrays import Complexes, Floats, from_db, to_db
from evo._calibration.decoder_model import MODELS, ModelName
from evo._calibration.decoders import Decoders, Tables
from evo._design import Design, as_design
from evo._design.arrays import GivenChannels
from evo._design.system import System
from evo._files import PathLike
from evo._progress import Progress
from evo.channels._law import total_gain
from evo.channels._sampling import even_points

# If the outcome is the same when every frame's noise is this many deviations better or worse, noise does not decide it.
_SURE_DEVIATIONS = 3.5
_GAINS_AT_ONCE, _CASES_AT_ONCE = 2**20, 2**17


def predict(
    design: Design | PathLike,
    gains: ArrayLike,
    noise_variance: ArrayLike,
    *,
    model: ModelName = "finite",
    table: Tables = None,
    progress: bool = True,
) -> Floats:
    """Each layer's frame error rate on each channel, averaged over data and noise, as `(draws, layers)`.

    `gains` and `noise_variance` are those of `receive`, and the rest those of `assess`. The design's own channel and
    pilots play no part. A rate is resolved to about 0.002 for one layer, and to 0.02 from six layers on.

    >>> design = Design(users=2, code={"info_bits": 512})
    >>> predict(design, [[[1, 0.1]], [[1, 1]]], noise_variance=0.1).round(2)
    array([[0., 1.],
           [0., 0.]])
    """
    idm = analysable(as_design(design))
    channels = GivenChannels.checked(idm, gains, noise_variance)
    system = channels.system
    decoders = Decoders.of(idm, table, choice("model", model, MODELS), system)
    rates = np.empty((len(channels), idm.layers))
    step = max(min(_GAINS_AT_ONCE // max(channels.gains[:1].size, 1), _CASES_AT_ONCE // idm.layers), 1)
    with Progress("Predicting", progress) as bar:
        for start in range(0, len(rates), step):
            bar.update(start / len(rates), f"{start:,} channels")
            rates[start : start + step] = _over_noise(*_on_channels(system, decoders, channels[start : start + step]))
    return rates


def layer_error_rates(
    design: Design, gains: Complexes, ebn0_db: float, pilot_noise: Complexes | None = None, is_typical: bool = False
) -> Floats:
    """The same for gains and pilots' noise as the link takes them. `is_typical` spares the average over frames."""
    idm = analysable(design)
    system = idm.system
    heard = gains * system.path_gain**0.5
    ensemble, rho_db = _on_channels(system, Decoders.of(idm), heard, system.scale(ebn0_db), pilot_noise)
    if not is_typical:
        return _over_noise(ensemble, rho_db)
    return np.asarray(idm.transmitter.as_listed(ensemble.evolve(np.arange(len(gains)), rho_db).error))


def _on_channels(
    system: System, decoders: Decoders, gains: Complexes, scale: float = 1.0, pilot_noise: Complexes | None = None
) -> tuple[Ensemble, Floats]:
    rho = np.maximum(total_gain(gains), 1e-300)
    directions, heard = gains / np.sqrt(rho)[:, None, None, None], rho.clip(*from_db([-MAX_RHO_DB, MAX_RHO_DB]))
    return Ensemble.given(system, decoders, directions, heard / scale, pilot_noise), to_db(rho)


def _over_noise(ensemble: Ensemble, rho_db: Floats) -> Floats:
    ensemble, rays = replace(ensemble, normal=(normal := _noise_sample(ensemble.layers))), np.argsort(rho_db)
    rates = np.empty((len(rays), ensemble.layers))
    best, worst = (ensemble.evolve(rays, rho_db[rays], frame=frame).error for frame in (0, 1))
    rates[rays], frames = (best + worst) / 2, np.arange(2, len(normal))
    close = rays[((best < 1) != (worst < 1)).any(axis=1)]
    for start in range(0, len(close), step := max(4 * _CASES_AT_ONCE // normal.size, 1)):
        ray = close[start : start + step].repeat(len(frames))
        errors = ensemble.evolve(ray, rho_db[ray], frame=np.resize(frames, len(ray))).error
        rates[close[start : start + step]] = errors.reshape(-1, len(frames), ensemble.layers).mean(axis=1)
    return np.asarray(ensemble.system.transmitter.as_listed(rates))


@lru_cache(maxsize=8)
def _noise_sample(layers: int) -> Floats:
    """The best and the worst frames, and then a Latin hypercube. Few layers are quick, so they get more."""
    count = max(512 >> (layers - 1), 32)
    ranks = even_points(count, layers, seed=0).argsort(axis=0).argsort(axis=0)
    return np.vstack([np.outer([_SURE_DEVIATIONS, -_SURE_DEVIATIONS], np.ones(layers)), ndtri((ranks + 0.5) / count)])
