"""What a receiver has of the channel. Gains include the SNR: they are √`scale` times the law's, for a mean P/σ²."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy.special import ndtr

from evo._arrays import Complexes, Floats, Ints
from evo._laws.grid import Grid
from evo._laws.law import Law
from evo._laws.rays import Rays
from evo._pilots.estimates import Estimates
from evo._pilots.pilots import Pilots


@dataclass(frozen=True, eq=False)
class Observation:
    """The receiver knows the gains."""

    law: Law

    is_estimated = False

    @property
    def noise_shape(self) -> tuple[int, ...]:
        """Of the unit complex noise that decides one frame's estimates."""
        return (0, *self.law.antennas.shape)

    @property
    def averaged_grid(self) -> Grid:
        """For a mean over many channels."""
        return self.law.grid.averaged

    def believed_gains(self, gains: Complexes, noise: Complexes, scale: float, resources: Ints) -> Complexes:
        return gains[:, resources]

    def believed_noise(self, scale: float, antenna_power: Floats) -> float:
        """Over the true noise."""
        return 1.0

    def sampled_rays(self, count: int, extra: int, seed: int) -> tuple[Rays, Floats]:
        """As `Law.rays`."""
        return _sampled_rays(self.law, 0, count, extra, seed)

    def given_rays(self, directions: Complexes, gains: Floats, noise: Complexes | None) -> Rays:
        """`gains` are their λ. By default, the noise is seeded."""
        return Rays.of(directions, self.law.gain_cdf)

    def estimates(self, rays: Rays, resources: Ints, axes: int, antenna_power: Floats) -> Estimates | None:
        """For the evolution along those rays."""
        return None


@dataclass(frozen=True, eq=False)
class PilotObservation(Observation):
    """It estimates them, and counts the mean power of its errors as noise."""

    pilots: Pilots

    is_estimated = True

    @property
    def noise_shape(self) -> tuple[int, ...]:
        return (len(self.pilots.resources), *self.law.antennas.shape)

    @property
    def averaged_grid(self) -> Grid:
        """Few subcarriers would miss a sparse comb's pattern."""
        grid = self.law.grid
        return grid if self.pilots.count < grid.averaged.enough else grid.averaged

    def believed_gains(self, gains: Complexes, noise: Complexes, scale: float, resources: Ints) -> Complexes:
        received = self.pilots.observe(gains[:, self.pilots.resources], noise)
        return self.pilots.estimate(received, scale, resources)

    def believed_noise(self, scale: float, antenna_power: Floats) -> float:
        return 1 + self.pilots.error_power(scale, antenna_power)

    def sampled_rays(self, count: int, extra: int, seed: int) -> tuple[Rays, Floats]:
        return _sampled_rays(self.law, self.pilots.count, count, extra, seed)

    def given_rays(self, directions: Complexes, gains: Floats, noise: Complexes | None) -> Rays:
        rays = replace(super().given_rays(directions, gains, noise), gains=gains)
        return self.pilots.along_rays(rays, np.random.default_rng(0) if noise is None else noise)

    def estimates(self, rays: Rays, resources: Ints, axes: int, antenna_power: Floats) -> Estimates:
        return Estimates.of(self.pilots, rays, resources, axes, antenna_power)


@lru_cache(maxsize=6)
def _sampled_rays(law: Law, pilots: int, count: int, extra: int, seed: int) -> tuple[Rays, Floats]:
    """Designs that differ only in their powers or codes share these."""
    if not pilots:
        return law.rays(count, extra, seed)
    rays, normal = law.rays(count, extra + 1, seed)
    at_any_power = Pilots(law, pilots, np.ones(law.antennas.users))
    rays = rays.with_own_gains(ndtr(normal[:, 0]), at_any_power.tolerance_db)
    return at_any_power.along_rays(rays, np.random.default_rng([seed, 1])), normal[:, 1:]
