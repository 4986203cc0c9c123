"""Numeric and sparse arrays, also within structs and cells, in MATLAB's level 5 files: those up to -v7.

`scipy.io.loadmat` sets memory aside by the sizes that a file states, before any limit could be applied.
"""

import re
import struct
import zlib
from collections.abc import Iterator
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from evo._array_files.contents import MAX_PARTS, Part, Place, read_chosen
from evo._array_files.numpy_files import checked_sparse
from evo._array_files.request import MAX_VARIABLES, Request
from evo._errors import InputError

_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8", 16: "u1"}
_MATRIX, _COMPRESSED = 14, 15
_CELL, _STRUCT, _CHAR, _SPARSE, _LAST_NUMERIC, _OPAQUE = (
    1,
    2,
    4,
    5,
    15,
    17,
)  # Classes. The numeric ones follow the sparse one.
_COMPLEX_FLAG, _LOGICAL_FLAG = 0x800, 0x200
_CHUNK_BYTES = 2**20
_NAME_BYTES = 4096
_FIELD_NAME_BYTES = 2**20


class _Header(NamedTuple):
    name: str
    flags: int
    shape: tuple[int, ...]

    @property
    def kind(self) -> int:
        return self.flags & 0xFF


class _Variable:
    """The elements of the variable at `start`, unpacked only as far as they are read."""

    def __init__(self, file: IO[bytes], order: str, start: int) -> None:
        self._file, self._order = file, order
        file.seek(start)
        kind, size = struct.unpack(f"{order}II", file.read(8))
        self.end = start + 8 + size
        self._inflater = zlib.decompressobj() if kind == _COMPRESSED else None
        self._position, self._visits = 0, 0
        if self._inflater:
            kind, size = struct.unpack(f"{order}II", self._read(8))
        self.header = self._header() if kind == _MATRIX and size else None

    def parts(self) -> Iterator[tuple[Place, _Header]]:
        """Each array or object within. While one is yielded, `array` can read it."""
        if self.header and self.header.name:
            yield from self._within(Place().field(self.header.name), self.header)

    def _within(self, place: Place, header: _Header) -> Iterator[tuple[Place, _Header]]:
        if header.kind == _CELL:
            for inner in place.elements(header.shape, "{}"):
                yield from self._nested(inner)
        elif header.kind == _STRUCT:
            width, names = int(self._element(4)[0]), self._element(_FIELD_NAME_BYTES).tobytes()
            fields = [
                names[at : at + width].split(b"\0")[0].decode("latin-1") for at in range(0, len(names), width or 1)
            ]
            for inner in place.elements(header.shape, "()") if fields else ():
                for name in fields:
                    yield from self._nested(inner.field(name))
        elif header.kind != _CHAR:
            yield place, header

    def _nested(self, place: Place) -> Iterator[tuple[Place, _Header]]:
        self._visits += 1
        if self._visits > 2 * MAX_PARTS:
            raise InputError(f"{place.stack} has over {MAX_PARTS:,} parts; save the array by itself")
        _, size = struct.unpack(f"{self._order}II", self._read(8))
        end = self._position + size
        if size:
            yield from self._within(place, self._header())
        while self._position < end:
            self._read(min(end - self._position, _CHUNK_BYTES))

    def _header(self) -> _Header:
        flags = int(self._element(8)[0])
        shape = () if flags & 0xFF == _OPAQUE else tuple(map(int, self._element(256)))
        return _Header(self._element(_NAME_BYTES).tobytes().decode("latin-1"), flags, shape)

    def finish(self) -> None:
        """A compressed variable's checksum comes last."""
        while self._inflater and not self._inflater.eof:
            if not (source := self._inflater.unconsumed_tail or self._file.read(_CHUNK_BYTES)):
                return
            self._inflater.decompress(source, _CHUNK_BYTES)

    def array(self, header: _Header, request: Request) -> Any:
        is_complex = bool(header.flags & _COMPLEX_FLAG)
        if header.kind == _SPARSE:
            rows, starts = (self._element(request.max_values, request).astype(np.int64) for _ in range(2))
            count = int(starts[-1])
            values = self._values(8 * len(rows), is_complex)
            if header.flags & _LOGICAL_FLAG and len(values) < count:  # MATLAB marks these bytes as doubles.
                values = np.ones(count if count <= len(rows) else 0, bool)
            height, width = header.shape
            return checked_sparse("csc", values[:count], [rows[:count], starts], (height, width))
        count = request.check_size(header.shape, 32 if is_complex else 8)
        return self._values(8 * count, is_complex).reshape(header.shape, order="F")

    def _values(self, most_bytes: int, is_complex: bool) -> NDArray[Any]:
        real = self._element(most_bytes)
        if not is_complex:
            return real
        values = real.astype(complex)
        values.imag = self._element(most_bytes).reshape(real.shape)
        return values

    def _element(self, most_bytes: int, sparse_limit: Request | None = None) -> NDArray[Any]:
        (kind,) = struct.unpack(f"{self._order}I", self._read(4))
        size, kind, unit = kind >> 16, kind & 0xFFFF, 4
        if not size:  # Otherwise the element is small, and shares one word with its type.
            (size,), unit = struct.unpack(f"{self._order}I", self._read(4)), 8
        if sparse_limit:
            sparse_limit.check_sparse_size(size // 4)
        if size > most_bytes or kind not in _TYPES:
            raise ValueError("an element does not fit its array")
        data, dtype = self._read(size + -size % unit), np.dtype(self._order + _TYPES[kind])
        return np.frombuffer(data, dtype, size // dtype.itemsize)

    def _read(self, size: int) -> bytearray:
        data = bytearray()
        while (wanted := min(size - len(data), _CHUNK_BYTES)) > 0:
            if self._inflater is None:
                chunk = source = self._file.read(wanted)
            else:
                source = self._inflater.unconsumed_tail or self._file.read(min(wanted + 64, _CHUNK_BYTES))
                chunk = self._inflater.decompress(source, wanted)
            if not chunk and (not source or (self._inflater and self._inflater.eof)):
                raise EOFError("values are missing")
            data += chunk
        self._position += size
        return data


def read_mat(file: IO[bytes], request: Request) -> Any:
    order, size = "<" if file.read(128).endswith(b"IM") else ">", file.seek(0, 2)

    starts, start = {}, 128
    for count in range(MAX_VARIABLES + 1):
        if start >= size:
            break
        if count == MAX_VARIABLES:
            raise InputError(f"it holds over {MAX_VARIABLES} variables; save only the one that is needed")
        variable = _Variable(file, order, start)
        starts[variable.header.name if variable.header else ""], start = start, variable.end
    # Looking inside a struct unpacks it, so that is spared if the name tells which variable is meant.
    meant = re.split(r"[./({]", (request.variable or "").strip("/ "))[0]

    def parts() -> Iterator[Part]:
        for start in [starts[meant]] if meant and meant in starts else starts.values():
            for place, header in _Variable(file, order, start).parts():
                yield Part(place, header.shape if _SPARSE <= header.kind <= _LAST_NUMERIC else None, start)

    def read(chosen: list[Part]) -> list[Any]:
        variable, wanted = _Variable(file, order, chosen[0].source), {part.place for part in chosen}
        arrays = [variable.array(header, request) for place, header in variable.parts() if place in wanted]
        variable.finish()
        return arrays

    return read_chosen(parts(), request, read)
