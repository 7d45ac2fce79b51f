"""Routing's recipe: both directions, capacities, fixed costs and the routing cost."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from netmodel.fields import Array, Document, Entry, Field
from netmodel.network import Network, column
from netmodel.recipes.common import colon_list, entry_with, link_prices, min_hop_loads, period_volumes, tidy
from netmodel.recipes.options import Recipe
from netmodel.recipes.rules import demand_rules, link_rules
from netmodel.routing import COST_FUNCTIONS


def routing_body(network: Network, recipe: Recipe, _: Sequence[Network]) -> Document:
    network.demand_pairs(network.graph())
    _both_ways(network)
    graph = network.graph()
    volumes = period_volumes(network, "routing", recipe)
    notes = network.notes

    def given(key: str) -> Array | None:
        return column(network.links, key) if any(key in link for link in network.links) else None

    capacity = given("capacity")
    if capacity is None:
        peak = min_hop_loads(network, graph, volumes, True).max(axis=0)
        capacity = np.maximum(peak, peak.mean() or 1.0) / recipe.utilisation
        notes.append(
            "Capacity is derived: a link's peak load under min-hop routing, "
            f"at least the mean of those, over {recipe.utilisation:g}."
        )
    install = given("install_cost")
    if install is None:
        prices, basis = link_prices(network, graph)
        install = prices / (prices.mean() or 1.0) * recipe.install_factor * capacity.mean()
        notes.append(
            f"Install cost is derived: in proportion to {basis}, "
            f"averaging {recipe.install_factor:g} times the mean capacity."
        )
    maintain = given("maintain_cost")
    if maintain is None:
        maintain = recipe.maintain_share * install
        notes.append(
            f"Maintenance per period is derived: {recipe.maintain_share * 100:g}% of the install cost."
        )
    if recipe.cost_function is None:
        notes.append(
            "Routing costs follow phi0: 1 per unit of load up to 30% utilisation, rising to 5000 above 90%."
        )
    rows = zip(network.links, tidy(capacity), tidy(install), tidy(maintain), strict=True)
    links = [
        part
        for link, a, b, c in rows
        for part in _with_installed(link, entry_with(link, capacity=a, install_cost=b, maintain_cost=c))
    ]
    if any(link.get("installed") for link in network.links):
        notes.append(
            "A link with pre-installed capacity exists, with that capacity. Where it falls short of the capacity "
            "wanted, a parallel link of that capacity may be built."
        )
    demands = zip(network.demands, volumes.T.tolist(), demand_rules(network, "routing"), strict=True)
    return {
        "links": links,
        "demands": [entry_with(demand, volumes=row, **limits) for demand, row, limits in demands],
        "routing_cost": cost_function(recipe.cost_function or "phi0"),
    }


def _with_installed(source: Entry, link: Entry) -> list[Entry]:
    """Return the links for one of the source's: itself, or what is pre-installed and perhaps its upgrade."""
    link |= link_rules(source, "routing")
    installed = Field(source, "").get("installed", 0).number()
    if not installed:
        return [link]
    existing = Entry(link.place, link | {"capacity": installed, "existing": True})
    if installed >= link["capacity"]:
        return [existing]
    upgrade = {key: value for key, value in link.items() if key not in ("existing", "required", "pair")}
    return [existing, Entry(link.place, upgrade | {"id": f"{link['id']}-upgrade"})]


def _reversed(entry: Entry) -> Entry:
    return Entry(entry.place, entry | {"id": f"{entry['id']}-back", "from": entry["to"], "to": entry["from"]})


def _both_ways(network: Network) -> None:
    """Add each link's reverse, unless it has a pair, or a bare source lists both directions itself."""
    pairs = {(link["from"], link["to"]) for link in network.links}
    listed = all((head, tail) in pairs for tail, head in pairs) and "capacity" not in network.links[0]
    paired = {name for link in network.links if link.get("pair") for name in (link["id"], str(link["pair"]))}
    if not (network.directed or listed or all(link["id"] in paired for link in network.links)):
        network.links = [
            one
            for link in network.links
            for one in ([link] if link["id"] in paired else [link, _reversed(link)])
        ]
        network.notes.append("Each link stands for both directions, each with its own capacity and costs.")
    wanted = {(demand["from"], demand["to"]) for demand in network.demands}
    bare = "volumes" not in network.demands[0] and "capacity" not in network.links[0]
    if bare and not network.directed and not any((head, tail) in wanted for tail, head in wanted):
        network.demands = [one for demand in network.demands for one in (demand, _reversed(demand))]
        network.notes.append("The demand matrix is one-way, so it is mirrored.")


def cost_function(given: Any) -> Any:
    """Read a cost function that is given by name, as `0:1,0.7:10`, or as breakpoints and slopes."""
    if not isinstance(given, str):
        return given
    name = given.lower().replace("φ", "phi")
    if name in COST_FUNCTIONS:
        return COST_FUNCTIONS[name]
    points = colon_list(given, "cost-function", 2, "phi0 to phi3, or BREAKPOINT:SLOPE,...")
    return {"breakpoints": [point[0] for point in points], "slopes": [point[1] for point in points]}
