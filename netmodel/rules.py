"""A planner's rules that several problems share: their keys, budgets, and limits on the length of a path."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from netmodel.fields import Array, Document, Field

TOLERANCE = 5e-7  # the share by which a plan may exceed a capacity, a budget or a limit
SLACK = 4 * TOLERANCE  # a bound or a proof of infeasibility allows this much, so that it holds for every plan

# The keys that version 2 of the instance file has added, by problem.
LINK_KEYS = {
    "routing": ("existing", "required", "forbidden", "pair", "delay"),
    "expansion": ("installed", "forbidden", "modules", "delay"),
    "loading": ("forbidden",),
    "scenarios": ("installed", "forbidden"),
}
DEMAND_KEYS = {
    "routing": ("max_delay", "max_hops"),
    "expansion": ("max_delay", "max_hops"),
    "loading": (),
    "scenarios": (),
}
INSTANCE_KEYS = {
    "routing": ("budgets", "survivable"),
    "expansion": ("budgets",),
    "loading": (),
    "scenarios": (),
}


def format_version(document: Document) -> int:
    """Return the oldest version of the instance file that has all the keys in use."""
    problem = document["problem"]
    parts = (
        ([document], INSTANCE_KEYS[problem]),
        (document["links"], LINK_KEYS[problem]),
        (document.get("demands") or [], DEMAND_KEYS[problem]),
    )
    has_rules = any(
        entry.get(key) is not None for entries, keys in parts for key in keys for entry in entries
    )
    return 2 if has_rules else 1


def read_flags(entries: Sequence[Field], key: str) -> Array:
    return np.array([entry.get(key, False).flag() for entry in entries], bool)


def read_installed(links: Sequence[Field]) -> Array:
    return np.array([link.get("installed", 0).number() for link in links])


def read_budgets(document: Field, periods: int) -> Array:
    """Return the most that each period may spend, which is infinite where there is no limit."""
    field = document.get("budgets", [None] * periods)
    budgets = field.items()
    if len(budgets) != periods:
        field.fail(f"has {len(budgets)} entries, but there are {periods} periods")
    return np.array([np.inf if budget.value is None else budget.number() for budget in budgets])


@dataclass(frozen=True)
class PathLimits:
    """How long each demand's path may be. A measure is the delay or the hops, and is here only if it has a limit."""

    keys: tuple[str, ...]  # by measure
    lengths: Array  # by [measure, link]
    most: Array  # by [measure, demand]; infinite where there is no limit

    @classmethod
    def read(cls, links: Sequence[Field], demands: Sequence[Field]) -> "PathLimits":
        delays = [link.get("delay", 1).number() for link in links]
        measures = {"max_delay": delays, "max_hops": [1.0] * len(links)}
        keys = tuple(key for key in measures if any(demand.has(key) for demand in demands))
        lengths = [measures[key] for key in keys]
        most = [[d.get(key).number() if d.has(key) else np.inf for d in demands] for key in keys]
        return cls(
            keys, np.reshape(lengths, (len(keys), len(links))), np.reshape(most, (len(keys), len(demands)))
        )

    def __len__(self) -> int:
        return len(self.keys)

    def breach(self, measure: int, demand: int, length: float) -> str:
        """Say, for a message, that a path of this length is too long for the demand."""
        key = self.keys[measure]
        amount = f"{length:g} hops" if key == "max_hops" else f"a delay of {length:g}"
        return f"has {amount}, above its {key} of {self.most[measure, demand]:g}"
