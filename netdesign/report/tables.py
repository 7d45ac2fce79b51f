"""The report's tables, as text: what is built and spent, what exists, the fullest links and the worst failures."""

from typing import NamedTuple

import numpy as np

from lagrange.cli import amount
from netdesign.failure_analysis import Failures
from netmodel.fields import Array, listed
from netmodel.instance import Assessment, Instance
from netmodel.rules import DEMAND_KEYS, LINK_KEYS

LISTED = 10  # of the fullest links, and of the failures
NAMED = 3  # of the demands that a failure cuts off


class Table(NamedTuple):
    titles: list[str]
    rows: list[tuple[str, ...]]
    numbers: tuple[str, ...]  # the titles of the columns that are set right


def _table(instance: Instance, columns: dict[str, list[str]], *numbers: str) -> Table:
    shown = {title: cells for title, cells in columns.items() if title != "Period" or instance.periods > 1}
    return Table(list(shown), list(zip(*shown.values(), strict=True)), numbers)


def route(instance: Instance, link: int) -> str:
    return (" → " if instance.directed else " – ").join(instance.graph.ends(link))


def _named(instance: Instance, links: Array | list[int]) -> list[str]:
    return [f"{route(instance, link)} ({instance.graph.links.ids[link]})" for link in links]


def _when(instance: Instance, periods: Array) -> list[str]:
    return [instance.period_names[period] for period in periods]


def _amounts(values: Array) -> list[str]:
    return [amount(value) for value in values.tolist()]


def rules(instance: Instance) -> list[str]:
    """Say which of a planner's rules the instance has."""
    document = instance.document
    said = []
    for key in ("required", "forbidden"):
        names = [link["id"] for link in document["links"] if link.get(key)]
        if names and key in LINK_KEYS[instance.problem]:
            said.append(f"the links {listed(names)} are {key}")
    keys = DEMAND_KEYS[instance.problem]
    limited = sum(
        any(demand.get(key) is not None for key in keys) for demand in document.get("demands") or []
    )
    if limited:
        said.append(f"{limited} demands have a limit on their path")
    if instance.has_budgets:
        said.append("no period spends more on building than its budget")
    if instance.problem == "routing" and document.get("survivable"):
        said.append("no single link's loss cuts a demand off")
    return said


def spending(instance: Instance, found: Assessment) -> Table:
    """What each period spends on building, against its budget."""
    spent = found.spent.sum(axis=1)
    columns = {
        "Period": list(instance.period_names),
        "Links": [str(count) for count in (found.built > 0).sum(axis=1)],
        "Spent": _amounts(spent),
    }
    if instance.has_budgets:
        columns["Budget"] = _amounts(instance.budgets)
        columns["Left"] = [
            amount(max(left, 0.0)) if left < np.inf else "" for left in (instance.budgets - spent).round(6)
        ]
    return _table(
        instance,
        columns if instance.periods > 1 or instance.has_budgets else {},
        "Links",
        "Spent",
        "Budget",
        "Left",
    )


def purchases(instance: Instance, found: Assessment) -> Table:
    periods, links = ((found.built > 0) | (found.spent > 0)).nonzero()
    had_capacity = np.vstack([instance.installed, found.capacity[:-1]])[periods, links] > 0
    columns = {
        "Period": _when(instance, periods),
        "Link": [
            f"{name}, {'upgrade' if had else 'new'}"
            for name, had in zip(_named(instance, links), had_capacity, strict=True)
        ],
        "Capacity added": _amounts(found.built[periods, links]),
        "Cost": _amounts(found.spent[periods, links]),
    }
    return _table(instance, columns, "Capacity added", "Cost")


def existing(instance: Instance, found: Assessment) -> Table:
    """What becomes of each link that has capacity before the first period."""

    def during(period: int) -> str:
        name = instance.period_names[period] if instance.given_period_names else f"period {period + 1}"
        return f" in {name}" if instance.periods > 1 else ""

    def fate(link: int) -> str:
        closed = (found.capacity[:, link] == 0).nonzero()[0]
        grown = found.built[:, link].nonzero()[0]
        events = [f"closed{during(period)}" for period in closed[:1]]
        events += [f"{'built again' if len(closed) else 'upgraded'}{during(period)}" for period in grown[:1]]
        return ", ".join(events) or "kept"

    links = sorted(instance.installed.nonzero()[0].tolist(), key=lambda link: fate(link) == "kept")
    columns = {
        "Link": _named(instance, links),
        "Capacity": _amounts(instance.installed[links]),
        "In this plan": [fate(link) for link in links],
    }
    return _table(instance, columns, "Capacity")


def fullest(instance: Instance, found: Assessment) -> Table:
    """Each link in its fullest period."""
    peak = found.utilisation.max(axis=0)
    links = np.argsort(-peak, kind="stable")[: min(LISTED, np.count_nonzero(peak))]
    periods = found.utilisation.argmax(axis=0)[links]
    columns = {
        "Link": _named(instance, links),
        "Period": _when(instance, periods),
        "Load": _amounts(found.load[periods, links]),
        "Capacity": _amounts(found.capacity[periods, links]),
        "Used": [f"{share:.0%}" for share in peak[links]],
    }
    return _table(instance, columns, "Load", "Capacity", "Used")


def worst_failures(instance: Instance, failures: Failures) -> Table:
    def cut_off(names: tuple[str, ...]) -> str:
        if instance.problem != "scenarios":
            demands = instance.demands
            ends = (
                (demands.tails[demands.index[name]], demands.heads[demands.index[name]]) for name in names
            )
            names = tuple(" to ".join(instance.graph.nodes[node] for node in pair) for pair in ends)
        rest = f", and {len(names) - NAMED} more" if len(names) > NAMED else ""
        return ", ".join(names[:NAMED]) + rest or "nothing"

    worst = failures.worst(LISTED)
    columns = {
        "Link lost": _named(instance, [instance.graph.links.index[failure.link] for failure in worst]),
        "Period": [failure.period_name for failure in worst],
        "Cut off": [cut_off(failure.cut_off) for failure in worst],
        "Fullest link": [f"{failure.worst_utilisation:.0%}" for failure in worst],
    }
    return _table(instance, columns, "Fullest link")
