"""Numeric and sparse arrays, also within structs and cells, in MATLAB's files up to -v7."""

import io
import os
import re
import struct
import subprocess
import sys
import zlib
from collections.abc import Iterator
from contextlib import suppress
from typing import IO, Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.io import loadmat, matlab, whosmat

from evo._array_files.contents import TEXT_CLASSES, Part, Place, read_chosen
from evo._array_files.numpy_files import checked_sparse
from evo._array_files.request import MAX_BYTES, Request, check_count
from evo._errors import InputError

_MOST_BYTES = 2 * MAX_BYTES  # A struct is unpacked whole.
_COMPRESSED = 15
_HEAD_BYTES = 1024


class _Variable(NamedTuple):
    name: str
    shape: tuple[int, ...]
    size: int  # In bytes, unpacked.


def read_mat(file: IO[bytes], request: Request) -> Any:
    variables = list(_variables(file))
    meant = {re.split("[.({]", name)[0] for name in request.names}
    wanted = [each for each in variables if each.name in meant] or variables
    if (size := sum(each.size for each in wanted)) > _MOST_BYTES:
        raise InputError(
            f"{', '.join(each.name for each in wanted):.200} would take {size >> 20} MB, and the limit is "
            f"{_MOST_BYTES >> 20}; name a smaller one with `variable`, or save it with -v7.3"
        )
    names = [each.name for each in wanted] if meant else []
    check_it_loads(file.name, names)
    loaded = loadmat(file, variable_names=names or None, spmatrix=False)

    def parts() -> Iterator[Part]:
        yield from (Part(Place().field(each.name), each.shape) for each in variables if each not in wanted)
        for name, value in loaded.items():
            if not name.startswith("__"):
                yield from _parts(value, Place().field(name))

    def read(part: Part) -> Any:
        if sparse.issparse(part.source):
            return checked_sparse(part.source, request)
        request.check_size(part.source.shape, part.source.itemsize)
        return part.source

    return read_chosen(parts(), request, read)


def check_it_loads(path: str, names: list[str]) -> None:
    """Some damaged files crash SciPy's reader, and a notebook with it. So another process goes first."""
    program = "import sys, scipy.io; scipy.io.loadmat(sys.argv[1], variable_names=sys.argv[2:] or None)"
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
    trial = subprocess.run([sys.executable, "-P", "-c", program, path, *names], capture_output=True, env=environment)
    if trial.returncode:
        raise ValueError(trial.stderr.decode(errors="replace").strip().rpartition("\n")[2] or "SciPy cannot read it")


def _variables(file: IO[bytes]) -> Iterator[_Variable]:
    """SciPy does not say how large a struct or a cell array is, but each variable's tag does."""
    if matlab.matfile_version(file)[0] == 0:
        yield from (
            _Variable(name, shape, 8 * int(np.prod(shape)) * (kind != "sparse")) for name, shape, kind in whosmat(file)
        )
        return
    header, count = file.read(128), 0
    tags = struct.Struct("<II" if header.endswith(b"IM") else ">II")
    while tag := file.read(tags.size):
        check_count(count := count + 1)
        kind, size = tags.unpack(tag)
        head = file.read(min(size, _HEAD_BYTES))
        file.seek(size - len(head), io.SEEK_CUR)
        if kind == _COMPRESSED:
            _, size = tags.unpack(zlib.decompressobj().decompress(head, tags.size))
        name, shape = "None", ()
        with suppress(TypeError):  # An object has no shape, and SciPy has no other name for it.
            [(name, shape, _)] = whosmat(io.BytesIO(header + tag + head))
        yield _Variable(name, shape, size)


def _parts(value: Any, place: Place) -> Iterator[Part]:
    if isinstance(value, matlab.MatlabOpaque):
        name, _, kind = value[0].item()[:3]
        if kind not in TEXT_CLASSES:
            yield Part(Place().field(name.decode("latin-1")) if name else place, None)
    elif isinstance(value, matlab.MatlabObject | matlab.MatlabFunction):
        yield Part(place, None)
    elif value is None or not all(value.shape):
        return
    elif value.dtype.names:
        for inner, element in zip(place.elements(value.shape, "()"), value.ravel("F"), strict=True):
            for name in value.dtype.names:
                yield from _parts(element[name], inner.field(name))
    elif value.dtype.hasobject:
        for inner, element in zip(place.elements(value.shape, "{}"), value.ravel("F"), strict=True):
            yield from _parts(element, inner)
    elif value.dtype.kind in "biufc":
        yield Part(place, value.shape, value)
