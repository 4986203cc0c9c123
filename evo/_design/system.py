"""What a design compiles to. The evolution and the link read only this, and know no key or scheme by name."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

from evo._arrays import Flags, from_db
from evo._design.transmitter import Transmitter
from evo.channels._law import Law
from evo.channels._observation import Observation
from evo.channels._outage import Load


@dataclass(frozen=True, eq=False)
class Receiver:
    hears: Transmitter
    wanted: Flags  # For each layer that it hears.
    cancellation: Literal["soft", "whole"]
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
    receivers: tuple[Receiver, ...]
    load: Load
    hops: tuple[Hop, ...] = ()  # One for each user, or none.

    @property
    def law(self) -> Law:
        return self.observation.law

    def scale(self, ebn0_db: float) -> float:
        """The mean P/σ²."""
        return float(from_db(ebn0_db) * sum(self.load.rates) / self.law.antennas.tx)
