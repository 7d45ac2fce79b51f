"""A small helper that builds sparse models, a family of variables or rows at a time."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from kernelkit.arrays import Indices, Vector
from lagrange.linear.model import LinearModel


class ModelBuilder:
    """Families of variables and rows come as arrays of indices, and `add` joins them by broadcasting."""

    def __init__(self) -> None:
        self._columns: list[list[Vector]] = []
        self._rows: list[list[Vector]] = []
        self._entries: list[list[Vector]] = []

    def variables(
        self,
        shape: Any,
        cost: ArrayLike = 0.0,
        lower: ArrayLike = 0.0,
        upper: ArrayLike = np.inf,
        integer: ArrayLike = False,
    ) -> Indices:
        return _family(self._columns, shape, cost, lower, upper, integer)

    def rows(self, shape: Any, lower: ArrayLike = -np.inf, upper: ArrayLike = np.inf) -> Indices:
        return _family(self._rows, shape, lower, upper)

    def add(self, rows: ArrayLike, columns: ArrayLike, coefficients: ArrayLike = 1.0) -> None:
        self._entries.append([part.reshape(-1) for part in np.broadcast_arrays(rows, columns, coefficients)])

    def constrain(
        self, *terms: tuple[ArrayLike, ArrayLike], lower: ArrayLike = -np.inf, upper: ArrayLike = np.inf
    ) -> Indices:
        """lower <= sum of coefficient * variable <= upper, element by element."""
        rows = self.rows(
            np.broadcast_shapes(*(np.shape(part) for term in terms for part in term)), lower, upper
        )
        for coefficients, columns in terms:
            self.add(rows, columns, coefficients)
        return rows

    def model(self) -> LinearModel:
        cost, lower, upper, integer = _joined(self._columns, 4)
        row_lower, row_upper = _joined(self._rows, 2)
        rows, columns, values = _joined(self._entries, 3)
        places = (rows.astype(np.int32), columns.astype(np.int32))
        matrix = sp.csr_array((values, places), (len(row_lower), len(cost)))
        matrix.eliminate_zeros()
        return LinearModel(cost, matrix, row_lower, row_upper, lower, upper, integer.astype(bool))


def _family(families: list[list[Vector]], shape: Any, *attributes: ArrayLike) -> Indices:
    first = sum(len(family[0]) for family in families)
    families.append([np.broadcast_to(values, shape).reshape(-1) for values in attributes])
    return first + np.arange(len(families[-1][0])).reshape(shape)


def _joined(families: list[list[Vector]], width: int) -> list[Vector]:
    return [np.concatenate([[], *(family[k] for family in families)]) for k in range(width)]
