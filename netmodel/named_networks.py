"""Networks by name, from the `topohub` package."""

import difflib
import re

from netmodel.errors import InputError
from netmodel.fields import Entry
from netmodel.network import Network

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
            if source != target:
                network.demands.append(Entry(name, ends | {"volume": volume}))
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
