"""A parity-check matrix from whichever form it is given in: an array, or a file that is told by its content."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import combinations
from typing import Any

import numpy as np

from evo._array_files import (
    NumberRows,
    Request,
    are_whole,
    as_table,
    check_titles,
    name_words,
    naming,
    parse_rows,
    read_numbers,
    with_blanks_filled,
)
from evo._arrays import Ints
from evo._errors import InputError, warn
from evo._files import PathLike
from evo.codes._ldpc.addresses import DVB_LIFTING, HINT, as_addresses, from_addresses
from evo.codes._ldpc.alist import parse_alist
from evo.codes._ldpc.parity_checks import MAX_EDGES, MAX_LENGTH, ParityChecks
from evo.codes._ldpc.quasi_cyclic import lift, parse_qc

_GENERATOR = "it looks like a generator matrix, and not like parity checks"
_COUNTS_ROWS = "its first or last column counts the rows; if it is an index, remove it, and if it holds shifts"
_MOST_PARALLEL_EDGES = 8
_STATED_LIFTING = re.compile(r"\b(?:Zc?|lifting(?: size| factor)?|expansion factor|circulant size) ?[=:] ?(\d+)", re.I)


@dataclass(frozen=True)
class Given:
    """`punctured` are the columns that the file itself says are not sent."""

    matrix: ParityChecks
    punctured: Ints = field(default_factory=lambda: np.empty(0, int))


def read_matrix(
    path: PathLike,
    lifting: int | None = None,
    rows_first: bool | None = None,
    variable: str | None = None,
    columns: int | None = None,
) -> Given:
    """A table of parity addresses does not say how many `columns` there are."""
    found = read_numbers(path, Request(variable, usual="H", unwanted="G" if rows_first is None else None), _spell_out)
    with naming(path):
        if not isinstance(found, NumberRows):
            matrix = np.squeeze(found) if found.ndim > 2 else found
            given = from_array(matrix, lifting, rows_first, columns)
            if lifting and rows_first is None and _may_have_index(matrix, lifting):
                raise InputError(f"{_COUNTS_ROWS}, set rows_first to true")
            return Given(given)
        _heed_titles(found, lifting, rows_first)
        return _from_text(found, lifting, rows_first, columns)


def _heed_titles(rows: NumberRows, lifting: int | None, rows_first: bool | None) -> None:
    text = "\n".join(rows.preamble)
    says_generator = re.search(r"generator matrix|^\s*G\s*=", text, re.I | re.M) and not re.search(
        r"parity|check|\bH\b", text, re.I
    )
    if rows_first is None and (says_generator or rows.name == "G"):
        raise InputError(
            "its title calls it a generator matrix; give H, or set rows_first to true if its rows are checks"
        )
    stated = [int(size) for size in _STATED_LIFTING.findall(text)]
    if lifting is not None and stated and lifting not in stated:
        warn([f"lifting: is {lifting}, but the file's title gives {stated[0]}; check that its shifts hold for both"])


def _spell_out(body: str) -> str:
    """Rows of bits may have no separators, and standards print an empty block as a dash."""
    if re.fullmatch(r"(?:\s*+[01]{3,}+ *+$)++\s*", body, re.MULTILINE):
        return body.replace("0", "0 ").replace("1", "1 ")
    return (body + " ").replace("- ", "-1 ").replace("-\n", "-1\n") if "-" in body else body


def _from_text(rows: NumberRows, lifting: int | None, rows_first: bool | None, columns: int | None) -> Given:
    if not len(rows.values):
        raise InputError("it has no header and no rows of numbers; check that it is the right file")
    if qc := parse_qc(rows):
        if lifting not in (None, qc.lifting):
            raise InputError(f"its first line gives a lifting of {qc.lifting}, not {lifting}; remove lifting")
        punctured = (qc.punctured[:, None] * qc.lifting + np.arange(qc.lifting)).ravel()
        return Given(from_array(qc.base, qc.lifting, rows_first), punctured)
    if len(rows.widths) > 1 and rows.widths[0] == 2 and (rows.widths[1:] == rows.widths[1]).all():
        shape = len(rows.widths) - 1, int(rows.widths[1])
        if sorted(shape) == sorted(rows.values[:2].real):  # The sizes, and then the matrix.
            return Given(from_array(rows.values[2:].reshape(shape), lifting, rows_first))

    may_be_addresses = (columns or lifting == DVB_LIFTING) and len(rows.widths) <= MAX_LENGTH // (lifting or 1)
    if lifting and may_be_addresses and as_addresses(rows.split(), lifting, columns):
        check_titles(rows.titles)
        return Given(from_array(rows.split(), lifting, rows_first, columns))

    # pandas writes NaN as an empty cell. Beside -1, an empty cell is more likely a slip.
    filled = with_blanks_filled(rows, "nan") if lifting and (rows.values.real >= 0).all() else None
    if filled:
        check_titles(rows.titles)
        if filled.count("nan") < max(len(rows.widths) - 1, 2):
            raise InputError("it has an empty cell, which may be an empty block or a lost shift; write -1 or the shift")
    is_even = len(rows.widths) > 1 and bool((rows.widths[1:] == rows.widths[1]).all())
    # An alist file starts with a short line. A base matrix may start with numbers like sizes, but it is wider.
    is_narrow = rows.widths[0] <= (2 if is_even and rows.widths[1] == rows.widths[0] else 4)
    starts_with_sizes = rows.values[:2].real.min() >= 1 < rows.values[:2].real.max()
    if starts_with_sizes and (lifting is None or not (is_even or len(rows.widths) == 1)):
        try:
            matrix = parse_alist(rows, rows_first)
        except InputError as error:
            if is_narrow and not filled:
                raise InputError(f"it is not a usable alist file: {error}") from None
        else:
            if lifting is not None:
                raise InputError("an alist file holds a whole matrix, with no shifts; remove lifting")
            if rows_first is None and _looks_like_generator(matrix):
                raise InputError(f"{_GENERATOR}; give H, or set rows_first to false if these are checks")
            return Given(matrix)

    return Given(
        from_array(_matrix_in(parse_rows(filled, Request()) if filled else rows, lifting), lifting, rows_first)
    )


def _matrix_in(rows: NumberRows, lifting: int | None) -> Any:
    try:
        table = as_table(rows)
    except InputError as error:
        is_like_addresses = rows.values.real.min() >= 0 and rows.values.real.max() >= (lifting or DVB_LIFTING)
        raise InputError(f"{error}; {HINT}" if is_like_addresses else str(error)) from None
    listed = [name for name in [*table.labels, *table.names] if {"col", "column"} & set(name_words(name))]
    if len(listed) == 1 and not re.search(r"\d", listed[0]) and len(table.names) <= 3:
        raise InputError(
            f"its column {listed[0]!r} shows that it lists entries; write out the matrix, a row on each line"
        )
    base, notes = table.values, table.notes
    if lifting and len(base) > 1 and not any(table.names) and not notes and _may_be_header(base, lifting, rows):
        if base[0, -1] < lifting:
            raise InputError(
                f"line {rows.lines[0]} counts 0, 1, 2 and so on; if it is a header, start it with #, and if it holds "
                f"shifts, put a line with the sizes, {len(base)} {base.shape[1]}, above it"
            )
        base, notes = base[1:], [f"line {rows.lines[0]} numbers the columns, and was left out"]
    if lifting and base.shape[1] == rows.widths[-1] and _may_have_index(base, lifting):
        raise InputError(f"{_COUNTS_ROWS}, put a line with the sizes, {len(base)} {base.shape[1]}, above the first row")
    warn(f"path: {note}" for note in notes)
    return base


def _may_have_index(base: Any, lifting: int) -> bool:
    """An array code's column can count up too, but then the rest are its multiples."""
    if len(base) < 2:
        return False
    for column in (base[:, 0], base[:, -1]):
        if column[0] in (0, 1) and (np.diff(column) == 1).all():
            return not np.array_equal(base % lifting, np.outer(column, base[column == 1][0]) % lifting)
    return False


def _may_be_header(base: Any, lifting: int, rows: NumberRows) -> bool:
    """An array code's shifts can count up too, but then each row is a multiple of that one."""
    count = np.arange(base.shape[1])
    is_first_line = base.size == len(rows.values)
    if not is_first_line or len(count) < 3 or not np.array_equal(base[0], count):
        return False
    return not np.array_equal(base % lifting, np.outer(base[:, 1], count) % lifting)


def from_array(
    array: Any, lifting: int | None = None, rows_first: bool | None = None, columns: int | None = None
) -> ParityChecks:
    """From a dense or sparse matrix of 0 and 1; or with `lifting`, from a base matrix or a table of parity addresses.

    `rows_first=False` transposes.
    """
    if lifting and (table := as_addresses(array, lifting, columns)):
        if columns is None:
            raise InputError(f"its rows differ in length; {HINT}")
        if rows_first is not None:
            raise InputError("a table of parity addresses can be read only one way; remove rows_first")
        return from_addresses(table, lifting, columns)
    if is_sparse := hasattr(array, "tocoo"):
        array = array.tocoo()
    else:
        try:
            array = np.asarray(array)
        except ValueError:
            raise InputError("its rows differ in length; give every row as many numbers") from None
    if array.ndim != 2 or not min(array.shape) or array.dtype.kind not in "biuf":
        raise InputError(f"it has shape {array.shape} and type {array.dtype}; give a matrix of real numbers")
    if max(array.shape) > MAX_LENGTH:
        raise InputError(f"it is {array.shape[0]} × {array.shape[1]}, and the limit is {MAX_LENGTH} rows or columns")
    array = array.T if rows_first is False else array
    if not is_sparse and array.dtype.kind == "f" and np.isnan(array).any():
        if lifting is None:
            raise InputError("it has NaN, so it looks like a base matrix; give lifting, or write 0 there")
        if (array == -1).any():
            raise InputError("it has NaN beside -1, so that may be a lost shift; write -1 or the shift")
        array = np.where(np.isnan(array), -1, array)
    values = array.data if is_sparse else array
    if not are_whole(values):
        raise InputError(
            "it has numbers that are not whole, or too large; give 0 and 1, or the shifts of a base matrix"
        )
    if lifting is None:
        matrix = _from_bits(array, values)
    elif is_sparse:
        raise InputError(
            "a sparse matrix cannot tell a shift of 0 from an empty block; give it dense, or remove lifting"
        )
    else:
        matrix = _from_shifts(array, lifting, rows_first)
    if not len(matrix.bits):
        raise InputError("it has no ones; give a parity-check matrix")
    if rows_first is None and matrix.count >= matrix.length:
        raise InputError(
            f"it reads as {matrix.length} bits and {matrix.count} checks; if it is no generator matrix, set rows_first "
            "to false if its columns are the checks, or to true if there are that many"
        )
    if rows_first is None and _looks_like_generator(matrix):
        raise InputError(f"{_GENERATOR}; give H, or set rows_first to true if its rows are checks")
    return matrix


def _from_bits(array: Any, values: Any) -> ParityChecks:
    if values.size and (values.min() < 0 or values.max() > 1):
        raise InputError(
            f"it has values from {values.min():g} to {values.max():g}, so it looks like a base matrix of shifts; "
            "give lifting, the size of its blocks, or give a matrix of 0 and 1"
        )
    if (ones := np.count_nonzero(values)) > MAX_EDGES:
        raise InputError(f"it has {ones} ones, and the limit is {MAX_EDGES}; check that it is not a generator matrix")
    checks, bits = (index.astype(np.int64) for index in array.nonzero())
    matrix = ParityChecks.from_edges(array.shape[1], array.shape[0], checks, bits)
    if (twice := np.flatnonzero((np.diff(matrix.bits) == 0) & (np.diff(matrix.checks) == 0))).size:
        raise InputError(f"it lists an entry of row {matrix.checks[twice[0]]} (from 0) twice; list each once")
    return matrix


def _from_shifts(base: Any, lifting: int, rows_first: bool | None) -> ParityChecks:
    if base.min() < -1:
        raise InputError(f"it has {base.min():g}; a base matrix has shifts from 0, and -1 or NaN for an empty block")
    # A short table of addresses may have rows of one length, and they reach far beyond any shift.
    if lifting == DVB_LIFTING and base.max() >= 2 * lifting:
        raise InputError(f"it has {base.max():g}, which is no shift for a lifting of {lifting}; {HINT}")
    matrix = lift(base, lifting)
    if base.max() >= lifting:
        warn(
            [f"lifting: shifts up to {base.max():g} were taken mod {lifting}; if the standard scales them, do so first"]
        )
    if rows_first is None and _looks_like_protograph(base):
        raise InputError(
            f"it has only 0 to {base.max():g}, so it may be a protograph, which counts edges and gives no shifts; give "
            "each block's shift, with -1 for an empty one, or set rows_first to true if these are shifts"
        )
    return matrix


def _looks_like_protograph(base: Any) -> bool:
    """As shifts, its small numbers would close cycles of four edges, which any design avoids."""
    if base.min() < 0 or base.max() > _MOST_PARALLEL_EDGES:
        return False
    differences = [one - other for one, other in combinations(base.astype(int), 2)] or base
    return any(len(np.unique(each)) < len(each) for each in differences)


def _looks_like_generator(matrix: ParityChecks) -> bool:
    """A generator is dense, apart from any identity in it. Either could in truth be the other, for the dual code."""
    degrees = np.bincount(matrix.bits, minlength=matrix.length)
    has_identity = len(np.unique(matrix.checks[degrees[matrix.bits] == 1])) == matrix.count
    others = max(matrix.length - has_identity * matrix.count, 1)
    weight = (len(matrix.bits) - has_identity * matrix.count) / others
    is_dense = weight > 0.3 * matrix.count
    if not has_identity:
        return is_dense and weight > 12
    is_textbook = 2 * matrix.count >= matrix.length and bool((degrees[: matrix.count] == 1).all()) and weight > 2
    return weight > 12 or (is_dense and (weight > 4.5 or is_textbook))


def from_lists(saved: Mapping[str, Any]) -> ParityChecks:
    """The inverse of `ParityChecks.__keywords__`."""
    try:
        length, rows = saved["columns"], [np.array(row.split(), np.int64) for row in saved["rows"]]
        bits, checks = np.concatenate(rows), np.repeat(np.arange(len(rows)), [len(row) for row in rows])
        is_usable = len(saved) == 2 and type(length) is int and max(length, len(rows)) <= MAX_LENGTH
        is_usable = is_usable and 0 <= bits.min() <= bits.max() < length and len(bits) <= MAX_EDGES
    except (AttributeError, KeyError, OverflowError, TypeError, ValueError):
        is_usable = False
    if not is_usable or len(np.unique(checks * length + bits)) < len(bits):
        raise InputError('give `columns`, and `rows` that list the columns of their ones from 0, like ["0 2 5", "1 2"]')
    return ParityChecks.from_edges(length, len(rows), checks, bits)
