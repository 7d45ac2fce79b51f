"""An instance's document: from a bare network by its problem's recipe, or from another with some changes."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from netmodel.errors import InputError
from netmodel.fields import Document
from netmodel.instance import FORMAT
from netmodel.network import Network
from netmodel.recipes.common import GROWTH
from netmodel.recipes.expansion import bands, expansion_body
from netmodel.recipes.loading import loading_body, uncertainty_around
from netmodel.recipes.options import Recipe
from netmodel.recipes.routing import cost_function, routing_body
from netmodel.recipes.rules import drop_installed, with_options
from netmodel.recipes.scenarios import scenarios_body
from netmodel.rules import format_version

_RECIPES: dict[str, Callable[[Network, Recipe, Sequence[Network]], Document]] = {
    "routing": routing_body,
    "expansion": expansion_body,
    "loading": loading_body,
    "scenarios": scenarios_body,
}
_BY_PERIOD = ("volumes", "module_costs", "costs", "budgets", "period_names")


def document_from(
    network: Network, problem: str, recipe: Recipe, traffic: Sequence[Network] = ()
) -> Document:
    network = replace(network, notes=list(network.notes), directed=network.directed or recipe.directed)
    if traffic and problem not in ("loading", "scenarios"):
        raise InputError("traffic matrices are for the problems loading and scenarios")
    if network.scenarios and problem != "scenarios":
        raise InputError(f"{network.place}: node balances are for the problem scenarios")
    if recipe.drop_installed:
        drop_installed(network)
    body = _RECIPES[problem](network, recipe, traffic)
    if network.period_names and len(network.period_names) >= len(body["demands"][0]["volumes"]):
        body["period_names"] = network.period_names[: recipe.periods]
    head = {"format": FORMAT, "version": 1, "problem": problem, "name": network.name}
    document = head | {"assumptions": network.notes, "nodes": network.nodes} | body
    document = with_options(document, recipe, network.notes)
    return document | {"version": format_version(document)}


def _first_periods(entry: Document, count: int) -> Document:
    """Return an instance's document, or a part of it, with only so many periods."""
    shortened = {key: entry[key][:count] for key in _BY_PERIOD if entry.get(key) is not None}
    parts = {
        key: [_first_periods(part, count) for part in entry[key]]
        for key in ("links", "demands", "modules")
        if isinstance(entry.get(key), list)
    }
    return entry | shortened | parts


def adjusted(document: Document, recipe: Recipe) -> Document:
    """A checked instance's document with fewer periods, more rules, or another cost function, bands or uncertainty."""
    changed = dict(document)
    notes = list(document.get("assumptions") or [])
    if recipe.periods is not None and document["problem"] in GROWTH:
        if recipe.periods > (count := len(document["demands"][0]["volumes"])):
            raise InputError(f"the instance has {count} periods, fewer than the {recipe.periods} asked for")
        changed = _first_periods(document, recipe.periods)
    changed = with_options(changed, recipe, notes)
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
    return changed | {"assumptions": list(dict.fromkeys(notes)), "version": format_version(changed)}
