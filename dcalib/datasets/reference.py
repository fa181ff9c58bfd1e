"""Loaders for other people's test problems, which are not shipped with dcalib.

Files are found by name anywhere under the folder that ``DCALIB_DATA`` names, so clones of the
authors' repositories serve as they are.
"""

from __future__ import annotations

import os
import zlib
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from dcalib._validation import Array, Matrix
from dcalib.datasets.instance import Instance, QuadraticInstance

#: The 22 matrices of the Matrix Market NEP collection in Niu's asymmetric experiments.
NEP_NAMES = (
    *("bfw398a", "bfw62a", "bfw782a", "bwm200", "dwa512", "dwb512", "lop163", "mhd416a"),
    *("mhd416b", "odep400a", "olm100", "olm500", "rbs480a", "rbs480b", "rdb200", "rdb450"),
    *("rdb968", "rw136", "rw496", "tols340", "tols90", "tub100"),
)

#: The RAND(n) instances with a banded B: all ten for n = 10 and 100, and three for n = 500.
RAND_NAMES = tuple(
    f"RAND(2,{n})_{draw}"
    for n, draws in ((10, 10), (100, 10), (500, 3))
    for draw in range(1, draws + 1)
)

#: The instances of Niu's symmetric experiments up to order 400 (random) or 800 (NEP).
SYMMETRIC_NAMES = (
    *(f"RANDEICP_-{bound}_{bound}_{n}" for bound in (1, 10) for n in (50, 100, 200, 400)),
    *("bfw398b", "bfw782b", "ck400", "ck656", "dwa512", "lop163", "mhd416a", "olm100"),
    *("olm500", "rbs480a", "rdb200", "rdb800l", "tub100"),
)

#: The 25 instances of Niu's symmetric quadratic experiments.
QUADRATIC_NAMES = tuple(
    f"RANDQEICP_{label}_{n}"
    for label in ("0.05", "0.10", "0.50", "0.70", "0.90")
    for n in (50, 100, 200, 400, 600)
)

#: Five larger or badly scaled matrices, for ``load_matrix``.
LARGER_NAMES = ("bcsstk03", "olm1000", "pde2961", "tols4000", "west0479")

_ASYMMETRIC_SOURCE = "clone https://github.com/niuyishuai/HDCA"
_SYMMETRIC_SOURCE = "clone https://github.com/niuyishuai/BDCA_SEiCP_SQEiCP"
_MATRIX_SOURCE = "download it from https://math.nist.gov/MatrixMarket or https://sparse.tamu.edu"

Folder = str | os.PathLike[str] | None


def load_asymmetric(name: str, *, directory: Folder = None) -> Instance:
    """Load an instance of Niu's asymmetric experiments, with its stored start.

    Parameters
    ----------
    name : str
        One of ``NEP_NAMES`` (sparse, B = I) or ``RAND_NAMES`` (dense), or another RAND file of
        the author's. The RAND files do not record a shift, so theirs is 0.
    directory : path, optional
        The folder to search. The default is the one that ``DCALIB_DATA`` names.

    Returns
    -------
    Instance

    Raises
    ------
    FileNotFoundError
        If the file is missing. The message says where to get it.
    """
    data = _load_mat(name, directory, _ASYMMETRIC_SOURCE, ("A", "B", "x0"), struct_start=True)
    sparse = "Aorg" in data
    A, start = _matrix(data["A"], sparse), data["x0"][0, 0]
    return Instance(
        name,
        A,
        _matrix(data["B"], sparse),
        shift=float(data["mu"].item()) if sparse else 0.0,
        unshifted=_matrix(data["Aorg"], sparse) if sparse else A.copy(),
        x0=_vector(start["x"]),
        y0=_vector(start["y"]),
    )


def load_symmetric(name: str, *, directory: Folder = None) -> Instance:
    """Load an instance of Niu's symmetric experiments, with its stored start.

    Parameters
    ----------
    name : str
        One of ``SYMMETRIC_NAMES``, or another RANDEICP file of the author's. The random
        instances are dense and the NEP ones sparse.
    directory : path, optional
        The folder to search. The default is the one that ``DCALIB_DATA`` names.

    Returns
    -------
    Instance

    Raises
    ------
    FileNotFoundError
        If the file is missing. The message says where to get it.
    """
    data = _load_mat(name, directory, _SYMMETRIC_SOURCE, ("A", "B", "mu", "x0"))
    sparse = not name.startswith("RAND")
    A, B = _matrix(data["A"], sparse), _matrix(data["B"], sparse)
    shift = float(data["mu"].item())
    return Instance(name, A, B, shift, unshifted=A - shift * B, x0=_vector(data["x0"]))


def load_quadratic(name: str, *, directory: Folder = None) -> QuadraticInstance:
    """Load an instance of Niu's symmetric quadratic experiments, with its stored start.

    Parameters
    ----------
    name : str
        One of ``QUADRATIC_NAMES``.
    directory : path, optional
        The folder to search. The default is the one that ``DCALIB_DATA`` names.

    Returns
    -------
    QuadraticInstance

    Raises
    ------
    FileNotFoundError
        If the file is missing. The message says where to get it.
    """
    data = _load_mat(name, directory, _SYMMETRIC_SOURCE, (*"ABCGD", "mu", "z0"))
    A, B, C, G, D = (_matrix(data[key], sparse=True) for key in "ABCGD")
    return QuadraticInstance(name, A, B, C, G, D, float(data["mu"].item()), _vector(data["z0"]))


def load_matrix(name: str, *, directory: Folder = None) -> Matrix:
    """Load a Matrix Market file by name, as it is: no shift and no start.

    Parameters
    ----------
    name : str
        The file's name without ``.mtx``, ``.mtx.gz`` or ``.mtx.bz2``, such as one of
        ``LARGER_NAMES``.
    directory : path, optional
        The folder to search. The default is the one that ``DCALIB_DATA`` names.

    Returns
    -------
    csr_array or ndarray

    Raises
    ------
    FileNotFoundError
        If the file is missing. The message says where to get it.
    """
    from dcalib.io import read_matrix

    filenames = [f"{_check_name(name)}.mtx{ending}" for ending in ("", ".gz", ".bz2")]
    return _read_first(filenames, directory, _MATRIX_SOURCE, read_matrix)


def _load_mat(
    name: str, directory: Folder, source: str, variables: Sequence[str], struct_start: bool = False
) -> dict[str, Any]:
    """Read the MATLAB file of an instance, passing over namesakes that lack these `variables`.

    The asymmetric and the symmetric set share file names; only in the former is x0 a struct.
    """
    from scipy.io import loadmat
    from scipy.io.matlab import MatReadError

    def read(path: Path) -> dict[str, Any] | None:
        try:
            data = loadmat(path, spmatrix=False)
        except (MatReadError, ValueError, IndexError, OSError, NotImplementedError, zlib.error):
            return None
        is_struct = "x0" in data and data["x0"].dtype.names is not None
        return data if is_struct == struct_start and data.keys() >= set(variables) else None

    filename = f"{name}.mat" if _check_name(name).startswith("RAND") else f"NEP_{name}.mtx.mat"
    return _read_first([filename], directory, source, read)


def _check_name(name: str) -> str:
    if not isinstance(name, str):
        raise TypeError(f"name must be a string, not {type(name).__name__}")
    return name


def _read_first(
    filenames: list[str], directory: Folder, source: str, read: Callable[[Path], Any]
) -> Any:
    """Return what `read` makes of the first file with one of these names that it accepts."""
    folder = os.environ.get("DCALIB_DATA") if directory is None else directory
    advice = f"To get it, {source} into a folder and set DCALIB_DATA to that folder."
    if not folder:
        raise FileNotFoundError(f"{filenames[0]} is needed, and DCALIB_DATA is not set. {advice}")
    root = Path(folder).expanduser()
    if not root.is_dir():
        raise FileNotFoundError(f"{filenames[0]} is needed, and {root} is no folder. {advice}")
    note = ""
    for path in _walk(root, filenames):
        if (content := read(path)) is not None:
            return content
        note = f" ({path} is damaged or belongs to another set)"
    raise FileNotFoundError(f"{filenames[0]} was not found under {root}{note}. {advice}")


def _walk(root: Path, filenames: list[str]) -> Iterator[Path]:
    """Yield matching files in a fixed order, following links but entering no folder twice."""
    seen = set()
    for folder, subfolders, files in os.walk(root, followlinks=True):
        real = os.path.realpath(folder)
        if real in seen:
            subfolders.clear()
            continue
        seen.add(real)
        subfolders[:] = sorted(name for name in subfolders if name != ".git")
        yield from (Path(folder, name) for name in filenames if name in files)


def _matrix(value: Any, sparse: bool) -> Matrix:
    """Convert to floats: MATLAB stores whole numbers in types as narrow as uint8."""
    return sp.csr_array(value, dtype=float) if sparse else np.ascontiguousarray(value, dtype=float)


def _vector(value: Any) -> Array:
    return np.asarray(value, dtype=float).ravel()
