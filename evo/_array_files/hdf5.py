"""Arrays in HDF5 files, and in MATLAB's -v7.3, which is HDF5 with its axes reversed."""

import math
from collections.abc import Iterator
from itertools import count, product
from typing import IO, Any

import h5py
import numpy as np
from scipy import sparse

from evo._array_files.contents import MAX_PARTS, TEXT_CLASSES, Part, Place, read_chosen
from evo._array_files.numpy_files import checked_sparse
from evo._array_files.request import Request, check_count
from evo._errors import InputError

_PART_NAMES = (("real", "imag"), ("re", "im"), ("r", "i"), ("i", "q"))
_MATLAB_INTERNALS = ("#refs#", "#subsystem#")
MATLAB_MARKS = (b"\0\2IM", b"\2\0MI")
_CHUNKS_AT_ONCE, _MAX_CHUNKS = 1024, 2**22  # HDF5 takes 4 kB for each chunk of one read.


def read_hdf5(file: IO[bytes], request: Request) -> Any:
    is_matlab = file.read(128)[124:] in MATLAB_MARKS
    with h5py.File(file, "r") as root:

        def read(part: Part) -> Any:
            if isinstance(item := root[part.source], h5py.Group):
                return _sparse(item, request)
            unit = " ".join(str(value) for key, value in item.attrs.items() if key.lower() in ("unit", "units"))
            if "db" in unit.lower() and not isinstance(request.variable, tuple):
                raise InputError(f"{item.name} has the unit {unit:.20}; save it as amplitudes")
            return _dense(item, request).T if is_matlab else _dense(item, request)

        return read_chosen(_parts(root, Place(), is_matlab, count()), request, read)


def _parts(item: Any, place: Place, is_matlab: bool, visits: Iterator[int]) -> Iterator[Part]:
    check_count(next(visits) // 2, MAX_PARTS)  # Links can lead to one group many times.
    if is_matlab and np.bytes_(item.attrs.get("MATLAB_class", b"")) in TEXT_CLASSES:
        return
    marks = set(item.attrs) if is_matlab else set()
    if "MATLAB_object_decode" in marks:
        yield Part(place, None)
    elif "MATLAB_sparse" in marks:
        yield Part(place, (int(item.attrs["MATLAB_sparse"]), len(item["jc"]) - 1), item.ref)
    elif isinstance(item, h5py.Group):
        for name in item:
            # Only what the file itself holds, and each thing once.
            if name not in _MATLAB_INTERNALS and isinstance(item.get(name, getlink=True), h5py.HardLink):
                yield from _member(item[name], name, place, is_matlab, visits)
    elif not isinstance(item, h5py.Dataset) or not item.size or "MATLAB_empty" in marks:
        return
    elif is_matlab and h5py.check_ref_dtype(item.dtype):
        for inner, element in _elements(item, place, "{}"):
            yield from _parts(element, inner, is_matlab, visits)
    elif item.dtype.kind in "biufc" or _part_fields(item.dtype):
        yield Part(place, item.shape[::-1] if is_matlab else item.shape, item.ref)
    elif item.dtype.kind == "V":
        yield Part(place, None)


def _member(item: Any, name: str, group: Place, is_matlab: bool, visits: Iterator[int]) -> Iterator[Part]:
    """A field of a struct array is a list of references, like a cell array, but has no class of its own."""
    is_listed = is_matlab and isinstance(item, h5py.Dataset) and h5py.check_ref_dtype(item.dtype)
    if is_listed and "MATLAB_class" not in item.attrs:
        for inner, element in _elements(item, group, "()"):
            yield from _parts(element, inner.field(name), is_matlab, visits)
    else:
        yield from _parts(item, group.field(name), is_matlab, visits)


def _elements(item: Any, place: Place, brackets: str) -> Iterator[tuple[Place, Any]]:
    places, root = list(place.elements(item.shape[::-1], brackets)), item.file  # The size is checked first.
    return ((inner, root[reference]) for inner, reference in zip(places, item[()].ravel(), strict=True))


def _part_fields(dtype: np.dtype[Any]) -> list[str]:
    """The names of the real and the imaginary part, if the type is such a pair."""
    names = {name.lower(): name for name in dtype.names or ()}
    pair = next((pair for pair in _PART_NAMES if set(pair) == set(names)), ())
    return [names[each] for each in pair] if all(dtype[name].kind in "iuf" for name in names.values()) else []


def _dense(item: Any, request: Request) -> Any:
    if item.external or item.is_virtual:
        raise InputError(f"{item.name} keeps its values in other files; save it whole")
    request.check_size(item.shape, 16 if item.dtype.names else item.dtype.itemsize)
    Request().check_size(item.chunks or (), item.dtype.itemsize)  # A chunk is unpacked whole.
    values = np.empty(item.shape, item.dtype)
    try:
        for slab in _slabs(item):
            values[slab] = item[slab]
    except OSError as error:
        raise InputError(
            f"{item.name} is damaged, or needs a plug-in to unpack ({error!s:.60}); save it again"
        ) from None
    if fields := _part_fields(values.dtype):
        return values[fields[0]].astype(float) + 1j * values[fields[1]].astype(float)
    return values


def _slabs(item: Any) -> Iterator[tuple[slice, ...]]:
    """Blocks of whole chunks."""
    if not item.chunks:
        return iter([()])
    counts = [math.ceil(size / chunk) for size, chunk in zip(item.shape, item.chunks, strict=True)]
    if math.prod(counts) > _MAX_CHUNKS:
        raise InputError(f"{item.name} has over {_MAX_CHUNKS:,} chunks; save it with larger ones")
    if not item.id.get_storage_size():
        raise InputError(f"{item.name} was never written to; check that it is the right array")
    slices, room = [], _CHUNKS_AT_ONCE
    for size, chunk, chunks in reversed([*zip(item.shape, item.chunks, counts, strict=True)]):
        step, room = chunk * min(chunks, room), max(room // chunks, 1)
        slices.append([slice(start, start + step) for start in range(0, size, step)])
    return product(*reversed(slices))


def _sparse(group: Any, request: Request) -> Any:
    shape = int(group.attrs["MATLAB_sparse"]), len(group["jc"]) - 1
    if "data" not in group:
        raise InputError(f"{group.name} is all zero; check that it is the right array")
    request.check_sparse_size(group["data"].size)
    values, rows, starts = (_dense(group[name], request).ravel() for name in ("data", "ir", "jc"))
    return checked_sparse(sparse.csc_array((values, rows.astype(int), starts.astype(int)), shape), request)
