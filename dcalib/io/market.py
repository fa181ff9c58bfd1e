"""Matrix Market files.

SciPy's reader stops at the first character that it does not know, so it takes ``1.5D+02`` and
``1,5`` for other numbers, and it doubles a symmetric matrix that is stored in full. Here every
value is read whole or refused.
"""

from __future__ import annotations

import io
import re
import warnings
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from dcalib._validation import Matrix
from dcalib.io.cells import Row, parse_rows, quote
from dcalib.io.limits import MAX_LINE_LENGTH, check_dense, check_sparse, describe
from dcalib.io.source import CHUNK, line_at

_BANNER = re.compile(r"^[^\S\n]*%*[^\S\n]*MatrixMarket[^\S\n]+((?:matrix|vector)\b.*)", re.I | re.M)
_CONTENT = re.compile(r"^[^\S\n]*([^\s%#].*)", re.M)
_COMMENT = re.compile(r"(?<!\S)[%#].*")
_VALUES = {"real": 1, "double": 1, "integer": 1, "unsigned-integer": 1, "complex": 2, "pattern": 0}
_SYMMETRIES = ("general", "symmetric", "skew-symmetric", "hermitian")
_EXAMPLE = "'%%MatrixMarket matrix coordinate real general'"


class _Body(NamedTuple):
    """The entries: the text from `start` on."""

    text: str
    start: int

    def blocks(self) -> Iterator[tuple[int, str]]:
        """Yield whole lines a few megabytes at a time, with the number of the first."""
        start, line = self.start, line_at(self.text, self.start)
        while start < len(self.text):
            end = self.text.find("\n", start + CHUNK) + 1 or len(self.text)
            if end - start > MAX_LINE_LENGTH:
                raise ValueError(f"a line is longer than the limit of {MAX_LINE_LENGTH:,} bytes")
            block = self.text[start:end]
            yield line, _COMMENT.sub("", block) if "%" in block or "#" in block else block
            start, line = end, line + block.count("\n")

    def row(self, entry: int) -> Row:
        """Return the line of an entry, for a message."""
        return next(islice((row for block in self.blocks() for row in _rows(*block)), entry, None))


def has_banner(text: str) -> bool:
    """Tell whether the text opens as a Matrix Market file."""
    return _BANNER.search(text, 0, 2**16) is not None


def parse_market(text: str, decimal: str | None) -> Matrix:
    """Return the matrix of a Matrix Market text: sparse for coordinates, dense for an array."""
    banner = _BANNER.search(text, 0, 2**16)
    if banner and (early := _CONTENT.search(text, 0, banner.start())) and early[1][0].isdigit():
        raise ValueError(f"line {line_at(text, early.start())}: numbers come before the banner")
    layout, field, symmetry = _parse_banner(banner[1]) if banner else ("coordinate", "real", None)
    size_line = _CONTENT.search(text, banner.end() if banner else 0)
    if size_line is None:
        raise ValueError("the file holds no matrix: the line with its size is missing")
    words = _COMMENT.sub("", size_line[1]).split(maxsplit=3)
    sparse = layout == "coordinate"
    if len(words) != 2 + sparse or not all(re.fullmatch(r"\+?[0-9]{1,30}", w) for w in words):
        if banner is None:
            raise _no_banner()
        raise ValueError(
            f"line {line_at(text, size_line.start())}: expected the numbers of rows"
            f"{', columns and entries' if sparse else ' and columns'}, not {quote(size_line[1])}"
        )
    shape = (int(words[0]), int(words[1]))
    if symmetry not in ("general", None) and shape[0] != shape[1]:
        raise ValueError(f"a {symmetry} matrix must be square, but this one is {describe(shape)}")
    if sparse:
        count = int(words[2])
        check_sparse(shape, count)
    else:
        check_dense(shape)
        side = shape[0] - (symmetry == "skew-symmetric")
        count = shape[0] * shape[1] if symmetry == "general" else side * (side + 1) // 2

    body = _Body(text, size_line.end())
    entries = _parse_entries(body, 2 * sparse, _VALUES[field], decimal)
    if len(entries) != count:
        if banner is None:
            raise _no_banner()
        raise ValueError(
            f"line {line_at(text, size_line.start())} promises {count:,} entries, "
            f"but the file holds {len(entries):,}"
        )
    values = _values(entries[:, 2 * sparse :])
    if sparse:
        return _assemble_sparse(body, shape, entries[:, :2], values, symmetry)
    return _assemble_dense(shape, values, symmetry)


def _parse_banner(banner: str) -> tuple[str, str, str]:
    words = banner.lower().split()
    if len(words) == 4 and words[0] == "matrix":
        _, layout, field, symmetry = words
        known = layout == "coordinate" or (layout == "array" and field != "pattern")
        if known and field in _VALUES and symmetry in _SYMMETRIES:
            return layout, field, symmetry
    raise ValueError(f"the banner line says {quote(banner)}; it should be like {_EXAMPLE}")


def _no_banner() -> ValueError:
    return ValueError(
        "the file has no Matrix Market banner and no size line that fits its entries, so its size "
        f"and symmetry are unknown; start it with the line {_EXAMPLE} and a line with the numbers "
        "of rows, columns and entries (or name it .txt if it is a plain table)"
    )


def _rows(first_line: int, block: str) -> list[Row]:
    lines = enumerate(block.split("\n"), first_line)
    return [Row(number, "\t".join(cells)) for number, line in lines if (cells := line.split())]


def _parse_entries(body: _Body, indices: int, values: int, decimal: str | None) -> np.ndarray:
    width = indices + values
    if decimal is None and body.text.find(",", body.start) >= 0:
        decimal = _comma_or_point(body)
    parts = [np.empty((0, width))]
    for line, block in body.blocks():
        if block and not block.isspace():
            part = _parse_plain(block, indices, values) if decimal != "," else None
            if part is None:
                rows = _rows(line, block)
                if bad := next((row for row in rows if row.width != width), None):
                    raise ValueError(
                        f"line {bad.line}: expected {width} number{'s' * (width > 1)}, "
                        f"but found {bad.width} in {quote(bad.text)}"
                    )
                part = parse_rows(rows, decimal)
            parts.append(part)
    return np.concatenate(parts)


def _comma_or_point(body: _Body) -> str | None:
    """Return the comma if it is the only mark in the entries: programs group no digits."""
    marks = {mark for _, block in body.blocks() for mark in ".," if mark in block}
    return "," if marks == {","} else "." if marks == {"."} else None


def _parse_plain(block: str, indices: int, values: int) -> np.ndarray | None:
    """Parse a block in compiled code, or return None if it needs a closer look."""
    columns = np.dtype([("indices", np.int64, (indices,)), ("values", np.float64, (values,))])
    lines = io.StringIO(block.replace("D", "e").replace("d", "e"))
    try:
        with warnings.catch_warnings():  # some NumPy releases cut 1.5 to 1, with this warning
            warnings.simplefilter("error", DeprecationWarning)
            parsed = np.loadtxt(lines, dtype=columns, comments=None, ndmin=1)
    except (ValueError, DeprecationWarning):
        return None
    return np.hstack([parsed["indices"], parsed["values"]])


def _values(columns: np.ndarray) -> np.ndarray:
    if columns.shape[1] == 0:
        return np.ones(len(columns))
    return np.ascontiguousarray(columns).view(complex if columns.shape[1] == 2 else float)[:, 0]


def _mirrored(values: np.ndarray, symmetry: str | None) -> np.ndarray:
    if symmetry == "skew-symmetric":
        return -values
    return values.conj() if symmetry == "hermitian" else values


def _assemble_dense(shape: tuple[int, int], values: np.ndarray, symmetry: str | None) -> Matrix:
    if symmetry == "general":
        return values.reshape(shape, order="F")
    columns, rows = np.triu_indices(shape[0], symmetry == "skew-symmetric")
    matrix = np.zeros(shape, values.dtype)
    matrix[columns, rows] = _mirrored(values, symmetry)
    matrix[rows, columns] = values
    return matrix


def _assemble_sparse(
    body: _Body,
    shape: tuple[int, int],
    positions: np.ndarray,
    values: np.ndarray,
    symmetry: str | None,
) -> Matrix:
    valid = (positions >= 1) & (positions <= shape) & (positions == np.floor(positions))
    if not valid.all():
        row = body.row(int(np.argmin(valid.all(axis=1))))
        raise ValueError(
            f"line {row.line}: {quote(row.text)} lies outside a {describe(shape)} matrix, "
            "whose rows and columns count from 1"
        )
    rows, columns = (positions[:, axis].astype(np.int32) - 1 for axis in (0, 1))
    below, above = rows > columns, rows < columns
    if symmetry is None and below.any() != above.any():
        raise ValueError(
            "the file has no banner and holds one triangle, so it may be triangular or symmetric; "
            f"start it with the line {_EXAMPLE}, or the same with 'symmetric'"
        )
    if symmetry not in ("general", None):
        if below.any() and above.any():
            _check_stored_once(body, rows, columns, symmetry)
        off = below | above
        rows, columns = np.concatenate([rows, columns[off]]), np.concatenate([columns, rows[off]])
        values = np.concatenate([values, _mirrored(values[off], symmetry)])
    return sp.csr_array((values, (rows, columns)), shape=shape)


def _check_stored_once(body: _Body, rows: np.ndarray, columns: np.ndarray, symmetry: str) -> None:
    pairs = np.maximum(rows, columns).astype(np.int64) << 32 | np.minimum(rows, columns)
    twice = (rows < columns) & np.isin(pairs, pairs[rows > columns])
    if twice.any():
        row = body.row(int(np.argmax(twice)))
        raise ValueError(
            f"line {row.line}: {quote(row.text)} is also stored across the diagonal, but a "
            f"{symmetry} file holds one triangle; if it holds the whole matrix, "
            "write 'general' in the banner"
        )
