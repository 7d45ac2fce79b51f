"""A robust capacity row as a block: the dual of its worst case over a polyhedron, in HiGHS."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from kernelkit.arrays import Indices, Vector
from lagrange import Answer, ModelError, Query
from lagrange.linear import ModelBuilder, Solver
from netmodel.uncertainty import DemandSet


def add_worst_load(
    builder: ModelBuilder, demand_set: DemandSet, capacity_rows: Indices, shares: Sequence[Indices]
) -> Indices:
    """Add each row's worst load to it. A share is the sum of `shares`, each by [row, demand].

    Returns the dual's rows by [row, demand]; their multipliers are the worst deviations, priced.
    """
    matrix = sp.coo_array(demand_set.matrix)
    count = len(capacity_rows)
    for part in shares:
        builder.add(capacity_rows[:, None], part, demand_set.base)
    covered = builder.constrain(
        *((1, part) for part in shares), upper=np.where(demand_set.width > 0, 0, np.inf)
    )
    row_prices = builder.variables((count, len(demand_set.limit)))
    builder.add(capacity_rows[:, None], row_prices, demand_set.limit)
    builder.add(covered[:, matrix.col], row_prices[:, matrix.row], -matrix.data)
    bounded = np.isfinite(demand_set.width)
    bound_prices = builder.variables((count, bounded.sum()))
    builder.add(capacity_rows[:, None], bound_prices, demand_set.width[bounded])
    builder.add(covered[:, bounded], bound_prices, -1)
    return covered


class RobustRowBlock:
    """min cost . y - multipliers . x over x in [0, 1], with x's worst load at most the capacity of y."""

    def __init__(
        self,
        add_load: Callable[[ModelBuilder, Indices, Indices], Any],
        rows: Indices,
        capacity: Vector,
        cost: Vector,
        most: Vector,
        installed: float,
        columns: Indices | None,
        integer: bool,
    ) -> None:
        builder = ModelBuilder()
        self._x = builder.variables((1, len(rows)), upper=1)
        self._y = builder.variables(len(cost), upper=most, integer=integer)
        row = builder.rows(1, upper=installed)
        builder.add(row, self._y, -capacity)
        add_load(builder, row, self._x)
        model = builder.model()
        self._solver = Solver(model, presolve="off", mip_rel_gap=1e-9, dual_feasibility_tolerance=1e-9)
        self._costs = model.cost
        self._rows = rows
        self._cost = cost
        self._columns = columns
        self._most = most

    def restrict(self, lower: Vector, upper: Vector) -> None:
        if self._columns is not None:
            least = np.maximum(lower[self._columns], 0.0)
            self._solver.set_bounds(self._y, least, np.clip(self._most, least, upper[self._columns]))

    def solve(self, query: Query) -> Answer | None:
        self._costs[self._x[0]] = -query.multipliers[self._rows]
        self._costs[self._y] = self._cost + (0 if self._columns is None else query.surcharge[self._columns])
        self._solver.set_costs(self._costs)
        outcome = self._solver.solve(query.clock)
        if outcome.x is None:
            return None
        modules = None if self._columns is None else outcome.x[self._y]
        return Answer(
            outcome.objective, -outcome.x[self._x[0]], self._rows, modules, self._columns, outcome.bound
        )


class PolyhedralBlock:
    """One link that must carry every demand vector d with `matrix @ d <= limit` and `low <= d <= high`.

    It buys `modules`, given as (capacity, cost), and chooses the share x_q in [0, 1] that it can carry
    of each demand. Its activity is -x_q in the relaxed row `rows[q]`, which should read: the share
    routed over the link, less x_q, is at most 0. For a hose, `matrix` has a row per node with a 1 for
    each of its demands. `columns` places the numbers of modules in the primal vector; they are
    fractional unless `integer`.
    """

    def __init__(
        self,
        matrix: Any,
        limit: ArrayLike,
        rows: ArrayLike,
        modules: Sequence[tuple[float, float]],
        *,
        low: ArrayLike = 0.0,
        high: ArrayLike = np.inf,
        installed: float = 0.0,
        columns: ArrayLike | None = None,
        integer: bool = False,
    ) -> None:
        matrix = sp.csr_array(matrix, dtype=np.float64)
        places = np.asarray(rows, np.int64)
        if places.shape != matrix.shape[1:] or np.shape(limit) != matrix.shape[:1]:
            raise ModelError("the matrix needs a row for each limit, and a column for each of `rows`")
        base = np.broadcast_to(low, len(places)).astype(np.float64)
        given = DemandSet(base, np.asarray(high) - base, matrix, np.asarray(limit) - matrix @ base)
        if (base < 0).any() or (given.width < 0).any() or given.is_empty() or np.isinf(given.most).any():
            raise ModelError("the demand set must be bounded, not empty, and free of negative demands")
        capacity, cost = np.array(modules, np.float64).reshape(-1, 2).T
        where = None if columns is None else np.asarray(columns, np.int64)
        self._block = link_block(given, places, capacity, cost, installed, where, integer)

    def restrict(self, lower: Vector, upper: Vector) -> None:
        self._block.restrict(lower, upper)

    def solve(self, query: Query) -> Answer | None:
        return self._block.solve(query)


def link_block(
    demand_set: DemandSet,
    rows: Indices,
    capacity: Vector,
    cost: Vector,
    installed: float,
    columns: Indices | None,
    integer: bool = False,
) -> RobustRowBlock:
    """More modules than carry all traffic at once are of no use, which bounds them."""
    total = float(demand_set.peak.sum())
    unit = total / len(rows) or 1.0
    scaled = demand_set.in_units_of(unit)
    return RobustRowBlock(
        lambda builder, row, x: add_worst_load(builder, scaled, row, [x]),
        rows,
        capacity / unit,
        cost,
        np.ceil(total / capacity),
        installed / unit,
        columns,
        integer,
    )
