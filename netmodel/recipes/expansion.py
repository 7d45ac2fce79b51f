"""Expansion's recipe: module costs by period, candidate paths and bands."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from netmodel.errors import InputError
from netmodel.fields import Document, Field
from netmodel.network import Network
from netmodel.recipes.common import (
    colon_list,
    entry_with,
    link_modules,
    period_volumes,
    tidy,
)
from netmodel.recipes.options import Recipe

BANDS = {"multiband": "-0.2:0.02:0.05,-0.1:0.05:0.15,0:0:1,0.1:0.05:0.15,0.2:0.02:0.05", "nominal": "0:0:1"}
GAMMA_DEVIATION = 0.2


def expansion_body(network: Network, recipe: Recipe, _: Sequence[Network]) -> Document:
    graph = network.graph()
    volumes = period_volumes(network, "expansion", recipe)
    offers = link_modules(network, graph, volumes[0], recipe)
    for link, offer in zip(network.links, offers, strict=True):
        if not offer:
            raise InputError(f"{link.place}: has no module, and expansion needs one on every link")
    size = offers[0][0]["capacity"]
    periods = len(volumes)
    if any(offer[0]["capacity"] != size for offer in offers):
        network.notes.append(
            f"The links' first modules differ in size; all are taken to be {size:g}, at their own cost."
        )
    costs = [
        Field(link, "").get("module_costs", [offer[0]["cost"]]).numbers()
        for link, offer in zip(network.links, offers, strict=True)
    ]
    if periods > 1 and all(len(row) == 1 for row in costs):
        costs = tidy(np.array(costs) * (1 - recipe.cost_decline) ** np.arange(periods))
        network.notes.append(
            f"Module costs after the first period are derived: they fall {recipe.cost_decline * 100:g}% a period."
        )
    if recipe.bands is None:
        network.notes.append(
            "The bands are assumed: ±10% for 5 to 15% of a link's paths each, ±20% for 2 to 5% each."
        )
    paths = _paths(network, [row[0] for row in costs], recipe.paths)
    rows = zip(network.demands, volumes.T.tolist(), paths, strict=True)
    return {
        "module_capacity": size,
        "links": [
            entry_with(link, module_costs=row[: recipe.periods])
            for link, row in zip(network.links, costs, strict=True)
        ],
        "demands": [
            entry_with(d, volumes=v, paths=p, **{k: d[k] for k in ("deviations",) if k in d})
            for d, v, p in rows
        ],
        "bands": bands(recipe.bands or "multiband"),
    }


def _paths(network: Network, costs: list[float], count: int) -> list[Any]:
    """Each demand's own paths, or else its cheapest."""
    if all("paths" in demand for demand in network.demands):
        return [demand["paths"] for demand in network.demands]
    import networkx as nx

    graph = nx.Graph()
    graph.add_nodes_from(node["id"] for node in network.nodes)
    for link, cost in zip(network.links, costs, strict=True):
        if graph.has_edge(link["from"], link["to"]):  # a parallel link goes by a node of its own
            graph.add_edge(link["from"], (link["id"],), weight=cost, links=[link["id"]])
            graph.add_edge((link["id"],), link["to"], weight=0.0, links=[])
        else:
            graph.add_edge(link["from"], link["to"], weight=cost, links=[link["id"]])
    found: dict[tuple[str, str], list[list[str]]] = {}

    def cheapest(ends: tuple[str, str]) -> list[list[str]]:
        if ends[::-1] in found:
            return [path[::-1] for path in found[ends[::-1]]]
        if ends not in found:
            walks = nx.shortest_simple_paths(graph, *ends, "weight") if nx.has_path(graph, *ends) else ()
            found[ends] = [
                [link for step in itertools.pairwise(walk) for link in graph.edges[step]["links"]]
                for walk in itertools.islice(walks, count)
            ]
        return found[ends]

    network.notes.append(
        f"Candidate paths are derived: the {count} cheapest, for each demand that lists none."
    )
    return [
        demand["paths"] if "paths" in demand else cheapest((demand["from"], demand["to"]))
        for demand in network.demands
    ]


def bands(given: Any) -> Any:
    if not isinstance(given, str):
        return given
    form = "multiband, nominal, gamma:COUNT[:DEVIATION], or DEVIATION:MIN_SHARE:MAX_SHARE,..."
    if given.startswith("gamma:"):
        numbers = given.removeprefix("gamma:")
        if ":" not in numbers:
            numbers += f":{GAMMA_DEVIATION}"
        count, deviation = colon_list(numbers, "bands", 2, form)[0]
        return [
            *bands("nominal"),
            {"deviation": deviation, "min_share": 0, "max_share": 1, "max_count": count},
        ]
    rows = colon_list(BANDS.get(given, given), "bands", 3, form)
    return [dict(zip(("deviation", "min_share", "max_share"), row, strict=True)) for row in rows]
