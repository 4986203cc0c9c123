"""What follows from the keys that every scheme has. A scheme adds its own, and checks them."""

from abc import abstractmethod
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from evo._arrays import Complexes, Ints, from_db, to_db
from evo._design.keys import Keys
from evo._errors import InputError
from evo._fading.outage.least_snr import least_snr
from evo._fading.outage.probability import outage_curve
from evo._laws.law import Antennas, Law
from evo._settings import Registry
from evo._system.load import Load
from evo.channels._motion import Frame
from evo.channels._registry import law_of


class Link(Protocol):
    """A transmitter and a receiver that pass real bits."""

    @property
    def batch_limit(self) -> int:
        """Super-frames for one call of `bit_errors`: a power of two that takes a second at most."""

    @property
    def worker_bytes(self) -> int:
        """Roughly the memory that one call needs."""

    def bit_errors(self, gains: Complexes, rng: np.random.Generator) -> Ints:
        """Send one super-frame through each `(resources, rx, tx)` of `gains`; count errors as `(super-frames, layers)`.

        The gains include the SNR: y = gains·x + n, where each x and each n has unit mean energy.
        Threads call this at once, and all of its randomness must come from `rng`.
        """


class Scheme(Keys):
    @property
    @abstractmethod
    def frame_symbols(self) -> int:
        """Channel uses for the data of a super-frame."""

    @property
    @abstractmethod
    def rate(self) -> float:
        """Information bits for each channel use, with tails counted."""

    @property
    @abstractmethod
    def frame_bits(self) -> int:
        """Information bits in one frame."""

    @property
    def layer_count(self) -> int:
        """Frames in one super-frame: all that is sent during one draw of the channel."""
        return 1

    @property
    def round_count(self) -> int:
        """Of HARQ."""
        return 1

    @property
    def info_bits(self) -> int:
        """In a super-frame."""
        return self.layer_count * self.frame_bits

    @property
    def layers_of_users(self) -> tuple[range, ...]:
        return (range(self.layer_count),)

    def code_metrics(self) -> dict[str, Any]:
        """Design criteria of the space-time code, by name, as plain data."""
        raise InputError(f"scheme: '{self.scheme}' has no distance analysis; use simulate")

    def replace(self, **changes: Any) -> Any:
        return SCHEMES.build(self.__keywords__() | changes)

    def __identity__(self) -> dict[str, Any]:
        return {key: value for key, value in super().__identity__().items() if key != "label"}

    @property
    def antennas(self) -> Antennas:
        return Antennas(self.rx_antennas, self.tx_antennas)

    @cached_property
    def law(self) -> Law:
        try:
            return law_of(self.channel, self.antennas, self.round_count, self._frame())
        except ValueError as error:
            raise ValueError(f"channel.{error}") from None

    def _frame(self) -> Frame:
        return Frame(self.frame_symbols) if self.channel.is_fast or self.channel.moves else Frame()

    @property
    def title(self) -> str:
        return self.label or f"{self.scheme} {self.tx_antennas}×{self.rx_antennas}, R={self.rate:.2f}"

    def snr_db(self, ebn0_db: Any) -> Any:
        """The mean SNR at one receive antenna."""
        return ebn0_db + to_db(self.rate)

    def rho_per_gain(self, ebn0_db: Any) -> Any:
        """P/σ²: the instantaneous SNR ρ is this times the total gain λ."""
        return from_db(self.snr_db(ebn0_db)) / self.tx_antennas

    def outage(self, ebn0_db: float, is_short: bool = False) -> float:
        """With `is_short`, the normal approximation for frames of this length."""
        return outage_curve(self.law, self.load, is_short)(from_db(self.snr_db(ebn0_db)), None)

    @cached_property
    def capacity_ebn0_db(self) -> float | None:
        """The least Eb/N0 for this rate, over all powers. Where frames fade there is none."""
        if (gains := self.law.steady_gains) is None:
            return None
        return float(to_db(least_snr(gains, self.antennas, self.load, self.round_count) / self.rate))

    @property
    def load(self) -> Load:
        return Load((self.rate,), (1.0,), self.frame_symbols)

    @property
    def estimation_noise_shape(self) -> tuple[int, ...] | None:
        """Where the receiver estimates the gains: the shape of the noise that decides one frame's estimates."""
        return None


SCHEMES = Registry[Scheme](
    key="scheme",
    default="idm-repetition",
    members={
        "idm-repetition": "evo._design.idm:Idm",
        "idm-superposition": "evo._design.idm:Idm",
        "trellis": "evo._rivals.trellis.scheme:TrellisScheme",
        "alamouti": "evo._rivals.alamouti:AlamoutiScheme",
        "algebraic": "evo._rivals.algebraic:AlgebraicScheme",
        "turbo-stcm": "evo._rivals.turbo_stcm.scheme:TurboStcmScheme",
        "turbo-tcm": "evo._rivals.turbo_stcm.scheme:TurboTcmScheme",
        "space-time-turbo": "evo._rivals.space_time_turbo:SpaceTimeTurboScheme",
        "bit-interleaved": "evo._rivals.bit_interleaved.scheme:BitInterleavedScheme",
        "threaded": "evo._rivals.layered.scheme:ThreadedScheme",
        "horizontal": "evo._rivals.layered.scheme:HorizontalScheme",
        "d-blast": "evo._rivals.layered.scheme:DiagonalScheme",
        "multilayer": "evo._rivals.layered.multilayer:MultilayerScheme",
    },
)
