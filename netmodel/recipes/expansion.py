"""Expansion's recipe: module costs by period, candidate paths and bands."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from netmodel.fields import Document, Entry, Field, listed
from netmodel.network import Network
from netmodel.recipes.candidate_paths import candidate_paths
from netmodel.recipes.common import (
    colon_list,
    entry_with,
    link_modules,
    period_volumes,
    tidy,
)
from netmodel.recipes.options import Recipe
from netmodel.recipes.rules import demand_rules, link_rules

BANDS = {"multiband": "-0.2:0.02:0.05,-0.1:0.05:0.15,0:0:1,0.1:0.05:0.15,0.2:0.02:0.05", "nominal": "0:0:1"}
GAMMA_DEVIATION = 0.2


def expansion_body(network: Network, recipe: Recipe, _: Sequence[Network]) -> Document:
    graph = network.graph()
    volumes = period_volumes(network, "expansion", recipe)
    offers = _offers(network, link_modules(network, graph, volumes[0], recipe), len(volumes), recipe)
    sizes = {module["capacity"] for offer in offers for module in offer}
    has_one_size = len(sizes) == 1 and all(len(offer) == 1 for offer in offers)
    links = [
        entry_with(link, **({"module_costs": offer[0]["costs"]} if has_one_size else {"modules": offer}))
        for link, offer in zip(network.links, offers, strict=True)
    ]
    for link, source in zip(links, network.links, strict=True):
        link |= link_rules(source, "expansion")
    if recipe.bands is None:
        network.notes.append(
            "The bands are assumed: ±10% for 5 to 15% of a link's paths each, ±20% for 2 to 5% each."
        )
    limits = demand_rules(network, "expansion")
    paths = candidate_paths(network, links, _path_costs(offers), limits, recipe.paths)
    demands = [
        entry_with(demand, volumes=row, paths=own_paths, **own_limits)
        for demand, row, own_paths, own_limits in zip(
            network.demands, volumes.T.tolist(), paths, limits, strict=True
        )
    ]
    for demand, source in zip(demands, network.demands, strict=True):
        if "deviations" in source:
            demand["deviations"] = source["deviations"]
    head = {"module_capacity": sizes.pop()} if has_one_size else {}
    return head | {"links": links, "demands": demands, "bands": bands(recipe.bands or "multiband")}


def _offers(
    network: Network, modules: list[list[Document]], periods: int, recipe: Recipe
) -> list[list[Document]]:
    """Return each link's modules, with a cost for each period."""
    offers = [
        [{"capacity": module["capacity"], "costs": _given_costs(link, module, len(own))} for module in own]
        for link, own in zip(network.links, modules, strict=True)
    ]
    _fill_empty_offers(network, offers)
    every = [module for offer in offers for module in offer]
    if periods > 1 and all(len(module["costs"]) == 1 for module in every):
        declined = np.array([module["costs"] for module in every]) * (1 - recipe.cost_decline) ** np.arange(
            periods
        )
        for module, costs in zip(every, tidy(declined), strict=True):
            module["costs"] = costs
        network.notes.append(
            f"Module costs after the first period are derived: they fall {recipe.cost_decline * 100:g}% a period."
        )
    for module in every:
        module["costs"] = module["costs"][: recipe.periods]
    return offers


def _given_costs(link: Entry, module: Document, sizes: int) -> list[float]:
    if sizes == 1 and "module_costs" in link:
        return Field(link, "").get("module_costs").numbers()
    return module["costs"] if "costs" in module else [module["cost"]]


def _fill_empty_offers(network: Network, offers: list[list[Document]]) -> None:
    """A link without modules cannot grow. The format wants one on it all the same, so it gets another link's."""
    example = next(offer[0] for offer in offers if offer)
    fixed = [link for link, offer in enumerate(offers) if not offer]
    network.links = list(network.links)
    for link in fixed:
        offers[link] = [dict(example)]
        network.links[link] = Entry(network.links[link].place, network.links[link] | {"forbidden": True})
    if fixed:
        names = listed([network.links[link]["id"] for link in fixed])
        network.notes.append(f"The links {names} offer no module, so they are forbidden to grow.")


def _path_costs(offers: list[list[Document]]) -> list[float]:
    """Return what each link's cheapest capacity costs at first, for as much as the first link's first module has."""
    size = offers[0][0]["capacity"]
    return [
        min(module["costs"][0] * (size / (module["capacity"] or size or 1.0)) for module in offer)
        for offer in offers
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
