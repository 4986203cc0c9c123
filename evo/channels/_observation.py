"""What a receiver has of the channel: the gains themselves, or estimates from pilots."""

from dataclasses import dataclass

import numpy as np

from evo._arrays import Complexes, Floats, Ints
from evo.channels._law import Law
from evo.channels._pilots import Pilots


@dataclass(frozen=True, eq=False)
class Observation:
    """Gains include the SNR: they are √`scale` times the law's, where `scale` is the mean P/σ²."""

    law: Law
    pilots: Pilots | None = None

    @property
    def is_estimated(self) -> bool:
        return self.pilots is not None

    @property
    def noise_shape(self) -> tuple[int, ...]:
        """Of the unit complex noise that decides one frame's estimates. It is empty if the gains are known."""
        return (len(self.pilots.resources) if self.pilots else 0, *self.law.antennas.shape)

    def believed_gains(self, gains: Complexes, noise: Complexes, scale: float, resources: Ints) -> Complexes:
        if not self.pilots:
            return gains[:, resources]
        return self.pilots.estimate(self.pilots.observe(gains[:, self.pilots.resources], noise), scale, resources)

    def believed_noise(self, scale: float, antenna_power: Floats) -> float:
        """Over the true noise. The receiver counts the mean power of its estimation errors as noise."""
        return 1 + self.pilots.error_power(scale, self.user_power(antenna_power)) if self.pilots else 1.0

    def user_power(self, antenna_power: Floats) -> Floats:
        """What each user's antennas carry, from the power on those up to the last that is used."""
        _, tx, users = self.law.antennas
        return np.pad(antenna_power, (0, tx * users - len(antenna_power)))[::tx]
