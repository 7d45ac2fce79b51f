"""Fixed-charge multicommodity network design: relax flow conservation, and a knapsack per arc remains.

usage: python examples/fixed_charge.py [FILE.dow]    (a Canad instance; by default a random one)
"""

import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numba import njit
from scipy.sparse.csgraph import shortest_path

import lagrange


class Network(NamedTuple):
    arcs: np.ndarray  # tail, head, unit cost, capacity, fixed cost
    demands: np.ndarray  # origin, destination, volume
    nodes: int


def read(path):
    rows = [line.split() for line in Path(path).read_text().splitlines()[1:] if line.strip()]
    nodes, arcs, _ = map(int, rows[0])
    table, demands = np.array(rows[1 : arcs + 1], int)[:, :5], np.array(rows[arcs + 1 :], int)
    return Network(table - [1, 1, 0, 0, 0], demands - [1, 1, 0], nodes)


def random_network(nodes=8, commodities=12):
    rng = np.random.default_rng(0)
    pairs = np.argwhere(~np.eye(nodes, dtype=bool))
    arcs = np.c_[pairs, rng.integers([1, 20, 100], [10, 60, 300], (len(pairs), 3))]
    return Network(arcs, np.c_[rng.permutation(pairs)[:commodities], rng.integers(5, 20, commodities)], nodes)


@njit(cache=True, nogil=True)
def knapsacks(arcs, volume, potential, activity):
    """Fill each arc with the commodities that gain most, and open it if they repay its fixed cost."""
    activity[:] = 0.0
    total, gain, wanted = 0.0, np.empty(len(volume)), np.empty(len(volume), np.int64)
    for tail, head, unit_cost, capacity, fixed_cost in arcs:
        count, most, load = 0, 0.0, 0.0
        for k in range(len(volume)):
            profit = potential[head, k] - potential[tail, k] - unit_cost
            if profit > 0:
                gain[count], wanted[count], count = profit, k, count + 1
                most, load = most + profit * min(volume[k], capacity), load + volume[k]
        if most <= fixed_cost:
            continue
        order = np.argsort(-gain[:count]) if load > capacity else np.arange(count)
        carried = volume[wanted[order]]
        carried = np.minimum(carried, np.maximum(capacity - (np.cumsum(carried) - carried), 0))
        value = fixed_cost - (gain[order] * carried).sum()
        if value < 0:
            total += value
            for k, flow in zip(wanted[order], carried):  # noqa: B905
                activity[tail, k] += flow
                activity[head, k] -= flow
    return total


class Arcs:
    """The knapsack blocks of some arcs. A call costs microseconds, so small blocks are solved in batches."""

    def __init__(self, network, arcs):
        self.arcs, self.volume = arcs, network.demands[:, 2].astype(float)
        self.activity = np.zeros((network.nodes, len(self.volume)))

    def solve(self, query):
        potential = query.multipliers.reshape(self.activity.shape)
        return lagrange.Answer(
            knapsacks(self.arcs, self.volume, potential, self.activity), self.activity.ravel()
        )


def relaxation(network, batches=2):
    tail, head, unit_cost, capacity, fixed_cost = network.arcs.T
    origin, destination, volume = network.demands.T
    supply, every = np.zeros((network.nodes, len(volume))), np.arange(len(volume))
    supply[origin, every], supply[destination, every] = volume, -volume
    length = np.full((network.nodes, network.nodes), np.inf)
    np.minimum.at(length, (tail, head), unit_cost + fixed_cost / capacity)
    distance = np.nan_to_num(shortest_path(length), posinf=0.0)
    return lagrange.Relaxation(
        blocks=[Arcs(network, arcs) for arcs in np.array_split(network.arcs, batches)],
        rhs=supply,
        start=(distance[origin].T - distance[:, destination]) / 2,
        scale=np.broadcast_to(volume**-0.5, supply.shape).ravel(),
    )


if __name__ == "__main__":
    result = lagrange.solve(
        relaxation(read(sys.argv[1]) if len(sys.argv) > 1 else random_network()), max_iterations=5000
    )
    print(
        f"no design costs less than {result.bound:.1f} ({result.iterations} iterations, {result.seconds:.1f} s)"
    )
