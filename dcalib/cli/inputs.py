"""From the arguments to matrices, starts and options."""

from __future__ import annotations

import json
import os
import re
import sys
from argparse import Namespace
from contextlib import AbstractContextManager
from typing import Any

import scipy.sparse as sp

from dcalib._validation import Matrix, as_array
from dcalib.io.limits import describe
from dcalib.io.matrices import Variables, open_variables
from dcalib.io.results import holds_result, load_result
from dcalib.io.source import open_source, peek, read_text


def given(args: Namespace, *names: str) -> dict[str, Any]:
    """Return those of the named options that were given."""
    return {name: value for name in names if (value := getattr(args, name)) is not None}


def shows_progress(args: Namespace) -> bool:
    """Tell whether to show a progress bar."""
    return sys.stderr.isatty() if args.progress is None else args.progress


def split_name(argument: str) -> tuple[str, str | None]:
    """Split ``FILE:NAME``, unless the whole argument is the name of a file."""
    match = re.fullmatch(r"(..+):([^:/\\]+)", argument)
    return (match[1], match[2]) if match and not os.path.exists(argument) else (argument, None)


def read_array(args: Namespace, argument: str, role: str) -> Matrix:
    """Read the array of one argument, of any shape."""
    path, name = split_name(argument)
    with _open(args, path) as variables:
        return variables.load(variables.choose(name, role))


def read_problem(args: Namespace, roles: str) -> tuple[dict[str, Matrix], str]:
    """Read the matrices named by `roles`, and say where each came from.

    A lone file gives all that it holds of them, unless the argument names a variable.
    """
    arguments = {role: value for role in roles if (value := getattr(args, role)) is not None}
    matrices, sources = {}, []
    for role, argument in arguments.items():
        path, name = split_name(argument)
        with _open(args, path) as variables:
            chosen = {role: variables.choose(name, role)}
            if len(arguments) == 1 and name is None:
                chosen |= _companions(variables, chosen["A"], roles)
            for key, variable in chosen.items():
                matrices[key] = _square(variables.load(variable), key)
                sources.append(f"{key} = {path}:{variable}" if variable else f"{key} = {path}")
    if "B" in roles and "B" not in matrices:
        sources.append("B = I")
    return matrices, ", ".join(sources)


def read_start(args: Namespace) -> Any:
    """Read ``--start``: a saved result, its JSON, or an array."""
    path, _ = split_name(args.start)
    if not os.path.isfile(path):  # a pipe can be read only once
        return _dense(read_array(args, args.start, "x0"))
    with open_source(path) as stream:
        is_result = holds_result(stream)
        if re.match(rb"[\xef\xbb\xbf\xff\xfe\s\0]*\{", peek(stream, 64)):
            try:
                return as_array(json.loads(read_text(stream))["x"], "x")
            except (KeyError, RecursionError):
                raise ValueError("the JSON has no field 'x' to start from") from None
    if not is_result:
        return _dense(read_array(args, args.start, "x0"))
    result = load_result(path)
    if not hasattr(result, "x"):
        raise ValueError(f"{path}: a {type(result).__name__} has no point x to start from")
    return result.x


def _dense(array: Matrix) -> Matrix:
    return array.toarray() if sp.issparse(array) and min(array.shape) == 1 else array


def _open(args: Namespace, path: str) -> AbstractContextManager[Variables]:
    return open_variables(path, **given(args, "decimal", "header", "index"))


def _companions(variables: Variables, first: str, roles: str) -> dict[str, str]:
    if first != variables.find_role("A"):
        return {}
    found = {role: name for role in roles if (name := variables.find_role(role))}
    if "C" in found and "B" not in found:
        raise ValueError(
            "the file holds A and C but no B; name the matrices to use, as in FILE:A FILE:C"
        )
    return found


def _square(matrix: Matrix, role: str) -> Matrix:
    rows, columns = matrix.shape
    if rows == columns:
        return matrix
    advice = ""
    if not sp.issparse(matrix):
        if rows == columns + 1:
            advice = "; if the first row of a table holds labels, pass --header"
        elif columns == rows + 1:
            advice = "; if the first column of a table holds labels, pass --index"
        elif columns == 3 < rows:
            advice = "; a list of row, column and value needs the header of a Matrix Market file"
    raise ValueError(f"{role} must be square, but is {describe(matrix.shape)}{advice}")
