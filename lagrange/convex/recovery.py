"""A solution of a continuous model from the recovered primal, which keeps the blocks' rows but misses the relaxed."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from kernelkit.arrays import Vector
from lagrange.convex.conic_solver import SOURCE, ConicSolver
from lagrange.convex.dual_bound import Optimum
from lagrange.convex.rest import Rest, by_rows
from lagrange.convex.split import ConvexSplit
from lagrange.interfaces import Search, Solution
from lagrange.linear.highs import Ending

BY_NEWTON = "Newton's method on the multipliers"


@dataclass(frozen=True)
class RecoveryParameters:
    first_share: float = 0.1
    """Clarabel may move this share of the blocks at first, and twice as many each time that it finds no solution."""
    most_share: float = 0.6
    """While the dual runs, it may move no more."""
    growth: float = 1.5
    """A new try is made whenever the dual's iterations have grown by this factor."""
    last_tries: int = 4


RECOVERY = RecoveryParameters()

Keep = Callable[[Optimum], None]


class Recovery:
    """`keep` hears of each optimum that comes with duals. `at_start` gives what the dual's start has found."""

    def __init__(
        self,
        split: ConvexSplit,
        at_start: Callable[[], tuple[Optimum, str]],
        keep: Keep,
        may_solve_whole: bool,
    ) -> None:
        self._split = split
        self._at_start = at_start
        self._keep = keep
        self._may_solve_whole = may_solve_whole
        self._share = RECOVERY.first_share

    def _offer(self, found: Optimum, source: str, search: Search) -> None:
        if found.x is not None:
            self._keep(found)
            search.offer(Solution(self._split.model.objective(found.x), found.x), source)

    def recovered(self, search: Search) -> Iterator[None]:
        if search.worker:
            return
        self._offer(*self._at_start(), search)
        yield None
        rest = Rest(self._split)
        due = 0.0
        tries_left = RECOVERY.last_tries
        while tries_left:
            guide = search.guide
            if guide.settled or guide.iterations >= due:
                due = RECOVERY.growth * guide.iterations + 1
                tries_left -= guide.settled
                self._recover(rest, np.clip(guide.primal, *self._split.box), search)
            yield None
        if self._may_solve_whole or search.incumbent is None:
            self._solve_whole(rest, search)

    def _recover(self, rest: Rest, primal: Vector, search: Search) -> None:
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
