"""The blocks of a linear model. Only their costs change from call to call."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from kernelkit.arrays import Indices, Vector
from lagrange.clock import Clock
from lagrange.errors import InfeasibleError, ModelError
from lagrange.interfaces import Answer, Penalties, Query
from lagrange.linear.highs import Ending, Outcome, Solver
from lagrange.linear.model import LinearModel
from lagrange.linear.scaling import FEASIBLE, Scaling
from lagrange.models.oracles.knapsack import Knapsack, as_knapsack

FAR = 1e3  # an unbounded direction is followed this many times the model's largest right side, to get a cut
NO_COST = 1e-9  # relative to a reduced cost's terms; less is rounding error, as in an LP solver
BLOCK_SHARE = 0.2  # of the time left: a MIP block that takes longer gives its bound so far

Minimiser = Callable[[Vector], Vector]


@dataclass(frozen=True)
class Part:
    """A block, standing also for the identical ones that follow it in `columns`."""

    label: str
    model: LinearModel
    units: Scaling
    columns: Indices  # by [copy, variable]
    rows: Indices  # the relaxed rows that it touches
    coupling: Any  # those rows by its variables
    name_of: Callable[[int], str]


class _Variant(NamedTuple):
    """Those copies of a part that have the same bounds."""

    model: LinearModel
    copies: Indices
    knapsack: Knapsack | None


class PartBlock:
    """Solved by the user's own function, in closed form if it has no rows, as a knapsack, or in HiGHS.

    All but a user's function honour restrictions. Copies that are restricted alike are solved once.
    """

    def __init__(self, part: Part, own: Minimiser | None, reach: float, money: float) -> None:
        """`reach` is the model's largest right side, in units, and `money` the cost of a typical unit."""
        self._part, self._own, model = part, own, part.model
        self._far = FAR * reach * part.units.columns
        self._transposed = part.coupling.T.tocsr()
        self._sizes = abs(self._transposed)
        # Where a variable is unbounded, rounding error in multipliers that are 0 must not count as a gain.
        self._least_terms = np.isinf(model.upper - model.lower) * 1e-3 * money / part.units.columns
        self._variants = [self._variant(model, np.arange(len(part.columns)))]
        self._solver: Solver | None = None
        self._in_solver = model  # whose bounds the solver holds

    def _variant(self, model: LinearModel, copies: Indices) -> _Variant:
        plain = self._own is not None or not model.matrix.shape[0] or (model.lower > model.upper).any()
        return _Variant(model, copies, None if plain else as_knapsack(model))

    def restrict(self, lower: Vector, upper: Vector) -> None:
        if self._own is not None:
            return
        model, columns = self._part.model, self._part.columns
        least, most = np.maximum(model.lower, lower[columns]), np.minimum(model.upper, upper[columns])
        least, most = np.where(model.integer, [np.ceil(least), np.floor(most)], [least, most])
        _, firsts, kinds = np.unique(np.hstack([least, most]), axis=0, return_index=True, return_inverse=True)
        self._variants = [
            self._variant(replace(model, lower=least[first], upper=most[first]), (kinds == kind).nonzero()[0])
            for kind, first in enumerate(firsts)
        ]

    def _costs(self, query: Query) -> Vector:
        part = self._part
        multipliers, surcharge = query.multipliers[part.rows], query.surcharge[part.columns[0]]
        costs = part.model.cost + self._transposed @ multipliers + surcharge
        terms = self._sizes @ np.abs(multipliers) + np.abs(surcharge) + self._least_terms
        return np.where(np.abs(costs) <= NO_COST * terms, 0.0, costs)

    def solve(self, query: Query) -> Answer | None:
        part, costs = self._part, self._costs(query)
        x, value, bound = np.empty(part.columns.shape), 0.0, 0.0
        for variant in self._variants:
            outcome, count = self._minimise(variant, costs, query.clock), len(variant.copies)
            if outcome.x is None:
                return None
            x[variant.copies], value, bound = (
                outcome.x,
                value + count * outcome.objective,
                bound + count * outcome.bound,
            )
        return Answer(
            value, part.coupling @ x.sum(axis=0), part.rows, x.reshape(-1), part.columns.reshape(-1), bound
        )

    def penalties(self, query: Query) -> Penalties:
        """Only where no row ties the variables: each then pays its reduced cost to leave its bound."""
        model, costs = self._variants[0].model, self._costs(query)
        x = _cheapest_bounds(model, costs)
        at = (model.integer & (model.matrix.shape[0] == 0)).nonzero()[0]
        down, up = (np.where(x == end, np.inf, np.abs(costs))[at] for end in (model.lower, model.upper))
        return Penalties(self._part.columns[0, at], x[at], down, up)

    def check(self, clock: Clock, bounded: bool) -> None:
        """Raise if the block is infeasible by itself, or if it is not `bounded` under its own costs."""
        part = self._part
        costs = part.model.cost * bounded
        if self._minimise(self._variants[0], costs, clock).ending is not Ending.UNBOUNDED:
            return
        if part.model.matrix.shape[0]:
            raise ModelError(f"{part.label} is unbounded; give its variables bounds")
        name = part.name_of(int(np.isinf(_cheapest_bounds(part.model, costs)).argmax()))
        raise ModelError(f"variable {name}, which is in no block, is unbounded; give it a bound")

    def _minimise(self, variant: _Variant, costs: Vector, clock: Clock) -> Outcome:
        """An unbounded block proves nothing, but its far solution gives the cut that leads away."""
        model = variant.model
        if (model.lower > model.upper).any():
            raise InfeasibleError(f"{self._part.label} is infeasible")
        if self._own is not None:
            x = self._own_solution(self._own, costs)
        elif variant.knapsack is not None:
            x = variant.knapsack(costs)
        elif model.matrix.shape[0]:
            return self._in_highs(model, costs, clock)
        elif np.isinf(x := _cheapest_bounds(model, costs)).any():
            x = np.clip(x, *self._box(model))
            return Outcome(Ending.UNBOUNDED, -np.inf, float(costs @ x), x)
        return Outcome(Ending.OPTIMAL, float(costs @ x), float(costs @ x), x)

    def _own_solution(self, own: Minimiser, costs: Vector) -> Vector:
        part, x = self._part, np.asarray(own(costs.copy()), np.float64)
        if x.shape == costs.shape:
            cleaned = np.where(
                np.abs(x) < FEASIBLE * part.units.columns, 0.0, x
            )  # of what a solver leaves for 0
            if part.units.is_solution(part.model, x) or part.units.is_solution(part.model, cleaned):
                return x
        raise ModelError(
            f"{part.label}: the function given for it returned no solution of its {len(costs)} variables"
        )

    def _box(self, model: LinearModel) -> tuple[Vector, Vector]:
        return (
            np.where(np.isinf(model.lower), np.minimum(model.upper, 0) - self._far, model.lower),
            np.where(np.isinf(model.upper), np.maximum(model.lower, 0) + self._far, model.upper),
        )

    def _in_highs(self, model: LinearModel, costs: Vector, clock: Clock) -> Outcome:
        part, every = self._part, np.arange(len(costs))
        self._solver = solver = self._solver or Solver(
            part.model, part.units, mip_rel_gap=1e-9, mip_abs_gap=1e-9
        )
        if model is not self._in_solver:
            solver.set_bounds(every, model.lower, model.upper)
            self._in_solver = model
        solver.set_costs(costs)
        outcome = solver.solve(clock, BLOCK_SHARE * clock.remaining, patient=True)
        if outcome.ending is Ending.INFEASIBLE:
            raise InfeasibleError(f"{part.label} is infeasible")
        if outcome.ending is not Ending.UNBOUNDED:
            return outcome
        solver.set_bounds(every, *self._box(model))
        boxed = solver.solve(clock, BLOCK_SHARE * clock.remaining, patient=True)
        solver.set_bounds(every, model.lower, model.upper)
        return Outcome(Ending.UNBOUNDED, -np.inf, boxed.objective, boxed.x)


def _cheapest_bounds(model: LinearModel, costs: Vector) -> Vector:
    return np.where(
        costs > 0, model.lower, np.where(costs < 0, model.upper, np.clip(0, model.lower, model.upper))
    )
