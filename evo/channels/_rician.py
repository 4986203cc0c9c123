"""Rician fading."""

from typing import Literal

from pydantic import Field

from evo._laws.law import Antennas, Law
from evo._settings import Real
from evo.channels._line_of_sight import WithLineOfSight


class Rician(WithLineOfSight):
    """A line of sight plus Rayleigh scatter: a = (√K·exp(jψ) + w)/√(1 + K).

    `k_factor` is K, a ratio and not in dB. With multipath, the line of sight is on the first tap.

    For one user, ψ = 0. Several each have ψ = φ + π·r·sin θ at receive antenna r, with a phase φ and an angle of
    arrival θ drawn evenly for each super-frame. `line_of_sight` fixes the factors exp(jψ) in place of that: one for
    each transmit antenna of each user, in a row for each receive antenna.

    >>> Rician(k_factor=4).k_factor
    4.0
    """

    fading: Literal["rician"] = "rician"
    k_factor: Real = Field(ge=0, le=1000)

    def __law__(self, antennas: Antennas) -> Law:
        return self._law_with(antennas, self.k_factor)
