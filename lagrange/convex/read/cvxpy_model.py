"""A cvxpy problem that follows the rules of disciplined convex programming (DCP), as a `ConvexModel`."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from kernelkit.arrays import Flags, Indices
from lagrange.convex import cones
from lagrange.convex.cones import Cone, Cones
from lagrange.convex.model import ConvexModel
from lagrange.convex.read.auxiliaries import Draft, without_copies, without_epigraphs
from lagrange.convex.read.peeling import Peeled, first_nonconvex_term, peeled
from lagrange.convex.separable import Separable, TermList
from lagrange.errors import ModelError
from lagrange.mip.read.cvxpy_matrices import Compiled, check_numbers, declare, names_of, short, with_cones
from lagrange.mip.structure import Names

_AS_CONSTRAINTS = {"symmetric", "PSD", "NSD", "diag"}


class ConvexProblem(NamedTuple):
    model: ConvexModel
    compiled: Compiled
    """Where the user's variables and linear constraints are."""
    names: Names
    cone_rows: dict[int, Indices]
    """By the id of a constraint that is a second-order or an exponential cone."""
    is_added_row: Flags


def _check_convex(problem: Any) -> None:
    objective = problem.objective
    if not objective.is_dcp():
        wanted = "concave" if objective.NAME == "maximize" else "convex"
        term = first_nonconvex_term(objective.args[0], wanted)
        raise ModelError(
            f"the objective is not linear, and not {wanted} by cvxpy's rules (DCP), because of the term {short(term)}"
        )
    check_numbers("the objective", objective)
    for number, constraint in enumerate(problem.constraints):
        if not constraint.is_dcp():
            raise ModelError(
                f"constraint {number} is not linear, and not convex by cvxpy's rules (DCP): {short(constraint)}"
            )
        check_numbers(f"constraint {number}", constraint)


def _attribute_constraints(variable: Any) -> list[Any]:
    """State what a matrix variable's attributes say, since it keeps a column for each of its entries."""
    import cvxpy as cp

    given = {name for name in _AS_CONSTRAINTS if variable.attributes[name]}
    if not given or (variable.shape[0] == 1 and not given & {"PSD", "NSD"}):
        return []
    order = variable.shape[0]
    rows, columns = np.triu_indices(order, 1)
    constraints = [variable[rows, columns] == variable[columns, rows]] if order > 1 else []
    if "diag" in given:
        constraints.append(variable[rows, columns] == 0)
    if given & {"PSD", "NSD"}:
        constraints.append(cp.PSD(variable if "PSD" in given else -variable))
    return constraints


def cones_of(dimensions: Any) -> tuple[Cone, ...]:
    return (
        *(Cone(cones.SECOND_ORDER, size) for size in dimensions.soc),
        *(Cone(cones.SEMIDEFINITE, order * (order + 1) // 2) for order in dimensions.psd),
        *[Cone(cones.EXPONENTIAL, 3)] * dimensions.exp,
        *(Cone(cones.POWER, 3, (float(power), 1 - float(power))) for power in dimensions.p3d),
        *(Cone(cones.POWER, len(own) + 1, tuple(map(float, own))) for own in getattr(dimensions, "pnd", ())),
    )


def _terms(found: list[Peeled], compiled: Compiled) -> TermList:
    """Take the stand-ins' costs out of the model, as their terms' weights. Their domains become their bounds."""
    model = compiled.model
    lists = []
    for own in found:
        columns = compiled.columns[own.stand_in.id].reshape(-1)
        lists.append(TermList.of(columns, own.shape, own.sign * model.cost[columns], power=own.power))
        model.cost[columns] = 0.0
        if own.needs_a_sign:
            model.lower[columns] = 0.0
    terms = TermList.joined(lists)
    return terms.only(terms.weights > 0)


def _is_other_than(places: list[Indices], count: int) -> Flags:
    flags = np.ones(count, bool)
    for own in places:
        flags[own] = False
    return flags


def _renumbered(places: dict[int, Indices], kept: Flags) -> dict[int, Indices]:
    numbers = np.cumsum(kept) - 1
    return {key: numbers[own] for key, own in places.items()}


def read_convex(problem: Any) -> ConvexProblem:
    import cvxpy as cp

    _check_convex(problem)
    variables = problem.variables()
    found: list[Peeled] = []
    objective = type(problem.objective)(peeled(problem.objective.args[0], found))
    added = [
        *(own.definition for own in found),
        *(own for each in variables for own in _attribute_constraints(each)),
    ]
    compiled, data = with_cones(objective, [*problem.constraints, *added], keeps_squares=True)
    for variable in variables:
        declare(variable, compiled.columns[variable.id], compiled.model, _AS_CONSTRAINTS)
    terms = _terms(found, compiled)
    whole = compiled.model
    size = len(whole.cost)
    count = data["dims"].zero + data["dims"].nonneg
    is_linear = np.arange(len(whole.row_lower)) < count
    own_rows = {own.id: compiled.rows[own.id] for own in problem.constraints if own.id in compiled.rows}
    rows = {key: own for key, own in own_rows.items() if (own < count).all()}
    columns = {variable.id: compiled.columns[variable.id] for variable in variables}
    draft = Draft(
        linear=whole.with_only(is_linear),
        terms=terms,
        quadratic=sp.csr_array(data["P"]) if data.get("P") is not None else sp.csr_array((size, size)),
        cones=Cones(whole.matrix[~is_linear], whole.row_upper[~is_linear], cones_of(data["dims"])),
        is_added_row=_is_other_than(list(rows.values()), count),
        is_added_column=_is_other_than(list(columns.values()), size),
    )
    for step in (without_copies, without_epigraphs):
        draft, kept_rows, kept_columns = step(draft)
        rows = _renumbered(rows, kept_rows)
        columns = _renumbered(columns, kept_columns)
    separable = Separable.of(np.zeros(len(draft.linear.cost)), draft.terms)
    model = ConvexModel.of(draft.linear, separable, draft.quadratic, draft.cones)
    reduced = Compiled(model.linear, columns, rows)
    cone_rows = {
        own.id: own_rows[own.id].reshape(-1, order="F") - count
        for own in problem.constraints
        if own.id in own_rows and isinstance(own, cp.SOC | cp.ExpCone) and not data["dims"].psd
    }
    return ConvexProblem(model, reduced, names_of(problem, reduced), cone_rows, draft.is_added_row)
