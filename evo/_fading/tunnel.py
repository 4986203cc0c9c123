"""How wide the decoding tunnel is: the loss in every γ that the receiver survives when there is no noise.

More power cannot open a closed tunnel, since it raises the interference too. So frames whose margin is
below zero make an error floor.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from evo._arrays import Floats
from evo._fading.ensemble import Ensemble

WIDEST_DB = 8.0  # No frame's noise is that far off.
_NEAR_DB = 0.5  # Like powers have margins this near.
_FINEST_DB = 1 / 128  # Under the search's least gain.


@dataclass(frozen=True)
class Tunnel:
    margins_db: Floats  # For each ray, within ±WIDEST_DB.
    weights: Floats
    bottleneck: int  # The layer that most often stalls first, counted from the strongest.

    @property
    def margin_db(self) -> float:
        return float(self._quantiles([0.5])[0])

    def margin_for(self, deviations: float, least_spread_db: float) -> float:
        """Of a frame this many standard deviations worse than the median, judged from the lower half."""
        low, middle = self._quantiles([0.1, 0.5])
        return float(middle - deviations * max((middle - low) / ndtri(0.9), least_spread_db))

    def _quantiles(self, levels: list[float]) -> Floats:
        order = np.argsort(self.margins_db)
        return np.interp(levels, self.weights[order].cumsum() - self.weights[order] / 2, self.margins_db[order])


def find_tunnel(ensemble: Ensemble, guide: Tunnel | None = None) -> Tunnel:
    """`guide` is the tunnel of like powers, on the same rays."""
    if guide is not None:
        tunnel = _bisect(ensemble, guide.margins_db, _NEAR_DB)
        if np.mean(abs(tunnel.margins_db - guide.margins_db) > 0.97 * _NEAR_DB) < 0.05:
            return tunnel
    return _bisect(ensemble, np.zeros(len(ensemble)), WIDEST_DB)


def is_capped(margin_db: float) -> bool:
    """Is it only the end of the range that was searched?"""
    return abs(margin_db) >= WIDEST_DB - 2 * _FINEST_DB


def margin_text(margin_db: float) -> str:
    if not is_capped(margin_db):
        return f"{margin_db:.2f} dB"
    return f"over {WIDEST_DB:g} dB" if margin_db > 0 else f"under {-WIDEST_DB:g} dB"


def _bisect(ensemble: Ensemble, around_db: Floats, reach_db: float) -> Tunnel:
    margins = around_db.copy()
    first_stalled = np.zeros(len(ensemble), int)
    step = reach_db
    while step >= 2 * _FINEST_DB:
        step /= 2
        stalls = ensemble.evolve_without_noise(margins).error > 0.5
        is_closed = stalls.any(axis=1)
        # A tunnel that is closed from the start is charged to the layer at which the real receiver stops.
        counts = is_closed & (margins >= 0)
        first_stalled[counts] = stalls.argmax(axis=1)[counts]
        margins += np.where(is_closed, -step, step)
    weights = ensemble.rays.weights
    return Tunnel(margins, weights, int(np.bincount(first_stalled, weights).argmax()))
