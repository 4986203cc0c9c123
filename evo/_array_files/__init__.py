"""Numeric arrays from the files that people have: text, CSV, Matrix Market, .npy, .npz, .mat and HDF5.

The content tells the format. Nothing is unpickled, and every size is checked before memory is set aside for it.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from evo._array_files.matlab import read_mat
from evo._array_files.matrix_market import is_matrix_market, parse_matrix_market
from evo._array_files.numpy_files import read_npy, read_npz
from evo._array_files.request import MAX_VALUES, Request
from evo._array_files.table import Table, as_table, check_titles, name_words, with_blanks_filled
from evo._array_files.text import NumberRows, are_whole, parse_rows
from evo._errors import AccuracyWarning, InputError, warn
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
    "read_vector",
    "with_blanks_filled",
]


def _read_hdf5(file: IO[bytes], request: Request) -> Any:
    from evo._array_files.hdf5 import read_hdf5  # Few runs need h5py, so the others do not wait for it.

    return read_hdf5(file, request)


_READERS = {b"\x93NUMPY": read_npy, b"PK\x03\x04": read_npz, b"PK\x05\x06": read_npz, b"\x89HDF": _read_hdf5}
# By the version and the byte order, which end MATLAB's header.
_MATLAB_READERS = {b"\0\1IM": read_mat, b"\1\0MI": read_mat, b"\0\2IM": _read_hdf5, b"\2\0MI": _read_hdf5}
_REFUSALS = {
    b"\x1f\x8b": "it is compressed; unpack it first",
    b"PAR1": "it is a Parquet file; save it as CSV or .npy",
    b"\xd0\xcf\x11\xe0": "it is a spreadsheet; save it as CSV",
    **dict.fromkeys((b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"), "it is a pickle; save the array as .npy"),
}


def read_array(
    path: PathLike,
    variable: str | None = None,
    max_values: int = MAX_VALUES,
    interpret: Callable[[Table], Any] = lambda table: table.values,
) -> Any:
    """A numpy array of any shape, or a SciPy `coo_array` if the file holds a sparse one.

    Text gives the matrix that `interpret` makes of it. `variable` names one array of a file that has several.
    The values may be NaN or infinite.
    """
    found = read_numbers(path, Request(variable, max_values))
    if not isinstance(found, NumberRows):
        return found
    with naming(path):
        values = interpret(table := as_table(found))
    warn(f"{path}: {note}" for note in table.notes)
    return values


def read_vector(path: PathLike, max_values: int) -> Any:
    """The same for a list of distinct numbers, which text may wrap over several lines."""
    found = read_numbers(path, Request(max_values=max_values))
    if not isinstance(found, NumberRows):
        return found
    if len(set(found.values.tolist())) < len(found.values):  # So some may be a header or an index.
        with suppress(InputError):
            table = as_table(found)
            warn(f"{path}: {note}" for note in table.notes)
            return table.values.ravel()
    return found.values


def read_numbers(path: PathLike, request: Request, rewrite: Callable[[str], str] = str) -> Any:
    """As `read_array`, but plain text gives `NumberRows`, which may be ragged. `rewrite` is that of `parse_rows`."""
    with naming(path):
        if (array := _read_binary(Path(path).expanduser(), request)) is not None:
            return array
        text = read_text(path)
        request.check_unnamed()
        return parse_matrix_market(text, request) if is_matrix_market(text) else parse_rows(text, request, rewrite)


@contextmanager
def naming(path: PathLike) -> Iterator[None]:
    """Put the file's name into a message that lacks it."""
    try:
        yield
    except InputError as error:
        is_named = str(error).removeprefix("cannot read ").startswith((f"{path}:", f"{path} is "))
        raise InputError(str(error) if is_named else f"{path}: {error}") from None


def _read_binary(path: Path, request: Request) -> Any:
    try:
        if not path.is_file():  # A pipe can be read only once, and is taken as text.
            return None
        file = path.open("rb")
    except OSError:
        return None  # `read_text` says why.
    with file:
        head = file.read(128)
        for mark, reason in _REFUSALS.items():
            if head.startswith(mark):
                raise InputError(reason)
        reader = next((reader for mark, reader in _READERS.items() if head.startswith(mark)), None)
        reader = _MATLAB_READERS.get(head[124:], reader)
        if reader is None:
            return None
        file.seek(0)
        try:
            return reader(file, request)
        except (InputError, AccuracyWarning):
            raise
        except Exception as error:  # numpy, zipfile, zlib, h5py and SciPy each have several ways to say it.
            raise InputError(f"it is damaged or cut short ({error!s:.80}); save it again") from None
