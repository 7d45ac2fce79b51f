"""A node's master problem: maximise the cutting-plane model, less |step|^2 / 2t, within the multipliers' bounds.

`bundle.qp` finds the weights. With several groups it works on the sparse columns, and each bound is a column of a cone,
as a slack is in an LP. With one group it works on the Gram matrix, and the bounds are an outer active set.
"""

from typing import NamedTuple

import numpy as np

from bundle.qp import dot
from kernelkit.arrays import Flags, Indices, Vector
from kernelkit.closures import call
from kernelkit.decorators import inlined, tight
from lagrange.tree.ascent.columns import EMPTY, SLOTS, Columns, add_sparse, sparse_product

ROUNDS = 3  # on the set of clamped multipliers; any weights give a valid step, so it need not settle
BISECTIONS = 12
FACTOR_HOLDS = 1  # in `qp.Base.size`
QP_WORK = 2


class Gram(NamedTuple):
    """What only a master with one group has. Otherwise these arrays are empty."""

    slopes: Vector  # by slot and multiplier
    products: Vector  # of the slopes, over the multipliers that are not clamped
    bounded: Indices  # the multipliers that have a bound
    sides: Indices  # by multiplier: -1 if it is clamped to its lower bound, 1 if to its upper, and else 0
    is_folded: Flags  # by slot: whether it is a mean of columns, whose slopes are only here
    masked: Vector  # work space
    earlier_weight: Vector
    earlier_direction: Vector


class Master(NamedTuple):
    """Multipliers are in their scaled units. After the blocks' groups come the linear term and the cone."""

    columns: Columns
    gram: Gram
    find_weights: int  # the address of `qp.solve` as a closure
    base_size: Indices  # that of its `qp.Base`
    tolerance: Vector  # likewise
    linear: Vector  # by slot: its linear term
    at_centre: Vector  # by slot: the column's value there
    lowest: Vector  # by group: the least of those values
    steepness: float  # the squared length that a column may typically have
    lower: Vector
    upper: Vector
    centre: Vector
    direction: Vector  # the weighted sum of the slopes
    trial: Vector


@tight
def value_at(master: Master, slot: int, point: Vector) -> float:
    if len(master.gram.slopes):
        return master.columns.cost[slot] + dot(master.gram.slopes[slot], point)
    return master.columns.cost[slot] + sparse_product(master.columns.slopes, slot, point)


@tight
def take_in(master: Master, slot: int) -> None:
    """Make a finished column known to the master."""
    gram = master.gram
    columns = master.columns
    if len(gram.slopes):
        gram.is_folded[slot] = False
        slopes = gram.slopes[slot]
        for k in range(len(slopes)):
            slopes[k] = 0.0
        add_sparse(slopes, 1.0, columns.slopes, slot)
        for k in range(len(slopes)):
            gram.masked[k] = slopes[k] if gram.sides[k] == 0 else 0.0
        for other in range(columns.ends[SLOTS]):
            product = 0.0 if columns.group[other] == EMPTY else dot(gram.slopes[other], gram.masked)
            gram.products[slot, other] = product
            gram.products[other, slot] = product
    master.at_centre[slot] = value_at(master, slot, master.centre)


@tight
def mix(master: Master, slot: int, other: int, share: float) -> None:
    """Move a column of a master with one group so far towards another."""
    gram = master.gram
    for k in range(gram.slopes.shape[1]):
        gram.slopes[slot, k] += share * (gram.slopes[other, k] - gram.slopes[slot, k])
    for k in range(len(gram.products)):
        gram.products[slot, k] += share * (gram.products[other, k] - gram.products[slot, k])
    for k in range(len(gram.products)):
        gram.products[k, slot] += share * (gram.products[k, other] - gram.products[k, slot])
    master.at_centre[slot] += share * (master.at_centre[other] - master.at_centre[slot])
    gram.is_folded[slot] = True


@tight
def drop(master: Master, slot: int) -> None:
    if master.columns.weight[slot] > 0:
        master.base_size[FACTOR_HOLDS] = 0
    master.columns.group[slot] = EMPTY
    master.columns.weight[slot] = 0.0


@tight
def find_lowest(columns: Columns, values: Vector, lowest: Vector) -> None:
    """Write the least value of each group's columns, which is the group's model."""
    for group in range(len(lowest)):
        lowest[group] = np.inf
    for slot in range(columns.ends[SLOTS]):
        group = columns.group[slot]
        if group != EMPTY:
            lowest[group] = min(lowest[group], values[slot])


@inlined
def _error(master: Master, slot: int) -> float:
    return master.at_centre[slot] - master.lowest[master.columns.group[slot]]


@tight
def _combine(master: Master) -> None:
    """Set the direction from the weights."""
    columns = master.columns
    direction = master.direction
    for k in range(len(direction)):
        direction[k] = 0.0
    for slot in range(columns.ends[SLOTS]):
        weight = columns.weight[slot]
        if weight > 0 and len(master.gram.slopes):
            slopes = master.gram.slopes[slot]
            for k in range(len(direction)):
                direction[k] += weight * slopes[k]
        elif weight > 0:
            add_sparse(direction, weight, columns.slopes, slot)


@tight
def _weigh(master: Master, t: float) -> None:
    """Find the best weights and their direction, while the clamped multipliers step to their bounds."""
    columns = master.columns
    gram = master.gram
    for slot in range(columns.ends[SLOTS]):
        master.linear[slot] = 0.0 if columns.group[slot] == EMPTY else _error(master, slot) / t
    for k in gram.bounded:
        if gram.sides[k] != 0:
            step = (master.lower[k] if gram.sides[k] < 0 else master.upper[k]) - master.centre[k]
            for slot in range(columns.ends[SLOTS] if step != 0 else 0):
                master.linear[slot] += gram.slopes[slot, k] * step / t
    call(master.find_weights)
    _combine(master)


@inlined
def _step(master: Master, k: int, free_step: float) -> float:
    return min(max(free_step, master.lower[k] - master.centre[k]), master.upper[k] - master.centre[k])


@inlined
def _side(master: Master, k: int, t: float) -> int:
    point = master.centre[k] + t * master.direction[k]
    return -1 if point < master.lower[k] else 1 if point > master.upper[k] else 0


@tight
def _clamp(master: Master, t: float) -> bool:
    """Clamp the multipliers that the direction would take past their bounds. Say whether that is a change."""
    gram = master.gram
    slots = master.columns.ends[SLOTS]
    has_changed = False
    for k in gram.bounded:
        side = _side(master, k, t)
        has_changed = has_changed or side != gram.sides[k]
        if (side == 0) != (gram.sides[k] == 0):
            master.base_size[FACTOR_HOLDS] = 0
            sign = 1.0 if side == 0 else -1.0
            for slot in range(slots):
                factor = sign * gram.slopes[slot, k]
                for other in range(slots if factor != 0 else 0):
                    gram.products[slot, other] += factor * gram.slopes[other, k]
        gram.sides[k] = side
    return has_changed


@tight
def _best_share(master: Master, t: float) -> float:
    """Return how far to go from the earlier weights to the present ones, by bisection on the dual's slope."""
    gram = master.gram
    columns = master.columns
    earlier = gram.earlier_direction
    at_start = 0.0
    curvature = 0.0
    for slot in range(columns.ends[SLOTS]):
        if columns.group[slot] != EMPTY:
            at_start += (columns.weight[slot] - gram.earlier_weight[slot]) * _error(master, slot)
    for k in range(len(earlier)):
        change = master.direction[k] - earlier[k]
        at_start += t * change * earlier[k]
        curvature += t * change * change
    low = 0.0
    high = 1.0
    for _ in range(BISECTIONS):
        share = (low + high) / 2
        slope = at_start + share * curvature
        for k in gram.bounded:
            change = master.direction[k] - earlier[k]
            free_step = t * (earlier[k] + share * change)
            slope += change * (_step(master, k, free_step) - free_step)
        if slope < 0:
            low = share
        else:
            high = share
    return high


@tight
def _blend(present: Vector, earlier: Vector, share: float) -> None:
    """Set both to the point that lies this share of the way from the earlier to the present."""
    for k in range(len(present)):
        earlier[k] = (1 - share) * earlier[k] + share * present[k]
        present[k] = earlier[k]


@tight
def _weigh_within_bounds(master: Master, t: float) -> None:
    """Newton's method on the piecewise quadratic dual: each piece is one set of clamped multipliers."""
    gram = master.gram
    _combine(master)
    share = 1.0
    for turn in range(ROUNDS + 1):
        _blend(master.columns.weight, gram.earlier_weight, share)
        _blend(master.direction, gram.earlier_direction, share)
        if turn == ROUNDS or not (_clamp(master, t) or turn == 0):
            return
        _weigh(master, t)
        is_settled = True
        for k in gram.bounded:
            is_settled = is_settled and _side(master, k, t) == gram.sides[k]
        if is_settled:
            return
        share = _best_share(master, t)
        master.base_size[FACTOR_HOLDS] = 0


@tight
def solve(master: Master, t: float) -> float:
    """Set the trial point, and return the value that the weighted columns have there."""
    columns = master.columns
    if len(master.gram.bounded):
        _weigh_within_bounds(master, t)
    else:
        _weigh(master, t)
    value = 0.0
    for slot in range(columns.ends[SLOTS]):
        if columns.weight[slot] > 0:
            value += columns.weight[slot] * master.at_centre[slot]
    for k in range(len(master.trial)):
        step = _step(master, k, t * master.direction[k])
        master.trial[k] = master.centre[k] + step
        value += master.direction[k] * step
    return value
