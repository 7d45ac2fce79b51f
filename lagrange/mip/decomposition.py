"""A linear model with some of its rows relaxed, ready to solve."""

import math
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from kernelkit.arrays import Flags, Vector
from lagrange.errors import InfeasibleError, ModelError, note
from lagrange.files import FilePath, digest
from lagrange.interfaces import Heuristic, Relaxation, Solution, Stage
from lagrange.linear.model import LinearModel, fingerprint_of
from lagrange.linear.scaling import Scaling
from lagrange.mip import propagation
from lagrange.mip.branching import ModelBranching
from lagrange.mip.checkpoints import problem_of
from lagrange.mip.checks import check_small_coefficients, checked, first_fault, rounded, without_noise
from lagrange.mip.detect.findings import Detection
from lagrange.mip.linking import Copies, Structure, with_copies
from lagrange.mip.model_result import (
    SECONDS_PER_VALUE,
    ModelResult,
    empty_result,
    in_sense,
    model_settings,
    prepared,
    result_of,
    with_less_time,
    with_more_seconds,
)
from lagrange.mip.oracles.part import Minimiser
from lagrange.mip.search.portfolio import by_highs, portfolio
from lagrange.mip.split import INFEASIBLE, RelaxedRows, Split
from lagrange.mip.structure import absorb_bounds, independent_parts
from lagrange.mip.translation import Translation
from lagrange.mip.unboundedness import BY_HIGHS
from lagrange.parallel.threads_and_ranks import team_of
from lagrange.result import Progress, Result, Status, rounded_up
from lagrange.rows import Row
from lagrange.running.loop import solve_problem
from lagrange.running.resuming import Problem
from lagrange.settings import Settings
from lagrange.tree.certificate import Verdict, verify

HEAD_START = 0.1  # of the time limit: the most for which heuristics wait for a cheap dual to level off
LONGEST_HEAD_START = 4.0  # seconds
HUGE = 200_000  # variables, from which blocks are not even sought once the time is up


class _Plan(NamedTuple):
    """What a run is given."""

    stages: list[Stage]
    heuristics: list[Heuristic]
    problem: Problem
    warm_up: list[str]


class Decomposition:
    """What `relax`, `relax_matrices` and `relax_files` return."""

    def __init__(
        self,
        model: LinearModel,
        structure: Structure | Detection,
        translation: Translation,
        separator: Callable[[Vector], Iterable[Row]] | None = None,
    ) -> None:
        self._detection = structure if isinstance(structure, Detection) else None
        self._structure = relaxed, _ = structure.structure if isinstance(structure, Detection) else structure
        self._translation = translation
        size = len(model.cost)
        count = len(model.row_lower)
        self._arguments = model, structure, translation, separator
        self._separator = None if separator is None else lambda primal: separator(primal[:size])
        self._given = without_noise(checked(model, translation.names), translation.names)
        self._units = Scaling.of(self._given)
        check_small_coefficients(self._given, self._units, translation.names)
        self._copies, kept = self._with_copies(self._given, self._units)
        model = self._copies.model
        ties = count + np.arange(len(self._copies.of))
        self._relaxed = np.r_[relaxed, ties]
        self._rows = RelaxedRows.of(model, self._relaxed)
        self._parts = independent_parts(model, np.r_[kept, ties < 0])
        self._own: dict[int, Minimiser] = {}
        if len(self._parts) == 1 and len(self._parts[0][1]) == len(model.cost) and translation.expects_parts:
            widest = self._parts[0][0][np.diff(model.matrix.indptr)[self._parts[0][0]].argmax()]
            raise ModelError(
                "the decomposition does not separate: the remaining rows, of which the widest is "
                f"{translation.names.row(widest)}, join all variables in one block; relax more, or pass one_block=True"
            )

    def _with_copies(self, model: LinearModel, units: Scaling) -> tuple[Copies, Flags]:
        """The model in which no variable links blocks, and which of the given rows its blocks keep."""
        relaxed, blocks = self._structure
        names = self._translation.names
        model, kept = absorb_bounds(model, ~np.isin(np.arange(len(model.row_lower)), relaxed), units, names)
        return with_copies(model, units, names, None if blocks is None else np.where(kept, blocks, -1)), kept

    def __reduce__(self) -> Any:
        return Decomposition, self._arguments, {"_own": self._own}

    @property
    def blocks(self) -> list[list[str]]:
        """The names of each block's variables. Variables in no block are not listed."""
        return [[self._copies.names.column(column) for column in columns] for _, columns in self._parts]

    @property
    def relaxed(self) -> list[str]:
        """The names of the relaxed rows."""
        return [self._translation.names.row(row) for row in self._structure.relaxed.tolist()]

    @property
    def linking(self) -> list[str]:
        """The names of the variables that link blocks. In `blocks`, a copy is named after its block's first row."""
        return [self._translation.names.column(column) for column in np.unique(self._copies.of).tolist()]

    @property
    def kinds(self) -> dict[str, int]:
        """How many blocks are solved in which way. A block that falls apart counts as its pieces."""
        return dict(Counter(part.means for part in self._split.parts if not part.loose for _ in part.columns))

    def replace_block(self, block: int, minimise: Minimiser) -> None:
        """Solve a block by `minimise(costs)`, which must return an optimal x, both in the order of `blocks`."""
        if not 0 <= block < len(self._parts):
            raise ModelError(f"there is no block {block}: they are numbered from 0 to {len(self._parts) - 1}")
        self._own[block] = minimise
        vars(self).pop("_split", None)

    def solve(
        self,
        *,
        heuristic: bool = True,
        callback: Callable[[Progress], Any] | None = None,
        start: Any = None,
        branch: bool = False,
        **settings: Any,
    ) -> ModelResult:
        """Find the bound and, with `heuristic`, a solution. The other keywords are the fields of `Settings`.

        `target` is in the model's own sense. `start` is a solution to improve, in the form of a result's; what
        it leaves out is completed. With `branch`, a tree goes on until the gap or the time limit is reached,
        and `bound` may pass the root's.
        """
        self._refresh()
        translation = self._translation
        chosen = model_settings(translation, settings, branch)
        naming_seconds = SECONDS_PER_VALUE * len(self._given.cost)  # that the result will take
        chosen = with_less_time(chosen, naming_seconds)
        point = None if start is None else self._start(start)
        plan = None
        spent = 0.0
        if len(self._given.cost) < HUGE or self._is_prepared or chosen.time_limit > 0:
            plan, spent = prepared(partial(self._plan, heuristic, point, chosen), chosen)
        if plan is None:
            result = empty_result(translation.maximize, chosen)
        else:
            run = solve_problem(
                plan.stages,
                plan.heuristics,
                self._cost,
                None if callback is None else lambda now: callback(in_sense(now, translation)),
                plan.problem,
                plan.warm_up,
                with_less_time(chosen, spent),
            )
            if run.status is Status.INFEASIBLE:
                by_highs_alone = run.bound == math.inf > max(run.tree_bound, run.dual_bound)
                raise InfeasibleError(
                    f"the model is infeasible: {BY_HIGHS}" if by_highs_alone else INFEASIBLE
                )
            result = self._result(run, chosen)
        if result.solution is None and heuristic:
            result = self._with_plain_solution(result, point, chosen)
        return with_more_seconds(result, spent)

    def _refresh(self) -> None:
        """Take in any change of the data since the model was read."""

    @property
    def _is_prepared(self) -> bool:
        return "_split" in vars(self)

    def _plan(self, heuristic: bool, point: Vector | None, settings: Settings) -> _Plan:
        split = self._split
        branch = settings.branch
        timed = settings.search_steps is None
        cost = None if point is None else self._cost(point)
        relaxation = self._relaxation(timed)
        proves = branch and settings.certificate is None
        head_start = min(HEAD_START * settings.time_limit, LONGEST_HEAD_START if timed else math.inf)
        # A user's function need not be safe on the heuristics' threads, nor honour their restrictions.
        plain = self._split_with({}, None) if heuristic and (self._own or self._separator) else split
        stages = [Stage(relaxation, head_start=0.0 if split.has_general_blocks else head_start)]
        search: Heuristic = partial(portfolio, plain, point if cost is None else None, proves, timed)
        if branch and self._detection is not None and self._detection.chosen is None:
            note(f"no decomposition was found, since {self._detection.reason}; HiGHS gets the whole model")
            search = partial(by_highs, split, self._detection.lp == -math.inf)
            stages = []
            heuristic = True
            proves = True
        problem = problem_of(split, self._identity, relaxation)._replace(
            known=None if point is None or cost is None else Solution(cost, point),
            takes_search_bounds=proves,
            former_identity=self._identity_with_noise,
        )
        warm_up = [*split.warm_up(branch), *plain.warm_up()]
        if heuristic or branch:
            warm_up.append(propagation.TASK)
        return _Plan(stages, [search] if heuristic else [], problem, warm_up)

    def _with_plain_solution(
        self, result: ModelResult, start: Vector | None, settings: Settings
    ) -> ModelResult:
        """For a run that has found no solution: the start, 0, or the variables' bounds, if one of those is any.

        An interrupted run gets only its start, so that a trivial solution does not replace an earlier run's files.
        """
        model = self._given
        interrupted = result.status is Status.INTERRUPTED
        points = [] if interrupted else [np.clip(0.0, model.lower, model.upper), model.lower, model.upper]
        if start is not None:
            points.append(start[: len(model.cost)])
        points = [rounded(model, x) for x in points if np.isfinite(x).all()]
        solutions = [Solution(cost, x) for x in points if (cost := self._cost(x)) is not None]
        if not solutions:
            return result
        cost, x = min(solutions, key=lambda solution: solution.cost)
        result = replace(
            result, objective=self._translation.signed(cost), solution=self._translation.by_column(x)
        )
        closed = result.gap is not None and result.gap <= settings.gap and not interrupted
        return replace(result, status=Status.OPTIMAL) if closed else result

    @cached_property
    def _identity(self) -> str:
        """A fingerprint of all the data."""
        return digest(fingerprint_of(self._copies.model), self._relaxed)

    def _identity_with_noise(self) -> str:
        """Release 2's checkpoints have the fingerprint of the model with its rounding errors."""
        stated = checked(self._arguments[0], self._translation.names)
        copies, _ = self._with_copies(stated, Scaling.of(stated))
        ties = len(stated.row_lower) + np.arange(len(copies.of))
        return digest(fingerprint_of(copies.model), np.r_[self._structure.relaxed, ties])

    def verify(self, certificate: FilePath) -> Verdict:
        """Prove again the bound of a run that wrote this certificate, or raise `CertificateError`."""
        self._refresh()
        blocks = [build() for build in self._split.batches(timed=True, exact=True)]
        found = verify(
            replace(self._relaxation(timed=True), blocks=blocks), certificate, identity=self._identity
        )
        return found.signed(self._translation.signed)._replace(
            blocks_by_highs=sum(block.by_highs for block in blocks)
        )

    def _relaxation(self, timed: bool) -> Relaxation:
        branching = ModelBranching(self._split, timed).branching()
        return replace(self._split.relaxation(timed), branching=branching)

    @cached_property
    def _split(self) -> Split:
        return self._split_with(self._own, self._separator)

    def _split_with(
        self, own: dict[int, Minimiser], separator: Callable[[Vector], Iterable[Row]] | None
    ) -> Split:
        return Split(*self._copies[:3], self._rows, self._parts, own, separator)

    def _cost(self, x: Vector) -> float | None:
        model = self._given
        x = x[: len(self._given.cost)]
        return float(model.cost @ x + model.offset) if self._units.is_solution(model, x) else None

    def _start(self, given: Any) -> Vector:
        model = self._given
        x = rounded(model, self._translation.to_columns(given, len(model.cost)))
        if not np.isnan(x).any() and (fault := first_fault(model, self._units, self._translation.names, x)):
            note(f"the start is no solution, so it is mended if it can be: {fault}")
        return self._copies.extended(x)

    def _result(self, run: Result, settings: Settings) -> ModelResult:
        with team_of(settings.communicator, 1) as team:  # only rank 0 has solved the LP
            lp = rounded_up(team.broadcast(self._split.lp.objective), self._split.cost_step)
        by_lp = math.isfinite(lp) and abs(run.bound - lp) <= 1e-7 * max(abs(lp), self._split.cost_unit)
        own = len(self._structure.relaxed)
        multipliers = None
        of_copies = None
        if run.multipliers is not None:
            by_row = np.bincount(self._rows.origin, run.multipliers.values, len(self._relaxed)) + 0.0
            multipliers = self._translation.by_row(by_row[:own])
            of_copies = dict(
                zip(
                    map(self._copies.names.row, self._relaxed[own:].tolist()),
                    by_row[own:].tolist(),
                    strict=True,
                )
            )
        primal, solution = (
            None if x is None else x[: len(self._given.cost)] for x in (run.primal, run.solution)
        )
        result = result_of(run, self._translation, by_lp, multipliers, primal, solution)
        return replace(result, copy_multipliers=of_copies or None)
