"""One LP after another, each from the basis that the last has left, or from its own.

One optimal basis often fits many right sides, which then cost one solve with its factors each. See Wets, "Large-scale
linear programming techniques in stochastic programming", on bunching.
"""

from typing import NamedTuple

from kernelkit.arrays import Flags, Index, Indices, Vector, signed
from kernelkit.decorators import inlined, tight
from lagrange.linear.simplex.basis import count_improving, count_infeasible, excess, keeps_the_rows
from lagrange.linear.simplex.method import LOOSE_TOLERANCE, optimise, refresh
from lagrange.linear.simplex.state import (
    BASIC,
    FAILED,
    FIXED,
    INFEASIBLE,
    MOST_WORK,
    OPTIMAL,
    PRIMAL_TOLERANCE,
    WORK,
    WORK_LIMIT,
    Simplex,
)

FEW_FAULTS = 3  # A basis that violates no more bounds and signs is as good a start as a member's own.


class Changes(NamedTuple):
    """A member has `values[rows[member]]` at the places."""

    places: Indices
    values: Vector
    rows: Indices


class Family(NamedTuple):
    own: Changes
    shared: Changes
    """Several members may have the same row here, as the nodes of a tree have the same cuts."""
    factors: Vector  # by number: what scales it
    statuses: Indices  # by member: its last basis
    has_basis: Flags
    seed: Indices  # a basis for those that have none


class Answers(NamedTuple):
    """Each is by LP, and scaled. The last two have no rows unless they are wanted."""

    endings: Indices
    values: Vector  # the optimum; or, for an infeasible LP, a positive lower bound on its excess
    slopes: Vector  # of the value, by variable of the state
    solutions: Vector
    duals: Vector


class Changed(NamedTuple):
    matrix: bool
    costs: bool


@tight
def _apply(simplex: Simplex, changes: Changes, row: Index, factors: Vector) -> Changed:
    lp = simplex.lp
    has_new_matrix = False
    has_new_costs = False
    for k in range(len(changes.places)):
        place = changes.places[k]
        value = changes.values[row, k] * factors[place]
        if value != lp.numbers[place]:
            lp.numbers[place] = value
            has_new_matrix |= place < len(lp.entries)
            has_new_costs |= place < len(lp.entries) + len(lp.cost)
    return Changed(has_new_matrix, has_new_costs)


@tight
def _load_basis(simplex: Simplex, family: Family, member: Index) -> None:
    """Take the member's own basis, or else the family's seed."""
    status = simplex.basis.status
    for variable in range(len(status)):
        if variable < simplex.lp.state_size:
            status[variable] = FIXED
        else:
            status[variable] = (
                family.statuses[member, variable] if family.has_basis[member] else family.seed[variable]
            )


@inlined
def _has_crossing_bounds(simplex: Simplex) -> bool:
    lp = simplex.lp
    crosses = False
    for variable in range(len(lp.lower)):
        crosses |= lp.lower[variable] > lp.upper[variable]
    return crosses


@tight
def _excess_of_state(simplex: Simplex) -> float:
    """Return by how much the state passes the LP's own bounds on it. If it does, its reduced costs become the slope."""
    lp, basis, _, _ = simplex
    total = 0.0
    for variable in range(lp.state_size):
        if excess(simplex, variable) > LOOSE_TOLERANCE:
            total += excess(simplex, variable)
    if total > 0:
        for variable in range(lp.state_size):
            way = 1.0 if basis.x[variable] > lp.upper[variable] else -1.0
            basis.reduced[variable] = way * (excess(simplex, variable) > LOOSE_TOLERANCE)
    return total


@tight
def _solve_member(
    simplex: Simplex, family: Family, member: Index, changed: Changed, is_warm: bool
) -> tuple[int, float]:
    """`is_warm` says that the simplex holds another member's optimal basis."""
    simplex.factor.counts[WORK_LIMIT] = simplex.factor.counts[WORK] + MOST_WORK
    missed = _excess_of_state(simplex)
    if missed > 0:
        return INFEASIBLE, missed
    if _has_crossing_bounds(simplex):
        return FAILED, 0.0
    has_own = family.has_basis[member]
    is_shared = is_warm and not (changed.matrix and has_own)
    is_shared = is_shared and refresh(simplex, changed.matrix, changed.costs, True)
    faults = count_infeasible(simplex, PRIMAL_TOLERANCE) + count_improving(simplex) if is_shared else 0
    if is_shared and not faults and keeps_the_rows(simplex):
        return OPTIMAL, 0.0
    if not is_shared or (has_own and faults > FEW_FAULTS):
        is_shared = False
        _load_basis(simplex, family, member)
        if not refresh(simplex, True, True, True):
            return FAILED, 0.0
    ending, missed = optimise(simplex)
    if ending <= INFEASIBLE and (not is_shared or faults > FEW_FAULTS):
        for variable in range(len(simplex.basis.status)):
            family.statuses[member, variable] = simplex.basis.status[variable]
        family.has_basis[member] = True
    return ending, missed


@tight
def _write_answer(simplex: Simplex, answers: Answers, at: int, ending: int, missed: float) -> None:
    lp, basis, _, _ = simplex
    columns = len(lp.cost)
    cost = lp.numbers[-1]
    for column in range(columns):
        cost += lp.cost[column] * basis.x[column]
    answers.endings[at] = ending
    answers.values[at] = cost if ending == OPTIMAL else missed
    for column in range(lp.state_size):
        answers.slopes[at, column] = basis.reduced[column]
    if len(answers.solutions):
        for column in range(columns):
            answers.solutions[at, column] = basis.x[column]
        for row in range(len(basis.basic)):
            answers.duals[at, row] = (
                0.0 if basis.status[columns + row] == BASIC else basis.reduced[columns + row]
            )


@tight
def solve_members(
    simplex: Simplex,
    family: Family,
    members: Indices,
    states: Vector,
    answers: Answers,
    first: int,
    work: int,
) -> int:
    """Solve the members' LPs from the `first` on, until so much work is done. Return how many are then solved.

    `states` has a row for each, or one for all.
    """
    is_warm = False
    shared_row = -1
    for at in range(first, len(members)):
        member = signed(members[at])
        changed = _apply(simplex, family.own, family.own.rows[member], family.factors)
        if len(family.shared.places) and family.shared.rows[member] != shared_row:
            shared_row = family.shared.rows[member]
            also = _apply(simplex, family.shared, shared_row, family.factors)
            changed = Changed(changed.matrix or also.matrix, changed.costs or also.costs)
        for column in range(simplex.lp.state_size):
            simplex.basis.x[column] = states[min(at, len(states) - 1), column]
        ending, missed = _solve_member(simplex, family, member, changed, is_warm)
        _write_answer(simplex, answers, at, ending, missed)
        is_warm = ending == OPTIMAL
        if simplex.factor.counts[WORK] >= work:
            return at + 1
    return len(members)
