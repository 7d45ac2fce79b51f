"""What a run that has found no solution can still return."""

from dataclasses import replace

import numpy as np

from kernelkit.arrays import Vector
from lagrange.linear.model import LinearModel
from lagrange.linear.scaling import Scaling
from lagrange.mip.checks import rounded
from lagrange.mip.model_result import ModelResult
from lagrange.mip.translation import Translation
from lagrange.result import Gap, Status

TRIVIAL = "trivial"


def with_last_resort(
    result: ModelResult,
    model: LinearModel,
    units: Scaling,
    translation: Translation,
    points: list[tuple[Vector, str]],
    gap: Gap,
) -> ModelResult:
    """Give the result the best solution among some points with their sources, 0, and the variables' bounds.

    An interrupted run gets no trivial solution, since that would replace an earlier run's files.
    """
    is_interrupted = result.status is Status.INTERRUPTED
    trivial = [] if is_interrupted else [np.clip(0.0, model.lower, model.upper), model.lower, model.upper]
    points = [*points, *((x, TRIVIAL) for x in trivial)]
    points = [(rounded(model, x), source) for x, source in points if np.isfinite(x).all()]
    solutions = [(x, source) for x, source in points if units.is_solution(model, x)]
    if not solutions:
        return result
    x, source = min(solutions, key=lambda solution: float(model.cost @ solution[0]))
    cost = float(model.cost @ x + model.offset)
    result = replace(
        result,
        objective=translation.signed(cost),
        solution=translation.by_column(x),
        solution_source=source,
    )
    is_closed = abs(cost - translation.signed(result.bound)) <= gap.below(cost) and not is_interrupted
    return replace(result, status=Status.OPTIMAL) if is_closed else result
