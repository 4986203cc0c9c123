"""Puncturing patterns: a repeating row for each stream of bits, in which 0 drops the bit."""

import math
import re

import numpy as np

from evo._arrays import Flags


def rows_of_vector(value: object, streams: int) -> object:
    """MATLAB's pattern is one row or column, in the order of sending. It repeats until it ends on a whole step.

    >>> rows_of_vector([1, 1, 0], 2)
    [[1, 0, 1], [1, 1, 0]]
    """
    cells = np.array(value, object)
    is_vector = cells.ndim == 1 or (cells.ndim == 2 and 1 in cells.shape and len(cells) != streams)
    if not is_vector or not cells.size or not all(cell in (0, 1) for cell in cells.flat):
        return value
    return np.resize(cells, math.lcm(cells.size, streams)).reshape(-1, streams).T.tolist()


def _digit(cell: object) -> str:
    return "1" if cell == 1 else "0" if cell == 0 else str(cell)


def read_pattern(value: object, streams: int, example: str) -> tuple[str, ...]:
    """Rows as text, from rows of text or of numbers."""
    rows = value if isinstance(value, list | tuple) else ()
    pattern = tuple("".join(map(_digit, row)) if isinstance(row, list | tuple) else row for row in rows)
    is_binary = all(isinstance(row, str) and re.fullmatch("[01]+", row) for row in pattern)
    if len(pattern) != streams or not is_binary or len(set(map(len, pattern))) > 1:
        raise ValueError(f"give {streams} rows of 0 and 1, of one length; {example}")
    if "".join(pattern).count("1") < len(pattern[0]):
        raise ValueError("sends fewer bits than it carries; keep at least one bit for each column")
    return pattern


def sent_bits(pattern: tuple[str, ...] | None, streams: int, steps: int) -> Flags:
    """`(streams, steps)`. No pattern sends everything."""
    return np.array([np.resize(np.array(list(row)) == "1", steps) for row in pattern or "1" * streams])
