"""A linear model with some of its rows relaxed, ready to solve."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import scipy.sparse as sp

from kernelkit.arrays import Flags, Indices, Vector
from lagrange.clock import Clock
from lagrange.errors import InfeasibleError, ModelError
from lagrange.files import digest
from lagrange.interfaces import Multipliers, Relaxation
from lagrange.linear.highs import Ending, Solver
from lagrange.linear.model import LinearModel, typical_cost
from lagrange.linear.scaling import Scaling, cost_unit
from lagrange.models.checks import check_small_coefficients, checked
from lagrange.models.dual_domain import multiplier_domain, multiplier_limits
from lagrange.models.oracles import knapsack
from lagrange.models.oracles.part import Minimiser, Part, PartBlock
from lagrange.models.search.fixing import fix_and_solve
from lagrange.models.structure import Names, absorb_bounds, independent_parts, with_implied_bounds
from lagrange.result import Progress, Status, relative_gap
from lagrange.rows import Row
from lagrange.running.best_known import Proof
from lagrange.running.checkpoint import Checkpoint
from lagrange.running.loop import solve_problem
from lagrange.running.resuming import Problem

LP_SHARE = 0.3  # of the time limit: an LP that takes longer is not a cheap start
_INFEASIBLE = "the model is infeasible: no solution of the blocks satisfies the relaxed rows"


@dataclass(frozen=True, kw_only=True)
class ModelResult:
    """Numbers are in the model's own sense, and vectors in the form in which the model was given."""

    status: Status
    bound: float
    """The Lagrangian bound; infinite if there was no time for one."""
    multipliers: Any
    primal: Any
    """The recovered primal: an average of the blocks' solutions that nearly satisfies the relaxed rows."""
    objective: float | None
    solution: Any
    """The best feasible solution, or None."""
    iterations: int
    seconds: float
    history: tuple[Progress, ...]

    @property
    def gap(self) -> float | None:
        return relative_gap(self.bound, self.objective)


@dataclass(frozen=True)
class Translation:
    """The way back from the matrix form to the user's."""

    names: Names
    maximize: bool
    expects_parts: bool
    by_row: Callable[[Vector], Any] = np.asarray  # of the relaxed rows, in the order given
    by_column: Callable[[Vector], Any] = np.asarray


class Decomposition:
    """What `relax`, `relax_matrices` and `relax_files` return."""

    def __init__(
        self,
        model: LinearModel,
        relaxed: Indices,
        translation: Translation,
        separator: Callable[[Vector], Iterable[Row]] | None = None,
    ) -> None:
        self._translation, self._separator, self._relaxed = translation, separator, relaxed
        self._sign = -1.0 if translation.maximize else 1.0
        kept: Flags = ~np.isin(np.arange(len(model.row_lower)), relaxed)
        self._given = model = checked(model, translation.names)
        self._units = Scaling.of(model)
        check_small_coefficients(model, self._units, translation.names)
        model, kept = absorb_bounds(model, kept, self._units, translation.names)
        self._model = model
        # A range row is two relaxed rows; an equality is one.
        lower, upper = model.row_lower[relaxed], model.row_upper[relaxed]
        at_most = np.isfinite(upper).nonzero()[0]
        at_least = (np.isfinite(lower) & (lower != upper)).nonzero()[0]
        self._origin, self._rhs = np.r_[at_most, at_least], np.r_[upper[at_most], lower[at_least]]
        self._senses = np.r_[np.where(lower == upper, "=", "<")[at_most], [">"] * len(at_least)]
        self._coupling = sp.csc_array(model.matrix[relaxed[self._origin]])
        self._parts = independent_parts(model, kept)
        self._own: dict[int, Minimiser] = {}
        if len(self._parts) == 1 and len(self._parts[0][1]) == len(model.cost) and translation.expects_parts:
            widest = self._parts[0][0][np.diff(model.matrix.indptr)[self._parts[0][0]].argmax()]
            raise ModelError(
                "the decomposition does not separate: the remaining rows, of which the widest is "
                f"{translation.names.row(widest)}, join all variables in one block; relax more, or pass one_block=True"
            )

    @property
    def blocks(self) -> list[list[str]]:
        """The names of each block's variables. Variables in no block are not listed."""
        return [[self._translation.names.column(column) for column in columns] for _, columns in self._parts]

    def replace_block(self, block: int, minimise: Minimiser) -> None:
        """Solve a block by `minimise(costs)`, which must return an optimal x, both in the order of `blocks`."""
        if not 0 <= block < len(self._parts):
            raise ModelError(f"there is no block {block}: they are numbered from 0 to {len(self._parts) - 1}")
        self._own[block] = minimise

    def solve(
        self, *, heuristic: bool = True, callback: Callable[[Progress], Any] | None = None, **settings: Any
    ) -> ModelResult:
        """Find the bound and, with `heuristic`, a solution. The other keywords are the fields of `Settings`.

        `target` is in the model's own sense.
        """
        model, translation, sign = self._model, self._translation, self._sign

        def check(x: Vector) -> float | None:
            return float(model.cost @ x + model.offset) if self._units.is_solution(self._given, x) else None

        def signed(value: float) -> float:
            return sign * value + 0.0  # without -0

        def in_sense(now: Progress) -> Progress:
            return now._replace(bound=signed(now.bound), cost=signed(now.cost))

        if isinstance(target := settings.get("target"), Real):
            settings["target"] = sign * float(target) if math.isfinite(target) else math.inf
        run = solve_problem(
            self._relaxation(),
            [partial(fix_and_solve, model, self._units)] * heuristic,
            check,
            None if callback is None else lambda now: callback(in_sense(now)),
            Problem(digest(_fingerprint(model), self._relaxed), self._migrated),
            [knapsack.TASK] * any(len(rows) == 1 and model.integer[at].all() for rows, at in self._parts),
            settings,
        )
        if run.status is Status.INFEASIBLE:
            raise InfeasibleError(_INFEASIBLE)
        by_row = (
            None
            if run.multipliers is None
            else np.bincount(self._origin, run.multipliers.values, len(self._relaxed))
        )
        return ModelResult(
            status=run.status,
            bound=signed(run.bound),
            multipliers=None if by_row is None else translation.by_row(by_row + 0.0),
            primal=None if run.primal is None else translation.by_column(run.primal + 0.0),
            objective=None if run.cost is None else signed(run.cost),
            solution=None if run.solution is None else translation.by_column(run.solution),
            iterations=run.iterations,
            seconds=run.seconds,
            history=tuple(map(in_sense, run.history)),
        )

    def _migrated(self, saved: Checkpoint) -> Checkpoint:
        """A file without a scale is from an unscaled run. Where that matters, its bound is proved anew."""
        unscaled = (np.r_[self._units.rows, self._units.columns, cost_unit(self._model.cost)] == 1).all()
        return (
            saved
            if unscaled or "x_scale" in saved.state
            else replace(saved, proof=Proof(-np.inf, "", None), master="")
        )

    def _relaxation(self) -> Relaxation:
        units, own_rows = self._units, np.concatenate([self._relaxed[:0], *(rows for rows, _ in self._parts)])
        # The relaxed rows bound only what the blocks' own rows leave open, so that a block stays as given.
        model = with_implied_bounds(with_implied_bounds(self._model, units, own_rows), units)
        loose = np.setdiff1d(np.arange(len(model.cost)), np.concatenate([[], *(c for _, c in self._parts)]))
        parts = self._distinct_parts(model)
        if len(loose):
            parts.append((self._part(model, "the variables in no block", loose[:0], loose), None))
        sides = np.r_[1.0, model.row_lower / units.rows, model.row_upper / units.rows]
        reach = float(np.abs(sides[np.isfinite(sides)]).max())
        priced, money = model.cost != 0, typical_cost(model.cost * units.columns)
        blocks = [partial(PartBlock, part, own, reach, money) for part, own in parts]
        terms = self._coupling.multiply(units.columns)
        lengths = np.sqrt(terms.multiply(terms).sum(axis=1))
        unpriced = loose if self._separator is None else loose[:0]  # a separated row may price any variable
        return Relaxation(
            blocks=blocks,
            rhs=self._rhs,
            senses=self._senses,
            offset=model.offset,
            start=partial(self._start, blocks),
            scale=1 / np.where(lengths > 0, lengths, 1.0),
            limits=multiplier_limits(model, self._coupling, self._senses, unpriced),
            domain=multiplier_domain(model, self._coupling, unpriced),
            primal_size=len(model.cost),
            separator=self._separator,
            ceiling=model.offset
            + float(model.cost[priced] @ np.where(model.cost > 0, model.upper, model.lower)[priced]),
            cost_unit=money,
        )

    def _part(self, model: LinearModel, label: str, rows: Indices, columns: Indices) -> Part:
        coupling = self._coupling[:, columns].tocsr()
        touched, name = np.diff(coupling.indptr).nonzero()[0], self._translation.names.column
        return Part(
            label,
            model.part(rows, columns),
            self._units.part(rows, columns),
            columns[None],
            touched,
            coupling[touched],
            lambda k: name(columns[k]),
        )

    def _distinct_parts(self, model: LinearModel) -> list[tuple[Part, Minimiser | None]]:
        """Identical blocks are solved once, unless separated rows may price them differently."""
        distinct: dict[Any, tuple[Part, Minimiser | None]] = {}
        for k, (rows, columns) in enumerate(self._parts):
            part = self._part(
                model, f"block {k} (variables {self._translation.names.of_columns(columns)})", rows, columns
            )
            key: Any = k
            if self._separator is None and k not in self._own:
                key = digest(
                    _fingerprint(part.model),
                    part.rows,
                    part.coupling.data,
                    part.coupling.indices,
                    part.coupling.indptr,
                )
            if key in distinct:
                part = replace(distinct[key][0], columns=np.vstack([distinct[key][0].columns, columns]))
            distinct[key] = part, self._own.get(k)
        return list(distinct.values())

    def _start(
        self, blocks: Sequence[Callable[[], PartBlock]], _: Multipliers | None, clock: Clock
    ) -> Vector:
        """The LP's duals, at which the bound is at least the LP's value."""
        solver = Solver(self._model.relaxed(), self._units)
        ending = solver.solve(clock, LP_SHARE * clock.remaining).ending
        if ending is Ending.OPTIMAL:
            return -solver.duals()[self._relaxed[self._origin]]
        for build in blocks if ending is not Ending.STOPPED else ():  # one that is at fault by itself says so
            build().check(clock, bounded=ending is Ending.UNBOUNDED)
        if ending is Ending.INFEASIBLE:
            raise InfeasibleError(_INFEASIBLE)
        return np.zeros(len(self._rhs))


def _fingerprint(model: LinearModel) -> str:
    matrix = model.matrix.sorted_indices()
    sides = (model.row_lower, model.row_upper, model.lower, model.upper)
    return digest(
        model.cost, matrix.data, matrix.indices, matrix.indptr, *sides, model.integer, [model.offset]
    )
