"""A prediction's uncertainty, with the warnings that say why it is large and what would help."""

import math
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np

from evo._design import Metric
from evo._design.curves import outage_ebn0_db
from evo._design.idm import Idm
from evo._errors import InputError
from evo._evolution.corrections.constants import GAUSSIAN
from evo._evolution.decoders import Decoders
from evo._fading.columns import FIRST_LAYER
from evo._fading.ensemble import Ensemble
from evo._prediction.depth import RESTING_SHARE
from evo._prediction.error_budget import ErrorBudget
from evo._prediction.prediction import Prediction
from evo.codes import Turbo

_CLIFF_AMPLIFICATION = 8.0  # The model's own error then moves the answer by some tenths of a dB.
_ERRORS_IN_A_STACK = 100  # They give a rate to 10%.
_MISFIT_DB = 0.5  # Well over the model's other errors.
_LOST_FER = 0.9  # A layer that fails this often is given up.
_UNCERTAIN_DB = 0.25  # Such a gap shows in a plot.
FLAT_DB = 1.0  # Past this uncertainty, a range of error rates says more.

# A change counts as a cause or a remedy if it cuts the floor by this factor, on so many channels, when every γ is a
# little lower, so that a design which is only near a cliff has a floor too.
_TELLING_FACTOR = 3.0
_PROBE_RAYS = 256
_PROBE_LOSS_DB = 0.2


def given_up(prediction: Prediction, ebn0_db: float) -> list[str]:
    """A warning if some layers are all but lost, which a mean over the layers would hide."""
    is_lost = prediction.rates(ebn0_db)[FIRST_LAYER:] > _LOST_FER
    if not is_lost.any() or len(is_lost) == 1:
        return []
    users = prediction.design.layers_of_users
    lost_users = [number for number, layers in enumerate(users, 1) if len(users) > 1 and is_lost[layers].all()]
    is_by_user = sum(len(users[number - 1]) for number in lost_users) == is_lost.sum()
    kind, numbers = ("user", lost_users) if is_by_user else ("layer", (np.flatnonzero(is_lost) + 1).tolist())
    subject = f"{kind} {numbers[0]} is" if len(numbers) == 1 else f"{kind}s {', '.join(map(str, numbers))} are"
    return [
        f"{subject} given up: at Eb/N0 = {ebn0_db:.2f} dB, over nine of those frames in ten are lost; "
        "to serve all, optimise for SFER, or give a target for each layer"
    ]


class Uncertainty(ErrorBudget):
    def warnings(self, metric: Metric, ebn0_db: Iterable[float] = ()) -> list[str]:
        """They also cover the error rates at `ebn0_db`."""
        required = self.required_db(metric)
        idm = self._idm
        points = [required] * math.isfinite(required) + list(ebn0_db)
        lost = given_up(self.prediction, required) if math.isfinite(required) and metric != "sfer" else []
        # Layers that are given up may well stall, and that is then no news.
        fragility = None if lost else self._stall(metric) or self._cliff(metric)
        found = [fragility, self._unmeasured_tail(points), self._few_draws()]
        if self.misfit_db > _MISFIT_DB:
            found.append(
                f"this code's response to unequal sections is modelled only to {self.misfit_db:.1f} dB, so the "
                "prediction is rough; check it with validate"
            )
        is_turbo = any(isinstance(code, Turbo) for code in idm.transmitter.codes)
        if idm.transmitter.sections == 3 and is_turbo and any(mean.exponent for mean in self._decoders.merging):
            found.append(
                "each output of the turbo code has its own antenna, which is modelled only to about 0.5 dB; check it "
                'with validate, or use split = "random"'
            )
        # The mean model is rough by choice, and an Eb/N0 that is never reached speaks for itself.
        is_due = not any(found) and self._decoders.name == "finite" and math.isfinite(required)
        if is_due and self.uncertainty_db(metric) > _UNCERTAIN_DB:
            found.append(f"{self._how_uncertain(metric)}; check it with validate")
        return lost + [reason for reason in found if reason]

    def _how_uncertain(self, metric: Metric) -> str:
        size_db = self.uncertainty_db(metric)
        if size_db <= FLAT_DB:
            return f"the prediction is uncertain by about {size_db:.1f} dB either way"
        low, high = self.rate_range(metric)
        ebn0_db = self.required_db(metric)
        where = (
            f"the curve is flat, and at {ebn0_db:.1f} dB the link's" if math.isfinite(ebn0_db) else "the link's lowest"
        )
        if f"{low:.2g}" == f"{high:.2g}":
            return f"{where} {metric.upper()} should be about {low:.2g}"
        return f"{where} {metric.upper()} may be anywhere from {low:.2g} to {high:.2g}"

    def _layer(self) -> str:
        layer = self.prediction.bottleneck_layer
        return f"layer {layer} (power {self._idm.powers[layer - 1]:g})"

    def _stall(self, metric: Metric) -> str | None:
        if not self.prediction.stalls:
            return None
        law = self._idm.law
        left = f"{'a' if metric == 'ber' else 'an'} {metric.upper()} of {self.floor(metric):.2g}"
        zero_share = law.gain_cdf(np.zeros(1))[0] if law.draws else 0.0
        if zero_share > self.floor("fer") / 2:
            return f"{zero_share:.1%} of the channel's draws are all zero, which leaves {left} at any SNR"
        return (
            f"the receiver stalls at {self._layer()} however high the SNR{self._cause()}, which leaves {left}; "
            f"{self._how_uncertain(metric)}; try {self._remedies()}"
        )

    def _cliff(self, metric: Metric) -> str | None:
        is_measured = bool(self.prediction.measured)
        if self.floor(metric) < self.target / 10 and (
            is_measured or self.amplification(metric) <= _CLIFF_AMPLIFICATION
        ):
            return None
        if metric != "ber" and math.isinf(outage_ebn0_db(self._idm, self.target)):
            return None  # The channel is to blame, and the outage column shows it.
        if self.prediction.floor_trial:
            return (
                f"this design is near a cliff at {self._layer()}{self._cause()}, and has an error floor, which was "
                f"measured at {self.floor(metric):.2g}; try {self._remedies()}"
            )
        return (
            f"this design is near a cliff at {self._layer()}{self._cause()}, so there may be an error floor; "
            f"{self._how_uncertain(metric)}; check it with validate, or try {self._remedies()}"
        )

    def _cause(self) -> str:
        if self._idm.pilots and self._helps(pilots=8 * self._idm.pilots):
            return ", because the estimates from its pilots are too rough"
        gaussian = self._decoders.for_system(self._idm.system, constants=GAUSSIAN)
        if _TELLING_FACTOR * _probed_floor(self._idm, gaussian) < self._own_probed_floor:
            return ", because interference from a few streams, or a short frame's noise, makes the receiver too sure"
        return ""

    @cached_property
    def _own_probed_floor(self) -> float:
        return _probed_floor(self._idm, self._decoders)

    def _remedies(self) -> str:
        """Each is tried first."""
        return " or ".join(name for name, changes in self._changes() if self._helps(**changes)) or "a lower rate"

    def _changes(self) -> Iterator[tuple[str, dict[str, Any]]]:
        idm = self._idm
        if idm.pilots:
            yield f"pilots = {4 * idm.pilots}", {"pilots": 4 * idm.pilots}
        if idm.layers > 1:
            wider = np.multiply(idm.powers, idm.transmitter.as_listed(1.5 ** -(np.arange(idm.layers) ** 0.9)))
            yield "optimised powers", {"powers": wider.tolist()}
        if idm.receiver != "iterative":
            yield 'receiver = "iterative"', {"receiver": "iterative"}
        elif idm.feedback == "decoder":
            yield 'feedback = "full"', {"feedback": "full"}
        iterations = min(max(4 * idm.iterations, 20), 1000)
        yield f"iterations = {iterations}", {"iterations": iterations}
        yield f"spreading = {2 * idm.spreading}", {"spreading": 2 * idm.spreading}

    def _helps(self, **changes: Any) -> bool:
        with suppress(InputError):  # Not every change can be made.
            other = self._idm.replace(**changes)
            after = _probed_floor(other, self._decoders.for_system(other.system))
            return _TELLING_FACTOR * after < self._own_probed_floor
        return False

    def _unmeasured_tail(self, ebn0_db: list[float]) -> str | None:
        # The share grows with Eb/N0, so a few of very many points will do.
        for point in sorted(ebn0_db, reverse=True)[:: len(ebn0_db) // 200 + 1][::-1]:
            if self.tail_share(point) > RESTING_SHARE:
                return (
                    f"from Eb/N0 = {point:.3g} dB, the result rests on the unmeasured tail of g, below "
                    f"{self.lowest_measured_g:.0e}; calibrate to a finer resolution, and pass that table"
                )
        return None

    def _few_draws(self) -> str | None:
        draws = self._idm.law.draws
        if draws is None or draws * self.target >= _ERRORS_IN_A_STACK:
            return None
        worst = math.ceil(draws * self.target)
        return (
            f"the channel has only {draws} draws, so an error rate of {self.target:g} rests on the worst {worst}; "
            f"give at least {math.ceil(_ERRORS_IN_A_STACK / self.target)}, or raise the target"
        )


def _probed_floor(idm: Idm, decoders: Decoders) -> float:
    sample = Ensemble.sampled(idm.system, decoders, _PROBE_RAYS).at_most(_PROBE_RAYS).seeking_floors()
    return float(sample.rays.weights @ sample.evolve_without_noise(_PROBE_LOSS_DB).score("fer"))
