"""The blocks of a convex model's relaxation. Each solves many of the model's blocks in one call."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from kernelkit.arrays import Flags, Indices, Vector
from lagrange.clock import Clock
from lagrange.convex.cells import CellSet
from lagrange.convex.conic_solver import ConicSolver
from lagrange.convex.conic_tree import ConicTree, Limits
from lagrange.convex.dual_bound import Optimum
from lagrange.convex.model import ConvexModel
from lagrange.errors import InfeasibleError, ModelError
from lagrange.interfaces import Answer, Penalties, Pieces, Query
from lagrange.linear.highs import Ending
from lagrange.mip.oracles.batch_penalties import PenalisingBatch
from lagrange.work_rates import RATES

FLAT = 1e-8  # of a variable's price
BLOCK_NODES = 2000  # of the tree over Clarabel, in one solve of a block


@dataclass(frozen=True)
class Surroundings:
    """What blocks need to know of the whole model."""

    model: ConvexModel
    coupling: Any
    """The relaxed rows, by column."""
    box: Vector
    """Finite bounds, by [side, variable]."""
    is_artificial: Flags
    """Likewise: whether the bound stands for an infinite one. A minimum there proves nothing."""
    pieces: Indices
    """By variable. Those of one block have the same number."""
    label: Callable[[Indices], str]
    """Names the block of some variables."""


class Minimum(NamedTuple):
    x: Vector
    values: Vector
    """By variable, with its price."""
    doubt: float
    """By how much the minimum may be less."""


class ConvexBlock(ABC):
    """It prices its variables, and takes its answer apart by the model's blocks."""

    def __init__(self, around: Surroundings, columns: Indices) -> None:
        self.columns = columns
        self._around = around
        self._cost = around.model.linear.cost[columns]
        self._pieces = np.unique(around.pieces[columns], return_inverse=True)[1]
        entries = sp.coo_array(around.coupling[:, columns])
        height = max(entries.shape[0], 1)
        pairs, pair_of_entry = np.unique(
            self._pieces[entries.col] * height + entries.row, return_inverse=True
        )
        self._by_column = sp.csr_array(entries.T)
        self._by_pair = sp.csr_array((entries.data, (pair_of_entry, entries.col)), (len(pairs), len(columns)))
        self._piece_of_pair, self._row_of_pair = np.divmod(pairs, height)
        self._work = RATES.convex_block + RATES.convex_entry * (len(columns) + entries.nnz)
        self._values = np.zeros(len(columns))

    @abstractmethod
    def _minimum(self, prices: Vector, clock: Clock) -> Minimum | None:
        """Minimise with these linear costs in place of the model's. Return None if the time is up."""

    def prices(self, query: Query) -> Vector:
        return self._cost + self._by_column @ query.multipliers + query.surcharge[self.columns]

    def solve(self, query: Query) -> Answer | None:
        query.clock.meter.charge(self._work)
        found = self._minimum(self.prices(query), query.clock)
        if found is None:
            return None
        self._values = found.values
        value = float(found.values.sum())
        return Answer(
            value, self._by_pair @ found.x, self._row_of_pair, found.x, self.columns, value - found.doubt
        )

    def pieces(self, query: Query, answer: Answer) -> Pieces:
        return Pieces(np.bincount(self._pieces, self._values), self._piece_of_pair, self._pieces)


class _FarBounds:
    """The artificial bounds of some variables."""

    def __init__(self, around: Surroundings, columns: Indices) -> None:
        sides, self._places = around.is_artificial[:, columns].nonzero()
        self._bounds = around.box[sides, columns[self._places]]

    def doubt_at(self, x: Vector) -> float:
        return np.inf if (x[self._places] == self._bounds).any() else 0.0


class BoxBlock(ConvexBlock):
    """Nonlinear variables that are in no block's rows."""

    def __init__(self, around: Surroundings, columns: Indices) -> None:
        super().__init__(around, columns)
        self._separable = around.model.separable.part(columns)
        self._integer = around.model.linear.integer[columns]
        self._box = around.box[:, columns]
        self._far = _FarBounds(around, columns)

    def restrict(self, lower: Vector, upper: Vector) -> None:
        own = self._around.box[:, self.columns]
        self._box = np.array(
            [np.maximum(own[0], lower[self.columns]), np.minimum(own[1], upper[self.columns])]
        )

    def _minimum(self, prices: Vector, clock: Clock) -> Minimum:
        x = self._separable.minimiser(prices, self._box, self._integer)
        if self._far.doubt_at(x):
            x = self._without_flat_rays(prices, x)
        values = prices * x + self._separable.values(x)
        if values.max() == np.inf or (self._box[0] > self._box[1]).any():
            raise InfeasibleError(f"{self._around.label(self.columns[[values.argmax()]])} has no finite cost")
        return Minimum(x, values, self._far.doubt_at(x))

    def _without_flat_rays(self, prices: Vector, x: Vector) -> Vector:
        """Bring back the variables that have gone far for a slope which is only the prices' rounding error."""
        is_far = (self._around.is_artificial[:, self.columns] & (x == self._box)).any(axis=0)
        nudged = prices + is_far * np.sign(x) * FLAT * np.abs(prices)
        return self._separable.minimiser(nudged, self._box, self._integer)


class LinearPart(NamedTuple):
    """A batch of the remainder's blocks."""

    build: Callable[[], PenalisingBatch]
    places: Indices
    """Of its variables, in the remainder."""
    remainder: Indices
    """The remainder's variables, in the model."""


class CellBlock(ConvexBlock):
    """Cells, and the linear blocks that hold their switches. Either may be missing."""

    def __init__(self, around: Surroundings, cells: CellSet, part: LinearPart | None) -> None:
        linear_columns = np.zeros(0, np.int64) if part is None else part.remainder[part.places]
        super().__init__(around, np.r_[linear_columns, cells.columns])
        self._cells = cells
        self._part = part
        self._batch = None if part is None else part.build()
        self._size = len(linear_columns)
        self._solved = cells.new_solved()
        self._cell_of_columns = cells.of_columns
        self._separable = around.model.separable.part(cells.columns)
        self._far = _FarBounds(around, cells.columns)
        self._is_chosen = cells.cells.has_state.all(axis=0)  # by its switch
        order = np.argsort(linear_columns)
        self._switches = order[np.searchsorted(linear_columns, cells.switches[self._is_chosen], sorter=order)]
        self._surcharge = np.zeros(0 if part is None else len(part.remainder))

    def restrict(self, lower: Vector, upper: Vector) -> None:
        if self._batch is not None and self._part is not None:
            self._batch.restrict(lower[self._part.remainder], upper[self._part.remainder])

    def _query_of_the_batch(self, prices: Vector, clock: Clock) -> Query:
        """Solve the cells. Each switch then costs as much more as its cells' bounds differ between its states."""
        assert self._part is not None
        off, on = self._solved.bounds[:, self._is_chosen]
        rises = np.bincount(self._switches, on - off, self._size)
        self._surcharge[self._part.places] = (prices - self._cost)[: self._size] + rises
        return Query(np.zeros(0), self._surcharge, clock)

    def _minimum(self, prices: Vector, clock: Clock) -> Minimum | None:
        solved = self._solved
        self._cells.solve(prices[self._size :], solved)
        whole = np.zeros(len(self._surcharge))
        doubt = self._far.doubt_at(solved.x[0]) + self._far.doubt_at(solved.x[1])
        if self._batch is not None:
            answer = self._batch.solve(self._query_of_the_batch(prices, clock))
            if answer is None or answer.bound is None:
                return None
            whole[answer.columns] = answer.primal
            doubt += answer.value - answer.bound
        linear = whole if self._part is None else whole[self._part.places]
        states = self._cells.cells.has_state[1].astype(np.int64)
        states[self._is_chosen] = np.round(linear[self._switches])
        cells = np.arange(len(states))
        doubt += float((solved.values[states, cells] - solved.bounds[states, cells]).sum())
        own = np.where(states[self._cell_of_columns], solved.x[1], solved.x[0])
        x = np.r_[linear, own]
        values = prices * x
        values[self._size :] += self._separable.values(own)
        return Minimum(x, values, doubt)

    def penalties(self, query: Query) -> Penalties:
        """The cells' values have not changed since the solve, so the batch's penalties are the block's."""
        if self._batch is None or self._part is None:
            return Penalties.joined([])
        found = self._batch.penalties(self._query_of_the_batch(self.prices(query), query.clock))
        columns = self._part.remainder[found.columns]
        is_declared = self._around.model.linear.integer[columns]
        return Penalties._make(field[is_declared] for field in found._replace(columns=columns))


class ConicBlock(ConvexBlock):
    """Blocks for Clarabel, with a small tree over it where they have integers."""

    def __init__(self, around: Surroundings, rows: Indices, columns: Indices, exact: bool) -> None:
        super().__init__(around, columns)
        self._given = around.model.part(rows, columns)
        self._model = self._given
        self._solver = ConicSolver(self._model)
        self._limits = Limits(nodes=np.inf if exact else BLOCK_NODES)

    def restrict(self, lower: Vector, upper: Vector) -> None:
        own = self._given.linear
        self._model = self._given.with_linear(
            lower=np.maximum(own.lower, lower[self.columns]), upper=np.minimum(own.upper, upper[self.columns])
        )

    def _optimum(self, model: ConvexModel, clock: Clock) -> Optimum:
        if model.linear.integer.any():
            return ConicTree(self._solver, model, clock, self._limits).solve()
        return self._solver.solve_or_box(model, self._around.box[:, self.columns], clock)

    def _minimum(self, prices: Vector, clock: Clock) -> Minimum | None:
        """A block that is unbounded at these prices gives a far solution, and proves nothing."""
        model = self._model.with_linear(cost=prices)
        found = self._optimum(model, clock)
        if found.ending is Ending.INFEASIBLE:
            raise InfeasibleError(f"{self._around.label(self.columns)} is infeasible")
        if found.x is None and not clock._overdue and model.linear.integer.any():
            lower, upper = self._around.box[:, self.columns]
            boxed = model.with_linear(
                lower=np.maximum(lower, model.linear.lower), upper=np.minimum(upper, model.linear.upper)
            )
            found = self._optimum(boxed, clock)._replace(bound=-np.inf)
        if clock._overdue and (found.x is None or found.ending is Ending.STOPPED):
            return None
        if found.x is None:
            found = self._optimum(self._model, clock)._replace(bound=-np.inf)  # Any point gives a cut.
        if found.x is None:
            if clock._overdue:
                return None
            raise ModelError(
                f"Clarabel cannot solve {self._around.label(self.columns)}; give its numbers other units"
            )
        values = model.costs(found.x)
        return Minimum(found.x, values, max(float(values.sum()) - found.bound, 0.0))
