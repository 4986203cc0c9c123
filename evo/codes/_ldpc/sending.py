"""A code of parity checks as it is sent: with some of its bits left out, or repeated."""

from functools import partial

import numpy as np

from evo._arrays import Flags, Ints
from evo._errors import warn
from evo._simd import LaneArray, clip, exp, kernel, lane_array, load, log, store
from evo.codes._code import LLR_LIMIT, Codec, LaneDecoder
from evo.codes._ldpc.parity_checks import ParityChecks, SystematicEncoder, triangulate
from evo.codes._ldpc.sum_product import SumProductDecoder

_PRUNING_ROUNDS = 8


class SentCode:
    """The columns `sent` go out in that order, and some may go more than once.

    `check_order` is the order in which the decoder takes the checks, if not that of the rows.
    """

    def __init__(
        self, matrix: ParityChecks, encoder: SystematicEncoder, sent: Ints, check_order: Ints | None = None
    ) -> None:
        self._encoder, self._sent = encoder, sent
        distinct, self._source = distinct_in_order(sent)
        unsent = np.setdiff1d(np.arange(matrix.length), distinct)
        columns = np.append(distinct, unsent)
        self._info_rows = np.argsort(columns)[encoder.info_rows]
        order = np.arange(matrix.count) if check_order is None else check_order
        is_useful = _useful_checks(matrix, np.setdiff1d(unsent, encoder.info_rows))
        self._matrix = matrix.select(columns, order[is_useful[order]])
        self._is_whole = np.array_equal(sent, np.arange(matrix.length))
        self._repeats = len(distinct) < len(sent)
        self.loses_data = np.isin(unsent[triangulate(matrix.select(unsent))[1]], encoder.info_rows).any()

    def check(self) -> None:
        if self.loses_data:
            warn(["code: even without noise, the decoder cannot recover all the bits that are not sent; send more"])

    def codec(self, sweeps: int) -> Codec:
        return Codec(self._encode, partial(self._decoder, sweeps), work=8 * sweeps * len(self._matrix.bits))

    def _encode(self, data: LaneArray) -> LaneArray:
        signs = self._encoder.encode(data)
        if self._is_whole:
            return signs
        return np.take(signs, self._sent, axis=0, out=lane_array(len(self._sent)), mode="clip")

    def _decoder(self, sweeps: int) -> LaneDecoder:
        decoder = SumProductDecoder(self._matrix, self._info_rows, sweeps)
        return _Repeated(decoder, self._source) if self._repeats else decoder


def distinct_in_order(values: Ints) -> tuple[Ints, Ints]:
    """The distinct values as they first appear, and the place among those of each value."""
    _, first, place = np.unique(values, return_index=True, return_inverse=True)
    order = np.argsort(first)
    return values[first[order]], np.argsort(order)[place]


def _useful_checks(matrix: ParityChecks, unwanted: Ints) -> Flags:
    """A check says nothing if it is the only one on a bit that is neither sent nor data."""
    is_useful, checks = np.ones(matrix.count, bool), matrix.checks
    edges = np.flatnonzero(np.isin(matrix.bits, unwanted))
    for _ in range(_PRUNING_ROUNDS):
        edges = edges[is_useful[checks[edges]]]
        is_lone = np.bincount(matrix.bits[edges])[matrix.bits[edges]] == 1
        is_useful[checks[edges[is_lone]]] = False
    return is_useful


class _Repeated(LaneDecoder):
    """Row i is a copy of the inner code's bit `source[i]`. The data have rows of their own, after those."""

    def __init__(self, inner: LaneDecoder, source: Ints) -> None:
        length = len(source)
        super().__init__(length + len(inner.info_rows), 0, length + np.arange(len(inner.info_rows)))
        self._inner, self._source = inner, source
        self._llr, self._sums = lane_array(length), lane_array(source.max() + 1)

    def new_state(self) -> LaneArray:
        return self._inner.new_state()

    def step(self, state: LaneArray) -> None:
        inner = self._inner
        self._sums.fill(0)
        _add_copies(self.channel, self._source, self._llr, self._sums)
        inner.set_llr(self._sums)
        inner.step(state)
        _copy_extrinsics(inner.extrinsic, self._source, self._llr, self._sums, self.extrinsic)
        posterior = inner.channel[inner.info_rows] * inner.extrinsic[inner.info_rows]
        self.extrinsic[len(self._source) :] = posterior


@kernel
def _add_copies(channel: LaneArray, source: Ints, llr: LaneArray, sums: LaneArray) -> None:
    for row, bit in enumerate(source):
        store(llr, row, log(load(channel, row)))
        store(sums, bit, load(sums, bit) + load(llr, row))


@kernel
def _copy_extrinsics(inner: LaneArray, source: Ints, llr: LaneArray, sums: LaneArray, extrinsic: LaneArray) -> None:
    for bit in range(len(sums)):
        store(sums, bit, log(load(inner, bit)) + load(sums, bit))
    for row, bit in enumerate(source):
        store(extrinsic, row, exp(clip(load(sums, bit) - load(llr, row), -LLR_LIMIT, LLR_LIMIT)))
