"""Outage: the probability that some group of users has a capacity, with Gaussian inputs, below its rate."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache, lru_cache
from itertools import combinations

import numpy as np
from scipy.special import ndtr

from evo._arrays import Complexes, Floats, Ints, to_db
from evo._fading.outage.capacity import needed_scale
from evo._fading.outage.downlink import downlink_scale
from evo._fading.outage.modes import capacity_and_dispersion, eigenvalues_of
from evo._laws.law import Law
from evo._laws.rays import Rays, Thresholds
from evo._system.load import Load

MAX_LISTED_USERS = 8  # They have 255 groups.

_SAMPLE_BUDGET = 2**21  # Gains, which take a fraction of a second.
_MERGED_DB = 1 / 32  # Thresholds this near count as one, at their mean.


@lru_cache(maxsize=32)
def outage_curve(law: Law, load: Load, is_short: bool = False) -> Callable[[float, Floats | None], float]:
    """P(C < R), or for a short frame E[Q(√n·(C − R)/√V)], from the mean SNR and any antennas' `activity`.

    C is the mean of log₂ det(I + HHᴴ·snr/tx) over the resources, summed over the rounds. It is a closed
    form for one user in flat fading with one antenna at either end, and an average over rays otherwise.
    """
    rx, tx, users = law.antennas
    if load.path_gains and users == 1:
        (path_gain,) = load.path_gains
        uplink = outage_curve(law, replace(load, path_gains=None), is_short)
        return lambda snr, activity: uplink(snr * path_gain, activity)
    resources = law.grid.averaged.sample(load.symbols)
    affordable = _SAMPLE_BUDGET // (len(resources) * rx * tx * users * (users if load.path_gains else 1))
    symbols = load.symbols * load.turns * law.grid.rounds
    load = replace(load, rates=tuple(rate / law.grid.rounds for rate in load.rates), symbols=symbols)
    steady = law.steady_gains
    if is_short and steady is not None and not load.path_gains:
        return _short_and_steady(steady, load, tx)

    @cache
    def sampled() -> Thresholds:
        is_random = steady is None or is_short
        rays, normal = _rays(law, 2 ** int(np.clip(affordable.bit_length() - 1, 10, 14)) if is_random else 1, is_short)
        # The normal approximation is outage with C moved by a Gaussian of variance V/n.
        deviation = normal[:, 0] / math.sqrt(load.symbols) if is_short else np.zeros(len(normal))
        gains = rays.directions(resources)
        if steady is not None and not is_short:
            gains = steady[None] / math.sqrt(law.steady_gain or 1)
        if load.path_gains:
            needed = downlink_scale(gains, load, deviation, law.grid.rounds)
        else:
            needed = _uplink_scale(gains, load, deviation)
        return Thresholds(rays, np.arange(len(needed)), to_db(tx * needed), np.ones((1, len(needed))), _MERGED_DB)

    def outage(snr: float, activity: Floats | None = None) -> float:
        if (min(rx, tx), users, law.grid.size) == (1, 1, 1) and activity is None and not is_short:
            return float(law.gain_cdf(np.array(tx * (2 ** load.rates[0] - 1) / (snr * load.powers[0]))))
        return min(float(sampled().above(np.array(snr), activity)[0]), 1.0)

    return outage


@lru_cache(maxsize=2)
def _rays(law: Law, count: int, extra: int) -> tuple[Rays, Floats]:
    """Designs that differ only in their powers or rates share these."""
    return law.rays(count, extra)


def _uplink_scale(gains: Complexes, load: Load, deviation: Floats) -> Floats:
    """For each sample, the least factor on HHᴴ at which no group of users is in outage."""
    gains, order, groups = _groups(gains, load)
    return needed_scale(gains, np.array(load.powers)[order], np.array(load.rates)[order], groups, deviation)


def _groups(gains: Complexes, load: Load) -> tuple[Complexes, Ints, list[Ints]]:
    """The gains with each sample's users in some order, that order, and the groups that may be the first in outage.

    For one receive antenna in flat fading, that is some number of the users with the least power for their rate.
    Elsewhere all groups are listed, or if they are too many, those stand in for them.
    """
    count, resources, rx, _ = gains.shape
    users = np.arange(len(load.rates))
    sizes = np.roll(users + 1, 1).tolist()  # All together or one alone needs most, as a rule.
    if len(users) <= MAX_LISTED_USERS and (rx, resources) != (1, 1):
        groups = [np.array(group) for size in sizes for group in combinations(users.tolist(), size)]
        return gains, np.broadcast_to(users, (count, len(users))), groups
    by_user = gains.reshape(count, resources, rx, len(users), -1)
    order = np.argsort((abs(by_user) ** 2).sum(axis=(1, 2, 4)) * np.divide(load.powers, load.rates), axis=1)
    ranked = np.take_along_axis(by_user, order[:, None, None, :, None], axis=3).reshape(gains.shape)
    return ranked, order, [users[:size] for size in sizes]


def _short_and_steady(gains: Complexes, load: Load, tx: int) -> Callable[[float, Floats | None], float]:
    gains, (order,), members = _groups(gains[None], load)
    by_user = gains.reshape(*gains.shape[:3], len(order), -1) * np.sqrt(load.powers)[order, None]
    groups = [
        (
            np.sum(np.array(load.rates)[order[each]]),
            eigenvalues_of(by_user[:, :, :, each].reshape(*gains.shape[:3], -1)),
        )
        for each in members
    ]

    def error_rate(snr: float, activity: Floats | None = None) -> float:
        """In fast fading, the capacity's own variance between symbols adds to the dispersion."""
        found = [(rate, *capacity_and_dispersion(np.array([snr / tx]), each.swapaxes(0, 1))) for rate, each in groups]
        scores = [(rate - c.mean()) * np.sqrt(load.symbols / (v.mean() + c.var() + 1e-300)) for rate, c, v in found]
        return float(ndtr(max(scores)))

    return error_rate
