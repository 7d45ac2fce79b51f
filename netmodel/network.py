"""A bare network, as a source gives it: what a recipe turns into an instance."""

import math
import re
from dataclasses import dataclass, field

import numpy as np

from netmodel.errors import InputError
from netmodel.fields import Array, Entry, Field, shown
from netmodel.graph import Graph, Pairs, read_pairs


@dataclass
class Network:
    """Entries have the keys of an instance's nodes, links and demands, where the source knows them.

    A link may also have a `length`, and a demand a single `volume` from which periods are derived.
    """

    name: str
    place: str = field(compare=False)
    nodes: list[Entry] = field(default_factory=list)
    links: list[Entry] = field(default_factory=list)
    demands: list[Entry] = field(default_factory=list)
    scenarios: list[Entry] = field(default_factory=list)
    directed: bool = False
    period_names: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list, compare=False)
    doubts: list[str] = field(default_factory=list, compare=False)  # notes that a quiet run shows too

    def graph(self) -> Graph:
        if not self.links:
            raise InputError(f"{self.place}: has no links, so there is nothing to solve")
        return Graph.read(Field({"nodes": self.nodes, "links": self.links}, self.place))

    def demand_pairs(self, graph: Graph) -> Pairs:
        if not self.demands:
            raise InputError(f"{self.place}: has no demands, so there is nothing to solve")
        return read_pairs([Field(demand, "") for demand in self.demands], graph.index)

    def volumes(self, lines: str) -> Array:
        """Return the volumes by line and demand. `lines` says whether messages call those periods or scenarios.

        A single volume is one line.
        """
        if "volumes" not in self.demands[0]:
            return column(self.demands, "volume")[None]
        count = len(Field(self.demands[0], "").get("volumes").numbers())
        return np.array([Field(demand, "").get("volumes").numbers(count, lines) for demand in self.demands]).T

    def lengths(self, graph: Graph) -> Array:
        """Each link's own length, else the distance between its ends, else 1."""
        if all("length" in link for link in self.links):
            return column(self.links, "length")
        lengths = np.hypot(*(graph.positions[graph.links.tails] - graph.positions[graph.links.heads]).T)
        return lengths if np.isfinite(lengths).all() and lengths.any() else np.ones(len(lengths))


def column(entries: list[Entry], key: str) -> Array:
    return np.array([Field(entry, "").get(key).number() for entry in entries])


def to_number(text: str, place: str, name: str) -> float:
    """A number as a program writes it."""
    if re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", text, re.ASCII) and math.isfinite(float(text)):
        return float(text)
    hint = (
        "; write a decimal point, and no thousands marks"
        if re.fullmatch(r"[-+]?[\d.]+,[\d,.]+", text)
        else ""
    )
    raise InputError(f"{place}: {name} {shown(text)} is not a number{hint}")
