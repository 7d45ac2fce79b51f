"""Plans from min-cost flows: each scenario in turn uses for free what the others have paid for."""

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


def accumulate(instance: ScenariosInstance, balances: Iterable[Indices], prices: Vector) -> Indices:
    """The capacity that routing these balances one after another buys."""
    capacity = np.zeros(len(prices), np.int64)
    for _ in _in_turn(instance, balances, prices, capacity):
        pass
    return capacity


def repaired(instance: ScenariosInstance, capacity: Indices, prices: Vector) -> Indices:
    """Flows by [scenario, link] that use this capacity for free, and buy what it lacks."""
    return np.array(list(_in_turn(instance, instance.balances, prices, capacity.copy())))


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
                arcs, instance.balances[scenario], prices, np.abs(flows).max(axis=0)
            )
    return flows
