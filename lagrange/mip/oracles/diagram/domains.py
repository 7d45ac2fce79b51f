"""The variables' bounds under a partial assignment, with propagation through the rows and a trail to undo it."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from kernelkit.arrays import Flags, Indices
from kernelkit.decorators import tight
from lagrange.mip.oracles.diagram.shape import Shape

# The entries of `Domains.counts`.
TRAIL = 0
QUEUE = 1
WORK = 2


class Entries(NamedTuple):
    """A matrix by rows or by columns."""

    starts: Indices
    places: Indices
    values: Indices


class Domains(NamedTuple):
    by_row: Entries
    by_column: Entries
    lower: Indices
    upper: Indices
    slack: Indices  # by row: its limit less its least activity; below 0 it cannot hold
    margin: Indices  # its limit less its most activity; from 0 on it cannot fail
    widest: Indices  # the most that one variable moves it
    trail: Indices  # by change: the variable, and its bounds before
    queue: Indices  # the rows to propagate
    is_queued: Flags
    counts: Indices  # the lengths of the trail and the queue, and the entries of the matrix that were visited


def new_domains(shape: Shape) -> Domains:
    def entries(matrix: sp.csr_array) -> Entries:
        return Entries(*(np.array(each, np.int64) for each in (matrix.indptr, matrix.indices, matrix.data)))

    matrix = shape.matrix
    count = len(shape.limits)
    steps = np.abs(matrix.data) * shape.spans[matrix.indices]
    return Domains(
        by_row=entries(matrix),
        by_column=entries(sp.csr_array(matrix.T)),
        lower=np.zeros(len(shape.spans), np.int64),
        upper=shape.spans.copy(),
        slack=shape.limits - shape.least_activities,
        margin=shape.limits - shape.most_activities,
        widest=np.maximum.reduceat(steps, matrix.indptr[:-1]),
        trail=np.zeros((shape.spans.sum() + 1, 3), np.int64),
        queue=np.zeros(count, np.int64),
        is_queued=np.zeros(count, bool),
        counts=np.zeros(3, np.int64),
    )


@tight
def set_bounds(domains: Domains, variable: int, lower: int, upper: int, queues: bool) -> None:
    """Move the bounds either way. If it `queues`, the rows that may now narrow a variable wait for `propagate`."""
    column = domains.by_column
    rise = lower - domains.lower[variable]
    fall = domains.upper[variable] - upper
    domains.lower[variable] = lower
    domains.upper[variable] = upper
    domains.counts[WORK] += 2 + column.starts[variable + 1] - column.starts[variable]
    for k in range(column.starts[variable], column.starts[variable + 1]):
        row = column.places[k]
        entry = column.values[k]
        loss = entry * rise if entry > 0 else -entry * fall
        domains.slack[row] -= loss
        domains.margin[row] += entry * fall if entry > 0 else -entry * rise
        if queues and loss > 0 and domains.slack[row] < domains.widest[row] and not domains.is_queued[row]:
            domains.is_queued[row] = True
            domains.queue[domains.counts[QUEUE]] = row
            domains.counts[QUEUE] += 1


@tight
def narrow(domains: Domains, variable: int, lower: int, upper: int, queues: bool) -> None:
    """Set bounds that lie within the present ones, so that `undo` can take them back."""
    if lower > domains.lower[variable] or upper < domains.upper[variable]:
        change = domains.counts[TRAIL]
        domains.trail[change, 0] = variable
        domains.trail[change, 1] = domains.lower[variable]
        domains.trail[change, 2] = domains.upper[variable]
        domains.counts[TRAIL] += 1
        set_bounds(domains, variable, lower, upper, queues)


@tight
def undo(domains: Domains, changes: int) -> None:
    """Go back to when the trail had so many changes."""
    trail = domains.trail
    while domains.counts[TRAIL] > changes:
        domains.counts[TRAIL] -= 1
        change = domains.counts[TRAIL]
        set_bounds(domains, trail[change, 0], trail[change, 1], trail[change, 2], False)


@tight
def propagate(domains: Domains, first_free: int) -> bool:
    """Narrow the bounds until no queued row narrows them further. Return False if some row cannot hold."""
    rows = domains.by_row
    is_feasible = True
    while domains.counts[QUEUE]:
        domains.counts[QUEUE] -= 1
        row = domains.queue[domains.counts[QUEUE]]
        domains.is_queued[row] = False
        slack = domains.slack[row]
        is_feasible = is_feasible and slack >= 0
        k = rows.starts[row + 1] - 1
        while (
            is_feasible and domains.margin[row] < 0 and k >= rows.starts[row] and rows.places[k] >= first_free
        ):
            variable = rows.places[k]
            entry = rows.values[k]
            lower = domains.lower[variable]
            upper = domains.upper[variable]
            if abs(entry) * (upper - lower) > slack:
                room = slack // abs(entry)
                if entry > 0:
                    upper = lower + room
                else:
                    lower = upper - room
                narrow(domains, variable, lower, upper, True)
            k -= 1
        domains.counts[WORK] += rows.starts[row + 1] - k
    return is_feasible
