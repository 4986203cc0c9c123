"""Where frames do not fade: the least SNR at which the users' rates lie within capacity, whatever their powers."""

import math
from functools import cache
from itertools import combinations

import numpy as np

from evo._arrays import Complexes, Floats
from evo._fading.outage.probability import MAX_LISTED_USERS
from evo._laws.law import Antennas
from evo._system.load import Load

_REACH = 200.0  # In nepers of power.


def least_snr(gains: Complexes, antennas: Antennas, load: Load, rounds: int) -> float:
    """The users' total power, over the noise. As in outage, inputs are Gaussian and alike on a user's antennas.

    A capacity is the mean over the first axis of `gains`, so in fast fading it is the ergodic one.
    """
    by_user = gains.reshape(-1, antennas.rx, antennas.users, antennas.tx).transpose(2, 0, 1, 3)
    covariances = by_user @ by_user.conj().mT / antennas.tx  # For a unit of each user's power.
    if load.path_gains:
        covariances = covariances * np.reshape(load.path_gains, (-1, 1, 1, 1))
    strengths = np.trace(covariances, axis1=2, axis2=3).real.mean(axis=1)
    if not strengths.all():
        return math.inf
    rates = np.array(load.rates) * math.log(2) / rounds
    weakest_first = np.argsort(strengths, kind="stable")
    if not load.path_gains:
        return _uplink(covariances[weakest_first], rates[weakest_first])
    if rounds * load.turns > 1:  # Outage then holds each user only to the capacity of its own power.
        return (
            sum(_power_for(rate * load.turns, own) for rate, own in zip(rates, covariances, strict=True)) / load.turns
        )
    return _downlink(covariances[weakest_first], rates[weakest_first])


def _capacity(covariance: Complexes) -> Floats:
    """E ln det(I + covariance)."""
    return np.log1p(np.linalg.eigvalsh(covariance).clip(0)).sum(axis=-1).mean(axis=-1)


def _power_for(rate: float, own: Complexes, interference: Complexes | float = 0.0) -> float:
    """The least with which a user of this covariance carries `rate` nats."""
    from scipy.optimize import brentq

    wanted = rate + _capacity(interference + 0 * own)
    return math.exp(brentq(lambda log: _capacity(interference + math.exp(log) * own) - wanted, -_REACH, _REACH))


def _uplink(covariances: Complexes, rates: Floats) -> float:
    """Decoding the weakest user last is best where all always arrive from one direction. Elsewhere it is only a start.

    The rest is a convex program: the least total power at which each group of users has the capacity for its rates.
    """
    from scipy.optimize import minimize

    users = len(rates)
    heard = 0 * covariances[0]
    start = []
    for rate, own in zip(rates, covariances, strict=True):
        start.append(_power_for(rate, own, heard))
        heard = heard + start[-1] * own
    if users == 1 or (len(heard) == 1 and np.linalg.matrix_rank(heard[0]) == 1):
        return sum(start)

    if users <= MAX_LISTED_USERS:
        groups = [group for size in range(users) for group in combinations(range(users), size + 1)]
        members = np.array([np.isin(range(users), group) for group in groups])
    else:  # With fewer groups, the answer is still a limit.
        members = np.vstack([np.tri(users), np.eye(users)])
    at_start = covariances * np.reshape(start, (-1, 1, 1, 1))

    def of_groups(factors: Floats) -> Complexes:
        return np.tensordot(members * factors, at_start, 1)

    def slopes(factors: Floats) -> Floats:
        inverses = np.linalg.inv(np.eye(heard.shape[-1]) + of_groups(factors))
        return members * np.tensordot(inverses, at_start.mT, ((1, 2, 3), (1, 2, 3))).real / len(heard)

    shares = np.array(start) / sum(start)
    spare = {"type": "ineq", "fun": lambda factors: _capacity(of_groups(factors)) - members @ rates, "jac": slopes}
    best = minimize(shares.dot, np.ones(users), jac=lambda _: shares, bounds=[(0, None)] * users, constraints=spare)
    return float(sum(start) * best.fun)


def _downlink(covariances: Complexes, rates: Floats) -> float:
    """One user, as a rule the weakest, hears the others' layers as noise, and they are rid of its own."""

    @cache
    def total_power(users: tuple[int, ...]) -> float:
        def with_first(first: int) -> float:
            rest = total_power(tuple(user for user in users if user != first))
            return rest + _power_for(rates[first], covariances[first], rest * covariances[first])

        return min(map(with_first, users), default=0.0)

    if len(rates) <= MAX_LISTED_USERS:
        return total_power(tuple(range(len(rates))))
    total = 0.0
    for rate, own in zip(rates[::-1], covariances[::-1], strict=True):
        total += _power_for(rate, own, total * own)
    return total
