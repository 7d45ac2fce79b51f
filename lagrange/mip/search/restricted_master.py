"""The restricted master: an LP that mixes the blocks' solutions found so far, its columns, to fit the relaxed rows."""

from collections.abc import Generator
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from kernelkit.arrays import Flags, Indices, Vector
from lagrange.errors import InfeasibleError
from lagrange.interfaces import Query, QuickQuery
from lagrange.linear.highs import Solver
from lagrange.linear.model import LinearModel, entry_rows
from lagrange.linear.scaling import Scaling
from lagrange.mip.propagation import Bounds
from lagrange.mip.search.context import SearchContext
from lagrange.work_rates import RATES


@dataclass(frozen=True)
class PricingParameters:
    """How column generation is stabilised by a box, and when it stops."""

    box: float = 0.05  # of a multiplier's usual size: how far it may move before the box around it does
    # What the box then grows by, and by how much in all.
    box_growth: float = 3.0
    most_box_growth: float = 1e4
    most_rounds: int = 60  # of pricing, in one solve
    step_share: float = 0.1  # of a sub-MIP's budget, after which other heuristics may have a turn
    runners_up: int = 30
    least_gain: float = 1e-4  # of the value: with no more left to gain, pricing stops


PRICING = PricingParameters()


class RestrictedMaster:
    """The LP has slacks that hold the multipliers in a box, then the variables in no block, then the columns.

    A column is a solution of its part's first copy, as a sparse row over the model's variables.
    """

    def __init__(self, context: SearchContext) -> None:
        self._context = context
        split = context.split
        model = context.model
        self._batches = [build() for build in split.batches()]
        self._rows = split.relaxed
        self.loose = (context.block_of < 0).nonzero()[0]
        self.copies = np.array([len(part.columns) for part in context.parts])
        self._part_of = np.full(len(model.cost), -1)
        for k, part in enumerate(context.parts):
            self._part_of[part.columns[0]] = k
        self.columns = sp.csr_array((0, len(model.cost)))
        self.part = np.zeros(0, np.int64)
        self.costs = np.zeros(0)
        self._known = dict[Any, int]()
        self._by_variable = sp.csr_array(self._rows.matrix.T)
        self.multipliers = context.search.guide.multipliers
        self._entry = np.zeros(len(self.copies))
        self.value = -np.inf
        self.weights = np.zeros(0)
        plain = self.as_model(np.zeros(0, np.int64))
        slacks = sp.diags_array(split.scales.reach)
        slacks = sp.vstack(
            [sp.hstack([-slacks, slacks]), sp.csr_array((len(self.copies), 2 * len(split.scales.reach)))]
        )
        self._slacks = slacks.shape[1]
        none = np.zeros(slacks.shape[1])
        sides = plain.row_lower, plain.row_upper, np.r_[none, plain.lower], np.r_[none + np.inf, plain.upper]
        costs = np.r_[none, plain.cost]
        lp = LinearModel(
            costs, sp.hstack([slacks, plain.matrix], format="csr"), *sides, costs > np.inf, model.offset
        )
        self._lp = Solver(lp, self.units(0, self._slacks), presolve="off")

    def units(self, columns: int, slacks: int = 0) -> Scaling:
        units = self._context.split.units
        rows = np.r_[units.rows[self._rows.rows], np.ones(len(self.copies))]
        return Scaling(rows, np.r_[np.ones(slacks), units.columns[self.loose], np.ones(columns)])

    def _entries(self, columns: Any, part: Indices) -> Any:
        """Return the columns' coefficients, by row of the LP and column."""
        counts = sp.csr_array(
            (np.ones(len(part)), part, np.arange(len(part) + 1)), (len(part), len(self.copies))
        )
        return sp.hstack([columns @ self._by_variable, counts], format="csr").T

    def as_model(self, chosen: Indices) -> LinearModel:
        """The MIP over the variables in no block and these columns."""
        model = self._context.model
        rows = self._rows
        loose = self.loose
        part = self.part[chosen]
        left = sp.vstack([rows.matrix[:, loose], sp.csr_array((len(self.copies), len(loose)))])
        return LinearModel(
            np.r_[model.cost[loose], self.costs[chosen]],
            sp.hstack([left, self._entries(self.columns[chosen], part)], format="csr"),
            np.r_[np.where(rows.senses == "<", -np.inf, rows.rhs), self.copies],
            np.r_[np.where(rows.senses == ">", np.inf, rows.rhs), self.copies],
            np.r_[model.lower[loose], np.zeros(len(chosen))],
            np.r_[model.upper[loose], self.copies[part]],
            np.r_[model.integer[loose], np.ones(len(chosen), bool)],
            model.offset,
        )

    def place(self, column: int, copy: int) -> tuple[Indices, Vector]:
        """The variables of a copy of the column's part, and their values under the column."""
        part = self._context.parts[self.part[column]]
        x = np.zeros(len(self._part_of))
        at = slice(*self.columns.indptr[column : column + 2])
        x[self.columns.indices[at]] = self.columns.data[at]
        return part.columns[copy], x[part.columns[0]] * part.signs[0] * part.signs[copy] + 0.0

    def add(self, places: Indices, values: Vector, wanted: Flags) -> Indices:
        """Keep the solutions that these nonzeros give to the wanted parts. Returns their columns."""
        part = self._part_of[places]
        taken = (part >= 0) & wanted[part]
        found = sp.csr_array((values[taken], (part[taken], places[taken])), (len(wanted), len(self._part_of)))
        parts = wanted.nonzero()[0]
        return self._add_rows(found[parts], parts)

    def _add_rows(self, solutions: Any, parts: Indices) -> Indices:
        """Keep those of these solutions, one in each row, that are new. Return their columns."""
        columns = []
        new = list[int]()
        for row, part in enumerate(parts.tolist()):
            at = slice(solutions.indptr[row], solutions.indptr[row + 1])
            count = len(self._known)
            key = part, solutions.indices[at].astype(np.int64).tobytes(), solutions.data[at].tobytes()
            columns.append(self._known.setdefault(key, count))
            if columns[-1] == count:
                new.append(row)
        if new:
            solutions = solutions[new]
            costs = solutions @ self._context.model.cost
            self._lp.add_columns(costs, self._entries(solutions, parts[new]))
            self.columns = sp.vstack([self.columns, solutions], format="csr")
            self.part = np.r_[self.part, parts[new]]
            self.costs = np.r_[self.costs, costs]
        return np.array(columns, np.int64)

    def _add_runners_up(self, reduced_costs: Vector) -> None:
        """Identical blocks give one solution a round between them, so they are asked for more that would gain."""
        for batch in self._batches:
            for places, solutions in batch.runners_up(PRICING.runners_up):
                part = self._part_of[places[0]]
                solutions = solutions[solutions @ reduced_costs[places] < self._entry[part]]
                rows, at = solutions.nonzero()
                found = sp.csr_array(
                    (solutions[rows, at], (rows, places[at])), (len(solutions), len(self._part_of))
                )
                self._add_rows(found, np.full(len(solutions), part))

    def restrict(self, bounds: Bounds, taken: Vector) -> None:
        """`taken` says how many copies each column is fixed in; the parts' first copies are fixed last."""
        lower, upper = bounds
        columns = self.columns
        inside = self._part_of >= 0
        for batch in self._batches:
            batch.restrict(lower, upper)
        needed = inside & ((lower > 0) | (upper < 0))
        outside = (columns.data < lower[columns.indices]) | (columns.data > upper[columns.indices])
        row = entry_rows(columns)
        met = np.bincount(row, needed[columns.indices] - 1e9 * outside, len(self.part))
        fits = met == np.bincount(self._part_of[needed], minlength=len(self.copies))[self.part]
        least = np.r_[lower[self.loose], taken]
        most = np.r_[upper[self.loose], np.where(fits, np.inf, taken)]
        self._lp.set_bounds(self._slacks + np.arange(len(least)), least, most)

    def _reduced_costs(self) -> Vector:
        return self._context.model.cost + self._by_variable @ self.multipliers

    def column_reduced_costs(self) -> Vector:
        """Return each column's reduced cost at the last solution."""
        return self.columns @ self._reduced_costs() - self._entry[self.part]

    def _price(self, every: bool, quick: bool = False) -> float:
        """Add the columns that would gain, and return how much they may. Unless it is `quick`, none gains more."""
        clock = self._context.search.clock
        clock.meter.charge(RATES.pricing_round)
        query = (QuickQuery if quick else Query)(self.multipliers, np.zeros(0), clock)
        answers: list[Any] = [batch.solve(query) for batch in self._batches]
        found = [(answer.columns, answer.primal) for answer in answers if answer is not None]
        places, values = (np.concatenate(column) for column in zip(*found or [([0], [0.0])], strict=True))
        reduced_costs = self._reduced_costs()
        worth = np.bincount(self._part_of[places] + 1, reduced_costs[places] * values, len(self.copies) + 1)
        gains = np.maximum(self._entry - worth[1:], 0)
        count = len(self.part)
        if len(found) == len(answers):
            self.add(places, values, every | (gains > 1e-7 * self._context.split.cost_unit))
            self._add_runners_up(reduced_costs)
        return float(gains @ self.copies) * (len(self.part) > count)

    def _gain_by_pricing(self, cutoff: float) -> float:
        """Price in stages. Quick answers will do for as long as they leave the node open and gain enough."""
        if self._context.split.has_quick_answers:
            gain = self._price(every=False, quick=True)
            if self.value - gain < cutoff and gain > PRICING.least_gain * abs(self.value):
                return gain
        return self._price(every=False)

    def solve(self, cutoff: float) -> Generator[bool, None, bool]:
        """Say whether the columns fit the rows at less than the cutoff. `weights` then says how.

        A long solve yields now and then, as a heuristic does in the middle of an attempt.
        """
        reach = self._context.split.scales.reach
        worth = np.abs(self.multipliers) * reach
        usual = worth.mean() if worth.any() else self._context.split.cost_unit
        width = PRICING.box
        try:
            self._price(every=True, quick=True)
            while width < PRICING.box * PRICING.most_box_growth:
                centre = self.multipliers * reach
                room = width * usual
                loose_costs = self._context.model.cost[self.loose]
                self._lp.set_costs(np.r_[centre + room, room - centre, loose_costs, self.costs])
                x = yield from self._solve_in_box(cutoff)
                if x is None:
                    return False
                if x[: self._slacks].sum() < 1e-6:
                    weights = x[self._slacks + len(self.loose) :]
                    self.weights = np.pad(weights, (0, len(self.part) - len(weights)))
                    return True
                width *= PRICING.box_growth
        except InfeasibleError:
            return False
        return False

    def _solve_in_box(self, cutoff: float) -> Generator[bool, None, Vector | None]:
        """Generate columns, and return the LP's solution; None if it cannot beat the cutoff, or the time is up."""
        clock = self._context.search.clock
        rows = len(self._rows.rhs)
        step = PRICING.step_share * self._context.sub_mip_budget
        step_end = clock.meter.spent + step
        for _ in range(PRICING.most_rounds):
            outcome = self._lp.solve(clock)
            if outcome.x is None or clock.expired:
                return None
            self.value = outcome.objective
            duals = self._lp.duals()
            self.multipliers = -duals[:rows]
            self._entry = duals[rows:]
            gain = self._gain_by_pricing(cutoff)
            if self.value - gain >= cutoff:
                return None
            if gain <= PRICING.least_gain * abs(self.value):
                break
            if clock.meter.spent > step_end:
                yield False
                step_end = clock.meter.spent + step
        return outcome.x
