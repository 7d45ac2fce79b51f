"""This solver as one of cvxpy's."""

from types import SimpleNamespace
from typing import Any

import cvxpy.settings as keys
import numpy as np
import scipy.sparse as sp
from cvxpy.reductions.solvers.conic_solvers.clarabel_conif import CLARABEL

from lagrange.adapters.decomposing import Formulated
from lagrange.adapters.from_arrays import ArrayModel
from lagrange.adapters.model_solver import ModelSolver
from lagrange.adapters.tool_model import ToolAnswer, Verdict
from lagrange.convex.cones import Cones
from lagrange.convex.read.cvxpy_model import cones_of
from lagrange.linear.model import LinearModel

_NAME = "LAGRANGE"
_CONSTANT = "objective_constant"
_AS_CLARABEL_SAYS = {
    Verdict.OPTIMAL: CLARABEL.SOLVED,
    Verdict.INFEASIBLE: CLARABEL.PRIMAL_INFEASIBLE,
    Verdict.UNBOUNDED: CLARABEL.DUAL_INFEASIBLE,
    Verdict.TIME_LIMIT: CLARABEL.MAX_TIME,
    Verdict.OTHER_LIMIT: CLARABEL.MAX_ITERATIONS,
    Verdict.INTERRUPTED: CLARABEL.MAX_ITERATIONS,
    Verdict.UNPROVED: CLARABEL.ALMOST_SOLVED,
}


class CvxpySolver(CLARABEL):
    """A solver for `problem.solve(solver=lagrange.CvxpySolver(), time_limit=30)`, linear or convex, with integers.

    The options are the keywords of `Decomposition.solve`. `problem.solver_stats.extra_stats` is our `ModelResult`,
    for the minimisation that cvxpy has made. It takes its problems in Clarabel's form, and so builds on that class.
    """

    MIP_CAPABLE = True
    MI_SUPPORTED_CONSTRAINTS = CLARABEL.SUPPORTED_CONSTRAINTS

    def name(self) -> str:
        return _NAME

    def cite(self, data: Any) -> str:
        return "@software{lagrange_bundle, title = {lagrange-bundle}}"

    def apply(self, problem: Any) -> tuple[dict[str, Any], dict[str, Any]]:
        """The objective's constant is passed on too, since the gap is relative to the whole objective."""
        data, inverse_data = super().apply(problem)
        data[keys.BOOL_IDX] = [int(index[0]) for index in problem.x.boolean_idx]
        data[keys.INT_IDX] = [int(index[0]) for index in problem.x.integer_idx]
        data[_CONSTANT] = float(np.squeeze(inverse_data[keys.OFFSET]))
        inverse_data[keys.OFFSET] = 0.0
        return data, inverse_data

    def solve_via_data(
        self, data: Any, warm_start: bool, verbose: bool, solver_opts: Any, solver_cache: Any = None
    ) -> SimpleNamespace:
        """Return the answer with the fields of Clarabel's."""
        cache = {} if solver_cache is None else solver_cache
        if not warm_start or _NAME not in cache:
            cache[_NAME] = ModelSolver()
        options = {name: value for name, value in solver_opts.items() if name != "use_quad_obj"}
        answer = cache[_NAME].solve(_formulated(data), {"verbose": verbose} | options)
        return _as_clarabels(answer, len(data[keys.C]))

    def invert(self, solution: Any, inverse_data: Any) -> Any:
        inverted = super().invert(solution, inverse_data)
        inverted.attr[keys.EXTRA_STATS] = solution.result
        return inverted


def _formulated(data: Any) -> Formulated:
    """The equalities come first, then the inequalities, and then the rows of the cones."""
    matrix = sp.csr_array(data[keys.A])
    matrix.eliminate_zeros()
    sides = np.asarray(data[keys.B], np.float64)
    dimensions = data["dims"]
    count = dimensions.zero + dimensions.nonneg
    size = matrix.shape[1]
    is_binary = np.isin(np.arange(size), data[keys.BOOL_IDX])
    model = LinearModel(
        cost=np.asarray(data[keys.C], np.float64),
        matrix=matrix[:count],
        row_lower=np.where(np.arange(count) < dimensions.zero, sides[:count], -np.inf),
        row_upper=sides[:count],
        lower=np.where(is_binary, 0.0, -np.inf),
        upper=np.where(is_binary, 1.0, np.inf),
        integer=is_binary | np.isin(np.arange(size), data[keys.INT_IDX]),
        offset=data[_CONSTANT],
    )
    quadratic = data.get(keys.P)
    has_squares = quadratic is not None and quadratic.count_nonzero()
    cones = Cones(matrix[count:], sides[count:], cones_of(dimensions)) if count < len(sides) else None
    return Formulated(ArrayModel(model, quadratic if has_squares else None), cones)


def _as_clarabels(answer: ToolAnswer, size: int) -> SimpleNamespace:
    """cvxpy wants values whenever a limit was reached, so without a solution it gets NaN."""
    result = answer.result
    status = _AS_CLARABEL_SAYS[answer.verdict]
    if answer.verdict is Verdict.UNPROVED and answer.x is None:
        status = CLARABEL.INSUFFICIENT_PROGRESS
    has_duals = answer.duals is not None and answer.reduced_costs is not None
    return SimpleNamespace(
        status=status,
        x=np.full(size, np.nan) if answer.x is None else answer.x,
        z=np.r_[-np.asarray(answer.duals), answer.cone_duals] if has_duals else None,
        obj_val=np.nan if result is None or result.objective is None else result.objective,
        solve_time=None if result is None else result.seconds,
        iterations=None if result is None else result.iterations,
        result=result,
    )
