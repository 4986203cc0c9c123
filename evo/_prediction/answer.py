"""The prediction that answers a question, with the doubts about that answer."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from evo._curves import FLOOR_DB, SHARE, AnyMetric, Metric
from evo._design.analysable import why_trials_are_needed
from evo._design.idm import Idm
from evo._evolution.decoders import Decoders, Tables
from evo._fading.ensemble import Ensemble
from evo._fading.sampling import on_rays
from evo._montecarlo.runner import RunOptions
from evo._prediction.anchoring import anchored, is_in_doubt, with_floors_of_rounds
from evo._prediction.depth import prediction_for
from evo._prediction.prediction import Prediction
from evo._prediction.uncertainty import Uncertainty
from evo._tables.lookup.decoder_model import ModelName

_TELLING_RATES = 1e-4, 0.9
_RAYS_FOR_DOUBTS = 512  # Enough to show how a high rate responds.
_LEAST_ON_FEW_RAYS = 0.1


@dataclass(frozen=True)
class Answer:
    prediction: Prediction
    ebn0_db: float
    doubts: Uncertainty  # For a share of the throughput, those of the round that decides it.
    error_metric: Metric

    @property
    def uncertainty_db(self) -> float:
        return self.doubts.uncertainty_db(self.error_metric) if np.isfinite(self.ebn0_db) else np.inf

    def warnings(self, ebn0_db: Iterable[float] = ()) -> list[str]:
        is_whole = self.doubts.prediction is self.prediction
        return self.doubts.warnings(self.error_metric, ebn0_db if is_whole else ())


def answer(
    idm: Idm,
    target: float,
    metric: AnyMetric,
    options: RunOptions,
    table: Tables = None,
    model: ModelName = "finite",
    also_db: Callable[[Prediction], Iterable[float]] = lambda _: (),
) -> Answer:
    """`also_db` gives further points at which it has to hold, from the model alone."""
    if metric == SHARE:
        alone = Prediction(idm, Decoders.of(idm.system, table, model, options))
        return _for_a_share(alone, target, options, also_db(alone))
    alone = prediction_for(idm, target, metric, options, table, model)
    prediction = anchored(alone, target, metric, options, also_db(alone))
    return Answer(prediction, prediction.required_ebn0_db(target, metric), Uncertainty(prediction, target), metric)


def _for_a_share(model: Prediction, target: float, options: RunOptions, also_db: Iterable[float]) -> Answer:
    """The round whose outcome is most open decides a share. What the link says of that round is applied to them all."""
    idm = model.design
    by_round = model.fer_by_round(min(model.required_ebn0_db(target, SHARE), FLOOR_DB))
    rounds = 1 + int(np.argmax(by_round * (1 - by_round)))
    rate = float(np.clip(by_round[rounds - 1], *_TELLING_RATES))
    if rounds == idm.round_count:
        deciding = whole = anchored(model, rate, "fer", options, also_db)
    else:
        shorter = idm.replace(rounds=rounds)
        decoders = model.decoders.for_system(shorter.system)
        few = Ensemble.sampled(shorter.system, decoders, _RAYS_FOR_DOUBTS)
        deciding = Prediction(shorter, decoders, average=on_rays(few))
        if why_trials_are_needed(shorter) or rate < _LEAST_ON_FEW_RAYS or is_in_doubt(deciding, rate, "fer"):
            deciding = anchored(Prediction(shorter, decoders), rate, "fer", options, also_db)
        whole = model.anchored(deciding.decoders.excess, deciding.curve_trials) if deciding.trials else model
        if deciding.floor_trial:
            whole = with_floors_of_rounds(whole, options, deciding.floor_trial.fer)
    return Answer(whole, whole.required_ebn0_db(target, SHARE), Uncertainty(deciding, rate), "fer")
