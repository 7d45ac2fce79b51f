"""The solutions of the blocks that a master knows. Each is a column of the Dantzig-Wolfe master, and a cut of its dual.

At the scaled multipliers u, the Lagrangian function is at most the sum of `cost + slopes . u` over one column of each
group.
"""

from typing import NamedTuple

import numpy as np

from bundle.qp import Pool
from kernelkit.arrays import Indices, Vector
from kernelkit.decorators import inlined, tight

EMPTY = -1
SLOTS, SLOPES, PRIMALS = range(3)


class Columns(NamedTuple):
    """The arrays run over slots, and so do the pools' `start` and `stop`."""

    group: Indices
    cost: Vector
    weight: Vector
    idle: Indices  # evaluations since it last had weight
    slopes: Pool  # by multiplier, in its scaled unit
    primals: Pool  # by tracked entry of the primal vector
    ends: Indices  # of the slots that have been used, and of the two pools


def new_columns(slots: int, slope_room: int, primal_room: int) -> Columns:
    whole = np.zeros((6, slots), np.int64)
    whole[0] = EMPTY
    return Columns(
        group=whole[0],
        cost=np.zeros(slots),
        weight=np.zeros(slots),
        idle=whole[1],
        slopes=Pool(whole[2], whole[3], np.empty(slope_room, np.int64), np.empty(slope_room)),
        primals=Pool(whole[4], whole[5], np.empty(primal_room, np.int64), np.empty(primal_room)),
        ends=np.zeros(3, np.int64),
    )


def packed(columns: Columns, slots: Indices) -> Columns:
    """Return a copy of some columns that takes no more memory than it must."""
    slopes = (columns.slopes.stop - columns.slopes.start)[slots].sum()
    primals = (columns.primals.stop - columns.primals.start)[slots].sum()
    copy = new_columns(len(slots), slopes, primals)
    copy_columns(columns, slots, copy, np.arange(len(slots)))
    return copy


@inlined
def begin(columns: Columns, slot: int, group: int, cost: float) -> None:
    """Begin a column without weight at the ends of the pools. `finish` must follow before the next begins."""
    columns.group[slot] = group
    columns.cost[slot] = cost
    columns.weight[slot] = 0.0
    columns.idle[slot] = 0
    columns.slopes.start[slot] = columns.ends[SLOPES]
    columns.slopes.stop[slot] = columns.ends[SLOPES]
    columns.primals.start[slot] = columns.ends[PRIMALS]
    columns.primals.stop[slot] = columns.ends[PRIMALS]


@inlined
def finish(columns: Columns, slot: int) -> None:
    columns.ends[SLOTS] = max(columns.ends[SLOTS], slot + 1)
    columns.ends[SLOPES] = columns.slopes.stop[slot]
    columns.ends[PRIMALS] = columns.primals.stop[slot]


@inlined
def extend(pool: Pool, slot: int, index: int, value: float) -> None:
    """Give the newest column an entry at an index where it has none."""
    at = pool.stop[slot]
    pool.indices[at] = index
    pool.values[at] = value
    pool.stop[slot] = at + 1


@inlined
def accumulate(pool: Pool, slot: int, index: int, value: float, positions: Indices) -> None:
    """Add to an entry of the newest column. `positions` remembers where each index was last put."""
    at = positions[index]
    if pool.start[slot] <= at < pool.stop[slot] and pool.indices[at] == index:
        pool.values[at] += value
    else:
        positions[index] = pool.stop[slot]
        extend(pool, slot, index, value)


@inlined
def sparse_product(pool: Pool, slot: int, vector: Vector) -> float:
    product = 0.0
    for at in range(np.uint64(pool.start[slot]), np.uint64(pool.stop[slot])):
        product += pool.values[at] * vector[np.uint64(pool.indices[at])]
    return product


@inlined
def add_sparse(total: Vector, factor: float, pool: Pool, slot: int) -> None:
    for at in range(np.uint64(pool.start[slot]), np.uint64(pool.stop[slot])):
        total[np.uint64(pool.indices[at])] += factor * pool.values[at]


@tight
def copy_entries(source: Pool, old: int, target: Pool, new: int, limit: int) -> None:
    """Copy a column's entries whose index is below the limit."""
    for at in range(source.start[old], source.stop[old]):
        if source.indices[at] < limit:
            extend(target, new, source.indices[at], source.values[at])


ALL = 1 << 62  # a limit that no index reaches


@tight
def copy_columns(source: Columns, old_slots: Indices, target: Columns, new_slots: Indices) -> None:
    for k in range(len(old_slots)):
        old = old_slots[k]
        new = new_slots[k]
        begin(target, new, source.group[old], source.cost[old])
        target.weight[new] = source.weight[old]
        target.idle[new] = source.idle[old]
        copy_entries(source.slopes, old, target.slopes, new, ALL)
        copy_entries(source.primals, old, target.primals, new, ALL)
        finish(target, new)
