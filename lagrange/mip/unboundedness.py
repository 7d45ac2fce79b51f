"""Whether a model is unbounded. It is if it has a solution, and its LP has a ray along which the cost falls."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from kernelkit.arrays import Indices, Vector
from lagrange.clock import Clock
from lagrange.errors import InfeasibleError, ModelError, UnboundedError
from lagrange.linear.highs import Ending, Solver
from lagrange.linear.model import LinearModel
from lagrange.linear.rays import is_improving_ray
from lagrange.linear.scaling import Scaling
from lagrange.mip.checks import polished
from lagrange.mip.structure import Names

NEGLIGIBLE = 1e-11  # of a ray's largest entry: a smaller one is rounding error
REFUTED_BY_HIGHS = "HiGHS's branch and bound finds no solution, with its presolve and without"


def may_be_unbounded(model: LinearModel) -> bool:
    """Whether some variable lacks a bound on the side on which it pays."""
    return bool(
        ((model.cost > 0) & np.isinf(model.lower)).any() or ((model.cost < 0) & np.isinf(model.upper)).any()
    )


def improving_ray(model: LinearModel, units: Scaling, clock: Clock) -> Vector | None:
    """A checked direction in which the cost falls without end; None if none is found."""
    if not may_be_unbounded(model):
        return None
    cone = replace(
        model.relaxed(),
        row_lower=np.where(np.isinf(model.row_lower), -np.inf, 0.0),
        row_upper=np.where(np.isinf(model.row_upper), np.inf, 0.0),
        lower=-units.columns * np.isinf(model.lower),
        upper=units.columns * np.isinf(model.upper),
    )
    direction = Solver(cone, units, primal_feasibility_tolerance=1e-10).solve(clock).x
    if direction is None:
        return None
    direction[np.abs(direction) < NEGLIGIBLE * units.columns] = 0.0
    return direction if is_improving_ray(model, direction) else None


def raise_if_unbounded(
    model: LinearModel,
    units: Scaling,
    names: Names,
    clock: Clock,
    part_of: Callable[[Indices], str | None] = lambda _: None,
    whole: str = "model",
) -> None:
    """Look for a ray. With one, the model is unbounded unless it is infeasible. Either raises the error that says so.

    `part_of` names the part of the model that holds all of some columns, if one does.
    """
    ray = improving_ray(model, units, clock)
    if ray is None:
        return
    costless = replace(model, cost=np.zeros(len(model.cost)))
    outcome = Solver(costless, units).solve(clock)
    if outcome.ending is Ending.INFEASIBLE:
        raise InfeasibleError(f"the {whole} is infeasible: {REFUTED_BY_HIGHS}")
    moving = np.argsort(model.cost * ray, kind="stable")
    moving = moving[ray[moving] != 0]
    cause = (
        f"the objective improves without end along a ray in {names.of_columns(moving)}; add the missing bound"
    )
    if outcome.x is None or not units.is_solution(model, polished(costless, units, outcome.x, clock).values):
        raise ModelError(f"the {whole} has no optimum: if it has any solution, {cause}")
    part = part_of(moving)
    because = "" if part is None else f", because {part} is unbounded"
    raise UnboundedError(f"the {whole} is unbounded{because}: {cause}")
