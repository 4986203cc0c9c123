"""The objective of the power search, in dB.

Left alone, any search narrows the decoding tunnel until the noisiest frames stall at every SNR. So each profile
is scored with a margin taken off every γ, and must keep its tunnel open for all but the rarest frames.
"""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal, NamedTuple, Self

import numpy as np
from scipy.special import ndtri

from evo._allocation.rare_frames import rarity, share_of_errors
from evo._arrays import TINY, Floats, from_db, to_db
from evo._design import Metric
from evo._design.idm import MAX_POWER_RATIO, Idm
from evo._evolution.decoders import Decoders
from evo._fading.average import Average, average_over
from evo._fading.ensemble import Ensemble, Outcome
from evo._fading.sampling import ray_counts
from evo._fading.staircase import LOWEST_DB
from evo._fading.tunnel import Tunnel, find_tunnel
from evo._prediction.prediction import Prediction

UNREACHABLE_DB = 500.0  # Worse than any real cost, and still finite.
PENALTY = 10.0  # dB of Eb/N0 for each dB of margin that the tunnel lacks: more than narrowing it can gain.
WIDEST_SPAN_DB = float(to_db(MAX_POWER_RATIO)) - 0.1  # Less what the rounding of powers may add.

# The share of frames that may stall is this share of the target, up to a limit.
_FLOOR_OVER_TARGET = 0.04
_HIGHEST_FLOOR = 4e-4
_NEAR_CLIFF_DEVIATIONS = 1.0  # Frames this much rarer than those that may stall still sway the result.
_AROUND_FLOOR = np.linspace(-1.5, 1.5, 13)  # In nepers. A mean of quantiles is smooth, where one alone has kinks.
_REACH_DB = 1.5  # Few trials gain more than this on their guide.
_ROUNDING_DB = 1e-3  # Of powers, to four digits.
_DB_PER_DECADE = 3.0  # A typical slope, which puts error rates on the scale of Eb/N0.
_FEWEST_RAYS = 16  # One group of lanes.
_MOST_TUNNEL_RAYS = 128  # What a prediction's tunnel has.
_FEWEST_RAYS_TO_TILT = 64  # With fewer, most layers would get no tilted frame.
_THINNING = 32  # Of 8192 rays this leaves several frames for each layer and each decade of rarity.
_STACK_RAYS = 8  # Times as many of a measured stack, whose draws are not spread evenly.
_SFER_ROUGHNESS = 0.3  # SFER has one step on a ray, so it needs fine cells.
_FER_ROUGHNESS = 1.5  # FER has a step for each layer, whose roundings average out.
_LONGEST_SHORTFALL_DB = 20.0  # For a layer that never meets its target.


@dataclass(frozen=True)
class Goal:
    """The least transmit power for `target`, or for each layer's; or with `ebn0_db`, the best `metric` there.

    A layer whose target is infinite may be lost.
    """

    metric: Metric | Literal["throughput"]
    target: float | tuple[float, ...]
    ebn0_db: float | None
    margin_db: float
    may_give_up: bool = False  # Layers may be lost, or stall, wherever that helps the metric.
    max_power_db: float | None = None  # A user's, over the users' mean.

    def limited(self, idm: Idm, powers: Floats) -> Floats:
        """With each user that is too strong turned down, to the highest level that is allowed."""
        if self.max_power_db is None:
            return powers
        users = idm.antennas.users
        limit = from_db(max(self.max_power_db - _ROUNDING_DB, 0))
        of_users = np.bincount(idm.for_each_layer(np.arange(users)), powers)
        # With m users at the level, and the rest as they are: level = limit·(m·level + rest)/users.
        m = np.arange(math.ceil(users / limit))
        rest = np.sort(of_users).cumsum()[::-1][m]
        level = np.min(limit * rest / (users - limit * m + TINY))
        return powers * idm.for_each_layer(np.minimum(level / of_users, 1))

    @property
    def error_metric(self) -> Metric:
        return "fer" if self.metric == "throughput" else self.metric

    @property
    def allowed_floor(self) -> float | None:
        """The share of frames that may stall without noise. None where layers may be given up."""
        if self.may_give_up:
            return None
        return min(_HIGHEST_FLOOR, _FLOOR_OVER_TARGET * float(np.min(self.target)))

    def judge(self, prediction: Prediction) -> float:
        """By the full prediction, with no margin. Less is better."""
        if self.ebn0_db is None:
            return prediction.required_ebn0_db(self.target, self.error_metric) + prediction.design.transmit_excess_db
        if self.metric == "throughput":
            return -prediction.throughput(self.ebn0_db)
        return prediction.rate(self.ebn0_db, self.metric)


class Cost(NamedTuple):
    needed_db: float
    headroom_db: float  # The tunnel's margin for the rarest frame that must get through.

    @property
    def total_db(self) -> float:
        return self.needed_db + PENALTY * max(-self.headroom_db, 0)


@dataclass(frozen=True)
class Objective:
    """From each layer's transmit power in dB to its cost, on a fixed sample. The guides only say where to look."""

    design: Idm
    goal: Goal
    sample: Ensemble
    tunnel_sample: Ensemble
    guide: Average | None = None
    tunnel_guide: Tunnel | None = None

    @classmethod
    def sampled(cls, design: Idm, decoders: Decoders, goal: Goal, effort: float, seed: int) -> Self:
        """On `effort` times the rays that a prediction may need."""
        first, most = ray_counts(design.system)
        rays = max(int(effort * (2 * first if design.system.is_decided_by_total_gain else most)), _FEWEST_RAYS)
        draw = partial(Ensemble.sampled, design.system, decoders, seed=seed)
        sample = draw(rays * (2 if goal.metric == "sfer" else 1)).at_most(_STACK_RAYS * rays)
        sample = sample.seeking_floors() if len(sample) >= _FEWEST_RAYS_TO_TILT else sample
        return cls(design, goal, sample, draw(min(2 * rays, _MOST_TUNNEL_RAYS)).at_most(_MOST_TUNNEL_RAYS))

    def guided_by(self, powers_db: Floats) -> Self:
        """Quicker for powers near these."""
        idm = self._with(powers_db)
        average = self._average(idm)
        self._needed_db(idm, average)
        return replace(self, guide=average, tunnel_guide=self._tunnel(idm))

    @property
    def rests_on_rare_frames(self) -> bool:
        """Near the powers that guide it: is the result swayed by frames that a small sample lacks?"""
        if self.tunnel_guide is None:
            return False
        return self.has_hard_directions or self._headroom_db(self.tunnel_guide, _NEAR_CLIFF_DEVIATIONS) < 0

    def on_rare_frames(self, powers_db: Floats) -> Self:
        """On those frames of the prediction's largest sample that matter most near these powers."""
        idm = self._with(powers_db)
        decoders = self.sample.decoders
        most = ray_counts(self.design.system)[1]
        whole = Ensemble.sampled(idm.system, decoders, most).at_most(most).seeking_floors()
        full = Prediction(idm, decoders)
        count = max(len(self.sample), most // _THINNING)
        if self.has_hard_directions:  # No powers rule their stalls out, so those count only by what they cost.
            assert self.guide is not None
            ebn0_db = self.guide.last_db if self.goal.ebn0_db is None else self.goal.ebn0_db
            sample = whole.thinned(share_of_errors(whole, ebn0_db), count)
            tunnel_sample = full.small_sample
        else:
            sample = tunnel_sample = whole.thinned(rarity(whole, full.tunnel), count)
        return replace(self, sample=sample, tunnel_sample=tunnel_sample, tunnel_guide=None).guided_by(powers_db)

    def on_all_frames(self, powers_db: Floats) -> Self:
        """On the very sample that predicts these powers."""
        return replace(self, sample=Prediction(self._with(powers_db), self.sample.decoders).rates.ensemble)

    def __call__(self, powers_db: Floats, headroom_db: float | None = None) -> Cost:
        """A `headroom_db` that is given is taken on trust, which saves finding the tunnel."""
        span_db = float(np.ptp(powers_db + to_db(self.design.path_gains)))
        if span_db > WIDEST_SPAN_DB:
            return Cost(UNREACHABLE_DB + span_db, 0)
        idm = self._with(powers_db)
        if headroom_db is None:
            tunnel = self._tunnel(idm)
            headroom_db = self._headroom_db(tunnel)
            if tunnel and tunnel.margin_db < 0:
                return Cost(UNREACHABLE_DB, headroom_db)
        if self._is_led_by_its_top_steps:
            assert self.guide
            lowest_db = self.guide.lowest_that_counts_db(self.guide.last_db - _REACH_DB, 0)
            needed_db = self._needed_db(idm, self._average(idm, lowest_db))
            if needed_db - idm.transmit_excess_db > self.guide.last_db - _REACH_DB:
                return Cost(needed_db, headroom_db)
        return Cost(self._needed_db(idm, self._average(idm)), headroom_db)

    @property
    def _is_led_by_its_top_steps(self) -> bool:
        """For one target in fading, the steps that lie far under those near the guide's answer can be left out."""
        has_one_target = self.goal.ebn0_db is None and not isinstance(self.goal.target, tuple)
        return bool(self.guide and has_one_target and self.design.system.is_decided_by_total_gain)

    def shortfalls_db(self, powers_db: Floats) -> Floats:
        """Where each layer has a target: how much more Eb/N0 each needs than the first to meet its own."""
        average = self._average(self._with(powers_db))
        targets = np.ravel(self.goal.target).tolist()
        needed_db = np.minimum([average.required_ebn0_db(t, layer) for layer, t in enumerate(targets)], UNREACHABLE_DB)
        return np.minimum(needed_db - needed_db.min(), _LONGEST_SHORTFALL_DB)

    def _headroom_db(self, tunnel: Tunnel | None, extra_deviations: float = 0.0) -> float:
        floor = self.goal.allowed_floor
        if tunnel is None or floor is None:
            return UNREACHABLE_DB
        idm = self.design
        deviations = extra_deviations - float(ndtri(floor))
        if self.sample.decoders.name == "mean":  # Its frames are all alike.
            return tunnel.margin_db
        if idm.topology.senders > idm.turns and idm.law.fades:
            # These margins vary with the users' relative fading, and the average counts those stalls already.
            return tunnel.margin_db - deviations * self.sample.decoders.spread_db
        order = np.argsort(tunnel.margins_db)
        below = tunnel.weights[order].cumsum() - tunnel.weights[order] / 2
        if self.tunnel_sample is self.sample and below[0] < floor:
            # A sample of rare frames reaches the floor itself, so nothing need be extrapolated.
            return float(
                np.interp(math.log(floor) + _AROUND_FLOOR, np.log(below + TINY), tunnel.margins_db[order]).mean()
            )
        return tunnel.margin_for(deviations, 0)

    @property
    def has_hard_directions(self) -> bool:
        """With MIMO or several users, rare directions need far more SNR than the usual ones, or stall."""
        return self.design.law.fades and not self.design.system.is_decided_by_total_gain

    def _with(self, powers_db: Floats) -> Idm:
        idm: Idm = self.design.replace(powers=self.goal.limited(self.design, from_db(powers_db - powers_db.max())))
        return idm

    def _tunnel(self, idm: Idm) -> Tunnel | None:
        if self.goal.allowed_floor is None:
            return None
        return find_tunnel(replace(self.tunnel_sample, system=idm.system), self.tunnel_guide)

    def _average(self, idm: Idm, lowest_db: float = LOWEST_DB) -> Average:
        sample = replace(self.sample, system=idm.system)
        roughness = _SFER_ROUGHNESS if self.goal.metric == "sfer" else _FER_ROUGHNESS
        return average_over(
            sample, self._scores, roughness, self.guide, loss_db=self.goal.margin_db, lowest_db=lowest_db
        )

    def _scores(self, outcome: Outcome) -> Floats:
        sent = outcome.ensemble.system.transmitter
        if self.goal.metric == "throughput":  # The share of the bits that is lost, and the SFER of each earlier round.
            lost = np.average(outcome.error, axis=1, weights=[code.info_bits for code in sent.layer_codes])
            return np.column_stack([lost, *(each.score("sfer") for each in outcome.of_earlier_rounds())])
        if isinstance(self.goal.target, tuple):
            return sent.as_listed(outcome.error)
        return outcome.score(self.goal.metric)[:, None]

    def _needed_db(self, idm: Idm, average: Average) -> float:
        if self.goal.ebn0_db is None:
            return min(average.required_ebn0_db(self.goal.target, slice(None)), UNREACHABLE_DB) + idm.transmit_excess_db
        rates = average(self.goal.ebn0_db)
        # R over the throughput, less 1, falls like an error rate, and so stays telling as the throughput nears R.
        rate = rates.sum() / max(1 - rates[0], TINY) if self.goal.metric == "throughput" else rates[0]
        return _DB_PER_DECADE * math.log10(max(rate, TINY))
