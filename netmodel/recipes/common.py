"""What several recipes derive: periods, loads, prices and modules."""

import math
from typing import Any

import numpy as np

from netmodel.errors import InputError
from netmodel.fields import Array, Document, Entry, Field, shown
from netmodel.graph import Graph
from netmodel.network import Network, to_number
from netmodel.recipes.options import Recipe

PERIODS = 5
GROWTH = {"routing": 0.05, "expansion": 0.5}


def entry_with(entry: Entry, **values: Any) -> Entry:
    return Entry(entry.place, {key: entry[key] for key in ("id", "from", "to")} | values)


def tidy(values: Array | float) -> Any:
    """Twelve significant digits, so that files are readable and the same on every machine."""
    return np.vectorize(lambda value: float(f"{value:.12g}"), otypes=[float])(values).tolist()


def colon_list(text: str, option: str, width: int, form: str) -> list[list[float]]:
    parts = [part.split(":") for part in text.split(",")]
    if any(len(part) != width for part in parts):
        raise InputError(f"options: {option} {shown(text)} must be {form}")
    return [[to_number(word.strip(), "options", option) for word in part] for part in parts]


def min_hop_loads(network: Network, graph: Graph, volumes: Array, directed: bool) -> Array:
    """Return the loads by period and link when all traffic takes the fewest hops.

    Demands that have no path are left for the instance to report.
    """
    demands = network.demand_pairs(graph)
    first = graph.shortest_paths(np.ones(len(graph.links)), directed)[1]
    who, links, _, _ = graph.follow(first, demands.tails, demands.heads)
    return np.array([np.bincount(links, row[who], len(graph.links)) for row in volumes])


def period_volumes(network: Network, problem: str, recipe: Recipe) -> Array:
    """Return the volumes by period and demand: the source's own periods, or grown from its one volume."""
    network.demand_pairs(network.graph())
    given = network.volumes("periods")
    if "volumes" in network.demands[0]:
        count = len(given)
        if (recipe.periods or count) <= count:
            return given[: recipe.periods]
        if count > 1:
            raise InputError(
                f"{network.demands[0].place}: has {count} periods, fewer than the {recipe.periods} asked for"
            )
    periods = recipe.periods or PERIODS
    growth = GROWTH[problem] if recipe.growth is None else recipe.growth
    if periods * math.log10(1 + growth) > 15:
        raise InputError(f"options: a growth of {growth:g} over {periods} periods is beyond any capacity")
    volumes = given * (1 + growth) ** np.arange(periods)[:, None]
    noise = ""
    if problem == "routing" and recipe.noise:
        volumes *= np.random.default_rng(recipe.seed).uniform(
            1 - recipe.noise, 1 + recipe.noise, volumes.shape
        )
        noise = f", with noise of ±{recipe.noise * 100:g}% (seed {recipe.seed})"
    network.notes.append(
        f"Volumes for {periods} periods are derived: they grow {growth * 100:g}% a period{noise}."
    )
    return np.array(tidy(volumes))


def link_prices(network: Network, graph: Graph) -> tuple[Array, str]:
    if all(link.get("modules") for link in network.links):
        costs = np.array(
            [Field(link, "").get("modules").items()[0].get("cost").number() for link in network.links]
        )
        if costs.any():
            return costs, "the first module's cost"
    return network.lengths(graph), "length"


def _module(module: Field) -> Document:
    costs = (
        {"costs": module.get("costs").numbers()}
        if module.has("costs")
        else {"cost": module.get("cost").number()}
    )
    return {"capacity": module.get("capacity").number()} | costs


def link_modules(network: Network, graph: Graph, volume: Array, recipe: Recipe) -> list[list[Document]]:
    """Each link's modules: its own, or one of the size asked for, or one that suits the traffic."""
    size = recipe.module_capacity
    if any(link.get("modules") for link in network.links):
        own = [
            [_module(module) for module in Field(link, "").get("modules", []).items()]
            for link in network.links
        ]
        if size is not None:
            network.notes.append(f"Each link has one module, of capacity {size:g}, at the cost of its first.")
        return (
            own if size is None else [[module | {"capacity": size} for module in offer[:1]] for offer in own]
        )
    if size is None:
        size = tidy(recipe.module_share * min_hop_loads(network, graph, volume[None], False).mean() or 1.0)
        network.notes.append(
            f"The module size {size:g} is derived: {recipe.module_share:g} of the mean load under min-hop routing."
        )
    if not any("module_costs" in link for link in network.links):
        network.notes.append("A module's cost is derived: it is the link's length.")
    return [[{"capacity": size, "cost": length}] for length in tidy(network.lengths(graph))]
