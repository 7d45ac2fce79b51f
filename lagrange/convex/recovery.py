"""A solution of a continuous model from the recovered primal, which keeps the blocks' rows but misses the relaxed."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from kernelkit.arrays import Vector
from lagrange.convex.conic_solver import SOURCE, ConicSolver
from lagrange.convex.dual_bound import Optimum
from lagrange.convex.rest import Rest, by_rows
from lagrange.convex.split import ConvexSplit
from lagrange.interfaces import Search, Solution
from lagrange.linear.highs import Ending
from lagrange.running.scheduler import Priority, Step, Task
from lagrange.running.searcher import Searcher

BY_NEWTON = "Newton's method on the multipliers"


@dataclass(frozen=True)
class RecoveryParameters:
    exact: float = 1e-9
    """The recovered primal is a solution by itself only within this tolerance."""
    first_share: float = 0.1
    """Clarabel may move this share of the blocks at first, and twice as many each time that it finds no solution."""
    most_share: float = 0.6
    """While the dual runs, it may move no more."""
    growth: float = 1.5
    """A new try is made whenever the dual's iterations have grown by this factor."""
    last_tries: int = 5
    priority: Priority = Priority.fixed(1.0)


RECOVERY = RecoveryParameters()

Keep = Callable[[Optimum], None]
"""It hears of each optimum that is offered, since the run itself keeps no duals."""


def offer(split: ConvexSplit, keep: Keep, found: Optimum, source: str, search: Search) -> None:
    if found.x is not None:
        keep(found)
        search.offer(Solution(split.model.objective(found.x), found.x), source)


class RecoveryTask(Task):
    """It tries whenever the dual has come much further, and a few more times once that has stopped."""

    def __init__(self, split: ConvexSplit, keep: Keep, may_solve_whole: bool, searcher: Searcher) -> None:
        self._split = split
        self._keep = keep
        self._may_solve_whole = may_solve_whole
        self._searcher = searcher
        self._share = RECOVERY.first_share
        self._due = 2.0  # of the dual's iterations
        self._tries_left = RECOVERY.last_tries if searcher.worker == 0 else 0

    @cached_property
    def _rest(self) -> Rest:
        return Rest(self._split)

    @property
    def priority(self) -> Priority:
        return RECOVERY.priority

    @property
    def is_ready(self) -> bool:
        guide = self._searcher.guide
        return (
            self._tries_left > 0
            and len(guide.primal) > 0
            and (guide.settled or guide.iterations >= self._due)
        )

    def step(self) -> Step:
        search = self._searcher
        guide = search.guide
        self._due = RECOVERY.growth * guide.iterations + 1
        self._tries_left -= guide.settled
        with search.team.ledger.on("search"):
            if self._tries_left:
                self._recover(self._rest, np.clip(guide.primal, *self._split.box), search)
            elif self._may_solve_whole or search.incumbent is None or search.bound == -np.inf:
                self._solve_whole(self._rest, search)
        return search.step_so_far()

    def _offer(self, found: Optimum, source: str, search: Search) -> None:
        offer(self._split, self._keep, found, source, search)

    def _recover(self, rest: Rest, primal: Vector, search: Search) -> None:
        if self._split.model.is_solution(primal, self._split.units, RECOVERY.exact):
            self._offer(Optimum(Ending.STOPPED, primal), "the recovered primal", search)
        if rest.suits_newton:
            multipliers = by_rows(self._split, search.guide.multipliers)
            found = rest.solve(primal, multipliers, search.clock, may_use_clarabel=False)
            self._offer(found, BY_NEWTON, search)
            if found.x is not None:
                return
        self._move_some_blocks(primal, search)

    def _move_some_blocks(self, primal: Vector, search: Search) -> None:
        """Fix most blocks at the recovered primal, and let Clarabel meet the relaxed rows with the others."""
        split = self._split
        blocks = split.structure.of_columns
        count = blocks.max() + 1
        is_free = (search.rng.permutation(count) < np.ceil(self._share * count))[blocks]
        model = split.model.with_values(is_free, primal)
        has_terms = np.diff(model.linear.matrix.indptr) > 0
        model = replace(model, linear=model.linear.with_only(split.active_rows & has_terms))
        found = ConicSolver(model).solve(model, search.clock)
        before = search.incumbent
        if found.x is not None:
            x = primal.copy()
            x[is_free] = found.x
            self._offer(Optimum(Ending.STOPPED, x), "the recovered primal, mended by Clarabel", search)
        if search.incumbent is before:
            self._share = min(2 * self._share, RECOVERY.most_share)

    def _solve_whole(self, rest: Rest, search: Search) -> None:
        """The dual has stopped short of the gap."""
        found = rest.solve_by_clarabel(search.guide.primal, search.clock)
        self._offer(found, SOURCE, search)
        if found.ending is Ending.UNBOUNDED:
            raise self._split.unbounded()
        best = search.incumbent
        search.prove(found.bound if best is None else min(found.bound, best.cost))
