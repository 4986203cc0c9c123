"""`predict`: the evolution on each of the channels that a user brings."""

import numpy as np
from numpy.typing import ArrayLike

from evo._arguments import choice
from evo._arrays import Floats
from evo._design import Design, as_design
from evo._design.analysable import analysable
from evo._design.arrays import GivenChannels
from evo._evolution.decoders import Decoders, Tables
from evo._fading.given import on_channels, over_noise
from evo._files import PathLike
from evo._progress import Progress
from evo._tables.lookup.decoder_model import MODELS, ModelName

# These bound the memory.
_GAINS_AT_ONCE = 2**20
_CASES_AT_ONCE = 2**17


def predict(
    design: Design | PathLike,
    gains: ArrayLike,
    noise_variance: ArrayLike | None = None,
    *,
    noise_covariance: ArrayLike | None = None,
    model: ModelName = "finite",
    table: Tables = None,
    progress: bool = True,
) -> Floats:
    """Each layer's frame error rate on each channel, averaged over data and noise, as `(draws, layers)`.

    `gains` and the noise are those of `receive`, and the rest those of `assess`. The design's own channel and
    pilots play no part. Rates are resolved down to 1e-4, and lower ones follow the code's g.

    >>> design = Design(users=2, code={"info_bits": 512})
    >>> predict(design, [[[1, 0.1]], [[1, 1]]], noise_variance=0.1).round(2)
    array([[0., 1.],
           [0., 0.]])
    """
    idm = analysable(as_design(design))
    channels = GivenChannels.checked(idm, gains, noise_variance, noise_covariance)
    system = channels.system
    decoders = Decoders.of(system, table, choice("model", model, MODELS))
    rates = np.empty((len(channels), idm.layers))
    step = max(min(_GAINS_AT_ONCE // channels.gains_in_a_frame, _CASES_AT_ONCE // idm.layers), 1)
    with Progress("Predicting", progress) as bar:
        for start in range(0, len(rates), step):
            bar.update(start / len(rates), f"{start:,} channels")
            rates[start : start + step] = over_noise(*on_channels(system, decoders, channels[start : start + step]))
    return rates
