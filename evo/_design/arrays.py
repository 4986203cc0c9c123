"""Users' own arrays of channels, checked against a design and put in the link's terms."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from evo._arguments import as_array
from evo._arrays import Complexes, Floats
from evo._design.design import Design, scheme_of
from evo._design.idm import Idm
from evo._errors import InputError
from evo._files import PathLike
from evo._laws.grid import Grid
from evo._laws.law import Antennas
from evo._laws.stack import StackLaw
from evo._pilots.observation import Observation
from evo._system.system import System

# Squares of these, and their ratios, still fit in double precision.
_LARGEST, _LEAST_VARIANCE = 1e60, 1e-120
_CHECKED_AT_ONCE = 2**20


def idm_of(design: Design | PathLike) -> Idm:
    if not isinstance(scheme := scheme_of(design), Idm):
        raise InputError(f"scheme: '{scheme.scheme}' can only be simulated whole; use simulate, or an IDM scheme")
    if scheme.power_error_db:
        raise InputError("power_error_db: nothing is drawn here; remove it, and give the powers that arrive")
    return scheme


def numbers(name: str, values: ArrayLike, kinds: str = "iufc") -> NDArray[Any]:
    """A finite array. It is not copied, so it may be mapped from a file."""
    array = as_array(name, values)
    if array.dtype.kind not in kinds:
        raise InputError(f"{name}: give {'real ' * ('c' not in kinds)}numbers, not {array.dtype}")
    rows = np.atleast_1d(array)
    for start in range(0, len(rows), step := max(_CHECKED_AT_ONCE // max(rows[:1].size, 1), 1)):
        if not (is_usable := abs(rows[start : start + step]) < np.float64(_LARGEST)).all():
            first, *rest = np.argwhere(~is_usable)[0].tolist()
            place = (start + first, *rest)
            raise InputError(f"{name}: the value at {place}, counted from 0, is {rows[place]}; give finite numbers")
    return array


@dataclass(frozen=True)
class GivenChannels:
    """For y = gains @ x + noise, where x has a mean total power of 1."""

    gains: NDArray[Any]  # (frames, resources, rx, antennas)
    noise_variance: Floats
    system: System  # With these for its channel.
    amplitudes: Floats  # For each antenna: what it sends, over what the link would send.

    @classmethod
    def checked(cls, idm: Idm, gains: ArrayLike, noise_variance: ArrayLike) -> "GivenChannels":
        array, (rx, antennas), grid = numbers("gains", gains), (idm.rx_antennas, len(idm.sent_amplitudes)), idm.law.grid
        if array.ndim not in (3, 4) or array.shape[-2:] != (rx, antennas) or 0 in array.shape[1:]:
            raise InputError(
                f"gains: the shape must be (frames, {rx}, {antennas}) or (frames, resources, {rx}, {antennas}) for "
                f"this design's receive and transmit antennas, not {array.shape}"
            )
        array = array if array.ndim == 4 else array[:, None]
        if (resources := array.shape[1]) == 1:  # They hold in every round.
            array, grid = (
                np.broadcast_to(array, (len(array), grid.rounds, rx, antennas)),
                Grid().for_rounds(grid.rounds),
            )
        elif grid.times > 1 and resources == grid.rounds * grid.subcarriers:  # They hold through each round.
            block, _, subcarrier = grid.locate(np.arange(grid.size))
            array = array[:, block * grid.subcarriers + subcarrier]
        elif resources != grid.size:
            each, rest = divmod(resources, grid.rounds)
            if rest or (grid.blocks_in_a_round > 1 and each != idm.frame_symbols):
                raise InputError(
                    f"gains: has {resources} resources, but the design has {grid.rounds} round(s) of "
                    f"{grid.blocks_in_a_round} block(s) of {grid.subcarriers} subcarrier(s); give {grid.size}, or one "
                    f"for each of the {grid.rounds * idm.frame_symbols} symbols"
                )
            grid = Grid(subcarriers=each).for_rounds(grid.rounds)
        variance = numbers("noise_variance", noise_variance, "iuf").astype(float)
        if variance.shape not in ((), (len(array),)):
            raise InputError(f"noise_variance: give one number, or one for each of the {len(array)} frames")
        if (variance < _LEAST_VARIANCE).any():
            raise InputError(f"noise_variance: must be positive, not {variance.min():g}; it is a ratio, not in dB")
        law = StackLaw(Antennas(rx, idm.tx_antennas, antennas // idm.tx_antennas), grid.unsampled, array[:1])
        system = idm.on_given_channels(Observation(law))
        return cls(array, np.broadcast_to(variance, len(array)), system, idm.sent_amplitudes)

    def __len__(self) -> int:
        return len(self.gains)

    def __getitem__(self, part: slice) -> Complexes:
        """As the link takes them: against unit noise."""
        factors = self.amplitudes / np.sqrt(self.noise_variance[part, None, None, None])
        return np.asarray(self.gains[part] * factors, complex)
