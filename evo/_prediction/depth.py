"""Tables that are as deep as the question needs, and the share of an answer that lies beyond them."""

import math

import numpy as np

from evo._arguments import choice
from evo._arrays import Floats
from evo._design import Metric
from evo._design.idm import Idm
from evo._evolution.decoders import Decoders, Tables
from evo._fading.columns import FER, FER_FROM_TAIL
from evo._montecarlo.runner import RunOptions
from evo._prediction.prediction import Prediction
from evo._tables.lookup.decoder_model import MODELS, ModelName

# An error rate rests on the extension of g if more than this share of it comes from there.
RESTING_SHARE = 0.2


def prediction_for(
    idm: Idm, target: float, metric: Metric, options: RunOptions, table: Tables = None, model: ModelName = "finite"
) -> Prediction:
    """The usual tables serve unless the answer at `target` rests on their tails, which happens only without fading."""

    def decoders(resolution: float | None) -> Decoders:
        return Decoders.of(idm.system, table, choice("model", model, MODELS), options, resolution)

    usual = Prediction(idm, decoders(None))
    ebn0_db = usual.required_ebn0_db(target, metric)
    if math.isinf(ebn0_db):
        return usual
    rates = usual.rates(ebn0_db)
    if tail_share(rates) <= RESTING_SHARE:
        return usual
    deeper = decoders(target if metric == "fer" else float(rates[FER]))
    is_same = all(each.info == usual.decoders.tables[code].info for code, each in deeper.tables.items())
    return usual if is_same else Prediction(idm, deeper)


def tail_share(rates: Floats) -> Floats:
    """Of FER, from rows of `Prediction.rates`."""
    return np.minimum(rates[..., FER_FROM_TAIL] / np.maximum(rates[..., FER], 1e-300), 1)
