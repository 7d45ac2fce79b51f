"""From any basis to a checked optimum: the dual method until the values are feasible, and then the primal method."""

from kernelkit.decorators import tight
from lagrange.linear.simplex import dual, primal
from lagrange.linear.simplex.basis import (
    compute_reduced_costs,
    compute_values,
    count_improving,
    count_infeasible,
    keeps_the_rows,
    put_at_bounds,
)
from lagrange.linear.simplex.factor import factorise
from lagrange.linear.simplex.state import (
    AGAIN,
    FAILED,
    INFEASIBLE,
    MOST_UPDATES,
    OPTIMAL,
    PRIMAL_TOLERANCE,
    UNBOUNDED,
    UPDATES,
    WORK,
    WORK_LIMIT,
    Simplex,
)

LOOSE_TOLERANCE = 5e-7  # A state that lies on a cut on feasibility may pass it by a rounding error.
SPARE_ROUNDS = 12  # of pivots on one factorisation
MOST_PIVOTS = 5  # for each variable, in each method


@tight
def refresh(simplex: Simplex, must_factorise: bool, must_price: bool, may_flip: bool) -> bool:
    """Compute the basis's values anew, and say whether that has worked."""
    if simplex.factor.counts[WORK] > simplex.factor.counts[WORK_LIMIT]:
        return False
    if must_factorise and not factorise(simplex):
        return False
    is_accurate = not must_price or compute_reduced_costs(simplex)
    if not is_accurate and simplex.factor.counts[UPDATES]:
        is_accurate = factorise(simplex) and compute_reduced_costs(simplex)
    if is_accurate:
        put_at_bounds(simplex, may_flip)
        compute_values(simplex)
    return is_accurate


@tight
def _most_rounds(simplex: Simplex) -> int:
    return SPARE_ROUNDS + MOST_PIVOTS * len(simplex.basis.x) // MOST_UPDATES


@tight
def _dual_phase(simplex: Simplex, tolerance: float) -> tuple[int, float]:
    dual.begin(simplex)
    for _ in range(_most_rounds(simplex)):
        ending, missed = dual.iterate(simplex, tolerance)
        if ending != AGAIN:
            return ending, missed
        if not refresh(simplex, True, False, False):
            break
    return FAILED, 0.0


@tight
def optimise(simplex: Simplex) -> tuple[int, float]:
    """Solve the LP from a refreshed basis. Return the ending, and the excess of an infeasible LP.

    An optimum has passed three checks on the LP's own numbers: of the rows, of the bounds and of the reduced costs.
    """
    tolerance = PRIMAL_TOLERANCE
    for _ in range(_most_rounds(simplex)):
        if count_infeasible(simplex, tolerance):
            ending, missed = _dual_phase(simplex, tolerance)
            if ending == INFEASIBLE and missed > LOOSE_TOLERANCE:
                return INFEASIBLE, missed
            if ending == INFEASIBLE:
                tolerance = LOOSE_TOLERANCE
        elif count_improving(simplex):
            ending = primal.iterate(simplex)
        elif keeps_the_rows(simplex):
            return OPTIMAL, 0.0
        else:
            ending = AGAIN if simplex.factor.counts[UPDATES] else FAILED
        if ending == UNBOUNDED:
            return UNBOUNDED, 0.0
        if ending == FAILED or not refresh(simplex, ending == AGAIN, True, False):
            break
    return FAILED, 0.0
