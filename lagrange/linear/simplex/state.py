"""What the simplex kernels work on.

The LP is  min cost . x  with  matrix x + r = 0, and bounds on x and r. The matrix is the model's, negated and scaled,
so that r is the rows' activities. The variables are x and then r. The first few are the state: each solve fixes them.
"""

from typing import NamedTuple

import numpy as np

from kernelkit.arrays import Flags, Indices, Vector

# A variable's status. At a bound, it is the way in which the variable may move.
AT_UPPER, BASIC, AT_LOWER, FREE, FIXED, UNPLACED = range(-1, 5)
# How a solve has ended.
OPTIMAL, INFEASIBLE, UNBOUNDED, FAILED, AGAIN = range(5)
# The entries of `Factor.counts`.
ETAS, ENTRIES, UPDATES, WORK, WORK_LIMIT = range(5)

MOST_UPDATES = 40  # of a factorisation
MOST_WORK = 10**9  # on one LP, which is about half a second; beyond it, HiGHS does better and heeds the clock
PRIMAL_TOLERANCE = 1e-8
DUAL_TOLERANCE = 1e-9
PIVOT_TOLERANCE = 1e-7
ZERO = 1e-12  # a smaller result of a solve with the basis is rounding error


class Pattern(NamedTuple):
    """Where the matrix has entries, by rows and by columns."""

    row_starts: Indices
    columns: Indices
    column_starts: Indices
    rows: Indices
    places: Indices  # of the columns' entries among those of the rows


class Lp(NamedTuple):
    pattern: Pattern
    numbers: Vector  # of which the next four are parts
    entries: Vector  # by rows
    cost: Vector
    lower: Vector  # by variable
    upper: Vector
    state_size: int


class Basis(NamedTuple):
    status: Indices  # by variable
    basic: Indices  # the variable of each row
    x: Vector
    reduced: Vector  # a row's is its dual


class Factor(NamedTuple):
    """The inverse of the basis, as a product of elementary matrices ("etas")."""

    etas: Indices  # by eta: its pivot's row, and where its other entries start and end
    pivots: Vector
    rows: Indices
    values: Vector
    counts: Indices


class Scratch(NamedTuple):
    column: Vector  # by row: the entering column
    prices: Vector  # by row: duals, or a row of the inverse
    weights: Vector  # by row, for pricing
    pivot_row: Vector  # by variable
    listed: Indices  # variables or rows
    is_listed: Flags  # by variable; all False between uses
    degrees: Indices  # by variable: its entries that factorising has not reached yet
    queue: Indices  # of singletons
    nucleus: Indices  # its columns


class Simplex(NamedTuple):
    lp: Lp
    basis: Basis
    factor: Factor
    scratch: Scratch


def new_simplex(pattern: Pattern, numbers: Vector, state_size: int) -> Simplex:
    """Return the room for solving LPs of this pattern. It takes over the numbers, which follow a `Layout`."""
    rows = len(pattern.row_starts) - 1
    columns = len(pattern.column_starts) - 1
    variables = rows + columns
    cost_at = len(pattern.columns)
    lower_at = cost_at + columns
    upper_at = lower_at + variables
    lp = Lp(
        pattern,
        numbers,
        entries=numbers[:cost_at],
        cost=numbers[cost_at:lower_at],
        lower=numbers[lower_at:upper_at],
        upper=numbers[upper_at:-1],
        state_size=state_size,
    )
    basis = Basis(
        np.empty(variables, np.int8), np.empty(rows, np.int32), np.empty(variables), np.empty(variables)
    )
    most_etas = 2 * rows + MOST_UPDATES + 1
    most_entries = min(4 * cost_at + MOST_UPDATES * rows, rows * (rows + MOST_UPDATES)) + 2 * rows
    factor = Factor(
        etas=np.empty((most_etas, 3), np.uint32),
        pivots=np.empty(most_etas),
        rows=np.empty(most_entries, np.uint32),
        values=np.empty(most_entries),
        counts=np.zeros(5, np.int64),
    )
    scratch = Scratch(
        column=np.empty(rows),
        prices=np.empty(rows),
        weights=np.empty(rows),
        pivot_row=np.empty(variables),
        listed=np.empty(variables, np.uint32),
        is_listed=np.zeros(variables, bool),
        degrees=np.empty(variables, np.int32),
        queue=np.empty(variables, np.int32),
        nucleus=np.empty(columns, np.int32),
    )
    return Simplex(lp, basis, factor, scratch)
