"""Locks between processes, which the system frees when their holder dies."""

import errno
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import IO


def _take(file: IO[str], wait: bool) -> bool:
    """Whether to go ahead. Where the file system has no locks, all do."""
    if sys.platform == "win32":
        return True
    import fcntl

    try:
        fcntl.flock(file, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
    except OSError as error:
        return error.errno not in (errno.EACCES, errno.EAGAIN)
    return True


@contextmanager
def locked(path: str, wait: bool = True) -> Iterator[bool]:
    """Yields whether to go ahead. The lock's file stays."""
    with open(path, "a", encoding="ascii") as file:
        yield _take(file, wait)


@contextmanager
def claimed(path: str) -> Iterator[bool]:
    """Yields at once whether to go ahead. The lock's file is removed afterwards, and is not needed to go ahead."""
    while True:
        try:
            file = open(path, "a", encoding="ascii")  # noqa: SIM115
        except OSError:
            yield True
            return
        with file:
            if not _take(file, wait=False):
                yield False
                return
            if os.fstat(file.fileno()).st_nlink == 0:  # The last holder has removed it since it was opened.
                continue
            try:
                yield True
            finally:
                with suppress(OSError):
                    os.unlink(path)
            return
