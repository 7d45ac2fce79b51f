"""Loading's recipe: modules, and a demand set around the volumes."""

from collections.abc import Sequence

import numpy as np

from netmodel.fields import Document, Field
from netmodel.network import Network, column
from netmodel.recipes.common import entry_with, link_modules
from netmodel.recipes.options import Recipe
from netmodel.recipes.rules import link_rules
from netmodel.traffic import fitted, uncertainty_of
from netmodel.uncertainty import HOSES


def loading_body(network: Network, recipe: Recipe, traffic: Sequence[Network]) -> Document:
    graph = network.graph()
    kind = recipe.uncertainty or "hybrid"
    if traffic:
        network.demands, uncertainty = fitted(network, traffic, kind, recipe.gamma_share)
    network.demand_pairs(graph)
    for demand in network.demands:
        if "volumes" in demand:
            demand["volume"] = Field(demand, "").get("volumes").numbers(1, "periods")[0]
    volume = column(network.demands, "volume")
    factor = 1 + recipe.spread
    if any("low" not in demand or "high" not in demand for demand in network.demands):
        network.notes.append(
            f"A demand's low and high are derived: its volume over {factor:g}, and times {factor:g}."
        )
    demands = [
        entry_with(
            demand, volume=size, low=demand.get("low", size / factor), high=demand.get("high", size * factor)
        )
        for demand, size in zip(network.demands, volume.tolist(), strict=True)
    ]
    if not traffic:
        uncertainty = uncertainty_around(demands, kind, recipe.gamma_share, network.notes)
    links = [
        entry_with(link, installed=link.get("installed", 0.0), modules=offer, **link_rules(link, "loading"))
        for link, offer in zip(network.links, link_modules(network, graph, volume, recipe), strict=True)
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
