"""A block's feasible set in a form that hides the order, the signs and the units that it came in."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from kernelkit.arrays import Flags, Indices, Vector
from lagrange.files import digest
from lagrange.linear.model import LinearModel, cost_step, entry_rows
from lagrange.mip.oracles.one_row import WRITTEN, rounded_down

FINE = 2.0**32  # A row without a common unit is counted in so many parts of its largest coefficient.
INVERSE_ITERATIONS = 25


class Shape(NamedTuple):
    """The integer points with  matrix x <= limits  and  0 <= x <= spans. All numbers are whole."""

    matrix: Any
    limits: Indices
    spans: Indices

    @property
    def key(self) -> str:
        matrix = self.matrix
        return digest(matrix.indptr, matrix.indices, matrix.data, self.limits, self.spans)

    def with_only(self, rows: Flags) -> "Shape":
        return Shape(self.matrix[rows], self.limits[rows], self.spans)

    @property
    def least_activities(self) -> Indices:
        return self.matrix.minimum(0) @ self.spans

    @property
    def most_activities(self) -> Indices:
        return self.matrix.maximum(0) @ self.spans


def shape_of(block: LinearModel) -> tuple[Shape, Indices]:
    """Return the shape, whose variables count from their lower bounds, and the block's variable for each of those."""
    order = _variable_order(block.matrix)
    at_lower = block.matrix @ block.lower
    limits = np.r_[block.row_upper - at_lower, at_lower - block.row_lower]
    has_limit = np.isfinite(limits)
    matrix = sp.vstack([block.matrix, -block.matrix], format="csr")[has_limit][:, order]
    spans = (block.upper - block.lower)[order].astype(np.int64)
    shape = Shape(*_in_whole_numbers(matrix, limits[has_limit]), spans)
    shape = shape.with_only(shape.most_activities > shape.limits)
    marks = np.random.default_rng(0).integers(1 << 20, size=len(spans))
    rows = np.lexsort((shape.limits, shape.matrix @ marks))
    return Shape(shape.matrix[rows].sorted_indices(), shape.limits[rows], spans), order


def _in_whole_numbers(matrix: Any, limits: Vector) -> tuple[Any, Indices]:
    """Count each row in the largest unit in which it is whole. Where there is none, rounding only widens the row."""
    row = entry_rows(matrix)
    sizes = np.abs(matrix.data)
    starts = matrix.indptr
    units = np.minimum.reduceat(sizes, starts[:-1])
    largest = np.maximum.reduceat(sizes, starts[:-1])
    multiples = sizes / units[row]
    for odd in np.unique(row[np.abs(multiples - np.rint(multiples)) > WRITTEN * multiples]):
        units[odd] = cost_step(sizes[starts[odd] : starts[odd + 1]], WRITTEN)
    is_whole = units * FINE >= largest
    units = np.where(is_whole, units, largest / FINE)
    entries = matrix.data / units[row]
    entries = np.where(is_whole[row], np.rint(entries), np.floor(entries))
    limits = limits / units
    limits = np.where(is_whole, rounded_down(limits), limits + 10 * WRITTEN * (np.abs(limits) + FINE))
    whole = sp.csr_array((entries.astype(np.int64), matrix.indices, starts), matrix.shape)
    whole.eliminate_zeros()
    return whole, np.floor(limits.clip(-(2.0**58), 2.0**58)).astype(np.int64)


def _variable_order(matrix: Any) -> Indices:
    """Order the variables so that few rows are open at once, by the Fiedler vector of the matrix's graph.

    See Barnard, Pothen and Simon, "A spectral algorithm for envelope reduction of sparse matrices".
    """
    size = matrix.shape[1]
    row = entry_rows(matrix)
    sizes = np.abs(matrix.data)
    weights = sp.csr_array(
        (sizes / np.bincount(row, sizes)[row], matrix.indices, matrix.indptr), matrix.shape
    )
    graph = sp.block_array([[None, weights.T], [weights, None]], format="csc")
    component = connected_components(graph, directed=False)[1]
    members = np.bincount(component)
    laplacian = sp.csc_array(sp.diags_array(graph.sum(axis=0) + 1e-8) - graph)
    factors = splu(laplacian, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0)
    places = np.random.default_rng(0).random(len(component))
    for _ in range(INVERSE_ITERATIONS):
        places = factors.solve(places)
        places -= (np.bincount(component, places) / members)[component]
        places /= np.sqrt(np.bincount(component, places**2) + 1e-300)[component]
    places *= np.where(np.bincount(component, places**3) < 0, -1.0, 1.0)[component]
    return np.lexsort((places[:size].round(9), component[:size]))


def narrow_rows(shape: Shape, most_width: float) -> Flags:
    """Choose rows whose diagram is surely no wider than this, those that exclude most variables first."""
    matrix = shape.matrix
    starts = matrix.indptr
    mean_sizes = np.add.reduceat(np.abs(matrix.data), starts[:-1]) / np.diff(starts)
    most_activities = shape.most_activities
    excesses = most_activities - shape.limits
    states = np.minimum(excesses, shape.limits - shape.least_activities) + 1.0
    widths = np.ones(len(shape.spans))
    chosen = np.zeros(len(shape.limits), bool)
    for row in np.argsort(-excesses / mean_sizes, kind="stable").tolist():
        is_open = slice(matrix.indices[starts[row]], matrix.indices[starts[row + 1] - 1])
        factor = max(states[row], 2.0)
        if widths[is_open].max(initial=1.0) * factor <= most_width:
            widths[is_open] *= factor
            chosen[row] = True
    return chosen
