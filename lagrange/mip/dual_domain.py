"""Where the dual is finite: an unbounded variable in no block must not have a reduced cost that pays."""

from typing import Any

import numpy as np

from kernelkit.arrays import Indices, Vector
from lagrange.linear.model import LinearModel


def multiplier_limits(
    model: LinearModel, coupling: Any, senses: Vector, loose: Indices
) -> tuple[Vector, Vector]:
    """Such a variable in one relaxed row only, like a slack, bounds that row's multiplier. `coupling` is CSC."""
    limits = np.array([[-np.inf], [np.inf]]).repeat(len(senses), axis=1)
    for column in loose[np.diff(coupling.indptr)[loose] == 1]:
        row = coupling.indices[coupling.indptr[column]]
        value = coupling.data[coupling.indptr[column]]
        for direction, bound in ((1, model.upper[column]), (-1, model.lower[column])):
            if np.isinf(bound):
                side = int(direction * value < 0)
                limits[side, row] = (max, min)[side](limits[side, row], -model.cost[column] / value)
    least = np.maximum(limits[0], np.where(senses == "<", 0, -np.inf))
    contradicted = least > np.minimum(limits[1], np.where(senses == ">", 0, np.inf))
    limits[:, contradicted] = [[-np.inf], [np.inf]]  # the model is unbounded, which the start will report
    return limits[0], limits[1]


def multiplier_domain(model: LinearModel, coupling: Any, loose: Indices) -> tuple[Any, Vector, Vector] | None:
    """One in several relaxed rows gives a linear constraint on their multipliers."""
    columns = loose[(np.diff(coupling.indptr)[loose] > 1) & np.isinf(model.upper - model.lower)[loose]]
    if not len(columns):
        return None
    return (
        coupling[:, columns].T.tocsr(),
        np.where(np.isinf(model.upper[columns]), -model.cost[columns], -np.inf),
        np.where(np.isinf(model.lower[columns]), -model.cost[columns], np.inf),
    )
