"""What the bounds of some variables mean for those of the others."""

import threading
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from kernelkit.arrays import Flags, Indices, Vector
from kernelkit.decorators import inlined, tight
from lagrange.linear.model import LinearModel
from lagrange.linear.scaling import FEASIBLE, Scaling

ROUNDS = 20
TASK = f"{__name__}:warm_up"

Bounds = tuple[Vector, Vector]


class Rows(NamedTuple):
    """Row i is at most `limits[i]`, give or take `slack[i]`."""

    starts: Indices
    columns: Indices
    entries: Vector
    limits: Vector
    slack: Vector
    integer: Flags
    column_starts: Indices  # of each variable's rows
    column_rows: Indices


class Memory(NamedTuple):
    """The bounds that a thread's last call ended with, and the rows that might narrow them further."""

    lower: Vector
    upper: Vector
    is_stale: Flags


@inlined
def _touch(rows: Rows, memory: Memory, j: int, lower: Vector, upper: Vector) -> None:
    memory.lower[j] = lower[j]
    memory.upper[j] = upper[j]
    for k in range(rows.column_starts[j], rows.column_starts[j + 1]):
        memory.is_stale[rows.column_rows[k]] = True


@inlined
def _narrow_by_row(rows: Rows, memory: Memory, i: int, lower: Vector, upper: Vector) -> bool:
    """Return False if the row cannot hold."""
    entries = rows.entries
    spare = rows.limits[i]
    widest = 0.0
    for k in range(rows.starts[i], rows.starts[i + 1]):
        j = rows.columns[k]
        spare -= entries[k] * (lower[j] if entries[k] > 0 else upper[j])
        widest = max(widest, abs(entries[k]) * (upper[j] - lower[j]))
    if spare < -rows.slack[i]:
        return False
    if spare + rows.slack[i] < widest:
        for k in range(rows.starts[i], rows.starts[i + 1]):
            j = rows.columns[k]
            whole = np.floor((spare + rows.slack[i]) / abs(entries[k]))
            room = whole if rows.integer[j] else 0.0 if spare <= 0 else np.inf
            if room < upper[j] - lower[j]:
                if entries[k] > 0:
                    upper[j] = lower[j] + room
                else:
                    lower[j] = upper[j] - room
                _touch(rows, memory, j, lower, upper)
    return True


@tight
def _narrow(rows: Rows, memory: Memory, lower: Vector, upper: Vector) -> bool:
    """Only rows with a variable whose bounds have changed since they were last looked at can narrow anything."""
    for j in range(len(lower)):
        if (lower[j] != memory.lower[j]) | (upper[j] != memory.upper[j]):
            if not lower[j] <= upper[j]:
                return False
            _touch(rows, memory, j, lower, upper)
    for _ in range(ROUNDS):
        has_looked = False
        for i in range(len(memory.is_stale)):
            if memory.is_stale[i]:
                has_looked = True
                if not _narrow_by_row(rows, memory, i, lower, upper):
                    return False
                memory.is_stale[i] = False
        if not has_looked:
            break
    return True


class Propagator:
    """It narrows integers, and fixes continuous variables that have no room. Other bounds only slow an LP."""

    def __init__(self, model: LinearModel, units: Scaling, only: Flags | None = None) -> None:
        """Prepare the rows.

        With `only`, just those variables are known, and the others count at their most favourable.
        """
        only = np.ones(len(model.cost), bool) if only is None else only
        rows = sp.vstack([model.matrix, -model.matrix], format="csr")
        rows.eliminate_zeros()
        positive = rows.maximum(0)
        negative = rows.minimum(0)
        favour = positive @ np.where(only, 0, model.lower) + negative @ np.where(only, 0, model.upper)
        most = positive @ np.where(only, model.upper, 0) + negative @ np.where(only, model.lower, 0)
        limits = np.r_[model.row_upper, -model.row_lower] - favour
        rows = rows[binds := most > limits][:, only]
        by_column = sp.csc_array(rows)
        self._rows = Rows(
            starts=rows.indptr.astype(np.uint64),
            columns=rows.indices.astype(np.uint32),
            entries=rows.data,
            limits=limits[binds],
            slack=FEASIBLE * np.tile(units.rows, 2)[binds],
            integer=model.integer[only],
            column_starts=by_column.indptr.astype(np.uint64),
            column_rows=by_column.indices.astype(np.uint32),
        )
        self._by_thread = threading.local()

    def narrow(self, lower: Vector, upper: Vector) -> bool:
        """Tighten the bounds in place. False if no solution lies within these bounds."""
        if not hasattr(self._by_thread, "memory"):
            unknown = np.full(len(lower), np.nan)
            self._by_thread.memory = Memory(unknown, unknown.copy(), np.ones(len(self._rows.limits), bool))
        return _narrow(self._rows, self._by_thread.memory, lower, upper)

    def narrowed(self, lower: Vector, upper: Vector) -> Bounds | None:
        bounds = np.array(lower, np.float64), np.array(upper, np.float64)
        return bounds if self.narrow(*bounds) else None


def warm_up() -> None:
    one = np.ones(1)
    model = LinearModel(one, sp.csr_array(np.ones((1, 1))), 0 * one, 0 * one, 0 * one, one, one > 0)
    Propagator(model, Scaling(one, one)).narrowed(model.lower, model.upper)
