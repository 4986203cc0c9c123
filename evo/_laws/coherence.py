"""How gains change in time and across the band, and the few resources that therefore stand for many."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import j0

from evo._arrays import GOLDEN, Complexes, Floats, Ints

NEGLIGIBLE_POWER = 1e-7  # Of a mode, over the strongest.

_CANDIDATES = 1024
_FEWEST = 12
_NONLINEAR_SHARE = 0.15  # Of the variance of a resource's information, which its power does not explain.
_SHARE_OF_TIME = 0.1  # Estimates are worse far from the pilots, so even steady gains are taken at all times.


class Coherence(NamedTuple):
    delays: tuple[float, ...] = (0.0,)  # In cycles for each subcarrier.
    powers: tuple[float, ...] = (1.0,)
    doppler: float = 0.0  # In cycles for each OFDM symbol.
    bundle: int | None = None  # Subcarriers that share a precoder.


def time_modes(cycles: Floats) -> Complexes:
    """`(times, modes)`, with orthogonal columns: a root of Jakes' correlation J₀(2π·f·τ), from each time's f·t."""
    # J₀ is the mean of plane waves from evenly spaced angles, and exactly so once there are more than half its zeros.
    waves = math.ceil(1.1 * math.pi * np.ptp(cycles)) + 10
    if len(cycles) <= waves:
        powers, vectors = np.linalg.eigh(j0(2 * np.pi * (cycles[:, None] - cycles)))
        vectors = vectors[:, ::-1]
        values = np.sqrt(powers[::-1].clip(0))
    else:
        shifts = np.cos(np.pi * (np.arange(waves) + 0.5) / waves)
        vectors, values, _ = np.linalg.svd(np.exp(2j * np.pi * np.outer(cycles, shifts)) / waves**0.5, False)
    return (vectors * values + 0j)[:, values**2 > NEGLIGIBLE_POWER * values[0] ** 2]


def representatives(coherence: Coherence, places: list[tuple[Ints, Ints]], times: int, tolerance: float) -> list[Ints]:
    """For each set of times and subcarriers, equally many of them whose mean information follows that of the set.

    Each is the one that most reduces the variance of the difference, which follows from the correlation of the gains.
    This is kernel herding. It ends once that is under `tolerance` times the variance of the set's own mean.
    """
    herds = [_Herd(coherence, *each, times) for each in places]
    most = min(len(herd.candidates) for herd in herds)
    for count in range(1, most + 1):
        errors = [herd.add_one() for herd in herds]
        if count >= _FEWEST and max(errors) <= tolerance:
            break
    return [herd.candidates[herd.is_chosen] for herd in herds]


class _Herd:
    def __init__(self, coherence: Coherence, time: Ints, subcarrier: Ints, times: int) -> None:
        count = min(len(time), _CANDIDATES)
        stretch = np.arange(count)
        self.candidates = ((stretch + stretch * GOLDEN % 1) * len(time) / count).astype(int)
        self.is_chosen = np.zeros(count, bool)
        self._covariance = _covariance(coherence, time[self.candidates], subcarrier[self.candidates], times)
        self._with_all = self._covariance.mean(axis=1)
        self._with_chosen = np.zeros(count)

    def add_one(self) -> float:
        """Returns the variance of the error, over that of the mean of all."""
        count = self.is_chosen.sum() + 1
        best = np.argmin(np.where(self.is_chosen, np.inf, self._with_chosen - count * self._with_all))
        self.is_chosen[best] = True
        self._with_chosen += self._covariance[best]
        of_all = self._with_all.mean()
        error = np.mean((self._with_chosen / count - 2 * self._with_all)[self.is_chosen]) + of_all
        return float(error / of_all)


def _covariance(coherence: Coherence, time: Ints, subcarrier: Ints, times: int) -> Floats:
    """Of the information on each pair of resources, roughly."""
    subcarriers_apart = abs(subcarrier[:, None] - subcarrier)
    times_apart = abs(time[:, None] - time)
    phases = np.outer(np.arange(subcarriers_apart.max() + 1), coherence.delays)
    across = abs(np.exp(2j * np.pi * phases) @ coherence.powers) ** 2
    lags = np.arange(times_apart.max() + 1)
    of_powers = across[subcarriers_apart] * (j0(2 * np.pi * coherence.doppler * lags) ** 2)[times_apart]
    if coherence.bundle:
        bundle = subcarrier // coherence.bundle
        of_powers *= np.where(bundle[:, None] == bundle, 1, 0.5)
    of_information = of_powers * (1 - _NONLINEAR_SHARE + _NONLINEAR_SHARE * of_powers)
    return of_information + _SHARE_OF_TIME * of_information.mean() * np.exp(-((6 * lags / times) ** 2))[times_apart]
