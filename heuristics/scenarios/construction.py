"""Plans from min-cost flows: each scenario in turn uses for free what the others have paid for."""

from collections.abc import Iterable

import numpy as np

from kernelkit.arrays import Indices, Vector
from netmodel.scenarios import ScenariosInstance
from subproblems.adjacency import adjacency
from subproblems.scenarios.flows import cheapest_flow


def accumulate(instance: ScenariosInstance, balances: Iterable[Indices], prices: Vector) -> Indices:
    """The capacity that routing these balances one after another buys."""
    arcs, capacity = adjacency(instance.graph), np.zeros(len(prices), np.int64)
    for row in balances:
        capacity = np.maximum(capacity, np.abs(cheapest_flow(arcs, row, prices, capacity)))
    return capacity


def repaired(instance: ScenariosInstance, capacity: Indices, prices: Vector) -> Indices:
    """Flows by [scenario, link] that use this capacity for free, and buy what it lacks."""
    arcs, flows = adjacency(instance.graph), []
    for row in instance.balances:
        flows.append(cheapest_flow(arcs, row, prices, capacity))
        capacity = np.maximum(capacity, np.abs(flows[-1]))
    return np.array(flows)


def reroute_in_turn(
    instance: ScenariosInstance, prices: Vector, rng: np.random.Generator, passes: int
) -> Indices:
    """Flows by [scenario, link]. From the second pass on, each scenario gives up what it alone needed."""
    arcs, flows = adjacency(instance.graph), np.zeros((len(instance.balances), len(prices)), np.int64)
    for _ in range(passes):
        for scenario in rng.permutation(len(flows)):
            flows[scenario] = 0
            flows[scenario] = cheapest_flow(
                arcs, instance.balances[scenario], prices, np.abs(flows).max(axis=0)
            )
    return flows
