"""Which array of a file is wanted, and how large it may be."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from evo._errors import InputError

MAX_VALUES = 2**26
MAX_BYTES = 2**29
MAX_VARIABLES = 1000
# A sparse entry brings its indices, and is copied as it is sorted.
_SPARSE_COST = 8


@dataclass(frozen=True)
class Request:
    """Without a `variable`, a file's only array is taken, or else the one that has the `usual` name.

    Two variables are a real and an imaginary part. An array with the `unwanted` name is taken only if it is asked for.
    `check_real` is given the name of an array of real numbers, and those of any others of its shape.
    """

    variable: str | tuple[str, ...] | None = None
    max_values: int = MAX_VALUES
    usual: str | None = None
    unwanted: str | None = None
    check_real: Callable[[str, list[str]], None] = lambda name, others: None

    @property
    def names(self) -> tuple[str, ...]:
        """HDF5's "/data/h" is MATLAB's "data.h"."""
        given = (self.variable,) if isinstance(self.variable, str) else self.variable or ()
        return tuple(name.strip().strip("/").replace("/", ".") for name in given)

    def check_size(self, shape: Sequence[int], item_bytes: int = 8) -> None:
        count, limit = math.prod(shape), min(self.max_values, MAX_BYTES // item_bytes)
        if count > limit:
            raise InputError(f"it has {count:,} values, and the limit is {limit:,}; give a smaller or a sparse array")

    def check_sparse_size(self, entries: int) -> None:
        if entries > (limit := self.max_values // _SPARSE_COST):
            raise InputError(f"it has {entries:,} entries, and the limit is {limit:,}; give a smaller array")

    def check_unnamed(self) -> None:
        if self.variable is not None:
            raise InputError("it holds one array, which has no name; remove `variable`")


def check_count(count: int, limit: int = MAX_VARIABLES) -> None:
    if count > limit:
        raise InputError(f"it holds over {limit:,} arrays; save only the one that is needed")
