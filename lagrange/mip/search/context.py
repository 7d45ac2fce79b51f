"""What the heuristics of one thread share: the model by blocks, the dual's reduced costs, and sub-MIPs."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from kernelkit.arrays import Flags, Indices, Vector
from lagrange.interfaces import Query, Search
from lagrange.linear.highs import Ending, Outcome, Solver
from lagrange.linear.model import LinearModel
from lagrange.linear.scaling import NOUGHT, Scaling
from lagrange.mip.checks import polished, rounded
from lagrange.mip.oracles.batch_penalties import PenalisingBatch
from lagrange.mip.propagation import Bounds
from lagrange.mip.split import Split
from lagrange.result import relative_gap


@dataclass(frozen=True)
class SubMipParameters:
    share: float = 0.06
    """One sub-MIP gets this share of the run's limit."""
    longest: float = 15.0
    nodes: int = 300
    least_gain: float = 1e-6
    """A smaller share of the cost does not count as an improvement."""
    likely: int = 3
    """A sub-MIP keeps so many unused variables behind switches, per relaxed row and used variable."""


SUB_MIPS = SubMipParameters()

QUICK_FROM = 60  # iterations of the dual
LATE_SHARE = 0.15  # of the limit
LATE = 10.0
WIDE_GAP = 0.08
ANY_COST = 1e300  # Every solution costs less, so the first one is not kept waiting.

Steps = Iterator[bool]
"""A heuristic. It hands in solutions through the context, and yields whether an attempt is over."""


class ReducedCosts(NamedTuple):
    """Estimates of what it costs to take each variable a step away from 0, and back."""

    up: Vector
    down: Vector


class SearchContext:
    """One thread's view of the model and the run."""

    def __init__(self, split: Split, search: Search) -> None:
        self.split = split
        self.model = split.model
        self.search = search
        self.source = ""
        """The name of the heuristic that is running."""
        self.improvements = 0
        """How many better solutions this thread has found."""
        self.block_of = np.full(len(self.model.cost), -1)
        """By variable; -1 if it is in no block."""
        self.parts = [part for part in split.parts if not part.loose]
        blocks = [columns for part in self.parts for columns in part.columns]
        for block, columns in enumerate(blocks):
            self.block_of[columns] = block
        self.switch_of: Indices = np.array(
            [columns[-1] if part.switched else -1 for part in self.parts for columns in part.columns] + [-1]
        )[self.block_of]
        """By variable; -1 if its block has none."""
        self._reduced_costs = ReducedCosts(*np.zeros((2, len(self.model.cost))))
        self._priced_at = -1

    @cached_property
    def _batches(self) -> list[PenalisingBatch]:
        return [build() for build in self.split.batches(compiled_only=True)]

    def has_incumbent(self) -> bool:
        return self.search.incumbent is not None

    def needs_every_means(self) -> bool:
        """Whether the blocks are slow or give no prices, or the usual heuristics have left a wide gap for too long."""
        if self.split.is_slow or self.split.has_searched_blocks:
            return True
        meter = self.search.clock.meter
        gap = relative_gap(self.search.bound, self.cost) if self.cost < np.inf else None
        is_late = meter.spent > min(LATE_SHARE * meter.limit, LATE)
        return is_late and (gap is None or gap > WIDE_GAP)

    def has_quick_blocks(self) -> bool:
        """Whether the blocks are compiled, or the dual has shown that they can be solved often."""
        return not self.split.has_general_blocks or self.search.guide.iterations >= QUICK_FROM

    @property
    def primal(self) -> Vector:
        """The recovered primal; without a dual, the best that stands in for it."""
        if len(self.search.guide.primal):
            return self.search.guide.primal
        lp_point = self.split.lp.x
        return np.clip(0.0, self.model.lower, self.model.upper) if lp_point is None else lp_point

    @property
    def cost(self) -> float:
        return np.inf if (best := self.search.incumbent) is None else best.cost

    @property
    def cutoff(self) -> float:
        """A solution that is better at all costs at most this."""
        cost = self.cost
        return (
            cost
            if cost == np.inf
            else cost - max(0.99 * self.split.cost_step, SUB_MIPS.least_gain * abs(cost))
        )

    @property
    def sub_mip_budget(self) -> float:
        return min(SUB_MIPS.share * self.search.clock.meter.limit, SUB_MIPS.longest)

    def query(self, multipliers: Vector) -> Query:
        return Query(multipliers, np.zeros(0), self.search.clock)

    def reduced_costs(self) -> ReducedCosts:
        guide = self.search.guide
        if guide.iterations != self._priced_at:
            self._priced_at = guide.iterations
            for batch in self._batches:
                columns, *costs = batch.estimated_reduced_costs(self.query(guide.multipliers))
                self._reduced_costs.up[columns], self._reduced_costs.down[columns] = costs
        return self._reduced_costs

    def fixing(self, fixed: Flags, values: Vector) -> Bounds:
        return np.where(fixed, values, self.model.lower), np.where(fixed, values, self.model.upper)

    def without_unlikely(self, bounds: Bounds, point: Vector) -> Bounds:
        """Keep, of the many variables behind switches, those in use and those that cost least to use."""
        lower, upper = bounds
        best = self.search.incumbent
        switch = self.switch_of
        used = (np.abs(point) > 1e-3 * self.split.spans) | (False if best is None else best.values != 0)
        inner = (switch >= 0) & (switch != np.arange(len(switch))) & (lower <= 0) & (upper >= 0)
        idle = (inner & ~used & (lower < upper) & (lower[switch] + upper[switch] != 0)).nonzero()[0]
        up = self.reduced_costs().up
        keep = SUB_MIPS.likely * (len(self.split.relaxed.rhs) + int((inner & used).sum()))
        dropped = np.zeros(len(switch), bool)
        dropped[idle[np.argsort(up[idle] - up[switch[idle]], kind="stable")[keep:]]] = True
        return np.where(dropped, 0.0, lower), np.where(dropped, 0.0, upper)

    def offer(self, given: Vector) -> None:
        """A switch with nothing behind it is turned off, where the rows allow."""
        model = self.model
        units = self.split.units
        switch = self.switch_of
        x = rounded(model, given)
        inner = (switch >= 0) & (switch != np.arange(len(switch)))
        needed = np.bincount(switch[inner & (np.abs(x) > NOUGHT * units.columns)], minlength=len(x)) > 0
        lean = np.where(
            (switch >= 0) & ~needed[switch] & (model.cost * x)[switch].clip(0).astype(bool), 0.0, x
        )
        x = lean if (lean != x).any() and units.is_solution(model, lean) else given
        cost_before = self.cost
        if model.cost @ x + model.offset < cost_before:
            self.search.offer(polished(model, units, x, self.search.clock), self.source)
            self.improvements += self.cost < cost_before

    def solve_mip(self, model: LinearModel, units: Scaling | None, patience: float = 1.0) -> Outcome:
        """Look for something better than the incumbent, for `patience` times the usual effort."""
        options = {
            "mip_max_nodes": int(SUB_MIPS.nodes * patience),
            "mip_rel_gap": SUB_MIPS.least_gain,
            "mip_allow_restart": False,
        }
        seed = int(self.search.rng.integers(2**31 - 1))
        cutoff = self.cutoff if model.integer.any() else np.inf  # an LP's solution may yet shed switches
        solver = Solver(model, units, cutoff=cutoff, random_seed=seed, **options)
        is_in_a_hurry = self.cost == np.inf and model.integer.any() and not self.split.is_slow
        enough = ANY_COST if is_in_a_hurry else -np.inf
        return solver.solve(self.search.clock, patience * self.sub_mip_budget, enough=enough)

    def solve_within(self, bounds: Bounds, patience: float = 1.0) -> Ending:
        """`INFEASIBLE` says that nothing within the bounds beats the incumbent."""
        rest = self.split.within(bounds, self.search.clock)
        if rest is None:
            return Ending.INFEASIBLE
        outcome = self.solve_mip(rest.model, rest.units, patience)
        if outcome.x is not None:
            self.offer(rest.whole(outcome.x))
        return outcome.ending


class NeighbourhoodSize:
    """A neighbourhood's size. It grows after a sub-MIP that was solved in vain, and shrinks after an unsolved one."""

    def __init__(self, size: float) -> None:
        self._size = max(size, 1.0)
        self._factor = 2.0

    def __int__(self) -> int:
        return int(np.ceil(self._size))

    def learn(self, ending: Ending, improved: bool) -> None:
        if ending is Ending.STOPPED:
            self._factor = max(self._factor**0.5, 1.15)
            self._size = max(self._size / (self._factor if improved else self._factor**2), 1.0)
        elif not improved:
            self._size = min(self._size * self._factor**0.5, 1e12)
