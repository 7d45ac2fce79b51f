"""Heuristics for a convex model with integers. Each proposes values for the integers, and the convex rest is solved."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from kernelkit.arrays import Flags, Vector
from lagrange.convex.blocks import ConvexBlock
from lagrange.convex.conic_solver import ConicSolver
from lagrange.convex.conic_tree import ConicTree, Limits
from lagrange.convex.outer_approximation import outer_approximation
from lagrange.convex.rest import Rest, by_rows
from lagrange.convex.split import ConvexSplit
from lagrange.interfaces import Query, Search, Solution
from lagrange.linear.highs import Solver
from lagrange.running.scheduler import take_turns


@dataclass(frozen=True)
class SearchParameters:
    shares: tuple[float, float, float] = (1.0, 1.0, 1.0)
    """Of priced repair, block exchange and the sub-MIP."""
    noise: tuple[float, float] = (-3.0, -1.0)
    """The least and the most by which the multipliers are shaken, as powers of 10 of their sizes."""
    first_raise: float = 1e-3
    raise_growth: float = 1.6
    most_raises: int = 30
    """The multiplier of a row that the integers cannot meet moves by that share at first, and then faster."""
    exchanges: int = 12
    """So many exchanges of blocks are tried with one set of the blocks' solutions."""
    whole: float = 0.02
    """So near a whole number, the recovered primal is taken at its word."""
    mip_share: float = 0.07
    longest_mip: float = 5.0
    """A sub-MIP gets that share of the limit, and no more than this."""
    mip_nodes: int = 300
    patience: int = 60
    mip_patience: int = 3
    """Without a tree, a heuristic ends after so many steps in a row that gain nothing, once the dual has stopped."""


SEARCH = SearchParameters()


class IntegerSearch:
    """One thread's heuristics, with blocks and solvers of its own."""

    def __init__(self, split: ConvexSplit, search: Search, goes_on: bool) -> None:
        self._split = split
        self._search = search
        self._goes_on = goes_on
        self._clock = search.clock
        self._rng = search.rng
        self._integer = split.model.linear.integer
        self._rest = Rest(split)
        self._tried: set[int] = set()

    @cached_property
    def _blocks(self) -> list[ConvexBlock]:
        return [build() for build, _ in self._split.blocks()]

    @property
    def _cost(self) -> float:
        best = self._search.incumbent
        return np.inf if best is None else best.cost

    def complete(self, x: Vector, source: str) -> None:
        """Offer the best solution that has the nearest whole numbers for its integers."""
        x = np.clip(np.where(self._integer, np.round(x), x), *self._split.box) + 0.0
        key = hash(x[self._integer].tobytes())
        if key in self._tried:
            return
        self._tried.add(key)
        multipliers = by_rows(self._split, self._search.guide.multipliers)
        found = self._rest.solve(x, multipliers, self._clock, self._cost)
        if found.x is not None:
            self._search.offer(Solution(self._split.model.objective(found.x), found.x), source)

    def _for_as_long_as_it_gains(self, patience: int) -> Iterator[None]:
        failures = 0
        while self._goes_on or failures < patience:
            before = self._cost
            yield None
            failures = 0 if self._cost < before else failures + self._search.guide.settled

    def _response(self, multipliers: Vector) -> Vector | None:
        """Return the blocks' solutions at these multipliers, or None if the time is up."""
        x = np.zeros(self._split.model.size)
        query = Query(multipliers, np.zeros(len(x)), self._clock)
        for block in self._blocks:
            answer = block.solve(query)
            if answer is None:
                return None
            x[answer.columns] = answer.primal
        return x

    def _shaken_multipliers(self) -> Vector:
        multipliers = self._search.guide.multipliers
        return multipliers * self._rng.lognormal(
            0.0, 10 ** self._rng.uniform(*SEARCH.noise), len(multipliers)
        )

    def _repaired(self, multipliers: Vector) -> Vector | None:
        """Move the multipliers of the rows that the blocks' integers cannot meet, until they can."""
        relaxed = self._split.relaxed
        steps = SEARCH.first_raise * np.maximum(np.abs(multipliers), self._split.scales.prices)
        for _ in range(SEARCH.most_raises):
            x = self._response(multipliers)
            if x is None:
                return None
            ways = np.sign(self._rest.excess(x, self._clock)[relaxed.rows])
            ways[(relaxed.senses == "<") & (ways < 0)] = 0.0
            ways[(relaxed.senses == ">") & (ways > 0)] = 0.0
            if not ways.any():
                return x
            multipliers = multipliers + ways * steps * self._rng.random(len(steps))
            steps = np.where(ways != 0, SEARCH.raise_growth * steps, steps)
        return None

    def priced_repair(self) -> Iterator[None]:
        for _ in self._for_as_long_as_it_gains(SEARCH.patience):
            self.complete(self._search.guide.primal, "rounding")
            x = self._repaired(self._shaken_multipliers())
            if x is not None:
                self.complete(x, "priced repair")
            yield None

    def block_exchange(self) -> Iterator[None]:
        """Give a few of the incumbent's blocks the solutions that they have at other multipliers."""
        blocks = self._split.structure.of_columns
        for _ in self._for_as_long_as_it_gains(SEARCH.patience):
            other = None if self._search.incumbent is None else self._response(self._shaken_multipliers())
            for _ in range(SEARCH.exchanges):
                best = self._search.incumbent
                if best is None or other is None or self._clock.expired:
                    break
                differing = np.unique(blocks[self._integer & (np.round(other) != best.values)])
                chosen = self._rng.permutation(differing)[: self._rng.geometric(0.5)]
                self.complete(np.where(np.isin(blocks, chosen), other, best.values), "block exchange")
            yield None

    def _agreed(self, freed_share: float) -> Flags:
        """Flag the integers that the recovered primal and the incumbent agree on, but for some random blocks'."""
        primal = self._search.guide.primal
        best = self._search.incumbent
        reference = np.round(primal) if best is None else best.values
        blocks = self._split.structure.of_columns
        is_freed = self._rng.random(blocks.max() + 1) < freed_share
        return self._integer & (np.abs(primal - reference) <= SEARCH.whole) & ~is_freed[blocks]

    def sub_mip(self) -> Iterator[None]:
        """Search the integers that are still in doubt. More are freed for as long as that gains nothing."""
        freed_share = 0.0
        patience = SEARCH.mip_patience if self._search.incumbent is not None else 2 * SEARCH.mip_patience
        for _ in self._for_as_long_as_it_gains(patience):
            before = self._cost
            linear = self._split.bounded
            primal = self._search.guide.primal
            lower, upper = np.where(self._agreed(freed_share), np.round(primal), [linear.lower, linear.upper])
            budget = min(SEARCH.mip_share * self._clock.meter.limit, SEARCH.longest_mip)
            if self._split.model.is_entangled.any():
                self._search_by_clarabel(lower, upper, budget)
            else:
                self._search_by_tangents(lower, upper, budget)
            growth = 0.5 if self._cost < before else 3.0 if self._cost == np.inf else 1.5
            freed_share = min(growth * freed_share + SEARCH.whole, 1.0)
            yield None

    def _search_by_clarabel(self, lower: Vector, upper: Vector, budget: float) -> None:
        split = self._split
        model = split.model.with_linear(lower=lower, upper=upper)
        model = replace(model, linear=model.linear.with_only(split.active_rows))
        clock = self._clock._part(min(budget if self._cost < np.inf else np.inf, self._clock.meter.left))
        found = ConicTree(ConicSolver(model), model, clock, Limits(SEARCH.mip_nodes, self._cost)).solve()
        self._clock._add(clock)
        if found.x is not None:
            self.complete(found.x, "sub-MIP")

    def _search_by_tangents(self, lower: Vector, upper: Vector, budget: float) -> None:
        """The tangents are where the variables lie at the multipliers, somewhat to each side, and in the incumbent."""
        split = self._split
        best = self._search.incumbent
        multipliers = self._search.guide.multipliers
        cells = split.all_cells
        points = [] if best is None else [best.values]
        for factor in (0.8, 1.0, 1.25):
            prices = split.model.linear.cost + factor * (multipliers @ split.relaxed.matrix)
            x = split.model.separable.minimiser(prices, split.box)
            solved = cells.new_solved()
            cells.solve(prices[cells.columns], solved)
            x[cells.columns] = solved.x[1]
            points.append(x)
        mip = outer_approximation(split, [*points, self._search.guide.primal])
        size = len(lower)
        mip = replace(mip, lower=np.r_[lower, mip.lower[size:]], upper=np.r_[upper, mip.upper[size:]])
        solver = Solver(mip, cutoff=self._cost, mip_max_nodes=SEARCH.mip_nodes, mip_allow_restart=False)
        found = solver.solve(self._clock, budget, patient=best is None)
        if found.x is not None:
            self.complete(found.x[:size], "sub-MIP")


def integer_solutions(
    split: ConvexSplit, start: Vector | None, goes_on: bool, search: Search
) -> Iterator[Solution | None]:
    """If the run `goes_on` in a tree, so do the heuristics. A start's open values are the recovered primal's."""
    own = IntegerSearch(split, search, goes_on)
    if start is not None:
        own.complete(np.where(np.isnan(start), search.guide.primal, start), "start")
    shares = zip(SEARCH.shares, (own.priced_repair(), own.block_exchange(), own.sub_mip()), strict=True)
    yield from take_turns(search.effort, shares)
