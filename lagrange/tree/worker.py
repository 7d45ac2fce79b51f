"""One thread's work on the tree: bound a node, fix what its penalties allow, and branch."""

from collections.abc import Generator

import numpy as np

from kernelkit.arrays import Indices, Vector
from lagrange.interfaces import Search, Solution, Subproblem
from lagrange.result import cutoff_for
from lagrange.tree.branching_rule import FRACTIONAL, BranchingRule
from lagrange.tree.node_bounder import NodeBounder, tracked_entries
from lagrange.tree.nodes import Box, Node, Reason
from lagrange.tree.open_nodes import Tree

FIXINGS = 3  # rounds of bounding and fixing at one node
MOVED = 0.2  # a fixing that moves the recovered primal less than this in all is not worth more steps
THOROUGH = 4.0  # times the usual steps, at a node whose primal is whole
HEURISTIC_SHARE = 0.1  # of the time, for the problem's heuristic at nodes with a fractional primal
CALL = 20  # nodes that such a call counts as, where no clock may decide


class Worker:
    def __init__(self, tree: Tree, search: Search) -> None:
        self._tree = tree
        self._search = search
        self._narrowing = tree.narrowing
        self._branching = tree.narrowing.branching
        self._clock = search.clock
        root = tree.root
        self._tracked = tracked_entries(tree.narrowing, tree.offers_primals)
        self._offers_primals = tree.offers_primals
        self._bounder = NodeBounder(
            tree.relaxation,
            tree.narrowing,
            tree.settings,
            root.multipliers,
            root.groups,
            self._clock,
            self._tracked,
        )
        self._last: Node | None = None
        self._next: Node | None = None
        self._branching_rule = BranchingRule(self._bounder, tree.narrowing, tree.pseudocosts)
        self._timed = tree.settings.search_steps is None
        self._worked = 0.0
        self._in_heuristic = 0.0

    @property
    def _useful(self) -> float:
        """A better solution costs less."""
        best = self._search.incumbent
        return cutoff_for(
            np.inf if best is None else best.cost, self._tree.settings.gap, self._tree.relaxation
        )

    @property
    def _cutoff(self) -> float:
        """A node with this bound is closed."""
        return min(self._tree.trial.cutoff, self._useful)

    def run(self) -> Generator[bool, None, None]:
        """Yields after each node, and says whether there was any work."""
        tree = self._tree
        clock = self._clock
        try:
            while tree.goes_on(self._useful, clock):
                if clock.expired or (node := self._next or tree.take()) is None:
                    yield not clock.expired and self._assist()
                else:
                    began = clock.elapsed
                    self._next = self._process(node)
                    self._worked += clock.elapsed - began if self._timed else 1
                    yield True
        finally:
            self._bounder.release()

    def pause(self) -> None:
        """Let others have the node that would be next."""
        if self._next is not None:
            self._tree.put_back(self._next)
        self._next = None

    def _assist(self) -> bool:
        assist = self._branching.assist
        lower, upper = self._narrowing.root
        if assist is None:
            return False
        return assist(Subproblem(lower, upper, lower, self._useful, self._clock, self._search.offer))

    def _close(self, node: Node) -> Node | None:
        return self._tree.replace(node, [], self._cutoff)

    def _process(self, node: Node) -> Node | None:
        """Returns the node to go on with: a child, or the same if it is to be bounded again."""
        tree = self._tree
        bounder = self._bounder
        narrowing = self._narrowing
        if node.bound >= self._cutoff:
            return self._close(node)
        box = node.box(narrowing.root)
        bounder.enter(box, node.warm or tree.root.warm, None if node.warm else node.multipliers)
        tree.nodes = tree.nodes + (node.parent is not None and node is not self._last)
        self._last = node
        for left in range(FIXINGS - 1, -1, -1):
            self._branching_rule.bound(node, self._cutoff)
            if node.bound >= self._cutoff:
                return self._close(node)
            if self._clock.expired:
                return node
            primal = self._fractional(box)[0]
            bound, penalties = bounder.penalties()
            narrow, rise = narrowing.fixed(box, narrowing.by_place(penalties), self._cutoff - bound)
            if (narrow == box).all():
                break
            child = node.child(Reason.FIXED, 0, bound + rise, box, narrowing.propagated(narrow))
            child.fixing = None if tree.settings.certificate is None else bounder.point
            box = narrow
            if tree.replace(node, [child], self._cutoff) is None:
                return None
            node = child
            if not left or np.abs(np.clip(primal, *box) - primal).sum() < MOVED:
                break
            bounder.narrow(box)
        return self._branch(node, box)

    def _fractional(self, box: Box) -> tuple[Vector, Indices]:
        found = self._bounder.primal()
        primal = np.clip(0.0 if found is None else found[: box.shape[1]], *box)
        return primal, (np.abs(primal - np.round(primal)) > FRACTIONAL).nonzero()[0]

    def _branch(self, node: Node, box: Box) -> Node | None:
        primal, places = self._fractional(box)
        if not len(places) and self._branching.refine is None:  # more steps may change that
            self._bounder.narrow(box)
            self._bounder.climb(node, self._cutoff, THOROUGH, 0.0)
            if node.bound >= self._cutoff:
                return self._close(node)
            primal, places = self._fractional(box)
        view = Subproblem(box[0], box[1], primal, self._useful, self._clock, self._search.offer)
        if not len(places) and self._branching.refine is not None and self._branching.refine(view):
            return node
        if not len(places) and self._offers_primals:
            self._offer_primal(primal)
        if not len(places) or self._in_heuristic < HEURISTIC_SHARE * self._worked:
            self._look_for_solution(view)
        if not len(places) and node.bound < self._cutoff:
            self._finish(node, view._replace(cutoff=self._cutoff))
        if self._clock.expired and not node.trusted:
            return node
        places = places if len(places) else (box[0] < box[1]).nonzero()[0]
        if node.bound >= self._cutoff or not len(places):
            return self._close(node)
        if (rule := self._branching.rule) is not None:
            chosen = np.asarray(rule(view, places), np.int64)
            places = free if len(free := chosen[box[0, chosen] < box[1, chosen]]) else places
        return self._tree.replace(
            node, self._branching_rule.children(node, box, primal, places, self._cutoff), self._cutoff
        )

    def _offer(self, solution: Solution | None) -> None:
        if solution is not None:
            self._search.offer(solution)

    def _offer_primal(self, integers: Vector) -> None:
        """A problem may encode its solutions otherwise. Their length then shows it, or its check raises."""
        found = self._bounder.primal()
        best = self._search.incumbent
        if found is None or (best is not None and np.shape(best.values) != found.shape):
            return
        values = np.empty(len(found))
        values[self._tracked] = found
        values[self._narrowing.integers] = np.round(integers) + 0.0
        try:
            self._search.offer(Solution(-np.inf, values))  # The check gives its cost.
        except Exception:
            self._offers_primals = False

    def _look_for_solution(self, view: Subproblem) -> None:
        if self._branching.heuristic is not None:
            began = self._clock.elapsed
            self._offer(self._branching.heuristic(view))
            self._in_heuristic += self._clock.elapsed - began if self._timed else CALL

    def _finish(self, node: Node, view: Subproblem) -> None:
        """Its bound is taken only if that ends the node, so that no child rests on it."""
        if self._branching.finish is not None:
            bound, solution = self._branching.finish(view)
            self._offer(solution)
            if bound >= self._cutoff or (bound > node.bound and (view.lower == view.upper).all()):
                node.bound = bound
                node.trusted = True
