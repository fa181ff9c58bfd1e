"""Numbers as people and programs write them, and errors that name the line."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dcalib._validation import Array

_MANTISSA = r"[+-]?(?:\d+(?:\.\d*)?|\.\d+)"
_PLAIN = re.compile(rf"{_MANTISSA}(?:[ed][+-]?\d+)?|[+-]?(?:inf(?:inity)?|nan)", re.I | re.A)
_BARE_EXPONENT = re.compile(r"([+-]?\d?\.\d+)([+-]\d{3})", re.A)  # Fortran drops the E of E-100
_TRUTH = {"true": 1.0, "false": 0.0}
_UNDECIDED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234: a fraction or a thousand
_GROUPED = re.compile(r"([+-]?[1-9]\d{0,2})([.,' \xa0\u202f\u2009’])(\d{3}(?:\2\d{3})*)([.,]\d*)?")
_NAMES = {".": "point", ",": "comma"}


class Row(NamedTuple):
    """The cells of one line, joined by tabs."""

    line: int
    text: str

    @property
    def width(self) -> int:
        return self.text.count("\t") + 1

    @property
    def cells(self) -> list[str]:
        return [cell.strip() for cell in self.text.split("\t")]

    @property
    def first(self) -> str:
        return self.text.partition("\t")[0].strip()

    def without_first(self) -> Row:
        return Row(self.line, self.text.partition("\t")[2])


def quote(text: str) -> str:
    """Show a piece of a file in a message."""
    text = text.strip().replace("\t", " ")
    return repr(text if len(text) <= 40 else text[:37] + "...")


def is_number(cell: str) -> bool:
    """Tell whether a cell is a number with either decimal mark."""
    return _to_float(cell, ".") is not None or _to_float(cell, ",") is not None


def parse_rows(rows: list[Row], decimal: str | None, *, semicolons: bool = False) -> Array:
    """Convert rows of equal width. Without `decimal`, the numbers must show which mark they use."""
    mark = decimal or _decimal_mark(rows, semicolons)
    grouping = "," if mark == "." else "."
    if not any(grouping in row.text for row in rows):
        plain = (row.text.replace(",", ".").replace("D", "e").replace("d", "e") for row in rows)
        if all(row.text.strip() for row in rows):  # loadtxt would pass over an empty one
            try:
                return np.loadtxt(plain, delimiter="\t", comments=None, ndmin=2)
            except ValueError:
                pass
    elif decimal is None:
        _check_grouping_is_meant(rows, mark, grouping)
    values = np.empty((len(rows), rows[0].width))
    for target, row in zip(values, rows, strict=True):
        numbers = [_to_float(cell, mark) for cell in row.cells]
        if None in numbers:
            raise _bad_cell(row, numbers.index(None), mark)
        target[:] = numbers
    return values


def _to_float(cell: str, mark: str) -> float | None:
    if (grouped := _GROUPED.fullmatch(cell)) and grouped[2] != mark:
        cell = grouped[1] + grouped[3].replace(grouped[2], "") + (grouped[4] or "")
    if mark == ",":
        if "." in cell:
            return None
        cell = cell.replace(",", ".")
    if _PLAIN.fullmatch(cell):
        return float(cell.lower().replace("d", "e"))
    if bare := _BARE_EXPONENT.fullmatch(cell):
        return float(f"{bare[1]}e{bare[2]}")
    return _TRUTH.get(cell.lower())


def _cells_with(rows: list[Row], marks: str) -> Iterator[tuple[int, str]]:
    for row in rows:
        if any(mark in row.text for mark in marks):
            yield from ((row.line, c) for c in row.cells if any(mark in c for mark in marks))


def _decimal_mark(rows: list[Row], semicolons: bool) -> str:
    if not semicolons and not any("," in row.text for row in rows):
        return "."
    undecided = None
    for line, cell in _cells_with(rows, ".,"):
        possible = [mark for mark in ".," if _to_float(cell, mark) is not None]
        if len(possible) == 1:
            return possible[0]
        # Semicolons exist to free the comma for fractions, so there only 1.234 is in doubt.
        if possible and not undecided and ("." if semicolons else ",") in cell:
            undecided = (line, cell)
    if undecided:
        raise _undecided(*undecided)
    return "," if semicolons else "."


def _check_grouping_is_meant(rows: list[Row], mark: str, grouping: str) -> None:
    """Take 1.234 among decimal commas for a thousand only if a cell like 1.234,5 bears that out."""
    cells = list(_cells_with(rows, grouping))
    if all(_UNDECIDED.fullmatch(cell) for _, cell in cells):
        raise _undecided(*cells[0])


def _undecided(line: int, cell: str) -> ValueError:
    fraction, whole = cell.replace(",", "."), re.sub("[.,]", "", cell)
    return ValueError(
        f"line {line}: {quote(cell)} may mean {fraction} or {whole}; name the decimal mark with "
        "decimal=',' or decimal='.' (--decimal on the command line)"
    )


def _bad_cell(row: Row, column: int, mark: str) -> ValueError:
    cell = row.cells[column]
    if not cell:
        cause = f"value {column + 1} is missing; write 0 for a zero entry"
    elif is_number(cell):
        cause = f"{quote(cell)} does not fit the decimal {_NAMES[mark]} that the file is read with"
    else:
        cause = f"{quote(cell)} is not a real number"
    return ValueError(f"line {row.line}: {cause}")
