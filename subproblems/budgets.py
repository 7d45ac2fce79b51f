"""Which period's budget is too small, once an instance is known to have no plan."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from kernelkit.arrays import Indices
from lagrange import Clock, Multipliers
from lagrange.linear import LinearModel, Solver
from netmodel.instance import Instance
from netmodel.rules import SLACK

LONGEST_SOLVE = 3.0  # seconds, for one period's least spending


def blame_a_budget(instance: Instance, model: LinearModel, rows: Indices, clock: Clock) -> str | None:
    """Name the first period that must spend more than its budget, if the earlier ones keep to theirs.

    The model may be a relaxation. `rows` are its budgets, for the periods that have one.
    """
    for at, period in enumerate(np.isfinite(instance.budgets).nonzero()[0].tolist()):
        cost = model.matrix[[rows[at]]].toarray()[0]
        row_upper = model.row_upper.copy()
        row_upper[rows[at:]] = np.inf
        least = Solver(replace(model, cost=cost, row_upper=row_upper)).solve(clock, LONGEST_SOLVE).bound
        if least == np.inf:
            return None
        if least > instance.budgets[period] * (1 + SLACK):
            earlier = ", if the earlier periods keep to theirs" if at else ""
            return f"{instance.budget_too_small(period)}: it must spend at least {least:,.6g}{earlier}"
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
