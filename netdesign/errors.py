"""The errors that callers meet, and their exit statuses."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from lagrange import InfeasibleError, ModelError, cli
from netmodel.errors import Infeasible, InputError, Rejected

STATUSES: dict[type[Exception], int] = {
    InputError: cli.BAD_INPUT,
    Infeasible: cli.INFEASIBLE,
    Rejected: cli.REJECTED,
}


@contextmanager
def own_errors() -> Iterator[None]:
    """Callers meet two errors only, whichever layer found the fault."""
    try:
        yield
    except ModelError as error:
        kind = Infeasible if isinstance(error, InfeasibleError) else InputError
        translated: Any = kind(str(error))
        translated.__dict__.update(error.__dict__)
        raise translated from None
