"""How far a prediction can be trusted: its uncertainty in dB, and the warnings."""

import math
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property

import numpy as np

from evo._analysis.depth import RESTING_SHARE
from evo._analysis.ensemble import Ensemble, Outcome
from evo._analysis.fading import Average
from evo._analysis.prediction import (
    FER,
    FER_FROM_TAIL,
    FEWEST_RAYS,
    FIRST_LAYER,
    SFER,
    Prediction,
    is_decided_by_total_gain,
)
from evo._analysis.tunnel import margin_text
from evo._arrays import Floats, from_db
from evo._design import Metric
from evo._design.curves import outage_ebn0_db
from evo.codes import Turbo

# A design is near a cliff if its answer moves by _CLIFF_DB when every γ is _PROBE_DB lower.
_PROBE_DB, _CLIFF_DB = 0.05, 0.4
_ERRORS_IN_A_STACK = 100
_MISFIT_DB = 0.5
_NON_GAUSSIAN_DB = 0.25
_UNCERTAIN_DB = 0.25

# Standard errors in γ of each model of the decoder, and of the finite one's account of pilots.
_MODEL_ERROR_DB = {"finite": 0.02, "mean": 0.12}
_ERROR_OF_FRAME_VARIATION = 0.07
_PILOTS_ERROR_DB = 0.03
_NINE_IN_TEN = 1.645


class Uncertainty:
    """About the Eb/N0 at which a prediction meets `target`. With `layer`, FER is that one's alone."""

    def __init__(self, prediction: Prediction, target: float, layer: int | None = None) -> None:
        self._prediction, self._target, self._own_layer = prediction, target, layer
        self._idm, self._decoders = prediction.design, prediction.decoders
        self._amplifications: dict[Metric, float] = {}

    @classmethod
    def of_layers(cls, prediction: Prediction, targets: tuple[float, ...]) -> "Uncertainty":
        """About the strictest of the targets that are only just met."""
        rates = prediction.rates(prediction.required_ebn0_db(targets, "fer"))[FIRST_LAYER:]
        layer = int(np.argmin(np.where(rates / targets >= max(rates / targets) / 2, targets, np.inf)))
        return cls(prediction, targets[layer], layer)

    def uncertainty_db(self, metric: Metric) -> float:
        """Half the width of a range that should hold the real link's Eb/N0 nine times in ten."""
        average, column = self._average(metric)
        if math.isinf(ebn0_db := self._required_db(metric)):
            return math.inf
        rates, slope = self._prediction.rates(ebn0_db), average.db_per_neper(ebn0_db, column)
        in_gamma_db = [
            _MODEL_ERROR_DB[self._decoders.name],
            _PILOTS_ERROR_DB * bool(self._idm.pilots),
            max(model.curves.counting_error_db for model in self._decoders.models),
            self._misfit_db / 2,
        ]
        errors_db = [
            math.hypot(*in_gamma_db) * self._amplification(metric),
            self._lumpiness_db(metric) / 2,
            average.error_db(self._target, column),
            # The extension of g, and a floor, are known only to within their own size.
            slope * (self._tail_share(ebn0_db) + average.floor[column] / self._target),
            slope
            / math.sqrt(
                (self._idm.law.draws or math.inf) * max(rates[SFER if self._own_layer is None else column], 1e-300)
            ),
        ]
        return _NINE_IN_TEN * math.hypot(*errors_db)

    def warnings(self, metric: Metric, ebn0_db: Iterable[float] = ()) -> list[str]:
        """They also cover the error rates at `ebn0_db`."""
        required = self._required_db(metric)
        points = [required] * math.isfinite(required) + list(ebn0_db)
        found = [self._stall() or self._cliff(metric), self._unmeasured_tail(points), self._few_draws()]
        if self._misfit_db > _MISFIT_DB:
            found.append(
                f"this code's response to unequal sections is modelled only to {self._misfit_db:.1f} dB, so the "
                "prediction is rough; check it with validate"
            )
        if self._idm.transmitter.sections == 3 and any(
            isinstance(code, Turbo) and mean.exponent
            for code, mean in zip(self._idm.transmitter.codes, self._decoders.merging, strict=True)
        ):
            found.append(
                "each output of the turbo code has its own antenna, which is modelled only to about 0.5 dB; check it "
                'with validate, or use split = "random"'
            )
        if not self._decoders.have_steps and self._idm.receiver == "iterative":
            found.append(
                "this table has only f and g, so frame-to-frame variation and the decoder's own iterations are left "
                "out; expect the prediction to be optimistic, by more as the tunnel's margin shrinks"
            )
        # The mean model is rough by choice, and an Eb/N0 that is never reached speaks for itself.
        is_due = not any(found) and self._decoders.name == "finite" and math.isfinite(required)
        if is_due and (doubt_db := self.uncertainty_db(metric)) > _UNCERTAIN_DB:
            found.append(f"the prediction is uncertain by about {doubt_db:.1f} dB either way; check it with validate")
        return [doubt for doubt in found if doubt]

    def _average(self, metric: Metric) -> tuple[Average, int]:
        average, column = self._prediction.average_of(metric)
        return average, column if self._own_layer is None else FIRST_LAYER + self._own_layer

    def _required_db(self, metric: Metric) -> float:
        average, column = self._average(metric)
        return average.required_ebn0_db(self._target, column)

    def _tail_share(self, ebn0_db: float) -> float:
        """Of FER, from the extension of g. One layer is charged with that of them all."""
        rates, layers = self._prediction.rates(ebn0_db), 1 if self._own_layer is None else self._idm.layers
        return float(min(layers * rates[FER_FROM_TAIL] / max(rates[self._average("fer")[1]], 1e-300), 1))

    @property
    def _misfit_db(self) -> float:
        return max(each.misfit_db for each in self._decoders.merging)

    def _amplification(self, metric: Metric) -> float:
        """The dB of Eb/N0 that make up for one lost in every γ. Noise alone gives 1, and a narrow tunnel far more."""
        if metric not in self._amplifications:
            (plain, lossy), column = self._probes, SFER if metric == "sfer" else FER
            if metric == "ber" and math.isfinite(ebn0_db := self._required_db(metric)):
                # FER stands in for it, at that Eb/N0 and by its slope there, since it may be near its floor.
                rise = math.log(max(lossy(ebn0_db)[FER], 1e-300) / max(plain(ebn0_db)[FER], 1e-300))
                cost_db = rise * self._prediction.bit_error_rate.db_per_neper(ebn0_db, 0)
            else:
                without_db, with_db = (each.required_ebn0_db(self._target, column) for each in self._probes)
                cost_db = with_db - without_db if with_db < math.inf else math.inf
            self._amplifications[metric] = max(cost_db / _PROBE_DB, 1)
        return self._amplifications[metric]

    @cached_property
    def _probes(self) -> list[Average]:
        def scores(outcome: Outcome) -> Floats:
            layer = self._own_layer
            fer = outcome.score("fer") if layer is None else self._idm.transmitter.as_listed(outcome.error)[:, layer]
            return np.column_stack([fer, outcome.score("sfer")])

        # Where the average needed no more than its first sample, rays are much alike, and half as many will do.
        is_tame = len(self._prediction.rates.ensemble) == FEWEST_RAYS and is_decided_by_total_gain(self._idm)
        sample = Ensemble.sampled(self._idm.system, self._decoders, 64) if is_tame else self._prediction.small_sample
        roughness = 0.2 if self._lumps_db > _NON_GAUSSIAN_DB else 1.0
        ensembles = sample, replace(sample, loss_db=_PROBE_DB)
        return [Average(ensemble, scores, roughness, guide=self._prediction.rates) for ensemble in ensembles]

    @cached_property
    def _lumps_db(self) -> float:
        """Interference from few streams is far from Gaussian, and that matters more to a code that needs a high γ."""
        threshold, power = (
            from_db(max(model.threshold_db for model in self._decoders.models)),
            self._idm.transmitter.power,
        )
        return float(threshold * (power @ power) / self._idm.tx_antennas)

    def _lumpiness_db(self, metric: Metric) -> float:
        # A code that cannot outdo one copy of equal power depends on how errors spread, whatever the tunnel says.
        is_outdone = self._lumps_db > self._idm.spreading and self._idm.transmitter.antenna.size > 1
        return self._lumps_db * (self._amplification(metric) - 1 + is_outdone)

    def _layer(self) -> str:
        layer = self._prediction.bottleneck_layer
        return f"layer {layer} (power {self._idm.powers[layer - 1]:g})"

    def _stall(self) -> str | None:
        if not self._prediction.stalls:
            return None
        other_rule = ', feedback = "full"' if self._idm.feedback == "decoder" and self._idm.transmitter.repeats else ""
        floor = self._prediction.rates.floor[FER]
        if self._idm.law.draws and (zero_share := self._idm.law.gain_cdf(np.zeros(1))[0]) > floor / 2:
            return (
                f"{zero_share:.1%} of the channel's draws are all zero, which leaves an FER of {floor:.2g} at any SNR"
            )
        return (
            f"the receiver stalls at {self._layer()} however high the SNR, which leaves an FER of "
            f"{floor:.2g}; try optimised powers{other_rule}, more iterations or a lower rate"
        )

    def _cliff(self, metric: Metric) -> str | None:
        if metric != "ber" and math.isinf(outage_ebn0_db(self._idm, self._target)):
            return None  # The channel is to blame, and the outage column shows it.
        (average, column), tunnel = self._average(metric), self._prediction.tunnel
        if _PROBE_DB * self._amplification(metric) <= _CLIFF_DB and average.floor[column] < self._target / 10:
            if (doubt_db := self._lumpiness_db(metric)) <= _NON_GAUSSIAN_DB:
                return None
            return (
                "the result depends on interference from a few streams, or on a few fades, which the evolution takes "
                f"as Gaussian; it may be off by about {doubt_db:.1f} dB either way, so check it with validate"
            )
        spread_db = self._decoders.models[self._idm.transmitter.code[tunnel.bottleneck]].spread_db
        return (
            f"this design is near a cliff: the tunnel at {self._layer()} has {margin_text(tunnel.margin_db)} of "
            f"margin, and frames vary by {spread_db:.2f} dB, so the prediction is fragile and there may be an error "
            "floor; check it with validate, or use optimize"
        )

    def _unmeasured_tail(self, ebn0_db: list[float]) -> str | None:
        for point in sorted(ebn0_db):
            if self._tail_share(point) > RESTING_SHARE:
                reach = max(float(each.curves.g(each.curves.measured_to_db)) for each in self._decoders.models)
                return (
                    f"from Eb/N0 = {point:.3g} dB, the result rests on the unmeasured tail of g, below {reach:.0e}; "
                    "calibrate to a finer resolution, and pass that table"
                )
        return None

    def _few_draws(self) -> str | None:
        if (draws := self._idm.law.draws) is None or draws * (target := self._target) >= _ERRORS_IN_A_STACK:
            return None
        return (
            f"the channel has only {draws} draws, so an error rate of {target:g} rests on the worst "
            f"{math.ceil(draws * target)}; give at least {math.ceil(_ERRORS_IN_A_STACK / target)}, or raise the target"
        )
