"""The modules that expansion's links offer, and what a plan says of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from netmodel.fields import Array, Field


@dataclass(frozen=True)
class Offers:
    """An offer is one size of module on one link. Offers are numbered link by link, and every link has one."""

    start: Array  # by link
    capacity: Array
    costs: Array  # by [period, offer]
    is_listed: Array  # by link: whether it has the key `modules`, so that a plan has a list of counts for it

    @classmethod
    def read(cls, document: Field, links: Sequence[Field], periods: int) -> "Offers":
        is_listed = [bool(link.get("modules", []).items()) for link in links]
        has_usual_size = document.has("module_capacity") or not all(is_listed)
        usual_size = document.get("module_capacity").positive() if has_usual_size else 0.0
        start = [0]
        capacity = []
        costs = []
        for link, listed in zip(links, is_listed, strict=True):
            for module in link.get("modules", []).items():
                capacity.append(module.get("capacity").positive())
                costs.append(module.get("costs").numbers(periods, "periods"))
            if not listed:
                capacity.append(usual_size)
                costs.append(link.get("module_costs").numbers(periods, "periods"))
            start.append(len(capacity))
        by_period = np.array(costs).reshape(-1, periods).T.copy()
        return cls(np.array(start), np.array(capacity), by_period, np.array(is_listed, bool))

    def __len__(self) -> int:
        return len(self.capacity)

    @cached_property
    def link(self) -> Array:
        return np.repeat(np.arange(len(self.is_listed)), np.diff(self.start))

    def of(self, link: int) -> slice:
        return slice(self.start[link], self.start[link + 1])

    def sum_by_link(self, values: Array) -> Array:
        """Add up each link's values. The last axis is the offer."""
        return np.add.reduceat(values, self.start[:-1], axis=-1)

    def least_by_link(self, values: Array) -> Array:
        return np.minimum.reduceat(values, self.start[:-1], axis=-1)

    def counts_document(self, link: int, bought: Array) -> int | list[int]:
        """Return a link's entry in a plan, from the numbers bought by offer."""
        counts = bought[self.of(link)].tolist()
        return counts if self.is_listed[link] else counts[0]

    def read_counts(self, link: int, field: Field) -> list[int]:
        counts = field.items() if isinstance(field.value, list) else [field]
        sizes = self.start[link + 1] - self.start[link]
        if len(counts) != sizes:
            field.fail(f"must have a number for each of the link's {sizes} modules")
        return [count.whole() for count in counts]
