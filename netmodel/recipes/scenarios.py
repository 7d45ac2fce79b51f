"""The recipe for scenarios: unit costs and node balances."""

from collections.abc import Sequence

from netmodel.fields import Document
from netmodel.network import Network, column
from netmodel.recipes.common import entry_with, link_prices, tidy
from netmodel.recipes.options import Recipe
from netmodel.traffic import net_supplies


def scenarios_body(network: Network, recipe: Recipe, traffic: Sequence[Network]) -> Document:
    graph = network.graph()
    if any("cost" in link for link in network.links):
        costs = column(network.links, "cost")
    else:
        costs, basis = link_prices(network, graph)
        network.notes.append(f"A unit of capacity is taken to cost {basis}.")
    scenarios = (
        net_supplies(network, traffic, recipe.traffic_unit)
        if traffic or not network.scenarios
        else network.scenarios
    )
    return {
        "links": [entry_with(link, cost=cost) for link, cost in zip(network.links, tidy(costs), strict=True)],
        "scenarios": scenarios,
    }
