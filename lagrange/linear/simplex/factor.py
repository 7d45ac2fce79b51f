"""The basis's sparse LU factors, with updates in product form.

Singleton columns and rows are taken first, and the nucleus that remains is eliminated column by column. See Suhl and
Suhl, "Computing sparse LU factorizations for large-scale linear programming bases". L, U and the updates are all etas
in one list, so that a solve is one pass over it.
"""

from kernelkit.arrays import Index, Real, Vector, signed
from kernelkit.decorators import inlined, tight
from lagrange.linear.simplex.state import (
    AT_LOWER,
    BASIC,
    ENTRIES,
    ETAS,
    MOST_UPDATES,
    UNPLACED,
    UPDATES,
    WORK,
    WORK_LIMIT,
    ZERO,
    Factor,
    Simplex,
)

SINGULAR = 1e-9  # a column without a larger pivot leaves the basis
STABLE = 0.1  # of a column's largest entry in the nucleus, which a pivot must reach


@tight
def solve_forward(factor: Factor, vector: Vector) -> None:
    """Multiply a column by the inverse of the basis."""
    etas = factor.etas
    for eta in range(factor.counts[ETAS]):
        row = etas[eta, 0]
        if vector[row] != 0:
            value = vector[row] / factor.pivots[eta]
            vector[row] = value
            for k in range(etas[eta, 1], etas[eta, 2]):
                vector[factor.rows[k]] -= factor.values[k] * value


@tight
def solve_backward(factor: Factor, vector: Vector) -> None:
    """Multiply a row by the inverse of the basis."""
    etas = factor.etas
    for eta in range(factor.counts[ETAS] - 1, -1, -1):
        row = etas[eta, 0]
        value = vector[row]
        for k in range(etas[eta, 1], etas[eta, 2]):
            value -= factor.values[k] * vector[factor.rows[k]]
        vector[row] = value / factor.pivots[eta] if value != 0 else 0.0


@inlined
def _add_entry(factor: Factor, row: Index, value: float) -> None:
    at = factor.counts[ENTRIES]
    factor.rows[at] = row
    factor.values[at] = value
    factor.counts[ENTRIES] = at + 1


@inlined
def _close_eta(factor: Factor, eta: Index, row: Index, pivot: Real, start: Index) -> None:
    """Make an eta of the entries that have been added from `start` on."""
    factor.etas[eta, 0] = row
    factor.etas[eta, 1] = start
    factor.etas[eta, 2] = factor.counts[ENTRIES]
    factor.pivots[eta] = pivot


@inlined
def _has_room(factor: Factor, rows: int) -> bool:
    return factor.counts[ENTRIES] + rows <= len(factor.values)


@tight
def update(factor: Factor, row: Index, column: Vector) -> bool:
    """Put a solved column in the place of this row's variable. Say whether the factors can take another update."""
    start = factor.counts[ENTRIES]
    for other in range(len(column)):
        if other != row and abs(column[other]) > ZERO:
            _add_entry(factor, other, column[other])
    _close_eta(factor, factor.counts[ETAS], row, column[row], start)
    factor.counts[ETAS] += 1
    factor.counts[UPDATES] += 1
    return factor.counts[UPDATES] < MOST_UPDATES and _has_room(factor, len(column))


@tight
def _count_degrees(simplex: Simplex) -> None:
    """Give the basic slacks their rows, and count the entries of the other basic variables in the other rows."""
    lp, basis, _, scratch = simplex
    pattern = lp.pattern
    columns = len(lp.cost)
    for row in range(len(basis.basic)):
        basis.basic[row] = columns + row if basis.status[columns + row] == BASIC else -1
        scratch.degrees[columns + row] = 0
    for column in range(columns):
        if basis.status[column] == BASIC:
            basis.status[column] = UNPLACED
            scratch.degrees[column] = 0
            for k in range(pattern.column_starts[column], pattern.column_starts[column + 1]):
                row = pattern.rows[k]
                if basis.basic[row] < 0 and lp.entries[pattern.places[k]] != 0:
                    scratch.degrees[column] += 1
                    scratch.degrees[columns + row] += 1


@tight
def _place(simplex: Simplex, row: Index, column: Index, queued: int) -> int:
    """Make the column this row's variable. Queue the variables whose degree falls to 1, and return how many wait."""
    lp, basis, _, scratch = simplex
    pattern = lp.pattern
    basis.basic[row] = column
    basis.status[column] = BASIC
    for k in range(pattern.row_starts[row], pattern.row_starts[row + 1]):
        other = signed(pattern.columns[k])
        if basis.status[other] == UNPLACED and lp.entries[k] != 0:
            scratch.degrees[other] -= 1
            if scratch.degrees[other] == 1:
                scratch.queue[queued] = other
                queued += 1
    for k in range(pattern.column_starts[column], pattern.column_starts[column + 1]):
        if basis.basic[pattern.rows[k]] < 0 and lp.entries[pattern.places[k]] != 0:
            slack = len(lp.cost) + signed(pattern.rows[k])
            scratch.degrees[slack] -= 1
            if scratch.degrees[slack] == 1:
                scratch.queue[queued] = slack
                queued += 1
    return queued


@tight
def _singleton(simplex: Simplex, variable: Index) -> tuple[int, int, float]:
    """Return the row, the column and the value of the only entry that is left in a column, or in a slack's row."""
    lp, basis, _, _ = simplex
    pattern = lp.pattern
    row = variable - len(lp.cost)
    if row < 0 and basis.status[variable] == UNPLACED:
        for k in range(pattern.column_starts[variable], pattern.column_starts[variable + 1]):
            if basis.basic[pattern.rows[k]] < 0 and lp.entries[pattern.places[k]] != 0:
                return signed(pattern.rows[k]), variable, lp.entries[pattern.places[k]]
    elif row >= 0 and basis.basic[row] < 0:
        for k in range(pattern.row_starts[row], pattern.row_starts[row + 1]):
            if basis.status[pattern.columns[k]] == UNPLACED and lp.entries[k] != 0:
                return row, signed(pattern.columns[k]), lp.entries[k]
    return -1, -1, 0.0


@tight
def _take_singletons(simplex: Simplex) -> int:
    """Singleton rows are solved first, and singleton columns last. Return the slot of the latter's first eta."""
    lp, basis, factor, scratch = simplex
    pattern = lp.pattern
    columns = len(lp.cost)
    last_etas = 2 * len(basis.basic)
    queued = 0
    for variable in range(len(basis.status)):
        is_open = basis.status[variable] == UNPLACED or variable >= columns
        if is_open and scratch.degrees[variable] == 1:
            scratch.queue[queued] = variable
            queued += 1
    while queued:
        queued -= 1
        variable = signed(scratch.queue[queued])
        row, column, pivot = _singleton(simplex, variable)
        if abs(pivot) <= SINGULAR:
            continue
        start = factor.counts[ENTRIES]
        for k in range(pattern.column_starts[column], pattern.column_starts[column + 1]):
            if pattern.rows[k] != row and lp.entries[pattern.places[k]] != 0:
                _add_entry(factor, pattern.rows[k], lp.entries[pattern.places[k]])
        if variable < columns:
            last_etas -= 1
            _close_eta(factor, last_etas, row, pivot, start)
        else:
            _close_eta(factor, factor.counts[ETAS], row, pivot, start)
            factor.counts[ETAS] += 1
        queued = _place(simplex, row, column, queued)
    return last_etas


@tight
def _eliminated(simplex: Simplex, column: Index, first_eta: Index) -> int:
    """Apply the nucleus's L to a column, in `scratch.prices`. List its rows, and return their number."""
    lp, _, factor, scratch = simplex
    pattern = lp.pattern
    values = scratch.prices
    count = 0
    for k in range(pattern.column_starts[column], pattern.column_starts[column + 1]):
        values[pattern.rows[k]] = lp.entries[pattern.places[k]]
        scratch.is_listed[pattern.rows[k]] = True
        scratch.listed[count] = pattern.rows[k]
        count += 1
    for eta in range(first_eta, factor.counts[ETAS]):
        if not scratch.is_listed[factor.etas[eta, 0]]:
            continue
        value = values[factor.etas[eta, 0]]
        for k in range(factor.etas[eta, 1], factor.etas[eta, 2]):
            row = factor.rows[k]
            if not scratch.is_listed[row]:
                scratch.is_listed[row] = True
                scratch.listed[count] = row
                values[row] = 0.0
                count += 1
            values[row] -= factor.values[k] * value
    for k in range(count):
        scratch.is_listed[scratch.listed[k]] = False
    return count


@tight
def _sparsest_stable_row(simplex: Simplex, count: int) -> int:
    """Choose the pivot of the eliminated column. Return -1 if it has none."""
    lp, basis, _, scratch = simplex
    largest = 0.0
    for row in scratch.listed[:count]:
        if basis.basic[row] < 0:
            largest = max(largest, abs(scratch.prices[row]))
    chosen = -1
    least_degree = len(basis.status)
    for row in scratch.listed[:count]:
        is_stable = abs(scratch.prices[row]) >= max(STABLE * largest, SINGULAR)
        if basis.basic[row] < 0 and is_stable and scratch.degrees[len(lp.cost) + row] < least_degree:
            chosen = signed(row)
            least_degree = scratch.degrees[len(lp.cost) + row]
    return chosen


@tight
def _add_pivot(simplex: Simplex, pivot_row: int, count: int, slot_of_u: int) -> None:
    """Split the eliminated column into an eta of L, over the open rows, and one of U."""
    _, basis, factor, scratch = simplex
    values = scratch.prices
    pivot = values[pivot_row]
    start = factor.counts[ENTRIES]
    for row in scratch.listed[:count]:
        if basis.basic[row] < 0 and row != pivot_row and abs(values[row]) > ZERO:
            _add_entry(factor, row, values[row] / pivot)
    if factor.counts[ENTRIES] > start:
        _close_eta(factor, factor.counts[ETAS], pivot_row, 1.0, start)
        factor.counts[ETAS] += 1
    start = factor.counts[ENTRIES]
    for row in scratch.listed[:count]:
        if basis.basic[row] >= 0 and abs(values[row]) > ZERO:
            _add_entry(factor, row, values[row])
    _close_eta(factor, slot_of_u, pivot_row, pivot, start)


@tight
def _take_nucleus(simplex: Simplex, last_etas: int) -> int:
    """Eliminate the remaining columns, the sparsest first. Return the slot of U's first eta; -1 if it gives up."""
    lp, basis, factor, scratch = simplex
    first_eta = factor.counts[ETAS]
    waiting = scratch.nucleus
    left = 0
    for column in range(len(lp.cost)):
        if basis.status[column] == UNPLACED:
            waiting[left] = column
            left += 1
    factor.counts[WORK] += left * left
    while left:
        if not _has_room(factor, 2 * len(basis.basic)) or factor.counts[WORK] > factor.counts[WORK_LIMIT]:
            return -1
        sparsest = 0
        for k in range(left):
            if scratch.degrees[waiting[k]] < scratch.degrees[waiting[sparsest]]:
                sparsest = k
        column = signed(waiting[sparsest])
        left -= 1
        waiting[sparsest] = waiting[left]
        count = _eliminated(simplex, column, first_eta)
        row = _sparsest_stable_row(simplex, count)
        if row < 0:
            basis.status[column] = AT_LOWER
            continue
        last_etas -= 1
        _add_pivot(simplex, row, count, last_etas)
        _place(simplex, row, column, signed(0))
    return last_etas


@tight
def factorise(simplex: Simplex) -> bool:
    """Factorise the basis that the statuses give, and say whether room and work have sufficed.

    Any statuses will do. A column without a pivot leaves the basis, and a row without one gets its slack.
    """
    lp, basis, factor, _ = simplex
    rows = len(basis.basic)
    factor.counts[ETAS] = 0
    factor.counts[ENTRIES] = 0
    factor.counts[UPDATES] = 0
    _count_degrees(simplex)
    last_etas = _take_nucleus(simplex, _take_singletons(simplex))
    if last_etas < 0:
        return False
    for slot in range(last_etas, 2 * rows):
        eta = factor.counts[ETAS]
        for field in range(3):
            factor.etas[eta, field] = factor.etas[slot, field]
        factor.pivots[eta] = factor.pivots[slot]
        factor.counts[ETAS] += 1
    for row in range(rows):
        if basis.basic[row] < 0:
            basis.basic[row] = len(lp.cost) + row
            basis.status[len(lp.cost) + row] = BASIC
    factor.counts[WORK] += 3 * len(lp.entries) + 10 * factor.counts[ENTRIES]
    return True
