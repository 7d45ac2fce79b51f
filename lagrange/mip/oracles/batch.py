"""Blocks of one kind, as one block of the relaxation."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from kernelkit.arrays import Flags, Indices, Vector
from lagrange.clock import Clock
from lagrange.errors import InfeasibleError, ModelError
from lagrange.interfaces import Answer, Pieces, Query, QuickQuery
from lagrange.linear.highs import Ending, Outcome
from lagrange.linear.scaling import FEASIBLE
from lagrange.mip.oracles import batch_kernels
from lagrange.mip.oracles.batch_kernels import Blocks, Sparse, Variables
from lagrange.mip.oracles.general import GeneralBlock, optimum
from lagrange.mip.oracles.kind import SearchingSolver, new_work
from lagrange.mip.oracles.part import Part
from lagrange.work_rates import RATES

NO_COST = 1e-9  # relative to a reduced cost's terms; less is rounding error, as in an LP solver


class Surroundings(NamedTuple):
    """What blocks need to know of the whole model."""

    coupling: Any  # the relaxed rows, by column
    far: float  # units, for which an unbounded direction is followed
    cost_unit: float  # the cost of a typical unit
    surcharged: bool  # by separated rows
    exact: bool = False  # whether a search may leave no gap, however little the master needs


class Batch:
    """What the kind leaves unsolved goes to HiGHS. All but a user's function honour restrictions."""

    def __init__(self, parts: Sequence[Part], around: Surroundings) -> None:
        self._around = around
        self._switched = parts[0].switched
        self._parts = each = [part for part in parts for _ in part.columns]  # by block
        self._work = new_work([len(part.model.cost) for part in each])
        size = self._work.starts[-1] + len(each) * self._switched
        self._work = self._work._replace(
            **{name: np.zeros(size) for name in ("costs", "lower", "upper", "x")}
        )

        def laid_out(by_block: Sequence[Vector]) -> Vector:
            """Each block's last entry is its switch's."""
            return np.hstack(
                [*(v[:-1] for v in by_block), [v[-1] for v in by_block]] if self._switched else by_block
            )

        def of_models(values: Sequence[Vector], switch: Any) -> Vector:
            return np.hstack([*values, np.broadcast_to(switch, len(each))[: len(each) * self._switched]])

        column = laid_out([copy for part in parts for copy in part.columns])
        sign = laid_out([copy for part in parts for copy in part.signs])
        coupling = around.coupling[:, column]
        entries = coupling.data * np.repeat(sign, np.diff(coupling.indptr))
        self._cost = of_models([part.model.cost for part in each], [part.switch_cost for part in each])
        integer = of_models([part.model.integer for part in each], True)
        indices = coupling.indptr.astype(np.uint32), coupling.indices.astype(np.uint32)
        self._variables = Variables(column, sign, self._cost, integer, *indices, entries)
        self._lower = of_models([part.model.lower for part in each], 0.0)
        self._upper = of_models([part.model.upper for part in each], 1.0)
        self._unbounded = np.isinf(self._upper - self._lower).nonzero()[0]
        self._sizes = abs(coupling[:, self._unbounded].T)
        self._least_terms = (
            1e-3 * around.cost_unit / of_models([part.units.columns for part in each], 1.0)[self._unbounded]
        )
        self._primal, self._activity = (
            Sparse(np.empty(n, np.int64), np.empty(n)) for n in (size, coupling.nnz)
        )
        self._by_kind = (
            None if parts[0].kind is None else parts[0].kind.solver([part.description for part in each])
        )
        self._general: dict[Part, GeneralBlock] = {}
        self._narrow(np.full(size, -np.inf), np.full(size, np.inf))

    @property
    def by_highs(self) -> int:
        """How often HiGHS has solved a block."""
        return sum(block.by_highs for block in self._general.values())

    def restrict(self, lower: Vector, upper: Vector) -> None:
        if self._parts[0].own is None:
            column, sign = self._variables[:2]
            has_own_unit = np.abs(sign) != 1  # Its bounds would differ from its twins' by rounding errors.
            least = np.where(has_own_unit, -np.inf, lower[column]) * sign
            most = np.where(has_own_unit, np.inf, upper[column]) * sign
            self._narrow(np.where(sign > 0, least, most), np.where(sign > 0, most, least))

    def _narrow(self, least: Vector, most: Vector) -> None:
        work = self._work
        integer = self._variables.integer
        count = len(self._parts)
        work.lower[:] = np.maximum(self._lower, np.where(integer, np.ceil(least), least))
        work.upper[:] = np.minimum(self._upper, np.where(integer, np.floor(most), most))
        starts = work.starts[:-1]
        inner = work.starts[-1]
        may_run = ~np.logical_or.reduceat((work.lower > work.upper)[:inner], starts)
        may_rest = ~np.logical_or.reduceat(((least > 0) | (most < 0))[:inner], starts) & self._switched
        if self._switched:
            may_run &= (work.lower[inner:] <= 1) & (work.upper[inner:] >= 1)
            may_rest &= (work.lower[inner:] <= 0) & (work.upper[inner:] >= 0)
        leader = np.arange(count)
        firsts = dict[Any, int]()
        for block, part in enumerate(self._parts):
            if len(part.columns) > 1:
                at = self._span(block)
                key = (
                    part,
                    may_run[block],
                    may_rest[block],
                    work.lower[at].tobytes(),
                    work.upper[at].tobytes(),
                )
                leader[block] = firsts.setdefault(key, block)
        self._blocks = Blocks(leader, may_run, may_rest, *np.full((2, count), np.inf))
        self._to_solve = may_run & (leader == np.arange(count))

    def _span(self, block: int) -> slice:
        return slice(*self._work.starts[block : block + 2])

    def _price(self, query: Query) -> None:
        variables = self._variables
        costs = self._work.costs
        at = self._unbounded
        if self._around.surcharged:
            variables = variables._replace(
                cost=self._cost + variables.sign * query.surcharge[variables.column]
            )
        batch_kernels.price(variables, self._blocks, self._work, np.array(query.multipliers, np.float64))
        if len(at):  # rounding error must not count as a gain without end
            terms = (
                self._sizes @ np.abs(query.multipliers)
                + np.abs(variables.cost - self._cost)[at]
                + self._least_terms
            )
            costs[at] *= np.abs(costs[at]) > NO_COST * terms

    def _minimise(self, query: Query, every: bool) -> bool:
        """Unless `every`, a block is not solved if it cannot repay its switch. False if time ran out."""
        work = self._work
        blocks = self._blocks
        asked = self._to_solve
        self._price(query)
        query.clock.meter.charge(RATES.batch + RATES.batch_entry * (len(work.x) + len(self._variables.rows)))
        if self._switched and not every:
            asked = asked & ~(blocks.may_rest & (blocks.bound + work.costs[work.starts[-1] :] >= 0))
        work.unsolved[:] = asked
        blocks.value[:] = np.inf
        if isinstance(self._by_kind, SearchingSolver):
            asked = self._search(self._by_kind, asked, query)
        elif self._by_kind is not None:
            self._by_kind(work)
            batch_kernels.evaluate(self._variables, blocks, work, asked)
        for block in (work.unsolved & asked).nonzero()[0]:
            outcome = self._one(block, work.costs[self._span(block)], query.clock)
            if outcome.x is None and outcome.ending is not Ending.INFEASIBLE:
                return False
            blocks.value[block] = outcome.objective
            blocks.bound[block] = outcome.bound
            work.x[self._span(block)] = 0.0 if outcome.x is None else outcome.x
        return True

    def _search(self, solver: SearchingSolver, asked: Flags, query: Query) -> Flags:
        """Solve the asked blocks by their kind, and return those of them that are still open."""
        work = self._work
        blocks = self._blocks
        for quick in (True, False) if isinstance(query, QuickQuery) else (False,):
            bounds, spent = solver.search(work, quick)
            query.clock.meter.charge(spent)
            batch_kernels.evaluate(self._variables, blocks, work, asked)
            is_inexact = asked & (bounds < blocks.bound)
            blocks.bound[is_inexact] = bounds[is_inexact]
            blocks.bound[bounds == np.inf] = np.inf
            blocks.value[bounds == np.inf] = np.inf
            asked = asked & work.unsolved & (bounds != np.inf)
            if not asked.any():
                break
        return asked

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

    def solve(self, query: Query) -> Answer | None:
        if not self._minimise(query, every=False):
            return None
        blocks = self._blocks
        primal = self._primal
        activity = self._activity
        value, bound, nonzeros, terms = batch_kernels.answer(
            self._variables, blocks, self._work, primal, activity
        )
        if value == np.inf:
            block = (~blocks.may_rest & (blocks.value[blocks.leader] == np.inf)).argmax()
            raise InfeasibleError(f"{self._parts[block].label} is infeasible")
        return Answer(
            value,
            activity.values[:terms],
            activity.places[:terms],
            primal.values[:nonzeros],
            primal.places[:nonzeros],
            bound,
        )

    @cached_property
    def _by_column(self) -> tuple[Indices, Indices]:
        """Return the place in this batch, and the piece, of each of the model's columns from this batch's first on."""
        column = self._variables.column
        pieces = pieces_of(list(dict.fromkeys(self._parts)), self._around)
        if not self._parts[0].loose:
            pieces = np.r_[
                np.repeat(pieces, np.diff(self._work.starts)), pieces[: len(pieces) * self._switched]
            ]
        place = np.zeros(np.ptp(column) + 1, np.int64)
        place[column - column.min()] = np.arange(len(column))
        return place, pieces

    def pieces(self, query: Query, answer: Answer) -> Pieces:
        assert answer.primal is not None and answer.columns is not None
        place, pieces = self._by_column
        variables = self._variables
        at = place[answer.columns - variables.column.min()]
        count = pieces.max() + 1
        of_activity = np.repeat(pieces[at], variables.starts[at + 1] - variables.starts[at])
        costs = self._cost[at] * variables.sign[at] + query.surcharge[answer.columns]
        paid = np.bincount(of_activity, answer.activity * query.multipliers[answer.rows], count)
        return Pieces(paid + np.bincount(pieces[at], costs * answer.primal, count), of_activity, pieces[at])

    def check_feasible(self, clock: Clock) -> None:
        """Raise if a block is infeasible by itself."""
        for block in (self._to_solve & ~self._blocks.may_rest).nonzero()[0]:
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
