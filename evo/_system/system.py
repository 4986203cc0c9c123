"""A transmitter, what is observed of the channel, and the receivers."""

from dataclasses import dataclass
from typing import Literal

from evo._arrays import Flags, from_db
from evo._estimators.own import OwnEstimator
from evo._laws.grid import Grid
from evo._laws.law import Law
from evo._pilots.observation import Observation
from evo._system.load import Load
from evo._system.relays import Relays
from evo._system.transmitter import Transmitter
from evo.codes import Code

Cancellation = Literal["soft", "whole", "none"]
_HIGHEST_STRONG_RATE = 0.7  # A weaker code feels a narrow notch.


@dataclass(frozen=True, eq=False)
class Receiver:
    """One attempt to decode: by one listener, after some number of rounds."""

    hears: Transmitter  # Which layers, in how many rounds, through which of the gains.
    listener: int  # A listener's receivers share its noise, and each knows what those before it decoded.
    wanted: Flags  # For each layer that it hears. A layer falls silent once the receiver that wants it has it.
    cancellation: Cancellation
    estimator: str | OwnEstimator
    is_serial: bool
    uses_copies: bool  # Rule (10): what is fed back for one copy of a bit includes what the other copies say.
    iterations: int


@dataclass(frozen=True, eq=False)
class System:
    transmitter: Transmitter
    observation: Observation
    receivers: tuple[Receiver, ...]  # Round by round.
    load: Load
    # What all receivers' gains have in common. It counts with the SNR, so that they work on numbers near 1.
    path_gain: float
    scale_at_0_db: float  # The mean P/σ² at an Eb/N0 of 0 dB, with that gain.
    relays: Relays["System"]

    @property
    def law(self) -> Law:
        return self.observation.law

    @property
    def averaged_grid(self) -> Grid:
        """For a mean over many channels."""
        rate = max(code.rate for code in self.transmitter.codes)
        if rate == 1:  # One subcarrier in a notch loses the frame.
            return self.law.grid.unsampled
        return self.law.grid if rate > _HIGHEST_STRONG_RATE else self.observation.averaged_grid

    @property
    def normals_for_a_frame(self) -> int:
        """The numbers that set it apart from others on its channel: each layer's noise, and any error in its power."""
        return self.transmitter.layers * (2 if self.transmitter.power_error_db else 1)

    @property
    def decoded_codes(self) -> list[Code]:
        return list(dict.fromkeys(code for receiver in self.receivers for code in receiver.hears.mother_codes))

    @property
    def is_decided_by_total_gain(self) -> bool:
        """Or does the channel's direction decide who fails, as with several users, MIMO or no fading?"""
        rx, tx, users = self.law.antennas
        has_one_mode = users * self.law.blocks * min(rx, tx) == 1
        return self.law.is_isotropic and has_one_mode and not self.observation.is_estimated

    def scale(self, ebn0_db: float) -> float:
        """The mean P/σ²."""
        return float(from_db(ebn0_db) * self.scale_at_0_db)
