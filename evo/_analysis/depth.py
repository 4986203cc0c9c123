"""Tables that are as deep as the question needs, and the share of an answer that lies beyond them."""

import math
from typing import Any

import numpy as np

from evo._analysis.columns import FER, FER_FROM_TAIL
from evo._analysis.prediction import Prediction
from evo._arguments import choice
from evo._arrays import Floats
from evo._calibration.decoder_model import MODELS, ModelName
from evo._calibration.decoders import Decoders, Tables
from evo._design import Metric
from evo._design.idm import Idm
from evo._montecarlo.runner import RunOptions

# An error rate rests on the extension of g if more than this share of it comes from there.
RESTING_SHARE = 0.2


def prediction_for(
    idm: Idm, target: float, metric: Metric, options: RunOptions, table: Tables = None, model: ModelName = "finite"
) -> Prediction:
    """The usual tables serve unless the answer at `target` rests on their tails, which happens only without fading."""

    def decoders(resolution: float | None) -> Decoders:
        run: dict[str, Any] = {"resolution": resolution, "workers": options.workers, "progress": options.progress}
        return Decoders.of(idm, table, choice("model", model, MODELS), **run)

    usual = Prediction(idm, decoders(None))
    if math.isinf(ebn0_db := usual.required_ebn0_db(target, metric)):
        return usual
    if tail_share(rates := usual.rates(ebn0_db)) <= RESTING_SHARE:
        return usual
    deeper = decoders(target if metric == "fer" else float(rates[FER]))
    is_same = all(each.info == usual.decoders.tables[code].info for code, each in deeper.tables.items())
    return usual if is_same else Prediction(idm, deeper)


def tail_share(rates: Floats) -> Any:
    """Of FER, from rows of `Prediction.rates`."""
    return np.minimum(rates[..., FER_FROM_TAIL] / np.maximum(rates[..., FER], 1e-300), 1)
