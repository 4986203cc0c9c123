"""A payload with its CRCs, cut into code blocks, and a decoder that stops each block when its CRC passes."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from evo._arrays import Flags, Ints
from evo._simd import LaneArray, also_in_kernels, clip, kernel, lane_array, load, splat, store, where_less
from evo.codes._code import MAX_ODDS, MIN_ODDS, Codec, LaneDecoder
from evo.codes._ldpc.sending import SentCode
from evo.codes._nr.block import MOST_INFO_BITS, Block
from evo.codes._nr.crc import CRC16, CRC24A, CRC24B, NO_CRC, Crc

_LONGEST_WITH_CRC16 = 3824
# Odds this near 1 decide nothing. Read as zeros, erased bits would pass any CRC.
_ERASED = 1e-3
# A CRC that is tried at every step passes wrongly too often. So the re-encoded word must also agree with the decoder's
# beliefs, in all but this share of its redundant bits. A wrong one contradicts about half.
_MOST_CONTRADICTED = 0.1


@also_in_kernels
def code_blocks_of(payload: int, base_graph: int) -> tuple[int, int]:
    """Their number, and the bits in each with its CRC."""
    bits = payload + (16 if payload <= _LONGEST_WITH_CRC16 else 24)
    if bits <= MOST_INFO_BITS[base_graph]:
        return 1, bits
    blocks = -(-bits // (MOST_INFO_BITS[base_graph] - 24))
    return blocks, bits // blocks + 24


@dataclass(frozen=True)
class Segmentation:
    """3GPP TS 38.212, clauses 5.2.2 and 7.2.1."""

    payload: int
    base_graph: int

    @property
    def crc(self) -> Crc:
        return CRC16 if self.payload <= _LONGEST_WITH_CRC16 else CRC24A

    @property
    def blocks(self) -> int:
        return code_blocks_of(self.payload, self.base_graph)[0]

    @property
    def block_crc(self) -> Crc:
        return CRC24B if self.blocks > 1 else NO_CRC

    @property
    def is_even(self) -> bool:
        return (self.payload + self.crc.bits) % self.blocks == 0

    @property
    def block(self) -> Block:
        return Block(self.base_graph, code_blocks_of(self.payload, self.base_graph)[1])

    def parts(self, positions: Ints) -> list[tuple[Ints, Ints]]:
        """For each block, the rows of the frame that it fills, and their positions in its own buffer."""
        owner, own = np.divmod(positions, self.block.buffer_bits)
        rows = np.split(np.argsort(owner, kind="stable"), np.cumsum(np.bincount(owner))[:-1])
        return [(each, own[each]) for each in rows]

    def codec(self, positions: Ints, sweeps: int) -> Codec:
        parts = [_Part(rows, self.block.sending(own), sweeps) for rows, own in self.parts(positions)]
        work = sum(part.codec.work for part in parts)
        return Codec(partial(self._encode, parts), partial(_Decoder, self, parts), work=work)

    def _encode(self, parts: list["_Part"], data: LaneArray) -> LaneArray:
        signs = lane_array(sum(len(part.rows) for part in parts))
        for part, segment in zip(parts, np.split(self.crc.attached(data), self.blocks), strict=True):
            signs[part.rows] = part.codec.encode(self.block_crc.attached(segment))
        return signs


class _Part:
    def __init__(self, rows: Ints, code: SentCode, sweeps: int) -> None:
        self.rows, self.code, self.codec = rows, code, code.codec(sweeps)


class _Decoder(LaneDecoder):
    """After the rows that are sent come those of each block's data, CRC and all.

    Row 0 of the state falls to 0 when the whole block has passed, and the next rows when each code block has. Then
    come the signs that passed, for every row, and then each code block's own state.
    """

    def __init__(self, segmentation: Segmentation, parts: list[_Part]) -> None:
        blocks, bits = len(parts), segmentation.block.info_bits
        length = sum(len(part.rows) for part in parts)
        data_rows = length + np.arange(blocks * bits).reshape(blocks, bits)
        self._checked_rows = data_rows[:, : bits - segmentation.block_crc.bits].ravel()
        self._crc, self._block_crc = segmentation.crc, segmentation.block_crc if blocks > 1 else segmentation.crc
        self._parts, self._data_rows, self._decisions = parts, data_rows, lane_array(bits)
        codecs = {part.code: part.codec for part in parts}
        self._inner = {code: codec.decoder() for code, codec in codecs.items()}
        for code in codecs:
            code.check()
        state_rows = {code: len(inner.new_state()) for code, inner in self._inner.items()}
        rows = length + data_rows.size
        self._ends = np.cumsum([1 + blocks + rows, *(state_rows[part.code] for part in parts)])
        super().__init__(rows, self._ends[-1], self._checked_rows[: segmentation.payload])

    def accepted(self, state: LaneArray) -> Flags:
        return np.asarray(state[0] == 0)

    def is_settled(self, state: LaneArray) -> bool:
        return not state[1 : 1 + len(self._parts)].any()

    def step(self, state: LaneArray) -> None:
        is_open, passed = state[1 : 1 + len(self._parts)], state[1 + len(self._parts) : self._ends[0]]
        was_open = is_open.any(axis=0)
        for index, (part, data_rows) in enumerate(zip(self._parts, self._data_rows, strict=True)):
            if is_open[index].any():
                self._step_block(part, data_rows, state[self._ends[index] : self._ends[index + 1]])
                self._try_crc(part, data_rows, is_open[index], passed)
            if not is_open[index].all():
                _freeze(part.rows, is_open[index], passed, self.extrinsic)
                _freeze(data_rows, is_open[index], passed, self.extrinsic)
        if (is_done := was_open & ~is_open.any(axis=0)).any():
            state[0, is_done & self._crc.passes(passed[self._checked_rows])] = 0

    def _step_block(self, part: _Part, data_rows: Ints, state: LaneArray) -> None:
        inner = self._inner[part.code]
        np.take(self.channel, part.rows, axis=0, out=inner.channel[: len(part.rows)], mode="clip")
        inner.step(state)
        _give_out(
            inner.channel, inner.extrinsic, inner.info_rows, part.rows, data_rows[0], self.extrinsic, self._decisions
        )

    def _try_crc(self, part: _Part, data_rows: Ints, is_open: LaneArray, passed: LaneArray) -> None:
        is_new = (is_open > 0) & self._block_crc.passes(self._decisions)
        if not is_new.any() or not (is_new := is_new & self._decisions.all(axis=0)).any():
            return
        signs, contradicted = part.codec.encode(self._decisions), lane_array(1)
        _count_contradictions(self.channel, self.extrinsic, part.rows, signs, contradicted)
        is_new &= contradicted[0] <= _MOST_CONTRADICTED * max(len(part.rows) - len(data_rows), 0)
        is_open[is_new] = 0
        _keep(signs, part.rows, is_new.astype(np.float32), passed)
        _keep(self._decisions, data_rows, is_new.astype(np.float32), passed)


@kernel
def _give_out(
    channel: LaneArray,
    extrinsic: LaneArray,
    info_rows: Ints,
    rows: Ints,
    first_data_row: int,
    outer: LaneArray,
    decisions: LaneArray,
) -> None:
    """A block's extrinsics, and the posterior odds of its data. Their decisions are signs, or 0 if erased."""
    for bit, row in enumerate(rows):
        store(outer, row, load(extrinsic, bit))
    for bit, row in enumerate(info_rows):
        odds = load(channel, row) * load(extrinsic, row)
        store(outer, first_data_row + bit, clip(odds, MIN_ODDS, MAX_ODDS))
        store(decisions, bit, where_less(odds, 1 - _ERASED, -1.0, where_less(odds, 1 + _ERASED, 0.0, 1.0)))


@kernel
def _count_contradictions(
    channel: LaneArray, extrinsic: LaneArray, rows: Ints, signs: LaneArray, count: LaneArray
) -> None:
    total = splat(0.0)
    for bit, row in enumerate(rows):
        total += where_less((load(channel, row) * load(extrinsic, row) - 1) * load(signs, bit), -_ERASED, 1.0, 0.0)
    store(count, 0, total)


@kernel
def _keep(signs: LaneArray, rows: Ints, is_new: LaneArray, passed: LaneArray) -> None:
    for bit, row in enumerate(rows):
        store(passed, row, where_less(load(is_new, 0), 0.5, load(passed, row), load(signs, bit)))


@kernel
def _freeze(rows: Ints, is_open: LaneArray, passed: LaneArray, extrinsic: LaneArray) -> None:
    for row in rows:
        certain = where_less(load(passed, row), 0.0, MIN_ODDS, MAX_ODDS)
        store(extrinsic, row, where_less(load(is_open, 0), 0.5, certain, load(extrinsic, row)))
