"""Plans from min-cost flows: each scenario in turn uses for free what the others have paid for.

A link that is forbidden to grow must have an infinite price.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from kernelkit.arrays import Indices, Vector
from netmodel.scenarios import ScenariosInstance
from subproblems.adjacency import adjacency
from subproblems.scenarios.flows import cheapest_flow


def _in_turn(
    instance: ScenariosInstance, balances: Iterable[Indices], prices: Vector, capacity: Indices
) -> Iterator[Indices]:
    """The flow of each of these balances. `capacity` is free, and grows in place by what they buy."""
    arcs = adjacency(instance.graph)
    for row in balances:
        flow = cheapest_flow(arcs, row, prices, capacity)
        np.maximum(capacity, np.abs(flow), out=capacity)
        yield flow


def accumulate(
    instance: ScenariosInstance, balances: Iterable[Indices], prices: Vector, factor: int = 1
) -> Indices:
    """The capacity after routing these balances one after another, with `factor` times what is installed."""
    capacity = factor * instance.least
    for _ in _in_turn(instance, balances, prices, capacity):
        pass
    return capacity


def capacity_for(instance: ScenariosInstance, flows: Indices) -> Indices:
    return np.maximum(np.abs(flows).max(axis=0), instance.least)


def repaired(instance: ScenariosInstance, capacity: Indices, prices: Vector) -> Indices:
    """Flows by [scenario, link] that use this capacity for free, and buy what it lacks."""
    free = np.where(instance.forbidden, instance.least, np.maximum(capacity, instance.least))
    return np.array(list(_in_turn(instance, instance.balances, prices, free)))


def reroute_in_turn(
    instance: ScenariosInstance, prices: Vector, rng: np.random.Generator, passes: int
) -> Indices:
    """Flows by [scenario, link]. From the second pass on, each scenario gives up what it alone needed."""
    arcs = adjacency(instance.graph)
    flows = np.zeros((len(instance.balances), len(prices)), np.int64)
    for _ in range(passes):
        for scenario in rng.permutation(len(flows)):
            flows[scenario] = 0
            flows[scenario] = cheapest_flow(
                arcs, instance.balances[scenario], prices, capacity_for(instance, flows)
            )
    return flows
