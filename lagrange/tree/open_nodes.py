"""The tree that a run's threads share: its open nodes, their order, and the bound that they leave."""

import heapq
import itertools
import threading
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from lagrange.interfaces import Multipliers, Relaxation
from lagrange.rows import rows_from_arrays, rows_to_arrays
from lagrange.settings import Settings
from lagrange.tree import nodes
from lagrange.tree.narrowing import Narrowing
from lagrange.tree.node_bounder import Warm
from lagrange.tree.nodes import Node, Reason
from lagrange.tree.pseudocosts import Pseudocosts

NODE_BYTES = 600  # of a node, without its arrays
PLUNGE = 0.5  # of the gap: a child that is no further above the least bound is taken next


class Tree:
    """Every node is waiting, in a worker's hands, or closed, so the leaves cover the problem at any moment.

    Closed leaves are kept only for a certificate. Past half of its memory, the tree keeps no more cuts for
    waiting nodes; past all of it, the deepest go first, which closes about as many as it opens.
    """

    def __init__(
        self,
        relaxation: Relaxation,
        settings: Settings,
        root: Multipliers,
        bound: float,
        groups: int,
        warm: Warm | None,
    ) -> None:
        self.relaxation, self.settings, self.root, self.groups, self.warm = (
            relaxation,
            settings,
            root,
            groups,
            warm,
        )
        self.narrowing = Narrowing(relaxation)
        self.pseudocosts = Pseudocosts(len(self.narrowing.integers))
        self.nodes = 0
        """That have been bounded, below the root."""
        self._lock, self._order = threading.Lock(), itertools.count()
        self._waiting: list[tuple[float, int, Node]] = []  # a heap
        self._deep: list[Node] = []  # a stack, of those made while memory was full
        self._held: set[Node] = set()
        self._closed: list[Node] = []
        self._least_closed, self._bytes, self._workers, self.trusted = np.inf, 0, 0, 0
        none, point = np.zeros(0, np.int32), np.concatenate([root.values, root.row_values])
        self._push(Node(None, Reason.ROOT, 0, 0.0, none, np.zeros(0), bound, point, warm=warm))

    def admits(self) -> bool:
        """Whether one more thread may work here. Each needs blocks of its own."""
        with self._lock:
            self._workers += 1
            return self._workers == 1 or not any(hasattr(block, "solve") for block in self.relaxation.blocks)

    def _size(self, node: Node) -> int:
        warm = 0 if node.warm is None or node.warm is self.warm else node.warm.bytes
        return NODE_BYTES + 2 * (node.changed.nbytes + node.changes.nbytes) + node.multipliers.nbytes + warm

    def _push(self, node: Node) -> None:
        share = self._bytes / max(1e6 * self.settings.tree_memory, 1.0)
        node.warm = node.warm if share < 0.5 else None
        self._bytes += self._size(node)
        if share < 1:
            heapq.heappush(self._waiting, (node.bound, -next(self._order), node))
        else:
            self._deep.append(node)

    def take(self) -> Node | None:
        with self._lock:
            if not (self._deep or self._waiting):
                return None
            node = self._deep.pop() if self._deep else heapq.heappop(self._waiting)[2]
            self._bytes -= self._size(node)
            self._held.add(node)
            return node

    def replace(self, node: Node, children: Sequence[Node], cutoff: float, keep: bool = False) -> Node | None:
        """Put children in a node's place. Returns the first that is open, if its worker should go on with it."""
        with self._lock:
            self._held.remove(node)
            node.warm, node.multipliers, kept = None, _SPENT, None
            least = min(node.bound, self._waiting[0][0] if self._waiting else np.inf)
            for child in children:
                if child.reason is Reason.FIXED:
                    self._least_closed = min(self._least_closed, child.value)
                near = child.bound - least <= PLUNGE * (cutoff - least)
                if child.bound >= cutoff:
                    self._close(child)
                elif kept is None and (keep or near or self._deep):
                    self._held.add(kept := child)
                else:
                    self._push(child)
            return kept

    def close(self, node: Node) -> None:
        with self._lock:
            self._held.remove(node)
            self._close(node)

    def _close(self, node: Node) -> None:
        self._least_closed, node.warm = min(self._least_closed, node.bound), None
        self.trusted += node.trusted
        if self.settings.certificate is not None:
            self._closed.append(node)

    def _open(self) -> list[Node]:
        return [*(entry[2] for entry in self._waiting), *self._deep, *self._held]

    @property
    def done(self) -> bool:
        with self._lock:
            return not (self._waiting or self._deep or self._held)

    @property
    def bound(self) -> float:
        with self._lock:
            others = (node.bound for node in (*self._deep, *self._held))
            return min(self._least_closed, self._waiting[0][0] if self._waiting else np.inf, *others)

    def state(self) -> dict[str, Any]:
        """The open leaves come first."""
        with self._lock:
            leaves = self._open()
            arrays = nodes.to_arrays(leaves + self._closed)
            counts = {"open": len(leaves), "nodes": self.nodes, "trusted_leaves": self.trusted}
            whole = {"whole": self.settings.certificate is not None, "least_closed": self._least_closed}
        costs = {"gains": self.pseudocosts.gains.copy(), "tries": self.pseudocosts.tries.copy()}
        return arrays | counts | whole | costs | rows_to_arrays(self.root.rows)

    def restore(self, state: Mapping[str, Any]) -> None:
        """The root's cuts serve only if its separated rows are still those of that time."""
        rows, leaves = rows_from_arrays(state), nodes.from_arrays(state)[1]
        if rows or self.root.rows:
            self.root, self.warm = Multipliers(self.root.values, rows, np.zeros(len(rows))), None
        self._waiting, self._deep, self._bytes = [], [], 0
        for node in leaves[: int(state["open"])]:
            self._push(node)
        self._closed = leaves[int(state["open"]) :] * (self.settings.certificate is not None)
        self._least_closed, self.nodes = float(state["least_closed"]), int(state["nodes"])
        self.trusted = int(state["trusted_leaves"])
        self.pseudocosts.load(state["gains"], state["tries"])


_SPENT = np.zeros(0)  # only a leaf needs its multipliers
