"""Linear MMSE estimates of gains that change in time and across the band.

Each receive antenna estimates the antennas of a group together, within a *cell*: one round of one bundle. The pilots
there are z = A·w + n, where w is white and stands for the gains as the receiver believes them to be. With A = U·S·Vᴴ,
each mode of Uᴴz is shrunk by itself, so one decomposition serves every SNR.
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from evo._arrays import Complexes, Floats, Ints
from evo._laws.coherence import NEGLIGIBLE_POWER, time_modes
from evo._laws.law import Law
from evo._pilots.ports import Comb, Dmrs, Group


class Filter(NamedTuple):
    """For one group, in a bundle of some width. Times and subcarriers count from the cell's first."""

    antennas: Ints
    anchors: tuple[Ints, Ints]  # Times and subcarriers, whose gains decide those of all the pilots.
    to_modes: Complexes  # (modes, anchors, antennas): from those gains to Uᴴz, less its noise.
    strength: Floats  # S.
    in_time: Complexes  # (times, modes in time)
    across: Complexes  # (subcarriers, modes across the band)
    mixing: Complexes  # (antennas, modes in time, modes across the band, modes): V, at each antenna's amplitude.
    mean_gain: Floats  # Of each antenna.

    def response(self, time: Ints, subcarrier: Ints) -> Complexes:
        """`(resources, antennas, modes)`: the gains that each mode of w gives."""
        response = np.empty((len(time), len(self.antennas), len(self.strength)), complex)
        for each in np.unique(time):
            at_this_time = np.tensordot(self.in_time[each], self.mixing, (0, 1))
            response[time == each] = np.tensordot(self.across[subcarrier[time == each]], at_this_time, (1, 1))
        return response


class Cell(NamedTuple):
    """Without its round."""

    first: int  # Subcarrier.
    filter: Filter


@dataclass(frozen=True)
class GridPilots:
    law: Law
    layout: Comb | Dmrs
    energy: tuple[float, ...]  # Of each antenna's pilots, where the gains include the SNR.
    doppler: float  # In cycles for each OFDM symbol.
    window: float | None = None  # Delays are taken as even from 0 to this, in cycles for each subcarrier.
    bundle: int | None = None

    @cached_property
    def cells(self) -> list[Cell]:
        subcarriers = self.law.grid.subcarriers
        bundle = self.bundle or subcarriers
        firsts = range(0, subcarriers, bundle)
        return [Cell(first, each) for first in firsts for each in _filters(self, min(bundle, subcarriers - first))]

    @cached_property
    def noise_shape(self) -> tuple[int, ...]:
        """Uᴴn, which is white too: `(rounds, cells, rx, modes)`."""
        modes = max(len(cell.filter.strength) for cell in self.cells)
        return self.law.grid.blocks, len(self.cells), self.law.antennas.rx, modes

    def anchors(self, cell: Cell, block: int) -> Ints:
        grid = self.law.grid
        time, subcarrier = cell.filter.anchors
        return (block * grid.times + time) * grid.subcarriers + cell.first + subcarrier

    def estimate(self, gains: Complexes, noise: Complexes, scale: float, rounds: int) -> Complexes:
        """On every resource of the first rounds. `scale` is the mean P/σ², which the gains include."""
        grid = self.law.grid
        frames, _, rx, antennas = gains.shape
        estimates = np.empty((frames, rounds, grid.times, grid.subcarriers, rx, antennas), np.complex64)
        for number, cell in enumerate(self.cells):
            own = cell.filter
            anchors = np.array([self.anchors(cell, block) for block in range(rounds)])
            z = modes_of(own, gains[:, anchors]) + noise[:, :rounds, number, :, : len(own.strength)]
            w = z * scale * own.strength / (1 + scale * own.strength**2)
            by_time = np.einsum("tk,brxakf->brtfxa", own.in_time, np.tensordot(w, own.mixing, (3, 3)), optimize=True)
            across = own.across.astype(np.complex64) @ by_time.reshape(*by_time.shape[:4], -1).astype(np.complex64)
            band = slice(cell.first, cell.first + len(own.across))
            estimates[:, :, :, band, :, own.antennas] = across.reshape(*across.shape[:4], rx, -1)
        return estimates.reshape(frames, -1, rx, antennas)

    @lru_cache(maxsize=4)  # noqa: B019
    def error_power(self, scale: float) -> Floats:
        """`(resources of a round, antennas)`: what the receiver expects of E|h − ĥ|², with the SNR in it."""
        grid = self.law.grid
        errors = np.empty((grid.times, grid.subcarriers, len(self.energy)))
        for cell in self.cells:
            own = cell.filter
            subcarrier = np.arange(len(own.across))
            snr = scale * own.strength**2
            for time in range(grid.times):
                known = abs(own.response(time + 0 * subcarrier, subcarrier)) ** 2 @ (snr / (1 + snr))
                errors[time][np.ix_(cell.first + subcarrier, own.antennas)] = variance_of(own, time, subcarrier) - known
        return scale * errors.reshape(-1, len(self.energy)).clip(0)


def modes_of(own: Filter, gains: Complexes) -> Complexes:
    """From `(..., anchors, rx, all antennas)` to `(..., rx, modes)`."""
    return np.tensordot(gains[..., own.antennas], own.to_modes, ((-3, -1), (1, 2)))


def variance_of(own: Filter, time: Ints | int, subcarrier: Ints) -> Floats:
    """`(resources, antennas)`, before any pilots."""
    of_resources = (abs(own.in_time[time]) ** 2).sum(axis=-1) * (abs(own.across[subcarrier]) ** 2).sum(axis=-1)
    return np.outer(of_resources, own.mean_gain)


@lru_cache(maxsize=8)
def _filters(pilots: GridPilots, width: int) -> list[Filter]:
    law = pilots.law
    response, root, line_of_sight, *_ = law.prior
    # A line of sight is estimated as more scatter on the first tap. A flat channel has one row for all subcarriers.
    real = np.column_stack([response, np.full(len(response), line_of_sight)])[np.arange(width) % len(response)]
    real = _orthogonal(real)
    of_pairs = (abs(root) ** 2).sum(axis=1).reshape(law.antennas.rx, -1)
    mean_gain = np.tile(of_pairs.mean(axis=0), law.antennas.users)
    believed = real
    if pilots.window is not None:
        delays, weights = np.polynomial.legendre.leggauss(math.ceil(2 * width * pilots.window) + 12)
        phases = np.outer(np.arange(width), pilots.window * (delays + 1) / 2)
        believed = _orthogonal(np.exp(-2j * np.pi * phases) * np.sqrt(weights / 2 * (abs(real[0]) ** 2).sum()))
    in_time = time_modes(pilots.doppler * np.arange(law.grid.times))
    groups = pilots.layout.groups(law.grid, width, len(pilots.energy))
    return [
        _filter(each, np.array(pilots.energy)[each.antennas], mean_gain[each.antennas], real, believed, in_time)
        for each in groups
    ]


def _filter(
    group: Group, energy: Floats, mean_gain: Floats, real: Complexes, across: Complexes, in_time: Complexes
) -> Filter:
    """The columns of `real` span the gains as they are, and those of `across` are what the receiver believes."""
    from scipy.linalg import qr

    sent = group.cover * np.sqrt(energy)[:, None]
    times, time_of_pilot = np.unique(group.time, return_inverse=True)
    # The pilots see no more modes in time than they have times.
    seen_in_time = np.linalg.svd(in_time[times], full_matrices=False)[2].conj().T
    amplitudes = sent * np.sqrt(mean_gain)[:, None]
    a = np.einsum("ap,pk,pf->pakf", amplitudes, in_time[group.time] @ seen_in_time, across[group.subcarrier])
    u, strength, vh = np.linalg.svd(a.reshape(len(a), -1), full_matrices=False)
    v = vh.conj().T.reshape(*a.shape[1:], -1)
    mixing = np.einsum("a,qk,akfm->aqfm", np.sqrt(mean_gain), seen_in_time, v, optimize=True)

    basis = np.linalg.svd(real, full_matrices=False)[0]
    subcarriers = np.sort(qr(basis.conj().T, mode="r", pivoting=True)[1][: basis.shape[1]])
    from_anchors = basis[group.subcarrier] @ np.linalg.inv(basis[subcarriers])
    is_then = time_of_pilot[:, None] == np.arange(len(times))
    to_pilots = np.einsum("pt,ps,ap->ptsa", is_then, from_anchors, sent).reshape(len(a), -1, len(sent))
    anchors = times.repeat(len(subcarriers)), np.tile(subcarriers, len(times))
    to_modes = np.tensordot(u.conj(), to_pilots, (0, 0))
    return Filter(group.antennas, anchors, to_modes, strength, in_time, across, mixing, mean_gain)


def _orthogonal(columns: Complexes) -> Complexes:
    """With the same covariance, and without the modes that are negligible."""
    vectors, values, _ = np.linalg.svd(columns, full_matrices=False)
    return (vectors * values)[:, values**2 >= NEGLIGIBLE_POWER * values[0] ** 2]
