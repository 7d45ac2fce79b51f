"""Large neighbourhood search that needs no blocks: free the variables that are near one another in the matrix.

See Shaw, "Using constraint programming and local search methods to solve vehicle routing problems".
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import dijkstra

from kernelkit.arrays import Flags, Vector
from lagrange.linear.model import entry_rows
from lagrange.mip.search.context import NeighbourhoodSize, SearchContext, Steps
from lagrange.work_rates import RATES


@dataclass(frozen=True)
class LocalSearchParameters:
    first_share: float = 0.15
    """The first neighbourhood frees this share of the variables that may be fixed."""
    largest_share: float = 0.9
    patience: float = 0.4
    quick: float = 0.25
    """A neighbourhood that is solved in this share of its budget grows, even if it has held a better solution."""
    row_noise: float = 0.7
    """The spread of the random factors on the rows' lengths."""


LOCAL = LocalSearchParameters()


def distances_from_a_seed(context: SearchContext, values: Vector) -> Vector:
    """Return each variable's distance from one that is likely to be wrong. Short rows tie variables closely."""
    model = context.model
    rng = context.search.rng
    matrix = model.matrix
    count, size = matrix.shape
    context.search.clock.meter.charge(RATES.graph_entry * matrix.nnz)
    lengths = np.diff(matrix.indptr)
    by_row = lengths ** rng.uniform(0.0, 0.7) * rng.lognormal(0, LOCAL.row_noise, count)
    weights = by_row[entry_rows(matrix)] * rng.uniform(0.7, 1.0, matrix.nnz)
    starts = np.r_[np.zeros(size, matrix.indptr.dtype), matrix.indptr]
    graph = sp.csr_array((weights, matrix.indices, starts), (size + count, size + count))
    distances = dijkstra(graph, directed=False, indices=_seed(context, values))[:size]
    return np.minimum(distances, 1e9 * (1 + rng.random(size)))


def _seed(context: SearchContext, values: Vector) -> int:
    """Draw a variable that costs more than in the relaxation; or else one that differs from it, or any."""
    rng = context.search.rng
    differences = values - context.primal
    excess_cost = np.maximum(context.model.cost * differences, 0.0)
    disagreement = np.minimum(np.abs(differences), 1.0) * context.model.integer
    weights = excess_cost if rng.random() < 0.6 and excess_cost.any() else disagreement + 1e-9
    return int(rng.choice(len(values), p=weights / weights.sum()))


def _beyond_the_nearest(distances: Vector, candidates: Flags, count: int) -> Flags:
    columns = candidates.nonzero()[0]
    is_beyond = candidates.copy()
    is_beyond[columns[np.argsort(distances[columns], kind="stable")[:count]]] = False
    return is_beyond


def nearby_variables(context: SearchContext, keeps_only_nonzeros: bool) -> Steps:
    """Fix the incumbent's integers beyond some distance, and solve the rest.

    If it `keeps_only_nonzeros`, those at 0 stay free, so that what is taken out may be put back anywhere.
    """
    model = context.model
    integers = model.integer & (model.lower < model.upper)
    meter = context.search.clock.meter
    size = None
    while (best := context.search.incumbent) is not None:
        candidates = integers & (best.values != 0) if keeps_only_nonzeros else integers
        size = size or NeighbourhoodSize(LOCAL.first_share * candidates.sum())
        if int(size) > LOCAL.largest_share * candidates.sum():
            size = NeighbourhoodSize(LOCAL.largest_share * candidates.sum() / 2)
        fixed = _beyond_the_nearest(distances_from_a_seed(context, best.values), candidates, int(size))
        began = meter.spent
        ending = context.solve_within(context.fixing(fixed, best.values), LOCAL.patience)
        was_quick = meter.spent - began < LOCAL.quick * LOCAL.patience * context.sub_mip_budget
        size.learn(ending, context.cost < best.cost and not was_quick)
        yield True
