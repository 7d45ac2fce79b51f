"""Routing as a `Relaxation`."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from kernelkit.arrays import Vector
from lagrange import Block, Clock, InParts, Multipliers, Relaxation
from lagrange.linear import typical_cost
from netmodel.errors import InputError
from netmodel.routing import RoutingInstance
from subproblems.plain_branching import branching_without_plans
from subproblems.routing.compact import NodeModelBlock
from subproblems.routing.junction_blocks import JunctionBlock, LinksBlock
from subproblems.routing.junction_layout import JunctionLayout
from subproblems.routing.junction_start import junction_multipliers
from lagrange.bounding.evaluation import first_multipliers
from subproblems.routing.layout import Layout, open_columns
from subproblems.routing.node_block import NodeBlock
from subproblems.routing.rows import Rows
from subproblems.routing.rule_rows import RuleRows, has_rule_rows
from subproblems.routing.start import link_prices, potentials

# Multipliers; rows double the master's memory, and beyond this come too late to gain.
MOST_WITH_ROWS = 4_000_000
JUNCTION_GAIN = 0.005  # a guess at what the junctions add to the bound, which sets their first step
_WITH_ROWS = ("rounded", "unsplit")
_BLOCKS: dict[str, Callable[..., Block]] = {
    "fast": NodeBlock,
    "rounded": partial(NodeBlock, rows=True),
    "unsplit": partial(NodeBlock, unsplit=True, rows=True),
    "lp": partial(NodeModelBlock, integer=False),
    "mip": partial(NodeModelBlock, integer=True),
}


def layout_of(instance: RoutingInstance, name: str) -> Layout:
    """The layout of the relaxation with this name, such as `df-fast`."""
    formulation, blocks = name.split("-")
    if blocks == "unsplit" and formulation != "df":
        raise InputError("unsplit blocks need the formulation df, since a commodity of af has many paths")
    return Layout(instance, formulation, prices_hops=blocks not in ("lp", "mip"))


def relaxation(instance: RoutingInstance, name: str, start: str = "envelope") -> Relaxation:
    """`start` is `envelope` (ours), `ws` (the paper's), `lift` (from the previous stage, in AF) or `zero`."""
    layout = layout_of(instance, name)
    blocks = name.split("-")[1]
    if blocks == "junction":
        return _by_junction(relaxation(instance, "df-rounded", start), layout)
    links = instance.graph.links

    def first(previous: Multipliers | None, clock: Clock) -> Vector | Multipliers:
        if previous is not None and start == "lift":
            return replace(
                previous, values=layout.lifted(layout_of(instance, f"af-{blocks}"), previous.values)
            )
        if previous is not None:
            return previous
        return potentials(
            layout, link_prices(instance, clock, start == "envelope"), centred=start == "envelope"
        )

    nodes = layout.node_in.tolist()
    dearest = instance.periods * (instance.install_cost + instance.capacity * instance.congestion(np.ones(1)))
    switches = open_columns(instance)[instance.link_rules.leaders]
    by_node = Relaxation(
        name=name,
        blocks=[partial(_BLOCKS[blocks], layout, node) for node in nodes],
        reads=[[layout.rows_of(end) for end in (node, *links.heads[links.tails == node])] for node in nodes],
        rhs=layout.rhs(),
        scale=layout.scale(),
        start=None if start == "zero" else first,
        primal_size=layout.primal_size(blocks in _WITH_ROWS),
        branching=branching_without_plans(integers=switches) if layout.prices_hops else None,
        separator=InParts(RuleRows(instance).separate) if has_rule_rows(instance) else None,
        row_scale=float(np.sqrt(instance.capacity.mean())),
        ceiling=float(dearest.sum()),
        cost_unit=typical_cost(instance.install_cost),
    )
    if blocks in _WITH_ROWS and np.size(by_node.rhs) <= MOST_WITH_ROWS:
        by_node = replace(by_node, separator=InParts(Rows(instance).separate))
    return replace(by_node, finer=partial(_by_link, by_node, layout, blocks) if layout.prices_hops else None)


def _by_junction(rounded: Relaxation, commodities: Layout) -> Relaxation:
    """Return the junction relaxation. It has the primal vector and the separated rows of the `rounded` one."""
    layout = JunctionLayout(commodities)
    nodes = commodities.node_in.tolist()

    def first(previous: Multipliers | None, clock: Clock) -> Multipliers:
        if previous is not None and len(previous.values) == layout.size:
            return previous
        return junction_multipliers(layout, previous or first_multipliers(rounded, None, clock), clock)

    return replace(
        rounded,
        name="df-junction",
        blocks=[*(partial(JunctionBlock, layout, node) for node in nodes), partial(LinksBlock, layout)],
        reads=[*(layout.rows_at(node) for node in nodes), [layout.link_rows]],
        rhs=np.zeros(layout.size),
        scale=layout.scale(),
        start=first,
        start_gap=JUNCTION_GAIN,
        finer=None,
    )


def _by_link(by_node: Relaxation, layout: Layout, blocks: str) -> Relaxation:
    """Links between the same two nodes stand together, since they read the same multipliers."""
    links = layout.instance.graph.links
    leaders = layout.instance.link_rules.leaders
    slots = np.sort(layout.slot_of[[links.tails[leaders], links.heads[leaders]]], axis=0)
    order = leaders[np.lexsort(slots[::-1])].tolist()
    return replace(
        by_node,
        blocks=[partial(_BLOCKS[blocks], layout, links.tails[link], link=link) for link in order],
        reads=[[layout.rows_of(links.tails[link]), layout.rows_of(links.heads[link])] for link in order],
    )
