"""Room for the rows that a node prices, so that the ascent need not be set up anew whenever they change."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kernelkit.arrays import Indices
from lagrange.rows import Row, RowEntries
from lagrange.tree.ascent.state import PricedRows, Tracking

SPARE_ROWS = 8
_NONE = np.zeros(0, np.int64)


class PricedRoom(NamedTuple):
    rows: int = 0
    entries: int = 0
    touched: Indices = _NONE  # the tracked entries of the primal vector that the rows may hold, in order

    def enlarged(self, rows: Sequence[Row], tracking: Tracking, expected: Indices = _NONE) -> "PricedRoom":
        """Return this room if the rows fit. Otherwise return one that holds them, and the `expected` entries too."""
        places = tracking.place[np.concatenate([_NONE, *(row.columns for row in rows)])]
        if len(rows) <= self.rows and len(places) <= self.entries:
            positions = np.searchsorted(self.touched, places)
            if not len(places) or np.array_equal(self.touched.take(positions, mode="clip"), places):
                return self
        return PricedRoom(
            rows=self.rows if len(rows) <= self.rows else len(rows) + SPARE_ROWS,
            entries=max(self.entries, 4 * len(places)),
            touched=np.unique(np.concatenate([self.touched, places, expected])),
        )

    def empty_rows(self, tracked: int) -> PricedRows:
        position = np.full(tracked, -1)
        position[self.touched] = np.arange(len(self.touched))
        starts = np.zeros(len(self.touched) + 1, np.int64)
        return PricedRows(
            self.touched, position, starts, np.zeros(self.entries, np.int64), np.zeros(self.entries)
        )


def fill(priced: PricedRows, entries: RowEntries, tracking: Tracking, first_multiplier: int) -> None:
    """Put rows in the place of the present ones."""
    positions = priced.position[tracking.place[entries.columns]]
    order = np.argsort(positions, kind="stable")
    priced.starts[1:] = np.bincount(positions, minlength=len(priced.touched)).cumsum()
    priced.multipliers[: len(order)] = first_multiplier + entries.rows[order]
    priced.coefficients[: len(order)] = entries.values[order]
