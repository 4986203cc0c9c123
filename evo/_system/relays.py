"""Relays that must decode. A user's first antenna is its source, and each other is silent unless it has every layer."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from evo._arrays import Complexes, Flags, Floats

Hop = TypeVar("Hop")  # The system from a source to one of its relays.


@dataclass(frozen=True)
class Relays(Generic[Hop]):
    """With no hops, every antenna always sends."""

    hops: tuple[Hop, ...] = ()  # One for each user.
    gains: tuple[float, ...] = ()  # Each one's P/σ², over the destination's.

    def activity(self, scale: float, loss_rate: Callable[[Hop, float], float]) -> Floats | None:
        """The chance that each user's relays send, from the rate at which a hop loses any layer at its mean P/σ²."""
        lost = [loss_rate(hop, scale * gain) for hop, gain in zip(self.hops, self.gains, strict=True)]
        return 1 - np.array(lost) if lost else None

    def silencing(self, gains: Complexes, scale: float, decoded: Callable[[Hop, float, int], Flags]) -> Complexes:
        """`decoded` sends so many super-frames over a hop, at its mean P/σ², and says which of them got through."""
        if not self.hops:
            return gains
        is_active = np.ones((len(gains), len(self.hops), gains.shape[-1] // len(self.hops)), bool)
        for user, (hop, gain) in enumerate(zip(self.hops, self.gains, strict=True)):
            relays = is_active[:, user, 1:]
            relays[:] = decoded(hop, scale * gain, relays.size).reshape(relays.shape)
        return gains * is_active.reshape(len(gains), 1, 1, -1)

    def at_worst(self, gains: Complexes) -> Complexes:
        """With the sources alone."""
        return self.silencing(gains, 0.0, lambda _, __, count: np.zeros(count, bool))
