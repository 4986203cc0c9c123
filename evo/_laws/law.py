"""The contract of a channel: draw gains, describe them to a receiver that estimates, and split them into rays.

Gains are `(frames, resources, rx, antennas)`, over the antennas of all users in turn.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from evo._arrays import Complexes, Floats, from_db
from evo._laws.grid import Grid
from evo._laws.rays import Rays
from evo._settings import Settings

# Rounding in float32 leaves about this much of the signal uncancelled, so less noise would be a false belief.
MIN_NOISE = 1e-12
MAX_GAINS = 2**18  # In a frame.
_DRAWS_FOR_A_MEDIAN = 31


class Antennas(NamedTuple):
    rx: int
    tx: int  # Each user's.
    users: int = 1

    @property
    def shape(self) -> tuple[int, int]:
        return self.rx, self.users * self.tx


class Moments(NamedTuple):
    """One user's gains in one block: `response @ white @ root.T + line_of_sight`, as `(subcarriers, rx × tx)`."""

    response: Complexes  # (subcarriers, modes), with orthogonal columns, the strongest first.
    root: Complexes  # Of the covariance between antenna pairs.
    line_of_sight: float = 0.0
    steering: Complexes | float = 1.0  # Its phase factors: `(rx, antennas)`, over all users.
    timing: Complexes | None = (
        None  # With Doppler, `(times of all rounds, modes)` likewise. Each has all of those above.
    )

    def spatial_modes(self) -> tuple[Floats, Complexes]:
        """The eigenvalues of that covariance, largest first, and its eigenvectors."""
        vectors, values, _ = np.linalg.svd(self.root)
        return values**2, vectors


class Channel(Settings):
    """A law for the channel gains, which the transmitter does not know.

    A receive antenna hears y = Σ a·x + n, summed over the transmit antennas. The gains a are complex amplitudes.

    >>> Design(tx_antennas=2, channel={"fading": "rician", "k_factor": 4}).channel == channels.Rician(k_factor=4)
    True
    """

    @property
    def moves(self) -> bool:
        """Has it a Doppler, which may be 0?"""
        return getattr(self, "doppler_hz", None) is not None

    @property
    def is_fast(self) -> bool:
        """Has every symbol its own fading?"""
        return getattr(self, "blocks", None) == "symbol"

    @abstractmethod
    def __law__(self, antennas: Antennas) -> "Law":
        """Raises `ValueError` if the settings do not fit these antennas."""


@dataclass(frozen=True, eq=False)
class Law(ABC):
    """A channel on given antennas."""

    antennas: Antennas
    grid: Grid

    @property
    def blocks(self) -> int:
        return self.grid.blocks

    @property
    def is_isotropic(self) -> bool:
        """Are all gains independent and alike, so that their direction is uniform? Stratifying needs this."""
        return False

    @property
    def fixed_gains(self) -> Complexes | None:
        """The `(rx, antennas)` gains, if they are not random."""
        return None

    @property
    def fades(self) -> bool:
        """Can a frame as a whole be in a fade?"""
        return self.fixed_gains is None

    @property
    def steady_gains(self) -> Complexes | None:
        """`(symbols, rx, antennas)` that stand for those of every frame, if any do."""
        return None if self.fixed_gains is None else self.fixed_gains[None]

    @property
    def steady_gain(self) -> float:
        """The λ of every ray, where frames do not fade."""
        return float(total_gain(self.typical_gains()[None])[0])

    @property
    def users_fade_apart(self) -> bool:
        return self.fades and self.antennas.users > 1

    @property
    def draws(self) -> int | None:
        """How many different channels there are, if they are a sample."""
        return None

    @property
    def user_gains(self) -> Floats:
        """Each user's mean gain, over that of them all."""
        return np.ones(self.antennas.users)

    @property
    def mean_gain(self) -> float:
        """E|a|², to within the factors by which antennas may differ."""
        return 1.0

    @property
    def diversity(self) -> float:
        """About how many decades one user's error rate can fall in 10 dB, where it is of interest."""
        return math.inf

    @property
    @abstractmethod
    def prior(self) -> Moments:
        """What a receiver knows before it estimates the gains."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, frames: int) -> Complexes: ...

    @abstractmethod
    def rays(self, count: int, extra: int = 0, seed: int = 0) -> tuple[Rays, Floats]:
        """At least `count` rays, a power of two, and `extra` standard normal numbers for each, spread evenly too."""

    @abstractmethod
    def gain_cdf(self, gain: Floats) -> Floats:
        """P(Σ|a|² ≤ gain). It is needed only for one user in flat fading, and where the law is isotropic."""

    def typical_gains(self) -> Complexes:
        """`(resources, rx, antennas)`: one channel to stand for them all."""
        if self.grid.size > 1 or self.draws:
            draws = self.draw(np.random.default_rng(0), _DRAWS_FOR_A_MEDIAN)
            return draws[np.argsort(total_gain(draws))[_DRAWS_FOR_A_MEDIAN // 2]]
        rx, tx = self.antennas.shape
        # Columns of a Fourier matrix. The extra phase spreads BPSK's single dimension over the plane.
        return np.exp(1j * np.pi * np.arange(tx) * (2 * np.arange(rx)[:, None] / max(rx, tx) + 1 / tx))[None]

    def gain_quantile_db(self, probability: float) -> float:
        from scipy.optimize import brentq

        return float(
            brentq(lambda gain_db: self.gain_cdf(from_db(np.array(gain_db))) - probability, -300, 300, xtol=1e-6)
        )


def complex_normal(rng: np.random.Generator, *shape: int) -> Complexes:
    """Circular Gaussian samples of unit variance."""
    return rng.normal(scale=0.5**0.5, size=(*shape, 2)).view(complex)[..., 0]


def antenna_gains(gains: Complexes) -> Floats:
    """`(frames, antennas)`: Σ|a|² over the receive antennas, averaged over the resources."""
    frames, resources, rx, antennas = gains.shape
    rows = gains.reshape(frames, resources * rx, antennas)
    return (np.einsum("fra,fra->fa", rows.real, rows.real) + np.einsum("fra,fra->fa", rows.imag, rows.imag)) / resources


def total_gain(gains: Complexes) -> Floats:
    """Σ|a|² over the antennas, averaged over the resources."""
    return antenna_gains(gains).sum(axis=1)


def directions_of(gains: Complexes) -> Complexes:
    return gains / np.sqrt(total_gain(gains))[:, None, None, None]
