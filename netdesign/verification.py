"""Checking a result against its instance: the plan, its cost, and the bound from its multipliers."""

import math
import os
from dataclasses import dataclass, replace
from typing import Any

import lagrange
from lagrange.files import FilePath
from netdesign.choices import Choices
from netdesign.problems import problem_of
from netdesign.result import Certificate, Result, read_certificate, read_result
from netdesign.sources import generate, identity
from netmodel.errors import InputError, Rejected
from netmodel.fields import Array, Field
from netmodel.instance import Assessment, Instance
from subproblems import cutsets

AGREEMENT = 1e-6  # relative


@dataclass(frozen=True)
class Verdict:
    """What `verify` recomputed: the plan's cost, and the bound if there were multipliers."""

    cost: float | None
    lower_bound: float | None


def opened(instance: Any, result: Result | FilePath) -> tuple[Instance, Result]:
    checked = generate(instance)
    found = read_result(result) if isinstance(result, str | os.PathLike) else result
    if found.problem != checked.problem:
        raise Rejected(f"the result is of the problem {found.problem}, and the instance of {checked.problem}")
    return checked, found


def assessed(instance: Instance, result: Result) -> tuple[Array, Assessment]:
    """The result's plan, verified, with the cost that the result states."""
    if result.plan is None:
        raise Rejected("the result holds no plan")
    try:
        plan = instance.read_plan(Field(result.plan, "the plan"))
    except InputError as error:
        raise Rejected(str(error)) from None
    assessment = instance.assess(plan)
    if result.cost is None or not math.isclose(assessment.cost, result.cost, rel_tol=AGREEMENT):
        raise Rejected(f"the stated cost is {result.cost}, but the plan costs {assessment.cost}")
    if result.lower_bound is not None and result.lower_bound > assessment.cost * (1 + AGREEMENT):
        raise Rejected(f"the lower bound {result.lower_bound} exceeds the plan's cost {assessment.cost}")
    return plan, assessment


def verify(instance: Any, result: Result | FilePath, multipliers: FilePath | None = None) -> Verdict:
    """Recompute a result from the instance alone; raise `Rejected` if it is not what it claims.

    The bound is recomputed from the file `multipliers`, or from those of a result fresh from a solve.
    """
    instance, result = opened(instance, result)
    certificate = result._certificate if multipliers is None else read_certificate(multipliers)
    if result.plan is None and certificate is None:
        raise Rejected("the result holds no plan; to check its bound, give the multipliers")
    cost = None if result.plan is None and result.cost is None else assessed(instance, result)[1].cost
    if certificate is None:
        return Verdict(cost, None)
    bound, cost_unit = _recomputed(instance, certificate)
    claimed = result.dual_bound if result.bound_from_search else result.lower_bound
    if claimed is not None and claimed > bound + AGREEMENT * max(bound, 1e-3 * cost_unit):
        raise Rejected(f"the stated bound is {claimed}, but the multipliers prove only {bound}")
    return Verdict(cost, bound)


def _recomputed(instance: Instance, certificate: Certificate) -> tuple[float, float]:
    """The bound, and a typical cost. Separated rows are derived again, not taken from the file."""
    if certificate.identity != identity(instance):
        raise Rejected("the multipliers belong to another instance")
    problem, multipliers = problem_of(instance), certificate.multipliers
    formulation, _, blocks = certificate.relaxation.partition("-")
    try:
        stages = problem.setup(instance, Choices("bound", formulation, blocks, warm_start=False)).stages
        relaxation = {stage.relaxation.name: stage.relaxation for stage in stages}[certificate.relaxation]
        rows = problem.rows(instance) if multipliers.rows else None
        if rows is None and multipliers.rows:
            raise ValueError(f"{instance.problem} separates no rows")
        derived = [cutsets.derived(row.origin, rows.derive) for row in multipliers.rows] if rows else []
        bound = lagrange.evaluate(relaxation, replace(multipliers, rows=tuple(derived)))
        return max(0.0, bound), relaxation.cost_unit
    except (ValueError, KeyError, IndexError) as error:
        raise Rejected(f"the multipliers do not fit the instance: {error}") from None
