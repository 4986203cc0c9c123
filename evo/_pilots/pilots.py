"""Estimating the gains from pilots, by linear MMSE."""

from dataclasses import replace

import numpy as np

from evo._arrays import Complexes, Floats, Ints
from evo._laws.law import Law, complex_normal
from evo._laws.rays import Rays

TOLERANCE_DB = 6.0  # Over such a range of the mean SNR, an estimate of scatter is much the same.
_UNSEEN = 1e-12  # A mode that the pilots show this much more weakly than the best is lost in rounding.


def comb_of(subcarriers: int, pilots: int) -> tuple[Ints, Ints]:
    """The subcarriers on which an antenna's pilots lie in each block, evenly spaced, and how many on each."""
    return np.unique((2 * np.arange(pilots) + 1) * subcarriers // (2 * pilots), return_counts=True)


class Pilots:
    """In each block, one antenna at a time sends `count` pilots, at `boost` times the power of all its user's antennas.

    Gains include the SNR, so they are √`scale` times the law's. In the eigenvectors of the prior, each mode of each
    antenna pair is estimated by itself. It is measured at an SNR of `scale` times its `reliability`, and shrunk by
    SNR/(1 + SNR). `response` and `spatial` turn the modes back into gains.
    """

    def __init__(self, law: Law, count: int, user_power: Floats, boost: float = 1.0) -> None:
        self.law = law
        self.count = count
        self._places, counts = comb_of(law.grid.subcarriers, count)
        self.resources = (law.grid.subcarriers * np.arange(law.blocks)[:, None] + self._places).ravel()
        # Pilots on one subcarrier are added up, which loses nothing.
        self._amplitude = np.sqrt(counts)
        self.energy = law.antennas.tx * user_power * boost
        self.mean = np.full(law.antennas.shape, law.prior.line_of_sight + 0j) * law.prior.steering
        self._spatial_power, self.spatial = law.prior.spatial_modes()
        response = law.prior.response
        seen = self._amplitude[:, None] * response[self._places]
        unmix, strength, modes = np.linalg.svd(seen, full_matrices=len(seen) < response.shape[1])
        strength = strength[strength >= _UNSEEN * strength[0]]
        self._unmix = unmix[:, : len(strength)].conj().T / np.maximum(strength, 1e-300)[:, None]
        self.response = response @ modes.conj().T
        strength = np.r_[strength, np.zeros(len(modes) - len(strength))]
        self.reliability = self.energy[:, None, None] * np.outer(strength**2, self._spatial_power)

    @property
    def tolerance_db(self) -> float:
        """A line of sight is expected at its size, so it allows less."""
        return 0.4 if self.law.prior.line_of_sight else TOLERANCE_DB

    def observe(self, gains: Complexes, noise: Complexes | float) -> Complexes:
        """What is received, from the gains on `resources` and unit noise."""
        amplitude = np.outer(
            np.tile(self._amplitude, self.law.blocks), np.sqrt(self.energy).repeat(self.law.antennas.tx)
        )
        return amplitude[:, None] * gains + noise

    def _modes(self, received: Complexes) -> Complexes:
        """`(frames, blocks, users, modes that are seen, pairs)`, by least squares, at unit energy."""
        rx, tx, users = self.law.antennas
        shape = (len(received), self.law.blocks)
        modes = self._unmix @ received.reshape(*shape, len(self._places), -1)
        modes = modes.reshape(*shape, -1, rx, users, tx).transpose(0, 1, 4, 2, 3, 5)
        return np.asarray(modes.reshape(-1, rx * tx) @ self.spatial.conj()).reshape(*shape, users, -1, rx * tx)

    def along_rays(self, rays: Rays, noise: Complexes | np.random.Generator) -> Rays:
        """With `(rays, 2, ...)` observed: the modes of each one's scatter, and those of the noise at unit energy."""
        assert rays.gains is not None
        scatter = rays.directions(self.resources) - self.mean / np.sqrt(rays.gains)[:, None, None, None]
        noise = complex_normal(noise, *scatter.shape) if isinstance(noise, np.random.Generator) else noise
        received = np.tile(self._amplitude, self.law.blocks)[:, None, None] * scatter
        return replace(rays, observed=np.stack([self._modes(received), self._modes(noise)], axis=1, dtype=np.complex64))

    def estimate(self, received: Complexes, scale: float, resources: Ints) -> Complexes:
        law = self.law
        rx, tx, users = self.law.antennas
        line_of_sight = np.sqrt(scale) * self.mean
        snr = scale * self.reliability[:, : len(self._unmix)]
        modes = self._modes(received - self.observe(line_of_sight, 0.0))
        modes *= snr / (1 + snr) / np.sqrt(self.energy)[:, None, None]
        modes = (modes.reshape(-1, rx * tx) @ self.spatial.T).reshape(*modes.shape[:4], rx, tx)
        modes = modes.transpose(1, 0, 3, 4, 2, 5).reshape(law.blocks, len(received), len(self._unmix), -1)

        block, subcarrier = np.divmod(resources, law.grid.subcarriers)
        gains = np.empty((len(received), len(resources), rx * users * tx), complex)
        for each in np.unique(block):
            gains[:, block == each] = self.response[subcarrier[block == each], : len(self._unmix)] @ modes[each]
        return gains.reshape(len(received), len(resources), rx, -1) + line_of_sight

    def error_power(self, scale: float, antenna_power: Floats) -> float:
        """The mean power, at one receive antenna, of signals at these powers through the estimates' errors."""
        return scale * float((self.error_weights(antenna_power) / (1 + scale * self.reliability)).sum())

    def error_weights(self, antenna_power: Floats) -> Floats:
        """`(users, modes, pairs)`: what each would add to that power, at unit `scale`, were there no pilots."""
        _, tx, users = self.law.antennas
        user_power = np.pad(antenna_power, (0, tx * users - len(antenna_power)))[::tx]
        each_mode = (abs(self.response) ** 2).mean(axis=0) / self.law.antennas.rx
        return user_power[:, None, None] * np.outer(each_mode, self._spatial_power)
