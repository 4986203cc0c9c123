"""Independent Rayleigh fading."""

from typing import Literal

from evo._laws.law import Antennas, Law
from evo.channels._line_of_sight import WithLineOfSight
from evo.channels._multipath import Blocks


class Rayleigh(WithLineOfSight):
    """Independent complex Gaussian gains with E|a|² = 1.

    They hold for a whole super-frame, or change between `blocks` equal parts of it, or with `blocks="symbol"` in every
    symbol. For multipath, give the number of
    `subcarriers` and either `taps`, relative powers one sample apart, or a `profile` of 3GPP TR 38.901 with its
    `delay_spread` in seconds and the `subcarrier_spacing` in hertz. `Rician`, `Correlated` and `Relay` do likewise.
    TDL-D and TDL-E have a line of sight, whose phases are as in `Rician`.

    >>> Rayleigh(profile="tdl-a", delay_spread=300e-9, subcarrier_spacing=30e3, subcarriers=256).subcarriers
    256
    """

    fading: Literal["rayleigh"] = "rayleigh"
    blocks: Blocks = 1

    def __law__(self, antennas: Antennas) -> Law:
        return self._law_with(antennas)
