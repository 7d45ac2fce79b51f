"""Blocks that choose some k of n: one row of equal weights, whose LP therefore has whole corners."""

import numpy as np

from lagrange.linear.model import LinearModel
from lagrange.mip.oracles import continuous_knapsack
from lagrange.mip.oracles.kind import BlockKind
from lagrange.mip.oracles.one_row import OneRow, in_whole_numbers, row_of


def _recognise(block: LinearModel) -> OneRow | None:
    if len(block.row_lower) != 1 or not block.integer.all():
        return None
    sizes = np.abs(block.matrix.data)
    if not len(sizes) or sizes.max() > 1.5 * sizes.min():  # a quick test, since most knapsacks come by here
        return None
    row = in_whole_numbers(row_of(block))
    return row if row is not None and np.abs(row.weights).max() == 1 and row.least <= row.most else None


CHOICE = BlockKind(
    "choice", _recognise, continuous_knapsack.solver, continuous_knapsack.TASK, continuous_knapsack.penalties
)
