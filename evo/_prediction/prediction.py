"""A design's predicted error rates."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from evo._arrays import TINY, Floats
from evo._curves import SHARE, AnyMetric, solve
from evo._design import Metric
from evo._design.analysable import check_bit_errors
from evo._design.idm import Idm
from evo._evolution.decoders import Decoders, Excess
from evo._fading.average import Average
from evo._fading.columns import FER, FIRST_LAYER, SFER
from evo._fading.ensemble import Ensemble, Outcome
from evo._fading.sampling import Sampling
from evo._fading.tunnel import Tunnel, find_tunnel
from evo._prediction.trial import Trial


@dataclass(frozen=True, eq=False)
class Prediction:
    """The model alone, or one that is `anchored` to trials of the link."""

    design: Idm
    decoders: Decoders
    trials: tuple[Trial, ...] = ()
    average: Average | None = None  # Of `rate_columns` with these decoders, if the rays are chosen already.

    def anchored(self, excess: Excess, trials: tuple[Trial, ...]) -> "Prediction":
        decoders = replace(self.decoders, excess=excess)
        return Prediction(self.design, decoders, trials, self.sampling.rates.with_decoders(decoders))

    def on_fewer_rays(self, ebn0_db: list[float], count: int) -> "Prediction":
        """About so many, of which half are those that decide the FER near there."""
        rates = self.sampling.rates
        if len(rates.ensemble) <= count:
            return self
        parts = (abs(rates.by_ray(point - 1, FER)) for point in ebn0_db)
        part = rates.ensemble.thinned(np.sum([each / (each.sum() + TINY) for each in parts], axis=0), count)
        return replace(self, average=replace(rates, ensemble=part, guide=rates))

    @property
    def floor_trial(self) -> Trial | None:
        return next((trial for trial in self.trials if trial.purpose == "floor"), None)

    @property
    def curve_trials(self) -> tuple[Trial, ...]:
        return tuple(trial for trial in self.trials if trial.is_on_the_curve)

    @property
    def measured(self) -> dict[str, dict[str, float]]:
        return {trial.purpose: trial.summary() for trial in self.trials}

    @cached_property
    def sampling(self) -> Sampling:
        return Sampling(self.average) if self.average else Sampling.of(self.design.system, self.decoders, self.tunnel)

    @cached_property
    def rates(self) -> Average:
        """The full average, (22), of `rate_columns`."""
        trial = self.floor_trial
        if trial is None:
            return self.sampling.rates

        def floor_of(modelled: Floats) -> Floats:
            measured = np.r_[trial.fer, trial.sfer, 0, trial.layer_rates]
            return np.minimum(measured + self._share_of_the_model * modelled, 1)

        return self.sampling.rates.with_floors(floor_of)

    @cached_property
    def bit_error_rate(self) -> Average:
        """It falls all along each ray, and not in steps, so it takes longer than all the other rates."""
        check_bit_errors(self.design)
        trial = self.floor_trial
        floor_of = (lambda modelled: trial.ber + self._share_of_the_model * modelled) if trial else None
        return self.sampling.rates.of(lambda outcome: outcome.score("ber")[:, None], floor_of)

    @cached_property
    def _share_of_the_model(self) -> float:
        """Its floor adds half an error to the trial's at most. So it stands where it is too low to have been seen."""
        assert self.floor_trial
        return 0.5 / (0.5 + self.floor_trial.super_frames * self.sampling.rates.floor[SFER])

    @cached_property
    def earlier_rounds(self) -> Average:
        """With HARQ: the FER after each round but the last, and then the SFER after each."""

        def scores(outcome: Outcome) -> Floats:
            rounds = outcome.of_earlier_rounds()
            return np.column_stack([each.score(metric) for metric in ("fer", "sfer") for each in rounds])

        trial = next((trial for trial in self.trials if trial.purpose == "rounds"), None)
        if trial is None:
            return self.rates.of(scores)

        def floor_of(modelled: Floats) -> Floats:
            sfer = np.split(modelled, 2)[1] + TINY
            return np.r_[trial.earlier_fer, np.minimum(sfer * trial.repeated_rounds / sfer.sum(), 1)]

        return self.rates.of(scores, floor_of)

    def fer_by_round(self, ebn0_db: float) -> Floats:
        rounds = self.design.round_count
        earlier = self.earlier_rounds(ebn0_db)[: rounds - 1] if rounds > 1 else np.empty(0)
        last = self.rates(ebn0_db)[FER]
        return np.append(np.maximum(earlier, last), last)

    def mean_rounds(self, ebn0_db: float) -> float:
        """A super-frame goes on while any of its layers is lost."""
        rounds = self.design.round_count
        return 1 + float(self.earlier_rounds(ebn0_db)[rounds - 1 :].sum()) if rounds > 1 else 1.0

    def throughput_share(self, ebn0_db: float) -> float:
        lost = np.average(self.rates(ebn0_db)[FIRST_LAYER:], weights=[c.info_bits for c in self.design.layer_codes])
        return float((1 - lost) / self.mean_rounds(ebn0_db))

    def throughput(self, ebn0_db: float) -> float:
        """Delivered information bits over all channel uses."""
        return self.design.rate * self.throughput_share(ebn0_db)

    @cached_property
    def small_sample(self) -> Ensemble:
        return Ensemble.sampled(self.design.system, self.decoders, 128).at_most(128)

    @cached_property
    def tunnel(self) -> Tunnel:
        return find_tunnel(self.small_sample)

    @property
    def bottleneck_layer(self) -> int:
        """Numbered from 1, in the order of the design's powers."""
        return int(self.design.transmitter.listed[self.tunnel.bottleneck]) + 1

    @cached_property
    def stalls(self) -> bool:
        """Does the receiver stall, at any SNR, on a tenth of the channels or more?"""
        if self.floor_trial:
            return self.floor_trial.sfer >= 0.1
        sample = self.small_sample
        return bool(sample.evolve_without_noise().score("sfer") @ sample.rays.weights >= 0.1)

    def average_of(self, metric: Metric) -> tuple[Average, int]:
        """The average that holds a metric, and its column there."""
        return (self.bit_error_rate, 0) if metric == "ber" else (self.rates, SFER if metric == "sfer" else FER)

    def rate(self, ebn0_db: float, metric: Metric) -> float:
        average, column = self.average_of(metric)
        return float(average(ebn0_db)[column])

    def required_ebn0_db(self, target: float | tuple[float, ...], metric: AnyMetric) -> float:
        """Several targets are each layer's FER."""
        if metric == SHARE:
            return solve(lambda ebn0_db: 1 - self.throughput_share(ebn0_db), 1 - float(np.max(target)))
        average, column = self.average_of(metric)
        return average.required_ebn0_db(target, slice(FIRST_LAYER, None) if isinstance(target, tuple) else column)
