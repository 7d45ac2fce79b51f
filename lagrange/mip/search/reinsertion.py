"""Take a few blocks out of a point, and solve them again one by one against what the others use of the relaxed rows.

A relaxed row may be broken at a penalty, which grows for as long as it is broken, so the search aims at feasibility
first. After that it anneals. See Schrimpf and others, "Record breaking optimization results using the ruin and
recreate principle", and Morris, "The breakout method for escaping from local minima".
"""

import itertools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from kernelkit.arrays import Vector
from lagrange.interfaces import QuickQuery
from lagrange.linear.scaling import FEASIBLE
from lagrange.mip.oracles.batch import Batch, Surroundings
from lagrange.mip.oracles.part import Part
from lagrange.mip.search.context import SearchContext, Steps
from lagrange.mip.search.row_costs import RowCosts, row_costs
from lagrange.work_rates import RATES


@dataclass(frozen=True)
class ReinsertionParameters:
    most_removed: int = 4
    most_uses: float = 5e6
    """The blocks times the relaxed rows may be so many."""
    step_share: float = 0.05
    """One step takes this share of a sub-MIP's budget."""
    moves_per_block: int = 60
    """The first annealing has so many moves for each block, and each later one more."""
    growth: float = 1.2
    fresh_every: int = 2
    """One in so many builds its own point, and the others start from the incumbent."""
    heat: tuple[float, float] = (0.3, 2.0)
    """An annealing's first temperature is drawn from this range, in units of the gap per block."""
    penalty_growth: float = 1.1
    penalty_decay: float = 0.995
    least_guidance: float = 0.02
    """The multipliers count at least with this weight, to break ties."""


REINSERTION = ReinsertionParameters()


class _Placement(NamedTuple):
    """One block's solution."""

    x: Vector  # in the signs of its part's own model
    cost: float
    activity: Vector  # by relaxed row


class _PartOracle:
    """Solves any copy of a part."""

    def __init__(self, context: SearchContext, part: Part, around: Surroundings, surcharge: Vector) -> None:
        split = context.split
        self._context = context
        self._columns = part.columns[0]
        self._signs = part.signs[0]
        self._order = np.argsort(self._columns)
        self._surcharge = surcharge
        self._cost = context.model.cost[self._columns] * self._signs
        self._entries = sp.coo_array(split.relaxed.matrix[:, self._columns].multiply(self._signs))
        self._batch = Batch([part.first_copy()], around)

    def placement(self, x: Vector) -> _Placement:
        entries = self._entries
        activity = np.bincount(entries.row, entries.data * x[entries.col], entries.shape[0])
        return _Placement(x, float(self._cost @ x), activity)

    def best(self, rows: RowCosts, excess: Vector, prices: Vector) -> _Placement | None:
        """Each variable pays for what a step of its own would do to the rows, and the prices besides."""
        entries = self._entries
        paid = rows.of_steps(excess, entries.row, entries.data) + prices[entries.row] * entries.data
        self._surcharge[self._columns] = self._signs * np.bincount(entries.col, paid, len(self._columns))
        clock = self._context.search.clock
        clock.meter.charge(RATES.reinsertion + RATES.reinsertion_entry * entries.nnz)
        answer = self._batch.solve(QuickQuery(np.zeros(0), self._surcharge, clock))
        if answer is None or answer.columns is None:
            return None
        x = np.zeros(len(self._columns))
        x[self._order[np.searchsorted(self._columns, answer.columns, sorter=self._order)]] = answer.primal
        return self.placement(x * self._signs)


class _Reinsertion:
    """A point with a solution of each block, which may break the relaxed rows."""

    def __init__(self, context: SearchContext, rows: RowCosts) -> None:
        self._context = context
        self._rows = rows
        self._rng = context.search.rng
        surcharge = np.zeros(len(context.model.cost))
        no_rows = sp.csc_array((0, len(surcharge)))
        around = context.split.surroundings(exact=False)._replace(coupling=no_rows, surcharged=True)
        oracles = [_PartOracle(context, part, around, surcharge) for part in context.parts]
        copies = [(k, copy) for k, part in enumerate(context.parts) for copy in range(len(part.columns))]
        self._oracles = [oracles[k] for k, _ in copies]
        self._columns = [context.parts[k].columns[copy] for k, copy in copies]
        self._signs = [context.parts[k].signs[copy] for k, copy in copies]
        self._placements = [
            oracle.placement(np.zeros(len(own)))
            for oracle, own in zip(self._oracles, self._columns, strict=True)
        ]
        self._uses = np.zeros((len(copies), len(rows.rhs)))  # by block and row: the size of its activity
        self._wishes = self._uses.copy()  # likewise, at the multipliers
        self._excess = -rows.rhs
        self._cost = rows.constant
        self._offered_cost = np.inf

    def _put(self, block: int, placement: _Placement) -> None:
        old = self._placements[block]
        self._excess = self._excess + (placement.activity - old.activity)
        self._cost += placement.cost - old.cost
        self._placements[block] = placement
        self._uses[block] = np.abs(placement.activity)

    def _take_out(self, block: int) -> None:
        old = self._placements[block]
        self._put(block, _Placement(old.x, 0.0, np.zeros(len(old.activity))))

    def _reinsert(self, blocks: list[int], guidance: float) -> bool:
        """The multipliers stand for the blocks that are still to come. Return False if the time is up."""
        multipliers = self._context.search.guide.multipliers
        for block in blocks:
            self._take_out(block)
        for done, block in enumerate(blocks, 1):
            weight = max(guidance * (done < len(blocks)), REINSERTION.least_guidance)
            placement = self._oracles[block].best(self._rows, self._excess, weight * multipliers)
            if placement is None:
                return False
            self._put(block, placement)
        return True

    def begin(self, from_incumbent: bool) -> bool:
        """Take the incumbent's blocks, or else place all blocks in a random order."""
        search = self._context.search
        free = self._rows.without_costs()
        for block, oracle in enumerate(self._oracles):
            wish = oracle.best(free, self._excess, search.guide.multipliers)
            if wish is None:
                return False
            self._wishes[block] = np.abs(wish.activity)
        self._rows.set_penalties(search.guide.multipliers)
        best = search.incumbent
        if best is None or not from_incumbent:
            return self._reinsert(self._rng.permutation(len(self._oracles)).tolist(), 1.0)
        for block, oracle in enumerate(self._oracles):
            self._put(block, oracle.placement(best.values[self._columns[block]] / self._signs[block]))
        return True

    def _related_blocks(self, broken: Vector) -> list[int]:
        """Draw a block, on a broken row if there is one, and some that use what it has or would like to have."""
        rng = self._rng
        count = len(self._oracles)
        suspicion = (self._uses + self._wishes) @ broken if broken.any() else np.zeros(count)
        seed = int(np.argmax((suspicion > 0) + rng.random(count)))
        wanted = (self._wishes[seed] + self._uses[seed]) * self._rows.weights
        affinity = self._uses @ wanted
        scores = (affinity + 0.1 * affinity.mean() + 1e-300) / rng.exponential(size=count)
        scores[seed] = np.inf
        chosen = np.argsort(-scores)[: rng.integers(2, REINSERTION.most_removed + 1)]
        return (chosen if rng.random() < 0.5 else rng.permutation(chosen)).tolist()

    def move(self, temperature: float) -> bool:
        """Try one reinsertion, and adapt the penalties. Return False if the time is up."""
        rows = self._rows
        blocks = self._related_blocks(rows.broken(self._excess))
        before = self._cost + rows.total(self._excess)
        old = [self._placements[block] for block in blocks]
        is_complete = self._reinsert(blocks, self._rng.random())
        if (
            not is_complete
            or self._cost + rows.total(self._excess) > before + temperature * self._rng.exponential()
        ):
            for block, placement in zip(blocks, old, strict=True):
                self._put(block, placement)
        broken = rows.broken(self._excess)
        if broken.any():
            rows.scale_penalties(np.where(broken, REINSERTION.penalty_growth, 1.0))
        else:
            rows.scale_penalties(REINSERTION.penalty_decay)
            self._offer_if_better()
        return is_complete

    def _offer_if_better(self) -> None:
        context = self._context
        cost = self._cost + self._rows.total(self._excess)
        if cost > context.cutoff + FEASIBLE * abs(cost) or cost == self._offered_cost:
            return
        self._offered_cost = cost
        x = self._rows.loose_values(self._excess)
        for columns, signs, placement in zip(self._columns, self._signs, self._placements, strict=True):
            x[columns] = signs * placement.x
        context.offer(x + 0.0)


def reinsertions(context: SearchContext) -> Steps:
    """An attempt is one annealing."""
    blocks = context.block_of.max() + 1
    is_small = 2 <= blocks <= REINSERTION.most_uses / max(len(context.split.relaxed.rhs), 1)
    rows = row_costs(context) if is_small and not context.split.has_general_blocks else None
    if rows is None:
        return
    search = context.search
    meter = search.clock.meter
    point = _Reinsertion(context, rows)
    moves = REINSERTION.moves_per_block * blocks
    for attempt in itertools.count():
        if not point.begin(from_incumbent=attempt % REINSERTION.fresh_every > 0):
            return
        step_end = meter.spent
        first_heat = search.rng.uniform(*REINSERTION.heat)
        for done in range(moves):
            gap = context.cost - search.bound
            heat = first_heat * gap / blocks if gap < np.inf else 0.0
            if not point.move(heat * (1 - done / moves)):
                return
            if meter.spent > step_end:
                yield False
                step_end = meter.spent + REINSERTION.step_share * context.sub_mip_budget
        moves = int(moves * REINSERTION.growth)
        yield True
