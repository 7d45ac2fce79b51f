"""Cells in closed form. A cell is some continuous variables with at most one row among them, behind at most one switch.

Its bounds and its row's sides depend on the switch. The row is met by a search for its multiplier: the next one is
where the dual's tangents at the two ends of the bracket cross.
"""

from typing import NamedTuple

import numpy as np

from kernelkit.arrays import Index, Indices, Real, Vector
from kernelkit.decorators import tight
from lagrange.convex.closed_forms import Terms, minimiser, value_at

MOST_STEPS = 120
GROWTH = 4.0  # of the multiplier, until the row holds
EXACT = 1e-11  # of the dual's terms, within which the search ends
MET = 1e-10  # of its side, within which a row counts as met


class Cells(NamedTuple):
    """Cell c has the variables from `starts[c]` to `starts[c + 1]`. A state is the value of its switch."""

    terms: Terms
    starts: Indices
    weights: Vector
    """Of each variable in its cell's row."""
    bounds: Vector
    """By [state, side, variable]; finite."""
    sides: Vector
    """By [state, side, cell]."""
    has_state: Vector
    """By [state, cell]. A cell without a switch has only the state 1."""


class Solved(NamedTuple):
    """Each is first by state."""

    x: Vector
    values: Vector
    bounds: Vector
    multipliers: Vector
    """Each search starts from the last one's."""


class _Tangent(NamedTuple):
    """The cell's minimiser at a multiplier has this cost, without the multiplier's part, and misses the side so."""

    multiplier: Real
    cost: Real
    excess: Real


@tight
def _relaxed(
    cells: Cells, prices: Vector, state: int, cell: Index, multiplier: Real, x: Vector
) -> tuple[Real, Real]:
    """Write the minimiser at a multiplier to x, and return its own cost and its activity."""
    cost = 0.0
    activity = 0.0
    for j in range(cells.starts[cell], cells.starts[cell + 1]):
        price = prices[j] + multiplier * cells.weights[j]
        x[j] = minimiser(cells.terms, j, price, cells.bounds[state, 0, j], cells.bounds[state, 1, j])
        cost += prices[j] * x[j] + value_at(cells.terms, j, x[j])
        activity += cells.weights[j] * x[j]
    return cost, activity


@tight
def _mixed(cells: Cells, prices: Vector, cell: Index, share: Real, x: Vector, other: Vector) -> Real:
    """Move x by this share of the way to the other point, and return its cost."""
    cost = 0.0
    for j in range(cells.starts[cell], cells.starts[cell + 1]):
        x[j] += share * (other[j] - x[j])
        cost += prices[j] * x[j] + value_at(cells.terms, j, x[j])
    return cost


@tight
def _meet_row(
    cells: Cells, prices: Vector, state: int, cell: Index, solved: Solved, free: _Tangent, spare: Vector
) -> None:
    """Solve a cell whose minimiser without the row, which is `free`, passes one of the row's sides."""
    x = solved.x[state]
    side = cells.sides[state, int(free.excess > 0), cell]
    short = free  # Its multiplier is too small to bring the row to its side, and the other's is large enough.
    long = free
    bound = free.cost
    multiplier = np.sign(free.excess) * (abs(solved.multipliers[state, cell]) or 1.0)
    for _ in range(MOST_STEPS):
        cost, activity = _relaxed(cells, prices, state, cell, multiplier, x)
        tangent = _Tangent(multiplier, cost, activity - side)
        bound = max(bound, cost + multiplier * tangent.excess)
        if tangent.excess * np.sign(free.excess) > MET * abs(side):
            short = tangent
        else:
            long = tangent
        if long.multiplier == 0:
            multiplier *= GROWTH
            continue
        multiplier = (long.cost - short.cost) / (short.excess - long.excess)
        if not min(short.multiplier, long.multiplier) < multiplier < max(short.multiplier, long.multiplier):
            multiplier = (short.multiplier + long.multiplier) / 2
        most = min(short.cost + multiplier * short.excess, long.cost + multiplier * long.excess)
        crossing = (short.excess * long.cost - long.excess * short.cost) / (short.excess - long.excess)
        if max(most, crossing) - bound <= EXACT * (abs(bound) + abs(multiplier * side)):
            break
    if long.multiplier == 0:
        long = short
    _relaxed(cells, prices, state, cell, long.multiplier, x)
    _relaxed(cells, prices, state, cell, short.multiplier, spare)
    share = max(long.excess / (long.excess - short.excess), 0.0) if long.excess != short.excess else 0.0
    solved.values[state, cell] = _mixed(cells, prices, cell, share, x, spare)
    solved.bounds[state, cell] = min(bound, solved.values[state, cell])
    solved.multipliers[state, cell] = long.multiplier


@tight
def solve_cells(cells: Cells, prices: Vector, solved: Solved, spare: Vector) -> None:
    """Solve every cell in each state that it has. In one that it lacks, its value is 0."""
    for state in range(2):
        for cell in range(len(cells.starts) - 1):
            if not cells.has_state[state, cell]:
                continue
            cost, activity = _relaxed(cells, prices, state, cell, 0.0, solved.x[state])
            solved.values[state, cell] = cost
            solved.bounds[state, cell] = cost
            nearest = min(max(activity, cells.sides[state, 0, cell]), cells.sides[state, 1, cell])
            if abs(activity - nearest) > MET * abs(nearest):
                _meet_row(cells, prices, state, cell, solved, _Tangent(0.0, cost, activity - nearest), spare)
