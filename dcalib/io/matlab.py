"""MATLAB's .mat files: numeric, logical and sparse variables, and the fields of structures.

``scipy.io.loadmat`` trusts the sizes and type codes in a version 5 file, so a damaged one can
exhaust the memory or crash the interpreter. The few element types that hold a matrix are read here.
"""

from __future__ import annotations

import io
import math
import os
import struct
import warnings
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from typing import IO, Any, NamedTuple

import numpy as np

from dcalib.io.limits import check_bytes, check_dense, check_sparse
from dcalib.io.numpy_files import as_double, checked_compressed
from dcalib.io.source import CHUNK, Variable, peek, read_exactly

_DTYPES = {
    1: "i1",
    2: "u1",
    3: "i2",
    4: "u2",
    5: "i4",
    6: "u4",
    7: "f4",
    9: "f8",
    12: "i8",
    13: "u8",
}
_UTF8, _MATRIX, _COMPRESSED = 16, 14, 15  # element types
_STRUCT, _SPARSE, _NUMERIC, _OPAQUE = 2, 5, range(6, 16), 17  # array classes
_COMPLEX, _LOGICAL = 0x800, 0x200  # array flags
_MAX_NESTING = 3


class _Header(NamedTuple):
    kind: int
    flags: int
    shape: tuple[int, ...]
    name: str


class _Elements:
    """The data elements of one variable, read forwards and inflated only as far as needed."""

    def __init__(self, file: IO[bytes], order: str, start: int, size: int, compressed: bool):
        self.order, self.compressed, self.position = order, compressed, 0
        self._file, self._next, self._end = file, start, start + size
        self._inflater = zlib.decompressobj()

    def read(self, size: int) -> bytes:
        data = self._inflate(size) if self.compressed else self._raw(size)
        self.position += len(data)
        return data

    def _raw(self, size: int) -> bytes:
        self._file.seek(self._next)
        data = self._file.read(min(size, self._end - self._next))
        self._next += len(data)
        return data

    def _inflate(self, size: int) -> bytes:
        while not self._inflater.eof:
            source = self._inflater.unconsumed_tail or self._raw(2**16)
            if (data := self._inflater.decompress(source, size)) or not source:
                return data
        return b""

    def skip_to(self, position: int) -> None:
        if self.compressed:
            check_bytes(position, "the decompressed variable")
        while self.position < position:
            read_exactly(self, min(CHUNK, position - self.position))

    def verify(self) -> None:
        """Read to the end, where zlib compares its checksum."""
        while self.compressed and self.read(CHUNK):
            check_bytes(self.position, "the decompressed variable")

    def tag(self) -> tuple[int, int]:
        """Return the type and the size of the next element, and stop at its data."""
        self.skip_to(-(-self.position // 8) * 8)
        (word,) = struct.unpack(self.order + "I", read_exactly(self, 4))
        if word >> 16:  # a small element, with type and size in one word
            return word & 0xFFFF, word >> 16
        return word, struct.unpack(self.order + "I", read_exactly(self, 4))[0]

    def numbers(self, most: int, logical: bool = False) -> np.ndarray:
        """Read an element that may hold up to `most` numbers."""
        code, size = self.tag()
        if code not in _DTYPES and code != _UTF8:
            raise ValueError(f"the file is damaged: unknown data type {code}")
        # MATLAB stores the values of a logical sparse matrix as bytes, but calls them doubles.
        as_bytes = code == _UTF8 or (logical and size <= most)
        dtype = np.dtype("u1" if as_bytes else self.order + _DTYPES[code])
        if size > most * dtype.itemsize or size % dtype.itemsize:
            raise ValueError("the file is damaged: an element does not fit its variable's size")
        if self.compressed:
            check_bytes(size // dtype.itemsize * 8, "the decompressed variable")
        return np.frombuffer(read_exactly(self, size), dtype)

    def integers(self, most: int) -> np.ndarray:
        numbers = self.numbers(most)
        if numbers.dtype.kind == "f":
            raise ValueError("the file is damaged: a size or an index is not an integer")
        return numbers.astype(np.int64)

    def header(self) -> tuple[_Header, int]:
        """Read the start of an array; also return the room for entries that a sparse one has."""
        flags, room = np.resize(self.integers(2), 2).tolist()
        shape = () if flags & 0xFF == _OPAQUE else tuple(self.integers(32).tolist())
        name = self.numbers(4096).tobytes().decode("utf-8", "replace")
        return _Header(flags & 0xFF, flags, shape, name), room


def is_version_5(head: bytes) -> bool:
    """Tell whether a file starts with the header of MATLAB 5 or later."""
    return head[124:128] in (b"\x00\x01IM", b"\x01\x00MI", b"\x00\x02IM", b"\x02\x00MI")


def version_5_variables(file: IO[bytes]) -> dict[str, Variable]:
    """List the variables of a file; the fields of a structure are named ``structure.field``."""
    head = peek(file, 128)
    order = "<" if head[126:128] == b"IM" else ">"
    if 2 in head[124:126]:
        raise ValueError(
            "this is a MATLAB v7.3 (HDF5) file; save it again with save('file.mat', 'A', '-v7'), "
            "or read it with h5py and pass the array"
        )
    variables: dict[str, Variable] = {}
    start, end = 128, file.seek(0, os.SEEK_END)
    while start < end:
        file.seek(start)
        code, size = struct.unpack(order + "II", read_exactly(file, 8))
        if start + 8 + size > end:
            raise ValueError(
                f"the file is cut short: {start + 8 + size - end:,} more bytes were due"
            )
        span = (start + 8, size, True) if code == _COMPRESSED else (start, size + 8, False)
        reopen = partial(_Elements, file, order, *span)
        variables.update(_list_array(reopen(), reopen, None, 0))
        start += 8 + size
    variables.pop("", None)  # MATLAB's own record of objects
    return variables


def _list_array(
    elements: _Elements, reopen: Callable[[], _Elements], name: str | None, depth: int
) -> Iterator[tuple[str, Variable]]:
    code, size = elements.tag()
    start = elements.position
    if code != _MATRIX:
        raise ValueError(f"the file is damaged: expected a variable, but found data type {code}")
    if size == 0:  # an empty field
        return
    header, _ = elements.header()
    name = name or header.name
    if header.kind == _STRUCT and header.shape == (1, 1) and depth < _MAX_NESTING:
        length = max(int(elements.integers(1).sum()), 1)
        names = elements.numbers(2**20).tobytes()
        for offset in range(0, len(names), length):
            field = names[offset : offset + length].partition(b"\0")[0].decode("utf-8", "replace")
            yield from _list_array(elements, reopen, f"{name}.{field}", depth + 1)
    else:
        numeric = header.kind == _SPARSE or header.kind in _NUMERIC
        yield name, Variable(header.shape if numeric else None, partial(_load, reopen, start, name))
    if depth:
        elements.skip_to(start + size)


def _load(reopen: Callable[[], _Elements], start: int, name: str) -> Any:
    elements = reopen()
    elements.skip_to(start)
    header, room = elements.header()
    if header.kind == _SPARSE and len(header.shape) == 2:
        check_sparse(header.shape, room)
        rows = elements.integers(max(room, 1))
        pointers = elements.integers(header.shape[1] + 1)
        values = _values(elements, header, max(room, 1))
        count = int(pointers[-1]) if pointers.size else 0
        matrix = checked_compressed("csc", (values[:count], rows[:count], pointers), header.shape)
    elif header.kind in _NUMERIC:
        check_dense(header.shape)
        values = _values(elements, header, math.prod(header.shape))
        if values.size != math.prod(header.shape):
            raise ValueError(f"the file is damaged: the variable {name} has too few entries")
        matrix = values.reshape(header.shape, order="F")
    else:
        raise ValueError(f"the variable {name} is not numeric; save the matrix itself")
    elements.verify()
    return matrix


def _values(elements: _Elements, header: _Header, most: int) -> np.ndarray:
    logical = header.kind == _SPARSE and bool(header.flags & _LOGICAL)
    values = as_double(elements.numbers(most, logical))
    if header.flags & _COMPLEX:
        values = values.astype(complex)
        values.imag = as_double(elements.numbers(most))
    return values


def version_4_variables(file: IO[bytes]) -> dict[str, Variable]:
    """List the variables of a MATLAB 4 file, whose reader in SciPy is pure Python."""
    import scipy.io

    check_bytes(file.seek(0, os.SEEK_END), "the file")
    file.seek(0)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            # From memory, a read returns what is there instead of reserving what was asked for.
            content = scipy.io.loadmat(io.BytesIO(file.read()))
    except Exception as error:
        raise ValueError(f"this is not a MATLAB file, or it is damaged ({error})") from None

    def load(array: Any) -> Any:
        if array.dtype.kind not in "biufc":
            raise ValueError("the variable is not numeric; save the matrix itself")
        check_sparse(array.shape, 0)
        return array

    return {
        name: Variable(array.shape if array.dtype.kind in "biufc" else None, partial(load, array))
        for name, array in content.items()
        if hasattr(array, "dtype")
    }
