"""Which library reads a binary file. Its first bytes tell."""

import re
from pathlib import Path
from typing import Any

import h5py

from evo._array_files.hdf5 import MATLAB_MARKS, read_hdf5
from evo._array_files.matlab import read_mat
from evo._array_files.numpy_files import read_npy, read_npz
from evo._array_files.request import Request
from evo._errors import AccuracyWarning, InputError

_READERS = {
    rb"\x93NUMPY": read_npy,
    rb"PK(\x03\x04|\x05\x06)": read_npz,
    rb".{124}(\0\x01IM|\x01\0MI)": read_mat,
    # Version 4 has no mark. It starts with a small type, two sizes, and 0 or 1 for complex numbers.
    rb"..\0\0.{8}[\0\x01]\0{3}|\0\0.{10}\0{3}[\0\x01]": read_mat,
}
_REFUSALS = {
    rb"\x1f\x8b": "it is compressed; unpack it first",
    rb"PAR1": "it is a Parquet file; save it as CSV or .npy",
    rb"\xd0\xcf\x11\xe0": "it is a spreadsheet; save it as CSV",
    rb"\x80[\x02-\x05]": "it is a pickle; save the array as .npy",
}


def read_binary(path: Path, request: Request) -> Any:
    """None if it is of no binary format that evo knows."""
    with path.open("rb") as file:
        head = file.read(128)
        for mark, reason in _REFUSALS.items():
            if re.match(mark, head):
                raise InputError(reason)
        reader = next((reader for mark, reader in _READERS.items() if re.match(mark, head, re.DOTALL)), None)
        if head[124:] in MATLAB_MARKS or (reader not in (read_npy, read_npz) and h5py.is_hdf5(path)):
            reader = read_hdf5
        file.seek(0)
        try:
            return reader and reader(file, request)
        except (InputError, AccuracyWarning):
            raise
        except Exception as error:  # numpy, zipfile, zlib, h5py and SciPy each have several ways to say it.
            cause = " ".join(str(error).split())
            raise InputError(f"it is damaged or cut short ({cause:.80}); save it again") from None
