"""`scipy.optimize.milp`, with this solver."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike
from scipy.optimize import Bounds, LinearConstraint, OptimizeResult

from lagrange.adapters.decomposing import Formulated
from lagrange.adapters.from_arrays import ArrayModel
from lagrange.adapters.model_solver import ModelSolver
from lagrange.adapters.tool_model import ToolAnswer, Verdict
from lagrange.errors import ModelError
from lagrange.mip.read.from_matrices import matrix_model

CONTINUOUS, INTEGER, SEMI_CONTINUOUS, SEMI_INTEGER = range(4)
_STATUSES = {
    Verdict.OPTIMAL: 0,
    Verdict.TIME_LIMIT: 1,
    Verdict.OTHER_LIMIT: 1,
    Verdict.INFEASIBLE: 2,
    Verdict.UNBOUNDED: 3,
}
_OTHER_STATUS = 4


def milp(
    c: ArrayLike,
    *,
    integrality: ArrayLike | None = None,
    bounds: Any = None,
    constraints: Any = None,
    options: Mapping[str, Any] | None = None,
) -> OptimizeResult:
    """Solve a mixed-integer linear program, with the arguments and the result of `scipy.optimize.milp`.

    `options` takes scipy's own, and the keywords of `Decomposition.solve`. The result also has our `ModelResult`,
    as `lagrange`.
    """
    own = dict(options or {})
    own.pop("presolve", None)  # Ours is used only where it shows better blocks.
    own.setdefault("verbose", own.pop("disp", False))
    return _scipy_result(ModelSolver().solve(Formulated(_model(c, integrality, bounds, constraints)), own))


def _model(c: ArrayLike, integrality: ArrayLike | None, bounds: Any, constraints: Any) -> ArrayModel:
    cost = np.atleast_1d(np.asarray(c, np.float64))
    if cost.ndim != 1 or not cost.size or not np.isfinite(cost).all():
        raise ModelError("c must be a one-dimensional array of finite numbers, with at least one element")
    kinds = np.asarray(CONTINUOUS if integrality is None else integrality)
    if kinds.shape not in ((), (1,), cost.shape) or not np.isin(kinds, range(4)).all():
        raise ModelError(f"integrality must be one number or {cost.size}, each of them 0, 1, 2 or 3")
    kinds = np.broadcast_to(kinds, cost.shape)
    box = bounds if isinstance(bounds, Bounds) else Bounds(*((0, np.inf) if bounds is None else bounds))
    rows = _listed(constraints)
    if any(each.A.shape[1] != cost.size for each in rows):
        raise ModelError(f"each constraint's matrix must have {cost.size} columns, one for each element of c")
    model = matrix_model(
        cost,
        sp.vstack([sp.csr_array((0, cost.size)), *(sp.csr_array(each.A) for each in rows)], format="csr"),
        np.concatenate([[], *(each.lb for each in rows)]),
        np.concatenate([[], *(each.ub for each in rows)]),
        lower=np.squeeze(box.lb),
        upper=np.squeeze(box.ub),
        integer=np.isin(kinds, (INTEGER, SEMI_INTEGER)),
    )
    return ArrayModel(model, semi_continuous=(kinds >= SEMI_CONTINUOUS).nonzero()[0].tolist())


def _listed(constraints: Any) -> list[LinearConstraint]:
    """scipy takes a `LinearConstraint`, a triple of its arguments, or a sequence of either."""
    if constraints is None:
        return []
    if isinstance(constraints, LinearConstraint):
        return [constraints]
    if len(constraints) == 3:
        try:
            return [LinearConstraint(*constraints)]
        except (TypeError, ValueError):
            pass  # They are three constraints.
    return [each if isinstance(each, LinearConstraint) else LinearConstraint(*each) for each in constraints]


def _scipy_result(answer: ToolAnswer) -> OptimizeResult:
    result = answer.result
    status = _STATUSES.get(answer.verdict, _OTHER_STATUS)
    return OptimizeResult(
        status=status,
        success=status == 0,
        message=answer.message,
        x=answer.x,
        fun=None if result is None else result.objective,
        mip_node_count=None if result is None else result.nodes,
        mip_dual_bound=None if result is None or math.isinf(result.bound) else result.bound,
        mip_gap=None if result is None else result.gap,
        lagrange=result,
    )
