"""A node of the tree, and nodes as arrays for a file."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np

from kernelkit.arrays import Indices, Vector
from lagrange.interfaces import Multipliers
from lagrange.rows import Row

Box = Vector  # the lower and the upper bounds of the integers, as two rows


def as_point(multipliers: Multipliers) -> Vector:
    """A node holds one vector, since all share the root's separated rows."""
    return np.concatenate([multipliers.values, multipliers.row_values])


def from_point(point: Vector, rows: tuple[Row, ...]) -> Multipliers:
    split = len(point) - len(rows)
    return Multipliers(point[:split], rows, point[split:])


class Reason(IntEnum):
    """What sets a node apart from its parent. Propagation follows each."""

    ROOT = 0
    DOWN = 1  # the integer at `place` is at most `value`; so is its like in every identical block
    UP = 2  # it is more
    FIXED = 3  # under the multipliers `fixing`, all else has a bound of at least `value`


@dataclass(slots=True, eq=False)
class Node:
    parent: "Node | None"
    reason: Reason
    place: int
    value: float
    changed: Indices  # in the flat box, from the parent's
    changes: Vector
    bound: float
    multipliers: Vector  # that prove the bound, unless it is `trusted`
    fixing: Vector | None = None
    trusted: bool = False
    depth: int = 0
    warm: Any = None  # the master's state to start from
    distance: float = 0.0  # that the branch has moved the parent's primal; 0 once pseudocosts have it

    def child(self, reason: Reason, place: int, value: float, own: Box, box: Box | None) -> "Node":
        """`own` is this node's box, and `box` the child's; None if that is empty."""
        changed = np.zeros(0, np.int64) if box is None else (box != own).reshape(-1).nonzero()[0]
        changes = (own if box is None else box).reshape(-1)[changed]
        bound = np.inf if box is None else self.bound
        depth = self.depth + (reason is not Reason.FIXED)
        return Node(
            self,
            reason,
            place,
            value,
            changed.astype(np.int32),
            changes,
            bound,
            self.multipliers,
            depth=depth,
        )

    def box(self, root: Box) -> Box:
        path = [self]
        box = root.copy()
        while path[-1].parent is not None:
            path.append(path[-1].parent)
        for node in reversed(path):
            box.reshape(-1)[node.changed] = node.changes
        return box


def graft(leaves: Iterable[Node]) -> None:
    """Join into one tree the leaves of several ranks, which each hold their own copies of the ancestors."""
    kept: dict[tuple[Node | None, Reason], Node] = {}  # no node has two children for one reason
    standing_for: dict[Node | None, Node | None] = {None: None}
    for leaf in leaves:
        path: list[Any] = [leaf]
        while path[-1].parent not in standing_for:
            path.append(path[-1].parent)
        for node in reversed(path):
            node.parent = standing_for[node.parent]
            standing_for[node] = one = kept.setdefault((node.parent, node.reason), node)
            standing_for[one] = one


def to_arrays(leaves: Iterable[Node]) -> dict[str, Any]:
    """The leaves and their ancestors, parents first. Nodes that share multipliers share a row of them."""
    number = dict[Node | None, int]({None: -1})
    rows = dict[int, tuple[int, Vector]]()
    leaf_numbers = []
    for leaf in leaves:
        path: list[Any] = [leaf] * (leaf not in number)
        while path and path[-1].parent not in number:
            path.append(path[-1].parent)
        for node in reversed(path):
            number[node] = len(number) - 1
        leaf_numbers.append(number[leaf])
    nodes = [node for node in number if node is not None]
    is_leaf = set(leaf_numbers)

    def row(vector: Vector | None) -> int:
        return -1 if vector is None else rows.setdefault(id(vector), (len(rows), vector))[0]

    whole = [
        (
            number[node.parent],
            node.reason,
            node.place,
            node.trusted,
            len(node.changed),
            row(node.fixing),
            row(proof),
        )
        for k, node in enumerate(nodes)
        for proof in [node.multipliers if k in is_leaf else None]
    ]
    return dict(zip(_WHOLE, np.array(whole, np.int64).reshape(-1, len(_WHOLE)).T, strict=True)) | {
        "value": np.array([node.value for node in nodes]),
        "bound": np.array([node.bound for node in nodes]),
        "changed": np.concatenate([np.zeros(0, np.int32), *(node.changed for node in nodes)]),
        "changes": np.concatenate([np.zeros(0), *(node.changes for node in nodes)]),
        "multipliers": np.array([vector for _, vector in rows.values()]),
        "leaves": np.array(leaf_numbers, np.int64),
    }


_WHOLE = ("parent", "reason", "place", "trusted", "length", "fixing", "proof")


def from_arrays(arrays: Mapping[str, Any]) -> tuple[list[Node], list[Node]]:
    """All nodes, and the leaves. Damage raises `LookupError`, `TypeError` or `ValueError`."""
    nodes = list[Node]()
    rows = list(np.asarray(arrays["multipliers"], np.float64))
    end = 0
    changed = arrays["changed"].astype(np.int64, casting="safe")
    changes = arrays["changes"].astype(np.float64)
    columns = [arrays[name].astype(np.int64, casting="safe").tolist() for name in _WHOLE]
    numbers = [arrays[name].astype(np.float64).tolist() for name in ("value", "bound")]
    for parent, reason, place, trusted, length, fixing, proof, value, bound in zip(
        *columns, *numbers, strict=True
    ):
        above = None if parent < 0 else nodes[parent]
        own = slice(end, end + length)
        end = end + length
        node = Node(above, Reason(reason), place, value, changed[own], changes[own], bound, rows[proof])
        node.fixing = None if fixing < 0 else rows[fixing]
        node.trusted = bool(trusted)
        node.depth = 0 if above is None else above.depth + (node.reason is not Reason.FIXED)
        nodes.append(node)
    return nodes, [nodes[k] for k in arrays["leaves"].tolist()]
