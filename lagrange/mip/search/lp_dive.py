"""Dive on the whole model's LP: round some integers, propagate, solve again, and repeat. It needs no blocks.

See Berthold, "Primal heuristics for mixed integer programs".
"""

from dataclasses import dataclass

import numpy as np

from kernelkit.arrays import Indices, Vector
from lagrange.linear.highs import Ending, Solver
from lagrange.mip.propagation import Bounds
from lagrange.mip.search.context import SearchContext, Steps
from lagrange.work_rates import RATES


@dataclass(frozen=True)
class DiveParameters:
    whole: float = 1e-6
    first_share: float = 0.15
    """The first dive rounds this share of the fractional integers in each step, and later ones less."""
    noise: float = 0.1
    """This is added to the fractions in all dives but the first."""
    patience: float = 3.0
    """One LP may take so many times a sub-MIP's budget."""


DIVE = DiveParameters()


class _Dive:
    """One dive. It rounds up, since that decides more than rounding down in most models, or else to the nearest."""

    def __init__(
        self, context: SearchContext, solver: Solver, share: float, noise: float, rounds_up: bool
    ) -> None:
        self._context = context
        self._solver = solver
        self._share = share
        self._noise = noise
        self._rounds_up = rounds_up
        self._integers = context.model.integer.nonzero()[0]
        self._bounds = (context.model.lower, context.model.upper)
        self._has_stopped = False

    def run(self, x: Vector) -> Steps:
        """A dead end, or the last whole point, is left to a small MIP."""
        context = self._context
        path = [self._bounds]
        while len(fractional := self._by_promise(x)):
            deeper = self._descend(x, fractional)
            if deeper is None:
                if not self._has_stopped:
                    context.solve_within(path[2 * len(path) // 3])
                return
            x = deeper
            path.append(self._bounds)
            yield False
        context.offer(x)

    def _goes_up(self, values: Vector) -> Vector:
        return (values % 1 >= 0.5) | self._rounds_up

    def _by_promise(self, x: Vector) -> Indices:
        """Return the fractional integers, those that are nearest to their rounding first."""
        values = x[self._integers]
        columns = self._integers[np.abs(values - np.round(values)) > DIVE.whole]
        distances = np.where(self._goes_up(x[columns]), -x[columns] % 1, x[columns] % 1)
        distances += self._context.search.rng.normal(0, self._noise, len(columns))
        return columns[np.argsort(distances, kind="stable")]

    def _descend(self, x: Vector, fractional: Indices) -> Vector | None:
        """Round the first few; if that fails, fewer; and at last the first one the other way."""
        count = int(np.ceil(self._share * len(fractional)))
        while not self._has_stopped:
            columns = fractional[: max(count, 1)]
            goes_up = self._goes_up(x[columns]) ^ (count == 0)
            deeper = self._solve_within(self._rounded(x, columns, goes_up))
            if deeper is not None or count == 0:
                return deeper
            count = max(count // 4, 1) if count > 1 else 0
        return None

    def _rounded(self, x: Vector, columns: Indices, goes_up: Vector) -> Bounds | None:
        context = self._context
        lower, upper = (side.copy() for side in self._bounds)
        lower[columns] = np.where(goes_up, np.ceil(x[columns]), lower[columns])
        upper[columns] = np.where(goes_up, upper[columns], np.floor(x[columns]))
        context.search.clock.meter.charge(RATES.node + RATES.propagation_entry * context.model.matrix.nnz)
        return context.split.propagator.narrowed(lower, upper)

    def _solve_within(self, bounds: Bounds | None) -> Vector | None:
        """Move on to these bounds, if their LP may hold a better solution."""
        context = self._context
        if bounds is None:
            return None
        integers = self._integers
        self._solver.set_bounds(integers, bounds[0][integers], bounds[1][integers])
        self._solver.cutoff = min(
            context.cutoff, np.finfo(float).max
        )  # An infeasible LP needs no second look.
        outcome = self._solver.solve(context.search.clock, DIVE.patience * context.sub_mip_budget)
        self._has_stopped = outcome.ending is Ending.STOPPED
        if outcome.ending is not Ending.OPTIMAL or outcome.objective > context.cutoff:
            return None
        self._bounds = bounds
        return outcome.x


def _solved_lp(context: SearchContext) -> tuple[Solver, Vector] | None:
    """Return the LP that a slow dual has started from. A quick one has kept none, so then it is solved here."""
    split = context.split
    if split.is_slow:
        return None if split.lp_solver is None or split.lp.x is None else (split.lp_solver, split.lp.x)
    if split.has_searched_blocks and context.has_incumbent():
        return None
    solver = Solver(context.model.relaxed(), split.units)
    outcome = solver.solve(context.search.clock, context.sub_mip_budget)
    return (solver, outcome.x) if outcome.ending is Ending.OPTIMAL and outcome.x is not None else None


def lp_dives(context: SearchContext) -> Steps:
    """Only the first searcher dives, since there is one LP."""
    solved = _solved_lp(context) if context.search.worker == 0 else None
    if solved is None:
        return
    solver, root = solved
    root_basis = solver.basis()
    share = DIVE.first_share
    yield from _Dive(context, solver, share, 0.0, rounds_up=True).run(root)
    while True:
        yield True
        rng = context.search.rng
        solver.set_basis(root_basis)
        dive = _Dive(
            context, solver, share * rng.uniform(0.1, 1.0), DIVE.noise * rng.random(), rng.random() < 0.6
        )
        yield from dive.run(root)
