"""A linear model with some of its rows relaxed, ready to solve."""

import math
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from kernelkit.arrays import Indices, Vector
from lagrange.bounding.evaluation import evaluate
from lagrange.concurrent.whole_model import WholeModelSolve
from lagrange.errors import InfeasibleError, ModelError, note
from lagrange.files import FilePath, digest
from lagrange.interfaces import Relaxation
from lagrange.linear.model import LinearModel, fingerprint_of
from lagrange.mip.benders import method as benders
from lagrange.mip.benders.linked_lps import linked_lps
from lagrange.mip.benders.linked_run import LinkedRun
from lagrange.mip.benders.unbounded import settling_unboundedness
from lagrange.mip.beside_highs import wants_highs
from lagrange.mip.changes import FROM_LAST_SOLVE, Home, Memory, changed_model
from lagrange.mip.checkpoints import saved_relaxation
from lagrange.mip.checks import first_fault, rounded
from lagrange.mip.detect.findings import Detection
from lagrange.mip.last_resort import with_last_resort
from lagrange.mip.linking import Structure
from lagrange.mip.listener import Listener, Wishes
from lagrange.mip.model_result import (
    SECONDS_PER_VALUE,
    Incumbent,
    ModelResult,
    callback_in_sense,
    empty_result,
    model_settings,
    prepared,
    result_of,
    with_less_time,
    with_more_seconds,
)
from lagrange.mip.oracles.part import Minimiser
from lagrange.mip.planning import plan_of, relaxation_of
from lagrange.mip.split import INFEASIBLE, NAME, STRENGTHENED, Split
from lagrange.mip.structure import independent_parts
from lagrange.mip.summary import structure_of
from lagrange.mip.transformations.chain import Chain, Formulation, RowMultipliers, Transformation
from lagrange.mip.transformations.cleaning import (
    AbsorbSingletonRows,
    CheckNumbers,
    CheckSmallCoefficients,
    ChooseUnits,
    DropNoise,
)
from lagrange.mip.transformations.linking_copies import CopyLinkingVariables
from lagrange.mip.transformations.one_sided_rows import SplitRangedRows
from lagrange.mip.transformations.presolve import Presolve
from lagrange.mip.transformations.strengthening import Strengthen
from lagrange.mip.translation import Translation
from lagrange.mip.unboundedness import REFUTED_BY_HIGHS, raise_if_unbounded
from lagrange.parallel.threads_and_ranks import team_of
from lagrange.result import BY_HIGHS, FROM_START, Progress, Result, Status, rounded_up
from lagrange.rows import Row
from lagrange.running.loop import RunPlan
from lagrange.running.solving import run
from lagrange.settings import Settings
from lagrange.tree.certificate import Verdict, verify

TRANSFORMATIONS = (
    CheckNumbers,
    DropNoise,
    ChooseUnits,
    CheckSmallCoefficients,
    AbsorbSingletonRows,
    CopyLinkingVariables,
    SplitRangedRows,
)
"""The steps from the user's model to the one that is decomposed."""

TOO_LARGE_TO_STRENGTHEN = 1_500_000  # nonzeros
HUGE = 200_000  # From so many variables, blocks are not even sought once the time is up.


class Decomposition:
    """What `relax`, `relax_matrices` and `relax_files` return."""

    def __init__(
        self,
        model: LinearModel,
        structure: Structure | Detection,
        translation: Translation,
        separator: Callable[[Vector], Iterable[Row]] | None = None,
    ) -> None:
        self._arguments = model, structure, translation, separator
        self._detection = structure if isinstance(structure, Detection) else None
        self._structure = structure.structure if isinstance(structure, Detection) else structure
        self._translation = translation
        steps: list[type[Transformation]] = list(TRANSFORMATIONS)
        if self._structure.presolved:
            steps.insert(steps.index(AbsorbSingletonRows), Presolve)
        chain = Chain(Formulation.of(model, translation.names, self._structure), steps)
        self._chain = chain
        self._separator = None if separator is None else lambda primal: separator(chain.solution_back(primal))
        self._given = chain.step(ChooseUnits).after.model
        """The user's model, against which every solution is checked."""
        self._units = chain.step(ChooseUnits).after.units
        self._parts = self._independent_parts()
        self._own: dict[int, Minimiser] = {}
        self._home = Home()
        self._last = Memory()
        self._has_changed = False
        """Since the last solve."""
        if self._detection is not None and self._detection.recognised.given is not None and separator is None:
            vars(self)["_split"] = self._detection.recognised.given
            vars(self)["_strong_split"] = self._detection.recognised.strengthened
        if translation.expects_parts:
            self._check_that_it_separates()

    def _independent_parts(self) -> list[tuple[Indices, Indices]]:
        return independent_parts(self._chain.last.model, self._chain.last.in_blocks)

    def _tying_term(self) -> str | None:
        """Return a term of the objective that joins blocks. A linear one has none."""
        return None

    def _check_that_it_separates(self) -> None:
        model = self._chain.last.model
        if len(self._parts) != 1:
            return
        rows, columns = self._parts[0]
        if len(columns) < len(model.cost):
            return
        term = self._tying_term()
        if term is not None:
            raise ModelError(
                f"the decomposition does not separate: the objective's term {term} ties the blocks together; "
                "give its argument a variable of its own and relax that equation, or pass one_block=True"
            )
        widest = rows[np.diff(model.matrix.indptr)[rows].argmax()] if len(rows) else None
        of_which = (
            "" if widest is None else f", of which the widest is {self._translation.names.row(widest)},"
        )
        raise ModelError(
            f"the decomposition does not separate: the remaining rows{of_which} join all variables in one block; "
            "relax more, or pass one_block=True"
        )

    @property
    def _reach(self) -> Vector:
        """For each side of a relaxed row, the most that one variable moves it."""
        return self._split.scales.reach

    def _costs_of(self, x: Vector) -> Vector:
        """Return each variable's part of the objective."""
        return self._given.cost * x

    @property
    def _linking_columns(self) -> Indices:
        return np.unique(self._chain.step(CopyLinkingVariables).originals)

    def __reduce__(self) -> Any:
        return Decomposition, self._arguments, {"_own": self._own}

    @property
    def blocks(self) -> list[list[str]]:
        """The names of each block's variables. Variables in no block are not listed."""
        return [[self._chain.last.names.column(column) for column in columns] for _, columns in self._parts]

    @property
    def relaxed(self) -> list[str]:
        """The names of the relaxed rows."""
        return [self._translation.names.row(row) for row in self._structure.relaxed.tolist()]

    @property
    def linking(self) -> list[str]:
        """The names of the variables that link blocks. In `blocks`, a copy is named after its block's first row."""
        return [self._translation.names.column(column) for column in self._linking_columns.tolist()]

    @property
    def kinds(self) -> dict[str, int]:
        """How many blocks are solved in which way. A block that falls apart counts as its pieces."""
        return dict(Counter(part.means for part in self._split.parts if not part.loose for _ in part.columns))

    def replace_block(self, block: int, minimise: Minimiser) -> None:
        """Solve a block by `minimise(costs)`, which must return an optimal x, both in the order of `blocks`."""
        if not 0 <= block < len(self._parts):
            raise ModelError(f"there is no block {block}: they are numbered from 0 to {len(self._parts) - 1}")
        self._own[block] = minimise
        for cached in ("_split", "_strong_split"):
            vars(self).pop(cached, None)

    def update(
        self,
        *,
        cost: Any = None,
        lower: Any = None,
        upper: Any = None,
        row_lower: Any = None,
        row_upper: Any = None,
    ) -> None:
        """Change costs, bounds or the rows' limits. The next solve starts from the last multipliers and solution.

        Each is a number, an array for all variables or rows, or a mapping for some of them. Variables go by the keys
        of a result's solution, and rows by their names. Costs are in the model's own sense.
        """
        self._refresh()
        changes = {
            "cost": cost,
            "lower": lower,
            "upper": upper,
            "row_lower": row_lower,
            "row_upper": row_upper,
        }
        self._take_over(self._with_model(changed_model(self._arguments[0], self._translation, changes)))

    @property
    def _lasting_structure(self) -> Structure | Detection:
        """What other data of the same shape can keep."""
        return self._structure if self._detection is None else self._detection.for_other_data()

    def _with_model(self, model: LinearModel) -> "Decomposition":
        """Return the same decomposition of other data."""
        translation, separator = self._arguments[2:]
        return Decomposition(model, self._lasting_structure, translation, separator)

    def _take_over(self, fresh: "Decomposition") -> None:
        """Become the decomposition of the changed model, but keep the replaced blocks, the home and the memory."""
        if self._own and fresh.blocks != self.blocks:
            raise ModelError(
                "a Parameter or an update has changed the blocks, of which one was replaced; call relax again"
            )
        has_same_shape = self._given.matrix.shape == fresh._given.matrix.shape
        fits = has_same_shape and np.array_equal(self._structure.relaxed, fresh._structure.relaxed)
        kept = {"_own": self._own, "_home": self._home, "_last": self._last if fits else Memory()}
        for name in list(vars(self)):
            if isinstance(getattr(type(self), name, None), cached_property):
                del vars(self)[name]
        vars(self).update(vars(fresh) | kept)
        self._has_changed = True

    def _refresh(self) -> None:
        """Take in any change of the data since the model was read."""
        self._home.refresh(self)

    def solve(
        self,
        *,
        heuristic: bool = True,
        callback: Callable[[Progress], Any] | None = None,
        on_solution: Callable[[Incumbent], Any] | None = None,
        pool_size: int = 1,
        start: Any = None,
        warm_start: bool | None = None,
        branch: bool = False,
        **settings: Any,
    ) -> ModelResult:
        """Find the bound and, with `heuristic`, a solution. The other keywords are the fields of `Settings`.

        `target` is in the model's own sense. `start` is a solution to improve, in the form of a result's; what
        it leaves out is completed. With `branch`, a tree goes on until the gap or the time limit is reached,
        and `bound` may pass the root's. `on_solution` is called with each better solution, and may end the run as
        `callback` may. The result's `pool` keeps the last `pool_size` of them. With `warm_start`, the solve starts
        from the last one's multipliers and solution; by default it does if the data have changed since.
        """
        wishes = Wishes(heuristic, callback, on_solution, pool_size, start, warm_start)
        try:
            self._refresh()
            result = self._fulfil(wishes, model_settings(self._translation, settings, branch))
        except ModelError as error:
            self._home.record_failure(error)
            raise
        self._home.record(self, result)
        return result

    def _fulfil(
        self, wishes: Wishes, settings: Settings, highs: WholeModelSolve | None = None
    ) -> ModelResult:
        """`highs` has been at work on the whole model since before the structure was known."""
        listener = Listener(wishes, self._translation, self._chain.solution_back)
        is_warm = self._has_changed if wishes.warm_start is None else wishes.warm_start
        if not is_warm:
            self._last = Memory()
        result = self._solve(settings, wishes.heuristic, listener.callback, wishes.start, highs)
        self._has_changed = False
        if result.solution_source == FROM_START and wishes.start is None:
            result = replace(result, solution_source=FROM_LAST_SOLVE)
        if self._is_prepared:
            result = replace(result, structure=structure_of(self, result.by_benders))
        return listener.finished(result, settings)

    def _solve_cold(
        self, settings: Settings, heuristic: bool, callback: Callable[[Progress], Any] | None, start: Any
    ) -> ModelResult:
        """Solve as a part of a larger run, without any memory of an earlier solve."""
        self._last = Memory()
        return self._solve(settings, heuristic, callback, start, None)

    def _solve(
        self,
        settings: Settings,
        heuristic: bool,
        callback: Callable[[Progress], Any] | None,
        start: Any,
        highs: WholeModelSolve | None,
    ) -> ModelResult:
        """Start from `_last`, and leave there what the next solve may start from."""
        naming_seconds = SECONDS_PER_VALUE * len(self._given.cost)  # that the result will take
        settings = with_less_time(settings, naming_seconds)
        point = None if start is None else self._start(start)
        if point is None and self._last.solution is not None and heuristic:
            point = self._chain.solution_forward(self._last.solution)
        with settling_unboundedness(
            settings, partial(raise_if_unbounded, self._given, self._units, self._translation.names)
        ):
            result = self._run(self._relaxation_name(settings), heuristic, point, settings, callback, highs)
        if result.solution is None and heuristic:
            points = [] if point is None else [(self._chain.solution_back(point), FROM_START)]
            if highs is not None:  # The time may have run out before the run could hear of them.
                points += [(x, BY_HIGHS) for x in highs.take_findings().solutions]
            result = with_last_resort(
                result, self._given, self._units, self._translation, points, settings._gap
            )
        return result

    def _multipliers_by_row(self) -> Vector:
        """Return the last solve's multipliers of all rows, with NaN for a row that has none."""
        by_row = np.full(len(self._given.row_lower), np.nan)
        if self._last.multipliers is not None:
            by_row[self._structure.relaxed] = self._last.multipliers.values
        return by_row

    def _run(
        self,
        name: str,
        heuristic: bool,
        start: Vector | None,
        settings: Settings,
        callback: Callable[[Progress], Any] | None,
        highs: WholeModelSolve | None,
    ) -> ModelResult:
        """Solve with the relaxation of this name."""
        plan = None
        spent = 0.0
        if len(self._given.cost) < HUGE or self._is_prepared or settings.time_limit > 0:
            planner = self._benders_plan if name == benders.NAME else partial(plan_of, self, name)
            plan, spent = prepared(partial(planner, heuristic, start, settings, highs), settings)
        if plan is None:
            return with_more_seconds(empty_result(self._translation.maximize, settings), spent)
        outcome = run(plan, with_less_time(settings, spent), callback_in_sense(callback, self._translation))
        if outcome.status is Status.INFEASIBLE:
            by_highs_alone = outcome.bound == math.inf > max(outcome.tree_bound, outcome.dual_bound)
            raise InfeasibleError(
                f"the model is infeasible: {REFUTED_BY_HIGHS}" if by_highs_alone else INFEASIBLE
            )
        if name == benders.NAME:
            return with_more_seconds(self._benders_result(outcome), spent)
        return with_more_seconds(self._result(outcome, self._split_named(name), settings), spent)

    @cached_property
    def _benders(self) -> LinkedRun | None:
        """None unless the linking variables leave LPs."""
        if not len(self._linking_columns):
            return None
        linked = linked_lps(self._chain.step(CopyLinkingVariables).before, self._linking_columns)
        return None if linked is None else LinkedRun(linked, self._chain)

    def _benders_plan(
        self, heuristic: bool, start: Vector | None, settings: Settings, highs: WholeModelSolve | None
    ) -> RunPlan:
        assert self._benders is not None
        if highs is None and wants_highs(settings, heuristic):
            highs = WholeModelSolve(self._given, self._units, settings)
        return self._benders.plan(self._identity, self._cost, heuristic, start, settings, highs)

    def _benders_result(self, outcome: Result) -> ModelResult:
        solution = None if outcome.solution is None else self._chain.solution_back(outcome.solution)
        self._last = Memory(solution)
        return replace(result_of(outcome, self._translation, True, None, None, solution), by_benders=True)

    @property
    def _is_prepared(self) -> bool:
        return "_split" in vars(self) or vars(self).get("_benders") is not None

    @cached_property
    def _identity(self) -> str:
        """A fingerprint of all the data."""
        return _fingerprint(self._chain)

    def _identity_with_noise(self) -> str:
        """Release 2's checkpoints have the fingerprint of the model with its rounding errors."""
        steps = (CheckNumbers, ChooseUnits, AbsorbSingletonRows, CopyLinkingVariables)
        return _fingerprint(Chain(self._chain.first, steps))

    def verify(self, certificate: FilePath) -> Verdict:
        """Prove again the bound of a run that wrote this certificate, or raise `CertificateError`."""
        self._refresh()
        blocks: list[Any] = []

        def exact_relaxation(name: str) -> Relaxation:
            if name == benders.NAME and self._benders is not None:
                return self._benders.exact_relaxation()
            split = self._split_named(name)
            blocks.extend(build() for build in split.batches(exact=True, surcharged=True))
            return replace(relaxation_of(split), blocks=blocks)

        verdict = verify(exact_relaxation, certificate, identity=self._identity)
        verdict = verdict.signed(self._translation.signed)
        return verdict._replace(blocks_by_highs=sum(block.by_highs for block in blocks))

    def _bound_at(self, multipliers: dict[str, float], strengthened: bool) -> float:
        """Return what these multipliers prove, by the names of the relaxed rows and of the copies' rows."""
        own = np.array([multipliers.get(name, 0.0) for name in self.relaxed])
        in_the_run = self._chain.multipliers_forward(RowMultipliers(own, multipliers))
        split = self._strong_split if strengthened else self._split
        return self._translation.signed(evaluate(split.relaxation(), in_the_run))

    @cached_property
    def _split(self) -> Split:
        return self._split_with(self._own, self._separator)

    @cached_property
    def _strong_split(self) -> Split:
        """The blocks after strengthening; or those as given, if it gains nothing or makes them slower."""
        given = self._split
        if self._own or self._separator or given.model.matrix.nnz > TOO_LARGE_TO_STRENGTHEN:
            return given
        step = Strengthen(self._chain.last)
        if step.after is step.before or not (step.has_new_bounds or given.has_general_blocks):
            return given
        sides = self._chain.step(SplitRangedRows).sides
        strong = Split(step.after, sides, self._parts, {}, None, STRENGTHENED)
        return strong if strong.is_as_quick_as(given) else given

    def _split_named(self, name: str) -> Split:
        return self._strong_split if name == STRENGTHENED else self._split

    def _relaxation_name(self, settings: Settings) -> str:
        """Collective: choose Benders cuts, strengthened blocks or the given ones. A checkpoint keeps its choice."""
        by_default = settings.branch or self._detection is not None
        wants_benders = by_default if settings.benders is None else settings.benders
        saved = saved_relaxation(settings)
        if saved in ("", benders.NAME) and (saved or wants_benders):
            if not (self._own or self._separator) and self._benders is not None:
                return benders.NAME
            saved = ""
        strengthens = by_default if settings.strengthen is None else settings.strengthen
        return saved or (STRENGTHENED if strengthens else NAME)

    def _split_with(
        self, own: dict[int, Minimiser], separator: Callable[[Vector], Iterable[Row]] | None
    ) -> Split:
        return Split(self._chain.last, self._chain.step(SplitRangedRows).sides, self._parts, own, separator)

    def _cost(self, solution: Vector) -> float | None:
        """Check a solution of the run in the user's model, and return its cost there."""
        x = self._chain.solution_back(solution)
        model = self._given
        return float(model.cost @ x + model.offset) if self._units.is_solution(model, x) else None

    def _start(self, given: Any) -> Vector:
        """Return the user's start as a point of the run, with NaN for what it leaves open."""
        model = self._given
        x = rounded(model, self._translation.to_columns(given, len(model.cost)))
        fault = "" if np.isnan(x).any() else first_fault(model, self._units, self._translation.names, x)
        if fault:
            note(f"the start is no solution, so it is mended if it can be: {fault}")
        return self._chain.solution_forward(x)

    def _result(self, outcome: Result, split: Split, settings: Settings) -> ModelResult:
        """Return a run's result in the user's terms."""
        with team_of(settings.communicator, 1) as team:  # Only rank 0 has solved the LP.
            lp = rounded_up(team.broadcast(split.lp.objective), split.cost_step)
        by_lp = math.isfinite(lp) and abs(outcome.bound - lp) <= 1e-7 * max(abs(lp), split.cost_unit)
        if outcome.dual_was_too_slow:
            note("the decomposition was given up, since one iteration of its dual was too slow for the limit")
        primal = None if outcome.primal is None else self._chain.solution_back(outcome.primal)
        solution = None if outcome.solution is None else self._chain.solution_back(outcome.solution)
        own = (
            None if outcome.multipliers is None else self._chain.multipliers_back(outcome.multipliers.values)
        )
        self._last = Memory(solution, own)
        multipliers = None if own is None else self._translation.by_row(own.values.copy())
        result = result_of(outcome, self._translation, by_lp, multipliers, primal, solution)
        copy_multipliers = None if own is None else own.added or None
        return replace(result, copy_multipliers=copy_multipliers, strengthened=split.name == STRENGTHENED)


def _fingerprint(chain: Chain) -> str:
    """Checkpoints and certificates hold this, so it must stay that of the model with its copies."""
    formulation = chain.step(CopyLinkingVariables).after
    return digest(fingerprint_of(formulation.model), formulation.relaxed)
