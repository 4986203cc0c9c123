"""What a design compiles to. The evolution and the link read only this, and know no key or scheme by name."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

from evo._arrays import Flags, from_db
from evo._design.transmitter import Transmitter
from evo.channels._grid import Grid
from evo.channels._law import Law
from evo.channels._observation import Observation
from evo.channels._outage import Load

Cancellation = Literal["soft", "whole", "none"]
_HIGHEST_STRONG_RATE = 0.7


@dataclass(frozen=True, eq=False)
class Receiver:
    """One attempt to decode: by the destination, a user of a downlink or a relay, after some number of rounds."""

    hears: Transmitter  # Which layers, in how many rounds, through which of the gains.
    listener: int  # A listener's receivers share its noise, and each knows what those before it decoded.
    wanted: Flags  # For each layer that it hears. A layer falls silent once the receiver that wants it has it.
    cancellation: Cancellation
    estimator: str
    is_serial: bool
    uses_copies: bool  # Rule (10): what is fed back for one copy of a bit includes what the other copies say.
    iterations: int


class Hop(NamedTuple):
    """From a user's source to each of its relays, which is silent unless it decodes every layer."""

    system: "System"
    gain: float  # Its P/σ² over the destination's.


@dataclass(frozen=True, eq=False)
class System:
    transmitter: Transmitter
    observation: Observation
    receivers: tuple[Receiver, ...]  # Round by round.
    load: Load
    # What all receivers' gains have in common. It counts with the SNR, so that they work on numbers near 1.
    path_gain: float
    scale_at_0_db: float  # The mean P/σ² at an Eb/N0 of 0 dB, with that gain.
    hops: tuple[Hop, ...] = ()  # One for each user, or none.

    @property
    def law(self) -> Law:
        return self.observation.law

    @property
    def averaged_grid(self) -> Grid:
        """For a mean over many channels. Few subcarriers would miss a sparse comb's pattern, or a weak code's notch."""
        grid, pilots = self.law.grid.averaged, self.observation.pilots
        is_weak = max(code.rate for code in self.transmitter.codes) > _HIGHEST_STRONG_RATE
        return self.law.grid if is_weak or (pilots and pilots.count < grid.enough) else grid

    def scale(self, ebn0_db: float) -> float:
        """The mean P/σ²."""
        return float(from_db(ebn0_db) * self.scale_at_0_db)
