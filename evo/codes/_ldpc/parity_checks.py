"""A sparse parity-check matrix, and its systematic encoder."""

import hashlib
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from evo._arrays import Ints
from evo._errors import InputError
from evo._simd import LANES, LaneArray, kernel, lane_array, load, splat, store

MAX_LENGTH = 2**18
MAX_EDGES = 2**22
MAX_GAP = 2**14

Words = NDArray[np.uint64]


@dataclass(frozen=True, eq=False, repr=False)
class ParityChecks:
    """Check c covers `bits[starts[c] : starts[c + 1]]`, in rising order."""

    length: int
    starts: Ints
    bits: Ints

    @classmethod
    def from_edges(cls, length: int, count: int, checks: Ints, bits: Ints) -> "ParityChecks":
        starts = np.append(0, np.cumsum(np.bincount(checks, minlength=count)))
        return cls(length, starts.astype(np.int32), bits[np.lexsort((bits, checks))].astype(np.int32))

    @property
    def count(self) -> int:
        return len(self.starts) - 1

    @property
    def checks(self) -> Ints:
        """The check of each of `bits`."""
        return np.repeat(np.arange(self.count), np.diff(self.starts))

    def select(self, columns: Ints, rows: Ints | None = None) -> "ParityChecks":
        """These columns, and these rows or all, in the order given."""
        rows = np.arange(self.count) if rows is None else rows
        new_bit, new_check = np.full(self.length, -1), np.full(self.count, -1)
        new_bit[columns], new_check[rows] = np.arange(len(columns)), np.arange(len(rows))
        checks, bits = new_check[self.checks], new_bit[self.bits]
        is_kept = (checks >= 0) & (bits >= 0)
        return self.from_edges(len(columns), len(rows), checks[is_kept], bits[is_kept])

    def __keywords__(self) -> dict[str, Any]:
        """As a design file holds it: each row is the columns of its ones, from 0."""
        rows = np.split(self.bits, self.starts[1:-1])
        return {"columns": self.length, "rows": [" ".join(map(str, row.tolist())) for row in rows]}

    def __identity__(self) -> str:
        return self.digest()

    def __repr__(self) -> str:
        return f"<{self.count} × {self.length} parity-check matrix>"

    def digest(self) -> str:
        return self._digest

    @cached_property
    def _digest(self) -> str:
        numbers = np.concatenate([[self.length, self.count], self.starts, self.bits])
        return hashlib.sha256(numbers.astype("<i4").tobytes()).hexdigest()[:16]


class SystematicEncoder:
    """Approximate triangulation, after Richardson and Urbanke.

    Most checks each give one parity bit from bits already known. The few that are left, the gap, are met
    by solving a small dense system. The data come first wherever the matrix allows that.
    """

    def __init__(self, matrix: ParityChecks) -> None:
        self._matrix = matrix
        self._steps, free = triangulate(matrix)
        self._gap = np.setdiff1d(np.arange(matrix.count), self._steps[:, 0])
        if len(self._gap) > MAX_GAP:
            raise InputError(
                f"{len(self._gap)} checks need dense elimination, and the limit is {MAX_GAP}; use a shorter code, "
                "or one that ends in more columns of degree 2"
            )
        words = -(-len(self._gap) // 64)
        influence = np.zeros((matrix.length, words), np.uint64)
        _trace_influence(matrix.starts, matrix.bits, self._steps, self._gap, influence)
        basis = np.zeros((len(self._gap) + 1, 2 * words), np.uint64)
        pivots, columns = np.zeros((2, len(self._gap)), np.int64)
        rank = _eliminate(influence, free[::-1].copy(), basis, pivots, columns)
        self._pivots, self._gap_bits = pivots[:rank], columns[:rank]
        self._inverse = basis[:rank, words:].astype("<u8")
        self.info_rows = np.setdiff1d(free, self._gap_bits)

    def encode(self, data: LaneArray) -> LaneArray:
        starts, bits = self._matrix.starts, self._matrix.bits
        signs = lane_array(self._matrix.length, fill=1.0)
        signs[self.info_rows] = data
        _substitute(starts, bits, self._steps, signs)
        if len(self._gap_bits):
            syndrome = lane_array(len(self._pivots))
            _check(starts, bits, self._gap[self._pivots], signs, syndrome)
            flips = np.zeros((LANES, self._inverse.shape[1]), "<u8")
            _add_rows(self._inverse, syndrome, flips)
            flipped = np.unpackbits(flips.view(np.uint8), axis=1, count=len(self._gap_bits), bitorder="little")
            signs[self._gap_bits] = 1.0 - 2.0 * flipped.T
            _substitute(starts, bits, self._steps, signs)
        return signs


def triangulate(matrix: ParityChecks) -> tuple[Ints, Ints]:
    """The (check, bit it gives) steps, and the free bits. Whenever no check can give a bit, the next is freed."""
    checks_of: list[list[int]] = [[] for _ in range(matrix.length)]
    rows = [matrix.bits[start:end].tolist() for start, end in pairwise(matrix.starts.tolist())]
    for check, row in enumerate(rows):
        for bit in row:
            checks_of[bit].append(check)
    # Once a check has one unknown bit, the sum of its unknown bits names it.
    unknowns, unknown_sum = [len(row) for row in rows], [sum(row) for row in rows]
    ready = [check for check, count in enumerate(unknowns) if count == 1]
    is_known = [False] * matrix.length
    steps, free = [], []

    def learn(bit: int) -> None:
        is_known[bit] = True
        for check in checks_of[bit]:
            unknowns[check] -= 1
            unknown_sum[check] -= bit
            if unknowns[check] == 1:
                ready.append(check)

    for bit in range(matrix.length):
        while ready:
            check = ready.pop()
            if unknowns[check] == 1:
                steps.append((check, unknown_sum[check]))
                learn(unknown_sum[check])
        if not is_known[bit]:
            free.append(bit)
            learn(bit)
    return np.array(steps, np.int64).reshape(-1, 2), np.array(free, np.int64)


@kernel
def _trace_influence(starts: Ints, bits: Ints, steps: Ints, gap: Ints, influence: Words) -> None:
    """For each free bit, the set of gap checks that it flips, directly or through the bits that follow from it."""
    for index in range(len(gap)):
        for edge in range(starts[gap[index]], starts[gap[index] + 1]):
            influence[bits[edge], index >> 6] |= np.uint64(1 << (index & 63))
    for step in range(len(steps) - 1, -1, -1):
        check, given = steps[step, 0], steps[step, 1]
        for edge in range(starts[check], starts[check + 1]):
            if bits[edge] != given:
                for word in range(influence.shape[1]):
                    influence[bits[edge], word] ^= influence[given, word]


@kernel
def _eliminate(influence: Words, candidates: Ints, basis: Words, pivots: Ints, columns: Ints) -> int:
    """Gauss-Jordan elimination. Returns the rank, having chosen that many `columns` from the first `candidates`.

    The second half of a row of `basis` says which chosen columns sum to its first half.
    """
    words, rank = influence.shape[1], 0

    def has(row: int, position: int) -> Any:
        return basis[row, position >> 6] & np.uint64(1 << (position & 63))

    def add(row: int, other: int) -> None:
        target, source = basis[row], basis[other]
        for word in range(words + (rank >> 6) + 1):
            target[word] ^= source[word]

    for column in candidates:
        if rank == len(pivots):
            break
        for word in range(words):
            basis[rank, word], basis[rank, words + word] = influence[column, word], 0
        basis[rank, words + (rank >> 6)] = np.uint64(1 << (rank & 63))
        for row in range(rank):
            if has(rank, pivots[row]):
                add(rank, row)
        pivot = 0
        while pivot < len(pivots) and not has(rank, pivot):
            pivot += 1
        if pivot < len(pivots):
            for row in range(rank):
                if has(row, pivot):
                    add(row, rank)
            pivots[rank], columns[rank] = pivot, column
            rank += 1
    return rank


@kernel
def _substitute(starts: Ints, bits: Ints, steps: Ints, signs: LaneArray) -> None:
    for step in range(len(steps)):
        check, given = steps[step, 0], steps[step, 1]
        product = load(signs, given)  # The loop meets this sign again, and the two cancel.
        for edge in range(starts[check], starts[check + 1]):
            product *= load(signs, bits[edge])
        store(signs, given, product)


@kernel
def _check(starts: Ints, bits: Ints, checks: Ints, signs: LaneArray, syndrome: LaneArray) -> None:
    for index in range(len(checks)):
        product = splat(1.0)
        for edge in range(starts[checks[index]], starts[checks[index] + 1]):
            product *= load(signs, bits[edge])
        store(syndrome, index, product)


@kernel
def _add_rows(rows: NDArray[np.uint64], signs: LaneArray, sums: NDArray[np.uint64]) -> None:
    """For each lane, the exclusive-or of the packed rows whose sign is negative there."""
    for lane in range(LANES):
        for row in range(len(rows)):
            chosen = np.uint64(0) - np.uint64(signs[row, lane] < 0)
            for word in range(rows.shape[1]):
                sums[lane, word] ^= rows[row, word] & chosen
