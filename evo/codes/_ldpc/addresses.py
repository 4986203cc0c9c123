"""Repeat-accumulate codes from a table of parity addresses, as in annexes B and C of DVB-S2 (EN 302 307)."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from evo._array_files import are_whole
from evo._arrays import Ints
from evo._errors import InputError
from evo.codes._ldpc.parity_checks import MAX_EDGES, MAX_LENGTH, ParityChecks

DVB_LIFTING = 360
DVB_LENGTHS = (16200, 32400, 64800)
HINT = "if it is a table of parity addresses, as in DVB-S2, give lifting = 360 and the codeword's length"


def as_addresses(rows: Any, lifting: int, columns: int | None) -> list[Ints] | None:
    """The rows less any padding, if they hold addresses and cannot be a base matrix with so many `columns`."""
    if not isinstance(rows, Sequence | np.ndarray) or not np.iterable(rows):
        return None
    if not 0 < len(rows) * lifting <= MAX_LENGTH:
        return None
    table: list[Ints] = []
    for row in rows:
        try:
            values = np.asarray(row)
        except ValueError:
            return None
        if values.ndim != 1 or values.dtype.kind not in "iuf":
            return None
        count = np.count_nonzero(~np.isnan(values) & (values != -1))
        if not count or not are_whole(values[:count]) or values[:count].min() < 0:
            return None
        table.append(values[:count].astype(np.int64))
    widths = {len(row) for row in rows}
    is_no_base = len(widths) > 1 or max(widths) * lifting < (columns or 0)
    return table if is_no_base and max(row.max() for row in table) >= lifting else None


def from_addresses(table: list[Ints], lifting: int, length: int) -> ParityChecks:
    """Bit m of a row's group is in the checks (address + m·q) mod M, with M checks and q = M/`lifting`.

    Check j also covers parity bits j and j − 1, which follow the data.
    """
    data, addresses = len(table) * lifting, np.concatenate(table)
    count, highest = length - data, addresses.max()
    # Addresses are spread over all the checks, so a table that reaches under half of them is for a shorter code.
    if count % lifting or not highest < count <= 2 * highest + lifting:
        raise InputError(
            f"its {len(table)} rows of parity addresses, up to {highest}, leave {count} checks of {length} columns; "
            f"check length, which is {DVB_LENGTHS[0]} or {DVB_LENGTHS[-1]} in DVB-S2, and that each row is on one line"
        )
    if length > MAX_LENGTH or len(addresses) * lifting + 2 * count > MAX_EDGES:
        raise InputError(f"the limits are {MAX_LENGTH} columns and {MAX_EDGES} ones; give a smaller table")
    for number, row in enumerate(table, 1):
        if len(np.unique(row)) < len(row):
            raise InputError(f"row {number} lists a parity address twice; list each once, and do not pad with zeros")
    inside, parity = np.arange(lifting), np.arange(count)
    checks = (addresses[:, None] + inside * (count // lifting)) % count
    bits = np.repeat(np.arange(len(table)), [len(row) for row in table])[:, None] * lifting + inside
    return ParityChecks.from_edges(
        length, count, np.r_[checks.ravel(), parity, parity[1:]], np.r_[bits.ravel(), data + parity, data + parity[:-1]]
    )
