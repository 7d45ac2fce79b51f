"""The nominal problem's LP, in closed form where Theorem 1 of the paper holds."""

from typing import NamedTuple

import numpy as np

from kernelkit.arrays import Vector
from lagrange import Clock
from lagrange.linear import Solver
from netmodel.errors import InputError
from netmodel.expansion import ExpansionInstance
from netmodel.instance import Instance
from subproblems.expansion.compact import expansion_model


class NominalLP(NamedTuple):
    value: float
    closed_form: bool
    """Whether the theorem's conditions held. If not, the value is HiGHS's."""


def path_lengths(instance: ExpansionInstance, lengths: Vector) -> Vector:
    """Return the lengths by [period, path], for lengths by [period, link]."""
    return np.array(
        [
            np.bincount(instance.crossing_path, row[instance.crossing_link], len(instance.paths))
            for row in lengths
        ]
    )


def least_costs(instance: ExpansionInstance) -> Vector:
    """Return, by [period, offer], what a module costs that must be there by then.

    It may be bought earlier, where that is cheaper. But a budget counts it in the period in which it is bought.
    """
    return instance.offers.costs if instance.has_budgets else np.minimum.accumulate(instance.offers.costs)


def holding_costs(costs: Vector) -> Vector:
    """Return, by period, what it costs to have a module in this period and not only from the next."""
    return -np.diff(costs, axis=0, append=0)


def unit_prices(instance: ExpansionInstance) -> Vector:
    """Return, by [period, link], the holding cost of a unit of the link's cheapest capacity, without any rule."""
    costs = instance.offers.least_by_link(instance.offers.costs / instance.module_sizes)
    return holding_costs(np.minimum.accumulate(costs))


def nominal_lp(instance: Instance) -> NominalLP:
    """The LP value of an expansion instance without its deviations.

    The theorem routes each demand on its shortest path throughout. That is optimal if volumes never fall,
    costs never rise, and one path is shortest under every period's fall in cost; not in general.
    """
    if not isinstance(instance, ExpansionInstance):
        raise InputError(f"nominal_lp is for the problem expansion, not {instance.problem}")
    instance.check_feasible()
    lengths = path_lengths(instance, unit_prices(instance))
    starts = instance.path_start[:-1]
    least = np.minimum.reduceat(lengths, starts, axis=1)
    always = (lengths <= least[:, instance.path_demand] * (1 + 1e-10)).all(axis=0)
    monotone = (np.diff(instance.volumes, axis=0) >= 0).all() and (
        np.diff(instance.offers.costs, axis=0) <= 0
    ).all()
    if monotone and instance.has_linear_costs and np.logical_or.reduceat(always, starts).all():
        return NominalLP(float((least * instance.volumes).sum() / instance.module_capacity), True)
    return NominalLP(
        Solver(expansion_model(instance, robust=False).model.relaxed()).solve(Clock()).bound, False
    )
