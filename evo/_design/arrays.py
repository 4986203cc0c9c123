"""Users' own arrays of channels, checked against a design and put in the link's terms."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from evo._arguments import as_array
from evo._arrays import Complexes, Floats, Ints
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
_MOST_SKEW = 1e-5  # Single precision leaves less.
_LEAST_EIGENVALUE = 1e-12  # Of the largest.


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
class GivenNoise:
    """`(frames, resources, rx)` of variances, or `(frames, resources, rx, rx)` of covariances. Axes may be shared."""

    values: NDArray[Any]

    @classmethod
    def checked(cls, variance: ArrayLike | None, covariance: ArrayLike | None, frames: int, rx: int) -> "GivenNoise":
        if (variance is None) == (covariance is None):
            raise InputError("noise_variance: give either it or noise_covariance, which includes the thermal noise")
        if variance is not None:
            return cls(_checked_variance(variance, frames, rx))
        assert covariance is not None
        return cls(_checked_covariance(covariance, frames, rx))

    @property
    def resources(self) -> int:
        return self.values.shape[1]

    def whiten(self, part: slice, resource: Ints, heard: NDArray[Any]) -> Complexes:
        """`(frames, n, rx, columns)` on these n resources, as they would be in white noise of unit variance."""
        own = self.values[part] if len(self.values) > 1 else self.values
        resource = resource if self.resources > 1 else np.zeros(1, int)
        if own.ndim == 3:
            return np.asarray(heard / np.sqrt(own[:, resource, :, None], dtype=float), complex)
        return np.linalg.inv(np.linalg.cholesky(own.astype(complex)))[:, resource] @ heard


def _checked_variance(given: ArrayLike, frames: int, rx: int) -> Floats:
    values = numbers("noise_variance", given, "iuf")
    variance: Floats = np.expand_dims(values, tuple(range(values.ndim, 3)))
    if (
        variance.ndim > 3
        or len(variance) not in (1, frames)
        or variance.shape[2] not in (1, rx)
        or not variance.shape[1]
    ):
        raise InputError(
            f"noise_variance: give one number, one for each of the {frames} frames, ({frames}, resources) or "
            f"({frames}, resources, {rx}), not {values.shape}; an axis of size 1 is shared"
        )
    if variance.size and float(variance.min()) < _LEAST_VARIANCE:
        raise InputError(f"noise_variance: must be positive, not {variance.min():g}; it is a ratio, not in dB")
    return variance


def _checked_covariance(given: ArrayLike, frames: int, rx: int) -> NDArray[Any]:
    values = numbers("noise_covariance", given)
    if values.shape[2:] != (rx, rx) or len(values) not in (1, frames) or not values.shape[1]:
        raise InputError(
            f"noise_covariance: the shape must be ({frames}, resources, {rx}, {rx}), not {values.shape}; "
            "either of the first two may be 1, and is then shared"
        )
    step = max(_CHECKED_AT_ONCE // max(values[:1].size, 1), 1)
    for start in range(0, len(values), step):
        part = values[start : start + step].astype(complex)
        skew = abs(part - part.conj().swapaxes(2, 3)).max(axis=(2, 3))
        powers = np.linalg.eigvalsh(part)
        faults = {
            "is not Hermitian; give the mean of n·nᴴ": skew > _MOST_SKEW * abs(powers).max(axis=2),
            "is not positive definite; add the thermal noise to its diagonal": (
                powers[..., 0] < np.maximum(_LEAST_EIGENVALUE * powers[..., -1], _LEAST_VARIANCE)
            ),
        }
        for fault, is_faulty in faults.items():
            for frame, resource in np.argwhere(is_faulty)[:1]:
                raise InputError(f"noise_covariance: that of frame {start + frame}, resource {resource} {fault}")
    return values


@dataclass(frozen=True)
class GivenChannels:
    """For y = gains @ x + noise, where x has a mean total power of 1."""

    gains: NDArray[Any]  # (frames, resources, rx, antennas)
    noise: GivenNoise
    source: Ints  # For each resource of the system's grid, the one that was given for it.
    system: System  # With these for its channel.
    amplitudes: Floats  # For each antenna: what it sends, over what the link would send.

    @classmethod
    def checked(
        cls, idm: Idm, gains: ArrayLike, variance: ArrayLike | None, covariance: ArrayLike | None = None
    ) -> "GivenChannels":
        array = numbers("gains", gains)
        rx = idm.rx_antennas
        antennas = len(idm.sent_amplitudes)
        if array.ndim not in (3, 4) or array.shape[-2:] != (rx, antennas) or 0 in array.shape[1:]:
            raise InputError(
                f"gains: the shape must be (frames, {rx}, {antennas}) or (frames, resources, {rx}, {antennas}) for "
                f"this design's receive and transmit antennas, not {array.shape}"
            )
        array = array if array.ndim == 4 else array[:, None]
        noise = GivenNoise.checked(variance, covariance, len(array), rx)
        of_noise = "noise_variance" if covariance is None else "noise_covariance"
        resources = max(array.shape[1], noise.resources)
        if {array.shape[1], noise.resources} - {1, resources}:
            raise InputError(
                f"{of_noise}: has {noise.resources} resources, and gains has {array.shape[1]}; give as many, or 1"
            )
        grid, source = _grid_for(idm, resources, "gains" if array.shape[1] > 1 else of_noise)
        array = np.broadcast_to(array, (len(array), resources, rx, antennas))
        law = StackLaw(Antennas(rx, idm.tx_antennas, antennas // idm.tx_antennas), grid.unsampled, array[:1, source])
        return cls(array, noise, source, idm.on_given_channels(Observation(law)), idm.sent_amplitudes)

    def __len__(self) -> int:
        return len(self.gains)

    @property
    def gains_in_a_frame(self) -> int:
        return len(self.source) * self.gains.shape[2] * self.gains.shape[3]

    def __getitem__(self, part: slice) -> Complexes:
        """As the link takes them: against white noise of unit variance."""
        return self.noise.whiten(part, self.source, self.gains[part][:, self.source] * self.amplitudes)


def _grid_for(idm: Idm, resources: int, name: str) -> tuple[Grid, Ints]:
    """And `GivenChannels.source`."""
    grid = idm.law.grid
    if resources == 1:  # They hold in every round.
        return Grid().for_rounds(grid.rounds), np.zeros(grid.rounds, int)
    if grid.times > 1 and resources == grid.rounds * grid.subcarriers:  # They hold through each round.
        block, _, subcarrier = grid.locate(np.arange(grid.size))
        return grid, block * grid.subcarriers + subcarrier
    if resources == grid.size:
        return grid, np.arange(resources)
    each, rest = divmod(resources, grid.rounds)
    if rest or (grid.blocks_in_a_round > 1 and each != idm.frame_symbols):
        raise InputError(
            f"{name}: has {resources} resources, but the design has {grid.rounds} round(s) of "
            f"{grid.blocks_in_a_round} block(s) of {grid.subcarriers} subcarrier(s); give {grid.size}, or one "
            f"for each of the {grid.rounds * idm.frame_symbols} symbols"
        )
    return Grid(subcarriers=each).for_rounds(grid.rounds), np.arange(resources)
