"""Which of routing's links may, or must, be open, and what a period's budget pays for."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from netmodel.fields import Array, Field, shown
from netmodel.graph import Pairs
from netmodel.rules import read_flags


@dataclass(frozen=True)
class LinkRules:
    """All arrays are by link. A link and its pair open and close together, and so share one switch."""

    pair: Array  # the link itself, if it has none
    existing: Array
    required: Array  # it, or its pair
    forbidden: Array  # likewise

    @classmethod
    def read(cls, entries: Sequence[Field], links: Pairs) -> "LinkRules":
        pair = _read_pairs(entries, links)
        required = read_flags(entries, "required")
        forbidden = read_flags(entries, "forbidden")
        return cls(
            pair, read_flags(entries, "existing"), required | required[pair], forbidden | forbidden[pair]
        )

    @cached_property
    def is_paired(self) -> Array:
        return self.pair != np.arange(len(self.pair))

    @cached_property
    def leaders(self) -> Array:
        """The first link of each switch."""
        return (self.pair >= np.arange(len(self.pair))).nonzero()[0]

    def with_pair(self, values: Array) -> Array:
        """Add each link's value to that of its pair. The last axis is the link."""
        return values + np.where(self.is_paired, values[..., self.pair], 0)

    def newly_open(self, is_open: Array) -> Array:
        """Flag the links that are installed. Both arrays are by [period, link]."""
        return is_open & ~np.vstack([self.existing, is_open[:-1]])


def _read_pairs(entries: Sequence[Field], links: Pairs) -> Array:
    """It is enough that one link of a pair names the other."""
    pair = np.arange(len(links))
    for link, entry in enumerate(entries):
        if not entry.has("pair"):
            continue
        field = entry.get("pair")
        other = field.among(links.index, "link")
        if (links.tails[link], links.heads[link]) != (links.heads[other], links.tails[other]):
            field.fail(f"{shown(field.value)} does not join the same nodes in the opposite direction")
        for one in (link, other):
            if pair[one] not in (link, other):
                names = shown(links.ids[one]), shown(links.ids[pair[one]])
                field.fail(f"cannot be {shown(field.value)}, since {names[0]} is paired with {names[1]}")
        pair[link] = other
        pair[other] = link
    return pair
