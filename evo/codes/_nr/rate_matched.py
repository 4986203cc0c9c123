"""What the NR codes have in common: code blocks, of which a redundancy version picks the bits to send."""

from abc import abstractmethod
from functools import cached_property
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import AfterValidator

from evo._arrays import Ints
from evo._errors import InputError
from evo._settings import Whole
from evo.codes._code import Code, Codec
from evo.codes._ldpc.sending import distinct_in_order
from evo.codes._ldpc.swept import SweptCode
from evo.codes._nr.block import Block


def _check_bits_per_symbol(value: int) -> int:
    if value not in (1, 2, 4, 6, 8):
        raise ValueError(f"give 1, 2, 4, 6 or 8, for BPSK, QPSK, 16-, 64- or 256-QAM, not {value}")
    return value


BitsPerSymbol = Annotated[Whole, AfterValidator(_check_bits_per_symbol)]


class RateMatched(SweptCode):
    """Positions run on from one block's circular buffer to the next's."""

    def __init__(self, **settings: Any) -> None:
        # What is not given may be filled in, and must then stay out of the keywords.
        super().__init__(**{key: value for key, value in settings.items() if value is not None})

    @abstractmethod
    def __positions__(self, version: int) -> Ints:
        """Of the bits that a redundancy version sends, in order."""

    @abstractmethod
    def __sending__(self, positions: Ints, sweeps: int) -> Codec:
        """The same code, if it sent these positions."""

    @abstractmethod
    def __codeword_sending__(self, positions: Ints) -> tuple[Code, int]:
        """The `__codeword__` of that code."""

    @abstractmethod
    def __only_block__(self) -> Block | None:
        """None if there are several."""

    def __code_block__(self) -> Any:
        block = self.__only_block__()
        return block and (block, self.__positions__(getattr(self, "rv", 0)), self.sweeps)

    def __versions__(self, versions: tuple[int, ...]) -> tuple[Code, Ints]:
        if not versions or not set(versions) <= {0, 1, 2, 3}:
            raise InputError(f"redundancy_versions: give one for each round, from 0 to 3, not {list(versions)}")
        mother = Mother(code=self, versions=tuple(dict.fromkeys(versions)))
        return mother, mother.layout[1][[mother.versions.index(version) for version in versions]]


class Mother(SweptCode):
    """Each bit that any of these redundancy versions sends, once, in the order in which they are first sent."""

    family: Literal["nr-mother"] = "nr-mother"
    code: RateMatched
    versions: tuple[int, ...]

    @cached_property
    def layout(self) -> tuple[Ints, Ints]:
        """The position of each of its bits, and which of its bits each version sends."""
        positions, sent = distinct_in_order(np.concatenate([self.code.__positions__(each) for each in self.versions]))
        return positions, sent.reshape(len(self.versions), -1)

    @property
    def info_bits(self) -> int:
        return self.code.info_bits

    @property
    def length(self) -> int:
        return len(self.layout[0])

    @property
    def sweeps(self) -> int:
        return self.code.sweeps

    def _codec_with(self, sweeps: int) -> Codec:
        return self.code.__sending__(self.layout[0], sweeps)

    def __codeword__(self) -> tuple[Code, int]:
        return self.code.__codeword_sending__(self.layout[0])

    def __code_block__(self) -> Any:
        block = self.code.__only_block__()
        return block and (block, self.layout[0], self.sweeps)
