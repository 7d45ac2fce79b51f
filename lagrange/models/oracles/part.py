"""The blocks of a linear model. Only their costs change from call to call."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from bundle.jit import Indices, Vector
from lagrange.clock import Clock
from lagrange.errors import InfeasibleError, ModelError
from lagrange.interfaces import Answer, Query
from lagrange.linear.highs import Ending, Outcome, Solver
from lagrange.linear.model import LinearModel
from lagrange.linear.scaling import FEASIBLE, Scaling
from lagrange.models.oracles.knapsack import as_knapsack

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


class PartBlock:
    """Solved by the user's own function, in closed form if it has no rows, as a knapsack, or in HiGHS."""

    def __init__(self, part: Part, own: Minimiser | None, reach: float, money: float) -> None:
        """`reach` is the model's largest right side, in units, and `money` the cost of a typical unit."""
        self._part, self._own, model = part, own, part.model
        far = FAR * reach * part.units.columns
        self._box = (
            np.where(np.isinf(model.lower), np.minimum(model.upper, 0) - far, model.lower),
            np.where(np.isinf(model.upper), np.maximum(model.lower, 0) + far, model.upper),
        )
        self._transposed = part.coupling.T.tocsr()
        self._sizes = abs(self._transposed)
        # Where a variable is unbounded, rounding error in multipliers that are 0 must not count as a gain.
        self._least_terms = np.isinf(model.upper - model.lower) * 1e-3 * money / part.units.columns
        has_rows = bool(model.matrix.shape[0])
        self._knapsack = as_knapsack(model) if has_rows and own is None else None
        in_highs = has_rows and own is None and self._knapsack is None
        self._solver = Solver(model, part.units, mip_rel_gap=1e-9, mip_abs_gap=1e-9) if in_highs else None

    def solve(self, query: Query) -> Answer | None:
        part, copies = self._part, len(self._part.columns)
        multipliers, surcharge = query.multipliers[part.rows], query.surcharge[part.columns[0]]
        costs = part.model.cost + self._transposed @ multipliers + surcharge
        terms = self._sizes @ np.abs(multipliers) + np.abs(surcharge) + self._least_terms
        costs[np.abs(costs) <= NO_COST * terms] = 0.0
        outcome = self._minimise(costs, query.clock)
        if outcome.x is None:
            return None
        x, columns = outcome.x, part.columns.reshape(-1)
        return Answer(
            copies * outcome.objective,
            copies * (part.coupling @ x),
            part.rows,
            np.tile(x, copies),
            columns,
            copies * outcome.bound,
        )

    def check(self, clock: Clock, bounded: bool) -> None:
        """Raise if the block is infeasible by itself, or if it is not `bounded` under its own costs."""
        part = self._part
        costs = part.model.cost * bounded
        if self._minimise(costs, clock).ending is not Ending.UNBOUNDED:
            return
        if self._solver is not None:
            raise ModelError(f"{part.label} is unbounded; give its variables bounds")
        name = part.name_of(int(np.isinf(self._cheapest_bounds(costs)).argmax()))
        raise ModelError(f"variable {name}, which is in no block, is unbounded; give it a bound")

    def _cleaned(self, x: Vector) -> Vector:
        """Without what a user's own solver may leave for 0."""
        return np.where(np.abs(x) < FEASIBLE * self._part.units.columns, 0.0, x)

    def _cheapest_bounds(self, costs: Vector) -> Vector:
        lower, upper = self._part.model.lower, self._part.model.upper
        return np.where(costs > 0, lower, np.where(costs < 0, upper, np.clip(0, lower, upper)))

    def _minimise(self, costs: Vector, clock: Clock) -> Outcome:
        """An unbounded block proves nothing, but its far solution gives the cut that leads away."""
        part = self._part
        if self._solver is not None:
            return self._in_highs(self._solver, costs, clock)
        if self._own is not None:
            x = np.asarray(self._own(costs.copy()), np.float64)
            if x.shape != costs.shape or not any(
                part.units.is_solution(part.model, y) for y in (x, self._cleaned(x))
            ):
                raise ModelError(
                    f"{part.label}: the function given for it returned no solution of its {len(costs)} variables"
                )
        else:
            x = self._cheapest_bounds(costs) if self._knapsack is None else self._knapsack(costs)
        if np.isinf(x).any():
            x = np.clip(x, *self._box)
            return Outcome(Ending.UNBOUNDED, -np.inf, float(costs @ x), x)
        return Outcome(Ending.OPTIMAL, float(costs @ x), float(costs @ x), x)

    def _in_highs(self, solver: Solver, costs: Vector, clock: Clock) -> Outcome:
        model, label, every = self._part.model, self._part.label, np.arange(len(costs))
        solver.set_costs(costs)
        outcome = solver.solve(clock, BLOCK_SHARE * clock.remaining, patient=True)
        if outcome.ending is Ending.INFEASIBLE:
            raise InfeasibleError(f"{label} is infeasible")
        if outcome.ending is not Ending.UNBOUNDED:
            return outcome
        solver.set_bounds(every, *self._box)
        boxed = solver.solve(clock, BLOCK_SHARE * clock.remaining, patient=True)
        solver.set_bounds(every, model.lower, model.upper)
        return Outcome(Ending.UNBOUNDED, -np.inf, boxed.objective, boxed.x)
