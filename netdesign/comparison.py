"""What differs between plans: their costs, their links, and their dates. It needs no instance."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path
from typing import Any

from lagrange.cli import amount, percent, rendered
from lagrange.files import FilePath, write_text
from netdesign.errors import own_errors
from netdesign.result import Result, read_result
from netdesign.text_tables import aligned
from netmodel.errors import InputError
from netmodel.fields import Field

NOTHING = "nothing"
CLOSED = "closed"


@dataclass(frozen=True)
class Comparison:
    """Several results of one problem, side by side."""

    names: tuple[str, ...]
    results: tuple[Result, ...]
    links: dict[str, tuple[str, ...]]
    """For each link on which the plans differ: what each of them does with it, and when, in words."""
    alike: dict[str, str]
    """The links on which all do the same."""

    def figures(self) -> dict[str, list[str]]:
        """Return the costs, bounds and gaps as text, each with an entry for each result."""
        first = self.results[0].cost or 0.0
        kinds = dict.fromkeys(kind for result in self.results for kind in result.breakdown)
        return {
            "cost": [amount(result.cost) for result in self.results],
            "against the first": [
                "",
                *(_difference(result.cost or 0.0, first) for result in self.results[1:]),
            ],
            **{
                f"  {kind}": [amount(result.breakdown.get(kind, 0.0)) for result in self.results]
                for kind in kinds
            },
            "lower bound": [amount(result.lower_bound) for result in self.results],
            "gap": [percent(result.gap) for result in self.results],
        }

    def verdict(self) -> str:
        if not self.links:
            return "The plans build the same links at the same dates."
        return f"The plans differ on {len(self.links)} links, and agree on {len(self.alike)} that they use."

    def summary(self) -> str:
        figures = [("", *self.names), *((title, *cells) for title, cells in self.figures().items())]
        parts = [aligned(figures, "<" + ">" * len(self.names)), self.verdict()]
        if self.links:
            links = [("link", *self.names), *((link, *uses) for link, uses in self.links.items())]
            parts.append(aligned(links, "<" * (1 + len(self.names))))
        return "\n\n".join(parts)

    def write_report(self, path: FilePath) -> None:
        """Write the comparison as one self-contained page."""
        with own_errors():
            write_text(path, rendered("netdesign.report", "comparison.html", comparison=self))


def _difference(cost: float, first: float) -> str:
    sign = "-" if cost < first else "+"
    share = f" ({(cost - first) / first:+.2%})" if first else ""
    return f"{sign}{amount(abs(cost - first))}{share}"


def _open_periods(periods: list[Field], names: Sequence[str]) -> dict[str, str]:
    opened = [dict.fromkeys(link.text() for link in period.get("open").items()) for period in periods]
    uses = {}
    for link in dict.fromkeys(link for links in opened for link in links):
        spans = []
        for is_open, run in groupby(range(len(periods)), [link in links for links in opened].__getitem__):
            first, *later = run
            if is_open:
                spans.append(f"{names[first]} to {names[later[-1]]}" if later else names[first])
        uses[link] = f"open {', '.join(spans)}"
    return uses


def _counts(field: Field) -> str:
    """Return the numbers of modules, such as `2` or `0+1` for two sizes; or nothing if all are 0."""
    counts = [count.whole() for count in (field.items() if isinstance(field.value, list) else [field])]
    return "+".join(map(str, counts)) if any(counts) else ""


def _uses(result: Result, name: str, period_names: Sequence[str]) -> dict[str, str]:
    """Say for each link that a plan uses what it does with it."""
    plan = Field(result.plan, f"{name}, the plan")
    if result.problem in ("loading", "scenarios"):
        key, things = ("modules", "modules") if result.problem == "loading" else ("capacity", "units")
        return {link: f"{_counts(field)} {things}" for link, field in plan.get(key).pairs() if _counts(field)}
    periods = plan.get("periods").items()
    has_names = len(period_names) == len(periods)
    names = period_names if has_names else [f"period {k + 1}" for k in range(len(periods))]
    if result.problem == "routing":
        return _open_periods(periods, names)
    purchases: dict[str, list[str]] = {}
    for period, when in zip(periods, names, strict=True):
        for link, field in period.get("modules").pairs():
            if _counts(field):
                purchases.setdefault(link, []).append(f"{_counts(field)} in {when}")
    return {link: ", ".join(each) for link, each in purchases.items()}


def _names(given: Sequence[Any]) -> tuple[str, ...]:
    """Results go by their files' names, or else by their instances'. Names that repeat get a number."""
    names = [each.name or "result" if isinstance(each, Result) else Path(each).stem for each in given]
    return tuple(name if names.count(name) == 1 else f"{name} ({k + 1})" for k, name in enumerate(names))


def compare(*results: Result | FilePath) -> Comparison:
    """Compare two or more results of one problem, or their files. Links are matched by their ids."""
    given: Sequence[Any] = (
        results[0] if len(results) == 1 and isinstance(results[0], list | tuple) else results
    )
    if len(given) < 2:
        raise InputError("give at least two results to compare")
    names = _names(given)
    found = [read_result(each) if isinstance(each, str | os.PathLike) else each for each in given]
    for name, result in zip(names, found, strict=True):
        if result.problem != found[0].problem:
            raise InputError(f"{name}: is a result of {result.problem}, and {names[0]} of {found[0].problem}")
        if result.plan is None:
            raise InputError(f"{name}: holds no plan")
    shared_names = next((result.period_names for result in found if result.period_names), ())
    uses = [
        _uses(result, name, result.period_names or shared_names)
        for result, name in zip(found, names, strict=True)
    ]
    unused = CLOSED if found[0].problem == "routing" else NOTHING
    by_link = {link: tuple(each.get(link, unused) for each in uses) for plan in uses for link in plan}
    differing = {link: each for link, each in by_link.items() if len(set(each)) > 1}
    alike = {link: each[0] for link, each in by_link.items() if link not in differing}
    return Comparison(names, tuple(found), differing, alike)
