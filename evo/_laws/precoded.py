"""One port on two antennas, with the precoder (1, jⁿ)/√2 drawn for each bundle of subcarriers in each round."""

from dataclasses import dataclass, replace

import numpy as np

from evo._arrays import Complexes, Floats, Ints
from evo._laws.gaussian import GaussianLaw
from evo._laws.law import Law, Moments
from evo._laws.rays import Rays, remembered


@dataclass(frozen=True, eq=False)
class PrecodedLaw(Law):
    of_antennas: GaussianLaw
    bundle: int  # In subcarriers.

    @property
    def diversity(self) -> float:
        return self.of_antennas.diversity

    @property
    def prior(self) -> Moments:
        return self.of_antennas.prior._replace(root=np.eye(self.antennas.rx, dtype=complex), steering=1.0)

    def draw(self, rng: np.random.Generator, frames: int) -> Complexes:
        return self.precoded(self.of_antennas.draw(rng, frames), self.phases(rng, frames), np.arange(self.grid.size))

    def gain_cdf(self, gain: Floats) -> Floats:
        return self.of_antennas.gain_cdf(2 * gain)

    def rays(self, count: int, extra: int = 0, seed: int = 0) -> tuple[Rays, Floats]:
        rays, normal = self.of_antennas.rays(count, extra, seed)
        phases = self.phases(np.random.default_rng([seed, 2]), len(normal))
        directions = remembered(lambda resources: self.precoded(rays.directions(resources), phases, resources))
        return replace(rays, directions=directions), normal

    def phases(self, rng: np.random.Generator, frames: int) -> Complexes:
        """jⁿ, as `(frames, rounds, bundles, 1, users)`."""
        bundles = -(-self.grid.subcarriers // self.bundle)
        turns = rng.integers(4, size=(frames, self.grid.blocks, bundles, 1, self.antennas.users))
        return np.array([1, 1j, -1, -1j], np.complex64)[turns]

    def precoded(self, gains: Complexes, phases: Complexes, resources: Ints) -> Complexes:
        block, _, subcarrier = self.grid.locate(resources)
        return (gains[..., 0::2] + phases[:, block, subcarrier // self.bundle] * gains[..., 1::2]) * 0.5**0.5
