"""The instances of Álvarez-Miranda and others: random geometric graphs, and hypercubes."""

import re

import numpy as np

from netmodel.errors import InputError
from netmodel.fields import Entry
from netmodel.instance import MOST_NODES
from netmodel.network import Network

REACH = 2.0  # nodes are joined within this over the square root of their number
COST_PER_LENGTH = 10_000
DRAWS = 200


def is_generated(name: str) -> bool:
    return name.startswith(("geometric/", "hypercube/"))


def generated_network(name: str, seed: int) -> Network:
    found = re.fullmatch(r"geometric/(\d{1,9})-(\d{1,9})-(\d{1,9})", name)
    if found:
        size, percent, count = map(int, found.groups())
        if 2 <= size <= MOST_NODES and 1 <= percent <= 100 and 1 <= count <= 10_000:
            return _geometric(Network(name.replace("/", "-"), name), size, percent, count, seed)
    elif found := re.fullmatch(r"hypercube/(\d{1,9})-(\d{1,9})", name):
        dimension, balance = map(int, found.groups())
        if 1 <= dimension <= 12 and balance >= 1:
            return _hypercube(Network(name.replace("/", "-"), name), dimension, balance)
    raise InputError(
        f"{name}: write geometric/NODES-PERCENT-SCENARIOS, such as geometric/100-25-5, with up to {MOST_NODES} "
        "nodes; or hypercube/DIMENSION-BALANCE, such as hypercube/4-2, with up to 12 dimensions"
    )


def _join(network: Network, tail: int, head: int, cost: float) -> None:
    link = {"id": f"e{len(network.links)}", "from": f"n{tail}", "to": f"n{head}", "cost": cost}
    network.links.append(Entry(network.place, link))


def _geometric(network: Network, size: int, percent: int, count: int, seed: int) -> Network:
    from scipy.spatial import KDTree

    rng = np.random.default_rng(seed)
    for _ in range(DRAWS):  # until the graph is connected
        points = rng.random((size, 2)).round(5)
        network.nodes = [
            Entry(network.place, {"id": f"n{k}", "position": p}) for k, p in enumerate(points.tolist())
        ]
        network.links = []
        for tail, head in sorted(KDTree(points).query_pairs(REACH / size**0.5)):
            _join(
                network,
                tail,
                head,
                max(1, round(COST_PER_LENGTH * float(np.hypot(*(points[tail] - points[head]))))),
            )
        if network.links and not network.graph().components().any():
            break
    pairs = max(1, size * percent // 200)
    for _ in range(count):
        terminals = rng.choice(size, 2 * pairs, replace=False)
        network.scenarios.append(
            Entry(network.place, {f"n{node}": (-1) ** k for k, node in enumerate(terminals)})
        )
    return network


def _hypercube(network: Network, dimension: int, balance: int) -> Network:
    size = 2**dimension
    network.nodes = [Entry(network.place, {"id": f"n{k}"}) for k in range(size)]
    for node in range(size):
        for bit in (1 << axis for axis in range(dimension)):
            if not node & bit:
                _join(network, node, node | bit, 1)
    opposite = ({f"n{node}": balance, f"n{size - 1 - node}": -balance} for node in range(size // 2))
    network.scenarios = [Entry(network.place, balances) for balances in opposite]
    return network
