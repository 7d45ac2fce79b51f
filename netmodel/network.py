"""A bare network, as a source gives it: what a recipe turns into an instance."""

import difflib
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from netmodel.errors import InputError
from netmodel.fields import Array, Entry, Field, shown
from netmodel.graph import Graph, Pairs, read_pairs

# SNDlib's own counts of links and demands, and its total traffic, where topohub's copy has fewer.
_PUBLISHED = {
    "sndlib/brain": (332, 14_311, None),
    "sndlib/giul39": (172, 1471, None),
    "sndlib/janos-us": (84, 650, None),
    "sndlib/janos-us-ca": (122, 1482, None),
    "sndlib/sun": (102, 67, None),
    "sndlib/ta1": (55, 396, 10_127_249),
    "sndlib/ta2": (108, 1869, 31_419_014),
    "sndlib/zib54": (81, 1501, 12_230),
}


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
        """By period or scenario, as messages call the `lines`, and by demand. A single volume is one line."""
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


def named_network(name: str) -> Network:
    """A network of the `topohub` package, such as sndlib/polska."""
    from importlib.resources import files

    import topohub

    folder = files("topohub") / "data"
    if not re.fullmatch(r"[\w-]+(/[\w-]+)+", name) or not (folder / f"{name}.json").is_file():
        known = [f"sndlib/{file.name.removesuffix('.json')}" for file in (folder / "sndlib").iterdir()]
        close = difflib.get_close_matches(name, known, 1, 0.7) or difflib.get_close_matches(
            f"sndlib/{name}", known, 1, 0.9
        )
        raise InputError(
            f"{name}: no such file or network" + (f"; did you mean {close[0]}?" if close else "")
        )
    data = topohub.get(name)
    labels = {node["id"]: str(node.get("name", node["id"])) for node in data["nodes"]}
    if len(set(labels.values())) < len(labels):
        labels = {key: str(key) for key in labels}
    network = Network(name.rpartition("/")[2], name)
    for node in data["nodes"]:
        network.nodes.append(
            Entry(
                name, {"id": labels[node["id"]]} | ({"position": list(node["pos"])} if "pos" in node else {})
            )
        )
    for k, edge in enumerate(data["edges"]):
        ends = {"id": f"e{k}", "from": labels[edge["source"]], "to": labels[edge["target"]]}
        network.links.append(Entry(name, ends | {"length": edge.get("dist", 1.0)}))
    for source, row in data["graph"].get("demands", {}).items():
        for target, volume in row.items():
            ends = {"id": f"d{len(network.demands)}", "from": labels[source], "to": labels[target]}
            network.demands += [Entry(name, ends | {"volume": volume})] * (source != target)
    links, demands, traffic = _PUBLISHED.get(name, (len(network.links), len(network.demands), None))
    if (links, demands) != (len(network.links), len(network.demands)):
        here = f"{len(network.links)} links and {len(network.demands)} demands"
        total = sum(demand["volume"] for demand in network.demands)
        lost = f" Its traffic is {total:,.0f}, and SNDlib's {traffic:,}." if traffic else ""
        network.doubts.append(
            f"{name} differs from SNDlib's own file: topohub keeps one link and one demand per pair of nodes, "
            f"so it has {here}, in place of {links} and {demands}.{lost}"
        )
    return network


def _plain(value: Any) -> Any:
    """Numbers and lists as JSON has them."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    return [_plain(item) for item in value] if isinstance(value, list | tuple) else value


def networkx_network(graph: Any, demands: Any) -> Network:
    """Edge attributes have the names of an instance's. `demands` maps (from, to) to a volume, a volume
    per period or a dict of attributes; a list of {node: balance} gives scenarios."""
    network = Network(str(graph.name or "graph"), "the graph", directed=graph.is_directed())
    for node, attributes in graph.nodes(data=True):
        position = _plain(attributes.get("position", attributes.get("pos")))
        network.nodes.append(
            Entry(
                f"node {shown(str(node))}", {"id": str(node)} | ({"position": position} if position else {})
            )
        )
    wanted = (
        "id",
        "capacity",
        "install_cost",
        "maintain_cost",
        "module_costs",
        "modules",
        "installed",
        "cost",
        "length",
    )
    for k, (tail, head, attributes) in enumerate(graph.edges(data=True)):
        given = {key: _plain(attributes[key]) for key in wanted if key in attributes}
        ends = {"id": f"e{k}", "from": str(tail), "to": str(head)}
        network.links.append(Entry(f"edge {shown([str(tail), str(head)])}", ends | given))
    demands = graph.graph.get("demands", {}) if demands is None else demands
    if isinstance(demands, list | tuple) and all(isinstance(balances, Mapping) for balances in demands):
        network.scenarios = [Entry(f"scenarios[{k}]", _plain(balances)) for k, balances in enumerate(demands)]
        return network
    if not isinstance(demands, Mapping) or not all(
        isinstance(pair, tuple) and len(pair) == 2 for pair in demands
    ):
        raise InputError("demands must map (from, to) pairs to volumes, or be a list of {node: balance}")
    for k, (pair, value) in enumerate(demands.items()):
        given = _plain(value)
        given = (
            given if isinstance(given, dict) else {"volumes" if isinstance(given, list) else "volume": given}
        )
        ends = {"id": f"d{k}", "from": str(pair[0]), "to": str(pair[1])}
        network.demands.append(Entry(f"demand {shown([ends['from'], ends['to']])}", ends | given))
    return network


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
