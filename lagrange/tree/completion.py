"""What a node does beside its bound: look for solutions, and let the problem's own code close it."""

import numpy as np

from lagrange.interfaces import Branching, Search, Solution, Subproblem
from lagrange.tree.node_bounder import NodeBounder
from lagrange.tree.nodes import Node
from lagrange.work_rates import RATES


class Completion:
    def __init__(
        self, branching: Branching, bounder: NodeBounder, search: Search, offers_primals: bool
    ) -> None:
        self._branching = branching
        self._bounder = bounder
        self._search = search
        self._offers_primals = offers_primals
        self.spent_in_heuristic = 0.0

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
