"""Conversion of user input to float64 arrays, and checks of scalar options."""

from __future__ import annotations

import contextlib
import math
import numbers
from collections.abc import Collection
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
#: A float64 ``ndarray`` or ``scipy.sparse.csr_array``.
Matrix: TypeAlias = Any

MAX_SPARSE_ORDER = 50_000_000
MAX_DENSE_ORDER = 30_000


def as_array(value: Any, name: str) -> Array:
    """Return `value` as a finite float64 array, which may share its memory: do not write to it."""
    if sp.issparse(value):
        raise TypeError(f"{name} must be a dense array, not a sparse matrix")
    if np.ma.is_masked(value):
        raise ValueError(f"{name} has masked entries; fill them first")
    try:
        array = np.asarray(value)
    except ValueError:
        raise ValueError(f"{name} is ragged: its rows differ in length") from None
    return _finite(_real(array, name), name)


def as_matrix(value: Any, name: str) -> Matrix:
    """Return `value` as a square float64 ``ndarray`` (maybe a view) or a new ``csr_array``."""
    sparse = sp.issparse(value)
    if not sparse:
        if hasattr(value, "matvec"):
            raise TypeError(f"{name} is a linear operator, but its entries are needed")
        _check_order(getattr(value, "shape", ()), MAX_DENSE_ORDER, name, "dense")
        value = as_array(value, name)
    shape = value.shape
    if len(shape) != 2:
        raise ValueError(f"{name} must be a matrix (2 dimensions), but has shape {shape}")
    if shape[0] != shape[1]:
        raise ValueError(f"{name} must be square, but is {shape[0]} x {shape[1]}")
    if shape[0] == 0:
        raise ValueError(f"{name} is empty (0 x 0)")
    if not sparse:
        return value
    _check_order(shape, MAX_SPARSE_ORDER, name, "sparse")
    if value.dtype.kind != "c":
        # Before any conversion: adding up duplicate entries can overflow a small integer type.
        value = _with_float_entries(value)
    matrix = sp.csr_array(value, copy=True)
    matrix.sum_duplicates()
    matrix.data = _real(matrix.data, name)
    bad = np.flatnonzero(~np.isfinite(matrix.data))
    if bad.size:
        row = int(np.searchsorted(matrix.indptr, bad[0], side="right")) - 1
        raise _not_finite(name, matrix.data[bad[0]], (row, int(matrix.indices[bad[0]])))
    matrix.eliminate_zeros()
    return matrix


def as_vector(value: Any, name: str, size: int) -> Array:
    """Return `value`, which may be a single row or column, as a vector of length `size`."""
    array = as_array(value, name)
    if array.size != size or max(array.shape, default=1) != size:
        raise ValueError(f"{name} must be a vector of length {size}, but has shape {array.shape}")
    return array.reshape(size)


def check_count(value: Any, name: str, minimum: int = 0) -> int:
    """Return `value` as an int of at least `minimum`."""
    whole = isinstance(value, numbers.Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not whole:
        raise TypeError(f"{name} must be an integer, not {value!r}")
    if value < minimum:
        raise ValueError(f"{name} must be at least {minimum}, not {value}")
    return int(value)


def check_number(
    value: Any, name: str, low: float = 0.0, high: float = math.inf, ends: str = "[)"
) -> float:
    """Return `value` as a float between `low` and `high`; `ends` says which ends are included."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, not {value!r}")
    number = float(value)
    above = number >= low if ends[0] == "[" else number > low
    below = number <= high if ends[1] == "]" else number < high
    if not (above and below):
        raise ValueError(f"{name} must lie in {ends[0]}{low:g}, {high:g}{ends[1]}, not {value}")
    return number


def check_choice(value: Any, name: str, choices: Collection[str]) -> str:
    """Return `value`, in lower case, if it is one of `choices`."""
    if not isinstance(value, str) or value.lower() not in choices:
        raise ValueError(f"unknown {name} {value!r}; choose from {', '.join(map(repr, choices))}")
    return value.lower()


def _check_order(shape: tuple[int, ...], limit: int, name: str, kind: str) -> None:
    if len(shape) == 2 and min(shape) > limit:
        raise ValueError(
            f"{name} has {shape[0]:,} rows; the limit for a {kind} matrix is {limit:,}"
        )


def _with_float_entries(matrix: Any) -> Any:
    if matrix.dtype == np.float64:
        return matrix
    matrix = matrix.copy() if matrix.format in ("csr", "csc") else matrix.tocoo(copy=True)
    matrix.data = matrix.data.astype(np.float64)
    return matrix


def _real(array: np.ndarray, name: str) -> Array:
    if array.dtype.kind == "O" and any(
        isinstance(v, complex | np.complexfloating) for v in array.flat
    ):
        raise ValueError(f"{name} has complex entries, but must be real")
    if array.dtype.kind == "c":
        advice = "" if array.imag.any() else "; the imaginary parts are zero, so pass the real part"
        raise ValueError(f"{name} has complex entries, but must be real{advice}")
    if array.dtype.kind == "O" and array.ndim and not any(isinstance(v, str) for v in array.flat):
        with contextlib.suppress(TypeError, ValueError):
            array = array.astype(np.float64)
    if array.dtype.kind not in "biuf":
        first = array.flat[0] if array.size else None
        example = next((v for v in array.flat if not isinstance(v, numbers.Number)), first)
        raise TypeError(f"{name} must hold numbers, but holds {example!r:.60}")
    with np.errstate(over="ignore"):
        return array.astype(np.float64, copy=False)


def _finite(array: Array, name: str) -> Array:
    if not np.isfinite(array).all():
        where = tuple(int(i) for i in np.argwhere(~np.isfinite(np.atleast_1d(array)))[0])
        raise _not_finite(name, np.atleast_1d(array)[where], where)
    return array


def _not_finite(name: str, value: float, where: tuple[int, ...]) -> ValueError:
    return ValueError(f"{name} must be finite, but {name}[{', '.join(map(str, where))}] is {value}")
