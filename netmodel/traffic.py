"""From measured traffic matrices to demand sets and scenarios."""

import math
from collections.abc import Sequence

import numpy as np

from netmodel.fields import Array, Document, Entry
from netmodel.graph import Graph
from netmodel.network import Network, column
from netmodel.recipes.options import SUM_SYMMETRIC


def volumes_by_pair(graph: Graph, matrices: Sequence[Network]) -> tuple[Array, Array, Array]:
    """The pairs with traffic in any matrix: sources, destinations, and volumes by matrix and pair."""
    size = len(graph.nodes)
    codes = [
        pairs.tails * size + pairs.heads for pairs in (matrix.demand_pairs(graph) for matrix in matrices)
    ]
    pairs = np.unique(np.concatenate(codes))
    rows = [
        np.bincount(pairs.searchsorted(own), column(m.demands, "volume"), len(pairs))
        for own, m in zip(codes, matrices, strict=True)
    ]
    return pairs // size, pairs % size, np.array(rows)


def _with_total(bounds: dict[str, float], total: float) -> dict[str, float]:
    factor = total / (sum(bounds.values()) or 1.0)
    return {node: bound * factor for node, bound in bounds.items()}


def uncertainty_of(demands: Sequence[Document], volumes: Array, kind: str, gamma_share: float) -> Document:
    """The set of this kind whose node bounds are the least that hold every row of `volumes`."""

    def bounds(*ends: str) -> dict[str, float]:
        totals: dict[str, Array] = {}
        for demand, history in zip(demands, volumes.T, strict=True):
            for end in ends:
                totals[demand[end]] = totals.get(demand[end], 0.0) + history
        return {node: float(total.max()) for node, total in totals.items()}

    if kind in ("hose", "hybrid"):
        return {"kind": kind, "node_bounds": bounds("from", "to")}
    if kind == "asymmetric-hose":
        return {"kind": kind, "out_bounds": bounds("from"), "in_bounds": bounds("to")}
    if kind == SUM_SYMMETRIC:  # The side with the smaller total is widened, so that every row still fits.
        sides = {"out_bounds": bounds("from"), "in_bounds": bounds("to")}
        total = max(sum(side.values()) for side in sides.values())
        return {"kind": "asymmetric-hose"} | {name: _with_total(side, total) for name, side in sides.items()}
    return {"kind": kind} | (
        {"gamma": math.ceil(gamma_share * len(demands) - 1e-9)} if kind == "budget" else {}
    )


def fitted(
    network: Network, matrices: Sequence[Network], kind: str, gamma_share: float
) -> tuple[list[Entry], Document]:
    """Demands with their measured mean, least and most, and the tightest set of this kind around them."""
    graph = network.graph()
    tails, heads, volumes = volumes_by_pair(graph, matrices)
    demands = [
        Entry(
            network.place,
            {"id": f"d{k}", "from": graph.nodes[tail], "to": graph.nodes[head]}
            | {"volume": float(seen.mean()), "low": float(seen.min()), "high": float(seen.max())},
        )
        for k, (tail, head, seen) in enumerate(zip(tails, heads, volumes.T, strict=True))
    ]
    network.notes.append(f"Demands and their {kind} bounds are fitted to {len(matrices)} traffic matrices.")
    return demands, uncertainty_of(demands, volumes, kind, gamma_share)


def balanced(values: Array) -> Array:
    """Whole numbers that sum to 0, each next to its value. The values must sum to 0."""
    whole = np.floor(values + 1e-9).astype(np.int64)
    whole[np.argsort(whole - values, kind="stable")[: -whole.sum()]] += 1
    return whole


def net_supplies(network: Network, matrices: Sequence[Network], unit: float) -> list[Entry]:
    """A scenario per matrix, or else per period of the network's own demands."""
    graph = network.graph()
    if matrices:
        tails, heads, volumes = volumes_by_pair(graph, matrices)
    else:
        pairs = network.demand_pairs(graph)
        tails = pairs.tails
        heads = pairs.heads
        volumes = network.volumes("scenarios")
    scenarios = []
    size = len(graph.nodes)
    for k, row in enumerate(volumes):
        supply = np.clip((np.bincount(tails, row, size) - np.bincount(heads, row, size)) / unit, -1e15, 1e15)
        place = matrices[k].place if matrices else f"{network.place}, scenario {k + 1}"
        scenarios.append(
            Entry(
                place, {node: b for node, b in zip(graph.nodes, balanced(supply).tolist(), strict=True) if b}
            )
        )
    network.notes.append(
        f"Balances are derived: what a node sends less what it receives, rounded to units of {unit:g}."
    )
    return scenarios
