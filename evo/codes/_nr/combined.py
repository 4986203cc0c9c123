"""A transport block with its retransmissions, as one code."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from evo._arrays import Ints
from evo.codes._code import Code, Codec
from evo.codes._ldpc.swept import SweptCode
from evo.codes._nr.transport_block import NrTransportBlock

_Round = Annotated[
    NrTransportBlock, BeforeValidator(lambda each: NrTransportBlock(**each) if isinstance(each, dict) else each)
]


class Combined(SweptCode):
    family: Literal["nr-combined"] = "nr-combined"
    rounds: tuple[_Round, ...] = Field(min_length=1, max_length=16)

    @model_validator(mode="after")
    def _check_rounds(self) -> Self:
        if len({(each.info_bits, each.base_graph) for each in self.rounds}) > 1:
            raise ValueError("rounds: they differ in payload or base graph; make the later ones with `again`")
        if len({each.sweeps for each in self.rounds}) > 1:
            raise ValueError("rounds: one decoder takes them all, so give them the same sweeps")
        if self.length <= self.info_bits:
            raise ValueError(f"rounds: {self.length} coded bits cannot carry a payload of {self.info_bits}; send more")
        return self

    @property
    def info_bits(self) -> int:
        return self.rounds[0].info_bits

    @property
    def length(self) -> int:
        return sum(each.length for each in self.rounds)

    @property
    def sweeps(self) -> int:
        return self.rounds[0].sweeps

    @property
    def _positions(self) -> Ints:
        return np.concatenate([each.__positions__(each.rv) for each in self.rounds])

    def _codec_with(self, sweeps: int) -> Codec:
        return self.rounds[0].__sending__(self._positions, sweeps)

    def __codeword__(self) -> tuple[Code, int]:
        return self.rounds[0].__codeword_sending__(self._positions)
