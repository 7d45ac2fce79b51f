"""One thread's part in branch and bound: bound a node, add cuts, fix what its penalties allow, and branch."""

import numpy as np

from kernelkit.arrays import Indices, Vector
from lagrange.interfaces import Search
from lagrange.tree.branching_rule import BranchingRule, Parent
from lagrange.tree.candidates import clipped, fractional
from lagrange.tree.completion import Completion
from lagrange.tree.diving import Diver
from lagrange.tree.enumeration_turns import EnumerationTurns
from lagrange.tree.node_bounder import NodeBounder
from lagrange.tree.nodes import Box, Decision, Node, Reason
from lagrange.tree.parameters import CUTS, NODE
from lagrange.tree.search_tree import Tree
from lagrange.tree.sums import most_fractional_sum
from lagrange.work_rates import RATES


class Worker:
    """Processes nodes with a bounder and blocks of its own."""

    def __init__(self, tree: Tree, search: Search, is_first: bool) -> None:
        """Only the first worker of a run enumerates."""
        self._tree = tree
        self._clock = search.clock
        self._narrowing = tree.narrowing
        self._branching = tree.narrowing.branching
        self._bounder = NodeBounder(
            tree.relaxation, tree.narrowing, tree.root, self._clock, tree.offers_primals
        )
        self._bounder.expect_rows_on(tree.sums.columns)
        self._branching_rule = BranchingRule(self._bounder, tree.narrowing, tree.pseudocosts, tree.sums)
        self._completion = Completion(tree, self._bounder, search)
        self._diver = Diver(tree, self._bounder, self._completion, search) if self._branching._dives else None
        self._enumeration = EnumerationTurns.of(tree, search) if is_first else None
        self._last: Node | None = None
        self._next: Node | None = None
        self._known: tuple[Node, Box] | None = None  # the last node that was branched on
        self._spent = 0.0
        self._spent_on_cuts = 0.0

    @property
    def _cutoff(self) -> float:
        """A node with this bound is closed."""
        return min(self._tree.trial.cutoff, self._completion.cutoff)

    def goes_on(self) -> bool:
        """Whether the tree has not ended."""
        return self._tree.goes_on(self._completion.cutoff, self._clock.meter)

    def step(self) -> bool:
        """Process a node, or else assist the others. Say whether there was any work."""
        node_limit = self._tree.settings.node_limit
        if node_limit is not None and self._tree.nodes >= node_limit:
            return False
        if self._enumeration is not None and self._enumeration.is_due(self._completion.cutoff, self._spent):
            bound = self._enumeration.take_turn(self._completion.cutoff)
            if bound >= self._completion.cutoff:
                self._tree.end_on_trust(bound)
            return True
        if self._diver is not None and self._diver.is_due(self._spent):
            self._diver.take_turn()
            return True
        node = self._next or self._tree.take()
        if node is None:
            return self._assist()
        meter = self._clock.meter
        began = meter.spent
        meter.charge(RATES.node + RATES.node_integer * len(self._narrowing.integers))
        self._next = self._process(node)
        self._spent += meter.spent - began
        return True

    def pause(self) -> None:
        """Let others have the node that would be next."""
        if self._next is not None:
            self._tree.put_back(self._next)
        self._next = None

    def close(self) -> None:
        self._bounder.release()

    def _assist(self) -> bool:
        assist = self._branching.assist
        root = self._narrowing.root
        return assist is not None and assist(self._completion.subproblem(root, root[0]))

    def _prune(self, node: Node) -> Node | None:
        return self._tree.replace(node, [], self._cutoff)

    def _process(self, node: Node) -> Node | None:
        """Return the node to go on with, if any: a child, or the same one if it is to be bounded again."""
        if node.bound >= self._cutoff:
            return self._prune(node)
        box = self._enter(node)
        is_root = node.parent is None
        self._branching_rule.bound(node, self._cutoff)
        node = self._with_cuts(node, box, is_root)
        for rounds_left in reversed(range(NODE.most_restarts if is_root else NODE.fixing_rounds)):
            if node.bound >= self._cutoff:
                return self._prune(node)
            if self._clock.expired:
                return node
            primal = self._recovered_primal(box)
            fixed = self._fix_by_penalties(node, box)
            if fixed is None:
                break
            child, smaller_box = fixed
            if self._tree.replace(node, [child], self._cutoff) is None:
                return None
            restarts = is_root and _free(smaller_box) < NODE.restart_share * _free(box)
            has_moved = np.abs(clipped(primal, smaller_box) - primal).sum() >= NODE.least_move
            node = child
            box = smaller_box
            if not (rounds_left and (restarts or has_moved)):
                break
            self._bounder.narrow(box)
            self._bounder.ascend(node, self._cutoff)
            if restarts:
                node = self._with_cuts(node, box, is_root)
        self._known = node, box
        return self._branch(node, box, clipped(primal, box))

    def _enter(self, node: Node) -> Box:
        """Move the bounder to the node, and return its box."""
        box = node.box(self._narrowing.root, self._known)
        if node.warm is None:
            self._bounder.enter(box, node.rows, self._bounder.root_start, node.multipliers)
        else:
            self._bounder.enter(box, node.rows, node.warm)
        if node.parent is not None and node is not self._last:
            self._tree.nodes += 1
        self._last = node
        return box

    def _with_cuts(self, node: Node, box: Box, is_root: bool) -> Node:
        """Relax and cut: replace the node by a child that prices violated cuts, for as long as that pays."""
        pool = self._tree.cuts
        meter = self._clock.meter
        if pool is None or pool.is_barren or not (is_root or self._spent_on_cuts <= CUTS.share * self._spent):
            return node
        for _ in range(CUTS.root_rounds if is_root else 1):
            if node.bound >= self._cutoff or self._clock.expired or len(node.rows) >= CUTS.most_rows:
                break
            began = meter.spent
            cuts = pool.violated(self._recovered_primal(box), node.rows, meter)
            self._spent_on_cuts += meter.spent - began
            if not cuts:
                break
            child = node.child(Decision(Reason.CUT, rows=tuple(cuts)), box, box)
            self._tree.replace(node, [child], np.inf)
            self._bounder.enter(box, child.rows, self._bounder.warm_start())
            self._bounder.ascend(child, self._cutoff)
            gain = child.bound - node.bound
            node = child
            if gain < CUTS.least_gain * self._bounder.room(node.bound, self._cutoff):
                break
        return node

    def _fix_by_penalties(self, node: Node, box: Box) -> tuple[Node, Box] | None:
        """Return the child without the values whose penalties pass the cutoff, and its box; None if there are none."""
        narrowing = self._narrowing
        bound, penalties = self._bounder.penalties()
        child_box, least_rise = narrowing.fixed(box, narrowing.by_place(penalties), self._cutoff - bound)
        if np.array_equal(child_box, box):
            return None
        child = node.child(
            Decision(Reason.FIXED, 0, bound + least_rise), box, narrowing.propagated(child_box)
        )
        if self._tree.settings.certificate is not None:
            child.fixing = self._bounder.point
        return child, child_box

    def _recovered_primal(self, box: Box) -> Vector:
        """Return the integers' entries of it."""
        return clipped(self._bounder.primal()[: box.shape[1]], box)

    def _branch(self, node: Node, box: Box, primal: Vector) -> Node | None:
        """Look for solutions at a node that is bounded, and replace it by its children if it stays open."""
        refine = self._branching.refine
        places = fractional(primal)
        if not len(places) and refine is None:  # More steps may make it fractional.
            self._bounder.narrow(box)
            self._bounder.ascend(node, self._cutoff, is_thorough=True)
            if node.bound >= self._cutoff:
                return self._prune(node)
            primal = self._recovered_primal(box)
            places = fractional(primal)
        subproblem = self._completion.subproblem(box, primal)
        if len(places):
            if self._completion.spent_in_heuristic < NODE.heuristic_share * self._spent:
                self._completion.run_heuristic(subproblem)
        elif refine is not None and refine(subproblem):
            return node
        else:
            self._completion.from_whole_primal(subproblem)
            if node.bound < self._cutoff:
                self._completion.finish(node, subproblem._replace(cutoff=self._cutoff))
            places = (box[0] < box[1]).nonzero()[0]
        if self._clock.expired and not node.trusted:
            return node
        if node.bound >= self._cutoff or not len(places):
            return self._prune(node)
        children = self._children_by_sum(node, box, primal) or self._children_by_integer(
            node, box, primal, places
        )
        return self._tree.replace(node, children, self._cutoff)

    def _children_by_sum(self, node: Node, box: Box, primal: Vector) -> list[Node]:
        if self._branching.sums is None:
            return []
        sums = self._branching.sums(self._completion.subproblem(box, primal))
        decisions = most_fractional_sum(sums, self._narrowing.integers, primal, node.rows)
        children = [node.child(each, box, self._narrowing.within(box, each.rows[0])) for each in decisions]
        warm = self._bounder.warm_start() if children else None
        for child in children:
            child.warm = warm
        return children

    def _children_by_integer(self, node: Node, box: Box, primal: Vector, places: Indices) -> list[Node]:
        preferred = self._completion.preferred(box, primal, places)
        parent = Parent(node, box, primal, self._cutoff)
        return self._branching_rule.children(
            parent, preferred if len(preferred) else places, len(preferred) > 0
        )


def _free(box: Box) -> int:
    return int(np.count_nonzero(box[0] < box[1]))
