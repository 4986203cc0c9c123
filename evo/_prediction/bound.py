"""An upper bound on the link's FER and SFER, from the one-fold integral (24).

The paper puts the worst case, equal gains, into its mean model. A real link does worse than that model, so here the
integral takes the finite one, with the model's own error on the safe side. docs/accuracy.md has the evidence.
"""

import math
from dataclasses import replace
from functools import cached_property, lru_cache

import numpy as np
from scipy.special import ndtr, ndtri

from evo._arrays import Floats, from_db
from evo._curves import FLOOR_DB, solve
from evo._design.idm import Idm
from evo._evolution.corrections.constants import ERRORS
from evo._fading.average import Average, average_over
from evo._fading.columns import FER, FER_FROM_TAIL, SFER, rate_columns
from evo._fading.ensemble import Ensemble
from evo._fading.tunnel import find_tunnel, is_capped
from evo._laws.sobol import even_points
from evo._prediction.depth import RESTING_SHARE, tail_share
from evo._prediction.error_budget import fewness
from evo._prediction.paper_bound import why_not_the_papers_link
from evo._prediction.prediction import Prediction

_FRAMES = 64  # At equal gains only their noise sets them apart, and Sobol's points spread that evenly.
_STANDARD_ERRORS = 2.6  # One design in 200 is further off, on the bad side.
_LEAST_FACTOR = 1.1  # Over the prediction. On a shallow curve, an error in γ would allow too little for its sample.
# Errors in γ that the corpus has too few designs to show: for each dB by which frames vary, and, where there is
# interference, for each unit of the square of the γ that the code needs.
_ERROR_OF_SPREAD = 0.15
_ERROR_OF_WEAK_CODES = 0.05
_WIDER_WITH_COPIES = 1.2  # A layer's antennas interfere more in some frames than in others, which the model leaves out.
_WIDER_TAIL = 1.15  # Rare frames stall more often than a Gaussian margin says.
_LADDERS_THINNING = 4
_LEAST_SPREAD_DB = 1e-3  # Uncoded frames have none.
_DECIDING_SHARE = 1 / 3  # Under a half, since the doubtful prediction can hold as much of the same floor.


def why_never_bounded(idm: Idm) -> str | None:
    cause = why_not_the_papers_link(idm)
    if idm.receiver != "iterative":
        cause = cause or f"the {idm.receiver} receiver"
    return cause and f"equal gains are not known to be the worst case with {cause}"


@lru_cache(maxsize=1)
def bound_of(prediction: Prediction) -> "Bound":
    return MeanBound(prediction) if prediction.decoders.name == "mean" else Bound(prediction)


class Bound:
    """FER and SFER at any Eb/N0. Both are NaN where there is no bound."""

    def __init__(self, prediction: Prediction) -> None:
        self._prediction = prediction
        self._idm = prediction.design
        self._decoders = replace(prediction.decoders, excess=prediction.decoders.excess.harmful)

    def __call__(self, ebn0_db: float) -> Floats:
        return np.full(2, np.nan) if self.why_none(ebn0_db) else self.rates(ebn0_db)

    def required_ebn0_db(self, target: float, column: int) -> tuple[float, str | None]:
        """With the reason, if it is NaN."""
        near_db = self._prediction.rates.last_db
        ebn0_db = solve(lambda point: self.rates(point)[column], target, near_db)
        reason = self.why_none(min(ebn0_db, FLOOR_DB))
        return math.nan if reason else ebn0_db, reason

    def rates(self, ebn0_db: float) -> Floats:
        """Equal gains leave no slack where the gains are equal anyway, so the prediction has a say too."""
        predicted = _LEAST_FACTOR * self._prediction.rates(ebn0_db)
        highest = np.max([self._at_equal_gains(ebn0_db), self._with_every_doubt(ebn0_db), predicted], axis=0)
        return np.minimum(highest[[FER, SFER]] + self._highest_floor, 1)

    def why_none(self, ebn0_db: float) -> str | None:
        if not self._decoders.have_steps:
            return "a table with only f and g does not say how frames vary; model 'mean' gives the paper's kind"
        if self._highest_floor > _DECIDING_SHARE * self.rates(ebn0_db)[FER]:
            return (
                "the tunnel is narrow enough for frames to stall at any SNR, and the model cannot place that floor, "
                f"which may be as high as {self._highest_floor:.2g}"
            )
        if tail_share(self._with_every_doubt(ebn0_db)) > RESTING_SHARE:
            return "the rate rests on the unmeasured tail of g, where the code may have a floor"
        return None

    @cached_property
    def _at_equal_gains(self) -> Average:
        """(24), with one standard error off every γ."""
        return average_over(self._equal_gains, rate_columns, guide=self._prediction.rates, loss_db=self._error_db)

    @cached_property
    def _with_every_doubt(self) -> Average:
        widening = _WIDER_WITH_COPIES if self._idm.tx_antennas > 1 else 1.0
        rates = self._prediction.sampling.rates
        if (
            rates.is_a_ladder and rates.ensemble.system.law.fades
        ):  # Its doubts are far wider than the error of a smaller sample.
            rates = replace(rates, ensemble=rates.ensemble.at_most(len(rates.ensemble) // _LADDERS_THINNING))
        return rates.with_loss(_STANDARD_ERRORS * self._error_db, widening)

    @cached_property
    def _equal_gains(self) -> Ensemble:
        """Frames with noise of their own, on gains of one size that keep the channel's phases."""
        idm = self._idm
        phases = np.angle(idm.law.draw(np.random.default_rng(0), _FRAMES))
        ensemble = Ensemble.given(idm.system, self._decoders, np.exp(1j * phases) / np.sqrt(idm.tx_antennas))
        return replace(ensemble, normal=ndtri(even_points(_FRAMES, idm.layers, seed=0)))

    @cached_property
    def _error_db(self) -> float:
        """The model's standard error in γ."""
        models = self._decoders.models
        needed = from_db(max(model.threshold_db for model in models))
        has_interference = self._idm.transmitter.antenna.size > 1
        return math.hypot(
            ERRORS.always,
            max(model.curves.counting_error_db for model in models),
            _ERROR_OF_SPREAD * self._decoders.spread_db,
            _ERROR_OF_WEAK_CODES * needed**2 * has_interference,
        )

    @cached_property
    def _highest_floor(self) -> float:
        """The share of frames whose tunnel may be closed, were the model wrong by all that is allowed for."""
        trial = self._prediction.floor_trial
        seen = trial.sfer * (1 + _STANDARD_ERRORS * trial.relative_error) if trial else 0.0
        tunnel = find_tunnel(self._equal_gains)
        if tunnel.margin_db > 0 and is_capped(tunnel.margin_db):
            return min(seen, 1)
        error_db = math.hypot(self._error_db, ERRORS.of_few_streams * fewness(self._prediction))
        margin_db = tunnel.margin_db - _STANDARD_ERRORS * error_db
        spread_db = tunnel.margin_db - tunnel.margin_for(1, self._decoders.spread_db)
        return max(float(ndtr(-margin_db / max(_WIDER_TAIL * spread_db, _LEAST_SPREAD_DB))), min(seen, 1))


class MeanBound(Bound):
    """(24) on the mean model, with the design's own feedback and schedule. It bounds that model, and not the link."""

    def rates(self, ebn0_db: float) -> Floats:
        return self._at_equal_gains(ebn0_db)

    def why_none(self, ebn0_db: float) -> None:
        return None

    @cached_property
    def _at_equal_gains(self) -> Average:
        idm = self._idm
        equal = np.full((1, 1, *idm.antennas.shape), idm.tx_antennas**-0.5, complex)
        ensemble = Ensemble.given(idm.system, self._decoders, equal)
        return average_over(ensemble, lambda outcome: rate_columns(outcome)[:, :FER_FROM_TAIL], roughness=0.05)
