"""Which period's budget is too small, once an instance is known to have no plan."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from kernelkit.arrays import Indices
from lagrange import Clock, Multipliers
from lagrange.linear import Ending, LinearModel, Solver
from netmodel.instance import Instance
from netmodel.rules import SLACK

LONGEST_SOLVE = 10.0  # seconds
# On a unit beyond the last budget, and at most beyond the first. So what can wait is overspent as late as it can be.
PENALTIES = (10.0, 1e5)
MOST_RATIO = 10.0  # of one period's penalty to the next


def blame_a_budget(instance: Instance, model: LinearModel, rows: Indices, clock: Clock) -> str | None:
    """Let each budget be exceeded at a penalty, and name the first that is.

    The model has no solution, and may be a relaxation. `rows` are its budgets, for the periods that have one.
    """
    count = len(rows)
    if not count:
        return None
    last, first = PENALTIES
    penalties = np.geomspace(min(first, last * MOST_RATIO ** (count - 1)), last, count)
    excess = sp.csr_array((-np.ones(count), (rows, np.arange(count))), (len(model.row_lower), count))
    elastic = replace(
        model,
        cost=np.r_[model.cost * (model.matrix[rows].sum(axis=0) > 0), penalties],
        matrix=sp.hstack([model.matrix, excess], format="csr"),
        lower=np.r_[model.lower, np.zeros(count)],
        upper=np.r_[model.upper, np.full(count, np.inf)],
        integer=np.r_[model.integer, np.zeros(count, bool)],
    )
    outcome = Solver(elastic).solve(clock, LONGEST_SOLVE)
    if outcome.x is None or outcome.ending is not Ending.OPTIMAL:
        return None
    periods = np.isfinite(instance.budgets).nonzero()[0]
    for period, over in zip(periods.tolist(), outcome.x[-count:].tolist(), strict=True):
        if over > SLACK * max(instance.budgets[period], model.cost.max() * 1e-3):
            earlier = ", if the earlier periods keep to theirs" if period > periods[0] else ""
            return f"{instance.budget_too_small(period)}: it falls short by at least {over:,.6g}{earlier}"
    return None


def blame_by_prices(
    instance: Instance, multipliers: Multipliers | None, kinds: Collection[int]
) -> str | None:
    """Name the last period whose budget weighs in multipliers that prove infeasibility. Its rows are of these kinds."""
    if multipliers is None:
        return None
    weights = np.zeros(instance.periods)
    for row, price in zip(multipliers.rows, multipliers.row_values, strict=True):
        if row.origin[0] in kinds:
            weights[row.origin[1]] += price * np.abs(row.coefficients).max(initial=0)
    if not weights.any():
        return None
    period = int((weights > 0.1 * weights.max()).nonzero()[0][-1])
    earlier = ", together with the earlier ones," if period else ""
    return f"{instance.budget_too_small(period)}{earlier} for a network that carries the traffic within the rules"
