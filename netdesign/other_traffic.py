"""The traffic that a plan is evaluated on: a forecast, measured matrices, or samples around its own."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from netmodel.errors import InputError
from netmodel.fields import Array, Field
from netmodel.instance import Instance
from netmodel.network import Network
from netmodel.scenarios import ScenariosInstance
from netmodel.traffic import net_supplies, volumes_by_pair

Factors = Callable[[int], Array]  # draws them for so many volumes, by [sample, volume]


class Matrix(NamedTuple):
    """Traffic between the same pairs, for one period of the plan."""

    period: int
    sources: Array
    targets: Array
    volumes: Array  # by [line, pair]
    names: list[str]  # by line


def _in_each_period(instance: Instance, names: Sequence[str], period: int) -> list[str]:
    return [name if instance.periods == 1 else f"{instance.period_names[period]}, {name}" for name in names]


def sampled_matrices(instance: Instance, draw: Factors) -> list[Matrix]:
    demands = instance.demands
    factors = draw(len(demands))
    names = [f"sample {k + 1}" for k in range(len(factors))]
    return [
        Matrix(
            period, demands.tails, demands.heads, volumes * factors, _in_each_period(instance, names, period)
        )
        for period, volumes in enumerate(instance.volumes)
    ]


def given_matrices(instance: Instance, given: Sequence[Network]) -> list[Matrix]:
    """A forecast with a column for each period meets those periods. Any other matrix meets them all."""
    first = given[0]
    if len(given) > 1:
        sources, targets, volumes = volumes_by_pair(instance.graph, given)
        names = [network.name for network in given]
    else:
        pairs = first.demand_pairs(instance.graph)
        sources = pairs.tails
        targets = pairs.heads
        volumes = first.volumes("periods")
        names = (
            [first.name]
            if len(volumes) == 1
            else first.period_names or [str(k + 1) for k in range(len(volumes))]
        )
    periods = range(instance.periods)
    if len(given) > 1 or 1 in (len(volumes), instance.periods):
        return [
            Matrix(period, sources, targets, volumes, _in_each_period(instance, names, period))
            for period in periods
        ]
    if len(volumes) != instance.periods:
        raise InputError(
            f"{first.demands[0].place}: has {len(volumes)} periods, but the plan has {instance.periods}"
        )
    if first.period_names and instance.given_period_names not in ((), tuple(first.period_names)):
        theirs, ours = (", ".join(each) for each in (first.period_names, instance.period_names))
        raise InputError(f"{first.place}: is for the periods {theirs}, but the plan is for {ours}")
    return [
        Matrix(period, sources, targets, volumes[period, None], [instance.period_names[period]])
        for period in periods
    ]


def sampled_scenarios(instance: ScenariosInstance, draw: Factors) -> dict[str, Array]:
    """Each sample varies the supplies and wants of one scenario, and scales the wants to meet the supply."""
    scenarios = {}
    for k, factors in enumerate(draw(len(instance.graph.nodes))):
        balances = instance.balances[k % len(instance.balances)] * factors
        supplies = np.maximum(balances, 0)
        wants = np.maximum(-balances, 0)
        scenarios[f"sample {k + 1}"] = (
            supplies - wants * supplies.sum() / wants.sum() if wants.any() else wants
        )
    return scenarios


def given_scenarios(instance: ScenariosInstance, given: Sequence[Network], unit: float) -> dict[str, Array]:
    network = Network(instance.name, given[0].place, instance.document["nodes"], instance.document["links"])
    network.demands = given[0].demands
    entries = given[0].scenarios or net_supplies(network, given if len(given) > 1 else (), unit)
    names = (
        [each.name for each in given]
        if len(given) > 1
        else [f"scenario {k + 1}" for k in range(len(entries))]
    )
    return dict(zip(names, instance.read_balances([Field(entry, "") for entry in entries]), strict=True))
