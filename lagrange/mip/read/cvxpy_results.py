"""Leaving a result in a cvxpy problem, as cvxpy's own solvers do."""

from typing import Any

from lagrange.errors import InfeasibleError, ModelError, UnboundedError
from lagrange.mip.changes import Home
from lagrange.mip.decomposition import Decomposition
from lagrange.mip.model_result import ModelResult
from lagrange.result import Status


class CvxpyHome(Home):
    """The relaxed constraints get their multipliers as dual values, and the others get none."""

    def __init__(self, problem: Any) -> None:
        self._problem = problem

    def record(self, decomposition: Decomposition, result: ModelResult) -> None:
        from cvxpy.reductions.solution import Solution

        if result.solution is not None:
            values = {variable.id: value for variable, value in result.solution.items()}
            status = "optimal" if result.status is Status.OPTIMAL else "user_limit"
            self._problem.unpack(Solution(status, result.objective, values, {}, {}))
        for constraint in self._problem.constraints:
            dual = self._dual_of(constraint, decomposition, result)
            if dual is not None:
                constraint.save_dual_value(dual)
                continue
            for variable in constraint.dual_variables:
                variable.save_value(None)

    def _dual_of(self, constraint: Any, decomposition: Decomposition, result: ModelResult) -> Any:
        if result.multipliers is None or not result.multipliers._has(constraint):
            return None
        return result.multipliers[constraint][()]

    def record_failure(self, error: ModelError) -> None:
        from cvxpy.reductions.solution import Solution

        if not isinstance(error, InfeasibleError | UnboundedError):
            return
        is_infeasible = isinstance(error, InfeasibleError)
        is_minimised = self._problem.objective.NAME == "minimize"
        value = float("inf") if is_infeasible == is_minimised else float("-inf")
        self._problem.unpack(Solution("infeasible" if is_infeasible else "unbounded", value, {}, {}, {}))
