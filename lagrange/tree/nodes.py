"""A node of the tree: bounds on the integers, and rows that hold only below it."""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from kernelkit.arrays import Indices, Vector
from lagrange.interfaces import Multipliers
from lagrange.rows import Row

Box = Vector
"""The lower and the upper bounds of the integers, as two rows."""


def as_point(multipliers: Multipliers) -> Vector:
    """Return the multipliers as one vector: of the relaxed rows, the root's separated rows, and the node's rows."""
    return np.concatenate([multipliers.values, multipliers.row_values])


def from_point(point: Vector, relaxed: int, rows: tuple[Row, ...]) -> Multipliers:
    """Undo `as_point`, for so many relaxed rows. An ancestor's point gives the later rows the multiplier 0."""
    row_values = np.zeros(len(rows))
    given = point[relaxed : relaxed + len(rows)]
    row_values[: len(given)] = given
    return Multipliers(point[:relaxed], rows, row_values)


class Reason(IntEnum):
    """What sets a node apart from its parent. Files hold these numbers."""

    ROOT = 0
    DOWN = 1  # The integer at `place` is at most `value`, and so is its like in every identical block.
    UP = 2  # It is more than `value`.
    FIXED = 3  # Under the multipliers `fixing`, all else has a bound of at least `value`.
    SUM_DOWN = 4  # A sum of integers is at most `value`, as the node's row says.
    SUM_UP = 5  # It is more than `value`.
    CUT = 6  # Its rows hold for every solution, as their origins show.


class Decision(NamedTuple):
    """The step from a node to one of its children."""

    reason: Reason
    place: int = 0
    value: float = 0.0
    rows: tuple[Row, ...] = ()


class Lesson(NamedTuple):
    """A branch on a candidate, and how far it moves the parent's primal."""

    candidate: int
    is_up: bool
    distance: float


@dataclass(slots=True, eq=False)
class Node:
    """It stores only how it differs from its parent."""

    parent: "Node | None"
    reason: Reason
    place: int
    value: float
    changed: Indices
    """The entries of the flattened box that differ from the parent's."""
    changes: Vector
    bound: float
    multipliers: Vector
    """They prove the bound, unless it is `trusted`."""
    own_rows: tuple[Row, ...] = ()
    """The rows that it adds to its parent's. They are priced as separated rows are."""
    fixing: Vector | None = None
    trusted: bool = False
    warm: Any = None
    """The master's state to start from."""
    lesson: Lesson | None = None
    """What its bound will teach the pseudocosts; None once it has."""
    is_minor: bool = False
    """Whether its branch is on one of many integers, among which the problem's rule prefers none."""
    rows: tuple[Row, ...] = ()
    """Its ancestors' rows, and then its own."""
    sums: tuple[Row, ...] = ()
    """Those of them that are branches."""

    def __post_init__(self) -> None:
        if self.parent is not None:
            self.rows = self.parent.rows + self.own_rows
            self.sums = self.parent.sums + (() if self.reason is Reason.CUT else self.own_rows)

    @classmethod
    def root(cls, bound: float, multipliers: Multipliers) -> "Node":
        return cls(
            None, Reason.ROOT, 0, 0.0, np.zeros(0, np.int32), np.zeros(0), bound, as_point(multipliers)
        )

    def child(self, decision: Decision, own_box: Box, child_box: Box | None) -> "Node":
        """Return a child with this node's bound. Its box is None if it is empty, and its bound is then infinite."""
        box = own_box if child_box is None else child_box
        changed = (box != own_box).reshape(-1).nonzero()[0]
        return Node(
            parent=self,
            reason=decision.reason,
            place=decision.place,
            value=decision.value,
            changed=changed.astype(np.int32),
            changes=box.reshape(-1)[changed],
            bound=np.inf if child_box is None else self.bound,
            multipliers=self.multipliers,
            own_rows=decision.rows,
        )

    def box(self, root_box: Box, known: "tuple[Node, Box] | None" = None) -> Box:
        """Return its box. It is quicker to find if the `known` node is an ancestor."""
        known_node, box = known or (None, root_box)
        path = []
        node: Node | None = self
        while node is not None and node is not known_node:
            path.append(node)
            node = node.parent
        box = (root_box if node is None else box).copy()
        entries = box.reshape(-1)
        for node in reversed(path):
            entries[node.changed] = node.changes
        return box


def graft(leaves: Iterable[Node]) -> None:
    """Join into one tree the leaves of several ranks, which each hold their own copies of the ancestors."""
    kept: dict[tuple[Node | None, Reason], Node] = {}  # No node has two children for one reason.
    standing_for: dict[Node | None, Node | None] = {None: None}
    for leaf in leaves:
        path: list[Any] = [leaf]
        while path[-1].parent not in standing_for:
            path.append(path[-1].parent)
        for node in reversed(path):
            node.parent = standing_for[node.parent]
            first_copy = kept.setdefault((node.parent, node.reason), node)
            standing_for[node] = first_copy
            standing_for[first_copy] = first_copy
