"""Space-time trellis codes from their generators, and the published QPSK families.

There is one generator for each input bit, the most significant first. It has a group of digits for each
delay, with a digit for each antenna. An antenna's phase is the sum of the digits whose delayed bit is 1.
"""

from functools import cache

import numpy as np

from evo._rivals.trellis.code import SpaceTimeCode

# By family, antennas and states: Tarokh-Seshadri-Calderbank, and Chen-Vucetic-Yuan.
# Of the latter, only that with 2 antennas and 8 states is checked against a source; docs/rivals.md names it.
GENERATORS: dict[str, dict[int, dict[int, tuple[str, str]]]] = {
    "tsc": {
        2: {
            4: ("02 20", "01 10"),
            8: ("02 20", "01 10 22"),
            16: ("02 20 02", "01 12 20"),
            32: ("02 22 33", "01 11 20 22"),
        },
    },
    "cvy": {
        2: {
            4: ("02 12", "23 20"),
            8: ("22 21", "20 12 02"),
            16: ("12 13 32", "20 22 20"),
            32: ("02 23 12", "22 12 23 20"),
        },
        3: {
            4: ("022 123", "233 202"),
            8: ("222 211", "203 120 022"),
            16: ("121 132 321", "202 220 202"),
            32: ("022 233 122", "220 122 231 200"),
        },
        4: {
            4: ("0220 1232", "2332 2021"),
            8: ("2222 2112", "2031 1203 0221"),
            16: ("1211 1322 3213", "2022 2200 2022"),
            32: ("0222 2332 1221", "2201 1220 2310 2002"),
        },
    },
}


@cache
def from_generators(generators: tuple[str, ...]) -> SpaceTimeCode:
    """One, two or three generators give BPSK, QPSK or 8-PSK."""
    taps = [np.array([[int(digit) for digit in group] for group in each.split()]) for each in generators]
    order = 1 << len(taps)

    def branch(state: int, symbol: int) -> tuple[int, list[int]]:
        """The state holds each input bit's past in turn, with the newest lowest."""
        phases, target, shift = np.zeros(taps[0].shape[1], int), 0, 0
        for position, delays in enumerate(reversed(taps)):
            mask = (1 << len(delays) - 1) - 1
            cells = (state >> shift & mask) << 1 | symbol >> position & 1
            phases += (cells >> np.arange(len(delays)) & 1) @ delays
            target |= (cells & mask) << shift
            shift += len(delays) - 1
        return target, (phases % order).tolist()

    return SpaceTimeCode.tabulate(1 << sum(len(delays) - 1 for delays in taps), order, order, branch)
