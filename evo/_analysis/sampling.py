"""How many rays a prediction takes, and how finely it looks along them."""

import math
from functools import cached_property, partial

from scipy.special import ndtri

from evo._analysis.columns import FER, SFER, rate_columns
from evo._analysis.ensemble import Ensemble
from evo._analysis.fading import Average
from evo._analysis.tunnel import Tunnel
from evo._arrays import Floats
from evo._calibration.decoders import Decoders
from evo._design.curves import FLOOR_DB
from evo._design.idm import Idm

PROBE_DB = 0.1  # The loss in every γ whose effect is measured. It is about the model's own error.

_FEWEST_RAYS, _MANY_RAYS, _MOST_RAYS = 256, 2048, 8192
# The sample grows until its error at this SFER is at most this. That estimate is about 4/3 of the real error.
_TELLING_SFER, _AMPLE_ERROR_DB = 3e-3, 0.025
# A floor comes from a few of the rays, so it may have more, while its relative error is over this.
_RAYS_FOR_A_FLOOR, _AMPLE_FLOOR_ERROR = 32768, 0.07
_NEGLIGIBLE_FLOOR, _HOPELESS_FLOOR = 1e-6, 0.1
_RAREST_LUCK = 10  # In standard deviations, with room for directions that a small sample lacks.
_SCOUTS, _SCOUTS_IF_ALIKE, _PROBE_ROUGHNESS = 64, 16, 0.6
# A cell's blur can be taken off if it is within the curve's own width, and its noise is lost in that of a ray.
# Few layers have few steps, so wide cells save them little, and their roundings have less to average over.
_CELL_OVER_NOISE, _CELL_FOR_A_LAYER_DB, _WIDEST_CELL_DB = 1.2, 0.6, 2.4


class Sampling:
    """Averages of `rate_columns`."""

    def __init__(self, idm: Idm, decoders: Decoders, tunnel: Tunnel) -> None:
        self._idm, self._decoders, self._tunnel = idm, decoders, tunnel
        self._is_faded = idm.law.fixed_gains is None

    @cached_property
    def rates(self) -> Average:
        """It takes more rays where rare directions or rare frames decide the result."""
        (count, most), average = ray_counts(self._idm), None
        is_narrow = self._tunnel.margin_db > 0 > self._tunnel.margin_for(-ndtri(_NEGLIGIBLE_FLOOR), 0)
        count = max(count, min(_MANY_RAYS, most)) if is_narrow else count
        while True:
            average = self._on_rays(count, average)
            if len(average.ensemble) > count or (floor := average.floor[SFER]) > _HOPELESS_FLOOR:
                return average
            if floor > _TELLING_SFER / 10 and average.relative_error(FLOOR_DB, SFER) > _AMPLE_FLOOR_ERROR:
                most = ray_counts(self._idm, _RAYS_FOR_A_FLOOR)[1]
            if count >= most or _error_db(average) <= _AMPLE_ERROR_DB:
                return average
            count = min(4 * count, most)

    def probes(self, ebn0_db: float, column: int) -> tuple[Average, Average]:
        """A part of the rays, on which that rate shows its response to `PROBE_DB`: without that loss, and with it."""
        if self._are_alike(whole := self.rates.ensemble) or not self._is_faded:
            return self._scouts_as_probes
        falls = abs(self.rates.by_ray(ebn0_db - 1.5, column) - self.rates.by_ray(FLOOR_DB, column))
        part = whole.thinned(falls, max(len(whole) // _SCOUTS, _SCOUTS))
        lowest_db = self.rates.lowest_that_counts_db(ebn0_db - 1, column)
        probe = partial(Average, part, rate_columns, _PROBE_ROUGHNESS, lowest_db=lowest_db)
        return (plain := probe(self.rates)), probe(plain, loss_db=PROBE_DB)

    @cached_property
    def probed_floor(self) -> Floats:
        """With that loss. A part of the rays has too few that stall, so this is on them all."""
        return Average(self.rates.ensemble, rate_columns, loss_db=PROBE_DB).without_noise()

    @cached_property
    def _scouts_as_probes(self) -> tuple[Average, Average]:
        plain = self.rates.guide
        assert plain is not None
        return plain, Average(plain.ensemble, rate_columns, _PROBE_ROUGHNESS, plain, loss_db=PROBE_DB)

    def _on_rays(self, count: int, guide: Average | None) -> Average:
        """Scouts show where the steps lie, and how wide the cells may be. Wider ones save looks."""
        ensemble = Ensemble.sampled(self._idm.system, self._decoders, count)
        luck_db = _RAREST_LUCK * max(model.spread_db for model in self._decoders.models)
        if count > _FEWEST_RAYS and self._tunnel.margins_db.min() < luck_db:  # Elsewhere that would only add noise.
            ensemble = ensemble.seeking_floors()
        scouts, cell_db = self._scouts(ensemble, guide), 0.0
        if count > _FEWEST_RAYS and self._is_faded and not self._idm.law.draws:
            width_db, noise_db = scouts.widths_db()[[FER, SFER]].min(), _error_db(scouts) * len(scouts.ensemble) ** 0.5
            cell_db = min(width_db, _CELL_OVER_NOISE * noise_db, _CELL_FOR_A_LAYER_DB * self._idm.layers)
        return Average(ensemble, rate_columns, guide=scouts, cell_db=min(cell_db, _WIDEST_CELL_DB))

    def _scouts(self, whole: Ensemble, guide: Average | None) -> Average:
        if not self._is_faded:  # It needs no search along rays, so all of them are affordable.
            return Average(whole, rate_columns)
        if self._are_alike(whole):
            few = Ensemble.sampled(self._idm.system, self._decoders, _SCOUTS_IF_ALIKE)
            return Average(few, rate_columns, _PROBE_ROUGHNESS)
        return Average(whole.at_most(max(len(whole) // _SCOUTS, _SCOUTS)), rate_columns, guide=guide, cell_db=1.0)

    def _are_alike(self, rays: Ensemble) -> bool:
        return len(rays) == _FEWEST_RAYS and is_decided_by_total_gain(self._idm)


def _error_db(average: Average) -> float:
    return average.error_db(min(max(_TELLING_SFER, 3 * average.floor[SFER]), 0.9), SFER)


def is_decided_by_total_gain(idm: Idm) -> bool:
    """Or does the channel's direction decide who fails, as with several users, MIMO or no fading?"""
    law, (rx, tx, users) = idm.law, idm.antennas
    return law.is_isotropic and users * law.blocks * min(rx, tx) == 1 and not idm.pilots


def ray_counts(idm: Idm, limit: int = _MOST_RAYS) -> tuple[int, int]:
    """The size of the first sample, and of the largest that is worth its time."""
    resources = len(idm.system.averaged_grid.sample(idm.frame_symbols))
    work = idm.layers**2 * math.prod(idm.antennas[:2]) * resources
    most = min(max(1 << max(21 + is_decided_by_total_gain(idm) - work.bit_length(), 0), _FEWEST_RAYS), limit)
    if idm.antennas.users > 1 and idm.law.fixed_gains is None and not idm.law.draws:
        return most, most  # Users that fade apart always need it.
    return min(_FEWEST_RAYS if is_decided_by_total_gain(idm) else _MANY_RAYS, most), most
