"""Mend a point that breaks some rows: free their variables, and then ever more around them."""

import numpy as np

from kernelkit.arrays import Vector
from lagrange.linear.highs import Ending
from lagrange.mip.checks import rounded
from lagrange.mip.search.context import SearchContext, Steps


def repair(context: SearchContext, point: Vector) -> Steps:
    """NaN leaves a variable's value open. Continuous variables are always free."""
    model = context.model
    pattern = context.model.matrix.astype(bool)
    free = np.isnan(point)
    x = rounded(model, np.nan_to_num(point))
    rows = context.split.units.broken_rows(model, x)
    while context.solve_within(context.fixing(model.integer & ~free, x)) is Ending.INFEASIBLE:
        yield False
        wider = free | (pattern.T @ rows)
        if context.cost < np.inf or wider[model.integer].all() or (wider == free).all():
            break
        free = wider
        rows = pattern @ wider
    yield True
