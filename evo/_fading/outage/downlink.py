"""The outage of a downlink, in which each user decodes at a site of its own."""

import math

import numpy as np

from evo._arrays import Complexes, Floats, Ints, root_between
from evo._fading.outage.modes import capacity_and_dispersion, eigenvalues_of
from evo._system.load import Load

_NEVER = 1e100  # Stands for a scale that does not exist.
# In nepers: other users' layers are sought to cost a user up to 130 dB, to within 0.001 dB.
_REACH = 30.0
_TOLERANCE = 2e-4


def downlink_scale(gains: Complexes, load: Load, deviation: Floats, rounds: int) -> Floats:
    """For each sample, the least factor on HHᴴ at which every user can decode its own layers at these powers.

    A user may decode any others too. Ranked by power for each bit, the first m can be decoded together if m gives the
    least of R₁ + … + Rₘ + C(the power of the rest). Later rounds may be free of the others, and a user's own turn is,
    so there it is enough for its rate to be below the capacity of its own power.
    """
    count, resources, rx, _ = gains.shape
    powers = np.array(load.powers)
    rates = np.array(load.rates)
    order = np.argsort(-powers / rates, kind="stable")
    needed = np.zeros(count)
    rest = np.r_[powers[order][::-1].cumsum()[::-1], 0]
    sum_rate = np.r_[0, rates[order].cumsum()]
    by_user = np.moveaxis(gains.reshape(count, resources, rx, len(rates), -1), 3, 0)
    for rank, user in enumerate(order):
        eigenvalues = eigenvalues_of(by_user[user]) * (load.path_gains or ())[user]
        own_power = powers[user] * load.turns
        own_rate = np.full(count, rates[user] * load.turns)
        least = _scale_for_rate(eigenvalues * own_power, own_rate, deviation)
        if rounds * load.turns == 1:

            def surplus(log_scale: Floats, at: Ints, rank: int = rank, eigenvalues: Floats = eigenvalues) -> Floats:
                """It is positive once the best layers to decode include this user's."""
                of_rest = [
                    capacity_and_dispersion(np.exp(log_scale) * power, eigenvalues[at], deviation.any())
                    for power in rest
                ]
                capacity, dispersion = np.array(of_rest).swapaxes(0, 1)
                cost = sum_rate[:, None] + capacity + deviation[at] * np.sqrt(dispersion)
                return cost[: rank + 1].min(axis=0) - cost[rank + 1 :].min(axis=0)

            low = np.log(least)
            least = np.exp(root_between(surplus, low, low + _REACH, np.arange(count), _TOLERANCE))
        needed = np.maximum(needed, least)
    return needed


def _scale_for_rate(eigenvalues: Floats, rate: Floats, deviation: Floats) -> Floats:
    """By Newton's method on ln of the scale, in which C is convex. It starts where all power in one mode would do."""
    total = eigenvalues.sum(axis=2).mean(axis=1)
    log_scale = np.log(np.expm1(rate * math.log(2) / eigenvalues.shape[2]) / np.maximum(total, 1 / _NEVER))
    for _ in range(60):
        scale = np.exp(log_scale)
        capacity, dispersion = capacity_and_dispersion(scale, eigenvalues, deviation.any())
        snr = scale[:, None, None] * eigenvalues
        slope = (snr / (1 + snr)).sum(axis=2).mean(axis=1) / math.log(2)
        step = ((rate - capacity - deviation * np.sqrt(dispersion)) / (slope + 1e-300)).clip(-2, 8) * (total > 0)
        log_scale = np.minimum(log_scale + step, math.log(_NEVER))
        if not (abs(step) > 1e-6).any():
            break
    return np.where(total > 0, np.exp(log_scale), _NEVER)
