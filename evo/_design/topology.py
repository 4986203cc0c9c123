"""Who sends and who listens: all that sets a downlink apart from an uplink."""

import math
from typing import NamedTuple

import numpy as np

from evo._arrays import Floats


class Topology(NamedTuple):
    """User u sends from transmitter u mod `senders`, and is decoded at site u mod `sites`."""

    senders: int
    sites: int
    path_gains_before: Floats  # Each user's, before its signal meets the others'.
    fading_before: Floats  # Likewise the mean gain of the channel itself, over that of all users.
    path_gains_after: Floats | None  # Each site's, from there on. None if the SNR is taken where the signals meet.

    @property
    def common_gain(self) -> float:
        """Midway between the sites', in dB."""
        after = self.path_gains_after
        return 1.0 if after is None else math.sqrt(after.min() * after.max())

    @property
    def site_gains(self) -> Floats:
        """Over that."""
        return np.ones(1) if self.path_gains_after is None else self.path_gains_after / self.common_gain

    def at_one_site(self) -> "Topology":
        """Which wants every layer, on gains that include its path."""
        return self._replace(sites=1, path_gains_after=None)


def topology_of(direction: str, path_gains: Floats, fading: Floats) -> Topology:
    """From each user's path gain, and the mean gain of its channel."""
    users = len(path_gains)
    if direction == "downlink":
        return Topology(1, users, np.ones(users), np.ones(users), path_gains)
    return Topology(users, 1, path_gains, fading, None)
