"""Solve a core: the integers on which the dual is in doubt, or disagrees with the incumbent."""

import numpy as np

from kernelkit.arrays import Vector
from lagrange.mip.checks import rounded
from lagrange.mip.search.context import NeighbourhoodSize, SearchContext, Steps

AGREED = 0.02  # how near a whole number a variable's value must be to count as that number
NOISE = 0.5  # spread of the random factors on the variables' doubts
LEAST = 30  # variables in the first core


def _doubts(context: SearchContext, point: Vector, values: Vector) -> Vector:
    """A variable that is cheap to change is in doubt too, though less than one that the point has changed."""
    up, down = context.reduced_costs()
    penalty = np.where(values == 0, up, down)
    usual = np.quantile(penalty[penalty > 0], 0.05) if penalty.any() else 1.0
    doubts = np.minimum(np.abs(point - values), 0.5) + AGREED / (1 + penalty / usual)
    return doubts * context.search.rng.lognormal(0, NOISE, len(doubts))


def has_cores(context: SearchContext) -> bool:
    """Whether the smallest core is less than the whole model."""
    model = context.model
    return bool((model.integer & (model.lower < model.upper)).sum() > LEAST)


def cores(context: SearchContext) -> Steps:
    """The point is the LP's solution, where the start has found it, in turns with the recovered primal.

    The first cores round the point. Once one has had a solution to beat, the others keep to the incumbent.
    """
    model = context.model
    search = context.search
    size = None
    turn = 0
    rounding = True
    integers = (model.integer & (model.lower < model.upper)).nonzero()[0]
    while size is None or int(size) < len(integers):
        best = search.incumbent
        lp_point = context.split.lp.x
        turn += 1
        by_lp = context.split.is_slow and (turn % 2 or rounding)
        point = lp_point if lp_point is not None and by_lp else context.primal
        values = rounded(model, point) if best is None or rounding else best.values
        doubtful = np.abs(point - values)[integers] > AGREED
        size = size or NeighbourhoodSize(max(LEAST, doubtful.sum()))
        doubts = _doubts(context, point, values)[integers] + rounding * doubtful
        fixed = model.integer.copy()
        fixed[integers[np.argsort(-doubts)[: int(size)]]] = False
        cost = context.cost
        bounds = context.without_unlikely(context.fixing(fixed, values), point)
        ending = context.solve_within(bounds, 1 + (best is None))
        if context.cost == np.inf:  # with more freedom, a first solution is easier to find
            size = NeighbourhoodSize(2 * int(size))
        elif best is not None:
            size.learn(ending, context.cost < cost)
            rounding = False
        yield True
