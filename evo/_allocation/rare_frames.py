"""A small sample that stands for a large one where rare frames or rare directions decide the result."""

import numpy as np

from evo._arrays import Floats, Ints, from_db, to_db
from evo._fading.ensemble import MAX_RHO_DB, Ensemble
from evo._fading.tunnel import Tunnel

# Frames are classed by their margin, from one standard deviation below the median to this many.
_DEVIATIONS = np.arange(1, 7, 0.5)
_GAINS_DB = np.r_[-21:22:3, MAX_RHO_DB]  # Directions are classed by the total gain at which they decode.
_PROBE_DB = 0.3  # With this loss, a direction that a small change of the powers would spoil shows as well.


def rarity(whole: Ensemble, tunnel: Tunnel) -> Floats:
    """An importance that is the same in all for each decade of the tail of the tunnel's margin."""
    depth = _failures(whole, [(MAX_RHO_DB, tunnel.margin_for(each, 0)) for each in _DEVIATIONS])
    return whole.rays.weights / np.bincount(depth, whole.rays.weights)[::-1].cumsum()[::-1][depth]


def share_of_errors(whole: Ensemble, ebn0_db: float) -> Floats:
    """Roughly what each ray adds to SFER in fading."""
    depth = _failures(whole, [(to_db(whole.system.scale(ebn0_db)) + each, _PROBE_DB) for each in _GAINS_DB[:-1]])
    return whole.rays.weights * whole.rays.below(whole.rays.kinds, from_db(_GAINS_DB[depth]))


def _failures(whole: Ensemble, conditions: list[tuple[float, float]]) -> Ints:
    """In how many of these ever easier pairs of ρ and loss, in dB, each ray loses a layer."""
    failures = np.zeros(len(whole), int)
    failing = np.arange(len(whole))
    for rho_db, loss_db in conditions:
        failing = failing[(whole.evolve(failing, rho_db, loss_db).error > 0.5).any(axis=1)]
        if not len(failing):
            break
        failures[failing] += 1
    return failures
