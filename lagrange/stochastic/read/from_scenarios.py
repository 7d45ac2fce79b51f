"""A stochastic program given in Python, as one model per scenario."""

import threading
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from kernelkit.arrays import Indices, Vector
from lagrange.errors import ModelError
from lagrange.linear.model import LinearModel
from lagrange.linear.variants import Difference, Variants
from lagrange.mip.benders.program import MOST_SCENARIOS, Program, normalised
from lagrange.mip.read.cvxpy_matrices import ByVariable, by_variable, columns_of, compiled_problem
from lagrange.mip.read.cvxpy_parameters import ParameterWatch, unsolved
from lagrange.mip.read.from_matrices import chosen_from, matrix_model
from lagrange.mip.structure import Names
from lagrange.mip.translation import Translation
from lagrange.stochastic.programs import Multistage, StochasticProgram, TwoStage
from lagrange.stochastic.source import Source
from lagrange.stochastic.tree import Listed, ScenarioTree


def relax_scenarios(
    scenarios: Sequence[Any], first_stage: Any, probabilities: ArrayLike | None = None
) -> TwoStage:
    """A two-stage program, from each scenario's whole problem. By default they are equally likely.

    A scenario is a cvxpy problem, a dict of the arguments of `relax_matrices`, or a function that returns one: a rank
    then builds only those that it needs. `first_stage` has the cvxpy variables that all share, or the columns.
    """
    return _TwoStageFromPython(_Given(scenarios, [first_stage], None, probabilities))


def relax_tree(
    scenarios: Sequence[Any],
    stages: Sequence[Any],
    paths: Sequence[Sequence[Hashable]],
    probabilities: ArrayLike | None = None,
) -> Multistage:
    """A program of several stages, from each scenario's whole problem, given as for `relax_scenarios`.

    `stages` has the cvxpy variables or the columns of each stage but the last. A scenario's path names the outcome that
    is seen after each of those stages, of which the last may be left out. Scenarios whose paths begin alike share their
    decisions for so long. All scenarios must have the same numbers of rows and of variables.
    """
    return _MultistageFromPython(_Given(scenarios, list(stages), paths, probabilities))


class _Given(NamedTuple):
    scenarios: Sequence[Any]
    stages: list[Any]
    paths: Sequence[Sequence[Hashable]] | None
    probabilities: ArrayLike | None


class _FromPython(StochasticProgram):
    """It reads its scenarios again whenever a Parameter has changed, in those that are given as cvxpy problems."""

    def __init__(self, given: _Given) -> None:
        self._given = given
        listed = (
            given.scenarios if isinstance(given.scenarios, list | tuple) else ()
        )  # Another kind may build on demand.
        self._watch = ParameterWatch(each for each in listed if hasattr(each, "objective"))
        source = _PythonSource(given)
        super().__init__(source, source.translation())

    def __reduce__(self) -> Any:
        scenarios = [unsolved(each) if hasattr(each, "objective") else each for each in self._given.scenarios]
        return type(self), (self._given._replace(scenarios=scenarios),)

    def _refresh(self) -> None:
        if self._watch.changed():
            self.__dict__ = type(self)(self._given).__dict__


class _TwoStageFromPython(_FromPython, TwoStage):
    pass


class _MultistageFromPython(_FromPython, Multistage):
    pass


class _Form(NamedTuple):
    """How a scenario was given."""

    order: Indices
    """Its columns, in the order of their stages."""
    starts: tuple[int, ...]
    names: Names
    maximize: bool
    by_column: Callable[[Vector], Any]
    has_row_names: bool


def _by_name(names: Callable[[int], str], values: Vector) -> dict[str, float]:
    return {names(number): value for number, value in enumerate(values.tolist())}


def _read(given: Any, stages: list[Any]) -> tuple[LinearModel, _Form]:
    by_column: Callable[[Vector], Any]
    if isinstance(given, Mapping):
        try:
            model = matrix_model(**given)
        except TypeError as error:
            raise ModelError(
                f"its keys must be the arguments of relax_matrices that describe a model ({error})"
            ) from None
        places = ["put in the first stage", *(f"put in stage {stage + 1}" for stage in range(1, len(stages)))]
        columns = [
            chosen_from(own, len(model.cost), "column", place)
            for own, place in zip(stages, places, strict=True)
        ]
        names = Names(str, "x[{}]".format)
        maximize = bool(given.get("maximize"))
        by_column = np.asarray
    elif hasattr(given, "objective"):
        compiled, names = compiled_problem(given)
        model = compiled.model
        columns = [
            np.concatenate([np.zeros(0, np.int64), *columns_of(own, compiled)], axis=None) for own in stages
        ]
        maximize = given.objective.NAME == "maximize"
        by_column = partial(by_variable, [(each, compiled.columns[each.id]) for each in given.variables()])
    else:
        raise ModelError(
            f"it must be a cvxpy problem, a dict of matrices or a function, not {type(given).__name__}"
        )
    staged = np.concatenate(columns)
    is_last = np.ones(len(model.cost), bool)
    is_last[staged] = False
    if len(staged) + is_last.sum() > len(model.cost):
        raise ModelError("a variable is named twice in the stages")
    order = np.r_[staged, is_last.nonzero()[0]]
    if (order != np.arange(len(order))).any():
        model = replace(model.part(np.arange(len(model.row_lower)), order), offset=model.offset)
    starts = tuple(np.cumsum([0, *map(len, columns)]).tolist())
    return model, _Form(order, starts, names, maximize, by_column, not isinstance(given, Mapping))


class _PythonSource(Source):
    """Each scenario is read once, when it is first needed, and kept as its difference from the first."""

    def __init__(self, given: _Given) -> None:
        count = len(given.scenarios)
        uniform = np.full(count, 1 / max(count, 1))
        chances = uniform if given.probabilities is None else np.asarray(given.probabilities, np.float64)
        if not 0 < count <= MOST_SCENARIOS or chances.shape != (count,):
            raise ModelError(
                f"there must be 1 to {MOST_SCENARIOS:,} scenarios, and a probability for each; sample some"
            )
        if not given.stages:
            raise ModelError("the stages must list the variables of the first stage, at least")
        self._scenarios = given.scenarios
        self._stages = [[own] if hasattr(own, "id") else own for own in given.stages]
        self._lock = threading.Lock()
        try:
            self._first, self._first_form = self._read(0)
        except ModelError as error:
            raise ModelError(f"scenario 0: {error}") from None
        self._first = replace(self._first, matrix=self._first.matrix.sorted_indices())
        self._known: dict[int, tuple[Difference | LinearModel, _Form]] = {0: (self._first, self._first_form)}
        starts = self._first_form.starts
        sizes = np.diff(starts)
        if not sizes.all():
            empty = "the first stage" if sizes[0] == 0 else f"stage {sizes.argmin() + 1}"
            raise ModelError(f"{empty} has no variables")
        self.stages = len(starts)
        self.size = starts[1]
        self.count = count
        self._probabilities = normalised(chances, "the scenarios")
        self._tree = ScenarioTree.of(np.array(starts), _signs(given.paths, count, self.stages))

    def _read(self, number: int) -> tuple[LinearModel, _Form]:
        with self._lock:  # neither cvxpy nor a user's function need be safe on threads
            given = self._scenarios[number]
            return _read(given() if callable(given) else given, self._stages)

    def _kept(self, number: int) -> tuple[Difference | LinearModel, _Form]:
        if number not in self._known:
            model, form = self._read(number)
            first = self._first_form
            staged = slice(first.starts[-1])
            is_alike = (form.starts, form.maximize) == (first.starts, first.maximize)
            if not is_alike or (model.integer[staged] != self._first.integer[staged]).any():
                raise ModelError("it differs from the first in its sense, or in its first stage's variables")
            if not form.has_row_names and not first.has_row_names and np.array_equal(form.order, first.order):
                form = first
            self._known[number] = Difference.of(model, self._first) or model, form
        return self._known[number]

    def _build(self, number: int) -> LinearModel:
        kept, _ = self._kept(number)
        return kept if isinstance(kept, LinearModel) else kept.applied_to(self._first)

    @property
    def _names(self) -> Names:
        form = self._first_form
        return Names(form.names.row, lambda column: form.names.column(int(form.order[column])))

    def _list(self) -> Listed:
        labels = [str(number) for number in range(len(self._probabilities))]
        program = Program(self._build, self._probabilities, labels, self.size, self._names)
        if self.stages == 2:
            return Listed(program, self._tree)
        models = [program.model(number) for number in range(len(program))]
        for number, model in enumerate(models):
            if model.matrix.shape != self._first.matrix.shape or (model.integer != self._first.integer).any():
                raise ModelError(f"scenario {number}: it differs from the first in its rows or its variables")
        variants = Variants.of(models)
        return Listed(replace(program, build=variants.model, variants=variants), self._tree)

    def translation(self) -> Translation:
        shared = self._stages[0]

        def by_column(values: Vector) -> Any:
            if not hasattr(shared[0], "id"):
                return values
            parts = np.split(values, np.cumsum([variable.size for variable in shared])[:-1])
            return ByVariable(
                (variable, part.reshape(variable.shape)) for variable, part in zip(shared, parts, strict=True)
            )

        return Translation(self._names, self._first_form.maximize, False, by_column=by_column)

    def by_column(self, scenario: int, values: Vector) -> Any:
        _, form = self._kept(scenario)
        return form.by_column(values[np.argsort(form.order)])

    def by_row(self, scenario: int, values: Vector) -> Any:
        _, form = self._kept(scenario)
        return _by_name(form.names.row, values) if form.has_row_names else values


def _signs(paths: Sequence[Sequence[Hashable]] | None, count: int, stages: int) -> Indices:
    """Return the paths' outcomes as numbers, as `ScenarioTree.of` takes them."""
    signs = np.zeros((count, stages - 2, 1), np.int64)
    if paths is None:
        return signs
    if len(paths) != count:
        raise ModelError(f"there must be a path for each of the {count} scenarios, not {len(paths)}")
    numbers: dict[Hashable, int] = {}
    for scenario, path in enumerate(paths):
        if not hasattr(path, "__len__") or len(path) not in (stages - 2, stages - 1):
            raise ModelError(
                f"scenario {scenario}: its path must list {stages - 1} outcomes, or all but the last"
            )
        signs[scenario, :, 0] = [
            numbers.setdefault(outcome, len(numbers)) for outcome in list(path)[: stages - 2]
        ]
    return signs
