"""The gains that a receiver believes, found in the kernel: what pilots say depends on each case's SNR."""

import math
from typing import Any, NamedTuple, Self

import numpy as np

from evo._analysis.work import Work
from evo._arrays import Complexes, Floats, Ints
from evo._simd import Array, Lanes, in_parts, loop, sqrt, total
from evo._simd.hermitian import Complex, complex_total
from evo.channels._pilots import Pilots
from evo.channels._rays import Rays


class Sounding(NamedTuple):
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
    imaginary_row: int  # How far a gain's imaginary part lies after its real one. To BPSK it is another dimension.

    @classmethod
    def of(cls, pilots: Pilots, rays: Rays, modes: Complexes, resources: Ints, axes: int) -> Self:
        assert rays.gains is not None
        law, (rx, tx, _) = pilots.law, pilots.law.antennas
        reach = np.count_nonzero(pilots.spatial, axis=1).max()
        columns = np.argsort(pilots.spatial == 0, axis=1, kind="stable")[:, :reach].reshape(rx, tx, reach)
        block, subcarrier = np.divmod(resources, law.grid.subcarriers)
        return cls(
            modes=in_parts(modes),
            inverse_gain=(1 / rays.gains).astype(np.float32),
            inverse_energy=(1 / pilots.energy).astype(np.float32),
            reliability=(reliability := pilots.reliability.astype(np.float32)),
            error_weights=0 * reliability,
            spatial=in_parts(np.take_along_axis(pilots.spatial.reshape(rx, tx, -1), columns, axis=2)),
            spatial_columns=np.ascontiguousarray(columns),
            response=in_parts(pilots.response[subcarrier, : modes.shape[4]]),
            block=block,
            mean=in_parts(pilots.mean),
            imaginary_row=1 if axes == 2 else 2 * rx,
        )

    @property
    def scratch_rows(self) -> int:
        return 1 + 3 * math.prod(self.modes.shape[2:])


def sound(sounding: Any, rays: Array, pilot_noise: Lanes, work: Work) -> Lanes:
    """Fill `work.believed_gains`. Returns the noise that the receiver believes, over the true noise."""
    inverse_gain, given = work.spare.reshape(1), work.spare.after(1).reshape(*sounding.modes.shape[1:])
    inverse_gain.pick(sounding.inverse_gain, rays)
    given.pick(sounding.modes, rays)
    scale = inverse_gain[0] / pilot_noise
    (_, blocks, _, modes, pairs, _), (_, tx, reach, _) = given.shape, sounding.spatial.shape
    by_pair, first = work.spare.after(1 + given.size).reshape(blocks, modes, 2), work.plan.first_antenna

    for user in loop(first // tx, (first + work.sizes.antennas) // tx):
        deviation = sqrt(pilot_noise * sounding.inverse_energy[user])
        for block in loop(blocks):
            for mode in loop(modes):
                for pair in loop(pairs):
                    clean, noisy = (given[part, block, user, mode, pair] for part in range(2))
                    snr = scale * sounding.reliability[user, mode, pair]
                    ((Complex.at(clean) + Complex.at(noisy) * deviation) * (snr / (1 + snr))).put(clean)
        for pair in loop(pairs):
            i, n = pair // tx, pair % tx
            line_of_sight = Complex.at(sounding.mean[i, user * tx + n]) * sqrt(inverse_gain[0])
            for block in loop(blocks):
                for mode in loop(modes):
                    shrunk = given[0, block, user, mode]
                    complex_total(
                        Complex.at(shrunk[sounding.spatial_columns[i, n, j]]) * Complex.at(sounding.spatial[i, n, j])
                        for j in loop(reach)
                    ).put(by_pair[block, mode])
            for resource in loop(work.gains.shape[0]):
                own, response = by_pair[sounding.block[resource]], sounding.response[resource]
                scatter = complex_total(Complex.at(own[mode]) * Complex.at(response[mode]) for mode in loop(modes))
                rows = work.believed_gains[resource, user * tx + n - first].flat
                rows[2 * i], rows[2 * i + sounding.imaginary_row] = scatter + line_of_sight

    weights, reliability = sounding.error_weights.flat, sounding.reliability.flat
    return 1 + scale * total(weights[i] / (1 + scale * reliability[i]) for i in loop(weights.size))
