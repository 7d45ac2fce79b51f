"""The tree that a run's threads share: its open nodes, their order, and the bound that they leave."""

import heapq
import itertools
import threading
from collections.abc import Mapping, Sequence
from dataclasses import astuple
from typing import Any, NamedTuple

import numpy as np

from lagrange.clock import Clock
from lagrange.interfaces import Multipliers, Relaxation
from lagrange.rows import rows_to_arrays
from lagrange.settings import Settings
from lagrange.tree import nodes
from lagrange.tree.aims import Aims
from lagrange.tree.narrowing import Narrowing
from lagrange.tree.node_bounder import Warm
from lagrange.tree.nodes import Node, Reason
from lagrange.tree.pseudocosts import Pseudocosts

NODE_BYTES = 600  # of a node, without its arrays
PLUNGE = 0.5  # of the way to the cutoff: a child that is no further above the least bound is taken next

_SPENT = np.zeros(0)  # only a leaf needs its multipliers


class Root(NamedTuple):
    """Where every round starts."""

    multipliers: Multipliers
    bound: float
    groups: int = 1
    warm: Warm | None = None

    def node(self) -> Node:
        point = nodes.as_point(self.multipliers)
        return Node(None, Reason.ROOT, 0, 0.0, np.zeros(0, np.int32), _SPENT, self.bound, point)


class Tree:
    """Every node is waiting, in a worker's hands, or closed, so the leaves cover the problem at any moment.

    Closed leaves are kept only for a certificate. Past half of its memory, the tree keeps no more cuts for
    waiting nodes; past all of it, the deepest go first, which closes about as many as it opens.
    """

    def __init__(self, relaxation: Relaxation, settings: Settings, root: Root) -> None:
        self.relaxation, self.settings, self.root = relaxation, settings, root
        self.narrowing, self.aims = Narrowing(relaxation), Aims()
        self.pseudocosts = Pseudocosts(len(self.narrowing.integers))
        self.nodes = self.trusted = 0
        """The nodes that have been bounded below the root, and the leaves whose bounds are taken on trust."""
        self._lock, self._order = threading.Lock(), itertools.count()
        self._waiting: list[tuple[float, int, Node]] = []  # a heap
        self._deep: list[Node] = []  # a stack, of those made while memory was full
        self._held: set[Node] = set()
        self._closed, self._least_closed = [root.node()], root.bound
        self._proof, self._proved = self._closed, root.bound  # the leaves of the best round that has ended
        self._bytes = self._workers = self._nodes_before = 0
        self._began = 0.0

    def admits(self) -> bool:
        """Whether one more thread may work here. Each needs blocks of its own."""
        with self._lock:
            self._workers += 1
            return self._workers == 1 or not any(hasattr(block, "solve") for block in self.relaxation.blocks)

    def goes_on(self, cutoff: float, clock: Clock) -> bool:
        """Begin the next round if this one has ended, and say whether any is under way."""
        with self._lock:
            if self._waiting or self._deep or self._held:
                return True
            if self._least_closed > self._proved:
                self._proof, self._proved = self._closed, self._least_closed
            if self.aims.aim >= cutoff or self._proved >= cutoff:
                return False
            timed, seconds = self.settings.search_steps is None, max(clock.elapsed - self._began, 1e-9)
            work, rounds_left = (
                self.nodes - self._nodes_before,
                clock.remaining / seconds if timed else np.inf,
            )
            stuck = self._least_closed < self.aims.aim  # at a leaf that nothing can close
            self.aims.advance(self._proved, -np.inf if stuck else cutoff, work, rounds_left, self.relaxation)
            self._nodes_before, self._began = self.nodes, clock.elapsed
            self._closed, self._least_closed = [], np.inf
            self._push(self.root.node())
            return True

    def _size(self, node: Node) -> int:
        warm = 0 if node.warm is None else node.warm.bytes
        return NODE_BYTES + 2 * (node.changed.nbytes + node.changes.nbytes) + node.multipliers.nbytes + warm

    def _push(self, node: Node) -> None:
        room = 1e6 * self.settings.tree_memory
        node.warm = node.warm if self._bytes < room / 2 else None
        self._bytes += self._size(node)
        if self._bytes < room:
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

    def replace(self, node: Node, children: Sequence[Node], cutoff: float) -> Node | None:
        """Put children in a node's place, or close it if it has none. Returns one to go on with at once, if any."""
        with self._lock:
            self._held.remove(node)
            node.warm, kept = None, None
            if not children:
                self._close(node)
                return None
            node.multipliers, least = (
                _SPENT,
                min(node.bound, self._waiting[0][0] if self._waiting else np.inf),
            )
            for child in children:
                if fixed := child.reason is Reason.FIXED:
                    self._least_closed = min(self._least_closed, child.value)
                if child.bound >= cutoff:
                    self._close(child)
                elif kept is None and (
                    fixed or self._deep or child.bound - least <= PLUNGE * (cutoff - least)
                ):
                    self._held.add(kept := child)
                else:
                    self._push(child)
            return kept

    def _close(self, node: Node) -> None:
        self._least_closed, node.warm = min(self._least_closed, node.bound), None
        self.trusted += node.trusted
        if self.settings.certificate is not None:
            self._closed.append(node)

    def _open(self) -> list[Node]:
        return [*(entry[2] for entry in self._waiting), *self._deep, *self._held]

    def _round_bound(self) -> float:
        others = (node.bound for node in (*self._deep, *self._held))
        return min(self._least_closed, self._waiting[0][0] if self._waiting else np.inf, *others)

    @property
    def bound(self) -> float:
        with self._lock:
            return max(self._proved, self._round_bound())

    def leaves(self) -> dict[str, Any]:
        """Those that prove `bound`, for a certificate."""
        with self._lock:
            best = self._proof if self._proved >= self._round_bound() else self._open() + self._closed
            return nodes.to_arrays(best) | rows_to_arrays(self.root.multipliers.rows)

    def state(self) -> dict[str, Any]:
        """For a checkpoint. The masters' cuts are left out."""
        with self._lock:
            sets = [self._open(), self._closed, self._proof]
            arrays = nodes.to_arrays(itertools.chain(*sets)) | {
                "sets": np.cumsum([len(leaves) for leaves in sets])
            }
            arrays["counts"] = np.array([self.nodes, self.trusted, self._nodes_before])
            arrays["bounds"] = np.array(
                [self._least_closed, self._proved, self.root.bound, *astuple(self.aims)]
            )
        costs = {"gains": self.pseudocosts.gains.copy(), "tries": self.pseudocosts.tries.copy()}
        root = {f"root_{name}": array for name, array in self.root.multipliers.to_arrays().items()}
        return (
            arrays | costs | root | {"whole": self.settings.certificate is not None, "gap": self.settings.gap}
        )

    def restore(self, state: Mapping[str, Any]) -> None:
        """The cuts of today's root serve only if it has no separated rows, which may differ from those saved."""
        root = Multipliers.from_arrays({name[5:]: state[name] for name in state if name.startswith("root_")})
        self._least_closed, self._proved, bound, *aims = state["bounds"].tolist()
        warm = None if root.rows or self.root.multipliers.rows else self.root.warm
        self.root, self.aims = Root(root, bound, self.root.groups, warm), Aims(*aims)
        self.nodes, self.trusted, self._nodes_before = state["counts"].tolist()
        self.pseudocosts.load(state["gains"], state["tries"])
        leaves, (opened, closed, _) = nodes.from_arrays(state)[1], state["sets"].tolist()
        self._closed, self._proof = leaves[opened:closed], leaves[closed:]
        if self.settings.gap < state["gap"] and self.aims.aim == np.inf:  # its last round has closed too much
            self._closed, self._least_closed, opened = (
                leaves[:closed],
                min([self._least_closed, *(n.bound for n in leaves[:opened])]),
                0,
            )
            self.aims.aim = -np.inf
        for node in leaves[:opened]:
            self._push(node)
