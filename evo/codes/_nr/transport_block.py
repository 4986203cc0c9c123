"""A transport block of 5G NR's shared channels: 3GPP TS 38.212, clause 7.2."""

import itertools
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from evo._arrays import Ints
from evo._settings import Real, Whole
from evo.codes._code import Code, Codec
from evo.codes._nr.block import Block, base_graph_for
from evo.codes._nr.crc import CRC16, CRC24A
from evo.codes._nr.ldpc import in_buffer_order
from evo.codes._nr.rate_matched import BitsPerSymbol, RateMatched
from evo.codes._nr.segmented import Segmentation
from evo.codes._nr.sizes import SUBCARRIERS_PER_PRB, modulation_and_rate, payload_bits

MAX_LENGTH = 2**21  # The largest grant has 1,478,400 bits.

_GRANT = ("mcs", "mcs_table", "prbs", "symbols", "dmrs_per_prb", "overhead_per_prb", "size_scaling")
_SIZES = ("info_bits", "length", "bits_per_symbol", "target_rate")
_GRANT_DEFAULTS = {"mcs_table": 1, "symbols": 14, "dmrs_per_prb": 12, "overhead_per_prb": 0, "size_scaling": 1}


def _check_scaling(value: float) -> float:
    if value not in (1, 0.5, 0.25):
        raise ValueError(f"give 1, 0.5 or 0.25, as TS 38.214, table 5.1.3.2-2 has them, not {value:g}")
    return value


class NrTransportBlock(RateMatched):
    """A transport block of 5G NR: CRCs, segmentation, LDPC coding, rate matching and the bit interleaver.

    Give a grant: `mcs` and `prbs`, with `mcs_table` (1), `symbols` (14) and `dmrs_per_prb` (12). Or give the sizes:
    `info_bits` and `length`, with `bits_per_symbol` (2) and `target_rate` (`info_bits / length`). Either takes
    `mimo_layers`, and the redundancy version `rv`. `info_bits` is the payload, and the CRCs count as overhead.
    A grant's `overhead_per_prb` (xOverhead) and `size_scaling` (S) make the payload smaller, and leave the length.
    `buffer_bits` limits each code block's circular buffer, N_cb.

    Once a code block's CRC passes, the decoder keeps its decisions, and gives the re-encoded bits as certain.

    >>> block = NrTransportBlock(mcs=16, prbs=21)
    >>> block.info_bits, block.length, block.bits_per_symbol, block.code_blocks
    (8456, 13104, 4, 2)
    >>> data = np.arange(8456) % 2
    >>> bool((block.decode(4.0 - 8.0 * block.encode(data)) == data).all())
    True
    """

    family: Literal["nr-transport-block"] = "nr-transport-block"
    mcs: Whole | None = Field(default=None, ge=0, le=31)
    mcs_table: Whole | None = Field(default=None, ge=1, le=3)
    prbs: Whole | None = Field(default=None, ge=1, le=275)
    symbols: Whole | None = Field(default=None, ge=1, le=14)
    dmrs_per_prb: Whole | None = Field(default=None, ge=0)
    overhead_per_prb: Literal[0, 6, 12, 18] | None = None
    size_scaling: Annotated[Real, AfterValidator(_check_scaling)] | None = None
    buffer_bits: Whole | None = Field(default=None, ge=1)
    info_bits: Whole = Field(default=None, ge=1, le=MAX_LENGTH)  # type: ignore[assignment]
    length: Whole = Field(default=None, ge=2, le=MAX_LENGTH)  # type: ignore[assignment]
    bits_per_symbol: BitsPerSymbol = 2
    target_rate: Real = Field(default=None, gt=0, lt=1)  # type: ignore[assignment]
    mimo_layers: Whole = Field(default=1, ge=1, le=4)
    rv: Whole = Field(default=0, ge=0, le=3)
    sweeps: Whole = Field(default=3, ge=1, le=100)

    @model_validator(mode="after")
    def _work_out_sizes(self) -> Self:
        given = self.model_fields_set
        of_grant, of_sizes = ([key for key in keys if key in given] for keys in (_GRANT, _SIZES))
        if of_grant and of_sizes:
            raise ValueError(f"{of_sizes[0]}: a grant decides it; remove it, or remove {' and '.join(of_grant)}")
        for key in ("info_bits", "length") if of_sizes else ("mcs", "prbs"):
            if key not in given:
                raise ValueError(f"{key}: missing; give mcs and prbs, or info_bits and length")
        if of_grant:
            self._take_grant(**_GRANT_DEFAULTS | {key: getattr(self, key) for key in of_grant})
        may_be_later = self.rv or "target_rate" in given  # A retransmission may add only a few bits.
        if self.length <= self.info_bits and not may_be_later:
            key, remedy = ("prbs", "grant more") if of_grant else ("length", "send more")
            raise ValueError(f"{key}: {self.length} coded bits cannot carry a payload of {self.info_bits}; {remedy}")
        vars(self)["target_rate"] = self.target_rate or self.rate
        if self.target_rate >= 1:
            raise ValueError("target_rate: missing; the first round's decides the base graph, so give that")
        if self.length < self.code_blocks * self._bits_per_element:
            raise ValueError(f"length: each of the {self.code_blocks} code blocks needs a symbol; send more")
        if self.length % self._bits_per_element:
            raise ValueError(f"length: must be a multiple of bits_per_symbol × mimo_layers, {self._bits_per_element}")
        if not self._segmentation.is_even:
            larger = next(n for n in itertools.count(self.info_bits) if Segmentation(n, self.base_graph).is_even)
            raise ValueError(
                f"info_bits: with its CRC it must split evenly into {self.code_blocks} code blocks, "
                f"as the standard's sizes do; {larger} would"
            )
        if self.buffer_bits and self.buffer_bits < (least := self._segmentation.block.least_buffer):
            raise ValueError(f"buffer_bits: each code block needs {least} for its data and core parity; give more")
        return self

    def _take_grant(
        self,
        mcs: int,
        mcs_table: int,
        prbs: int,
        symbols: int,
        dmrs_per_prb: int,
        overhead_per_prb: int,
        size_scaling: float,
    ) -> None:
        elements = SUBCARRIERS_PER_PRB * symbols - dmrs_per_prb
        if elements < 1:
            raise ValueError(
                f"dmrs_per_prb: {dmrs_per_prb} leaves no data among the {elements + dmrs_per_prb} resource elements "
                "of a resource block; give fewer, or more symbols"
            )
        if elements <= overhead_per_prb:
            raise ValueError(f"overhead_per_prb: leaves none of the {elements} resource elements for data; give less")
        bits, rate = modulation_and_rate(mcs_table, mcs)
        payload = payload_bits(prbs, elements - overhead_per_prb, bits * self.mimo_layers, rate, size_scaling)
        vars(self).update(mcs_table=mcs_table, symbols=symbols, dmrs_per_prb=dmrs_per_prb, bits_per_symbol=bits)
        vars(self).update(info_bits=payload, length=prbs * elements * bits * self.mimo_layers, target_rate=rate)

    @property
    def base_graph(self) -> int:
        """1 or 2, from the payload and the target rate."""
        return base_graph_for(self.info_bits, self.target_rate)

    @property
    def code_blocks(self) -> int:
        """How many LDPC codewords it is cut into."""
        return self._segmentation.blocks

    @property
    def lifting(self) -> int:
        """Z, for each of them."""
        return self._segmentation.block.lifting

    def again(self, rv: int, length: int | None = None, bits_per_symbol: int | None = None) -> "NrTransportBlock":
        """A retransmission, which may have another length and modulation. `evo.nr.combined` decodes it with the first.

        >>> first = NrTransportBlock(mcs=16, prbs=4)
        >>> first.length, first.again(rv=2, length=600).info_bits == first.info_bits
        (2496, True)
        """
        changes: dict[str, Any] = {"rv": rv, "length": length, "bits_per_symbol": bits_per_symbol}
        return NrTransportBlock(**self._sizes | {key: value for key, value in changes.items() if value is not None})

    @property
    def _sizes(self) -> dict[str, Any]:
        """The keywords that give this block without a grant."""
        return {key: getattr(self, key) for key in (*_SIZES, "mimo_layers", "sweeps", "buffer_bits")}

    @property
    def _segmentation(self) -> Segmentation:
        return Segmentation(self.info_bits, self.base_graph)

    @property
    def _bits_per_element(self) -> int:
        return self.bits_per_symbol * self.mimo_layers

    def __keywords__(self) -> dict[str, Any]:
        derived = set(_SIZES) - self.model_fields_set
        return {key: value for key, value in super().__keywords__().items() if key not in derived}

    def __identity__(self) -> dict[str, Any]:
        keys = "family", "info_bits", "length", "bits_per_symbol", "base_graph", "mimo_layers", "rv", "sweeps"
        is_limited = self.buffer_bits and self.buffer_bits < self._segmentation.block.whole_buffer
        return {key: getattr(self, key) for key in (*keys, *["buffer_bits"] * bool(is_limited))}

    def __only_block__(self) -> Block | None:
        return self._segmentation.block if self.code_blocks == 1 else None

    def __positions__(self, version: int) -> Ints:
        block, blocks, elements = self._segmentation.block, self.code_blocks, self.length // self._bits_per_element
        # The last blocks get the resource elements that are left over.
        lengths = [(elements + index) // blocks * self._bits_per_element for index in range(blocks)]
        own = {
            length: block.positions(version, length, self.bits_per_symbol, self.buffer_bits) for length in set(lengths)
        }
        return np.concatenate([index * block.buffer_bits + own[length] for index, length in enumerate(lengths)])

    def __sending__(self, positions: Ints, sweeps: int) -> Codec:
        return self._segmentation.codec(positions, sweeps)

    def _codec_with(self, sweeps: int) -> Codec:
        return self.__sending__(self.__positions__(self.rv), sweeps)

    def __codeword__(self) -> tuple[Code, int]:
        return self.__codeword_sending__(self.__positions__(self.rv))

    def __shortened__(self) -> Code:
        if self.code_blocks == 1:
            return self
        crc = CRC24A if self.base_graph == 1 else CRC16  # It takes the place of the code block's.
        payload = self._segmentation.block.info_bits - crc.bits
        elements = self.length // self._bits_per_element // self.code_blocks
        sizes: dict[str, Any] = {"info_bits": payload, "length": elements * self._bits_per_element}
        return NrTransportBlock(**self._sizes | sizes, rv=self.rv)

    def __codeword_sending__(self, positions: Ints) -> tuple[Code, int]:
        # Blocks differ by a resource element at most, and the middle one has the commoner length.
        _, own = self._segmentation.parts(positions)[(self.code_blocks - 1) // 2]
        return in_buffer_order(self._segmentation.block, own, self.sweeps), self.code_blocks
