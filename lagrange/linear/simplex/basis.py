"""A basis's values and reduced costs, what they violate, and the exchange of one variable."""

import numpy as np

from kernelkit.arrays import Index, Real
from kernelkit.decorators import inlined, tight
from lagrange.linear.simplex.factor import solve_backward, solve_forward, update
from lagrange.linear.simplex.state import (
    AT_LOWER,
    AT_UPPER,
    BASIC,
    DUAL_TOLERANCE,
    ENTRIES,
    FIXED,
    FREE,
    WORK,
    Simplex,
)

RESIDUAL = 1e-9  # of a row's terms, or of a variable's priced entries, and absolute below 1


@tight
def compute_reduced_costs(simplex: Simplex) -> bool:
    """Price all variables with the basis's duals. Say whether the basic ones come out at 0, as they must."""
    lp, basis, factor, scratch = simplex
    pattern = lp.pattern
    columns = len(lp.cost)
    prices = scratch.prices
    for row in range(len(prices)):
        prices[row] = lp.cost[basis.basic[row]] if basis.basic[row] < columns else 0.0
    solve_backward(factor, prices)
    for column in range(columns):
        basis.reduced[column] = lp.cost[column]
    largest = 1.0
    for row in range(len(prices)):
        price = prices[row]
        basis.reduced[columns + row] = -price
        if price != 0:
            largest = max(largest, abs(price))
            for k in range(pattern.row_starts[row], pattern.row_starts[row + 1]):
                basis.reduced[pattern.columns[k]] -= price * lp.entries[k]
    factor.counts[WORK] += len(lp.entries) + factor.counts[ENTRIES] + len(basis.x)
    is_accurate = True
    for variable in basis.basic:
        is_accurate &= abs(basis.reduced[variable]) <= RESIDUAL * largest
    return is_accurate


@tight
def put_at_bounds(simplex: Simplex, may_flip: bool) -> None:
    """Put each nonbasic variable at a bound. If it `may_flip`, that is the one that its reduced cost prefers."""
    lp, basis, _, _ = simplex
    for variable in range(lp.state_size, len(basis.x)):
        status = basis.status[variable]
        if status == BASIC:
            continue
        lower = lp.lower[variable]
        upper = lp.upper[variable]
        wants_upper = status == AT_UPPER
        if may_flip and abs(basis.reduced[variable]) > DUAL_TOLERANCE:
            wants_upper = basis.reduced[variable] < 0
        if upper < np.inf and (wants_upper or lower == -np.inf):
            basis.status[variable] = AT_UPPER if lower < upper else FIXED
            basis.x[variable] = upper
        elif lower > -np.inf:
            basis.status[variable] = AT_LOWER if lower < upper else FIXED
            basis.x[variable] = lower
        else:
            basis.status[variable] = FREE
            basis.x[variable] = 0.0


@tight
def compute_values(simplex: Simplex) -> None:
    """Solve the rows for the basic variables."""
    lp, basis, factor, scratch = simplex
    pattern = lp.pattern
    columns = len(lp.cost)
    sides = scratch.column
    for variable in basis.basic:
        basis.x[variable] = 0.0
    for row in range(len(sides)):
        sides[row] = -basis.x[columns + row]
    for column in range(columns):
        value = basis.x[column]
        if value != 0:
            for k in range(pattern.column_starts[column], pattern.column_starts[column + 1]):
                sides[pattern.rows[k]] -= value * lp.entries[pattern.places[k]]
    solve_forward(factor, sides)
    for row in range(len(sides)):
        basis.x[basis.basic[row]] = sides[row]
    factor.counts[WORK] += factor.counts[ENTRIES] + 4 * len(basis.x)


@tight
def keeps_the_rows(simplex: Simplex) -> bool:
    """Check the values against the LP's own numbers, so that no error of the factors can pass."""
    lp, basis, factor, _ = simplex
    pattern = lp.pattern
    factor.counts[WORK] += len(lp.entries)
    for row in range(len(basis.basic)):
        residual = basis.x[len(lp.cost) + row]
        terms = 1.0
        for k in range(pattern.row_starts[row], pattern.row_starts[row + 1]):
            term = lp.entries[k] * basis.x[pattern.columns[k]]
            residual += term
            terms += abs(term)
        if not abs(residual) <= RESIDUAL * terms:
            return False
    return True


@inlined
def excess(simplex: Simplex, variable: Index) -> Real:
    """Return by how much a variable is outside its bounds; it is negative inside."""
    value = simplex.basis.x[variable]
    return max(simplex.lp.lower[variable] - value, value - simplex.lp.upper[variable])


@inlined
def gain(simplex: Simplex, variable: Index) -> Real:
    """Return how fast the cost falls if a nonbasic variable moves the way that it may."""
    status = simplex.basis.status[variable]
    reduced = simplex.basis.reduced[variable]
    if status == FREE:
        return abs(reduced)
    return 0.0 if status == FIXED else -status * reduced


@tight
def count_infeasible(simplex: Simplex, tolerance: float) -> int:
    count = 0
    for variable in simplex.basis.basic:
        count += excess(simplex, variable) > tolerance
    return count


@tight
def count_improving(simplex: Simplex) -> int:
    count = 0
    for variable in range(simplex.lp.state_size, len(simplex.basis.x)):
        count += gain(simplex, variable) > DUAL_TOLERANCE
    return count


@tight
def compute_column(simplex: Simplex, entering: Index) -> None:
    """Put the entering variable's column, times the inverse of the basis, in `scratch.column`."""
    lp, _, factor, scratch = simplex
    pattern = lp.pattern
    for row in range(len(scratch.column)):
        scratch.column[row] = 0.0
    if entering >= len(lp.cost):
        scratch.column[entering - len(lp.cost)] = 1.0
    else:
        for k in range(pattern.column_starts[entering], pattern.column_starts[entering + 1]):
            scratch.column[pattern.rows[k]] = lp.entries[pattern.places[k]]
    solve_forward(factor, scratch.column)


@tight
def move(simplex: Simplex, entering: Index, step: float) -> None:
    """Move the entering variable by this step, and the basic ones with it."""
    _, basis, _, scratch = simplex
    basis.x[entering] += step
    for row in range(len(basis.basic)):
        if scratch.column[row] != 0:
            basis.x[basis.basic[row]] -= step * scratch.column[row]


@tight
def exchange(simplex: Simplex, row: Index, entering: Index, leaves_at_upper: bool) -> bool:
    """Let the entering variable take this row. Say whether the factors can take another exchange."""
    lp, basis, factor, scratch = simplex
    leaving = basis.basic[row]
    basis.x[leaving] = lp.upper[leaving] if leaves_at_upper else lp.lower[leaving]
    basis.status[leaving] = AT_UPPER if leaves_at_upper else AT_LOWER
    if lp.lower[leaving] == lp.upper[leaving]:
        basis.status[leaving] = FIXED
    basis.status[entering] = BASIC
    basis.basic[row] = entering
    factor.counts[WORK] += 2 * factor.counts[ENTRIES] + 8 * len(basis.basic)
    return update(factor, row, scratch.column)
