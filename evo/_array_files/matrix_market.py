"""The Matrix Market exchange format."""

import io
import re
from typing import Any

import numpy as np
from scipy.io import mmread

from evo._array_files.request import Request
from evo._array_files.text import parse_rows, words_of
from evo._errors import InputError


def is_matrix_market(text: str) -> bool:
    return re.match(r'[\s"]*%%?MatrixMarket', text[:1000], re.IGNORECASE) is not None


def parse_matrix_market(text: str, request: Request) -> Any:
    """SciPy reads "1,5" as 1, and stops at a comment. So it is given the numbers as evo reads them in any text."""
    banner = " ".join(words_of(text[:1000].strip().split("\n")[0].lower())[1:]).replace("integer", "real")
    numbers, is_sparse = parse_rows(text, request).values, "coordinate" in banner
    sizes, entries = np.split(numbers, [2 + is_sparse])
    width = 2 * is_sparse + ("pattern" not in banner) + ("complex" in banner)
    plain = io.StringIO()
    try:
        if min(sizes[:2]) < 1 or ("general" not in banner and sizes[0] != sizes[1]):
            raise ValueError("no such matrix has these sizes")
        if is_sparse:
            request.check_sparse_size(int(sizes[2]))
        else:
            request.check_size([int(size) for size in sizes])
        np.savetxt(plain, [sizes], "%.17g", header=f"%%MatrixMarket {banner}", comments="")
        np.savetxt(plain, entries.reshape(-1, width), "%.17g")
        plain.seek(0)
        return mmread(plain, spmatrix=False)
    except InputError:
        raise
    except (ValueError, IndexError, OverflowError) as error:
        cause = re.sub(r"^Line \d+: ", "", str(error))
        raise InputError(f"it is damaged ({cause:.80}); check its sizes, and that its indices count from 1") from None
