"""Outage: the probability that some group of users has a capacity, with Gaussian inputs, below its rate."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, lru_cache
from itertools import combinations

import numpy as np
from scipy.special import ndtr

from evo._arrays import Complexes, Floats, Ints, root_between, to_db
from evo.channels._capacity import needed_scale
from evo.channels._law import Law
from evo.channels._rays import Rays, Thresholds

MAX_LISTED_USERS = 8

_SAMPLE_BUDGET = 2**21
_MERGED_DB = 1 / 32
_NEVER = 1e100
# In nepers: other users' layers are sought to cost a user up to 130 dB, to within 0.001 dB.
_DOWNLINK_REACH, _DOWNLINK_TOLERANCE = 30.0, 2e-4


@dataclass(frozen=True)
class Load:
    """What is asked of a channel."""

    rates: tuple[float, ...]  # Each user's, in bits for each channel use.
    powers: tuple[float, ...]  # Each user's share of the mean received power.
    symbols: int  # In one of the `turns` of a round.
    path_gains: tuple[float, ...] | None = None  # In a downlink, where the powers are those sent.
    turns: int = 1


@lru_cache(maxsize=32)
def outage_curve(law: Law, load: Load, is_short: bool = False) -> Callable[[float, Floats | None], float]:
    """P(C < R), or for a short frame E[Q(√n·(C − R)/√V)], from the mean SNR and the chance that relays join.

    C is the mean of log₂ det(I + HHᴴ·snr/tx) over the resources, summed over the rounds. It is a closed
    form for one user in flat fading with one antenna at either end, and an average over rays otherwise.
    """
    rx, tx, users = law.antennas
    if load.path_gains and users == 1:
        (path_gain,), uplink = load.path_gains, outage_curve(law, replace(load, path_gains=None), is_short)
        return lambda snr, joining: uplink(snr * path_gain, joining)
    resources = law.grid.averaged.sample(load.symbols)
    affordable = _SAMPLE_BUDGET // (len(resources) * rx * tx * users * (users if load.path_gains else 1))
    symbols = load.symbols * load.turns * law.grid.rounds
    load = replace(load, rates=tuple(rate / law.grid.rounds for rate in load.rates), symbols=symbols)
    if is_short and law.fixed_gains is not None and not load.path_gains:
        return _short_and_fixed(law.fixed_gains, load, tx)

    @cache
    def sampled() -> Thresholds:
        is_random = law.fixed_gains is None or is_short
        rays, normal = _rays(law, 2 ** int(np.clip(affordable.bit_length() - 1, 10, 14)) if is_random else 1, is_short)
        # The normal approximation is outage with C moved by a Gaussian of variance V/n.
        deviation = normal[:, 0] / math.sqrt(load.symbols) if is_short else np.zeros(len(normal))
        gains = rays.directions(resources)
        if load.path_gains:
            needed = _downlink_scale(gains, load, deviation, law.grid.rounds)
        else:
            needed = _uplink_scale(gains, load, deviation)
        return Thresholds(rays, np.arange(len(needed)), to_db(tx * needed), np.ones((1, len(needed))), _MERGED_DB)

    def outage(snr: float, joining: Floats | None = None) -> float:
        if (min(rx, tx), users, law.grid.size) == (1, 1, 1) and joining is None and not is_short:
            return float(law.gain_cdf(np.array(tx * (2 ** load.rates[0] - 1) / (snr * load.powers[0]))))
        return min(float(sampled().above(np.array(snr), joining)[0]), 1.0)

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
    (count, resources, rx, _), users = gains.shape, np.arange(len(load.rates))
    sizes = np.roll(users + 1, 1).tolist()  # All together or one alone needs most, as a rule.
    if len(users) <= MAX_LISTED_USERS and (rx, resources) != (1, 1):
        groups = [np.array(group) for size in sizes for group in combinations(users.tolist(), size)]
        return gains, np.broadcast_to(users, (count, len(users))), groups
    by_user = gains.reshape(count, resources, rx, len(users), -1)
    order = np.argsort((abs(by_user) ** 2).sum(axis=(1, 2, 4)) * np.divide(load.powers, load.rates), axis=1)
    ranked = np.take_along_axis(by_user, order[:, None, None, :, None], axis=3).reshape(gains.shape)
    return ranked, order, [users[:size] for size in sizes]


def _downlink_scale(gains: Complexes, load: Load, deviation: Floats, rounds: int) -> Floats:
    """For each sample, the least factor on HHᴴ at which every user can decode its own layers at these powers.

    A user may decode any others too. Ranked by power for each bit, the first m can be decoded together if m gives the
    least of R₁ + … + Rₘ + C(the power of the rest). Later rounds may be free of the others, and a user's own turn is,
    so there it is enough for its rate to be below the capacity of its own power.
    """
    (count, resources, rx, _), powers, rates = gains.shape, np.array(load.powers), np.array(load.rates)
    order, needed = np.argsort(-powers / rates, kind="stable"), np.zeros(count)
    rest, sum_rate = np.r_[powers[order][::-1].cumsum()[::-1], 0], np.r_[0, rates[order].cumsum()]
    by_user = np.moveaxis(gains.reshape(count, resources, rx, len(rates), -1), 3, 0)
    for rank, user in enumerate(order):
        eigenvalues = _eigenvalues(by_user[user]) * (load.path_gains or ())[user]
        own_power, own_rate = powers[user] * load.turns, np.full(count, rates[user] * load.turns)
        least = _scale_for_rate(eigenvalues * own_power, own_rate, deviation)
        if rounds * load.turns == 1:

            def surplus(log_scale: Floats, at: Ints, rank: int = rank, eigenvalues: Floats = eigenvalues) -> Floats:
                """It is positive once the best layers to decode include this user's."""
                of_rest = [_capacity(np.exp(log_scale) * power, eigenvalues[at], deviation.any()) for power in rest]
                capacity, dispersion = np.array(of_rest).swapaxes(0, 1)
                cost = sum_rate[:, None] + capacity + deviation[at] * np.sqrt(dispersion)
                return np.asarray(cost[: rank + 1].min(axis=0) - cost[rank + 1 :].min(axis=0))

            low = np.log(least)
            least = np.exp(root_between(surplus, low, low + _DOWNLINK_REACH, np.arange(count), _DOWNLINK_TOLERANCE))
        needed = np.maximum(needed, least)
    return needed


def _eigenvalues(gains: Complexes) -> Floats:
    """Of HHᴴ or, if that is smaller, of HᴴH."""
    gains = (gains if gains.shape[-2] <= gains.shape[-1] else gains.swapaxes(-1, -2)).astype(complex)
    covariance = np.einsum("...it,...jt->...ij", gains, gains.conj())
    if covariance.shape[-1] > 2:
        values = np.linalg.eigvalsh(covariance)
    else:  # In closed form, which is many times faster.
        first, last, size = covariance[..., :1, 0].real, covariance[..., -1:, -1].real, covariance.shape[-1]
        apart = np.hypot((first - last) / 2, abs(covariance[..., :1, -1])) * np.array([-1, 1]) if size == 2 else 0.0
        values = (first + last) / 2 + apart
    return np.asarray(values * (values > 1e-14 * values[..., -1:]))


def _capacity(scale: Floats, eigenvalues: Floats, is_short: bool | np.bool_ = True) -> tuple[Floats, Floats]:
    """C in bits, and for short frames the dispersion V in bits²."""
    snr = scale[:, None, None] * eigenvalues
    mean = 1 / (eigenvalues.shape[1] * math.log(2))
    dispersion = (1 - 1 / (1 + snr) ** 2).sum(axis=(1, 2)) if is_short else np.zeros(len(snr))
    return mean * np.log1p(snr).sum(axis=(1, 2)), mean / math.log(2) * dispersion


def _scale_for_rate(eigenvalues: Floats, rate: Floats, deviation: Floats) -> Floats:
    """By Newton's method on ln of the scale, in which C is convex. It starts where all power in one mode would do."""
    total = eigenvalues.sum(axis=2).mean(axis=1)
    log_scale = np.log(np.expm1(rate * math.log(2) / eigenvalues.shape[2]) / np.maximum(total, 1 / _NEVER))
    for _ in range(60):
        scale = np.exp(log_scale)
        (capacity, dispersion), snr = _capacity(scale, eigenvalues, deviation.any()), scale[:, None, None] * eigenvalues
        slope = (snr / (1 + snr)).sum(axis=2).mean(axis=1) / math.log(2)
        step = ((rate - capacity - deviation * np.sqrt(dispersion)) / (slope + 1e-300)).clip(-2, 8) * (total > 0)
        log_scale = np.minimum(log_scale + step, math.log(_NEVER))
        if not (abs(step) > 1e-6).any():
            break
    return np.where(total > 0, np.exp(log_scale), _NEVER)


def _short_and_fixed(gains: Complexes, load: Load, tx: int) -> Callable[[float, Floats | None], float]:
    gains, (order,), members = _groups(gains[None, None], load)
    by_user = gains.reshape(*gains.shape[:3], len(order), -1) * np.sqrt(load.powers)[order, None]
    groups = [
        (np.sum(np.array(load.rates)[order[each]]), _eigenvalues(by_user[:, :, :, each].reshape(*gains.shape[:3], -1)))
        for each in members
    ]

    def error_rate(snr: float, joining: Floats | None = None) -> float:
        found = [(rate, *_capacity(np.array([snr / tx]), eigenvalues)) for rate, eigenvalues in groups]
        return float(max(ndtr((rate - c) * np.sqrt(load.symbols / (v + 1e-300)))[0] for rate, c, v in found))

    return error_rate
