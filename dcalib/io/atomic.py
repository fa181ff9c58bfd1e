"""Writing a file so that it appears whole or not at all, and replaces nothing unasked."""

from __future__ import annotations

import errno
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from dcalib.io.source import PathLike


def check_target(path: PathLike, overwrite: bool) -> Path:
    """Return the real path of a file to write, or raise the ``OSError`` that writing would."""
    name = os.fspath(path)
    target = Path(os.path.realpath(os.path.expanduser(name)))
    if target.is_dir() or name.endswith(("/", os.sep)):
        raise IsADirectoryError(errno.EISDIR, "this is a folder; name a file", name)
    if target.exists():
        if not target.is_file():
            raise OSError(errno.EINVAL, "this is not a regular file", name)
        if not overwrite:
            raise _exists(name)
        if not os.access(target, os.W_OK):
            raise PermissionError(errno.EACCES, "the file is read-only", name)
    if not target.parent.is_dir():
        raise FileNotFoundError(errno.ENOENT, "its folder does not exist", name)
    if not os.access(target.parent, os.W_OK | os.X_OK):
        raise PermissionError(errno.EACCES, "its folder cannot be written to", name)
    return target


@contextmanager
def atomic_write(path: PathLike, overwrite: bool) -> Iterator[IO[bytes]]:
    """Write to a temporary file beside `path`, which takes its name once it is complete."""
    target = check_target(path, overwrite)
    temporary = target.with_name(f".dcalib-{secrets.token_hex(8)}.tmp")
    try:
        with open(temporary, "xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if overwrite:
            with suppress(OSError):
                shutil.copymode(target, temporary)
            os.replace(temporary, target)
        else:
            _rename_unless_taken(temporary, target)
    except OSError as error:
        if error.errno is None:
            raise
        raise OSError(error.errno, error.strerror, os.fspath(path)) from None
    finally:
        with suppress(OSError):
            temporary.unlink()


def _rename_unless_taken(source: Path, target: Path) -> None:
    try:
        os.link(source, target)  # unlike a rename, this fails if the name was taken meanwhile
    except OSError:  # or the file system has no links
        if target.exists():
            raise _exists(str(target)) from None
        os.replace(source, target)


def _exists(name: str) -> FileExistsError:
    advice = "the file exists; pass overwrite=True (--overwrite on the command line) to replace it"
    return FileExistsError(errno.EEXIST, advice, name)
