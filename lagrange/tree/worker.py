"""One thread's part in branch and bound: bound a node, fix what its penalties allow, and branch."""

import numpy as np

from kernelkit.arrays import Indices, Vector
from lagrange.interfaces import Search, Solution, Subproblem
from lagrange.result import cutoff_for
from lagrange.rows import Row
from lagrange.tree.branching_rule import BranchingRule, Parent
from lagrange.tree.node_bounder import NodeBounder
from lagrange.tree.nodes import Box, Decision, Node, Reason
from lagrange.tree.parameters import BRANCHING, CUTS, NODE
from lagrange.tree.search_tree import Tree
from lagrange.tree.sums import most_fractional_sum
from lagrange.work_rates import RATES


class Worker:
    """Processes nodes with a bounder and blocks of its own."""

    def __init__(self, tree: Tree, search: Search) -> None:
        self._tree = tree
        self._search = search
        self._clock = search.clock
        self._narrowing = tree.narrowing
        self._branching = tree.narrowing.branching
        self._offers_primals = tree.offers_primals
        self._bounder = NodeBounder(
            tree.relaxation, tree.narrowing, tree.root, self._clock, tree.offers_primals
        )
        self._bounder.expect_rows_on(tree.sums.columns)
        self._branching_rule = BranchingRule(self._bounder, tree.narrowing, tree.pseudocosts, tree.sums)
        self._last: Node | None = None
        self._next: Node | None = None
        self._known: tuple[Node, Box] | None = None  # the last node that was branched on
        self._spent = 0.0
        self._spent_on_cuts = 0.0
        self._spent_in_heuristic = 0.0

    @property
    def _incumbent_cutoff(self) -> float:
        """A solution is of use only if it costs less than this."""
        incumbent = self._search.incumbent
        cost = np.inf if incumbent is None else incumbent.cost
        return cutoff_for(cost, self._tree.settings.gap, self._tree.relaxation)

    @property
    def _cutoff(self) -> float:
        """A node with this bound is closed."""
        return min(self._tree.trial.cutoff, self._incumbent_cutoff)

    def goes_on(self) -> bool:
        """Whether the tree has not ended."""
        return self._tree.goes_on(self._incumbent_cutoff, self._clock.meter)

    def step(self) -> bool:
        """Process a node, or else assist the others. Say whether there was any work."""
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

    def _subproblem(self, box: Box, primal: Vector) -> Subproblem:
        return Subproblem(box[0], box[1], primal, self._incumbent_cutoff, self._clock, self._search.offer)

    def _assist(self) -> bool:
        assist = self._branching.assist
        root = self._narrowing.root
        return assist is not None and assist(self._subproblem(root, root[0]))

    def _prune(self, node: Node) -> Node | None:
        return self._tree.replace(node, [], self._cutoff)

    def _process(self, node: Node) -> Node | None:
        """Return the node to go on with, if any: a child, or the same one if it is to be bounded again."""
        if node.bound >= self._cutoff:
            return self._prune(node)
        box = self._enter(node)
        fixing_rounds = NODE.fixing_rounds
        cut_rounds = CUTS.root_rounds if node.parent is None else 1
        bound_before_cuts = -np.inf
        while True:
            self._branching_rule.bound(node, self._cutoff)
            if node.bound >= self._cutoff:
                return self._prune(node)
            if self._clock.expired:
                return node
            primal = self._recovered_primal(box)
            pays = node.bound - bound_before_cuts > CUTS.least_gain * self._bounder.room(
                node.bound, self._cutoff
            )
            cuts = self._violated_cuts(node, primal) if cut_rounds and pays else []
            cut_rounds = cut_rounds - 1 if cuts else 0
            if cuts:
                bound_before_cuts = node.bound
                node = self._with_cuts(node, box, cuts)
                continue
            fixed = self._fix_by_penalties(node, box)
            if fixed is None:
                break
            child, box = fixed
            if self._tree.replace(node, [child], self._cutoff) is None:
                return None
            node = child
            fixing_rounds -= 1
            moved = np.minimum(np.maximum(primal, box[0]), box[1])
            has_moved = np.abs(moved - primal).sum() >= NODE.least_move
            primal = moved
            if not (fixing_rounds and has_moved):
                break
            self._bounder.narrow(box)
        self._known = node, box
        return self._branch(node, box, primal)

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

    def _violated_cuts(self, node: Node, primal: Vector) -> list[Row]:
        pool = self._tree.cuts
        is_affordable = self._last.parent is None or self._spent_on_cuts <= CUTS.share * self._spent
        if pool is None or not is_affordable or len(node.rows) >= CUTS.most_rows:
            return []
        meter = self._clock.meter
        began = meter.spent
        cuts = pool.violated(primal, node.rows, meter)
        self._spent_on_cuts += meter.spent - began
        return cuts

    def _with_cuts(self, node: Node, box: Box, cuts: list[Row]) -> Node:
        """Replace the node by a child that prices these cuts, and move the bounder there."""
        child = node.child(Decision(Reason.CUT, rows=tuple(cuts)), box, box)
        self._tree.replace(node, [child], np.inf)
        self._bounder.enter(box, child.rows, self._bounder.warm_start())
        return child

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
        return np.minimum(np.maximum(self._bounder.primal()[: box.shape[1]], box[0]), box[1])

    def _branch(self, node: Node, box: Box, primal: Vector) -> Node | None:
        """Look for solutions at a node that is bounded, and replace it by its children if it stays open."""
        refine = self._branching.refine
        places = _fractional(primal)
        if not len(places) and refine is None:  # More steps may make it fractional.
            self._bounder.narrow(box)
            self._bounder.ascend(node, self._cutoff, NODE.thorough, hopeless=0.0)
            if node.bound >= self._cutoff:
                return self._prune(node)
            primal = self._recovered_primal(box)
            places = _fractional(primal)
        subproblem = self._subproblem(box, primal)
        if len(places):
            if self._spent_in_heuristic < NODE.heuristic_share * self._spent:
                self._run_heuristic(subproblem)
        elif refine is not None and refine(subproblem):
            return node
        else:
            self._settle_whole_primal(node, subproblem)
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
        sums = self._branching.sums(self._subproblem(box, primal))
        decisions = most_fractional_sum(sums, self._narrowing.integers, primal, node.rows)
        children = [node.child(each, box, self._narrowing.within(box, each.rows[0])) for each in decisions]
        warm = self._bounder.warm_start() if children else None
        for child in children:
            child.warm = warm
        return children

    def _children_by_integer(self, node: Node, box: Box, primal: Vector, places: Indices) -> list[Node]:
        preferred = places[:0]
        if self._branching.rule is not None:
            preferred = np.asarray(self._branching.rule(self._subproblem(box, primal), places), np.int64)
            preferred = preferred[box[0, preferred] < box[1, preferred]]
        parent = Parent(node, box, primal, self._cutoff)
        return self._branching_rule.children(
            parent, preferred if len(preferred) else places, len(preferred) > 0
        )

    def _settle_whole_primal(self, node: Node, subproblem: Subproblem) -> None:
        """Make a solution of it, and let the problem's own code close the node if it can."""
        if self._offers_primals:
            self._offer_primal(subproblem.primal)
        self._run_heuristic(subproblem)
        if node.bound < self._cutoff:
            self._finish(node, subproblem._replace(cutoff=self._cutoff))

    def _offer_primal(self, integers: Vector) -> None:
        """A problem may encode its solutions otherwise. Their length then shows it, or its check raises."""
        found = self._bounder.primal()
        incumbent = self._search.incumbent
        if incumbent is not None and np.shape(incumbent.values) != found.shape:
            return
        values = np.empty(len(found))
        values[self._bounder.tracked] = found
        values[self._narrowing.integers] = np.round(integers) + 0.0
        try:
            self._search.offer(Solution(-np.inf, values))  # The check gives its cost.
        except Exception:
            self._offers_primals = False

    def _run_heuristic(self, subproblem: Subproblem) -> None:
        if self._branching.heuristic is None:
            return
        meter = self._clock.meter
        began = meter.spent
        solution = self._branching.heuristic(subproblem)
        if solution is not None:
            self._search.offer(solution)
        if meter.spent == began:
            meter.charge(RATES.uncharged_step)
        self._spent_in_heuristic += meter.spent - began

    def _finish(self, node: Node, subproblem: Subproblem) -> None:
        """The bound of `Branching.finish` is taken only if it ends the node, so that no child rests on it."""
        if self._branching.finish is None:
            return
        bound, solution = self._branching.finish(subproblem)
        if solution is not None:
            self._search.offer(solution)
        is_single_point = (subproblem.lower == subproblem.upper).all()
        if bound >= self._cutoff or (bound > node.bound and is_single_point):
            node.bound = bound
            node.trusted = True


def _fractional(primal: Vector) -> Indices:
    return (np.abs(primal - np.round(primal)) > BRANCHING.fractional).nonzero()[0]
