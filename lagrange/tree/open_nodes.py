"""The nodes that wait to be processed, in best-bound order for as long as memory allows."""

import heapq
import itertools
import math

from lagrange.tree.nodes import Node

NODE_BYTES = 600  # of a node, without its arrays


class OpenNodes:
    """A heap by bound, and a stack for the nodes that are made while memory is full.

    Past half of its memory it keeps no more warm starts. Past all of it the search goes depth first, which closes
    about as many nodes as it opens.
    """

    def __init__(self, megabytes: float) -> None:
        self._room = 1e6 * megabytes
        self._bytes = 0
        self._heap: list[tuple[float, int, Node]] = []
        self._stack: list[Node] = []
        self._arrivals = itertools.count()

    def __len__(self) -> int:
        return len(self._heap) + len(self._stack)

    def nodes(self) -> list[Node]:
        return [*(node for _, _, node in self._heap), *self._stack]

    def least_bound(self) -> float:
        best_in_heap = self._heap[0][0] if self._heap else math.inf
        return min([best_in_heap, *(node.bound for node in self._stack)])

    def push(self, node: Node) -> None:
        if self._bytes >= self._room / 2:
            node.warm = None
        self._bytes += _size(node)
        if self._bytes < self._room:
            heapq.heappush(
                self._heap, (node.bound, -next(self._arrivals), node)
            )  # Of equals, the newest is first.
        else:
            self._stack.append(node)

    def pop(self) -> Node:
        node = self._stack.pop() if self._stack else heapq.heappop(self._heap)[2]
        self._bytes -= _size(node)
        return node

    def best_bounds(self, count: int) -> list[float]:
        """Return the bounds of about the best so many nodes, which `give_away` draws from."""
        if self._heap:
            return [bound for bound, _, _ in self._heap[:count]]
        return [node.bound for node in self._stack[:count]]

    def give_away(self, count: int) -> list[Node]:
        """Remove up to so many nodes: every other one of the best, or else the shallowest of the stack."""
        best = [heapq.heappop(self._heap) for _ in range(min(2 * count, len(self._heap)))]
        for entry in best[1::2]:
            heapq.heappush(self._heap, entry)
        given = [node for _, _, node in best[::2]]
        if not given:
            given = self._stack[:count]
            del self._stack[:count]
        self._bytes -= sum(map(_size, given))
        return given


def _size(node: Node) -> int:
    """Return an estimate of the node's bytes, with its share of its ancestors'."""
    own_arrays = (
        node.changed.nbytes + node.changes.nbytes + sum(2 * row.columns.nbytes for row in node.own_rows)
    )
    warm_start = 0 if node.warm is None else node.warm.bytes
    return NODE_BYTES + 2 * own_arrays + node.multipliers.nbytes + warm_start
