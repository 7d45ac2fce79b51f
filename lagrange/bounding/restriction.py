"""Which cuts still hold once the blocks are restricted: those whose solutions keep the new bounds."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from bundle.cut_storage import sparse_rows
from bundle.method import Method
from kernelkit.arrays import Flags, Indices, Vector

INSIDE = 1e-9  # how far a cut's primal vector may lie outside a restriction, for the cut to be kept


def cuts_within(method: Method, fresh: Any, lower: Vector, upper: Vector) -> Flags:
    """`fresh` has each group's primal vector under the restriction, which shows whose an entry is that cannot be 0."""
    primals = method.primals()
    if not primals.shape[1]:
        return np.zeros(primals.shape[0], bool)
    if not sp.issparse(primals):
        at = ((lower > -np.inf) | (upper < np.inf)).nonzero()[0]
        values = primals[:, at]
        return ((values >= lower[at] - INSIDE) & (values <= upper[at] + INSIDE)).all(axis=1)
    needed = (lower > 0) | (upper < 0)
    at = primals.indices
    fresh = sparse_rows(fresh)
    outside = (primals.data < lower[at] - INSIDE) | (primals.data > upper[at] + INSIDE)
    wanted = _by_row(fresh, needed[fresh.indices] & (fresh.data != 0))
    return (_by_row(primals, outside) == 0) & (
        _by_row(primals, needed[at]) >= wanted.take(method.owners(), mode="clip")
    )


def _by_row(matrix: Any, marked: Flags) -> Indices:
    return np.diff(np.searchsorted(marked.nonzero()[0], matrix.indptr))
