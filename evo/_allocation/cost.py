"""What a set of powers costs, in dB.

Left alone, any search narrows the decoding tunnel until unlucky frames stall at every SNR. So each profile
is scored with a margin taken off every γ, and must keep its tunnel open for all but the rarest frames.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from evo._analysis.ensemble import Ensemble, Outcome
from evo._analysis.fading import Average
from evo._analysis.prediction import is_decided_by_total_gain, ray_counts
from evo._analysis.tunnel import Tunnel, find_tunnel
from evo._arrays import Floats, from_db, to_db
from evo._calibration.decoders import Decoders
from evo._design import Metric
from evo._design.idm import MAX_POWER_RATIO, Idm

UNREACHABLE_DB = 500.0

_HIGHEST_FLOOR = 4e-4
_FLOOR_OVER_TARGET = 0.04
COST_OF_MISSING_MARGIN = 10.0  # In dB of Eb/N0 for each dB.
_TUNNEL_RAYS = 128


@dataclass(frozen=True)
class Aim:
    """The least transmit power for `target`, or for each layer's; or with `ebn0_db`, the least error rate there."""

    metric: Metric
    target: float | tuple[float, ...]
    ebn0_db: float | None
    margin_db: float


class Price(NamedTuple):
    needed_db: float
    spare_db: float  # What is left of the tunnel's margin for the rarest frame that must get through.

    @property
    def total_db(self) -> float:
        return self.needed_db + COST_OF_MISSING_MARGIN * max(-self.spare_db, 0)


class Cost:
    """Of each layer's received power in dB, judged on `effort` times the usual number of rays."""

    def __init__(self, start: Idm, decoders: Decoders, aim: Aim, effort: float, seed: int) -> None:
        self._aim, self._start = aim, start
        first, most = ray_counts(start)
        rays = max(int(effort * (first if is_decided_by_total_gain(start) else most)), 16)
        sample = Ensemble.sampled(start.system, decoders, rays * (2 if aim.metric == "sfer" else 1), seed).at_most(
            8 * rays
        )
        self._ensemble = replace(sample.seeking_floors() if len(sample) >= 64 else sample, loss_db=aim.margin_db)
        self._quiet = Ensemble.sampled(start.system, decoders, min(2 * rays, _TUNNEL_RAYS), seed).at_most(_TUNNEL_RAYS)
        self._deviations = -float(ndtri(min(_HIGHEST_FLOOR, _FLOOR_OVER_TARGET * np.min(aim.target))))
        # Without sampled luck, the margins differ only by direction, and frames vary on top of that.
        self._least_spread_db = max(0.0 if model.is_finite else model.spread_db for model in decoders.models)
        self._last: Average | None = None
        self._tunnel: Tunnel | None = None

    def __call__(self, levels_db: Floats, spare_db: float | None = None) -> Price:
        """A `spare_db` that is given is taken on trust, which saves looking at the tunnel."""
        if np.ptp(levels_db) > 0.999 * to_db(MAX_POWER_RATIO):
            return Price(UNREACHABLE_DB + float(np.ptp(levels_db)), 0)
        aim, idm = self._aim, self._start.replace(powers=self.powers(levels_db))
        if spare_db is None:
            self._tunnel = find_tunnel(replace(self._quiet, system=idm.system), self._tunnel)
            spare_db = self._spare_db(self._tunnel)
            if self._tunnel.margin_db < 0:
                return Price(UNREACHABLE_DB, spare_db)
        average = self._average(idm)
        if aim.ebn0_db is not None:
            # Error rates fall by about a decade in a few dB, so this keeps the scale of the other aim.
            return Price(3 * math.log10(max(average(aim.ebn0_db)[0], 1e-300)), spare_db)
        required_db = min(average.required_ebn0_db(aim.target, slice(None)), UNREACHABLE_DB)
        return Price(required_db + idm.transmit_excess_db, spare_db)

    def shortfalls_db(self, levels_db: Floats) -> Floats:
        """Where each layer has a target: how much more Eb/N0 each needs than the others do."""
        average = self._average(self._start.replace(powers=self.powers(levels_db)))
        needed = np.array(
            [average.required_ebn0_db(each, layer) for layer, each in enumerate(np.ravel(self._aim.target).tolist())]
        )
        needed = needed.clip(max=min(needed.min() + 20, UNREACHABLE_DB))
        return np.asarray(needed - needed.mean())

    def powers(self, levels_db: Floats) -> Floats:
        """As sent, and summing to 1."""
        powers = from_db(levels_db - levels_db.max()) / self._start.path_gains
        return np.asarray(powers / powers.sum())

    def _spare_db(self, tunnel: Tunnel) -> float:
        if self._start.antennas.users > 1 and self._start.law.fixed_gains is None:
            # Their margins spread with the fading, far from normally, and the average has counted that already.
            return tunnel.margin_db - self._deviations * max(each.spread_db for each in self._quiet.decoders.models)
        return tunnel.margin_for(self._deviations, self._least_spread_db)

    def _average(self, idm: Idm) -> Average:
        def scores(outcome: Outcome) -> Floats:
            is_each = isinstance(self._aim.target, tuple)
            return idm.transmitter.as_listed(outcome.error) if is_each else outcome.score(self._aim.metric)[:, None]

        # FER has a step for each layer, whose roundings average out. SFER has one.
        roughness = 0.3 if self._aim.metric == "sfer" else 1.5
        self._last = Average(replace(self._ensemble, system=idm.system), scores, roughness, guide=self._last)
        return self._last
