"""A design's predicted error rates."""

import math
from functools import cached_property, partial

import numpy as np
from scipy.special import ndtri

from evo._analysis.ensemble import Ensemble, Outcome
from evo._analysis.fading import Average
from evo._analysis.tunnel import Tunnel, find_tunnel
from evo._arrays import Floats, from_db
from evo._calibration.decoders import Decoders
from evo._design import Metric
from evo._design.idm import Idm

# The columns of `Prediction.rates`. Each layer's FER follows them, in the order of the design's powers.
FER, SFER, FER_FROM_TAIL, FIRST_LAYER = range(4)

FEWEST_RAYS, _MANY_RAYS, _MOST_RAYS = 256, 2048, 8192
# The sample grows until its error at this SFER is at most this. That estimate is about 4/3 of the real error.
_TELLING_SFER, _AMPLE_ERROR_DB = 3e-3, 0.025
# A floor comes from a few of the rays, so it may have more, while its relative error is over this.
_RAYS_FOR_A_FLOOR, _AMPLE_FLOOR_ERROR = 32768, 0.07
FLOOR_DB = 200.0  # An Eb/N0 at which only the floor is left.
_NEGLIGIBLE_FLOOR = 1e-6
_RAREST_LUCK = 10  # In standard deviations, with room for directions that a small sample lacks.
# The loss in every γ whose effect is measured. It is about the model's own error.
PROBE_DB = 0.1
_SCOUTS, _PROBE_ROUGHNESS = 64, 0.6
# A cell's blur can be taken off if it is within the curve's own width, and its noise is lost in that of a ray.
# Few layers have few steps, so wide cells save them little, and their roundings have less to average over.
_CELL_OVER_NOISE, _CELL_FOR_A_LAYER_DB = 1.2, 0.6


class Prediction:
    def __init__(self, idm: Idm, decoders: Decoders) -> None:
        self.design, self.decoders = idm, decoders

    @cached_property
    def rates(self) -> Average:
        """The full average, (22). It takes more rays where rare directions or rare frames decide the result."""
        (count, most), average = ray_counts(self.design), None
        is_narrow = self.tunnel.margin_db > 0 > self.tunnel.margin_for(-ndtri(_NEGLIGIBLE_FLOOR), 0)
        count = max(count, min(_MANY_RAYS, most)) if is_narrow else count
        while True:
            average = self._on_rays(count, average)
            if len(average.ensemble) > count or (floor := average.floor[SFER]) > 0.1:
                return average
            if floor > _TELLING_SFER / 10 and average.relative_error(FLOOR_DB, SFER) > _AMPLE_FLOOR_ERROR:
                most = ray_counts(self.design, _RAYS_FOR_A_FLOOR)[1]
            if count >= most or _error_db(average) <= _AMPLE_ERROR_DB:
                return average
            count = min(4 * count, most)

    def probes(self, ebn0_db: float, column: int) -> tuple[Average, Average]:
        """A part of the rays, on which that rate shows its response to `PROBE_DB`: without that loss, and with it."""
        if self._are_alike(whole := self.rates.ensemble) or self.design.law.fixed_gains is not None:
            return self._scouts_probes
        falls = abs(self.rates.by_ray(ebn0_db - 1, column) - self.rates.by_ray(ebn0_db + 1, column))
        part = whole.thinned(falls, max(len(whole) // 64, _SCOUTS))
        lowest_db = self.rates.lowest_that_counts_db(ebn0_db - 1, column)
        probe = partial(Average, part, self._scores, _PROBE_ROUGHNESS, lowest_db=lowest_db)
        return (plain := probe(self.rates)), probe(plain, loss_db=PROBE_DB)

    @cached_property
    def _scouts_probes(self) -> tuple[Average, Average]:
        plain = self.rates.guide
        assert plain is not None
        return plain, Average(plain.ensemble, self._scores, _PROBE_ROUGHNESS, plain, loss_db=PROBE_DB)

    @cached_property
    def probed_floor(self) -> Floats:
        """With that loss. A part of the rays has too few that stall, so this is on them all."""
        return Average(self.rates.ensemble, self._scores, loss_db=PROBE_DB).without_noise()

    def _on_rays(self, count: int, guide: Average | None) -> Average:
        """Scouts show where the steps lie, and how wide the cells may be. Wider ones save looks."""
        ensemble = Ensemble.sampled(self.design.system, self.decoders, count)
        luck_db = _RAREST_LUCK * max(model.spread_db for model in self.decoders.models)
        if count > FEWEST_RAYS and self.tunnel.margins_db.min() < luck_db:  # Elsewhere that would only add noise.
            ensemble = ensemble.seeking_floors()
        scouts, cell_db = self._scouting(ensemble, guide), 0.0
        if count > FEWEST_RAYS and not self.design.law.draws and self.design.law.fixed_gains is None:
            width_db, noise_db = scouts.widths_db()[[FER, SFER]].min(), _error_db(scouts) * len(scouts.ensemble) ** 0.5
            cell_db = min(width_db, _CELL_OVER_NOISE * noise_db, _CELL_FOR_A_LAYER_DB * min(self.design.layers, 4))
        return Average(ensemble, self._scores, guide=scouts, cell_db=cell_db)

    def _scouting(self, whole: Ensemble, guide: Average | None) -> Average:
        if self.design.law.fixed_gains is not None:  # It needs no search along rays, so all of them are affordable.
            return Average(whole, self._scores)
        if self._are_alike(whole):
            return Average(Ensemble.sampled(self.design.system, self.decoders, 16), self._scores, _PROBE_ROUGHNESS)
        return Average(whole.at_most(max(len(whole) // 64, _SCOUTS)), self._scores, guide=guide, cell_db=1.0)

    def _are_alike(self, rays: Ensemble) -> bool:
        return len(rays) == FEWEST_RAYS and is_decided_by_total_gain(self.design)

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
        return (
            1 + float(self.earlier_rounds(ebn0_db)[rounds - 1 :].sum())
            if (rounds := self.design.round_count) > 1
            else 1.0
        )

    def throughput(self, ebn0_db: float) -> float:
        """Delivered information bits over all channel uses."""
        lost = np.average(self.rates(ebn0_db)[FIRST_LAYER:], weights=[c.info_bits for c in self.design.layer_codes])
        return float(self.design.rate * (1 - lost) / self.mean_rounds(ebn0_db))

    @cached_property
    def bounds(self) -> Average | None:
        """FER and SFER by (24), where (23) shows equal gains to be the worst case."""
        idm, streams = self.design, self.design.transmitter
        is_the_papers = (streams.sections, idm.rx_antennas, idm.antennas.users, idm.law.grid.size) == (1, 1, 1, 1)
        if (
            not is_the_papers
            or set(idm.layer_modulations) != {"qpsk"}
            or idm.receiver != "iterative"
            or idm.pilots
            or idm.system.hops
        ):
            return None
        equal = np.full((1, 1, *idm.antennas.shape), idm.tx_antennas**-0.5, complex)
        ensemble = Ensemble.given(idm.system, self.decoders.for_system(idm.system, "mean"), equal)
        return Average(ensemble, lambda outcome: self._scores(outcome)[:, :FER_FROM_TAIL], roughness=0.05)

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

    def _scores(self, outcome: Outcome) -> Floats:
        from_tail = outcome.error * ((outcome.gamma > self._measured_to) & (outcome.error < 1))
        summed = [outcome.score("fer"), outcome.score("sfer"), from_tail.mean(axis=1)]
        return np.vstack([*summed, self.design.transmitter.as_listed(outcome.error).T]).T

    @cached_property
    def _measured_to(self) -> Floats:
        each_code = from_db([model.curves.measured_to_db for model in self.decoders.models])
        return np.asarray(each_code[self.design.transmitter.code])


def _error_db(average: Average) -> float:
    return average.error_db(min(max(_TELLING_SFER, 3 * average.floor[SFER]), 0.9), SFER)


def is_decided_by_total_gain(idm: Idm) -> bool:
    """Or does the channel's direction decide who fails, as with several users, MIMO or no fading?"""
    law, (rx, tx, users) = idm.law, idm.antennas
    return law.is_isotropic and users * law.blocks * min(rx, tx) == 1 and not idm.pilots


def ray_counts(idm: Idm, limit: int = _MOST_RAYS) -> tuple[int, int]:
    """The size of the first sample, and of the largest that is worth its time."""
    resources = len(idm.system.observation.averaged_grid.sample(idm.frame_symbols))
    work = idm.layers**2 * math.prod(idm.antennas[:2]) * resources
    most = min(max(1 << max(21 + is_decided_by_total_gain(idm) - work.bit_length(), 0), FEWEST_RAYS), limit)
    if idm.antennas.users > 1 and idm.law.fixed_gains is None and not idm.law.draws:
        return most, most  # Users that fade apart always need it.
    return min(FEWEST_RAYS if is_decided_by_total_gain(idm) else _MANY_RAYS, most), most
