"""Relaxed rows that allow just one of some binaries from different blocks. To take one is to leave all the others."""

import numpy as np
import scipy.sparse as sp

from kernelkit.arrays import Indices, Vector
from kernelkit.decorators import inlined, tight
from lagrange.interfaces import Penalties
from lagrange.mip.oracles.one_row import WRITTEN
from lagrange.mip.split import Split

NEVER = 1e30  # an infinite penalty that can be subtracted


@inlined
def _to_leave(penalties: Penalties, k: int) -> float:
    return min(penalties.down[k], NEVER) if penalties.values[k] == 1 else 0.0


@tight
def costs_of_taking(
    starts: Indices, rows: Indices, penalties: Penalties, by_row: Vector, out: Vector
) -> None:
    """Write what it costs to have each binary at 1, while the others of one of its rows leave."""
    for k in range(len(out)):
        for at in range(starts[penalties.columns[k]], starts[penalties.columns[k] + 1]):
            by_row[rows[at]] += _to_leave(penalties, k)
    for k in range(len(out)):
        own = penalties.up[k] if penalties.values[k] == 0 else 0.0
        out[k] = -np.inf
        for at in range(starts[penalties.columns[k]], starts[penalties.columns[k] + 1]):
            out[k] = max(out[k], own + max(by_row[rows[at]] - _to_leave(penalties, k), 0.0))


class Choices:
    def __init__(self, split: Split) -> None:
        model = split.bounded
        relaxed = split.relaxed
        block = np.arange(len(model.cost))
        for part in (part for part in split.parts if not part.loose):
            block[part.columns] = part.columns[:, :1]
        entries = sp.coo_array(relaxed.matrix)
        count = len(relaxed.rhs)
        row = entries.row.astype(np.int64)
        column = entries.col
        side = relaxed.rhs[entries.row]
        binary = (model.integer & (model.lower >= 0) & (model.upper <= 1))[column]
        at_most = np.where(entries.data > 0, relaxed.senses[row] != ">", relaxed.senses[row] != "<")
        fits = binary & at_most & (np.abs(entries.data - side) <= WRITTEN * np.abs(side))
        apart = np.bincount(np.unique(row * len(block) + block[column]) // len(block), minlength=count)
        kept = ((apart == np.bincount(row, minlength=count)) & (np.bincount(row, ~fits, count) == 0))[row]
        place = (np.cumsum(model.integer) - 1)[column[kept]]
        by_place = sp.csr_array((np.ones(len(place)), (place, row[kept])), (model.integer.sum(), count))
        self._starts = by_place.indptr.astype(np.int64)
        self._rows = by_place.indices.astype(np.int64)
        self._count = count

    def strengthened(self, penalties: Penalties) -> Penalties:
        """Return the penalties by place, and after them those of taking each member of such a row."""
        if not len(self._rows):
            return penalties
        taking = np.empty(len(penalties.columns))
        costs_of_taking(self._starts, self._rows, penalties, np.zeros(self._count), taking)
        zeros = np.zeros(len(taking))
        return Penalties.joined(
            [penalties, Penalties(penalties.columns, zeros, np.full(len(taking), -np.inf), taking)]
        )
