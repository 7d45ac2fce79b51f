"""A two-stage program given in Python, as one model per scenario."""

import threading
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kernelkit.arrays import Indices, Vector
from lagrange.errors import ModelError
from lagrange.linear.model import LinearModel
from lagrange.mip.benders.program import MOST_SCENARIOS, Program, normalised
from lagrange.mip.read.cvxpy_matrices import ByVariable, columns_of, compiled_problem
from lagrange.mip.read.cvxpy_parameters import ParameterWatch, unsolved
from lagrange.mip.read.from_matrices import chosen_from, matrix_model
from lagrange.mip.structure import Names
from lagrange.mip.translation import Translation
from lagrange.stochastic.two_stage import TwoStage


def _read(given: Any, first_stage: Any) -> tuple[LinearModel, Indices, Names, bool]:
    """The model, its first stage's columns, its names, and whether it is a maximisation."""
    if isinstance(given, Mapping):
        try:
            model = matrix_model(**given)
        except TypeError as error:
            raise ModelError(
                f"its keys must be the arguments of relax_matrices that describe a model ({error})"
            ) from None
        columns = chosen_from(first_stage, len(model.cost), "column", "put in the first stage")
        return model, columns, Names(str, "x[{}]".format), bool(given.get("maximize"))
    if not hasattr(given, "objective"):
        raise ModelError(
            f"it must be a cvxpy problem, a dict of matrices or a function, not {type(given).__name__}"
        )
    compiled, names = compiled_problem(given)
    columns = np.concatenate(
        [np.zeros(0, np.int64), *(own.reshape(-1) for own in columns_of(first_stage, compiled))]
    )
    return compiled.model, columns, names, given.objective.NAME == "maximize"


def relax_scenarios(
    scenarios: Sequence[Any], first_stage: Any, probabilities: ArrayLike | None = None
) -> TwoStage:
    """A two-stage program, from each scenario's whole problem. By default they are equally likely.

    A scenario is a cvxpy problem, a dict of the arguments of `relax_matrices`, or a function that returns one: a rank
    then builds only those that it needs. `first_stage` has the cvxpy variables that all share, or the columns.
    """
    return _FromPython(scenarios, first_stage, probabilities)


class _FromPython(TwoStage):
    """It reads its scenarios again whenever a Parameter has changed, in those that are given as cvxpy problems."""

    def __init__(self, scenarios: Sequence[Any], first_stage: Any, probabilities: ArrayLike | None) -> None:
        self._arguments = scenarios, first_stage, probabilities
        listed = scenarios if isinstance(scenarios, list | tuple) else ()  # Another kind may build on demand.
        self._watch = ParameterWatch(each for each in listed if hasattr(each, "objective"))
        super().__init__(*_program(*self._arguments))

    def __reduce__(self) -> Any:
        scenarios, *others = self._arguments
        return _FromPython, (
            [unsolved(each) if hasattr(each, "objective") else each for each in scenarios],
            *others,
        )

    def _refresh(self) -> None:
        if self._watch.changed():
            self.__dict__ = _FromPython(*self._arguments).__dict__


def _program(
    scenarios: Sequence[Any], first_stage: Any, probabilities: ArrayLike | None
) -> tuple[Program, Translation]:
    count = len(scenarios)
    lock = threading.Lock()
    chances = (
        np.full(count, 1 / max(count, 1)) if probabilities is None else np.asarray(probabilities, np.float64)
    )
    if not 0 < count <= MOST_SCENARIOS or chances.shape != (count,):
        raise ModelError(
            f"there must be 1 to {MOST_SCENARIOS:,} scenarios, and a probability for each; sample some"
        )
    shared = [first_stage] if hasattr(first_stage, "id") else first_stage

    @cache
    def read(number: int) -> tuple[LinearModel, int, Names, bool]:
        with lock:  # neither cvxpy nor a user's function need be safe on threads
            given = scenarios[number]
            model, columns, names, maximize = _read(given() if callable(given) else given, shared)
        order = np.r_[columns, np.setdiff1d(np.arange(len(model.cost)), columns)]
        ordered = replace(model.part(np.arange(len(model.row_lower)), order), offset=model.offset)
        return (
            ordered,
            len(columns),
            Names(names.row, lambda column: names.column(int(order[column]))),
            maximize,
        )

    def build(number: int) -> LinearModel:
        model, own_size, _, own_sense = read(number)
        if (own_size, own_sense) != (size, maximize) or (model.integer[:size] != sample.integer[:size]).any():
            raise ModelError("it differs from the first in its sense, or in its first stage's variables")
        return model

    def by_column(values: Vector) -> Any:
        if not hasattr(shared[0], "id"):
            return values
        parts = np.split(values, np.cumsum([variable.size for variable in shared])[:-1])
        return ByVariable(
            (variable, part.reshape(variable.shape)) for variable, part in zip(shared, parts, strict=True)
        )

    try:
        sample, size, names, maximize = read(0)
    except ModelError as error:
        raise ModelError(f"scenario 0: {error}") from None
    if not size:
        raise ModelError("the first stage has no variables")
    program = Program(build, normalised(chances, "the scenarios"), list(map(str, range(count))), size, names)
    return program, Translation(names, maximize, False, by_column=by_column)
