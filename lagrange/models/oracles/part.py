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
from lagrange.models.oracles.knapsack import as_knapsack

FAR = 1e4  # an unbounded direction is followed this many times the model's largest number, to get a cut
NO_COST = 1e-9  # relative to a reduced cost's terms; less is rounding error, as in an LP solver
BLOCK_SHARE = 0.2  # of the time left: a MIP block that takes longer gives its bound so far

Minimiser = Callable[[Vector], Vector]


@dataclass(frozen=True)
class Part:
    """A block, standing also for the identical ones that follow it in `columns`."""

    label: str
    model: LinearModel
    columns: Indices  # by [copy, variable]
    rows: Indices  # the relaxed rows that it touches
    coupling: Any  # those rows by its variables
    name_of: Callable[[int], str]


class PartBlock:
    """Solved by the user's own function, in closed form if it has no rows, as a knapsack, or in HiGHS."""

    def __init__(self, part: Part, own: Minimiser | None, far: float) -> None:
        self._part, self._own, self._far = part, own, FAR * far
        self._transposed = part.coupling.T.tocsr()
        has_rows = bool(part.model.matrix.shape[0])
        self._knapsack = as_knapsack(part.model) if has_rows and own is None else None
        in_highs = has_rows and own is None and self._knapsack is None
        self._solver = Solver(part.model, mip_rel_gap=1e-9, mip_abs_gap=1e-9) if in_highs else None
        self._is_first = True

    def solve(self, query: Query) -> Answer | None:
        part, copies = self._part, len(self._part.columns)
        priced = self._transposed @ query.multipliers[part.rows] + query.surcharge[part.columns[0]]
        costs = part.model.cost + priced
        costs[np.abs(costs) <= NO_COST * np.abs(priced)] = 0.0
        outcome = self._minimise(costs, query.clock)
        self._is_first = False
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

    def check_feasible(self, clock: Clock) -> None:
        self._minimise(np.zeros(len(self._part.model.cost)), clock)

    def _minimise(self, costs: Vector, clock: Clock) -> Outcome:
        model, label, exact = self._part.model, self._part.label, True
        if self._solver is not None:
            return self._in_highs(self._solver, costs, clock)
        if self._own is not None:
            x = np.asarray(self._own(costs.copy()), np.float64)
            if x.shape != costs.shape or not model.satisfied_by(x):
                raise ModelError(
                    f"{label}: the function given for it returned no solution of its {len(costs)} variables"
                )
        elif self._knapsack is not None:
            x = self._knapsack(costs)
        else:
            x = np.where(
                costs > 0, model.lower, np.where(costs < 0, model.upper, np.clip(0, model.lower, model.upper))
            )
            for column in np.isinf(x).nonzero()[0][: self._is_first]:
                raise ModelError(
                    f"variable {self._part.name_of(column)}, which is in no block, is unbounded; give it a bound"
                )
            exact, x = bool(np.isfinite(x).all()), np.clip(x, -self._far, self._far)
        return Outcome(Ending.OPTIMAL, float(costs @ x) if exact else -np.inf, float(costs @ x), x)

    def _in_highs(self, solver: Solver, costs: Vector, clock: Clock) -> Outcome:
        model, label, every = self._part.model, self._part.label, np.arange(len(costs))
        solver.set_costs(costs)
        outcome = solver.solve(clock, BLOCK_SHARE * clock.remaining, patient=True)
        if outcome.ending is Ending.INFEASIBLE:
            raise InfeasibleError(f"{label} is infeasible")
        if outcome.ending is not Ending.UNBOUNDED:
            return outcome
        if self._is_first:
            raise ModelError(f"{label} is unbounded; give its variables bounds")
        # These multipliers prove nothing, but a far solution gives the cut that leads away from them.
        solver.set_bounds(every, np.maximum(model.lower, -self._far), np.minimum(model.upper, self._far))
        boxed = solver.solve(clock, BLOCK_SHARE * clock.remaining, patient=True)
        solver.set_bounds(every, model.lower, model.upper)
        return Outcome(Ending.STOPPED, -np.inf, boxed.objective, boxed.x)
