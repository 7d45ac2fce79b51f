"""A lock between processes, which the system frees when its holder dies."""

import errno
import sys
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def locked(path: str, wait: bool = True) -> Iterator[bool]:
    """Yields whether to go ahead. Where the file system has no locks, all do."""
    with open(path, "a", encoding="ascii") as file:
        free = True
        if sys.platform != "win32":
            import fcntl

            try:
                fcntl.lockf(file, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
            except OSError as error:
                free = error.errno not in (errno.EACCES, errno.EAGAIN)
        yield free
