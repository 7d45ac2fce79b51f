"""One scenario's LP at a given first stage: its value, and how that changes with the first stage."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from kernelkit.arrays import Flags, Indices, Vector
from lagrange.clock import Clock
from lagrange.files import digest
from lagrange.linear.highs import Ending, Solver
from lagrange.linear.model import LinearModel
from lagrange.linear.scaling import NOUGHT, Scaling, with_slacks
from lagrange.mip.benders.program import Scenario


class Linearisation(NamedTuple):
    """The value and the slope of a scenario's cost; or, if it is not feasible, those of its infeasibility."""

    value: float
    slope: Vector
    is_feasible: bool
    solution: Vector | None = None  # of the second stage


class _UpperBounds:
    """Rows with one second-stage variable, as bounds `constants + slopes x` on it. An LP is far quicker without them.

    Lower bounds are the upper bounds of the negated variables.
    """

    def __init__(self, own_bounds: Vector, columns: Indices, constants: Vector, slopes: Any) -> None:
        exists = np.isfinite(constants)
        self._own_bounds = own_bounds
        self._columns = columns[exists]
        self._constants = constants[exists]
        self._slopes = sp.csr_array(slopes)[exists]

    def at(self, x: Vector) -> Vector:
        bounds = self._own_bounds.copy()
        np.minimum.at(bounds, self._columns, self._constants + self._slopes @ x)
        return bounds

    def slope(self, x: Vector, bounds: Vector, weights: Vector) -> Vector:
        """Return the slope of a weighted sum of the bounds. Where two rows give a bound, either will do."""
        is_binding = self._constants + self._slopes @ x == bounds[self._columns]
        rows = (is_binding & (weights[self._columns] != 0)).nonzero()[0]
        columns, first = np.unique(self._columns[rows], return_index=True)
        return weights[columns] @ self._slopes[rows[first]]


class Subproblem:
    """A scenario's second stage. Scenarios with the same `key` have one matrix, and so may share their LPs."""

    def __init__(self, scenario: Scenario, size: int, matrices: dict[str, Any]) -> None:
        """The first stage has `size` variables. `matrices` holds the matrices of earlier scenarios, by key."""
        whole, units = scenario
        columns = np.arange(size, len(whole.cost))
        own = whole.matrix[:, size:]
        is_bound: Flags = np.diff(own.indptr) == 1
        rows = (~is_bound).nonzero()[0]
        model = replace(whole.part(rows, columns).relaxed(), offset=whole.offset)
        matrix = model.matrix
        self.key = digest(matrix.shape, matrix.data, matrix.indices, matrix.indptr, [model.offset])
        self.model = replace(model, matrix=matrices.setdefault(self.key, matrix))
        self.units = units.part(rows, columns)
        self._joins = whole.matrix[rows][:, :size]
        self._transposed_joins = self._joins.T
        self._first_cost = whole.cost[:size].copy()
        self._first_bounds = whole.lower[:size].copy(), whole.upper[:size].copy()
        self._bounds: tuple[_UpperBounds, _UpperBounds] | None = None
        if is_bound.any():
            bounded = own[is_bound]
            least, most = np.sort(
                np.array([whole.row_lower, whole.row_upper])[:, is_bound] / bounded.data, axis=0
            )
            slopes = sp.diags_array(-1 / bounded.data) @ whole.matrix[is_bound][:, :size]
            self._bounds = (
                _UpperBounds(-model.lower, bounded.indices, -least, -slopes),
                _UpperBounds(model.upper, bounded.indices, most, slopes),
            )

    def linearised(self, x: Vector, lps: "WarmLps", clock: Clock) -> Linearisation | Ending:
        """Return the cut at this first stage, or how the LP has ended without one."""
        excess = x - np.clip(x, *self._first_bounds)
        if excess.any():
            return Linearisation(float(np.abs(excess).sum()), np.sign(excess), False)
        lower, upper = self._bounds_at(x)
        crosses = lower - upper > NOUGHT * (self.units.columns + np.abs(upper))
        if crosses.any():
            weights = crosses / self.units.columns
            overlap = float(weights[crosses] @ (lower - upper)[crosses])
            return Linearisation(overlap, self._slope_by_bounds(x, lower, upper, weights, -weights), False)
        used = self._joins @ x
        model = self.model
        for elastic in (False, True):
            solver = lps.solver(
                self, elastic, lower, upper if self._bounds is None else np.maximum(lower, upper)
            )
            solver.set_row_bounds(np.arange(len(used)), model.row_lower - used, model.row_upper - used)
            outcome = solver.solve(clock)
            if outcome.ending is not Ending.INFEASIBLE:
                break
        if outcome.ending is not Ending.OPTIMAL:
            return outcome.ending
        slope = -(self._transposed_joins @ solver.duals())
        if self._bounds is not None:
            reduced = solver.reduced_costs()[: len(lower)]
            slope += self._slope_by_bounds(x, lower, upper, reduced.clip(min=0), reduced.clip(max=0))
        if elastic:
            return Linearisation(outcome.objective, slope, False)
        return Linearisation(
            outcome.objective + self._first_cost @ x, slope + self._first_cost, True, outcome.x
        )

    def _bounds_at(self, x: Vector) -> tuple[Vector, Vector]:
        if self._bounds is None:
            return self.model.lower, self.model.upper
        return -self._bounds[0].at(x), self._bounds[1].at(x)

    def _slope_by_bounds(
        self, x: Vector, lower: Vector, upper: Vector, on_lower: Vector, on_upper: Vector
    ) -> Vector:
        """Return the slope of  on_lower . lower + on_upper . upper."""
        if self._bounds is None:
            return np.zeros(len(x))
        return self._bounds[0].slope(x, -lower, -on_lower) + self._bounds[1].slope(x, upper, on_upper)


class _WarmLp:
    """An LP, with the costs and bounds that it holds."""

    def __init__(self, model: LinearModel, units: Scaling) -> None:
        self.solver = Solver(model, units, presolve="off")
        self.cost = model.cost
        self.lower: Vector | None = None
        self.upper: Vector | None = None


class WarmLps:
    """One thread's LPs. Large subproblems keep an LP each, since another scenario's basis is a poor start."""

    def __init__(self, one_each: bool) -> None:
        self._one_each = one_each
        self._lps: dict[tuple[Any, bool], _WarmLp] = {}
        self._latest: dict[str, Solver] = {}  # by key

    def solver(self, subproblem: Subproblem, elastic: bool, lower: Vector, upper: Vector) -> Solver:
        """Return the subproblem's LP with these bounds. The elastic LP minimises by how much the rows are missed."""
        key = subproblem if self._one_each else subproblem.key, elastic
        if key not in self._lps:
            self._lps[key] = self._new_lp(subproblem, elastic)
        lp = self._lps[key]
        if not (elastic or _is_same(lp.cost, subproblem.model.cost)):
            lp.cost = subproblem.model.cost
            lp.solver.set_costs(lp.cost)
        if not (_is_same(lp.lower, lower) and _is_same(lp.upper, upper)):
            lp.lower = lower
            lp.upper = upper
            lp.solver.set_bounds(np.arange(len(lower)), lower, upper)
        return lp.solver

    def _new_lp(self, subproblem: Subproblem, elastic: bool) -> _WarmLp:
        if elastic:
            return _WarmLp(*with_slacks(subproblem.model, subproblem.units))
        lp = _WarmLp(subproblem.model, subproblem.units)
        if subproblem.key in self._latest:
            lp.solver.set_basis(self._latest[subproblem.key].basis())
        self._latest[subproblem.key] = lp.solver
        return lp


def _is_same(held: Vector | None, wanted: Vector) -> bool:
    return held is wanted or (held is not None and np.array_equal(held, wanted))
