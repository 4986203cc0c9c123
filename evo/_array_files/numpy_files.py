"""numpy's .npy and .npz, and the .npz that `scipy.sparse.save_npz` writes."""

import math
import zipfile
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray
from scipy import sparse

from evo._array_files.contents import Part, Place, read_chosen
from evo._array_files.request import Request, check_count
from evo._errors import InputError

_NUMERIC = "biufc"


def read_npy(file: IO[bytes], request: Request) -> NDArray[Any]:
    request.check_unnamed()
    return _array(file, request)


def read_npz(file: IO[bytes], request: Request) -> Any:
    with zipfile.ZipFile(file) as archive:
        names = [name.removesuffix(".npy") for name in archive.namelist() if name.endswith(".npy")]
        check_count(len(names))
        headers = {name: _header(archive.open(f"{name}.npy")) for name in names}
        if not {"format", "shape", "data"} <= headers.keys():
            parts = [
                Part(Place().field(name), shape if dtype.kind in _NUMERIC else None, f"{name}.npy")
                for name, (shape, dtype) in headers.items()
                if dtype.kind in _NUMERIC + "OV"
            ]
            return read_chosen(parts, request, lambda part: _array(archive.open(part.source), request))
    request.check_unnamed()
    request.check_sparse_size(max(math.prod(shape) for shape, _ in headers.values()))
    file.seek(0)
    return checked_sparse(sparse.load_npz(file), request)


def checked_sparse(array: Any, request: Request) -> Any:
    """SciPy's compiled routines trust indices, so they are checked first."""
    if hasattr(array, "indptr"):
        array.check_format(full_check=True)
        if (np.diff(array.indptr) < 0).any():
            raise ValueError("its index pointers fall")
    request.check_size([max(array.shape)])
    request.check_sparse_size(array.data.size)
    array.data = array.data.astype(array.dtype.newbyteorder("="), copy=False)
    return sparse.coo_array(array)


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype[Any]]:
    major, _ = npy.read_magic(file)
    shape, _, dtype = (npy.read_array_header_1_0 if major == 1 else npy.read_array_header_2_0)(file)
    return shape, dtype


def _array(file: IO[bytes], request: Request) -> NDArray[Any]:
    shape, dtype = _header(file)
    if dtype.kind not in _NUMERIC:
        remedy = "save a plain array, or a sparse one with scipy.sparse.save_npz"
        raise InputError(f"it holds {'Python objects' if dtype.hasobject else dtype!s:.40}, not numbers; {remedy}")
    request.check_size(shape, dtype.itemsize)
    file.seek(0)
    return np.asarray(np.load(file))
