"""Checking a result against its instance: the plan, its cost, and the bound from its multipliers."""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import lagrange
from lagrange.files import FilePath
from netdesign.choices import Choices
from netdesign.multiplier_file import RootProof, read_proof
from netdesign.problems import problem_of
from netdesign.result import Result, read_result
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


def verify(
    instance: Any,
    result: Result | FilePath,
    multipliers: FilePath | None = None,
    certificate: FilePath | None = None,
) -> Verdict:
    """Recompute a result from the instance alone; raise `Rejected` if it is not what it claims.

    The root's bound is recomputed from the file `multipliers`, or from those of a result fresh from a solve.
    The tree's is recomputed from the file `certificate`.
    """
    instance, result = opened(instance, result)
    root = result._proof if multipliers is None else read_proof(multipliers)
    if result.plan is None and root is None and certificate is None:
        raise Rejected("the result holds no plan; to check its bound, give the multipliers")
    cost = None if result.plan is None and result.cost is None else assessed(instance, result)[1].cost
    bound = None
    claimed = result.dual_bound if result.bound_from_search else result.lower_bound
    if root is not None:
        bound = _proving(*_at_root(instance, root), claimed, "the multipliers prove")
    if certificate is not None:
        claimed = result.lower_bound if result.bound_source != "highs" else result.tree_bound or claimed
        bound = _proving(*_by_tree(instance, certificate), claimed, "the certificate proves")
    return Verdict(cost, bound)


def _proving(bound: float, cost_unit: float, claimed: float | None, words: str) -> float:
    bound = max(0.0, bound)
    if claimed is not None and claimed > bound + AGREEMENT * max(bound, 1e-3 * cost_unit):
        raise Rejected(f"the stated bound is {claimed}, but {words} only {bound}")
    return bound


def _relaxation(instance: Instance, name: str) -> lagrange.Relaxation:
    formulation, _, blocks = name.partition("-")
    stages = (
        problem_of(instance).setup(instance, Choices("bound", formulation, blocks, warm_start=False)).stages
    )
    known = [stage.relaxation for stage in stages] + [stage.formerly() for stage in stages if stage.formerly]
    return {relaxation.name: relaxation for relaxation in known}[name]


def _derived(instance: Instance, given: Sequence[lagrange.Row]) -> tuple[lagrange.Row, ...]:
    """Separated rows are derived again, not taken from a file."""
    if not given:
        return ()
    rows = problem_of(instance).rows(instance)
    if rows is None:
        raise ValueError(f"{instance.problem} separates no rows")
    return tuple(cutsets.derived(row.origin, rows.derive) for row in given)


def _at_root(instance: Instance, root: RootProof) -> tuple[float, float]:
    """The bound, and a typical cost."""
    if root.identity != identity(instance):
        raise Rejected("the multipliers belong to another instance")
    try:
        relaxation = _relaxation(instance, root.relaxation)
        multipliers = replace(root.multipliers, rows=_derived(instance, root.multipliers.rows))
        return lagrange.evaluate(relaxation, multipliers), relaxation.cost_unit
    except (ValueError, KeyError, IndexError) as error:
        raise Rejected(f"the multipliers do not fit the instance: {error}") from None


def _by_tree(instance: Instance, path: FilePath) -> tuple[float, float]:
    """Likewise. None of our problems has leaves to take on trust."""
    made: list[lagrange.Relaxation] = []

    def named(name: str) -> lagrange.Relaxation:
        made.append(_relaxation(instance, name))
        return made[0]

    try:
        found = lagrange.verify(
            named, path, lambda rows: _derived(instance, rows), identity=identity(instance)
        )
    except lagrange.CertificateError as error:
        raise Rejected(str(error)) from None
    except lagrange.ModelError as error:
        raise InputError(str(error)) from None
    except (ValueError, KeyError, IndexError) as error:
        raise Rejected(f"the certificate does not fit the instance: {error}") from None
    return found.bound_without_trust, made[0].cost_unit
