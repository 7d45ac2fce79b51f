"""The errors that a caller can act on, and the warning for what is merely doubtful."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager


class ModelError(ValueError):
    """A model, file or setting cannot be used. The message names the cause and the place."""


class InfeasibleError(ModelError):
    """The model has no solution. The message names the part that has none."""


class UnboundedError(ModelError):
    """The objective improves without end. The message names the variables along which it does."""


class CertificateError(ModelError):
    """A certificate does not prove what it claims. The message names the node."""


class WriteError(ModelError):
    """A file cannot be written."""


class OutOfTime(Exception):
    """The time limit or a signal has come before the run could begin."""


class ModelWarning(UserWarning):
    """A model was read in a way that its author may not expect. The message names the place."""


class NotWritten(ModelWarning):
    """A file could not be written, and the run has gone on without it."""


@contextmanager
def going_on_if_unwritten(*errors: type[Exception]) -> Iterator[None]:
    """A full disk must cost only the file that was meant for it."""
    caught: tuple[type[Exception], ...] = (WriteError, *errors)
    try:
        yield
    except caught as error:
        warnings.warn(str(error), NotWritten, stacklevel=3)


def note(message: str) -> None:
    warnings.warn(message, ModelWarning, stacklevel=2)
