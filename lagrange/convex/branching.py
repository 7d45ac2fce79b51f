"""What the tree needs to know of a convex model."""

import threading
from functools import cached_property

import numpy as np

from lagrange.convex.dual_bound import Optimum
from lagrange.convex.rest import Rest
from lagrange.convex.split import ConvexSplit
from lagrange.interfaces import Branching, Solution, Subproblem
from lagrange.mip.propagation import Propagator


class ConvexBranching:
    def __init__(self, split: ConvexSplit) -> None:
        self._split = split
        self._integers = split.model.linear.integer.nonzero()[0]
        self._by_thread = threading.local()

    def branching(self) -> Branching:
        bounded = self._split.bounded
        return Branching(
            integers=self._integers,
            lower=bounded.lower[self._integers],
            upper=bounded.upper[self._integers],
            propagate=lambda lower, upper: self._propagator.narrow(lower, upper),
            heuristic=lambda node: self._solution(self._rest_at(node)),
            finish=self._finish,
            _dives=True,
        )

    @cached_property
    def _propagator(self) -> Propagator:
        return Propagator(self._split.bounded, self._split.units, self._split.bounded.integer)

    def _rest_at(self, node: Subproblem) -> Optimum:
        """Solve the rest at the nearest whole numbers, from the multipliers of this thread's last solve."""
        own = self._by_thread
        if not hasattr(own, "rest"):
            own.rest = Rest(self._split)
            own.multipliers = np.zeros(len(self._split.kept))
        x = np.clip(0.0, *self._split.box)
        x[self._integers] = np.clip(np.round(node.primal), node.lower, node.upper)
        found = own.rest.solve(x, own.multipliers, node.clock, node.cutoff)
        if found.x is not None and found.duals is not None:
            own.multipliers = found.duals.rows
        return found

    def _solution(self, found: Optimum) -> Solution | None:
        return None if found.x is None else Solution(self._split.model.objective(found.x), found.x)

    def _finish(self, node: Subproblem) -> tuple[float, Solution | None]:
        """The rest's bound is the node's only where all integers are fixed."""
        if (node.lower < node.upper).any():
            return -np.inf, None
        found = self._rest_at(node)
        return found.bound, self._solution(found)
