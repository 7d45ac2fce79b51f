"""Indices that live only in names, such as x_3_7 and x[3,7]."""

import re
from collections.abc import Iterable
from typing import Any

from kernelkit.arrays import Indices
from lagrange.errors import ModelError
from lagrange.mip.labels import numbered

_SEPARATORS = re.compile(r"[_,()\[\]' ]+")


def labels_in_names(names: Iterable[str], position: Any) -> Indices:
    """Label each name by its index at this position, counted from 0. A name with fewer indices gets no label."""
    if not isinstance(position, int):
        raise ModelError(
            f"blocks must be the position of an index in the variables' names, or list each block's variables; "
            f"{position!r} is neither"
        )
    return numbered(index_at([*filter(None, _SEPARATORS.split(name))][1:], position) for name in names)


def index_at(indices: Any, position: int) -> Any:
    return indices[position] if -len(indices) <= position < len(indices) else None
