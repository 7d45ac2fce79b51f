"""A worker's calls of the problem's own code: for its preferred integers, for solutions, and to close a node."""

import numpy as np

from kernelkit.arrays import Indices, Vector
from lagrange.interfaces import Search, Solution, Subproblem
from lagrange.result import cutoff_for
from lagrange.tree.node_bounder import NodeBounder
from lagrange.tree.nodes import Box, Node
from lagrange.tree.search_tree import Tree
from lagrange.work_rates import RATES


class Completion:
    def __init__(self, tree: Tree, bounder: NodeBounder, search: Search) -> None:
        self._tree = tree
        self._branching = tree.narrowing.branching
        self._bounder = bounder
        self._search = search
        self._offers_primals = tree.offers_primals
        self.spent_in_heuristic = 0.0

    @property
    def cutoff(self) -> float:
        """A solution is of use only if it costs less than this."""
        incumbent = self._search.incumbent
        cost = np.inf if incumbent is None else incumbent.cost
        return cutoff_for(cost, self._tree.settings._gap, self._tree.relaxation)

    def subproblem(self, box: Box, primal: Vector) -> Subproblem:
        return Subproblem(box[0], box[1], primal, self.cutoff, self._search.clock, self._search.offer)

    def preferred(self, box: Box, primal: Vector, places: Indices) -> Indices:
        """Return the free places that the problem's rule chooses from these; none without a rule."""
        if self._branching.rule is None:
            return places[:0]
        preferred = np.asarray(self._branching.rule(self.subproblem(box, primal), places), np.int64)
        return preferred[box[0, preferred] < box[1, preferred]]

    def from_whole_primal(self, subproblem: Subproblem) -> None:
        """Make a solution of a primal whose integers are whole."""
        if self._offers_primals:
            self._offer_primal(subproblem)
        self.run_heuristic(subproblem)

    def _offer_primal(self, subproblem: Subproblem) -> None:
        """A problem may encode its solutions otherwise. Their length then shows it, or its check raises."""
        found = self._bounder.primal()
        incumbent = self._search.incumbent
        if incumbent is not None and np.shape(incumbent.values) != found.shape:
            return
        found[: len(subproblem.primal)] = np.round(subproblem.primal) + 0.0
        values = np.empty(len(found))
        values[self._bounder.tracked] = found
        try:
            self._search.offer(Solution(-np.inf, values))  # The check gives its cost.
        except Exception:
            self._offers_primals = False

    def run_heuristic(self, subproblem: Subproblem) -> None:
        if self._branching.heuristic is None:
            return
        meter = self._search.clock.meter
        began = meter.spent
        solution = self._branching.heuristic(subproblem)
        if solution is not None:
            self._search.offer(solution)
        if meter.spent == began:
            meter.charge(RATES.uncharged_step)
        self.spent_in_heuristic += meter.spent - began

    def finish(self, node: Node, subproblem: Subproblem) -> None:
        """The bound of `Branching.finish` is taken only if it ends the node, so that no child rests on it."""
        if self._branching.finish is None:
            return
        bound, solution = self._branching.finish(subproblem)
        if solution is not None:
            self._search.offer(solution)
        is_single_point = (subproblem.lower == subproblem.upper).all()
        if bound >= subproblem.cutoff or (bound > node.bound and is_single_point):
            node.bound = bound
            node.trusted = True
