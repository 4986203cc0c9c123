"""One code block of 5G NR, with no CRC of its own."""

from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from evo._arrays import Ints
from evo._settings import Whole
from evo.codes._code import Code, Codec
from evo.codes._ldpc.swept import SweptCode
from evo.codes._nr.block import MOST_INFO_BITS, Block, base_graph_for
from evo.codes._nr.rate_matched import BitsPerSymbol, RateMatched

MAX_LENGTH = 2**20


class NrLdpc(RateMatched):
    """One code block of 5G NR, rate-matched to `length` bits at redundancy version 0.

    `info_bits` includes any CRC, which is not added here. The standard chooses the base graph from the payload and the
    target rate. By default `base_graph` follows that rule with `info_bits` and `info_bits / length` in their place,
    which differs near its boundaries. `bits_per_symbol` turns on the standard's bit interleaver.
    Decoding is layered sum-product, with `sweeps` as in `Ldpc`.

    >>> code = NrLdpc(1000, 3000)
    >>> code.base_graph, code.lifting
    (2, 104)
    >>> data = np.arange(1000) % 2
    >>> bool((code.decode(4.0 - 8.0 * code.encode(data)) == data).all())
    True
    >>> NrLdpc(3840, 8640).lifting, NrLdpc(3840, 8640, base_graph=2).lifting
    (176, 384)
    """

    family: Literal["nr-ldpc"] = "nr-ldpc"
    info_bits: Whole = Field(ge=1)
    length: Whole = Field(ge=2, le=MAX_LENGTH)
    sweeps: Whole = Field(default=3, ge=1, le=100)
    base_graph: Whole = Field(default=None, ge=1, le=2)  # type: ignore[assignment]
    bits_per_symbol: BitsPerSymbol | None = None

    def __init__(self, info_bits: int = 1000, length: int | None = None, **settings: Any) -> None:
        """Without `length`, the rate is 1/3."""
        is_number = isinstance(info_bits, int | float | np.number) and 0 < info_bits <= MAX_LENGTH // 3
        default = 3 * info_bits if is_number else MAX_LENGTH
        super().__init__(**settings | {"info_bits": info_bits, "length": default if length is None else length})

    @model_validator(mode="after")
    def _check_sizes(self) -> Self:
        graph = vars(self)["base_graph"] = self.base_graph or self._usual_graph
        if self.info_bits > MOST_INFO_BITS[graph]:
            raise ValueError(
                f"info_bits: with base graph {graph}, over {MOST_INFO_BITS[graph]} bits need several code blocks; "
                "give the sizes of one block, or use the family 'nr-transport-block'"
            )
        if self.length <= self.info_bits:
            raise ValueError(f"length: counts the bits sent, so it must be above info_bits, not {self.length}")
        if self.length % (self.bits_per_symbol or 1):
            raise ValueError(f"length: must be a multiple of bits_per_symbol, {self.bits_per_symbol}")
        return self

    @property
    def lifting(self) -> int:
        """Z, the size of each block of the parity-check matrix."""
        return self._block.lifting

    @property
    def _usual_graph(self) -> int:
        return base_graph_for(self.info_bits, self.rate)

    @property
    def _block(self) -> Block:
        return Block(self.base_graph, self.info_bits)

    def __keywords__(self) -> dict[str, Any]:
        is_given = "base_graph" in self.model_fields_set
        return {key: value for key, value in super().__keywords__().items() if key != "base_graph" or is_given}

    def __identity__(self) -> dict[str, Any]:
        is_unusual = self.base_graph != self._usual_graph
        return {key: value for key, value in super().__identity__().items() if key != "base_graph" or is_unusual}

    def __only_block__(self) -> Block:
        return self._block

    def __positions__(self, version: int) -> Ints:
        return self._block.positions(version, self.length, self.bits_per_symbol or 1)

    def __sending__(self, positions: Ints, sweeps: int) -> Codec:
        return _checked_codec(self._block, positions, sweeps)

    def _codec_with(self, sweeps: int) -> Codec:
        return self.__sending__(self.__positions__(0), sweeps)

    def __codeword__(self) -> tuple[Code, int]:
        return self.replace(bits_per_symbol=None) if self.bits_per_symbol else self, 1

    def __codeword_sending__(self, positions: Ints) -> tuple[Code, int]:
        return in_buffer_order(self._block, positions, self.sweeps), 1


class _Runs(SweptCode):
    """A code block that sends these ranges of positions, each as its start and its end."""

    family: Literal["nr-runs"] = "nr-runs"
    info_bits: int
    base_graph: int
    runs: tuple[tuple[int, int], ...]
    sweeps: int

    @property
    def length(self) -> int:
        return sum(end - start for start, end in self.runs)

    def __code_block__(self) -> tuple[Block, Ints, int]:
        positions = np.concatenate([np.arange(*run) for run in self.runs])
        return Block(self.base_graph, self.info_bits), positions, self.sweeps

    def _codec_with(self, sweeps: int) -> Codec:
        block, positions, _ = self.__code_block__()
        return _checked_codec(block, positions, sweeps)


def in_buffer_order(block: Block, positions: Ints, sweeps: int) -> Code:
    """The order of the bits does not matter to a table, so all codes that send the same ones share this one's."""
    copies = np.bincount(positions, minlength=block.buffer_bits)
    ordered = np.concatenate([np.flatnonzero(copies > earlier) for earlier in range(copies.max())])
    settings: dict[str, Any] = {"info_bits": block.info_bits, "base_graph": block.base_graph, "sweeps": sweeps}
    if block.info_bits < len(ordered) <= MAX_LENGTH and (ordered == block.positions(0, len(ordered), 1)).all():
        return NrLdpc(length=len(ordered), **settings)
    runs = np.split(ordered, 1 + np.flatnonzero(np.diff(ordered) != 1))
    return _Runs(runs=tuple((int(run[0]), int(run[-1]) + 1) for run in runs), **settings)


def _checked_codec(block: Block, positions: Ints, sweeps: int) -> Codec:
    code = block.sending(positions)
    code.check()
    return code.codec(sweeps)
