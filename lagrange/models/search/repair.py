"""Mend a point that breaks some rows: free their variables, and then ever more around them."""

import numpy as np

from kernelkit.arrays import Vector
from lagrange.linear.highs import Ending
from lagrange.models.checks import rounded
from lagrange.models.search.workshop import Steps, Workshop


def repair(shop: Workshop, point: Vector) -> Steps:
    """NaN leaves a variable's value open. Continuous variables are always free."""
    model, pattern = shop.model, shop.model.matrix.astype(bool)
    free, x = np.isnan(point), rounded(model, np.nan_to_num(point))
    rows = shop.split.units.broken_rows(model, x)
    while shop.solve_within(shop.fixing(model.integer & ~free, x)) is Ending.INFEASIBLE:
        yield False
        wider = free | (pattern.T @ rows)
        if shop.cost < np.inf or wider[model.integer].all() or (wider == free).all():
            break
        free, rows = wider, pattern @ wider
    yield True
