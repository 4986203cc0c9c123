"""Where pilots lie in a block, and what each antenna sends there."""

from typing import NamedTuple

import numpy as np

from evo._arrays import Floats, Ints
from evo._laws.grid import Grid

PORTS_IN_A_GROUP = 2  # Covers across the subcarriers tell them apart. Covers in time double that.


class Group(NamedTuple):
    """Antennas that share their pilots' resources, and so are estimated together."""

    antennas: Ints
    time: Ints
    subcarrier: Ints
    cover: Floats  # (antennas, pilots)


class Comb(NamedTuple):
    """Each antenna in turn sends so many pilots, evenly spaced both across the band and in time."""

    pilots: int

    def groups(self, grid: Grid, width: int, antennas: int) -> list[Group]:
        middles = (np.arange(self.pilots) + 0.5) / self.pilots
        time = (middles * grid.times).astype(int)
        subcarrier = (middles * width).astype(int)
        return [Group(np.array([each]), time, subcarrier, np.ones((1, self.pilots))) for each in range(antennas)]


class Dmrs(NamedTuple):
    """Type 1 of 3GPP TS 38.211, table 6.4.1.1.3-1. The antennas take ports 0, 1 and so on."""

    times: tuple[int, ...]
    cdm_groups: int
    ports: int  # Further antennas start again from port 0, at another site or in another turn.

    def groups(self, grid: Grid, width: int, antennas: int) -> list[Group]:
        symbol, pilot = np.indices((len(self.times), width // 2)).reshape(2, -1)
        turn, port = np.divmod(np.arange(antennas), self.ports)
        in_time, within = np.divmod(port, PORTS_IN_A_GROUP * self.cdm_groups)
        comb, in_frequency = np.divmod(within, PORTS_IN_A_GROUP)
        cover = (-1.0) ** (np.outer(in_frequency, pilot) + np.outer(in_time, symbol))
        group = turn * self.cdm_groups + comb
        members = [np.flatnonzero(group == each) for each in np.unique(group)]
        return [Group(own, np.array(self.times)[symbol], 2 * pilot + comb[own[0]], cover[own]) for own in members]
