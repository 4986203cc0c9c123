"""Fading laws for a `Design`."""

from evo._laws.law import Channel
from evo.channels._correlated import Correlated
from evo.channels._fixed import Awgn, Fixed
from evo.channels._measured import Measured
from evo.channels._rayleigh import Rayleigh
from evo.channels._relay import Relay
from evo.channels._rician import Rician

__all__ = ["Awgn", "Channel", "Correlated", "Fixed", "Measured", "Rayleigh", "Relay", "Rician"]
