"""Numeric arrays from the files that people have: text, CSV, Matrix Market, .npy, .npz, .mat and HDF5.

The content tells the format. Nothing is unpickled, and every size is checked before memory is set aside for it.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from evo._array_files.remarks import without_remarks
from evo._array_files.request import Request
from evo._array_files.table import Table, as_table, check_titles, name_words, with_blanks_filled
from evo._array_files.text import NumberRows, are_whole, parse_rows
from evo._errors import InputError, warn
from evo._files import PathLike, read_text

__all__ = [
    "NumberRows",
    "Request",
    "Table",
    "are_whole",
    "as_table",
    "check_titles",
    "name_words",
    "naming",
    "parse_rows",
    "read_array",
    "read_numbers",
    "with_blanks_filled",
]


def read_array(path: PathLike, request: Request, interpret: Callable[[Table], Any] = lambda table: table.values) -> Any:
    """A numpy array of any shape, or a SciPy `coo_array` if the file holds a sparse one.

    Text gives the matrix that `interpret` makes of it, less any columns of remarks. The values may be NaN or infinite.
    """
    with naming(path):
        if not isinstance(found := _array_or_text(path, request), str):
            return found
        text, notes = without_remarks(found)
        table = as_table(rows := parse_rows(text, request))
        if rows.name and rows.values.dtype.kind != "c":
            request.check_real(rows.name, [])
        values = interpret(table)
    warn(f"{path}: {note}" for note in notes + table.notes)
    return values


def read_numbers(path: PathLike, request: Request, rewrite: Callable[[str], str] = str) -> Any:
    """As `read_array`, but plain text gives `NumberRows`, which may be ragged. `rewrite` is that of `parse_rows`."""
    with naming(path):
        found = _array_or_text(path, request)
        return parse_rows(found, request, rewrite) if isinstance(found, str) else found


def _array_or_text(path: PathLike, request: Request) -> Any:
    # Few runs read such files, so the others do not wait for h5py and scipy.io.
    from evo._array_files.binary import read_binary
    from evo._array_files.matrix_market import is_matrix_market, parse_matrix_market

    with suppress(OSError):  # `read_text` says why.
        file = Path(path).expanduser()
        # A pipe can be read only once, and is taken as text.
        if file.is_file() and (array := read_binary(file, request)) is not None:
            return array
    text = read_text(path)
    request.check_unnamed()
    return parse_matrix_market(text, request) if is_matrix_market(text) else text


@contextmanager
def naming(path: PathLike) -> Iterator[None]:
    """Put the file's name into a message that lacks it."""
    try:
        yield
    except InputError as error:
        is_named = str(error).removeprefix("cannot read ").startswith((f"{path}:", f"{path} is "))
        raise InputError(str(error) if is_named else f"{path}: {error}") from None
