"""A design's predicted error rates."""

from functools import cached_property

import numpy as np

from evo._arrays import Floats
from evo._design import Metric
from evo._design.idm import Idm
from evo._evolution.decoders import Decoders
from evo._fading.average import Average
from evo._fading.columns import FER, FIRST_LAYER, SFER
from evo._fading.ensemble import Ensemble, Outcome
from evo._fading.sampling import Sampling
from evo._fading.tunnel import Tunnel, find_tunnel


class Prediction:
    def __init__(self, idm: Idm, decoders: Decoders) -> None:
        self.design = idm
        self.decoders = decoders

    @cached_property
    def sampling(self) -> Sampling:
        return Sampling(self.design.system, self.decoders, self.tunnel)

    @property
    def rates(self) -> Average:
        """The full average, (22), of `rate_columns`."""
        return self.sampling.rates

    @cached_property
    def bit_error_rate(self) -> Average:
        """It falls all along each ray, and not in steps, so it takes longer than all the other rates."""
        return self.rates.of(lambda outcome: outcome.score("ber")[:, None])

    @cached_property
    def earlier_rounds(self) -> Average:
        """With HARQ: the FER after each round but the last, and then the SFER after each."""

        def scores(outcome: Outcome) -> Floats:
            rounds = outcome.of_earlier_rounds()
            return np.column_stack([each.score(metric) for metric in ("fer", "sfer") for each in rounds])

        return self.rates.of(scores)

    def fer_by_round(self, ebn0_db: float) -> Floats:
        rounds = self.design.round_count
        earlier = self.earlier_rounds(ebn0_db)[: rounds - 1] if rounds > 1 else np.empty(0)
        return np.append(earlier, self.rates(ebn0_db)[FER])

    def mean_rounds(self, ebn0_db: float) -> float:
        """A super-frame goes on while any of its layers is lost."""
        rounds = self.design.round_count
        return 1 + float(self.earlier_rounds(ebn0_db)[rounds - 1 :].sum()) if rounds > 1 else 1.0

    def throughput(self, ebn0_db: float) -> float:
        """Delivered information bits over all channel uses."""
        lost = np.average(self.rates(ebn0_db)[FIRST_LAYER:], weights=[c.info_bits for c in self.design.layer_codes])
        return float(self.design.rate * (1 - lost) / self.mean_rounds(ebn0_db))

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
        sample = self.small_sample
        return bool(sample.evolve_without_noise().score("sfer") @ sample.rays.weights >= 0.1)

    def average_of(self, metric: Metric) -> tuple[Average, int]:
        """The average that holds a metric, and its column there."""
        return (self.bit_error_rate, 0) if metric == "ber" else (self.rates, SFER if metric == "sfer" else FER)

    def rate(self, ebn0_db: float, metric: Metric) -> float:
        average, column = self.average_of(metric)
        return float(average(ebn0_db)[column])

    def required_ebn0_db(self, target: float | tuple[float, ...], metric: Metric) -> float:
        """Several targets are each layer's FER."""
        average, column = self.average_of(metric)
        return average.required_ebn0_db(target, slice(FIRST_LAYER, None) if isinstance(target, tuple) else column)
