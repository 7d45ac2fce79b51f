"""The units in which the compiled simplex method sees a family of LPs. Its tolerances are absolute."""

from dataclasses import dataclass, replace

import numpy as np

from kernelkit.arrays import Vector
from lagrange.linear.model import LinearModel, entry_rows, typical_cost
from lagrange.linear.scaling import Scaling
from lagrange.linear.variants import Variants

PASSES = 3
WIDEST_COSTS = (
    1e5  # The largest cost is at most so many units, or its rounding errors would pass the tolerance.
)
SMALLEST_ENTRY = 1e-12  # of the largest; a smaller one says nothing of the units
FARTHEST = 10  # powers of 2, by which equilibration may change a unit


@dataclass(frozen=True)
class Units:
    """Each is a power of 2, so that scaling is exact."""

    rows: Vector
    columns: Vector
    cost: float

    @classmethod
    def of(cls, variants: Variants) -> "Units":
        """Take the units that HiGHS would get, and equilibrate the matrix as HiGHS would then do itself."""
        model = _largest_numbers(variants)
        scaling = Scaling.of(model.relaxed())
        rows, columns = _equilibrated(model, scaling)
        costs = np.abs(model.cost * columns)
        cost = max(typical_cost(costs), costs.max(initial=0.0) / WIDEST_COSTS)
        return cls(rows, columns, float(power_of_two(cost)))

    def factors(self, model: LinearModel) -> Vector:
        """Return what each of the model's numbers is multiplied by. The matrix is negated."""
        entries = -self.columns[model.matrix.indices] / self.rows[entry_rows(model.matrix)]
        limits = 1 / np.r_[self.columns, self.rows]
        return np.concatenate([entries, self.columns / self.cost, limits, limits, [1 / self.cost]])


def power_of_two(values: Vector | float) -> Vector:
    return np.exp2(np.round(np.log2(values)))


def _largest_numbers(variants: Variants) -> LinearModel:
    """Return a model that has, at each place, the member's number of the largest finite size."""
    sizes = np.nan_to_num(np.abs(variants.values), posinf=-1.0)
    model = variants.model_with(variants.values[sizes.argmax(axis=0), np.arange(len(variants.places))])
    matrix = model.matrix.copy()
    matrix.data[np.abs(matrix.data) < SMALLEST_ENTRY * np.abs(matrix.data).max(initial=0.0)] = 0.0
    matrix.eliminate_zeros()
    return replace(model, matrix=matrix)


def _equilibrated(model: LinearModel, scaling: Scaling) -> tuple[Vector, Vector]:
    """Bring the geometric mean of each row's and each column's entries near 1, and keep the usual column's unit."""
    matrix = scaling.matrix(model.matrix)
    count, size = matrix.shape
    row = entry_rows(matrix)
    column = matrix.indices
    powers = np.log2(np.abs(matrix.data))
    row_lengths = np.maximum(np.bincount(row, minlength=count), 1)
    column_lengths = np.maximum(np.bincount(column, minlength=size), 1)
    columns = np.zeros(size)
    for _ in range(PASSES):
        rows = np.bincount(row, powers + columns[column], count) / row_lengths
        columns = np.bincount(column, rows[row] - powers, size) / column_lengths
    columns = np.clip(np.round(columns - np.median(columns)), -FARTHEST, FARTHEST)
    rows = np.round(np.bincount(row, powers + columns[column], count) / row_lengths)
    return scaling.rows * np.exp2(rows), scaling.columns * np.exp2(columns)
