"""The recovered primal: the blocks' solutions, averaged with the master's weights."""

import numpy as np

from kernelkit.arrays import Indices, Vector
from kernelkit.decorators import tight
from lagrange.tree.ascent.columns import SLOTS, Columns, add_sparse
from lagrange.tree.ascent.state import Ascent, Twins

FULL = 1 - 1e-9  # A block with so much weight takes no more.


@tight
def _deal_out(
    columns: Columns, order: Indices, twins: Twins, leaders: Indices, filled: Vector, x: Vector
) -> None:
    """Add up the columns. Those of a class fill its blocks one after the other."""
    for slot in order:
        group = columns.group[slot]
        if twins.first[group] < 0:
            add_sparse(x, columns.weight[slot], columns.primals, slot)
            continue
        left = columns.weight[slot]
        for block in range(group, len(leaders)):
            if leaders[block] == group and filled[block] < FULL and left > 0:
                share = min(left, 1 - filled[block])
                filled[block] += share
                left -= share
                for at in range(columns.primals.start[slot], columns.primals.stop[slot]):
                    place = twins.places[twins.first[block] + twins.variable[columns.primals.indices[at]]]
                    x[place] += share * columns.primals.values[at]


def recovered_primal(ascent: Ascent) -> Vector:
    """Return its tracked entries.

    Identical blocks take their class's columns in turn, the heaviest first, so whole weights give a whole vector. See
    Vanderbeck, "Branching in branch-and-price: a generic scheme".
    """
    columns = ascent.master.columns
    used = slice(columns.ends[SLOTS])
    groups = len(ascent.leaders)
    slots = ((columns.weight[used] > 0) & (columns.group[used] < groups)).nonzero()[0]
    order = slots[np.argsort(-columns.weight[slots], kind="stable")]
    x = np.zeros(len(ascent.tracking.columns))
    _deal_out(columns, order, ascent.twins, ascent.leaders, np.zeros(groups), x)
    return x
