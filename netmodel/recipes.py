"""From a bare network to an instance's document. A recipe derives only what the source lacks, and says so."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from netmodel.errors import InputError
from netmodel.fields import Array, Document, Entry, Field, shown
from netmodel.graph import Graph
from netmodel.instance import FORMAT, VERSION
from netmodel.network import Network, column, to_number
from netmodel.recipe_options import Recipe
from netmodel.routing import COST_FUNCTIONS
from netmodel.traffic import fitted, net_supplies, uncertainty_of
from netmodel.uncertainty import HOSES

PERIODS = 5
GROWTH = {"routing": 0.05, "expansion": 0.5}
BANDS = {"multiband": "-0.2:0.02:0.05,-0.1:0.05:0.15,0:0:1,0.1:0.05:0.15,0.2:0.02:0.05", "nominal": "0:0:1"}
GAMMA_DEVIATION = 0.2


def document_from(
    network: Network, problem: str, recipe: Recipe, traffic: Sequence[Network] = ()
) -> Document:
    network = replace(network, notes=list(network.notes), directed=network.directed or recipe.directed)
    if traffic and problem not in ("loading", "scenarios"):
        raise InputError("traffic matrices are for the problems loading and scenarios")
    if network.scenarios and problem != "scenarios":
        raise InputError(f"{network.place}: node balances are for the problem scenarios")
    body = _RECIPES[problem](network, recipe, traffic)
    head = {"format": FORMAT, "version": VERSION, "problem": problem, "name": network.name}
    return head | {"assumptions": network.notes, "nodes": network.nodes} | body


def _with(entry: Entry, **values: Any) -> Entry:
    return Entry(entry.place, {key: entry[key] for key in ("id", "from", "to")} | values)


def _reversed(entry: Entry) -> Entry:
    return Entry(entry.place, entry | {"id": f"{entry['id']}-back", "from": entry["to"], "to": entry["from"]})


def _tidy(values: Array | float) -> Any:
    """Twelve significant digits, so that files are readable and the same on every machine."""
    return np.vectorize(lambda value: float(f"{value:.12g}"), otypes=[float])(values).tolist()


def _min_hop_loads(network: Network, graph: Graph, volumes: Array, directed: bool) -> Array:
    """By period and link. Demands that have no path are left for the instance to report."""
    demands = network.demand_pairs(graph)
    first = graph.shortest_paths(np.ones(len(graph.links)), directed)[1]
    who, links, _, _ = graph.follow(first, demands.tails, demands.heads)
    return np.array([np.bincount(links, row[who], len(graph.links)) for row in volumes])


def _volumes(network: Network, problem: str, recipe: Recipe) -> Array:
    """By period and demand: the source's own periods, or grown from its one volume."""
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
    periods, growth = recipe.periods or PERIODS, GROWTH[problem] if recipe.growth is None else recipe.growth
    if periods * math.log10(1 + growth) > 15:
        raise InputError(f"options: a growth of {growth:g} over {periods} periods is beyond any capacity")
    volumes, noise = given * (1 + growth) ** np.arange(periods)[:, None], ""
    if problem == "routing" and recipe.noise:
        volumes *= np.random.default_rng(recipe.seed).uniform(
            1 - recipe.noise, 1 + recipe.noise, volumes.shape
        )
        noise = f", with noise of ±{recipe.noise * 100:g}% (seed {recipe.seed})"
    network.notes.append(
        f"Volumes for {periods} periods are derived: they grow {growth * 100:g}% a period{noise}."
    )
    return np.array(_tidy(volumes))


def _prices(network: Network, graph: Graph) -> tuple[Array, str]:
    if all(link.get("modules") for link in network.links):
        costs = np.array(
            [Field(link, "").get("modules").items()[0].get("cost").number() for link in network.links]
        )
        if costs.any():
            return costs, "the first module's cost"
    return network.lengths(graph), "length"


def _both_ways(network: Network) -> None:
    """Add each link's reverse, unless a bare source lists both directions itself."""
    pairs = {(link["from"], link["to"]) for link in network.links}
    listed = all((head, tail) in pairs for tail, head in pairs) and "capacity" not in network.links[0]
    if not (network.directed or listed):
        network.links = [one for link in network.links for one in (link, _reversed(link))]
        network.notes.append("Each link stands for both directions, each with its own capacity and costs.")
    wanted = {(demand["from"], demand["to"]) for demand in network.demands}
    bare = "volumes" not in network.demands[0] and "capacity" not in network.links[0]
    if bare and not network.directed and not any((head, tail) in wanted for tail, head in wanted):
        network.demands = [one for demand in network.demands for one in (demand, _reversed(demand))]
        network.notes.append("The demand matrix is one-way, so it is mirrored.")


def _routing(network: Network, recipe: Recipe, _: Sequence[Network]) -> Document:
    network.demand_pairs(network.graph())
    _both_ways(network)
    graph, volumes, notes = network.graph(), _volumes(network, "routing", recipe), network.notes

    def given(key: str) -> Array | None:
        return column(network.links, key) if any(key in link for link in network.links) else None

    if (capacity := given("capacity")) is None:
        peak = _min_hop_loads(network, graph, volumes, True).max(axis=0)
        capacity = np.maximum(peak, peak.mean() or 1.0) / recipe.utilisation
        notes.append(
            "Capacity is derived: a link's peak load under min-hop routing, "
            f"at least the mean of those, over {recipe.utilisation:g}."
        )
    if (install := given("install_cost")) is None:
        prices, basis = _prices(network, graph)
        install = prices / (prices.mean() or 1.0) * recipe.install_factor * capacity.mean()
        notes.append(
            f"Install cost is derived: in proportion to {basis}, "
            f"averaging {recipe.install_factor:g} times the mean capacity."
        )
    if (maintain := given("maintain_cost")) is None:
        maintain = recipe.maintain_share * install
        notes.append(
            f"Maintenance per period is derived: {recipe.maintain_share * 100:g}% of the install cost."
        )
    if recipe.cost_function is None:
        notes.append(
            "Routing costs follow phi0: 1 per unit of load up to 30% utilisation, rising to 5000 above 90%."
        )
    rows = zip(network.links, _tidy(capacity), _tidy(install), _tidy(maintain), strict=True)
    return {
        "links": [_with(link, capacity=a, install_cost=b, maintain_cost=c) for link, a, b, c in rows],
        "demands": [
            _with(demand, volumes=row)
            for demand, row in zip(network.demands, volumes.T.tolist(), strict=True)
        ],
        "routing_cost": cost_function(recipe.cost_function or "phi0"),
    }


def _colon_list(text: str, option: str, width: int, form: str) -> list[list[float]]:
    parts = [part.split(":") for part in text.split(",")]
    if any(len(part) != width for part in parts):
        raise InputError(f"options: {option} {shown(text)} must be {form}")
    return [[to_number(word.strip(), "options", option) for word in part] for part in parts]


def cost_function(given: Any) -> Any:
    """By name, as `0:1,0.7:10`, or already as breakpoints and slopes."""
    if not isinstance(given, str):
        return given
    if (name := given.lower().replace("φ", "phi")) in COST_FUNCTIONS:
        return COST_FUNCTIONS[name]
    points = _colon_list(given, "cost-function", 2, "phi0 to phi3, or BREAKPOINT:SLOPE,...")
    return {"breakpoints": [point[0] for point in points], "slopes": [point[1] for point in points]}


def bands(given: Any) -> Any:
    if not isinstance(given, str):
        return given
    form = "multiband, nominal, gamma:COUNT[:DEVIATION], or DEVIATION:MIN_SHARE:MAX_SHARE,..."
    if given.startswith("gamma:"):
        count, deviation = _colon_list(
            given[6:] + f":{GAMMA_DEVIATION}" * (given.count(":") == 1), "bands", 2, form
        )[0]
        return [
            *bands("nominal"),
            {"deviation": deviation, "min_share": 0, "max_share": 1, "max_count": count},
        ]
    rows = _colon_list(BANDS.get(given, given), "bands", 3, form)
    return [dict(zip(("deviation", "min_share", "max_share"), row, strict=True)) for row in rows]


def _modules(network: Network, graph: Graph, volume: Array, recipe: Recipe) -> list[list[Document]]:
    """Each link's modules: its own, or one of the size asked for, or one that suits the traffic."""
    size = recipe.module_capacity
    if any(link.get("modules") for link in network.links):
        own = [
            [
                {key: module.get(key).number() for key in ("capacity", "cost")}
                for module in Field(link, "").get("modules", []).items()
            ]
            for link in network.links
        ]
        if size is not None:
            network.notes.append(f"Each link has one module, of capacity {size:g}, at the cost of its first.")
        return (
            own if size is None else [[module | {"capacity": size} for module in offer[:1]] for offer in own]
        )
    if size is None:
        size = _tidy(recipe.module_share * _min_hop_loads(network, graph, volume[None], False).mean() or 1.0)
        network.notes.append(
            f"The module size {size:g} is derived: {recipe.module_share:g} of the mean load under min-hop routing."
        )
    if not any("module_costs" in link for link in network.links):
        network.notes.append("A module's cost is derived: it is the link's length.")
    return [[{"capacity": size, "cost": length}] for length in _tidy(network.lengths(graph))]


def _expansion(network: Network, recipe: Recipe, _: Sequence[Network]) -> Document:
    graph, volumes = network.graph(), _volumes(network, "expansion", recipe)
    offers = _modules(network, graph, volumes[0], recipe)
    for link, offer in zip(network.links, offers, strict=True):
        if not offer:
            raise InputError(f"{link.place}: has no module, and expansion needs one on every link")
    size, periods = offers[0][0]["capacity"], len(volumes)
    if any(offer[0]["capacity"] != size for offer in offers):
        network.notes.append(
            f"The links' first modules differ in size; all are taken to be {size:g}, at their own cost."
        )
    if any(link.get("installed") for link in network.links):
        network.notes.append("The model leaves out pre-installed capacity.")
    costs = [
        Field(link, "").get("module_costs", [offer[0]["cost"]]).numbers()
        for link, offer in zip(network.links, offers, strict=True)
    ]
    if periods > 1 and all(len(row) == 1 for row in costs):
        costs = _tidy(np.array(costs) * (1 - recipe.cost_decline) ** np.arange(periods))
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
            _with(link, module_costs=row[: recipe.periods])
            for link, row in zip(network.links, costs, strict=True)
        ],
        "demands": [
            _with(d, volumes=v, paths=p, **{k: d[k] for k in ("deviations",) if k in d}) for d, v, p in rows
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


def _loading(network: Network, recipe: Recipe, traffic: Sequence[Network]) -> Document:
    graph, kind = network.graph(), recipe.uncertainty or "hybrid"
    if traffic:
        network.demands, uncertainty = fitted(network, traffic, kind, recipe.gamma_share)
    network.demand_pairs(graph)
    for demand in network.demands:
        if "volumes" in demand:
            demand["volume"] = Field(demand, "").get("volumes").numbers(1, "periods")[0]
    volume, factor = column(network.demands, "volume"), 1 + recipe.spread
    if any("low" not in demand or "high" not in demand for demand in network.demands):
        network.notes.append(
            f"A demand's low and high are derived: its volume over {factor:g}, and times {factor:g}."
        )
    demands = [
        _with(
            demand, volume=size, low=demand.get("low", size / factor), high=demand.get("high", size * factor)
        )
        for demand, size in zip(network.demands, volume.tolist(), strict=True)
    ]
    if not traffic:
        uncertainty = uncertainty_around(demands, kind, recipe.gamma_share, network.notes)
    if recipe.drop_installed:
        network.notes.append("Pre-installed capacity is dropped.")
    links = [
        _with(link, installed=0.0 if recipe.drop_installed else link.get("installed", 0.0), modules=offer)
        for link, offer in zip(network.links, _modules(network, graph, volume, recipe), strict=True)
    ]
    return {"links": links, "demands": demands, "uncertainty": uncertainty}


def uncertainty_around(
    demands: Sequence[Document], kind: str, gamma_share: float, notes: list[str]
) -> Document:
    """The set of this kind for the demands' volumes."""
    if kind == "budget":
        notes.append(f"Gamma is derived: {gamma_share * 100:g}% of the demands, rounded up.")
    elif kind in HOSES:
        notes.append("A node's bound is derived: the sum of its demands' volumes.")
    return uncertainty_of(demands, np.array([[demand["volume"] for demand in demands]]), kind, gamma_share)


def _scenarios(network: Network, recipe: Recipe, traffic: Sequence[Network]) -> Document:
    graph = network.graph()
    if any("cost" in link for link in network.links):
        costs = column(network.links, "cost")
    else:
        costs, basis = _prices(network, graph)
        network.notes.append(f"A unit of capacity is taken to cost {basis}.")
    scenarios = (
        net_supplies(network, traffic, recipe.traffic_unit)
        if traffic or not network.scenarios
        else network.scenarios
    )
    return {
        "links": [_with(link, cost=cost) for link, cost in zip(network.links, _tidy(costs), strict=True)],
        "scenarios": scenarios,
    }


_RECIPES: dict[str, Callable[[Network, Recipe, Sequence[Network]], Document]] = {
    "routing": _routing,
    "expansion": _expansion,
    "loading": _loading,
    "scenarios": _scenarios,
}


def adjusted(document: Document, recipe: Recipe) -> Document:
    """A checked instance's document with fewer periods, or another cost function, bands or uncertainty."""
    changed, notes = dict(document), list(document.get("assumptions") or [])
    if recipe.periods is not None and document["problem"] in GROWTH:
        if recipe.periods > (count := len(document["demands"][0]["volumes"])):
            raise InputError(f"the instance has {count} periods, fewer than the {recipe.periods} asked for")
        for part, key in (("demands", "volumes"), ("links", "module_costs")):
            changed[part] = [
                entry | {key: entry[key][: recipe.periods]} if key in entry else entry
                for entry in document[part]
            ]
    if recipe.cost_function is not None:
        changed["routing_cost"] = cost_function(recipe.cost_function)
        notes = [note for note in notes if not note.startswith("Routing costs follow")]
    if recipe.bands is not None:
        changed["bands"] = bands(recipe.bands)
        notes = [note for note in notes if not note.startswith("The bands")]
    if recipe.uncertainty is not None and recipe.uncertainty != document["uncertainty"]["kind"]:
        changed["uncertainty"] = uncertainty_around(
            document["demands"], recipe.uncertainty, recipe.gamma_share, notes
        )
    return changed | {"assumptions": list(dict.fromkeys(notes))}
