"""How many rays a prediction takes, and how finely it searches along them."""

from functools import cache, cached_property

from scipy.special import ndtri

from evo._arrays import Floats
from evo._curves import FLOOR_DB
from evo._evolution.decoders import Decoders
from evo._fading.average import Average, average_over
from evo._fading.columns import FER, SFER, rate_columns
from evo._fading.ensemble import Ensemble, stall_together
from evo._fading.tunnel import Tunnel
from evo._system.resource_map import stretches
from evo._system.system import System

PROBE_DB = 0.1  # The loss in every γ whose effect is measured. It is about the model's own error.

_FEWEST_RAYS = 256  # Enough where only the frames' noise sets them apart.
_MANY_RAYS = 2048  # The first sample, where their directions matter too.
_RAYS_FOR_COMMON_STALLS = 1024
_MOST_RAYS = 8192  # More would take seconds.
# The sample grows until its error at this SFER is at most this. That estimate is about 4/3 of the real error.
_TELLING_SFER = 3e-3
_AMPLE_ERROR_DB = 0.025
# A floor comes from a few of the rays, so it may have more, while its relative error is over this.
_RAYS_FOR_A_FLOOR = 32768
_AMPLE_FLOOR_ERROR = 0.07
_NEGLIGIBLE_FLOOR = 1e-6  # Below any that the model can place.
_HOPELESS_FLOOR = 0.1  # Such a design needs no precise curve.
_RAREST_DEVIATIONS = 10  # Of a frame's noise, with room for directions that a small sample lacks.
_PREVIEW_RAYS = 64  # At least this many, and a part in this many of a large sample.
_PREVIEW_RAYS_IF_ALIKE = 16  # One group of lanes.
_PROBE_ROUGHNESS = 0.6  # A probe is the difference of two averages, so each needs finer cells.
# A cell's blur can be taken off if it is within the curve's own width, and its noise is lost in that of a ray.
# Few layers have few steps, so wide cells save them little, and their roundings have less to average over.
_CELL_OVER_NOISE = 1.2
_CELL_FOR_A_LAYER_DB = 0.6
_WIDEST_CELL_DB = 2.4


class Sampling:
    """Averages of `rate_columns`. Each follows a *preview* on a few rays, which shows where the steps lie."""

    def __init__(self, rates: Average) -> None:
        self.rates = rates
        self.probes = cache(self._probes)

    @classmethod
    def of(cls, system: System, decoders: Decoders, tunnel: Tunnel) -> "Sampling":
        """It takes more rays where rare directions or rare frames decide the result."""
        count, most = ray_counts(system)
        is_narrow = tunnel.margin_db > 0 > tunnel.margin_for(-ndtri(_NEGLIGIBLE_FLOOR), 0)
        if is_narrow:
            count = max(count, min(_MANY_RAYS, most))
        if stall_together(system):
            count = max(count, _RAYS_FOR_COMMON_STALLS)
        may_stall = tunnel.margins_db.min() < _RAREST_DEVIATIONS * decoders.spread_db
        average = _on_rays(system, decoders, count, may_stall, None)
        while len(average.ensemble) <= count and average.floor[SFER] <= _HOPELESS_FLOOR:
            if average.floor[SFER] > _TELLING_SFER / 10 and average.relative_error(FLOOR_DB, SFER) > _AMPLE_FLOOR_ERROR:
                _, most = ray_counts(system, _RAYS_FOR_A_FLOOR)
            if count >= most or _error_db(average) <= _AMPLE_ERROR_DB:
                break
            count = min(4 * count, most)
            average = _on_rays(system, decoders, count, may_stall, average)
        return cls(average)

    def _probes(self, ebn0_db: float, column: int) -> tuple[Average, Average]:
        """A part of the rays, on which that rate shows its response to `PROBE_DB`: without that loss, and with it."""
        whole = self.rates.ensemble
        if _are_alike(whole) or not whole.system.law.fades:
            return self._preview_as_probes
        falls = abs(self.rates.by_ray(ebn0_db - 1.5, column) - self.rates.by_ray(FLOOR_DB, column))
        part = whole.thinned(falls, _preview_size(whole))
        lowest_db = self.rates.lowest_that_counts_db(ebn0_db - 1, column)
        plain = average_over(part, rate_columns, _PROBE_ROUGHNESS, self.rates, lowest_db=lowest_db)
        return plain, plain.with_loss(PROBE_DB)

    @cached_property
    def probed_floor(self) -> Floats:
        """With that loss. A part of the rays has too few that stall, so this is on them all."""
        return average_over(self.rates.ensemble, rate_columns, loss_db=PROBE_DB).without_noise()

    @cached_property
    def _preview_as_probes(self) -> tuple[Average, Average]:
        plain = self.rates.guide
        assert plain is not None
        if plain.ensemble.decoders is not self.rates.ensemble.decoders:
            plain = plain.with_decoders(self.rates.ensemble.decoders)
        return plain, average_over(plain.ensemble, rate_columns, _PROBE_ROUGHNESS, plain, loss_db=PROBE_DB)


def _on_rays(system: System, decoders: Decoders, count: int, may_stall: bool, guide: Average | None) -> Average:
    ensemble = Ensemble.sampled(system, decoders, count)
    if stall_together(system) or (count > _FEWEST_RAYS and may_stall):  # Elsewhere that would only add noise.
        ensemble = ensemble.seeking_floors()
    return on_rays(ensemble, guide, has_wide_cells=count > _FEWEST_RAYS)


def on_rays(ensemble: Ensemble, guide: Average | None = None, has_wide_cells: bool = True) -> Average:
    preview = _preview(ensemble, guide)
    cell_db = _widest_cell_db(preview) if has_wide_cells and preview.has_cells else 0.0
    return average_over(ensemble, rate_columns, guide=preview, least_cell_db=cell_db)


def _widest_cell_db(preview: Average) -> float:
    width_db = preview.widths_db()[[FER, SFER]].min()
    noise_db = _error_db(preview) * len(preview.ensemble) ** 0.5
    return min(width_db, _CELL_OVER_NOISE * noise_db, _CELL_FOR_A_LAYER_DB * preview.ensemble.layers, _WIDEST_CELL_DB)


def _preview(whole: Ensemble, guide: Average | None) -> Average:
    if not whole.system.law.fades:  # It needs no search along rays, so all of them are affordable.
        return average_over(whole, rate_columns)
    if _are_alike(whole):
        few = Ensemble.sampled(whole.system, whole.decoders, _PREVIEW_RAYS_IF_ALIKE)
        return average_over(few, rate_columns, _PROBE_ROUGHNESS)
    return average_over(whole.at_most(_preview_size(whole)), rate_columns, guide=guide, least_cell_db=1.0)


def _are_alike(rays: Ensemble) -> bool:
    return len(rays) == _FEWEST_RAYS and rays.system.is_decided_by_total_gain


def _preview_size(whole: Ensemble) -> int:
    return max(len(whole) // _PREVIEW_RAYS, _PREVIEW_RAYS)


def _error_db(average: Average) -> float:
    """At an SFER that is clear of the floor."""
    return average.error_db(min(max(_TELLING_SFER, 3 * average.floor[SFER]), 0.9), SFER)


def ray_counts(system: System, limit: int = _MOST_RAYS) -> tuple[int, int]:
    """The size of the first sample, and of the largest that is worth its time."""
    rx, tx, _ = system.law.antennas
    resources = sum(map(len, stretches(system.transmitter, system.averaged_grid)))
    work_for_a_ray = system.transmitter.layers**2 * rx * tx * resources
    affordable = (2**22 if system.is_decided_by_total_gain else 2**21) >> work_for_a_ray.bit_length()
    most = min(max(affordable, _FEWEST_RAYS), limit)
    if system.law.users_fade_apart and not system.law.draws:
        return most, most
    return min(_FEWEST_RAYS if system.is_decided_by_total_gain else _MANY_RAYS, most), most
