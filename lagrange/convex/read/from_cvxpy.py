"""From a convex cvxpy problem to a `Decomposition`, and from its result back into the problem."""

from functools import partial
from typing import Any

import numpy as np

from kernelkit.arrays import Flags
from lagrange.convex.decomposition import ConvexDecomposition
from lagrange.convex.detection import detected_rows
from lagrange.convex.model import components
from lagrange.convex.read.cvxpy_model import ConvexProblem, read_convex
from lagrange.convex.read.peeling import nonlinear_terms
from lagrange.errors import ModelError
from lagrange.mip.model_result import ModelResult
from lagrange.mip.read.cvxpy_matrices import by_variable, short
from lagrange.mip.read.cvxpy_parameters import ParameterWatch, unsolved
from lagrange.mip.read.from_cvxpy import CvxpySource, by_constraint, constraints_with, stated_structure
from lagrange.mip.translation import Translation
from lagrange.result import Status


def _is_affine(constraint: Any) -> bool:
    import cvxpy as cp

    kinds = (cp.constraints.Equality, cp.constraints.Inequality, cp.constraints.Zero, cp.constraints.NonNeg)
    return isinstance(constraint, kinds) and all(argument.is_affine() for argument in constraint.args)


class ConvexFromCvxpy(ConvexDecomposition):
    """It reads its problem again whenever a Parameter has changed, and leaves each result in the problem."""

    def __init__(self, source: CvxpySource) -> None:
        if source.linking or source.separator:
            raise ModelError(
                "linking variables and a separator are for linear models, and this one is convex"
            )
        self._source = source
        problem = source.problem
        self._watch = ParameterWatch([problem])
        self._read = read = read_convex(problem)
        if source.relaxed is None:
            rows = detected_rows(read.model, _rows_of_affine_constraints(problem, read))
            relaxed = constraints_with(problem, read.compiled, rows)
        else:
            relaxed = source.relaxed
            for constraint in relaxed:
                if not _is_affine(constraint):
                    raise ModelError(
                        f"only affine constraints can be relaxed, and {short(constraint)} is not one"
                    )
            rows = stated_structure(read.compiled, relaxed, []).relaxed
        self._relaxed_constraints = relaxed
        columns = [(variable, read.compiled.columns[variable.id]) for variable in problem.variables()]
        translation = Translation(
            read.names,
            maximize=problem.objective.NAME == "maximize",
            expects_parts=not (source.one_block or source.relaxed is None),
            by_row=partial(by_constraint, read.compiled, relaxed, rows),
            by_column=partial(by_variable, columns),
        )
        super().__init__(read.model, rows, translation)

    def __reduce__(self) -> Any:
        return ConvexFromCvxpy, (self._source._replace(problem=unsolved(self._source.problem)),)

    def _refresh(self) -> None:
        if self._watch.changed():
            self.__dict__ = ConvexFromCvxpy(self._source).__dict__

    def _tying_term(self) -> str | None:
        """Read the problem without its objective, and then with each of its terms, until one joins blocks."""
        import cvxpy as cp

        problem = self._source.problem
        every_variable = sum(0 * cp.sum(variable) for variable in problem.variables())
        kept = [
            own
            for own in problem.constraints
            if own.id not in {each.id for each in self._relaxed_constraints}
        ]

        def blocks_with(term: Any) -> int:
            objective = cp.Minimize(every_variable + (cp.sum(term) if term.is_convex() else -cp.sum(term)))
            model = read_convex(cp.Problem(objective, kept)).model
            return int(components(model.ties(np.ones(len(model.linear.row_lower), bool))).max()) + 1

        without = blocks_with(cp.Constant(0))
        counts = [(blocks_with(term), short(term)) for term in nonlinear_terms(problem.objective.args[0])]
        return min(counts)[1] if counts and min(counts)[0] < without else None

    def solve(self, **arguments: Any) -> ModelResult:  # type: ignore[override]
        """Solve as `Decomposition.solve` does, and leave the values and the duals in the cvxpy problem."""
        from cvxpy.reductions.solution import Solution

        result = super().solve(**arguments)
        problem = self._source.problem
        if result.solution is not None:
            values = {variable.id: value for variable, value in result.solution.items()}
            problem.unpack(
                Solution(
                    "optimal" if result.status is Status.OPTIMAL else "user_limit",
                    result.objective,
                    values,
                    {},
                    {},
                )
            )
        for constraint in problem.constraints:
            self._save_dual(constraint, result)
        return result

    def _save_dual(self, constraint: Any, result: ModelResult) -> None:
        """A relaxed constraint gets the multipliers that prove the bound. Others have duals only without integers."""
        rows = self._read.compiled.rows.get(constraint.id)
        cone_rows = self._read.cone_rows.get(constraint.id)
        duals = self._duals
        is_relaxed = constraint.id in {own.id for own in self._relaxed_constraints}
        is_stated = self._source.relaxed is not None
        if is_relaxed and result.multipliers is not None and (is_stated or duals is None):
            constraint.save_dual_value(result.multipliers[constraint][()])
        elif duals is not None and rows is not None:
            constraint.save_dual_value(duals.rows[rows])
        elif duals is not None and cone_rows is not None:
            constraint.save_dual_value(duals.cones[cone_rows])
        else:
            for variable in constraint.dual_variables:
                variable.save_value(None)


def _rows_of_affine_constraints(problem: Any, read: ConvexProblem) -> Flags:
    flags = np.zeros(len(read.model.linear.row_lower), bool)
    for constraint in problem.constraints:
        if constraint.id in read.compiled.rows and _is_affine(constraint):
            flags[read.compiled.rows[constraint.id]] = True
    return flags
