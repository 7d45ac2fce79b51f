"""Nodes as arrays, for a certificate, a checkpoint, or another rank."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from kernelkit.arrays import Vector
from lagrange.rows import Row, rows_from_arrays, rows_to_arrays
from lagrange.tree.nodes import Node, Reason

# The whole numbers that a node has. `fixing` and `proof` are rows of the table of multipliers, or -1.
_COLUMNS = ("parent", "reason", "place", "trusted", "length", "fixing", "proof")
_OWN_ROWS = (
    "node_"  # This prefix marks the arrays of the nodes' own rows, which are there only if some node has any.
)


class _MultiplierTable:
    """Nodes that share a vector of multipliers share a row of this table."""

    def __init__(self) -> None:
        self._row_of: dict[int, int] = {}  # by the vector's identity
        self._vectors: list[Vector] = []

    def row(self, vector: Vector | None) -> int:
        if vector is None:
            return -1
        if id(vector) not in self._row_of:
            self._row_of[id(vector)] = len(self._vectors)
            self._vectors.append(vector)
        return self._row_of[id(vector)]

    def array(self) -> Vector:
        """Return the table. The vectors of nodes with fewer rows end in zeros."""
        table = np.zeros((len(self._vectors), max(map(len, self._vectors), default=0)))
        for row, vector in zip(table, self._vectors, strict=True):
            row[: len(vector)] = vector
        return table


def _numbered(leaves: list[Node]) -> dict[Node, int]:
    """Number the leaves and their ancestors, parents first."""
    number: dict[Node, int] = {}
    for leaf in leaves:
        unnumbered = []
        node: Node | None = leaf
        while node is not None and node not in number:
            unnumbered.append(node)
            node = node.parent
        for ancestor in reversed(unnumbered):
            number[ancestor] = len(number)
    return number


def to_arrays(given: Iterable[Node]) -> dict[str, Any]:
    """Return the leaves and their ancestors as arrays."""
    leaves = list(given)
    number = _numbered(leaves)
    is_leaf = set(leaves)
    table = _MultiplierTable()
    whole_numbers = np.zeros((len(_COLUMNS), len(number)), np.int64)
    for node, k in number.items():
        parent = -1 if node.parent is None else number[node.parent]
        fixing = table.row(node.fixing)
        proof = table.row(node.multipliers if node in is_leaf else None)
        whole_numbers[:, k] = parent, node.reason, node.place, node.trusted, len(node.changed), fixing, proof
    arrays = dict(zip(_COLUMNS, whole_numbers, strict=True))
    arrays["value"] = np.array([node.value for node in number])
    arrays["bound"] = np.array([node.bound for node in number])
    arrays["changed"] = np.concatenate([np.zeros(0, np.int32), *(node.changed for node in number)])
    arrays["changes"] = np.concatenate([np.zeros(0), *(node.changes for node in number)])
    arrays["multipliers"] = table.array()
    arrays["leaves"] = np.array([number[leaf] for leaf in leaves], np.int64)
    rows = [row for node in number for row in node.own_rows]
    if rows:
        arrays[f"{_OWN_ROWS}row_owners"] = np.array([k for node, k in number.items() for _ in node.own_rows])
        arrays |= {_OWN_ROWS + name: array for name, array in rows_to_arrays(rows).items()}
    return arrays


def _own_rows(arrays: Mapping[str, Any]) -> dict[int, tuple[Row, ...]]:
    """Return the rows by the number of the node that adds them."""
    row_arrays = {name.removeprefix(_OWN_ROWS): arrays[name] for name in arrays if name.startswith(_OWN_ROWS)}
    by_node: dict[int, tuple[Row, ...]] = {}
    if row_arrays:
        for owner, row in zip(row_arrays["row_owners"].tolist(), rows_from_arrays(row_arrays), strict=True):
            by_node[owner] = (*by_node.get(owner, ()), row)
    return by_node


def from_arrays(arrays: Mapping[str, Any]) -> tuple[list[Node], list[Node]]:
    """Return all nodes, and the leaves. Damage raises `LookupError`, `TypeError` or `ValueError`."""
    table = list(np.asarray(arrays["multipliers"], np.float64))
    changed = arrays["changed"].astype(np.int64, casting="safe")
    changes = arrays["changes"].astype(np.float64)
    columns = [arrays[name].astype(np.int64, casting="safe").tolist() for name in _COLUMNS]
    columns += [arrays[name].astype(np.float64).tolist() for name in ("value", "bound")]
    own_rows = _own_rows(arrays)
    nodes: list[Node] = []
    end = 0
    for parent, reason, place, trusted, length, fixing, proof, value, bound in zip(*columns, strict=True):
        own = slice(end, end + length)
        end += length
        node = Node(
            parent=None if parent < 0 else nodes[parent],
            reason=Reason(reason),
            place=place,
            value=value,
            changed=changed[own],
            changes=changes[own],
            bound=bound,
            multipliers=table[proof],
            own_rows=own_rows.pop(len(nodes), ()),
            fixing=None if fixing < 0 else table[fixing],
            trusted=bool(trusted),
        )
        nodes.append(node)
    if own_rows:
        raise ValueError("a row has no node")
    return nodes, [nodes[k] for k in arrays["leaves"].tolist()]
