"""The gains that a receiver believes, found within the evolution: what pilots say depends on each case's SNR."""

import math
from typing import NamedTuple, Self

import numpy as np

from evo._arrays import Complexes, Floats, Ints
from evo._laws.rays import Rays
from evo._pilots.pilots import Pilots
from evo._simd import Array, Lanes, in_parts, loop, total
from evo._simd.hermitian import Complex, complex_total


class Estimates(NamedTuple):
    """The steps of `Pilots.estimate`, for a sample of rays. Complex arrays have a last axis of two."""

    modes: Floats  # (rays, 2, blocks, users, modes, pairs), from `Pilots.along_rays`.
    inverse_gain: Floats  # For each ray: the mean P/σ² over ρ.
    inverse_energy: Floats  # Of each user's pilots.
    reliability: Floats  # (users, all modes, pairs)
    error_weights: Floats  # Likewise, for one receiver.
    spatial: Floats  # (rx, tx, reach): the entries of each row of the spatial modes that are not zero...
    spatial_columns: Ints  # ...and their places.
    response: Floats  # (resources, modes)
    block: Ints  # Of each resource.
    mean: Floats  # (rx, antennas): a line of sight that is known.
    axes: int  # To BPSK, which has one, the imaginary parts are further dimensions.

    @classmethod
    def of(cls, pilots: Pilots, rays: Rays, resources: Ints, axes: int, antenna_power: Floats) -> Self:
        assert rays.gains is not None
        assert rays.observed is not None
        rx, tx, _ = pilots.law.antennas
        reach = np.count_nonzero(pilots.spatial, axis=1).max()
        columns = np.argsort(pilots.spatial == 0, axis=1, kind="stable")[:, :reach].reshape(rx, tx, reach)
        block, _, subcarrier = pilots.law.grid.locate(resources)
        return cls(
            modes=in_parts(rays.observed),
            inverse_gain=(1 / rays.gains).astype(np.float32),
            inverse_energy=(1 / pilots.energy).astype(np.float32),
            reliability=pilots.reliability.astype(np.float32),
            error_weights=pilots.error_weights(antenna_power).astype(np.float32),
            spatial=in_parts(np.take_along_axis(pilots.spatial.reshape(rx, tx, -1), columns, axis=2)),
            spatial_columns=np.ascontiguousarray(columns),
            response=in_parts(pilots.response[subcarrier, : rays.observed.shape[4]]),
            block=block,
            mean=in_parts(pilots.mean),
            axes=axes,
        )

    def in_numpy(self, ray: Ints, noise: Floats) -> tuple[Complexes, Floats]:
        """`(cases, resources, dimensions, antennas)`, and on each resource the believed noise over the true `noise`."""
        clean, noisy = (self.modes[ray] @ [1, 1j]).swapaxes(0, 1)
        scale = self.inverse_gain[ray] / noise
        snr = np.multiply.outer(scale, self.reliability)
        deviation = np.sqrt(np.outer(noise, self.inverse_energy))[:, None, :, None, None]
        shrunk = (clean + deviation * noisy) * (snr / (1 + snr))[:, None, :, : clean.shape[3]]

        by_pair = (shrunk[..., self.spatial_columns] * (self.spatial @ [1, 1j])).sum(axis=-1)
        scatter = np.einsum("crumit,rm->criut", by_pair[:, self.block], self.response @ [1, 1j])
        line_of_sight = np.multiply.outer(np.sqrt(self.inverse_gain[ray]), self.mean @ [1, 1j])
        gains = scatter.reshape(*scatter.shape[:3], -1) + line_of_sight[:, None]
        noise_rise = 1 + scale * (self.error_weights / (1 + snr)).sum(axis=(1, 2, 3))
        if self.axes == 1:
            gains = np.concatenate([gains.real, gains.imag], axis=2)
        return gains, np.tile(noise_rise[:, None], len(self.block))

    @property
    def scratch_rows(self) -> int:
        return 1 + 3 * math.prod(self.modes.shape[2:])

    def in_lanes(
        self, rays: Array, noise: Lanes, first_antenna: int, scratch: Array, gains: Array, rise: Array
    ) -> None:
        """The same in a kernel. It fills `gains`, from that antenna on, and `rise`."""
        _, _, blocks, _, modes, pairs, _ = self.modes.shape
        rx, tx, reach, _ = self.spatial.shape
        inverse_gain = scratch.reshape(1)
        inverse_gain.pick(self.inverse_gain, rays)
        observed = scratch.after(1).reshape(*self.modes.shape[1:])
        observed.pick(self.modes, rays)
        by_pair = scratch.after(1 + observed.size).reshape(blocks, modes, 2)
        scale = inverse_gain[0] / noise
        to_imaginary = (self.axes == 2) + (self.axes == 1) * 2 * rx

        for user in loop(first_antenna // tx, (first_antenna + gains.shape[1]) // tx):
            deviation = np.sqrt(noise * self.inverse_energy[user])
            for block in loop(blocks):
                for mode in loop(modes):
                    for pair in loop(pairs):
                        clean = observed[0, block, user, mode, pair]
                        noisy = observed[1, block, user, mode, pair]
                        snr = scale * self.reliability[user, mode, pair]
                        ((Complex.at(clean) + Complex.at(noisy) * deviation) * (snr / (1 + snr))).put(clean)
            for pair in loop(pairs):
                i = pair // tx
                n = pair % tx
                line_of_sight = Complex.at(self.mean[i, user * tx + n]) * np.sqrt(inverse_gain[0])
                for block in loop(blocks):
                    for mode in loop(modes):
                        shrunk = observed[0, block, user, mode]
                        complex_total(
                            Complex.at(shrunk[self.spatial_columns[i, n, j]]) * Complex.at(self.spatial[i, n, j])
                            for j in loop(reach)
                        ).put(by_pair[block, mode])
                for resource in loop(gains.shape[0]):
                    own = by_pair[self.block[resource]]
                    response = self.response[resource]
                    scatter = complex_total(Complex.at(own[m]) * Complex.at(response[m]) for m in loop(modes))
                    rows = gains[resource, user * tx + n - first_antenna].flat
                    rows[2 * i], rows[2 * i + to_imaginary] = scatter + line_of_sight

        weights = self.error_weights.flat
        error = total(weights[i] / (1 + scale * self.reliability.flat[i]) for i in loop(self.reliability.size))
        for resource in loop(rise.size):
            rise[resource] = 1 + scale * error
