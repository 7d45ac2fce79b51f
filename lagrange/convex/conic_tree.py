"""Branch and bound over Clarabel, for a convex model with few integers."""

import heapq
import itertools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kernelkit.arrays import Vector
from lagrange.clock import Clock
from lagrange.convex.conic_solver import ConicSolver
from lagrange.convex.dual_bound import Optimum
from lagrange.convex.model import ConvexModel
from lagrange.linear.highs import Ending

WHOLE = 1e-6  # distance from a whole number
GAP = 1e-8


@dataclass(frozen=True)
class Limits:
    nodes: float = np.inf
    """The search goes on beyond them until it has a solution, but only while it has no cutoff."""
    cutoff: float = np.inf


class _Node(NamedTuple):
    bound: float
    number: int
    lower: Vector
    upper: Vector


class ConicTree:
    """It dives from the best open node, to the child nearer the relaxed solution."""

    def __init__(self, solver: ConicSolver, model: ConvexModel, clock: Clock, limits: Limits) -> None:
        self._solver = solver
        self._model = model
        self._clock = clock
        self._limits = limits
        self._numbers = itertools.count()
        self._open: list[_Node] = []
        self._best: Vector | None = None
        self._cost = limits.cutoff
        self._least_closed = np.inf  # bound
        self._is_unbounded = False

    def solve(self) -> Optimum:
        linear = self._model.linear
        node: _Node | None = _Node(-np.inf, 0, linear.lower, linear.upper)
        solved = 0
        while node is not None and not self._is_unbounded:
            if self._clock._overdue or (solved >= self._limits.nodes and self._cost < np.inf):
                self._open.append(node)
                break
            solved += 1
            node = self._process(node) or (heapq.heappop(self._open) if self._open else None)
        if self._is_unbounded:
            return Optimum(Ending.UNBOUNDED)
        bound = min([self._least_closed, *(own.bound for own in self._open)])
        if bound == np.inf:
            return Optimum(Ending.INFEASIBLE, bound=bound)
        return Optimum(Ending.STOPPED if self._open else Ending.OPTIMAL, self._best, bound)

    def _is_hopeless(self, bound: float) -> bool:
        return bound == np.inf or (self._cost < np.inf and bound >= self._cost - GAP * abs(self._cost))

    def _relaxed(self, lower: Vector, upper: Vector) -> Optimum:
        return self._solver.solve(self._model.with_linear(lower=lower, upper=upper), self._clock)

    def _process(self, node: _Node) -> _Node | None:
        """Return the child to dive into, or None if the node is closed. One that Clarabel fails on keeps its bound."""
        relaxed = (
            Optimum(Ending.STOPPED)
            if self._is_hopeless(node.bound)
            else self._relaxed(node.lower, node.upper)
        )
        self._is_unbounded = relaxed.ending is Ending.UNBOUNDED
        bound = max(node.bound, relaxed.bound)
        x = relaxed.x
        if x is not None and relaxed.ending is Ending.OPTIMAL and not self._is_hopeless(bound):
            distances = np.abs(x - np.round(x)) * self._model.linear.integer
            if distances.max() <= WHOLE:
                self._complete(x, node)
            if distances.max() > WHOLE or (distances.max() > 0 and self._needs_more(bound)):
                return self._branch(node._replace(bound=bound), int(distances.argmax()), x)
        self._least_closed = min(self._least_closed, bound)
        return None

    def _needs_more(self, bound: float) -> bool:
        """Say whether rounding has cost more than it should, as it does behind a big M."""
        return not bound >= self._cost - WHOLE * (1 + abs(bound))

    def _complete(self, x: Vector, node: _Node) -> None:
        integer = self._model.linear.integer
        lower, upper = np.where(integer, np.round(x), [node.lower, node.upper])
        fixed = self._relaxed(lower, upper)
        if (
            fixed.x is not None
            and fixed.ending is Ending.OPTIMAL
            and self._model.objective(fixed.x) < self._cost
        ):
            self._best = fixed.x
            self._cost = self._model.objective(fixed.x)

    def _branch(self, node: _Node, column: int, x: Vector) -> _Node:
        lower = node.lower.copy()
        upper = node.upper.copy()
        lower[column] = np.ceil(x[column])
        upper[column] = np.floor(x[column])
        up = _Node(node.bound, next(self._numbers), lower, node.upper)
        down = _Node(node.bound, next(self._numbers), node.lower, upper)
        nearer, other = (up, down) if x[column] % 1 >= 0.5 else (down, up)
        heapq.heappush(self._open, other)
        return nearer
