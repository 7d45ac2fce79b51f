"""The primal simplex method, with Dantzig's pricing and Harris's ratio test. It follows a change of costs."""

import numpy as np

from kernelkit.arrays import Index, Real, signed
from kernelkit.decorators import inlined, tight
from lagrange.linear.simplex.basis import compute_column, compute_reduced_costs, exchange, gain, move
from lagrange.linear.simplex.state import (
    AGAIN,
    AT_LOWER,
    AT_UPPER,
    DUAL_TOLERANCE,
    OPTIMAL,
    PIVOT_TOLERANCE,
    PRIMAL_TOLERANCE,
    UNBOUNDED,
    Simplex,
)


@inlined
def _entering_variable(simplex: Simplex) -> int:
    chosen = -1
    best = DUAL_TOLERANCE
    for variable in range(simplex.lp.state_size, len(simplex.basis.x)):
        if gain(simplex, variable) > best:
            chosen = variable
            best = gain(simplex, variable)
    return chosen


@inlined
def _room(simplex: Simplex, row: Index, way: float) -> Real:
    """Return how far a row's variable is from the bound that it approaches, as the entering one moves this way."""
    lp, basis, _, scratch = simplex
    variable = basis.basic[row]
    if way * scratch.column[row] > 0:
        return max(basis.x[variable] - lp.lower[variable], 0.0)
    return max(lp.upper[variable] - basis.x[variable], 0.0)


@tight
def _leaving_row(simplex: Simplex, way: float) -> tuple[int, float]:
    """Return the row with the largest pivot among those that block first, and the step; -1 if none blocks."""
    column = simplex.scratch.column
    longest = np.inf
    for row in range(len(column)):
        if abs(column[row]) > DUAL_TOLERANCE:
            longest = min(longest, (_room(simplex, row, way) + PRIMAL_TOLERANCE / 10) / abs(column[row]))
    chosen = -1
    largest = PIVOT_TOLERANCE / 100
    if longest == np.inf:
        return chosen, longest
    for row in range(len(column)):
        if abs(column[row]) > largest and _room(simplex, row, way) <= longest * abs(column[row]):
            chosen = row
            largest = abs(column[row])
    return chosen, _room(simplex, chosen, way) / largest


@tight
def iterate(simplex: Simplex) -> int:
    """Pivot from feasible values until no variable lowers the cost, or `AGAIN` the basis must be factorised."""
    lp, basis, _, scratch = simplex
    while True:
        entering = signed(_entering_variable(simplex))
        if entering < 0:
            return OPTIMAL
        way = 1.0 if basis.reduced[entering] < 0 else -1.0
        compute_column(simplex, entering)
        row, step = _leaving_row(simplex, way)
        span = lp.upper[entering] - lp.lower[entering]
        if min(step, span) == np.inf:
            return UNBOUNDED
        move(simplex, entering, way * min(step, span))
        if span <= step:
            basis.status[entering] = AT_UPPER if way > 0 else AT_LOWER
        elif exchange(simplex, row, entering, way * scratch.column[row] < 0):
            compute_reduced_costs(simplex)
        else:
            return AGAIN
