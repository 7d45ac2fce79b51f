"""Branch and bound in rounds: the part of the tree that one rank's threads share, and the bound that it proves."""

import math
import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from lagrange.clock import Meter
from lagrange.interfaces import Multipliers, Relaxation
from lagrange.rows import rows_to_arrays
from lagrange.settings import Settings
from lagrange.tree import node_arrays
from lagrange.tree.ascent.warm_start import WarmStart
from lagrange.tree.cut_pool import CutPool
from lagrange.tree.narrowing import Narrowing
from lagrange.tree.node_bounder import Root
from lagrange.tree.nodes import Lesson, Node, Reason
from lagrange.tree.open_nodes import OpenNodes
from lagrange.tree.parameters import TREE
from lagrange.tree.pseudocosts import Observation, Pseudocosts
from lagrange.tree.snapshot import Snapshot
from lagrange.tree.sums import SumFamily
from lagrange.tree.trial_cutoffs import TrialCutoffs

_NO_MULTIPLIERS = np.zeros(0)  # Only a leaf needs its multipliers.


class Report(NamedTuple):
    """What a rank tells the others of its part."""

    best: list[float]  # the bounds of its best waiting nodes
    idle: bool  # whether a thread has found no node since the last report
    open: int
    bound: float  # of this round
    proved: float
    least_closed: float
    nodes: int
    trusted: int
    observations: list[Observation]


class Parcel(NamedTuple):
    """Nodes on their way to another rank, with their ancestors."""

    arrays: dict[str, Any]
    starts: list[tuple[WarmStart | None, Lesson | None]]  # each one's `warm` and `lesson`


@dataclass
class _Round:
    """One search of the tree under a trial cutoff."""

    closed: list[Node] = field(default_factory=list)  # Closed leaves are kept only for a certificate.
    least_closed: float = math.inf  # the least bound of all that has been closed or fixed away
    nodes_before: int = 0
    began: float = 0.0  # on the meter


class Tree:
    """Every node is waiting, in a worker's hands, or closed, so the leaves cover the problem at any moment.

    A worker takes a node, bounds it, and replaces it by its children. Once no node is open, the round's least bound
    is proved, and the next round begins at the root with a higher cutoff.
    """

    def __init__(
        self, relaxation: Relaxation, settings: Settings, root: Root, rank: int | None = None
    ) -> None:
        """Plant the tree. With a `rank`, it is one of several parts.

        Its rounds then begin at the ranks' meetings, and on rank 0.
        """
        self.relaxation = relaxation
        self.settings = settings
        self.root = root
        self.narrowing = Narrowing(relaxation)
        self.sums = SumFamily(self.narrowing)
        self.pseudocosts = Pseudocosts(len(self.narrowing.integers) + len(self.sums))
        source = self.narrowing.branching._cuts
        self.cuts = (
            None if source is None else CutPool(source, self.narrowing.integers, relaxation.primal_size)
        )
        self.trial = TrialCutoffs()
        self.nodes = 0
        """How many nodes have been bounded below the root."""
        self.trusted = 0
        """How many leaves have bounds that are taken on trust."""
        self.proved = root.bound
        """The bound of the best round that has ended."""
        self.ended = False
        self.offers_primals = False
        """Whether a whole primal vector is handed in as a solution, for the run's check to judge."""
        self._rank = rank
        self._lock = threading.RLock()
        self._waiting = OpenNodes(settings.tree_memory)
        self._held: dict[Node, None] = {}  # by the workers, in a fixed order
        self._round = _Round(closed=[] if rank else [root.node()], least_closed=root.bound)
        self._proof = self._round.closed  # the leaves that prove `proved`
        self._workers = 0
        self._was_idle = False

    def admits(self) -> bool:
        """Whether one more thread may work here. Each needs blocks of its own."""
        with self._lock:
            self._workers += 1
            return self._workers == 1 or not any(hasattr(block, "solve") for block in self.relaxation.blocks)

    def take(self) -> Node | None:
        """Hand a worker the best waiting node, if there is any."""
        with self._lock:
            if not self._waiting:
                self._was_idle = True
                return None
            node = self._waiting.pop()
            self._held[node] = None
            return node

    def put_back(self, node: Node) -> None:
        with self._lock:
            del self._held[node]
            self._waiting.push(node)

    def replace(self, node: Node, children: Sequence[Node], cutoff: float) -> Node | None:
        """Put children in a node's place, or close it if it has none. Return the first open one, to plunge into."""
        with self._lock:
            del self._held[node]
            node.warm = None
            if not children:
                self._close(node)
                return None
            node.multipliers = _NO_MULTIPLIERS
            plunge = None
            for child in children:
                if child.reason is Reason.FIXED:
                    self._round.least_closed = min(self._round.least_closed, child.value)
                if child.bound >= cutoff:
                    self._close(child)
                elif plunge is None:
                    plunge = child
                    self._held[child] = None
                else:
                    self._waiting.push(child)
            return plunge

    def end_on_trust(self, bound: float) -> None:
        """Take another method's word for a bound that reaches the cutoff. It counts as one leaf."""
        with self._lock:
            self.proved = max(self.proved, bound)
            self.trusted += 1
            self.ended = self._rank is None

    def _close(self, node: Node) -> None:
        self._round.least_closed = min(self._round.least_closed, node.bound)
        self.trusted += node.trusted
        node.warm = None
        if self.settings.certificate is not None:
            self._round.closed.append(node)

    def goes_on(self, cutoff: float, meter: Meter) -> bool:
        """Whether a round is under way. On its own, the tree begins the next as soon as one has ended."""
        with self._lock:
            if self._rank is None and not (self._waiting or self._held):
                self.next_round(self._round.least_closed, self.nodes, cutoff, meter)
            return not self.ended

    def next_round(
        self,
        least_closed: float,
        nodes: int,
        cutoff: float,
        meter: Meter,
        agree: Callable[[Any], Any] = lambda own: own,
    ) -> None:
        """End a round in which no part has an open node, and begin the next. The figures are those of all parts."""
        with self._lock:
            if least_closed > self.proved:
                self.proved = least_closed
                self._proof = self._round.closed
            has_ended = self.trial.cutoff >= cutoff or self.proved >= cutoff
            if not has_ended:
                self._raise_trial_cutoff(least_closed, nodes, cutoff, meter)
            self.ended, self.trial = agree((has_ended, self.trial))
            if self.ended:
                return
            self._round = _Round(nodes_before=nodes, began=meter.spent)
            if not self._rank:
                self._waiting.push(self.root.node())

    def _raise_trial_cutoff(self, least_closed: float, nodes: int, cutoff: float, meter: Meter) -> None:
        rounds_left = meter.left / max(meter.spent - self._round.began, 1e-9)
        is_stuck = least_closed < self.trial.cutoff  # at a leaf that nothing can close
        final_cutoff = -math.inf if is_stuck else cutoff
        self.trial.advance(
            self.proved, final_cutoff, nodes - self._round.nodes_before, rounds_left, self.relaxation
        )

    def _open(self) -> list[Node]:
        return [*self._waiting.nodes(), *self._held]

    def _round_bound(self) -> float:
        held = (node.bound for node in self._held)
        return min(self._round.least_closed, self._waiting.least_bound(), *held)

    def report(self) -> Report:
        """Return this part's news for the ranks' meeting."""
        with self._lock:
            was_idle = self._was_idle
            self._was_idle = False
            news = self.pseudocosts.news
            return Report(
                best=self._waiting.best_bounds(TREE.shown_nodes),
                idle=was_idle,
                open=len(self._waiting) + len(self._held),
                bound=self._round_bound(),
                proved=self.proved,
                least_closed=self._round.least_closed,
                nodes=self.nodes,
                trusted=self.trusted,
                observations=[news.popleft() for _ in range(len(news))],
            )

    def give(self, count: int) -> Parcel:
        """Remove up to so many nodes, for another rank."""
        with self._lock:
            given = self._waiting.give_away(count)
        return Parcel(node_arrays.to_arrays(given), [(node.warm, node.lesson) for node in given])

    def receive(self, parcel: Parcel) -> None:
        _, leaves = node_arrays.from_arrays(parcel.arrays)
        with self._lock:
            for node, start in zip(leaves, parcel.starts, strict=True):
                node.warm, node.lesson = start
                self._waiting.push(node)

    def leaves(self) -> dict[str, Any]:
        """Return the leaves that prove the tree's bound, for a certificate."""
        with self._lock:
            best = self._proof if self.proved >= self._round_bound() else self._open() + self._round.closed
            return node_arrays.to_arrays(best) | rows_to_arrays(self.root.multipliers.rows)

    def part_state(self) -> dict[str, Any]:
        """Return this rank's part of a checkpoint."""
        with self._lock:
            snapshot = Snapshot(
                open=self._open(),
                closed=self._round.closed,
                proof=self._proof,
                nodes=self.nodes,
                trusted=self.trusted,
                nodes_before_round=self._round.nodes_before,
                least_closed=self._round.least_closed,
                proved=self.proved,
                root_bound=self.root.bound,
                trial=self.trial,
            )
            return snapshot.to_arrays()

    def state(self, parts: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
        """Return the arrays for a checkpoint, from every rank's `part_state`. The masters' cuts are left out."""
        state = dict(parts[0]) if len(parts) == 1 else Snapshot.joined(parts).to_arrays()
        state["gains"] = self.pseudocosts.gains.copy()
        state["tries"] = self.pseudocosts.tries.copy()
        state["whole"] = self.settings.certificate is not None
        state["gap"] = self.settings.gap
        state["absolute_gap"] = self.settings.absolute_gap
        return state | {f"root_{name}": array for name, array in self.root.multipliers.to_arrays().items()}

    def restore(self, state: Mapping[str, Any]) -> None:
        """Take up a checkpoint's tree. Rank 0 gets all its nodes."""
        saved = Snapshot.from_arrays(state)
        if self._rank:
            saved = saved._replace(open=[], closed=[], proof=[], nodes=0, trusted=0)
        is_finer = self.settings.gap < state["gap"] or self.settings.absolute_gap < state.get(
            "absolute_gap", 0.0
        )
        if is_finer and saved.trial.cutoff == math.inf:
            saved = saved.with_round_ended()  # Its last round has closed too much for this gap.
        root_arrays = {name.removeprefix("root_"): state[name] for name in state if name.startswith("root_")}
        multipliers = Multipliers.from_arrays(root_arrays)
        # The present root's cuts serve only without separated rows, which may have changed.
        has_rows = bool(multipliers.rows or self.root.multipliers.rows)
        self.root = self.root._replace(multipliers=multipliers, bound=saved.root_bound)
        if has_rows:
            self.root = self.root._replace(cuts=None)
        self.trial = saved.trial
        self.nodes = saved.nodes
        self.trusted = saved.trusted
        self.proved = saved.proved
        self.pseudocosts.load(state["gains"], state["tries"])
        self._proof = saved.proof
        self._round = _Round(saved.closed, saved.least_closed, saved.nodes_before_round)
        for node in saved.open:
            self._waiting.push(node)
