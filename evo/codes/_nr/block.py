"""One LDPC code block of 5G NR and its circular buffer: 3GPP TS 38.212, clauses 5.2.2, 5.3.2, 5.4.2 and 7.2.2."""

from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from importlib import resources

import numpy as np

from evo._arrays import Ints
from evo._simd import also_in_kernels
from evo.codes._ldpc.parity_checks import SystematicEncoder
from evo.codes._ldpc.quasi_cyclic import lift
from evo.codes._ldpc.sending import SentCode

_MAX_LIFTING = 384
# A lifting size is a·2ʲ, and the place of a in this list picks the set of shifts.
_LIFTING_SEEDS = (2, 3, 5, 7, 9, 11, 13, 15)
_SHIFT_SET = {a << j: index for index, a in enumerate(_LIFTING_SEEDS) for j in range(8) if a << j <= _MAX_LIFTING}
LIFTINGS = np.array(sorted(_SHIFT_SET))
_LIFTING_OF_AT_LEAST = np.searchsorted(LIFTINGS, np.arange(_MAX_LIFTING + 1))
_PUNCTURED_COLUMNS = 2
_CORE_ROWS = 4
# These are indexed by the base graph, of which there is no number 0.
_COLUMNS = 0, 68, 52
_INFO_COLUMNS = 0, 22, 10
_VERSION_STARTS = np.array([[0, 0, 0, 0], [0, 17, 33, 56], [0, 13, 25, 43]])  # k₀/Z, from Table 5.4.2.1-2.
MOST_INFO_BITS = tuple(columns * _MAX_LIFTING for columns in _INFO_COLUMNS)


@also_in_kernels
def base_graph_for(payload: int, rate: float) -> int:
    return 2 if payload <= 292 or (payload <= 3824 and rate <= 0.67) or rate <= 0.25 else 1


@also_in_kernels
def lifting_index(base_graph: int, k: int) -> int:
    """The place of Z among the `LIFTINGS`, for k information bits."""
    columns = 22 if base_graph == 1 else 10 if k > 640 else 9 if k > 560 else 8 if k > 192 else 6
    return int(_LIFTING_OF_AT_LEAST[-(-k // columns)])


@also_in_kernels
def position_of_column(base_graph: int, k: int, lifting: int, column: int) -> int:
    """Where a column of the base graph starts in the circular buffer. The first two are never sent."""
    data = max(min(column * lifting, k) - _PUNCTURED_COLUMNS * lifting, 0)
    parity = max(column - _INFO_COLUMNS[base_graph], 0) * lifting
    return data + parity


@also_in_kernels
def first_column(base_graph: int, version: int) -> int:
    """At which a redundancy version starts, in the whole buffer."""
    return _PUNCTURED_COLUMNS + _VERSION_STARTS[base_graph, version]


@dataclass(frozen=True)
class Block:
    """A *position* is a place in the circular buffer, counted without the filler bits."""

    base_graph: int
    info_bits: int

    @cached_property
    def lifting(self) -> int:
        return int(LIFTINGS[lifting_index(self.base_graph, self.info_bits)])

    @property
    def columns(self) -> Ints:
        """Of the lifted matrix. The filler bits are known zeros, so theirs go."""
        graph, lifting = self.base_graph, self.lifting
        return np.append(
            np.arange(self.info_bits), np.arange(_INFO_COLUMNS[graph] * lifting, _COLUMNS[graph] * lifting)
        )

    @property
    def punctured_bits(self) -> int:
        return min(self.info_bits, _PUNCTURED_COLUMNS * self.lifting)

    @property
    def buffer_bits(self) -> int:
        return self.position_of(_COLUMNS[self.base_graph])

    def position_of(self, column: int) -> int:
        return position_of_column(self.base_graph, self.info_bits, self.lifting, column)

    @property
    def whole_buffer(self) -> int:
        """N, which counts the filler bits."""
        return (_COLUMNS[self.base_graph] - _PUNCTURED_COLUMNS) * self.lifting

    @property
    def least_buffer(self) -> int:
        return (_INFO_COLUMNS[self.base_graph] + _CORE_ROWS - _PUNCTURED_COLUMNS) * self.lifting

    def positions(self, version: int, length: int, bits_per_symbol: int, limit: int | None = None) -> Ints:
        """Of the bits sent, from a buffer of N_cb = min(N, `limit`).

        The interleaver writes a row for each bit of a symbol, and reads the columns.
        """
        n_cb = min(self.whole_buffer, limit or self.whole_buffer)
        k_0 = _VERSION_STARTS[self.base_graph, version] * n_cb // self.whole_buffer * self.lifting
        start, end = np.searchsorted(self.columns, np.add([k_0, n_cb], _PUNCTURED_COLUMNS * self.lifting))
        selected = (start - self.punctured_bits + np.arange(length)) % (end - self.punctured_bits)
        return selected.reshape(bits_per_symbol, -1).T.ravel()

    def sending(self, positions: Ints) -> SentCode:
        return _sent_code(self, positions.astype(np.int32).tobytes())


@lru_cache(maxsize=8)
def _sent_code(block: Block, positions: bytes) -> SentCode:
    sent, lifting = block.punctured_bits + np.frombuffer(positions, np.int32).astype(int), block.lifting
    # Past the core, each check defines one more parity bit, and is needed only if that is sent.
    count = max(sent.max() + 1 - block.info_bits, _CORE_ROWS * lifting)
    whole = lift(_base_matrix(block.base_graph, _SHIFT_SET[lifting]), lifting)
    matrix = whole.select(block.columns[: block.info_bits + count], np.arange(count))
    # Checks that can speak at once go first: those with few bits that are not sent, and few bits in all.
    unknowns = np.bincount(matrix.checks, ~np.isin(matrix.bits, sent))
    return SentCode(matrix, SystematicEncoder(matrix), sent, np.lexsort((np.diff(matrix.starts), unknowns)))


@cache
def _base_matrix(graph: int, shift_set: int) -> Ints:
    with (resources.files(__package__) / f"base_graph_{graph}.txt").open(encoding="ascii") as file:
        rows = [[entry.split(":") for entry in line.split()] for line in file if not line.startswith("#")]
    base = np.full((len(rows), _COLUMNS[graph]), -1)
    for row, entries in enumerate(rows):
        for column, shifts in entries:
            base[row, int(column)] = int(shifts.split(",")[shift_set] if "," in shifts else shifts)
    return base
