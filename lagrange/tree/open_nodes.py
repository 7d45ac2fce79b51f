"""The part of the tree that one rank's threads share: its open nodes, their order, and the bound that they leave."""

import heapq
import itertools
import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import astuple
from typing import Any, NamedTuple

import numpy as np

from lagrange.clock import Clock
from lagrange.interfaces import Multipliers, Relaxation
from lagrange.rows import rows_to_arrays
from lagrange.settings import Settings
from lagrange.tree import nodes
from lagrange.tree.narrowing import Narrowing
from lagrange.tree.node_bounder import WarmStart
from lagrange.tree.nodes import Node, Reason
from lagrange.tree.pseudocosts import Observation, Pseudocosts
from lagrange.tree.trial_cutoffs import TrialCutoffs

NODE_BYTES = 600  # of a node, without its arrays
PLUNGE = 0.5  # of the way to the cutoff: a child that is no further above the least bound is taken next
SHOWN = 15  # of a rank's best nodes: the others see their bounds, and may take some

_SPENT = np.zeros(0)  # only a leaf needs its multipliers


class Root(NamedTuple):
    """Where every round starts."""

    multipliers: Multipliers
    bound: float
    groups: int = 1
    warm: WarmStart | None = None

    def node(self) -> Node:
        point = nodes.as_point(self.multipliers)
        return Node(None, Reason.ROOT, 0, 0.0, np.zeros(0, np.int32), _SPENT, self.bound, point)


class Report(NamedTuple):
    """What a rank tells the others of its part."""

    best: list[float]  # the bounds of its best waiting nodes
    idle: bool  # whether a thread has found no node since the last report
    open: int
    bound: float  # of this round
    least_closed: float
    nodes: int
    trusted: int
    observations: list[Observation]


class Parcel(NamedTuple):
    """Nodes on their way to another rank, with their ancestors."""

    arrays: dict[str, Any]
    starts: list[tuple[WarmStart | None, float]]  # each one's `warm` and `distance`


class Tree:
    """Every node is waiting, in a worker's hands, or closed, so the leaves cover the problem at any moment.

    Closed leaves are kept only for a certificate. Past half of its memory, the tree keeps no more cuts for
    waiting nodes; past all of it, the deepest go first, which closes about as many as it opens.
    """

    def __init__(
        self, relaxation: Relaxation, settings: Settings, root: Root, rank: int | None = None
    ) -> None:
        """With a `rank`, it is one of several parts. Its rounds then begin in `next_round`, and on rank 0."""
        self.relaxation = relaxation
        self.settings = settings
        self.root = root
        self.narrowing = Narrowing(relaxation)
        self.trial = TrialCutoffs()
        self.pseudocosts = Pseudocosts(len(self.narrowing.integers))
        self.nodes = self.trusted = 0
        """The nodes that have been bounded below the root, and the leaves whose bounds are taken on trust."""
        self._lock = threading.RLock()
        self._order = itertools.count()
        self._waiting: list[tuple[float, int, Node]] = []  # a heap
        self._deep: list[Node] = []  # a stack, of those made while memory was full
        self._held: set[Node] = set()
        self._rank = rank
        self._idle = False
        self.ended = False
        self.offers_primals = False
        """Whether a whole primal vector is handed in as a solution, for the run's check to judge."""
        self._closed = [] if rank else [root.node()]
        self._least_closed = root.bound
        # The leaves of the best round that has ended.
        self._proof = self._closed
        self.proved = root.bound
        self._bytes = self._workers = self._nodes_before = 0
        self._began = 0.0

    def admits(self) -> bool:
        """Whether one more thread may work here. Each needs blocks of its own."""
        with self._lock:
            self._workers += 1
            return self._workers == 1 or not any(hasattr(block, "solve") for block in self.relaxation.blocks)

    def goes_on(self, cutoff: float, clock: Clock) -> bool:
        """Whether a round is under way. On its own, the tree begins the next as soon as one has ended."""
        with self._lock:
            if self._rank is None and not (self._waiting or self._deep or self._held):
                self.next_round(self._least_closed, self.nodes, cutoff, clock)
            return not self.ended

    def next_round(
        self,
        least: float,
        nodes: int,
        cutoff: float,
        clock: Clock,
        agree: Callable[[Any], Any] = lambda own: own,
    ) -> None:
        """Once no part has an open node. `least` is the least bound of all parts' leaves, and `nodes` their count."""
        with self._lock:
            if least > self.proved:
                self._proof = self._closed
                self.proved = least
            ended = self.trial.cutoff >= cutoff or self.proved >= cutoff
            if not ended:
                timed = self.settings.search_steps is None
                seconds = max(clock.elapsed - self._began, 1e-9)
                rounds_left = clock.remaining / seconds if timed else np.inf
                stuck = least < self.trial.cutoff  # at a leaf that nothing can close
                work = nodes - self._nodes_before
                self.trial.advance(
                    self.proved, -np.inf if stuck else cutoff, work, rounds_left, self.relaxation
                )
            self.ended, self.trial = agree((ended, self.trial))
            if not self.ended:
                self._nodes_before = nodes
                self._began = clock.elapsed
                self._closed = []
                self._least_closed = np.inf
                if not self._rank:
                    self._push(self.root.node())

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
                self._idle = True
                return None
            node = self._deep.pop() if self._deep else heapq.heappop(self._waiting)[2]
            self._bytes -= self._size(node)
            self._held.add(node)
            return node

    def put_back(self, node: Node) -> None:
        with self._lock:
            self._held.remove(node)
            self._push(node)

    def report(self) -> Report:
        with self._lock:
            best = [entry[2] for entry in self._waiting[:SHOWN]] or self._deep[:SHOWN]
            idle = self._idle
            self._idle = False
            news = self.pseudocosts.news
            return Report(
                [node.bound for node in best],
                idle,
                len(self._waiting) + len(self._deep) + len(self._held),
                self._round_bound(),
                self._least_closed,
                self.nodes,
                self.trusted,
                [news.popleft() for _ in range(len(news))],
            )

    def give(self, count: int) -> Parcel:
        """Up to so many nodes, for another rank: every other one of the best, or else the shallowest of the stack."""
        with self._lock:
            best = [heapq.heappop(self._waiting) for _ in range(min(2 * count, len(self._waiting)))]
            for entry in best[1::2]:
                heapq.heappush(self._waiting, entry)
            given = [entry[2] for entry in best[::2]]
            if not given:
                given = self._deep[:count]
                self._deep = self._deep[count:]
            self._bytes -= sum(map(self._size, given))
        return Parcel(nodes.to_arrays(given), [(node.warm, node.distance) for node in given])

    def receive(self, parcel: Parcel) -> None:
        with self._lock:
            for node, start in zip(nodes.from_arrays(parcel.arrays)[1], parcel.starts, strict=True):
                node.warm, node.distance = start
                self._push(node)

    def replace(self, node: Node, children: Sequence[Node], cutoff: float) -> Node | None:
        """Put children in a node's place, or close it if it has none. Returns one to go on with at once, if any."""
        with self._lock:
            self._held.remove(node)
            node.warm = None
            kept = None
            if not children:
                self._close(node)
                return None
            node.multipliers = _SPENT
            least = min(node.bound, self._waiting[0][0] if self._waiting else np.inf)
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
        self._least_closed = min(self._least_closed, node.bound)
        node.warm = None
        self.trusted += node.trusted
        if self.settings.certificate is not None:
            self._closed.append(node)

    def _open(self) -> list[Node]:
        return [*(entry[2] for entry in self._waiting), *self._deep, *self._held]

    def _round_bound(self) -> float:
        others = (node.bound for node in (*self._deep, *self._held))
        return min(self._least_closed, self._waiting[0][0] if self._waiting else np.inf, *others)

    def leaves(self) -> dict[str, Any]:
        """Those that prove `bound`, for a certificate."""
        with self._lock:
            best = self._proof if self.proved >= self._round_bound() else self._open() + self._closed
            return nodes.to_arrays(best) | rows_to_arrays(self.root.multipliers.rows)

    def leaf_sets(self) -> dict[str, Any]:
        """The open leaves, the closed ones, and those of the best round that has ended."""
        with self._lock:
            return _packed([self._open(), self._closed, self._proof]) | {
                "counts": np.array([self.nodes, self.trusted, self._nodes_before]),
                "bounds": np.array([self._least_closed, self.proved, self.root.bound, *astuple(self.trial)]),
            }

    def state(self, parts: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
        """For a checkpoint, from the `leaf_sets` of all parts. The masters' cuts are left out."""
        costs = {"gains": self.pseudocosts.gains.copy(), "tries": self.pseudocosts.tries.copy()}
        root = {f"root_{name}": array for name, array in self.root.multipliers.to_arrays().items()}
        settings = {"whole": self.settings.certificate is not None, "gap": self.settings.gap}
        return _joined(parts) | costs | root | settings

    def restore(self, state: Mapping[str, Any]) -> None:
        """Rank 0 gets all nodes. Today's root's cuts serve only without separated rows, which may have changed."""
        root = Multipliers.from_arrays({name[5:]: state[name] for name in state if name.startswith("root_")})
        self._least_closed, self.proved, bound, *aims = state["bounds"].tolist()
        warm = None if root.rows or self.root.multipliers.rows else self.root.warm
        self.root = Root(root, bound, self.root.groups, warm)
        self.trial = TrialCutoffs(*aims)
        self.nodes, self.trusted, self._nodes_before = state["counts"].tolist()
        self.pseudocosts.load(state["gains"], state["tries"])
        opened, self._closed, self._proof = ([], [], []) if self._rank else _unpacked(state)
        if self._rank:
            self.nodes = self.trusted = 0
        if (
            self.settings.gap < state["gap"] and self.trial.cutoff == np.inf
        ):  # its last round has closed too much
            self._least_closed = min([self._least_closed, *(node.bound for node in opened)])
            self._closed = opened + self._closed
            opened = []
            self.trial.cutoff = -np.inf
        for node in opened:
            self._push(node)


def _packed(sets: Sequence[list[Node]]) -> dict[str, Any]:
    return nodes.to_arrays(itertools.chain(*sets)) | {"sets": np.cumsum([len(leaves) for leaves in sets])}


def _unpacked(arrays: Mapping[str, Any]) -> tuple[list[Node], list[Node], list[Node]]:
    leaves = nodes.from_arrays(arrays)[1]
    opened, closed, _ = arrays["sets"].tolist()
    return leaves[:opened], leaves[opened:closed], leaves[closed:]


def _joined(parts: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """The `leaf_sets` of the whole tree."""
    if len(parts) == 1:
        return dict(parts[0])
    sets = zip(*map(_unpacked, parts), strict=True)
    opened, closed, proof = (list(itertools.chain(*leaves)) for leaves in sets)
    nodes.graft(opened + closed)
    nodes.graft(proof)
    counts = parts[0]["counts"].copy()
    bounds = parts[0]["bounds"].copy()
    counts[:2] = sum(part["counts"][:2] for part in parts)
    bounds[0] = min(part["bounds"][0] for part in parts)
    return _packed([opened, closed, proof]) | {"counts": counts, "bounds": bounds}
