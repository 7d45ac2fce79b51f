"""How a node's box follows from its parent's. The search and the check of its certificate share this."""

import numpy as np

from kernelkit.arrays import Indices, Vector
from lagrange.errors import ModelError
from lagrange.interfaces import Branching, Penalties, Relaxation
from lagrange.tree.nodes import Box, Reason


class Narrowing:
    """A box that comes back as None holds no solution."""

    def __init__(self, relaxation: Relaxation) -> None:
        branching = relaxation.branching or Branching(integers=[])
        self.branching = branching
        size = relaxation.primal_size
        self.primal_size = size
        self.integers: Indices = np.asarray(branching.integers, np.int64).reshape(-1)
        self._place = np.full(size, -1)
        count = len(self.integers)
        try:
            self._place[np.where(self.integers < 0, size, self.integers)] = np.arange(count)
            sides = [
                np.broadcast_to(np.asarray(side, float), count) for side in (branching.lower, branching.upper)
            ]
        except (IndexError, ValueError):
            raise ModelError(
                f"branching needs entries of the primal vector, below {size}, and bounds for them"
            ) from None
        self.root: Box = np.array([np.ceil(sides[0]), np.floor(sides[1])])
        # By place: the set of identical blocks, the block, the variable.
        self._twins = np.full((3, count), -1)
        # A node's rows may tell identical blocks apart, which its box does not show.
        for number, places in enumerate(branching.identical if branching.sums is None else ()):
            self._twins[0, places] = number
            self._twins[1:, places] = np.indices(places.shape)

    def restriction(self, box: Box) -> tuple[Vector, Vector]:
        """Return a box's bounds on the whole primal vector. They are infinite where the root's bound stands."""
        lower = np.full(len(self._place), -np.inf)
        upper = np.full(len(self._place), np.inf)
        for side, narrow, wide in zip((lower, upper), box, self.root, strict=True):
            at = (narrow != wide).nonzero()[0]
            side[self.integers[at]] = narrow[at]
        return lower, upper

    def propagated(self, box: Box) -> Box | None:
        propagate = self.branching.propagate
        possible = (box[0] <= box[1]).all() and (propagate is None or propagate(box[0], box[1]))
        return box if possible else None

    def orbit(self, box: Box, place: int) -> Indices:
        """The place, and its likes in the identical blocks that the box does not yet tell from its own."""
        number, block, variable = self._twins[:, place]
        if number < 0:
            return np.array([place])
        places = self.branching.identical[number]
        return places[(box[:, places] == box[:, places[block]][:, None]).all(axis=(0, 2)), variable]

    def branched(self, box: Box, reason: Reason, place: int, value: float) -> Box | None:
        """A solution with any of the orbit above the value can be swapped into one with this place above it.

        See Ostrowski, Linderoth, Rossi and Smriglio, "Orbital branching".
        """
        child = box.copy()
        if reason is Reason.UP:
            child[0, place] = max(box[0, place], value + 1)
        else:
            child[1, self.orbit(box, place)] = min(box[1, place], value)
        return self.propagated(child)

    def by_place(self, penalties: Penalties) -> Penalties:
        """The blocks' penalties on the integers, made as strong as the problem can."""
        places = self._place[penalties.columns.astype(np.int64)]
        kept = Penalties(*(column[places >= 0] for column in (places, *penalties[1:])))
        return kept if self.branching.strengthen is None else self.branching.strengthen(kept)

    def fixed(self, box: Box, penalties: Penalties, room: float) -> tuple[Box, float]:
        """Fix what costs at least `room` more.

        Return that box, not yet propagated, and the least rise that it excludes.
        """
        places, values, down, up = penalties
        child = box.copy()
        raised = (down >= room) & (values > box[0, places])
        lowered = (up >= room) & (values < box[1, places])
        np.maximum.at(child[0], places[raised], values[raised])
        np.minimum.at(child[1], places[lowered], values[lowered])
        return child, min(down[raised].min(initial=np.inf), up[lowered].min(initial=np.inf))
