"""A model given as arrays."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from kernelkit.arrays import Indices, Vector
from lagrange.errors import ModelError
from lagrange.linear.model import LinearModel
from lagrange.mip.decomposition import Decomposition
from lagrange.mip.detect.trial import detect
from lagrange.mip.linking import blocks_around
from lagrange.mip.structure import Names
from lagrange.mip.translation import Translation
from lagrange.rows import Row


def relax_matrices(
    cost: ArrayLike,
    matrix: Any,
    row_lower: ArrayLike,
    row_upper: ArrayLike,
    relaxed: ArrayLike | None = None,
    *,
    linking: ArrayLike = (),
    lower: ArrayLike = 0.0,
    upper: ArrayLike = np.inf,
    integer: ArrayLike = False,
    maximize: bool = False,
    one_block: bool = False,
    separator: Callable[[Vector], Iterable[Row]] | None = None,
    communicator: Any = None,
) -> Decomposition:
    """Relax the rows `relaxed` (indices or a mask) of  row_lower <= matrix x <= row_upper.

    A multiplier is positive where its row's upper side binds, and negative where its lower side does.
    `linking` names columns likewise. The other keywords are as in `relax`;
    here the separator takes a vector and gives `Row` objects.
    """
    model = matrix_model(
        cost, matrix, row_lower, row_upper, lower=lower, upper=upper, integer=integer, maximize=maximize
    )
    names = Names(str, "x[{}]".format)
    links = chosen_from(linking, len(model.cost), "column", "link")
    if relaxed is None and not len(links):
        return Decomposition(
            model,
            detect(model, names, communicator=communicator),
            Translation(names, maximize, False),
            separator,
        )
    rows = chosen_from(() if relaxed is None else relaxed, len(model.row_lower), "row", "relax")
    structure = blocks_around(model, rows, np.isin(np.arange(len(model.cost)), links))
    return Decomposition(model, structure, Translation(names, maximize, not one_block), separator)


def chosen_from(given: ArrayLike, count: int, what: str, verb: str) -> Indices:
    """Return the indices that the user has given as indices or as a mask."""
    chosen = np.asarray(given)
    chosen = (
        chosen.nonzero()[0]
        if chosen.dtype == bool and chosen.shape == (count,)
        else chosen.astype(np.int64).reshape(-1)
    )
    outside = chosen[(chosen < 0) | (chosen >= count)]
    if len(outside):
        index = outside[0]
        raise ModelError(f"there is no {what} {index} to {verb}: the matrix has {count}")
    if len(np.unique(chosen)) < len(chosen):
        raise ModelError(f"a {what} is {'relaxed' if verb == 'relax' else 'named'} twice")
    return chosen


def matrix_model(
    cost: ArrayLike,
    matrix: Any,
    row_lower: ArrayLike,
    row_upper: ArrayLike,
    *,
    lower: ArrayLike = 0.0,
    upper: ArrayLike = np.inf,
    integer: ArrayLike = False,
    maximize: bool = False,
) -> LinearModel:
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
    return LinearModel(
        vector("cost", cost, size) * (-1 if maximize else 1),
        rows,
        sides[0],
        sides[1],
        sides[2],
        sides[3],
        vector("integer", integer, size) != 0,
    )
