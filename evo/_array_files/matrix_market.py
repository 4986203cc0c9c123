"""The Matrix Market exchange format."""

import re
from typing import Any

import numpy as np

from evo._array_files.numpy_files import checked_sparse
from evo._array_files.request import Request
from evo._array_files.text import are_whole, parse_rows, words_of
from evo._errors import InputError


def is_matrix_market(text: str) -> bool:
    return re.match(r'[\s"]*%%?MatrixMarket', text[:1000], re.IGNORECASE) is not None


def parse_matrix_market(text: str, request: Request) -> Any:
    """A banner, a line of sizes, and then the entries: with indices from 1, or all of them by columns."""
    banner = words_of(text[:1000].strip().split("\n")[0].lower())
    if not {"coordinate", "array"} & set(banner) or "general" not in banner:
        raise InputError("only general Matrix Market matrices are read; write it with symmetry='general'")
    is_sparse, parts = "coordinate" in banner, 0 if "pattern" in banner else 2 if "complex" in banner else 1
    numbers, sizes = parse_rows(text, request).values, 2 + is_sparse
    if len(numbers) < sizes or not are_whole(numbers[:sizes]) or numbers[:sizes].min() < 0:
        raise InputError("its line of sizes is missing or damaged; save it again")
    shape = int(numbers[0]), int(numbers[1])
    count, width = int(numbers[2]) if is_sparse else request.check_size(shape), 2 * is_sparse + parts
    if len(numbers) - sizes != count * width or not width:
        raise InputError(
            f"its sizes call for {count * width} numbers, and it has {len(numbers) - sizes}; save it again"
        )
    entries = numbers[sizes:].reshape(count, width)
    values = entries[:, -2] + 1j * entries[:, -1] if parts == 2 else entries[:, -1] if parts else np.ones(count)
    if not is_sparse:
        return values.reshape(shape, order="F")
    request.check_sparse_size(count)
    if not are_whole(entries[:, :2]) or not ((entries[:, :2] >= 1) & (entries[:, :2] <= shape)).all():
        raise InputError(f"an index is outside its {shape[0]} × {shape[1]}; indices count from 1")
    return checked_sparse("coo", values, list(entries[:, :2].T.astype(np.int64) - 1), shape)
