"""How far a prediction can be trusted: a range of Eb/N0, and a range of error rates."""

import math
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from evo._arrays import TINY, from_db
from evo._curves import FLOOR_DB
from evo._design import Metric
from evo._estimators.own import OwnEstimator
from evo._evolution.corrections.constants import ERRORS, Errors, without_few_interferers
from evo._fading.average import Average
from evo._fading.columns import FER_FROM_TAIL, FIRST_LAYER, SFER
from evo._fading.sampling import PROBE_DB
from evo._prediction.prediction import Prediction
from evo._prediction.roughness import ROUGH_DB, why_rough

NINE_IN_TEN = 1.645  # Standard deviations.
_MEAN_MODEL_ERROR_DB = 0.12  # What it misses on the published designs. A table with only f and g is given as much.
_MOST_OF_THE_FILTER_DB = 1.0  # In γ. A greater effect is a floor of the built-in estimator's own.
_LEFT_BY_A_TRIAL = 0.3  # Of the model's error. The trial need not lie at the target, nor count the same metric.
_TAIL_ERROR = math.log(2) / NINE_IN_TEN  # The extension of g is good to a factor of two for each decade.


class Terms(NamedTuple):
    """Standard errors of ln of an error rate."""

    of_model: Errors  # For each unit of the fitted ones.
    rest: float

    def total(self, errors: Errors = ERRORS) -> float:
        return math.hypot(self.rest, *np.multiply(self.of_model, errors))


def fewness(prediction: Prediction) -> float:
    """Interference from few streams is far from Gaussian, and that matters more to a code that needs a high γ."""
    idm = prediction.design
    heard = idm.system.receivers[0].hears
    needed_db = max(model.threshold_db for model in prediction.decoders.models)
    streams = heard.antenna.shape[1] * heard.spreading * idm.rx_antennas
    # Each symbol of QAM needs a high SNR, however many copies there are.
    least = 1.0 if heard.levels.max() > 1 else 0.0
    return max(float(min(from_db(needed_db), 2) / streams), least) if heard.antenna.size > 1 else 0.0


class ErrorBudget:
    """About where a prediction meets `target`. With `layer`, FER is that one's alone."""

    def __init__(self, prediction: Prediction, target: float, layer: int | None = None) -> None:
        self.prediction = prediction
        self.target = target
        self._own_layer = layer
        self._idm = prediction.design
        self._decoders = prediction.decoders

    @classmethod
    def of_layers(cls, prediction: Prediction, targets: tuple[float, ...]) -> Self:
        """About the strictest of the targets that are only just met."""
        rates = prediction.rates(prediction.required_ebn0_db(targets, "fer"))[FIRST_LAYER:]
        layer = int(np.argmin(np.where(rates / targets >= max(rates / targets) / 2, targets, np.inf)))
        return cls(prediction, targets[layer], layer)

    def uncertainty_db(self, metric: Metric) -> float:
        """Half the width of a range that should hold the real link's Eb/N0 nine times in ten."""
        ebn0_db = self.required_db(metric)
        if math.isinf(ebn0_db):
            return math.inf
        return NINE_IN_TEN * self.terms(metric, ebn0_db).total() * self.db_per_neper(metric, ebn0_db)

    def rate_range(self, metric: Metric) -> tuple[float, float]:
        """The same for the link's error rate there, or for its floor if the target is never met."""
        ebn0_db = min(self.required_db(metric), FLOOR_DB)
        average, column = self._average(metric)
        rate = float(average(ebn0_db)[column])
        factor = math.exp(min(NINE_IN_TEN * self.terms(metric, ebn0_db).total(), 50))
        return rate / factor, min(rate * factor, 1.0)

    def terms_of_the_model(self, metric: Metric, ebn0_db: float) -> Terms:
        average, column = self._average(metric)
        models = self._decoders.models
        rate = max(average(ebn0_db)[column], TINY)
        sensitivity = self.sensitivity(metric, ebn0_db)
        of_model = Errors(
            always=sensitivity,
            of_few_streams=(sensitivity - 1 / self.db_per_neper(metric, ebn0_db)) * fewness(self.prediction),
            of_floor=0.0 if self.prediction.floor_trial else min(self._stalled(metric) / rate, 1) * (1 - rate),
        )
        in_gamma_db = (
            _MEAN_MODEL_ERROR_DB * (self._decoders.name == "mean" or not self._decoders.have_steps),
            max(model.curves.counting_error_db for model in models),
            self.misfit_db / 2,
            max(table.info.get("error_db", 0.0) for table in self._decoders.tables.values()),
        )
        # A stack's rays are its draws, so these two are one error, seen in two ways.
        failing = self.prediction.rates(ebn0_db)[SFER if self._own_layer is None else column]
        of_sample = max(
            average.relative_error(ebn0_db, column), ((self._idm.law.draws or math.inf) * max(failing, TINY)) ** -0.5
        )
        of_tail = _TAIL_ERROR * self.tail_share(ebn0_db) * max(math.log10(self.lowest_measured_g / rate), 1)
        of_filter = self._of_the_filter(metric, ebn0_db)
        of_roughness = self.of_roughness(metric, ebn0_db)
        rest = math.hypot(sensitivity * math.hypot(*in_gamma_db), of_sample, of_tail, of_filter, of_roughness)
        return Terms(of_model, rest)

    def of_roughness(self, metric: Metric, ebn0_db: float) -> float:
        return ROUGH_DB * self.sensitivity(metric, ebn0_db) if why_rough(self._idm) else 0.0

    def terms(self, metric: Metric, ebn0_db: float) -> Terms:
        """The counting errors of any trials take the place of the model's."""
        terms = self.terms_of_the_model(metric, ebn0_db)
        average, column = self._average(metric)
        floor = self.prediction.floor_trial
        near = self.prediction.curve_trials
        if floor:
            floors_share = min(average.floor[column] / max(average(ebn0_db)[column], TINY), 1)
            rest = math.hypot((1 - floors_share) * terms.rest, floors_share * floor.relative_error)
            terms = terms._replace(rest=rest)
        if near:
            of_model = Errors._make(np.multiply(_LEFT_BY_A_TRIAL, terms.of_model))
            terms = Terms(of_model, math.hypot(_LEFT_BY_A_TRIAL * terms.rest, near[0].relative_error))
        return terms

    def _of_the_filter(self, metric: Metric, ebn0_db: float) -> float:
        """A user's estimator lacks the correction for few interferers. This is what that does to the built-in one."""
        if not isinstance(self._idm.estimator, OwnEstimator) or self._decoders.name == "mean":
            return 0.0
        corrected, plain = (max(each.rate(ebn0_db, metric), TINY) for each in self._with_built_in_filter)
        return min(abs(math.log(corrected / plain)), self.sensitivity(metric, ebn0_db) * _MOST_OF_THE_FILTER_DB)

    @cached_property
    def _with_built_in_filter(self) -> list[Prediction]:
        idm = self._idm.replace(estimator="gaussian")
        both = self._decoders.constants, without_few_interferers(self._decoders.constants)
        return [Prediction(idm, self._decoders.for_system(idm.system, constants)) for constants in both]

    def sensitivity(self, metric: Metric, ebn0_db: float) -> float:
        """The rise in ln of the rate, for each dB lost in every γ. FER stands in for BER."""
        average, column = self._average("sfer" if metric == "sfer" else "fer")
        rate = max(average(ebn0_db)[column], TINY)
        floor = average.floor[column]
        probes = self.prediction.sampling.probes(ebn0_db, column)
        # A small sample shows how the falling part moves, but it has too few of the rays that stall.
        around_db = ebn0_db + average.smoothing_db
        falling = (np.mean([each(point)[column] for point in around_db]) - each.floor[column] for each in probes)
        before, after = (max(each, 0) + floor / 10 for each in falling)
        raised_floor = floor if self.prediction.floor_trial else self.prediction.sampling.probed_floor[column]
        raised = max(rate - floor, 0) * max(after / max(before, TINY), 1) + raised_floor
        return max(math.log(max(min(raised, 1) / rate, 1)) / PROBE_DB, 1 / self.db_per_neper(metric, ebn0_db))

    def amplification(self, metric: Metric) -> float:
        """The dB of Eb/N0 that make up for one lost in every γ. Noise alone gives 1, and a narrow tunnel far more."""
        ebn0_db = self.required_db(metric)
        if math.isinf(ebn0_db):
            return math.inf
        return self.sensitivity(metric, ebn0_db) * self.db_per_neper(metric, ebn0_db)

    def required_db(self, metric: Metric) -> float:
        average, column = self._average(metric)
        return average.required_ebn0_db(self.target, column)

    def floor(self, metric: Metric) -> float:
        average, column = self._average(metric)
        return float(average.floor[column])

    def tail_share(self, ebn0_db: float) -> float:
        """Of FER, from the extension of g. One layer is charged with that of them all."""
        rates = self.prediction.rates(ebn0_db)
        layers = 1 if self._own_layer is None else self._idm.layers
        return float(min(layers * rates[FER_FROM_TAIL] / max(rates[self._average("fer")[1]], TINY), 1))

    @cached_property
    def lowest_measured_g(self) -> float:
        return max(float(each.curves.g(each.curves.measured_to_db)) for each in self._decoders.models)

    @property
    def misfit_db(self) -> float:
        return max(each.misfit_db for each in self._decoders.merging)

    def _stalled(self, metric: Metric) -> float:
        """The floor, less what silent antennas leave of it, which is not in doubt."""
        floor = self.floor(metric)
        if not floor or metric == "ber":
            return floor
        return max(floor - self._idm.outage(FLOOR_DB) / (1 if metric == "sfer" else self._idm.antennas.users), 0)

    def _average(self, metric: Metric) -> tuple[Average, int]:
        average, column = self.prediction.average_of(metric)
        return average, column if self._own_layer is None else FIRST_LAYER + self._own_layer

    def db_per_neper(self, metric: Metric, ebn0_db: float) -> float:
        average, column = self._average(metric)
        return average.db_per_neper(ebn0_db, column)
