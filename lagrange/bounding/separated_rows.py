"""The one way to separate: find violated rows, hold them, and drop those that stay idle."""

from collections.abc import Callable, Iterable, Sequence
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from kernelkit.arrays import Flags, Indices, Vector
from lagrange.clock import Clock
from lagrange.errors import ModelError
from lagrange.interfaces import InParts
from lagrange.parallel.threads_and_ranks import Team
from lagrange.rows import Row, row_key, row_matrix
from lagrange.work_rates import RATES

VIOLATED = 1e-5  # relative violation from which a row is worth its multiplier
IDLE_ROUNDS = 4

Separator = Callable[[Vector], Iterable[Row]]


class RowChange(NamedTuple):
    """What a model must do before it is solved again."""

    keep: Flags
    """Marks its rows that stay."""
    added: list[Row]
    """These follow them."""


class RowPool:
    """The separated rows that a model holds: `matrix @ primal >= lower`, for a primal vector of this size."""

    def __init__(self, size: int, rows: Sequence[Row] = (), idle: Indices | None = None) -> None:
        self._size = size
        self.patience = IDLE_ROUNDS
        """The separations that a row may sit through without being in use."""
        self.idle = np.zeros(len(rows), np.int64) if idle is None else idle
        self._hold(rows)

    def _hold(self, rows: Sequence[Row], keys: list[Any] | None = None) -> None:
        self.rows = tuple(rows)
        self._keys = [row_key(row) for row in rows] if keys is None else keys
        self.matrix = row_matrix(rows, self._size)
        self.transposed = self.matrix.T.tocsr()
        self.lower = np.array([row.lower for row in rows], np.float64)

    def separate(
        self,
        separator: Separator,
        primal: Vector,
        in_use: Flags | None = None,
        on_root: Callable[[Callable[[], Any]], Any] = lambda task: task(),
    ) -> RowChange | None:
        """Take in the new rows that `primal` violates; None if there are none.

        Rows that have long not been `in_use` make way. Under MPI, `on_root` runs the separator once for all.
        """
        added = on_root(lambda: self._fresh(separator(primal.copy()), primal))
        if in_use is not None:
            self.idle = np.where(in_use, 0, self.idle + 1)
        if not added:
            return None
        keep = self.idle <= self.patience
        self.idle = np.concatenate([self.idle[keep], np.zeros(len(added), np.int64)])
        self._hold([*compress(self.rows, keep), *added], [*compress(self._keys, keep), *map(row_key, added)])
        return RowChange(keep, added)

    def _fresh(self, found: Iterable[Row], primal: Vector) -> list[Row]:
        seen = set(self._keys)
        fresh = []
        for given in found:
            columns = np.asarray(given.columns, np.int64)
            values = np.asarray(given.coefficients, np.float64)
            fits = columns.shape == values.shape and ((columns >= 0) & (columns < self._size)).all()
            if not (fits and np.isfinite(values).all() and np.isfinite(given.lower)):
                raise ModelError(
                    f"a separated row needs a finite number for each of its columns, below {self._size}"
                )
            row = Row(columns, values, float(given.lower), tuple(given.origin))
            size = max(abs(row.lower), min(1.0, np.abs(values).max(initial=0)))
            if row.lower - values @ primal[columns] > VIOLATED * size and row_key(row) not in seen:
                seen.add(row_key(row))
                fresh.append(row)
        return fresh


def separate_together(
    pool: RowPool, separator: Separator, primal: Vector, in_use: Flags, team: Team, clock: Clock
) -> RowChange | None:
    """Collective: `pool.separate`, with the same outcome on every rank."""
    if team.size > 1 and isinstance(separator, InParts):
        with team.together():
            mine = list(separator.separate(primal.copy(), slice(team.rank, None, team.size)))
        found = [row for rows in team.collect(mine) for row in rows]
        change = pool.separate(lambda _: found, primal, in_use, team.on_root)
    else:
        change = pool.separate(separator, primal, in_use, team.on_root)
    clock.meter.charge(RATES.separation_entry * len(primal) + RATES.separated_row * len(pool.rows))
    return change
