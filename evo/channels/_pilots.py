"""Estimating the gains from pilots, by linear MMSE."""

import numpy as np

from evo._arrays import Complexes, Floats, Ints
from evo.channels._law import Law


class Pilots:
    """In each block, one antenna at a time sends `count` pilots, at `boost` times the power of all its user's antennas.

    Gains include the SNR, so they are √`scale` times the law's. In the eigenvectors of the prior, each mode of each
    antenna pair is estimated by itself.
    """

    def __init__(self, law: Law, count: int, user_power: Floats, boost: float = 1.0) -> None:
        self._law = law
        self._places, counts = law.grid.pilot_comb(count)
        self.resources = (law.grid.subcarriers * np.arange(law.blocks)[:, None] + self._places).ravel()
        # Pilots on one subcarrier are added up, which loses nothing.
        self._amplitude = np.sqrt(counts)
        self._energy = law.antennas.tx * user_power * boost
        self._spatial_power, self._spatial = law.prior.spatial_modes()
        response = law.prior.response
        seen = self._amplitude[:, None] * response[self._places]
        self._unmix, strength, modes = np.linalg.svd(seen, full_matrices=len(seen) < response.shape[1])
        self._strength = np.r_[strength, np.zeros(len(modes) - len(strength))]
        self._response = response @ modes.conj().T

    def observe(self, gains: Complexes, noise: Complexes | float) -> Complexes:
        """What is received, from the gains on `resources` and unit noise."""
        amplitude = np.outer(
            np.tile(self._amplitude, self._law.blocks), np.sqrt(self._energy).repeat(self._law.antennas.tx)
        )
        return np.asarray(amplitude[:, None] * gains + noise)

    def estimate(self, received: Complexes, scale: float, resources: Ints) -> Complexes:
        law, (rx, tx, users) = self._law, self._law.antennas
        line_of_sight, seen = np.sqrt(scale) * law.prior.line_of_sight, self._unmix.shape[1]
        scatter = (received - self.observe(np.array(line_of_sight), 0.0)).reshape(
            len(received), law.blocks, -1, rx, users, tx
        )
        scatter = scatter.transpose(1, 0, 4, 2, 3, 5).reshape(law.blocks, len(received), users, -1, rx * tx)
        gain = np.sqrt(self._energy)[:, None, None] * self._strength[:, None] * self._error(scale)
        modes = (self._unmix.conj().T @ scatter @ self._spatial.conj() * gain[:, :seen]) @ self._spatial.T

        block, subcarrier = np.divmod(resources, law.grid.subcarriers)
        gains = np.empty((len(received), users, len(resources), rx * tx), complex)
        for each in np.unique(block):
            gains[:, :, block == each] = self._response[subcarrier[block == each], :seen] @ modes[each]
        by_antenna = gains.reshape(*gains.shape[:3], rx, tx).transpose(0, 2, 3, 1, 4)
        return np.asarray(by_antenna.reshape(len(received), len(resources), rx, -1) + line_of_sight)

    def error_power(self, scale: float, user_power: Floats) -> float:
        """The mean power, at one receive antenna, of signals at these powers through the estimates' errors."""
        each_mode = (abs(self._response) ** 2).mean(axis=0)
        return float(user_power @ self._error(scale).sum(axis=2) @ each_mode) / self._law.antennas.rx

    def _error(self, scale: float) -> Floats:
        """`(users, modes, pairs)`: the variance that is left after the pilots."""
        prior = scale * self._spatial_power
        return np.asarray(prior / (1 + self._energy[:, None, None] * self._strength[:, None] ** 2 * prior))
