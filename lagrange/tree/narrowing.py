"""How a node's box follows from its parent's. The search and the check of its certificate share this."""

from collections.abc import Sequence

import numpy as np

from kernelkit.arrays import Indices, Vector
from kernelkit.decorators import tight
from lagrange.errors import ModelError
from lagrange.interfaces import Branching, Penalties, Relaxation
from lagrange.rows import Row
from lagrange.tree.nodes import Box, Reason
from lagrange.tree.symmetry import Symmetry


@tight
def _fix(box: Box, penalties: Penalties, room: float, child: Box) -> float:
    least_rise = np.inf
    for k in range(len(penalties.columns)):
        place = penalties.columns[k]
        value = penalties.values[k]
        if penalties.down[k] >= room and value > box[0, place]:
            child[0, place] = max(child[0, place], value)
            least_rise = min(least_rise, penalties.down[k])
        if penalties.up[k] >= room and value < box[1, place]:
            child[1, place] = min(child[1, place], value)
            least_rise = min(least_rise, penalties.up[k])
    return least_rise


class Narrowing:
    """A box that comes back as None holds no solution."""

    def __init__(self, relaxation: Relaxation) -> None:
        branching = relaxation.branching or Branching(integers=[])
        self.branching = branching
        size = relaxation.primal_size
        self.primal_size = size
        self.integers: Indices = np.asarray(branching.integers, np.int64).reshape(-1)
        self.places: Indices = np.full(size, -1)
        """By entry of the primal vector: its place among the integers, or -1."""
        count = len(self.integers)
        try:
            self.places[np.where(self.integers < 0, size, self.integers)] = np.arange(count)
            sides = [
                np.broadcast_to(np.asarray(side, float), count) for side in (branching.lower, branching.upper)
            ]
        except (IndexError, ValueError):
            raise ModelError(
                f"branching needs entries of the primal vector, below {size}, and bounds for them"
            ) from None
        self.root: Box = np.array([np.ceil(sides[0]), np.floor(sides[1])])
        self.symmetry = Symmetry(branching.identical, self.places, count)

    def restriction(self, box: Box) -> tuple[Vector, Vector]:
        """Return a box's bounds on the whole primal vector. They are infinite where the root's bound stands."""
        lower = np.full(len(self.places), -np.inf)
        upper = np.full(len(self.places), np.inf)
        for side, narrow, wide in zip((lower, upper), box, self.root, strict=True):
            at = (narrow != wide).nonzero()[0]
            side[self.integers[at]] = narrow[at]
        return lower, upper

    def propagated(self, box: Box) -> Box | None:
        propagate = self.branching.propagate
        possible = (box[0] <= box[1]).all() and (propagate is None or propagate(box[0], box[1]))
        return box if possible else None

    def branched(self, box: Box, sums: Sequence[Row], reason: Reason, place: int, value: float) -> Box | None:
        """A solution with any of the orbit above the value can be swapped into one with this place above it.

        `sums` are the rows of the branches on the way to this box.
        """
        child = box.copy()
        if reason is Reason.UP:
            child[0, place] = max(box[0, place], value + 1)
        else:
            child[1, self.symmetry.orbit(box, sums, place)] = min(box[1, place], value)
        return self.propagated(child)

    def within(self, box: Box, row: Row) -> Box | None:
        """Return the box of a branch on a sum. If the row leaves its integers no room, they are fixed."""
        places = self.places[row.columns]
        favourable = np.where(row.coefficients > 0, box[1, places], box[0, places])
        is_counted = row.coefficients != 0
        if row.coefficients[is_counted] @ favourable[is_counted] != row.lower:
            return box
        child = box.copy()
        child[:, places[is_counted]] = favourable[is_counted]
        return self.propagated(child)

    def by_place(self, penalties: Penalties) -> Penalties:
        """The blocks' penalties on the integers, made as strong as the problem can."""
        places = self.places[penalties.columns.astype(np.int64, copy=False)]
        kept = _typed(penalties._replace(columns=places))
        if len(places) and places.min() < 0:
            kept = Penalties(*(array[places >= 0] for array in kept))
        return kept if self.branching.strengthen is None else _typed(self.branching.strengthen(kept))

    def fixed(self, box: Box, penalties: Penalties, room: float) -> tuple[Box, float]:
        """Fix what costs at least `room` more.

        Return that box, not yet propagated, and the least rise that it excludes.
        """
        child = box.copy()
        return child, _fix(box, penalties, float(room), child)


def _typed(penalties: Penalties) -> Penalties:
    """Return them as the arrays that the kernels are compiled for."""
    columns, values, down, up = penalties
    return Penalties(
        np.ascontiguousarray(columns, np.int64),
        np.ascontiguousarray(values, np.float64),
        np.ascontiguousarray(down, np.float64),
        np.ascontiguousarray(up, np.float64),
    )
