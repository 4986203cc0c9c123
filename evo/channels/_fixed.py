"""Channels that do not fade."""

from typing import Annotated, Literal

import numpy as np
from pydantic import BeforeValidator

from evo._laws.grid import Grid
from evo._laws.law import Antennas, Channel, Law
from evo._laws.stack import StackLaw
from evo.channels._numbers import Rows, as_matrix, as_rows


class Awgn(Channel):
    """Noise alone: every gain is 1.

    >>> Awgn().fading
    'awgn'
    """

    fading: Literal["awgn"] = "awgn"

    def __law__(self, antennas: Antennas) -> Law:
        return StackLaw(antennas, Grid(), np.ones((1, 1, *antennas.shape), complex))


class Fixed(Channel):
    """Complex amplitudes, used as given: one for each transmit antenna of each user, in a row for each receive antenna.

    >>> Fixed(gains=[1, 0.6 + 0.8j]).gains
    ((1.0, '0.6+0.8j'),)
    """

    fading: Literal["fixed"] = "fixed"
    gains: Annotated[Rows, BeforeValidator(lambda value: as_rows(value, "gain"))]

    def __law__(self, antennas: Antennas) -> Law:
        rx, width = antennas.shape
        if [len(row) for row in self.gains] != [width] * rx:
            whose = f", {antennas.tx} for each of the {antennas.users} users" if antennas.users > 1 else ""
            raise ValueError(f"gains: give {width} for each of the {rx} receive antenna(s){whose}")
        return StackLaw(antennas, Grid(), as_matrix(self.gains)[None, None])
