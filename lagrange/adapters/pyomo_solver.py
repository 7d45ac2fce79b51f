"""This solver as one of Pyomo's. Importing the module registers it."""

import importlib.metadata
from collections.abc import Sequence
from typing import Any

from pyomo.common.collections import ComponentMap
from pyomo.common.config import ConfigValue
from pyomo.contrib.solver.common.base import Availability, LegacySolverWrapper, SolverBase
from pyomo.contrib.solver.common.config import BranchAndBoundConfig
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import Results, SolutionStatus, TerminationCondition
from pyomo.contrib.solver.common.solution_loader import SolutionLoader
from pyomo.contrib.solver.common.util import (
    NoDualsError,
    NoFeasibleSolutionError,
    NoOptimalSolutionError,
    NoReducedCostsError,
    NoSolutionError,
)

from kernelkit.arrays import Vector
from lagrange.adapters.decomposing import Formulated
from lagrange.adapters.from_pyomo import PyomoModel, by_component
from lagrange.adapters.model_solver import ModelSolver
from lagrange.adapters.tool_model import ToolAnswer, Verdict
from lagrange.mip.model_result import ModelResult

_NAME = "lagrange"
_CONDITIONS = {
    Verdict.OPTIMAL: TerminationCondition.convergenceCriteriaSatisfied,
    Verdict.TIME_LIMIT: TerminationCondition.maxTimeLimit,
    Verdict.OTHER_LIMIT: TerminationCondition.iterationLimit,
    Verdict.INTERRUPTED: TerminationCondition.interrupted,
    Verdict.UNPROVED: TerminationCondition.unknown,
    Verdict.INFEASIBLE: TerminationCondition.provenInfeasible,
    Verdict.UNBOUNDED: TerminationCondition.unbounded,
}


class _Loader(SolutionLoader):
    """Hands an answer to Pyomo, when Pyomo asks for it."""

    def __init__(self, block: Any, tool: PyomoModel, answer: ToolAnswer) -> None:
        self._pyomo_model = block
        self._tool = tool
        self._answer = answer

    def get_number_of_solutions(self) -> int:
        return int(self._answer.x is not None)

    def load_solution(self) -> None:
        if self._answer.x is None:
            raise NoSolutionError()
        self._tool.write(self._answer)

    def load_import_suffixes(self) -> None:
        """They are written with the solution. A MIP has no duals, which is no error."""
        self.load_solution()

    def get_vars(self, vars_to_load: Sequence[Any] | None = None) -> Any:
        return _chosen(self._tool.variables, self._answer.x, vars_to_load, NoSolutionError)

    def get_duals(self, cons_to_load: Sequence[Any] | None = None) -> Any:
        return dict(_chosen(self._tool.constraints, self._answer.duals, cons_to_load, NoDualsError))

    def get_reduced_costs(self, vars_to_load: Sequence[Any] | None = None) -> Any:
        return _chosen(self._tool.variables, self._answer.reduced_costs, vars_to_load, NoReducedCostsError)


def _chosen(members: list[Any], values: Vector | None, wanted: Sequence[Any] | None, error: type) -> Any:
    if values is None:
        raise error()
    known = by_component(members, values)
    return known if wanted is None else ComponentMap((each, known[each]) for each in wanted if each in known)


def _config() -> Any:
    config = BranchAndBoundConfig()
    config.declare("warmstart", ConfigValue(False, bool, "Start from the variables' present values."))
    return config


class PyomoSolver(SolverBase):
    """Its options are `blocks`, `constraints` and `linking`, and the keywords of `Decomposition.solve`."""

    CONFIG = _config()

    def __init__(self, **keywords: Any) -> None:
        super().__init__(**keywords)
        self._solver = ModelSolver()
        self.result: ModelResult | None = None
        """Of the last solve, unless the model was infeasible or unbounded."""

    def available(self) -> Any:
        return Availability.FullLicense

    def version(self) -> tuple[int, ...]:
        return tuple(int(part) for part in importlib.metadata.version("lagrange-bundle").split(".")[:3])

    def solve(self, model: Any, **keywords: Any) -> Any:
        config = self.config(value=keywords, preserve_implicit=True)
        options = {
            "time_limit": config.time_limit,
            "threads": config.threads,
            "gap": config.rel_gap,
            "absolute_gap": config.abs_gap,
            "verbose": bool(config.tee),
        }
        tool = PyomoModel(model)
        start = tool.start() if config.warmstart else None
        answer = self._solver.solve(Formulated(tool), options | config.solver_options.value(), start)
        self.result = answer.result
        results = self._results(answer, config)
        results.solution_loader = _Loader(model, tool, answer)
        if answer.verdict is not Verdict.OPTIMAL and config.raise_exception_on_nonoptimal_result:
            raise NoOptimalSolutionError()
        if config.load_solutions and answer.x is None:
            raise NoFeasibleSolutionError()
        if config.load_solutions:
            tool.write(answer)
        return results

    def _results(self, answer: ToolAnswer, config: Any) -> Any:
        results = Results()
        results.solver_name = _NAME
        results.solver_version = self.version()
        results.solver_config = config
        results.termination_condition = _CONDITIONS[answer.verdict]
        if answer.x is not None:
            is_optimal = answer.verdict is Verdict.OPTIMAL
            results.solution_status = SolutionStatus.optimal if is_optimal else SolutionStatus.feasible
        if answer.result is not None:
            results.incumbent_objective = answer.result.objective
            results.objective_bound = answer.result.bound
            results.timing_info.wall_time = answer.result.seconds
        return results


class _UsualInterface(LegacySolverWrapper, PyomoSolver):  # type: ignore[misc]
    def warm_start_capable(self) -> bool:
        return True

    def solve(self, model: Any, *arguments: Any, warmstart: bool = False, **keywords: Any) -> Any:  # type: ignore[override]
        self.config.warmstart = warmstart
        return super().solve(model, *arguments, **keywords)


SolverFactory.register(_NAME, doc="Lagrangian decomposition, with HiGHS beside it")(
    PyomoSolver, _UsualInterface
)
