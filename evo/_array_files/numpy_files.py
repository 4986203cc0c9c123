"""numpy's .npy and .npz, and the .npz that `scipy.sparse.save_npz` writes."""

import io
import math
import zipfile
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from evo._array_files.contents import Part, Place, read_chosen
from evo._array_files.request import MAX_VARIABLES, Request
from evo._errors import InputError

_HEADER_BYTES = 2**14
_CHUNK_BYTES = 2**22
_NUMERIC = "biufc"
_SPARSE_INDICES = {
    "csr": ("indices", "indptr"),
    "csc": ("indices", "indptr"),
    "bsr": ("indices", "indptr"),
    "dia": ("offsets",),
    "coo": ("row", "col"),
}


def read_npy(file: IO[bytes], request: Request) -> NDArray[Any]:
    request.check_unnamed()
    return _array(file, request)


def read_npz(file: IO[bytes], request: Request) -> Any:
    with zipfile.ZipFile(file) as archive:
        members = {each.filename[:-4]: each for each in archive.infolist() if each.filename.endswith(".npy")}
        if len(members) > MAX_VARIABLES:
            raise InputError(f"it holds over {MAX_VARIABLES} arrays; save only the one that is needed")
        # zipfile bounds what it unpacks only for these.
        if any(each.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for each in members.values()):
            raise InputError("numpy does not compress it this way; save it with numpy.savez")
        headers = {name: _header(archive.open(member)) for name, member in members.items()}
        sizes = {name: math.prod(shape) for name, (shape, _, dtype) in headers.items() if dtype.kind in _NUMERIC}

        def read(name: str, kinds: str = _NUMERIC) -> NDArray[Any]:
            return _array(archive.open(members[name]), request, kinds)

        if not {"format", "shape", "data"} <= members.keys():
            parts = [
                Part(Place().field(name), shape if name in sizes else None)
                for name, (shape, _, dtype) in headers.items()
                if dtype.kind in _NUMERIC + "OV"
            ]
            return read_chosen(parts, request, lambda chosen: [read(chosen[0].place.name)])
        request.check_unnamed()
        request.check_sparse_size(max(sizes.values()))
        form = read("format", "SU").astype(str).item()
        if "coords" in members:
            indices = list(read("coords", "iu"))
        else:
            indices = [read(name, "iu") for name in _SPARSE_INDICES[form]]
        rows, columns = read("shape", "iu").tolist()
        return checked_sparse(form, read("data"), indices, (rows, columns))


def checked_sparse(form: str, data: NDArray[Any], indices: list[Any], shape: tuple[int, int]) -> Any:
    """SciPy's compiled routines trust indices, so they are checked first."""
    from scipy import sparse

    data = data.astype(data.dtype.newbyteorder("="), copy=False)
    array = getattr(sparse, f"{form}_array")((data, tuple(indices)) if form == "coo" else (data, *indices), shape=shape)
    if hasattr(array, "indptr"):
        if (np.diff(array.indptr) < 0).any():
            raise ValueError("its index pointers fall")
        array.check_format(full_check=True)
    if form == "dia" and max(shape) > 2**24:
        raise ValueError("its shape is too large")
    return array.tocoo()


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    """It leaves the file at the first value."""
    head = io.BytesIO(file.read(_HEADER_BYTES))
    major, _ = np.lib.format.read_magic(head)
    header = (np.lib.format.read_array_header_1_0 if major == 1 else np.lib.format.read_array_header_2_0)(head)
    file.seek(head.tell())
    return header


def _array(file: IO[bytes], request: Request, kinds: str = _NUMERIC) -> NDArray[Any]:
    shape, is_fortran, dtype = _header(file)
    if dtype.kind not in kinds:
        remedy = "save a plain array, or a sparse one with scipy.sparse.save_npz"
        raise InputError(f"it holds {'Python objects' if dtype.hasobject else dtype!s:.40}, not numbers; {remedy}")
    size = request.check_size(shape, dtype.itemsize) * dtype.itemsize
    data = np.empty(size, np.uint8)
    for start in range(0, size, _CHUNK_BYTES):
        wanted = min(_CHUNK_BYTES, size - start)
        if len(chunk := file.read(wanted)) < wanted:
            raise EOFError("values are missing")
        data[start : start + wanted] = np.frombuffer(chunk, np.uint8)
    return data.view(dtype).reshape(shape, order="F" if is_fortran else "C")
