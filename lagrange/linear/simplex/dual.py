"""The dual simplex method, with Devex pricing, Harris's ratio test and perturbed costs.

See Koberstein, "The dual simplex method, techniques for a fast and stable implementation". It works on the reduced
costs alone. Those of the wrong sign are shifted, so any basis is a start, and the primal method mends what that costs.
"""

import numpy as np

from kernelkit.arrays import Index, Real, signed
from kernelkit.decorators import inlined, tight
from lagrange.linear.simplex.basis import compute_column, excess, exchange, move
from lagrange.linear.simplex.factor import solve_backward
from lagrange.linear.simplex.state import (
    AGAIN,
    AT_LOWER,
    BASIC,
    DUAL_TOLERANCE,
    FAILED,
    FREE,
    INFEASIBLE,
    OPTIMAL,
    PIVOT_TOLERANCE,
    UPDATES,
    WORK,
    ZERO,
    Simplex,
)

PERTURBATION = 1e-6  # of a typical cost; without it, LPs in which most costs are 0 stall
AGREEMENT = 1e-6  # of the pivot, as its row and its column give it
NEGLIGIBLE = 1e-11  # an entry of the pivot row up to this size does not spoil a proof of infeasibility


@tight
def begin(simplex: Simplex) -> None:
    """Give every reduced cost the right sign, and a size that no other has."""
    lp, basis, _, scratch = simplex
    for variable in range(lp.state_size, len(basis.x)):
        way = basis.status[variable]
        if abs(way) == AT_LOWER:
            scatter = 1.0 + (variable * 40503 & 1023) / 1024
            basis.reduced[variable] = way * (max(way * basis.reduced[variable], 0.0) + PERTURBATION * scatter)
        elif way == FREE:
            basis.reduced[variable] = 0.0
    for row in range(len(scratch.weights)):
        scratch.weights[row] = 1.0


@inlined
def _leaving_row(simplex: Simplex, tolerance: float) -> int:
    chosen = -1
    best = 0.0
    for row in range(len(simplex.basis.basic)):
        missed = excess(simplex, simplex.basis.basic[row])
        if missed > tolerance and missed * missed > best * simplex.scratch.weights[row]:
            chosen = row
            best = missed * missed / simplex.scratch.weights[row]
    return chosen


@tight
def _compute_pivot_row(simplex: Simplex, leaving_row: int, sign: float) -> int:
    """Put a row of the tableau, times the sign, in `scratch.pivot_row`. List its variables, and return their number."""
    lp, _, factor, scratch = simplex
    pattern = lp.pattern
    prices = scratch.prices
    for row in range(len(prices)):
        prices[row] = 0.0
    prices[leaving_row] = sign
    solve_backward(factor, prices)
    count = 0
    for row in range(len(prices)):
        price = prices[row]
        if abs(price) <= ZERO:
            continue
        scratch.pivot_row[len(lp.cost) + row] = price
        scratch.listed[count] = len(lp.cost) + row
        count += 1
        for k in range(pattern.row_starts[row], pattern.row_starts[row + 1]):
            column = pattern.columns[k]
            if not scratch.is_listed[column]:
                scratch.is_listed[column] = True
                scratch.listed[count] = column
                scratch.pivot_row[column] = 0.0
                count += 1
            scratch.pivot_row[column] += price * lp.entries[k]
    for variable in scratch.listed[:count]:
        scratch.is_listed[variable] = False
    factor.counts[WORK] += 10 * count
    return count


@inlined
def _pull(simplex: Simplex, variable: Index) -> Real:
    """Return how fast a variable brings the leaving one towards its bound, if it moves the way that it may."""
    way = simplex.basis.status[variable]
    entry = simplex.scratch.pivot_row[variable]
    if way == FREE:
        return abs(entry)
    return way * entry if way <= AT_LOWER else 0.0


@tight
def _entering_variable(simplex: Simplex, count: int) -> int:
    """Return the largest pivot among the variables whose reduced costs reach 0 first; -1 if there is none."""
    reduced = simplex.basis.reduced
    listed = simplex.scratch.listed[:count]
    longest = np.inf
    for variable in listed:
        pull = _pull(simplex, variable)
        if pull > PIVOT_TOLERANCE and abs(reduced[variable]) + DUAL_TOLERANCE < longest * pull:
            longest = (abs(reduced[variable]) + DUAL_TOLERANCE) / pull
    chosen = -1
    largest = PIVOT_TOLERANCE
    for variable in listed:
        pull = _pull(simplex, variable)
        if pull > largest and abs(reduced[variable]) <= longest * pull:
            chosen = signed(variable)
            largest = pull
    return chosen


@tight
def _without_a_pivot(simplex: Simplex, leaving: Index, count: int) -> int:
    """Say whether the pivot row proves the LP infeasible. If so, the state's reduced costs become its slope."""
    lp, basis, factor, scratch = simplex
    if factor.counts[UPDATES]:
        return AGAIN
    for variable in scratch.listed[:count]:
        is_spoilt = basis.status[variable] == BASIC and abs(scratch.pivot_row[variable]) > DUAL_TOLERANCE
        if _pull(simplex, variable) > NEGLIGIBLE or (is_spoilt and variable != leaving):
            return FAILED
    for variable in range(lp.state_size):
        basis.reduced[variable] = 0.0
    for variable in scratch.listed[:count]:
        if variable < lp.state_size and abs(scratch.pivot_row[variable]) > NEGLIGIBLE:
            basis.reduced[variable] = -scratch.pivot_row[variable]
    return INFEASIBLE


@inlined
def _update_weights(simplex: Simplex, leaving_row: int) -> None:
    column = simplex.scratch.column
    weights = simplex.scratch.weights
    entering_weight = weights[leaving_row] / column[leaving_row] ** 2
    for row in range(len(weights)):
        weights[row] = max(weights[row], column[row] ** 2 * entering_weight)
    weights[leaving_row] = max(entering_weight, 1.0)


@tight
def iterate(simplex: Simplex, tolerance: float) -> tuple[int, float]:
    """Pivot until the values are feasible, or `AGAIN` the basis must be factorised.

    Return how that has ended, and for an infeasible LP the excess that nothing can remove.
    """
    lp, basis, factor, scratch = simplex
    while True:
        row = _leaving_row(simplex, tolerance)
        if row < 0:
            return OPTIMAL, 0.0
        leaving = signed(basis.basic[row])
        is_above = basis.x[leaving] > lp.upper[leaving]
        sign = 1.0 if is_above else -1.0
        missed = excess(simplex, leaving)
        count = _compute_pivot_row(simplex, row, sign)
        entering = _entering_variable(simplex, count)
        if entering < 0:
            return _without_a_pivot(simplex, leaving, count), missed
        compute_column(simplex, entering)
        pivot = scratch.pivot_row[entering]
        if not abs(sign * scratch.column[row] - pivot) <= AGREEMENT * abs(pivot):
            return (AGAIN if factor.counts[UPDATES] else FAILED), 0.0
        dual_step = max(basis.reduced[entering] / pivot, 0.0)
        for variable in scratch.listed[:count]:
            basis.reduced[variable] -= dual_step * scratch.pivot_row[variable]
        basis.reduced[entering] = 0.0
        basis.reduced[leaving] = -sign * dual_step
        move(simplex, entering, missed / pivot)
        _update_weights(simplex, row)
        if not exchange(simplex, row, entering, is_above):
            return AGAIN, 0.0
