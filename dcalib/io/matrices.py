"""Reading a matrix: recognise the format from the content, and choose the variable."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any

import numpy as np
import scipy.sparse as sp

from dcalib._validation import Matrix
from dcalib.io import matlab
from dcalib.io.limits import describe
from dcalib.io.market import has_banner, parse_market
from dcalib.io.numpy_files import as_double, npz_variables, read_npy
from dcalib.io.source import PathLike, Variable, open_source, peek, read_text
from dcalib.io.table import parse_table

_OTHER_FORMATS = {
    rb"\x89HDF": "an HDF5 file; read it with h5py and pass the array",
    rb"\x80[\x02-\x05]": "a pickle, which is never loaded; save the matrix with numpy.save",
    rb"\xd0\xcf\x11\xe0": "an Excel workbook; save the sheet as CSV",
    rb"\x89PNG|\xff\xd8\xff": "an image, not a matrix",
    rb"(?s)II\*\0|MM\0\*|BM.{4}\0{4}|GIF8[79]a|RIFF.{4}WEBP": "an image, but not PNG or JPEG",
    rb"(?s).{257}ustar": "a tar archive; unpack it and name the file",
    rb".*\n[ \d]+\r?\n[rcpiRCPI][suhzrSUHZR][aeAE] ": (
        "a Harwell-Boeing file; read it with scipy.io.hb_read, or get the Matrix Market version"
    ),
}


def read_matrix(
    path: PathLike,
    name: str | None = None,
    *,
    decimal: str | None = None,
    header: bool | None = None,
    index: bool | None = None,
) -> Matrix:
    """Read a matrix from a Matrix Market, MATLAB, NumPy, CSV, TSV or plain text file.

    The format, compression (gzip, bzip2, xz), encoding and delimiter are recognised from the
    content. Titles, comments and labels are left out. Nothing is ever unpickled.

    Parameters
    ----------
    path : str or path
        The file.
    name : str, optional
        The variable to read from a .mat or .npz file. The default is the variable ``A``, or
        else the only matrix. A field of a MATLAB structure is named like ``"Problem.A"``.
    decimal : {".", ","}, optional
        The decimal mark, for a text file in which ``1,234`` could mean two things.
    header, index : bool, optional
        Whether the first row (`header`) or column (`index`) of a table holds labels, where the
        labels are numbers and the file leaves this open.

    Returns
    -------
    numpy.ndarray or scipy.sparse.csr_array
        Two-dimensional, and sparse if the file is. The entries are float64, or complex128 if the
        file holds complex numbers. A vector becomes one column.

    Raises
    ------
    ValueError
        If the file is damaged, ambiguous or too large. The message names the cause and the line.
    OSError
        If the file cannot be opened.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from dcalib.io import read_matrix
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "stiffness.csv")
    ...     _ = path.write_text("node;left;right\\nleft;2,5;-1\\nright;-1;1,5D+02\\n")
    ...     print(read_matrix(path))
    [[  2.5  -1. ]
     [ -1.  150. ]]
    """
    if name is not None and not isinstance(name, str):
        raise TypeError(f"name must be the name of a variable, not {name!r}")
    with open_variables(path, decimal=decimal, header=header, index=index) as variables:
        return variables.load(variables.choose(name, "A"))


class Variables:
    """The arrays of an open file. A format without names holds one, named ``""``."""

    def __init__(self, variables: dict[str, Variable]) -> None:
        self._variables = variables

    def find(self, name: str) -> str | None:
        """Return the variable called `name`, or else the only structure field of that name."""
        if name in self._variables:
            return name
        fields = [known for known in self._variables if known.endswith(f".{name}")]
        return fields[0] if len(fields) == 1 else None

    def find_role(self, role: str) -> str | None:
        """Like `find`, but also take a square matrix whose name is `role` in lower case."""
        shape: Any = getattr(self._variables.get(role.lower()), "shape", None) or ()
        is_square = len(shape) == 2 and shape[0] == shape[1] > 1
        return self.find(role) or (role.lower() if is_square else None)

    def choose(self, name: str | None, role: str) -> str:
        """Return the variable `name`; without one, that called `role` or the only matrix."""
        if name is not None:
            if "" in self._variables:
                raise ValueError(f"the file holds one matrix with no name, so none called {name!r}")
            if found := self.find(name):
                return found
            raise ValueError(f"there is no variable {name!r}; the file holds {self._listing()}")
        if found := self.find_role(role):
            return found
        numeric = {key: v.shape for key, v in self._variables.items() if v.shape is not None}
        matrices = [key for key, shape in numeric.items() if len(shape) == 2 and min(shape) > 1]
        arrays = [key for key, shape in numeric.items() if max(shape, default=1) > 1]
        candidates = matrices or arrays or list(numeric) or list(self._variables)
        if len(candidates) == 1:
            return candidates[0]
        if not numeric:
            raise ValueError(f"there is no matrix in the file; it holds {self._listing()}")
        raise ValueError(
            f"the file holds {self._listing()}; choose one with name={candidates[0]!r} "
            f"(FILE:{candidates[0]} on the command line)"
        )

    def load(self, name: str) -> Matrix:
        """Read a variable as a two-dimensional array of doubles."""
        array = self._variables[name].load()
        if sp.issparse(array):
            matrix = sp.csr_array(as_double(array))
            matrix.sum_duplicates()
            return matrix
        if array.ndim > 2:
            raise ValueError(f"the array is {describe(array.shape)}, but a matrix has 2 dimensions")
        return np.ascontiguousarray(as_double(array if array.ndim == 2 else array.reshape(-1, 1)))

    def _listing(self) -> str:
        entries = [
            f"{name} ({'not numeric' if variable.shape is None else describe(variable.shape)})"
            for name, variable in self._variables.items()
        ]
        return ", ".join(entries[:20] + ["..."] * (len(entries) > 20)) or "nothing"


@contextmanager
def open_variables(
    path: PathLike,
    *,
    decimal: str | None = None,
    header: bool | None = None,
    index: bool | None = None,
) -> Iterator[Variables]:
    """Open a file of any format. A ``ValueError`` raised inside the block gets the file's name."""
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.' or ',', not {decimal!r}")
    for option, value in (("header", header), ("index", index)):
        if value is not None and not isinstance(value, bool | np.bool_):
            raise TypeError(f"{option} must be True, False or None, not {value!r}")
    with open_source(path) as stream:
        suffix = re.sub(r"\.(gz|bz2|xz)$", "", os.fspath(path).lower()).rpartition(".")[2]
        variables = _binary_variables(stream, suffix)
        if variables is None:
            text = read_text(stream)
            if has_banner(text) or suffix in ("mtx", "mm"):
                variables = _unnamed(parse_market(text, decimal))
            else:
                variables = _unnamed(parse_table(text, decimal, header, index))
            del text
        yield Variables(variables)


def _binary_variables(stream: IO[bytes], suffix: str) -> dict[str, Variable] | None:
    head = peek(stream, 512)
    if not head:
        raise ValueError("the file is empty")
    if head.startswith(b"\x93NUMPY"):
        return _unnamed(read_npy(stream))
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return npz_variables(stream)
    if matlab.is_version_5(head):
        return matlab.version_5_variables(stream)
    for magic, description in _OTHER_FORMATS.items():
        if re.match(magic, head):
            raise ValueError(f"this is {description}")
    if suffix == "mat" and b"\0\0" in head[:4]:
        return matlab.version_4_variables(stream)
    if suffix in ("npy", "npz") or head.startswith(b"MATLAB 5.0 MAT"):
        raise ValueError(f"the file is damaged: it does not start as a .{suffix} file does")
    return None


def _unnamed(array: Any) -> dict[str, Variable]:
    return {"": Variable(array.shape, lambda: array)}
