"""The recipe for scenarios: unit costs and node balances."""

import math
from collections.abc import Sequence

from netmodel.fields import Document, Field
from netmodel.network import Network, column
from netmodel.recipes.common import entry_with, link_prices, tidy
from netmodel.recipes.options import Recipe
from netmodel.recipes.rules import link_rules
from netmodel.traffic import net_supplies


def scenarios_body(network: Network, recipe: Recipe, traffic: Sequence[Network]) -> Document:
    graph = network.graph()
    if any("cost" in link for link in network.links):
        costs = column(network.links, "cost")
    else:
        costs, basis = link_prices(network, graph)
        network.notes.append(f"A unit of capacity is taken to cost {basis}.")
    is_derived = bool(traffic) or not network.scenarios
    scenarios = net_supplies(network, traffic, recipe.traffic_unit) if is_derived else network.scenarios
    links = [
        entry_with(link, cost=cost, **link_rules(link, "scenarios"))
        for link, cost in zip(network.links, tidy(costs), strict=True)
    ]
    for link in links:
        if is_derived and "installed" in link:
            link["installed"] = math.floor(
                Field(link, "").get("installed").number() / recipe.traffic_unit + 1e-9
            )
    return {"links": links, "scenarios": scenarios}
