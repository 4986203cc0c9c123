"""The phases of a line of sight: each user's own, or a matrix that the design fixes.

Scatter is circular, so turning all of an antenna pair's gains is the same as turning only their line of sight.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated, Self

import numpy as np
from pydantic import BeforeValidator, model_validator
from scipy.special import ndtr

from evo._arrays import Complexes, Floats
from evo._laws.gaussian import GaussianLaw
from evo._laws.law import Antennas, Law, Moments
from evo._laws.rays import Rays, remembered
from evo.channels._multipath import Scattering
from evo.channels._numbers import Rows, as_matrix, as_rows
from evo.channels._tdl import LOS_DB

_ROUNDING = 0.02  # Phases are often written with two or three digits.


class WithLineOfSight(Scattering):
    """Scatter on independent antennas, which a line of sight may join."""

    line_of_sight: Annotated[Rows, BeforeValidator(lambda value: as_rows(value, "phase factor"))] | None = None

    @model_validator(mode="after")
    def _check_line_of_sight(self) -> Self:
        if self.line_of_sight is None:
            return self
        if getattr(self, "fading", None) == "rayleigh" and self.profile not in LOS_DB:
            raise ValueError("line_of_sight: this channel has none; use fading = 'rician', or 'tdl-d' or 'tdl-e'")
        if any(abs(abs(complex(entry)) - 1) > _ROUNDING for row in self.line_of_sight for entry in row):
            raise ValueError(
                'line_of_sight: gives only phases, so each entry must have a size of 1, as "0.6+0.8j" has; '
                "for users of unequal strength, give path_gains_db"
            )
        return self

    def _law_with(self, antennas: Antennas, k_factor: float = 0.0) -> Law:
        grid, moments = self._scatter(antennas, k_factor=k_factor)
        if self.line_of_sight is not None:
            rx, width = antennas.shape
            if [len(row) for row in self.line_of_sight] != [width] * rx:
                raise ValueError(f"line_of_sight: give {width} for each of the {rx} receive antenna(s)")
            matrix = as_matrix(self.line_of_sight)
            return SteeredLaw(antennas, grid, moments, matrix / abs(matrix))
        if moments.line_of_sight and antennas.users > 1:
            return SteeredLaw(antennas, grid, moments, None)
        return GaussianLaw(antennas, grid, moments)


@dataclass(frozen=True, eq=False)
class SteeredLaw(GaussianLaw):
    """Without a `matrix`, each user draws a phase and an angle of arrival for each super-frame."""

    matrix: Complexes | None

    @cached_property
    def prior(self) -> Moments:
        """A line of sight that is drawn is not known, so the receiver takes it for more scatter on the first tap."""
        if self.matrix is not None:
            return self.moments._replace(steering=self.matrix)
        response, root, line_of_sight, *_ = self.moments
        with_first_tap = np.column_stack([response, np.full(len(response), line_of_sight)])
        vectors, values, _ = np.linalg.svd(with_first_tap, full_matrices=False)
        return Moments((vectors * values)[:, : response.shape[1]], root)

    @property
    def fixed_steering(self) -> Complexes | None:
        return self.matrix

    def steering(self, rng: np.random.Generator, frames: int) -> Complexes:
        return self.steering_at(rng.random((frames, 2 * self.antennas.users)))

    def draw(self, rng: np.random.Generator, frames: int) -> Complexes:
        return self.in_phase(rng, frames) * self.steering(rng, frames)

    def rays(self, count: int, extra: int = 0, seed: int = 0) -> tuple[Rays, Floats]:
        in_phase, normal = super().rays(count, extra + 2 * self.antennas.users, seed)
        steering = self.steering_at(ndtr(normal[:, int(extra) :]))
        directions = remembered(lambda resources: in_phase.directions(resources) * steering)
        return replace(in_phase, directions=directions), normal[:, : int(extra)]

    def steering_at(self, uniform: Floats) -> Complexes:
        """exp(j·(φ + π·r·sin θ)) at receive antenna r, from two numbers between 0 and 1 for each user."""
        if self.matrix is not None:
            return np.broadcast_to(self.matrix, (len(uniform), 1, *self.matrix.shape))
        rx, tx, users = self.antennas
        angle = np.pi * (uniform[:, None, :users] - 0.5)
        phase = 2 * np.pi * uniform[:, None, users:]
        of_users = np.exp(1j * (phase + np.pi * np.arange(rx)[:, None] * np.sin(angle)))
        return np.asarray(of_users.repeat(tx, axis=2)[:, None])
