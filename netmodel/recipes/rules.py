"""A planner's rules in the recipes: those that the source states, and those that the options add."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from netmodel.errors import InputError
from netmodel.fields import Document, Entry, Field, listed
from netmodel.network import Network, to_number
from netmodel.recipes.options import Recipe
from netmodel.rules import DEMAND_KEYS, INSTANCE_KEYS, LINK_KEYS

NO_BUDGET = ("", "-", "none", "null", "inf")


def link_rules(link: Entry, problem: str) -> Document:
    """Return the rules that a link of the source states. Its modules are left to the problem's recipe."""
    keys = [key for key in LINK_KEYS[problem] if key != "modules" and link.get(key) is not None]
    return {key: link[key] for key in keys if link[key] or key == "delay"}


def demand_rules(network: Network, problem: str) -> list[Document]:
    """Return each demand's limits. Where no link has a delay, each has the delay 1, so hops are a delay."""
    counts_hops = all(link.get("delay") is None for link in network.links)
    rules = []
    for demand in network.demands:
        limits = {
            key: Field(demand, "").get(key).number()
            for key in DEMAND_KEYS[problem]
            if demand.get(key) is not None
        }
        rules.append({"max_delay": min(limits.values())} if limits and counts_hops else limits)
    if any("max_delay" in demand for demand in network.demands):
        lacking = [link["id"] for link in network.links if link.get("delay") is None]
        if lacking:
            network.notes.append(f"A delay of 1 is assumed for the links {listed(lacking)}.")
    return rules


def drop_installed(network: Network) -> None:
    network.links = [Entry(link.place, link | {"installed": 0.0}) for link in network.links]
    network.notes.append("Pre-installed capacity is dropped.")


def with_options(document: Document, recipe: Recipe, notes: list[str]) -> Document:
    """Return the document with the rules of the options `budget`, `survivable` and `two_way`."""
    problem = document["problem"]
    added: Document = {}
    for key, flag, is_given in (
        ("budgets", "budget", recipe.budget is not None),
        ("survivable", "survivable", recipe.survivable),
    ):
        if is_given and key not in INSTANCE_KEYS[problem]:
            takers = " and ".join(name for name, keys in INSTANCE_KEYS.items() if key in keys)
            raise InputError(f"--{flag} is for {takers}, not for {problem}")
    if recipe.budget is not None:
        added["budgets"] = _budgets(recipe.budget, len(document["demands"][0]["volumes"]))
    if recipe.survivable:
        added["survivable"] = True
    if recipe.two_way and problem == "routing":  # the other problems' links carry both directions anyway
        added["links"] = _paired(document["links"], notes)
    return document | added


def _budgets(given: Any, periods: int) -> list[float | None]:
    if isinstance(given, str):
        words = [word.strip().lower() for word in given.split(",")]
        given = [None if word in NO_BUDGET else to_number(word, "options", "budget") for word in words]
    given = given.tolist() if hasattr(given, "tolist") else given
    values = list(given) if isinstance(given, list | tuple) else [given]
    if len(values) not in (1, periods):
        raise InputError(
            f"options: budget has {len(values)} entries, but there are {periods} periods; "
            "give one for all or one for each, without thousands marks"
        )
    budgets = [
        None if value in (None, float("inf")) else Field(value, "options", "budget").number()
        for value in values
    ]
    return budgets * (periods // len(budgets))


def _paired(links: Sequence[Document], notes: list[str]) -> list[Document]:
    """Pair each single link with the first single one that runs the other way."""
    taken = {name for link in links if link.get("pair") for name in (link["id"], link["pair"])}
    waiting: defaultdict[tuple[str, str], list[str]] = defaultdict(list)
    pair = {}
    for link in links:
        if link["id"] in taken:
            continue
        opposites = waiting[link["to"], link["from"]]
        if opposites:
            other = opposites.pop(0)
            pair[link["id"]] = other
            pair[other] = link["id"]
        else:
            waiting[link["from"], link["to"]].append(link["id"])
    single = [name for names in waiting.values() for name in names]
    notes.append("A link opens and closes together with its opposite, and each of them has its own costs.")
    if single:
        notes.append(f"The links {listed(single)} have no opposite, and stay one-way.")
    return [_with_pair(link, pair[link["id"]]) if link["id"] in pair else link for link in links]


def _with_pair(link: Document, other: str) -> Document:
    return Entry(link.place, link | {"pair": other}) if isinstance(link, Entry) else link | {"pair": other}
