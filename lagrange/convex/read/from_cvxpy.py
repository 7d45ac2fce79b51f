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
from lagrange.linear.model import LinearModel
from lagrange.mip.decomposition import Decomposition
from lagrange.mip.labels import joining_rows
from lagrange.mip.model_result import ModelResult
from lagrange.mip.read.cvxpy_matrices import by_variable, short
from lagrange.mip.read.cvxpy_parameters import ParameterWatch, unsolved
from lagrange.mip.read.cvxpy_results import CvxpyHome
from lagrange.mip.read.from_cvxpy import (
    CvxpySource,
    by_constraint,
    constraints_with,
    labels_of,
    stated_structure,
)
from lagrange.mip.translation import Translation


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
        if source.blocks is not None:
            is_joining = joining_rows(read.model.linear, labels_of(source, read.compiled))
            rows = np.union1d(rows, (is_joining & _rows_of_affine_constraints(problem, read)).nonzero()[0])
            relaxed = constraints_with(problem, read.compiled, rows)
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
        self._home = _ConvexHome(problem)

    def __reduce__(self) -> Any:
        return ConvexFromCvxpy, (self._source._replace(problem=unsolved(self._source.problem)),)

    def _refresh(self) -> None:
        if self._watch.changed():
            self._take_over(ConvexFromCvxpy(self._source))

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

    def _with_model(self, model: LinearModel) -> Decomposition:
        raise ModelError("a convex cvxpy problem takes no update; write the data that change as Parameters")


class _ConvexHome(CvxpyHome):
    def _dual_of(self, constraint: Any, decomposition: Decomposition, result: ModelResult) -> Any:
        """A relaxed constraint gets the multipliers that prove the bound. Others have duals only without integers."""
        assert isinstance(decomposition, ConvexFromCvxpy)
        multipliers = super()._dual_of(constraint, decomposition, result)
        duals = decomposition._duals
        is_stated = decomposition._source.relaxed is not None
        if duals is None or (is_stated and multipliers is not None):
            return multipliers
        rows = decomposition._read.compiled.rows.get(constraint.id)
        if rows is not None:
            return duals.rows[rows]
        cone_rows = decomposition._read.cone_rows.get(constraint.id)
        return None if cone_rows is None else duals.cones[cone_rows]


def _rows_of_affine_constraints(problem: Any, read: ConvexProblem) -> Flags:
    flags = np.zeros(len(read.model.linear.row_lower), bool)
    for constraint in problem.constraints:
        if constraint.id in read.compiled.rows and _is_affine(constraint):
            flags[read.compiled.rows[constraint.id]] = True
    return flags
