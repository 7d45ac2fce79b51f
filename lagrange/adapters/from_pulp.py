"""A PuLP problem."""

from typing import Any

import numpy as np
import pulp
import scipy.sparse as sp

from kernelkit.arrays import Indices, Vector
from lagrange.adapters.name_indices import labels_in_names
from lagrange.adapters.tool_model import Entries, ToolAnswer, ToolModel, Verdict
from lagrange.errors import ModelError
from lagrange.linear.model import LinearModel

_STATUSES = {
    Verdict.OPTIMAL: (pulp.LpStatusOptimal, pulp.LpSolutionOptimal),
    Verdict.INFEASIBLE: (pulp.LpStatusInfeasible, pulp.LpSolutionInfeasible),
    Verdict.UNBOUNDED: (pulp.LpStatusUnbounded, pulp.LpSolutionUnbounded),
}
# At a limit, PuLP's solvers call the problem optimal and only its solution feasible.
_WITH_A_SOLUTION = (pulp.LpStatusOptimal, pulp.LpSolutionIntegerFeasible)
_WITHOUT_A_SOLUTION = (pulp.LpStatusNotSolved, pulp.LpSolutionNoSolutionFound)


class PulpModel(ToolModel):
    def __init__(self, problem: Any, keeps_integers: bool = True) -> None:
        if problem.sos1 or problem.sos2:
            raise ModelError("special ordered sets are read only from files; write the problem with writeLP")
        self._problem = problem
        self._variables = variables = problem.variables()
        self._constraints = constraints = list(problem._constraints.values())
        self._column_of = {id(variable): column for column, variable in enumerate(variables)}
        self.maximize = problem.sense == pulp.LpMaximize
        sign = -1.0 if self.maximize else 1.0
        objective = pulp.LpAffineExpression(problem.objective)
        senses = np.array([constraint.sense for constraint in constraints])
        sides = -np.array([constraint.constant for constraint in constraints], np.float64)
        self.model = LinearModel(
            cost=sign * self._matrix_of([objective]).toarray()[0],
            matrix=self._matrix_of([constraint.expr for constraint in constraints]),
            row_lower=np.where(senses == pulp.LpConstraintLE, -np.inf, sides),
            row_upper=np.where(senses == pulp.LpConstraintGE, np.inf, sides),
            lower=np.array(
                [-np.inf if each.lowBound is None else each.lowBound for each in variables], np.float64
            ),
            upper=np.array(
                [np.inf if each.upBound is None else each.upBound for each in variables], np.float64
            ),
            integer=np.array([keeps_integers and each.cat == pulp.LpInteger for each in variables], bool),
            offset=sign * objective.constant,
        )
        row_of = {id(constraint): row for row, constraint in enumerate(constraints)}
        self.rows = Entries.of_objects("constraint", row_of, list(problem._constraints).__getitem__)
        self.columns = Entries.of_objects("variable", self._column_of, lambda column: variables[column].name)

    def _matrix_of(self, expressions: list[Any]) -> Any:
        starts = np.cumsum([0, *map(len, expressions)])
        columns = [self._column_of[id(variable)] for expression in expressions for variable in expression]
        values = [value for expression in expressions for value in expression.values()]
        matrix = sp.csr_array((values, columns, starts), (len(expressions), len(self._variables)), np.float64)
        matrix.eliminate_zeros()
        return matrix

    def labels_along(self, index: Any) -> Indices:
        return labels_in_names((variable.name for variable in self._variables), index)

    def start(self) -> Vector:
        """Return the variables' present values, with NaN for those that have none."""
        return np.array([variable.varValue for variable in self._variables], np.float64)

    def write(self, answer: ToolAnswer) -> None:
        """Duals have the signs that PuLP's HiGHS gives them, which are those of the minimisation."""
        at_a_limit = _WITHOUT_A_SOLUTION if answer.x is None else _WITH_A_SOLUTION
        self._problem.assignStatus(*_STATUSES.get(answer.verdict, at_a_limit))
        sign = -1.0 if self.maximize else 1.0
        values = _listed(answer.x, 1.0, self.columns.count)
        reduced_costs = _listed(answer.reduced_costs, sign, self.columns.count)
        for variable, value, reduced_cost in zip(self._variables, values, reduced_costs, strict=True):
            variable.varValue = value
            variable.dj = reduced_cost
        duals = _listed(answer.duals, sign, self.rows.count)
        slacks = _listed(None if answer.x is None else self._slacks(answer.x), 1.0, self.rows.count)
        for constraint, dual, slack in zip(self._constraints, duals, slacks, strict=True):
            constraint.pi = dual
            constraint.slack = slack

    def _slacks(self, x: Vector) -> Vector:
        activity = self.model.matrix @ x
        has_lower = np.isfinite(self.model.row_lower)
        return np.where(has_lower, activity - self.model.row_lower, self.model.row_upper - activity)


def _listed(values: Vector | None, sign: float, count: int) -> list[Any]:
    """PuLP has None for what is not known."""
    if values is None:
        return [None] * count
    return list(np.where(np.isnan(values), np.array(None), sign * values + 0.0))


read = PulpModel
