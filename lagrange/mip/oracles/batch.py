"""Blocks of one kind, as one block of the relaxation."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from kernelkit.arrays import Indices, Vector
from kernelkit.closures import Closure
from lagrange.clock import Clock
from lagrange.errors import InfeasibleError, ModelError
from lagrange.interfaces import Answer, Pieces, Query, QuickQuery
from lagrange.linear.highs import Ending, Outcome
from lagrange.linear.scaling import FEASIBLE
from lagrange.mip.oracles import batch_kernels
from lagrange.mip.oracles.batch_kernels import BatchState, Blocks, Variables
from lagrange.mip.oracles.general import GeneralBlock, optimum
from lagrange.mip.oracles.kind import BlockWork, SearchingSolver, as_closure, new_work
from lagrange.mip.oracles.part import Part
from lagrange.tree.ascent.answers import PROVEN, Answers, clear, new_answers
from lagrange.tree.ascent.state import Exchange
from lagrange.work_rates import RATES


class Surroundings(NamedTuple):
    """What blocks need to know of the whole model."""

    coupling: Any  # the relaxed rows, by column
    far: float  # units, for which an unbounded direction is followed
    cost_unit: float  # the cost of a typical unit
    surcharged: bool  # by separated rows
    exact: bool = False  # whether a search may leave no gap, however little the master needs


def _laid_out(by_block: Sequence[Vector], switched: bool) -> Vector:
    """Return the blocks' entries end to end. Each block's last is its switch's, and those go to the end."""
    if not switched:
        return np.hstack(by_block)
    return np.hstack([*(entries[:-1] for entries in by_block), [entries[-1] for entries in by_block]])


def _variables(parts: Sequence[Part], around: Surroundings) -> Variables:
    each = [part for part in parts for _ in part.columns]
    switched = parts[0].switched

    def of_models(values: Sequence[Vector], of_switches: Any) -> Vector:
        return np.hstack([*values, np.broadcast_to(of_switches, len(each))[: len(each) * switched]])

    column = _laid_out([copy for part in parts for copy in part.columns], switched)
    sign = _laid_out([copy for part in parts for copy in part.signs], switched)
    coupling = around.coupling[:, column]
    cost = of_models([part.model.cost for part in each], [part.switch_cost for part in each])
    lower = of_models([part.model.lower for part in each], 0.0)
    upper = of_models([part.model.upper for part in each], 1.0)
    unbounded = np.flatnonzero(np.isinf(upper - lower)).copy()
    group = pieces_of(parts, around)
    if not parts[0].loose:
        group = of_models(
            [np.full(len(part.model.cost), piece) for part, piece in zip(each, group, strict=True)], group
        )
    return Variables(
        column=column,
        sign=sign,
        own_cost=cost,
        cost=cost.copy(),
        integer=of_models([part.model.integer for part in each], True),
        lower=lower,
        upper=upper,
        starts=coupling.indptr.astype(np.uint32),
        rows=coupling.indices.astype(np.uint32),
        entries=coupling.data * np.repeat(sign, np.diff(coupling.indptr)),
        group=group.astype(np.int64),
        unbounded=unbounded,
        least_terms=1e-3
        * around.cost_unit
        / of_models([part.units.columns for part in each], 1.0)[unbounded],
    )


def _new_work(parts: Sequence[Part], size: int) -> BlockWork:
    work = new_work([len(part.model.cost) for part in parts for _ in part.columns])
    return work._replace(costs=np.zeros(size), lower=np.zeros(size), upper=np.zeros(size), x=np.zeros(size))


def _new_blocks(parts: Sequence[Part], size: int) -> Blocks:
    copies = np.array([len(part.columns) for part in parts])
    count = copies.sum()
    is_apart, may_run, may_rest, asked = np.zeros((4, count), bool)
    return Blocks(
        first_twin=np.repeat(np.cumsum(copies) - copies, copies),
        is_apart=is_apart,
        leader=np.arange(count),
        may_run=may_run,
        may_rest=may_rest,
        asked=asked,
        value=np.full(count, np.inf),
        bound=np.full(count, np.inf),
        live=np.zeros(size + 1, np.uint32),
        live_end=np.zeros(count, np.int64),
    )


class Batch:
    """What the kind leaves unsolved goes to HiGHS. All but a user's function honour restrictions."""

    def __init__(self, parts: Sequence[Part], around: Surroundings) -> None:
        self._around = around
        self._switched = parts[0].switched
        self._parts = [part for part in parts for _ in part.columns]  # by block
        self._variables = _variables(parts, around)
        size = len(self._variables.column)
        self._work = _new_work(parts, size)
        self._blocks = _new_blocks(parts, size)
        self.state = BatchState(self._variables, self._blocks, self._work)
        kind = parts[0].kind
        self._by_kind = None if kind is None else kind.solver([part.description for part in self._parts])
        self._general: dict[Part, GeneralBlock] = {}
        self._priced = size  # variables, within the present bounds
        self.narrow(np.full(size, -1), np.zeros(0), np.zeros(0))

    @property
    def by_highs(self) -> int:
        """How often HiGHS has solved a block."""
        return sum(block.by_highs for block in self._general.values())

    @property
    def pricing_work(self) -> float:
        """What it counts on the meter to price and solve the compiled blocks once, within the present bounds."""
        entries = 1 + len(self._variables.rows) / len(self._work.x)
        return RATES.batch_entry * entries * self._priced

    @cached_property
    def restricted_columns(self) -> Indices:
        """The model's column of each variable, or -1 where the variable heeds no restriction."""
        has_own_unit = (
            np.abs(self._variables.sign) != 1
        )  # Its bounds would differ from its twins' by rounding errors.
        return np.where(has_own_unit | (self._parts[0].own is not None), -1, self._variables.column)

    def restrict(self, lower: Vector, upper: Vector) -> None:
        self.narrow(self.restricted_columns, np.ascontiguousarray(lower), np.ascontiguousarray(upper))

    def narrow(self, index: Indices, lower: Vector, upper: Vector) -> None:
        """Keep each variable within the bounds at its index, if that is not -1."""
        self._priced = batch_kernels.narrow(self.state, index, lower, upper)

    def _span(self, block: int) -> slice:
        return slice(*self._work.starts[block : block + 2])

    def program(self, exchange: Exchange, priced: Indices) -> list[Closure] | None:
        """Return the closures that do what `add_answers` does, where only these columns have a surcharge.

        Return None if the kind's solver is not one kernel.
        """
        solve = as_closure(self._by_kind, self._work)
        if solve is None:
            return None
        self._variables.cost[:] = self._variables.own_cost
        surcharged = np.flatnonzero(np.isin(self._variables.column, priced)).copy()
        return [
            Closure(batch_kernels.price_with_surcharge, self.state, surcharged, exchange),
            solve,
            Closure(batch_kernels.evaluate_and_answer, self.state, surcharged, exchange),
        ]

    def _minimise(self, query: Query, every: bool) -> bool:
        """Unless `every`, a block is not solved if it cannot repay its switch. False if time ran out."""
        variables = self._variables
        work = self._work
        blocks = self._blocks
        if self._around.surcharged:
            variables.cost[:] = variables.own_cost + variables.sign * query.surcharge[variables.column]
        if self._around.exact:
            self._part_twins_of_unequal_cost()
        batch_kernels.price(self.state, np.array(query.multipliers, np.float64), every)
        query.clock.meter.charge(RATES.batch + self.pricing_work)
        if isinstance(self._by_kind, SearchingSolver):
            self._search(self._by_kind, query)
        elif self._by_kind is not None:
            self._by_kind(work)
            batch_kernels.evaluate(self.state)
        for block in (work.unsolved & blocks.asked).nonzero()[0].tolist():
            outcome = self._one(block, work.costs[self._span(block)], query.clock)
            if outcome.x is None and outcome.ending is not Ending.INFEASIBLE:
                return False
            blocks.value[block] = outcome.objective
            blocks.bound[block] = outcome.bound
            work.x[self._span(block)] = 0.0 if outcome.x is None else outcome.x
        return True

    def _part_twins_of_unequal_cost(self) -> None:
        """The search's rows treat identical blocks alike, but those of a certificate cannot be trusted to."""
        blocks = self._blocks
        cost = self._variables.cost
        switch_costs = cost[self._work.starts[-1] :]
        for block in (blocks.first_twin != np.arange(len(blocks.leader))).nonzero()[0].tolist():
            twin = blocks.first_twin[block]
            has_same_switch = not self._switched or switch_costs[block] == switch_costs[twin]
            if not (has_same_switch and np.array_equal(cost[self._span(block)], cost[self._span(twin)])):
                blocks.first_twin[:] = np.arange(len(blocks.leader))
                blocks.leader[:] = blocks.first_twin
                return

    def _search(self, solver: SearchingSolver, query: Query) -> None:
        """Solve the asked blocks by their kind. Those that are still open stay asked."""
        work = self._work
        blocks = self._blocks
        for quick in (True, False) if isinstance(query, QuickQuery) else (False,):
            bounds, spent = solver.search(work, quick)
            query.clock.meter.charge(spent)
            batch_kernels.evaluate(self.state)
            is_inexact = blocks.asked & (bounds < blocks.bound)
            blocks.bound[is_inexact] = bounds[is_inexact]
            blocks.bound[bounds == np.inf] = np.inf
            blocks.value[bounds == np.inf] = np.inf
            blocks.asked[:] &= work.unsolved & (bounds != np.inf)
            if not blocks.asked.any():
                break

    def runners_up(self, count: int) -> Iterator[tuple[Indices, Vector]]:
        """After a solve, yield more solutions of identical blocks: the first one's columns, and values in rows."""
        work = self._work
        if not isinstance(self._by_kind, SearchingSolver):
            return
        for block in (self._blocks.value < np.inf).nonzero()[0].tolist():
            part = self._parts[block]
            if len(part.columns) > 1 and (block == 0 or self._parts[block - 1] is not part):
                at = self._span(block)
                found = self._by_kind.runners_up(work, block, count)
                found = found[((found >= work.lower[at]) & (found <= work.upper[at])).all(axis=1)]
                switches = np.ones((len(found), int(self._switched)))
                yield part.columns[0], np.hstack([found, switches]) * part.signs[0]

    def _one(self, block: int, costs: Vector, clock: Clock) -> Outcome:
        part = self._parts[block]
        at = self._span(block)
        around = self._around
        if part.own is not None:
            clock.meter.charge(RATES.own_block)
            x = _own_solution(part, np.asarray(part.own(costs.copy()), np.float64))
            return optimum(costs, x)
        if part not in self._general:
            self._general[part] = GeneralBlock(part.model, part.units, around.far, around.exact)
        return self._general[part].minimise(costs, self._work.lower[at], self._work.upper[at], clock)

    def add_answers(self, query: Query, answers: Answers) -> bool:
        """Solve the blocks, and add their solutions to the answers. Return False if time ran out."""
        if not self._minimise(query, every=False):
            return False
        blocks = self._blocks
        is_infeasible = ~blocks.may_rest & (blocks.value[blocks.leader] == np.inf)
        if is_infeasible.any():
            raise InfeasibleError(f"{self._parts[is_infeasible.argmax()].label} is infeasible")
        batch_kernels.answer(self.state, answers)
        return True

    @cached_property
    def _answers(self) -> Answers:
        """Its groups are this batch's pieces."""
        variables = self._variables
        return new_answers(variables.group.max() + 1, len(variables.rows), len(variables.column))

    def solve(self, query: Query) -> Answer | None:
        answers = self._answers
        clear(answers)
        if not self.add_answers(query, answers):
            return None
        terms = answers.activity.size[0]
        nonzeros = answers.primal.size[0]
        return Answer(
            float(answers.values.sum()),
            answers.activity.values[:terms],
            answers.activity.places[:terms],
            answers.primal.values[:nonzeros],
            answers.primal.places[:nonzeros],
            float(answers.totals[PROVEN]),
        )

    def pieces(self, query: Query, answer: Answer) -> Pieces:
        activity = self._answers.activity
        primal = self._answers.primal
        return Pieces(
            self._answers.values, activity.groups[: activity.size[0]], primal.groups[: primal.size[0]]
        )

    def check_feasible(self, clock: Clock) -> None:
        """Raise if a block is infeasible by itself."""
        blocks = self._blocks
        is_leader = blocks.leader == np.arange(len(blocks.leader))
        for block in (is_leader & blocks.may_run & ~blocks.may_rest).nonzero()[0]:
            part = self._parts[block]
            if self._one(block, np.zeros(len(part.model.cost)), clock).ending is Ending.INFEASIBLE:
                raise InfeasibleError(f"{part.label} is infeasible")


def pieces_of(parts: Sequence[Part], around: Surroundings) -> Indices:
    """The piece of each block, which identical ones share; or of each variable in no block.

    Such variables share one if their reduced costs are in proportion, so that they all turn at the same prices.
    """
    if not parts[0].loose:
        return np.repeat(np.arange(len(parts)), [len(part.columns) for part in parts])
    part = parts[0]
    coupling = around.coupling[:, parts[0].columns[0]]
    one, other = (np.random.default_rng(0).random((2, coupling.shape[0])) @ coupling) * part.signs[
        0
    ] + part.model.cost
    turns = np.where((np.diff(coupling.indptr) > 0) & (part.model.lower < part.model.upper), one, 0.0)
    return np.unique((turns / np.where(other, other, 1.0)).astype(np.float32), return_inverse=True)[1]


def _own_solution(part: Part, x: Vector) -> Vector:
    if x.shape == part.model.cost.shape:
        cleaned = np.where(np.abs(x) < FEASIBLE * part.units.columns, 0.0, x)  # of what a solver leaves for 0
        if part.units.is_solution(part.model, x) or part.units.is_solution(part.model, cleaned):
            return x
    raise ModelError(
        f"{part.label}: the function given for it returned no solution of its {len(part.model.cost)} variables"
    )
