"""A model given as arrays."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from kernelkit.arrays import Vector
from lagrange.errors import ModelError
from lagrange.linear.model import LinearModel
from lagrange.models.decomposition import Decomposition
from lagrange.models.structure import Names
from lagrange.models.translation import Translation
from lagrange.rows import Row


def relax_matrices(
    cost: ArrayLike,
    matrix: Any,
    row_lower: ArrayLike,
    row_upper: ArrayLike,
    relaxed: ArrayLike,
    *,
    lower: ArrayLike = 0.0,
    upper: ArrayLike = np.inf,
    integer: ArrayLike = False,
    maximize: bool = False,
    one_block: bool = False,
    separator: Callable[[Vector], Iterable[Row]] | None = None,
) -> Decomposition:
    """Relax the rows `relaxed` (indices or a mask) of  row_lower <= matrix x <= row_upper.

    A multiplier is positive where its row's upper side binds, and negative where its lower side does.
    `one_block` and `separator` are as in `relax`; here the separator takes a vector and gives `Row`s.
    """
    rows = sp.csr_array(matrix, dtype=np.float64, copy=True)
    rows.sum_duplicates()
    rows.eliminate_zeros()

    def vector(name: str, given: ArrayLike, size: int) -> Vector:
        values = np.asarray(given, np.float64)
        if values.shape not in ((), (size,)) or np.isnan(values).any():
            raise ModelError(
                f"{name} must be one number or {size}, without NaN, for a matrix of shape {rows.shape}"
            )
        return np.broadcast_to(values, size).copy()

    count, size = rows.shape
    sides = [
        vector("row_lower", row_lower, count),
        vector("row_upper", row_upper, count),
        vector("lower", lower, size),
        vector("upper", upper, size),
    ]
    model = LinearModel(
        vector("cost", cost, size) * (-1 if maximize else 1),
        rows,
        sides[0],
        sides[1],
        sides[2],
        sides[3],
        vector("integer", integer, size) != 0,
    )
    chosen = np.asarray(relaxed)
    chosen = (
        chosen.nonzero()[0]
        if chosen.dtype == bool and chosen.shape == (count,)
        else chosen.astype(np.int64).reshape(-1)
    )
    for row in chosen[(chosen < 0) | (chosen >= count)][:1]:
        raise ModelError(f"there is no row {row} to relax: the matrix has {count}")
    if len(np.unique(chosen)) < len(chosen):
        raise ModelError("a row is relaxed twice")
    return Decomposition(
        model, chosen, Translation(Names(str, "x[{}]".format), maximize, not one_block), separator
    )
