"""What every rival scheme has: a super-frame of known length, and its own link."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Annotated, ClassVar, Self

from pydantic import AfterValidator, BeforeValidator, model_validator

from evo._design import Scheme
from evo.codes import Convolutional
from evo.codes._families import as_code


def _as_convolutional(value: object) -> Convolutional:
    code = as_code({"family": "convolutional", **value} if isinstance(value, Mapping) else value)
    if not isinstance(code, Convolutional):
        raise ValueError("family: this scheme sends a convolutional code; use 'convolutional'")
    if code.tail_biting:
        raise ValueError("tail_biting: this scheme sends a terminated code; remove it, or use an IDM scheme")
    return code


ConvolutionalCode = Annotated[Convolutional, BeforeValidator(_as_convolutional)]


def _as_whole(code: Convolutional) -> Convolutional:
    if code.puncture:
        raise ValueError("puncture: each antenna sends one output whole; remove it, or use the scheme 'threaded'")
    return code


UnpuncturedCode = Annotated[ConvolutionalCode, AfterValidator(_as_whole)]


class Rival(Scheme):
    allows_block_fading: ClassVar[bool] = True

    @property
    @abstractmethod
    def _symbols(self) -> int:
        """Channel uses in a super-frame, with any tail."""

    @abstractmethod
    def _check_settings(self) -> None:
        """Raise `ValueError` unless the settings define a transmitter and a receiver."""

    @model_validator(mode="after")
    def _check_frame(self) -> Self:
        if self.channel.moves:
            raise ValueError(f"channel.doppler_hz: the scheme '{self.scheme}' takes only `blocks`; remove it")
        if getattr(self.channel, "blocks", None) not in (None, 1) and not self.allows_block_fading:
            raise ValueError(f"channel.blocks: the scheme '{self.scheme}' needs quasi-static fading; remove it")
        if not self.channel.is_fast and self.law.grid.subcarriers > 1:
            raise ValueError(
                f"channel.subcarriers: the scheme '{self.scheme}' has no receiver for multipath; remove it"
            )
        if getattr(self.channel, "hop_gain_db", None) is not None:
            raise ValueError(f"channel.hop_gain_db: relays cannot decode '{self.scheme}'; use active_probability")
        self._check_settings()
        if self.law.grid.size > self._symbols:
            raise ValueError(f"channel.blocks: there are only {self._symbols} symbols; give at most that many")
        return self

    @property
    def frame_symbols(self) -> int:
        return self._symbols

    @property
    def rate(self) -> float:
        return self.layer_count * self.frame_bits / self._symbols


def batch_within(budget: int, work: int) -> int:
    """The power of two, from 16 to 1024, of super-frames whose `work` stays under the `budget`."""
    return min(max(budget >> work.bit_length(), 16), 1024)
