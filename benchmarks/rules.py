"""The gap of `solve` under a planner's rules, beside that of the same network without them.

usage: python benchmarks/rules.py SECONDS NETWORK... [--kinds KIND...] [--only-with-rules]

A network is a name such as sndlib/nobel-us. It must have no bridge. `KINDS` lists what is asked of it.
"""

import argparse
import statistics
from collections.abc import Callable
from typing import Any

import networkx as nx
import numpy as np
from numpy.random import Generator

import netdesign

Document = dict[str, Any]

PERIODS = 4
RULES = {"existing", "required", "forbidden", "pair", "max_delay", "installed", "budgets", "survivable"}


def _graph(document: Document, weight: str) -> nx.DiGraph:
    links = (link for link in document["links"] if not link.get("forbidden"))
    return nx.DiGraph((link["from"], link["to"], {"weight": link[weight]}) for link in links)


def _limit_delays(document: Document, rng: Generator, stretch: float) -> None:
    """A third of the demands may take so many times their least delay."""
    places = {node["id"]: np.array(node["position"]) for node in document["nodes"]}
    for link in document["links"]:
        link["delay"] = round(0.5 + float(np.hypot(*(places[link["from"]] - places[link["to"]]))), 1)
    old = document | {"links": [link for link in document["links"] if not link["id"].startswith("new")]}
    least = dict(nx.all_pairs_dijkstra_path_length(_graph(old, "delay")))
    for demand in document["demands"]:
        if rng.random() < 1 / 3:
            demand["max_delay"] = round(stretch * least[demand["from"]][demand["to"]], 1)


def survivable(network: str, rng: Generator) -> Document:
    """Two-way links from nothing, with light traffic."""
    return netdesign.generate(
        network, periods=PERIODS, utilisation=0.3, two_way=True, survivable=True
    ).document


def staged(network: str, rng: Generator) -> Document:
    """Growing traffic from nothing, with limits on delay, and small budgets after the first period."""
    document = netdesign.generate(network, periods=PERIODS, growth=0.4, two_way=True).document
    _limit_delays(document, rng, 1.6)
    whole = sum(link["install_cost"] for link in document["links"])
    return document | {"budgets": [0.78 * whole] + [0.06 * whole] * (PERIODS - 1)}


def existing(network: str, rng: Generator) -> Document:
    """A crowded network that exists, with short cuts that budgets pay for, some of them forbidden."""
    document = netdesign.generate(
        network, periods=PERIODS, growth=0.15, utilisation=1.0, two_way=True
    ).document
    graph = _graph(document, "install_cost")
    links = document["links"]
    for link in links:
        link["existing"] = True
    capacity = statistics.mean(link["capacity"] for link in links)
    cuts = sorted({(a, c) for a, b in graph.edges for c in graph[b] if a < c and not graph.has_edge(a, c)})
    for k, at in enumerate(rng.permutation(len(cuts))[: len(links) // 4]):
        tail, head = cuts[at]
        cost = 0.8 * nx.dijkstra_path_length(graph, tail, head)
        common = {
            "capacity": capacity,
            "install_cost": cost,
            "maintain_cost": cost / 5,
            "forbidden": k % 5 == 0,
        }
        links.append({"id": f"new{k}", "from": tail, "to": head} | common)
        links.append({"id": f"new{k}-back", "from": head, "to": tail, "pair": f"new{k}"} | common)
    _limit_delays(document, rng, 1.2)
    budget = 4 * statistics.median(link["install_cost"] for link in links if not link.get("existing"))
    return document | {"budgets": [budget] * PERIODS}


def upgrade(network: str, rng: Generator) -> Document:
    """Expansion of what the first period needs, with three sizes of module, and equal budgets that barely suffice."""
    document = netdesign.generate(network, "expansion", periods=PERIODS, module_share=0.15).document
    first = netdesign.solve(
        netdesign.generate(document, periods=1), search_steps=1, max_iterations=1, threads=1
    )
    size = document.pop("module_capacity")
    for link in document["links"]:
        costs = np.array(link.pop("module_costs"))
        link["installed"] = size * first.plan["periods"][0]["modules"].get(link["id"], 0)
        link["forbidden"] = bool(link["installed"] <= 2 * size and rng.random() < 0.15)
        link["modules"] = [
            {"capacity": size * factor, "costs": (costs * price).tolist()}
            for factor, price in ((1, 1.0), (4, 3.0), (10, 6.5))
        ]
    free = netdesign.solve(document, work_limit=1.0, max_iterations=1, threads=1)
    return document | {"budgets": [0.3 * free.cost] * PERIODS}


KINDS: dict[str, Callable[[str, Generator], Document]] = {
    kind.__name__: kind for kind in (survivable, staged, existing, upgrade)
}


def without_rules(entry: Any) -> Any:
    if isinstance(entry, dict):
        return {key: without_rules(value) for key, value in entry.items() if key not in RULES}
    return [without_rules(item) for item in entry] if isinstance(entry, list) else entry


def gap(document: Document, seconds: float) -> str:
    try:
        result = netdesign.solve(document, time_limit=seconds)
    except netdesign.Infeasible as cause:
        return f"infeasible: {cause}"
    return "no plan" if result.gap is None else f"{result.gap:.1%}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("seconds", type=float)
    parser.add_argument("networks", nargs="+")
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=list(KINDS))
    parser.add_argument("--only-with-rules", action="store_true")
    arguments = parser.parse_args()
    print("| network | rules | gap | without them |\n|---|---|---:|---:|")
    for network in arguments.networks:
        for kind in arguments.kinds:
            document = KINDS[kind](network, np.random.default_rng(0))
            with_rules = gap(document, arguments.seconds)
            plain = "" if arguments.only_with_rules else gap(without_rules(document), arguments.seconds)
            print(f"| `{network}` | {kind} | {with_rules} | {plain} |", flush=True)


if __name__ == "__main__":
    main()
