"""`GridPilots.estimate` within the evolution, on the few resources that it follows."""

import math
from typing import NamedTuple, Self

import numpy as np

from evo._arrays import Complexes, Floats, Ints
from evo._laws.rays import Rays
from evo._pilots.on_grid import GridPilots, modes_of, variance_of
from evo._simd import Array, Lanes, Variable, in_parts, loop, total
from evo._simd.hermitian import Complex, complex_total


class GridEstimates(NamedTuple):
    """It has only the cells that those resources lie in. Complex arrays have a last axis of two."""

    modes: Floats  # (rays, 2, cells, rx, modes): Uᴴz of a ray's direction, and of unit noise.
    inverse_gain: Floats  # For each ray: the mean P/σ² over ρ.
    strength: Floats  # (cells, modes)
    cell: Ints  # (resources, antennas)
    response: Floats  # (resources, antennas, modes)
    error_weights: Floats  # Likewise: what each mode would add to the noise at unit SNR, were there no pilots.
    unseen: Floats  # (resources,): what the modes that no pilot shows add.
    axes: int

    @classmethod
    def of(cls, pilots: GridPilots, rays: Rays, resources: Ints, axes: int, antenna_power: Floats) -> Self:
        assert rays.gains is not None
        assert rays.observed is not None
        *_, rx, most_modes = pilots.noise_shape
        antennas = len(pilots.energy)
        power = np.pad(antenna_power, (0, antennas - len(antenna_power)))
        block, time, subcarrier = pilots.law.grid.locate(resources)
        cell = np.empty((len(resources), antennas), int)
        response = np.zeros((len(resources), antennas, most_modes), complex)
        variance = np.zeros((len(resources), antennas))
        modes: list[list[Complexes]] = []
        strengths = []
        for number, each in enumerate(pilots.cells):
            own = each.filter
            count = len(own.strength)
            is_inside = (subcarrier >= each.first) & (subcarrier < each.first + len(own.across))
            for round_number in np.unique(block[is_inside]):
                rows = np.flatnonzero(is_inside & (block == round_number))
                places = np.ix_(rows, own.antennas)
                cell[places] = len(modes)
                response[rows[:, None], own.antennas, :count] = own.response(time[rows], subcarrier[rows] - each.first)
                variance[places] = variance_of(own, time[rows], subcarrier[rows] - each.first)
                clean = np.zeros((len(rays.gains), rx, most_modes), np.complex64)
                clean[..., :count] = modes_of(own, rays.directions(pilots.anchors(each, round_number)))
                modes.append([clean, rays.observed[:, round_number, number]])
                strengths.append(np.pad(own.strength, (0, most_modes - count)))
        weights = power[:, None] * abs(response) ** 2
        return cls(
            modes=in_parts(np.array(modes).transpose(2, 1, 0, 3, 4)),
            inverse_gain=(1 / rays.gains).astype(np.float32),
            strength=np.array(strengths, np.float32),
            cell=cell,
            response=in_parts(response),
            error_weights=weights.astype(np.float32),
            unseen=(variance @ power - weights.sum(axis=(1, 2))).clip(0).astype(np.float32),
            axes=axes,
        )

    def in_numpy(self, ray: Ints, noise: Floats) -> tuple[Complexes, Floats]:
        """`(cases, resources, dimensions, antennas)`, and on each resource the believed noise over the true `noise`."""
        clean, noisy = (self.modes[ray] @ [1, 1j]).swapaxes(0, 1)
        scale = (self.inverse_gain[ray] / noise)[:, None, None]
        left = 1 / (1 + scale * self.strength.astype(float) ** 2)
        w = (clean + np.sqrt(noise)[:, None, None, None] * noisy) * (scale * self.strength * left)[:, :, None]
        gains = np.einsum("craxm,ram->crxa", w[:, self.cell], self.response @ [1, 1j])
        noise_rise = 1 + scale[:, 0] * (self.unseen + (self.error_weights * left[:, self.cell]).sum(axis=(2, 3)))
        return gains if self.axes == 2 else np.concatenate([gains.real, gains.imag], axis=2), noise_rise

    @property
    def scratch_rows(self) -> int:
        return 1 + math.prod(self.modes.shape[1:]) + self.strength.size

    def in_lanes(
        self, rays: Array, noise: Lanes, first_antenna: int, scratch: Array, gains: Array, rise: Array
    ) -> None:
        """The same in a kernel. It fills `gains`, from that antenna on, and `rise`."""
        _, _, cells, rx, modes, _ = self.modes.shape
        inverse_gain = scratch.reshape(1)
        inverse_gain.pick(self.inverse_gain, rays)
        observed = scratch.after(1).reshape(*self.modes.shape[1:])
        observed.pick(self.modes, rays)
        left = scratch.after(1 + observed.size).reshape(cells, modes)
        scale = inverse_gain[0] / noise
        deviation = np.sqrt(noise)
        for cell in loop(cells):
            for m in loop(modes):
                strength = self.strength[cell, m]
                left[cell, m] = 1 / (1 + scale * strength * strength)
                for i in loop(rx):
                    z = Complex.at(observed[0, cell, i, m]) + Complex.at(observed[1, cell, i, m]) * deviation
                    (z * (scale * strength * left[cell, m])).put(observed[0, cell, i, m])

        to_imaginary = (self.axes == 2) + (self.axes == 1) * 2 * rx
        for resource in loop(gains.shape[0]):
            error = Variable(self.unseen[resource])
            for antenna in loop(gains.shape[1]):
                place = resource, first_antenna + antenna
                own = self.cell[place]
                response = self.response[place]
                error += total(self.error_weights[place][m] * left[own, m] for m in loop(modes))
                rows = gains[resource, antenna].flat
                for i in loop(rx):
                    w = observed[0, own, i]
                    gain = complex_total(Complex.at(w[m]) * Complex.at(response[m]) for m in loop(modes))
                    rows[2 * i], rows[2 * i + to_imaginary] = gain
            rise[resource] = 1 + scale * error
