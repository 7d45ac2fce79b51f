"""Fixed-charge multicommodity network design: relax flow conservation, and a knapsack per arc remains.
A tree over the arcs then finds the best design, and proves it.

usage: python examples/fixed_charge.py [FILE.dow]    (a Canad instance; by default a random one)
"""

import sys
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from numba import njit
from scipy.sparse.csgraph import shortest_path

import lagrange
from lagrange.linear import LinearModel, Solver


class Network(NamedTuple):
    arcs: np.ndarray  # tail, head, unit cost, capacity, fixed cost
    demands: np.ndarray  # origin, destination, volume
    nodes: int


def read(path):
    rows = [line.split() for line in Path(path).read_text().splitlines()[1:] if line.strip()]
    nodes, arcs, _ = map(int, rows[0])
    table = np.array(rows[1 : arcs + 1], int)[:, :5]
    demands = np.array(rows[arcs + 1 :], int)
    return Network(table - [1, 1, 0, 0, 0], demands - [1, 1, 0], nodes)


def random_network(nodes=8, commodities=12):
    rng = np.random.default_rng(0)
    pairs = np.argwhere(~np.eye(nodes, dtype=bool))
    arcs = np.c_[pairs, rng.integers([1, 20, 100], [10, 60, 300], (len(pairs), 3))]
    return Network(arcs, np.c_[rng.permutation(pairs)[:commodities], rng.integers(5, 20, commodities)], nodes)


@njit(cache=True, nogil=True)
def knapsacks(arcs, volume, potential, allowed, activity, values):
    """Fill each arc with the commodities that gain most, and open it if it must be, or they repay its fixed cost.

    `allowed` has the least and the most that each arc is open. `values` gets what each would cost if open.
    """
    activity[:] = 0.0
    gain = np.empty(len(volume))
    wanted = np.empty(len(volume), np.int64)
    for arc, (tail, head, unit_cost, capacity, fixed_cost) in enumerate(arcs):
        count = 0
        load = 0.0
        values[arc] = fixed_cost
        for k in range(len(volume) * int(allowed[1, arc])):
            profit = potential[head, k] - potential[tail, k] - unit_cost
            if profit > 0:
                gain[count] = profit
                wanted[count] = k
                count = count + 1
                load = load + volume[k]
        order = np.argsort(-gain[:count]) if load > capacity else np.arange(count)
        carried = volume[wanted[order]]
        carried = np.minimum(carried, np.maximum(capacity - (np.cumsum(carried) - carried), 0))
        values[arc] -= (gain[order] * carried).sum()
        if values[arc] < 0 or allowed[0, arc]:
            for k, flow in zip(wanted[order], carried):  # noqa: B905
                activity[tail, k] += flow
                activity[head, k] -= flow


class Arcs:
    """The knapsack blocks of some arcs. A call costs microseconds, so small blocks are solved in batches.

    The primal vector says which arcs are open.
    """

    def __init__(self, network, own):
        self.own = own
        self.arcs = network.arcs[own]
        self.volume = network.demands[:, 2].astype(float)
        self.activity = np.zeros((network.nodes, len(self.volume)))
        self.values = np.zeros(len(own))
        self.allowed = np.outer([0.0, 1.0], np.ones(len(own)))

    def restrict(self, lower, upper):
        self.allowed = np.clip([lower[self.own], upper[self.own]], 0, 1)

    def solve(self, query):
        potential = query.multipliers.reshape(self.activity.shape)
        knapsacks(self.arcs, self.volume, potential, self.allowed, self.activity, self.values)
        self.open = np.clip(self.values < 0, *self.allowed)
        return lagrange.Answer(self.values @ self.open, self.activity.ravel(), None, self.open, self.own)

    def penalties(self, query):
        """To close an open arc loses its gain, and to open a closed one costs its value."""
        return lagrange.Penalties(
            self.own, self.open, -self.values * self.open, self.values * (1 - self.open)
        )


def design(network, supply, node):
    """Open the arcs that a node's recovered primal uses, and let an LP route the commodities."""
    arcs = network.arcs[used := node.primal > 1e-3]
    count = supply.shape[1]
    incidence = np.eye(network.nodes)[:, arcs[:, 0]] - np.eye(network.nodes)[:, arcs[:, 1]]
    rows = sp.vstack([sp.kron(incidence, sp.eye(count)), sp.kron(sp.eye(len(arcs)), np.ones(count))], "csr")
    sides = np.r_[supply.ravel(), 0 * arcs[:, 3]], np.r_[supply.ravel(), arcs[:, 3]]
    cost = np.repeat(arcs[:, 2], count).astype(float)
    flows = (
        Solver(LinearModel(cost, rows, *sides, 0 * cost, cost + np.inf, cost < -np.inf)).solve(node.clock).x
    )
    if flows is None:
        return None
    used[used] = flows.reshape(-1, count).sum(axis=1) > 0
    return lagrange.Solution(cost @ flows + network.arcs[used, 4].sum(), used)


def relaxation(network, batches=2):
    tail, head, unit_cost, capacity, fixed_cost = network.arcs.T
    origin, destination, volume = network.demands.T
    supply = np.zeros((network.nodes, len(volume)))
    every = np.arange(len(volume))
    supply[origin, every] = volume
    supply[destination, every] = -volume
    length = np.full((network.nodes, network.nodes), np.inf)
    np.minimum.at(length, (tail, head), unit_cost + fixed_cost / capacity)
    distance = np.nan_to_num(shortest_path(length), posinf=0.0)
    return lagrange.Relaxation(
        blocks=[partial(Arcs, network, own) for own in np.array_split(np.arange(len(tail)), batches)],
        rhs=supply,
        start=(distance[origin].T - distance[:, destination]) / 2,
        scale=np.broadcast_to(volume**-0.5, supply.shape).ravel(),
        primal_size=len(tail),
        branching=lagrange.Branching(
            integers=np.arange(len(tail)), heuristic=partial(design, network, supply)
        ),
    )


if __name__ == "__main__":
    result = lagrange.solve(
        relaxation(read(sys.argv[1]) if len(sys.argv) > 1 else random_network(6, 8)), branch=True
    )
    print(f"{result.status}: no design costs less than {result.bound:.1f}, and the best costs {result.cost}")
    print(f"the root proved {result.dual_bound:.1f}; {result.nodes} nodes, {result.seconds:.1f} s")
