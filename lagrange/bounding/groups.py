"""Which pieces of the blocks share a model in the master."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from kernelkit.arrays import Flags, Indices, Vector
from lagrange.errors import ModelError
from lagrange.interfaces import Answer, Pieces, Relaxation

MOST_GROUPS = 2000  # that are chosen unasked, and as many again for easy blocks


class Solved(NamedTuple):
    """A block's number with its answer."""

    block: int
    answer: Answer
    pieces: Pieces | None = None


class GroupEntries(NamedTuple):
    """The groups' values, and their vectors as lists of (groups, places, values)."""

    values: Vector
    activities: list[Any]
    primals: list[Any]


class Groups:
    """Neighbouring pieces share a group. Unless there is only one, each piece of an easy block has its own."""

    def __init__(self, relaxation: Relaxation, most: int) -> None:
        self.most = most
        blocks = len(relaxation.blocks)
        self.pieces = np.ones(blocks, np.int64) if relaxation.pieces is None else np.array(relaxation.pieces)
        if (
            self.pieces.shape != (blocks,)
            or (self.pieces < 1).any()
            or not set(relaxation.easy) <= set(range(blocks))
        ):
            raise ModelError(
                f"pieces needs a count from 1 for each of the {blocks} blocks, and easy their numbers"
            )
        self.easy: Flags = np.isin(np.arange(blocks), relaxation.easy) & (most > 1)
        self._first = np.cumsum(self.pieces) - self.pieces
        self._block = np.repeat(np.arange(blocks), self.pieces)
        easy = self.easy[self._block]
        self._group = np.zeros(len(self._block), np.int64)
        self.count = 0
        for kind, limit in ((~easy, most), (easy, MOST_GROUPS)):
            groups = min(limit, total := int(kind.sum()))
            self._group[kind] = self.count + np.arange(total) * groups // max(total, 1)
            self.count = self.count + groups
        self.count = max(self.count, 1)
        self._size = np.size(relaxation.rhs)
        self._primal_size = relaxation.primal_size

    def of_block(self, block: int) -> Indices:
        """Return the group of each of a block's pieces."""
        return self._group[self._first[block] :][: self.pieces[block]]

    def of_easy_blocks(self) -> Flags:
        """Return, for each group, whether it is a piece of an easy block."""
        return np.bincount(self._group, self.easy[self._block], self.count) > 0

    def complete(self, blocks: Flags) -> Flags:
        """Return, for each group, whether these blocks hold all of its pieces."""
        return np.bincount(self._group, ~blocks[self._block], self.count) == 0

    def entries(self, solved: list[Solved]) -> GroupEntries:
        """Sort the blocks' answers into the groups."""
        values = np.zeros(self.count)
        activity = []
        primal = []
        for block, answer, pieces in solved:
            groups = self.of_block(block)
            if pieces is None:
                values[groups[0]] += answer.value
            else:
                np.add.at(values, groups, pieces.values)
            of_activity, of_primal = (0, 0) if pieces is None else pieces[1:]
            activity.append(
                _entries(groups[of_activity], answer.rows, answer.activity, self._size, block, ACTIVITY)
            )
            if answer.primal is not None:
                primal.append(
                    _entries(
                        groups[of_primal], answer.columns, answer.primal, self._primal_size, block, PRIMAL
                    )
                )
        return GroupEntries(values, activity, primal)

    def matrix(self, entries: list[Any], size: int) -> Any:
        """Sum the entries into a row for each group."""
        none = np.zeros(0, np.int64)
        groups, places, values = map(np.concatenate, zip((none, none, np.zeros(0)), *entries, strict=True))
        order = np.argsort(groups, kind="stable")
        ends = np.bincount(groups + 1, minlength=self.count + 1).cumsum()
        return sp.csr_array((values[order], places[order], ends), (self.count, size))


ACTIVITY = "activity in the rows"
PRIMAL = "primal in the entries"


def misfit(block: int, what: str, size: int) -> ModelError:
    return ModelError(f"block {block}: its {what} does not fit the {size} that the relaxation has")


def _entries(
    groups: Any, given: Any, values: Any, size: int, block: int, what: str
) -> tuple[Indices, Indices, Vector]:
    places = np.arange(size) if given is None else np.asarray(given, np.int64)
    values = np.asarray(values, float)
    if (
        values.ndim != 1
        or places.shape != values.shape
        or (len(places) and not 0 <= places.min() <= places.max() < size)
    ):
        raise misfit(block, what, size)
    return np.full(len(places), groups), places, values
