"""A networkx graph, as a network."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from netmodel.errors import InputError
from netmodel.fields import Entry, shown
from netmodel.left_out import remark
from netmodel.network import Network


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
    of_nodes = dict.fromkeys(str(key) for _, attributes in graph.nodes(data=True) for key in attributes)
    unused = [key for key in of_nodes if key not in ("position", "pos")]
    if unused:
        network.doubts.append(f"the graph: {remark('attributes of nodes', unused)}.")
    for k, (tail, head, attributes) in enumerate(graph.edges(data=True)):
        given = {key: value for key, value in _plain(attributes).items() if key not in ("from", "to")}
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
