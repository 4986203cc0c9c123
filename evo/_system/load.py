"""What a system asks of its channel, for the limits of capacity."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Load:
    """What is asked of a channel."""

    rates: tuple[float, ...]  # Each user's, in bits for each channel use.
    powers: tuple[float, ...]  # Each user's share of the mean received power.
    symbols: int  # In one of the `turns` of a round.
    path_gains: tuple[float, ...] | None = None  # Where each user has a site of its own. The powers are then as sent.
    turns: int = 1
