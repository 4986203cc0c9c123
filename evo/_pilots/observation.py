"""What a receiver has of the channel. Gains include the SNR: they are √`scale` times the law's, for a mean P/σ²."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy.special import ndtr

from evo._arrays import Complexes, Floats, Ints
from evo._laws.grid import Grid
from evo._laws.law import Law, complex_normal
from evo._laws.rays import Rays
from evo._pilots.estimates import Estimates
from evo._pilots.grid_estimates import GridEstimates
from evo._pilots.on_grid import GridPilots
from evo._pilots.pilots import TOLERANCE_DB, Pilots

_MOST_KEPT = 64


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

    def believed_noise(self, scale: float, antenna_power: Floats, resources: Ints) -> Floats:
        """On each resource, over the true noise."""
        return np.ones(len(resources))

    def sampled_rays(self, count: int, extra: int, seed: int) -> tuple[Rays, Floats]:
        """As `Law.rays`."""
        return _sampled_rays(self.law, 0, count, extra, seed)

    def given_rays(self, directions: Complexes, gains: Floats, noise: Complexes | None) -> Rays:
        """`gains` are their λ. By default, the noise is seeded."""
        return Rays.of(directions, self.law.gain_cdf)

    def estimates(
        self, rays: Rays, resources: Ints, axes: int, antenna_power: Floats
    ) -> Estimates | GridEstimates | None:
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

    def believed_noise(self, scale: float, antenna_power: Floats, resources: Ints) -> Floats:
        return np.full(len(resources), 1 + self.pilots.error_power(scale, antenna_power))

    def sampled_rays(self, count: int, extra: int, seed: int) -> tuple[Rays, Floats]:
        return _sampled_rays(self.law, self.pilots.count, count, extra, seed)

    def given_rays(self, directions: Complexes, gains: Floats, noise: Complexes | None) -> Rays:
        rays = replace(super().given_rays(directions, gains, noise), gains=gains)
        return self.pilots.along_rays(rays, np.random.default_rng(0) if noise is None else noise)

    def estimates(self, rays: Rays, resources: Ints, axes: int, antenna_power: Floats) -> Estimates:
        return Estimates.of(self.pilots, rays, resources, axes, antenna_power)


@dataclass(frozen=True, eq=False)
class GridObservation(Observation):
    """It estimates gains that change in time, and adds each resource's expected error to the noise there."""

    pilots: GridPilots

    is_estimated = True

    @property
    def noise_shape(self) -> tuple[int, ...]:
        return self.pilots.noise_shape

    def believed_gains(self, gains: Complexes, noise: Complexes, scale: float, resources: Ints) -> Complexes:
        rounds = int(self.law.grid.locate(resources[-1:])[0][0]) + 1
        return self.pilots.estimate(gains, noise, scale, rounds).take(resources, axis=1)

    def believed_noise(self, scale: float, antenna_power: Floats, resources: Ints) -> Floats:
        errors = self.pilots.error_power(scale)[:, : len(antenna_power)] @ antenna_power
        return 1 + errors[resources % len(errors)]

    def sampled_rays(self, count: int, extra: int, seed: int) -> tuple[Rays, Floats]:
        return _rays_with_noise(self.law, self.noise_shape, count, extra, seed)

    def given_rays(self, directions: Complexes, gains: Floats, noise: Complexes | None) -> Rays:
        if noise is None:
            noise = complex_normal(np.random.default_rng(0), len(gains), *self.noise_shape)
        return replace(super().given_rays(directions, gains, noise), gains=gains, observed=noise)

    def estimates(self, rays: Rays, resources: Ints, axes: int, antenna_power: Floats) -> GridEstimates:
        key = self.pilots, resources.tobytes(), axes, antenna_power.astype(np.float32).tobytes()
        if key not in rays.worked_out:
            if len(rays.worked_out) >= _MOST_KEPT:  # A search for several users' powers never asks twice.
                rays.worked_out.clear()
            rays.worked_out[key] = GridEstimates.of(self.pilots, rays, resources, axes, antenna_power)
        return rays.worked_out[key]


@lru_cache(maxsize=8)
def _rays_with_noise(law: Law, shape: tuple[int, ...], count: int, extra: int, seed: int) -> tuple[Rays, Floats]:
    rays, normal = law.rays(count, extra + 1, seed)
    rays = rays.with_own_gains(ndtr(normal[:, 0]), TOLERANCE_DB)
    parts = np.random.default_rng([seed, 1]).standard_normal((len(normal), *shape, 2), np.float32)
    return replace(rays, observed=parts.view(np.complex64)[..., 0] * 0.5**0.5), normal[:, 1:]


@lru_cache(maxsize=6)
def _sampled_rays(law: Law, pilots: int, count: int, extra: int, seed: int) -> tuple[Rays, Floats]:
    """Designs that differ only in their powers or codes share these."""
    if not pilots:
        return law.rays(count, extra, seed)
    rays, normal = law.rays(count, extra + 1, seed)
    at_any_power = Pilots(law, pilots, np.ones(law.antennas.users))
    rays = rays.with_own_gains(ndtr(normal[:, 0]), at_any_power.tolerance_db)
    return at_any_power.along_rays(rays, np.random.default_rng([seed, 1])), normal[:, 1:]
