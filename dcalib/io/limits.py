"""Limits on what a file may hold, checked before memory is taken."""

from __future__ import annotations

import math

from dcalib._validation import MAX_DENSE_ORDER, MAX_SPARSE_ORDER

#: Text, and whatever is compressed, may come to this many bytes.
MAX_BYTES = 2**31
MAX_SPARSE_ENTRIES = 200_000_000
MAX_TABLE_LINES = 20_000_000
MAX_LINE_LENGTH = 2**26
MAX_PIXELS = 50_000_000


def check_dense(shape: tuple[int, ...]) -> None:
    """Refuse a dense array that is too large."""
    if min(shape, default=0) < 0:
        raise ValueError(f"the header gives a negative size, {describe(shape)}")
    if math.prod(max(extent, 1) for extent in shape) > MAX_DENSE_ORDER**2:
        raise ValueError(
            f"the header claims a dense {describe(shape)} array; "
            f"the limit is {describe((MAX_DENSE_ORDER,) * 2)} entries"
        )


def check_sparse(shape: tuple[int, ...], entries: int) -> None:
    """Refuse a sparse matrix that is too large."""
    if min(*shape, entries) < 0:
        raise ValueError(f"the header gives a negative size, {describe(shape)}")
    if max(shape) > MAX_SPARSE_ORDER:
        raise ValueError(
            f"the header claims a {describe(shape)} matrix; "
            f"the limit is {MAX_SPARSE_ORDER:,} rows or columns"
        )
    if entries > MAX_SPARSE_ENTRIES:
        raise ValueError(
            f"the header claims {entries:,} entries; the limit is {MAX_SPARSE_ENTRIES:,}"
        )


def check_bytes(size: int, what: str) -> None:
    """Refuse text or decompressed data that is too large."""
    if size > MAX_BYTES:
        raise ValueError(
            f"{what} comes to more than the limit of {MAX_BYTES:,} bytes; "
            "store a larger matrix as an uncompressed .npy or .npz file"
        )


def describe(shape: tuple[int, ...]) -> str:
    """Write a shape as ``3 x 4``."""
    return " x ".join(f"{extent:,}" for extent in shape) or "1 x 1"
