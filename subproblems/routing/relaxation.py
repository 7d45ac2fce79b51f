"""Routing as a `Relaxation`."""

from dataclasses import replace
from functools import partial

import numpy as np

from kernelkit.arrays import Indices, Vector
from lagrange import Block, Clock, InParts, Multipliers, Relaxation, Subproblem
from lagrange.linear import typical_cost
from netmodel.errors import InputError
from netmodel.routing import RoutingInstance
from subproblems.plain_branching import branching_without_plans
from subproblems.routing.compact import NodeModelBlock
from subproblems.routing.junction_blocks import JunctionBlock, LinksBlock
from subproblems.routing.junction_layout import LOAD, JunctionLayout
from subproblems.routing.junction_start import junction_multipliers
from subproblems.routing.layout import Layout, open_columns
from subproblems.routing.node_block import NodeBlock
from subproblems.routing.rows import Rows
from subproblems.routing.rule_rows import RuleRows, has_rule_rows
from subproblems.routing.start import link_prices, potentials

# Multipliers; rows double the master's memory, and beyond this come too late to gain.
MOST_WITH_ROWS = 4_000_000
JUNCTION_GAIN = 0.005  # a guess at what the junctions add to the bound, which sets their first step
OFF_MIDDLE = 0.3  # what a branch is worth less, for a whole horizon between its period and the middle one
_WITH_ROWS = ("rounded", "unsplit")
_CLOSED_FORMS = ("fast", "rounded", "unsplit")


def layout_of(instance: RoutingInstance, name: str) -> Layout:
    """The layout of the relaxation with this name, such as `df-fast`."""
    formulation, blocks = name.split("-")
    if blocks in ("unsplit", "junction") and formulation != "df":
        raise InputError(f"{blocks} blocks need the formulation df, since a commodity of af has many paths")
    return Layout(instance, formulation, prices_hops=blocks not in ("lp", "mip"))


def relaxation(instance: RoutingInstance, name: str, start: str = "envelope") -> Relaxation:
    """`start` is `envelope` (ours), `ws` (the paper's), `lift` (from the previous stage, in AF) or `zero`."""
    layout = layout_of(instance, name)
    blocks = name.split("-")[1]
    if blocks == "junction":
        return _by_junction(relaxation(instance, "df-rounded"), layout)
    links = instance.graph.links

    def first(previous: Multipliers | None, clock: Clock) -> Vector | Multipliers:
        if previous is not None and start == "lift":
            return replace(
                previous, values=layout.lifted(layout_of(instance, f"af-{blocks}"), previous.values)
            )
        if previous is not None and len(previous.values) == np.prod(layout.shape):
            return previous
        return _potentials(layout, clock, with_fixed_cost=start == "envelope")

    nodes = layout.node_in.tolist()
    dearest = instance.periods * (instance.install_cost + instance.capacity * instance.congestion(np.ones(1)))
    switches = open_columns(instance)[instance.link_rules.leaders]
    branching = branching_without_plans(integers=switches, rule=partial(_dearest_half_open, instance))
    by_node = Relaxation(
        name=name,
        blocks=[partial(_node_block, layout, blocks, node) for node in nodes],
        reads=[[layout.rows_of(end) for end in (node, *links.heads[links.tails == node])] for node in nodes],
        rhs=layout.rhs(),
        scale=layout.scale(),
        start=None if start == "zero" else first,
        primal_size=layout.primal_size(blocks in _WITH_ROWS),
        branching=branching if layout.prices_hops else None,
        separator=InParts(RuleRows(instance).separate) if has_rule_rows(instance) else None,
        row_scale=float(np.sqrt(instance.capacity.mean())),
        ceiling=float(dearest.sum()),
        cost_unit=typical_cost(instance.install_cost),
    )
    if blocks in _WITH_ROWS and np.size(by_node.rhs) <= MOST_WITH_ROWS:
        by_node = replace(by_node, separator=InParts(Rows(instance).separate))
    if blocks not in _CLOSED_FORMS:
        return by_node
    all_links = partial(_closed_form, layout, blocks, instance.link_rules.leaders)
    return replace(by_node, finer=partial(_by_link, by_node, layout, blocks), _whole_block=all_links)


def _closed_form(layout: Layout, blocks: str, leaders: Indices) -> Block:
    return NodeBlock(layout, leaders, unsplit=blocks == "unsplit", rows=blocks in _WITH_ROWS)


def _node_block(layout: Layout, blocks: str, node: int) -> Block:
    if blocks in _CLOSED_FORMS:
        return _closed_form(layout, blocks, layout.switches_of(node))
    return NodeModelBlock(layout, node, integer=blocks == "mip")


def _potentials(layout: Layout, clock: Clock, with_fixed_cost: bool = True) -> Vector:
    return potentials(layout, link_prices(layout.instance, clock, with_fixed_cost), centred=with_fixed_cost)


def prices_paid(instance: RoutingInstance, name: str, multipliers: Vector) -> Vector:
    """Return, by [period, link], the most that a relaxation's multipliers pay for a unit of load."""
    layout = layout_of(instance, name)
    if name == "df-junction":
        return JunctionLayout(layout).tables(multipliers)[1][:, :, LOAD].T
    links = instance.graph.links
    table = multipliers.reshape(layout.shape)[:, :, : layout.count]
    ends = zip(layout.slot_of[links.tails], layout.slot_of[links.heads], strict=True)
    return np.array([(table[head] - table[tail]).max(axis=1, initial=0.0) for tail, head in ends]).T


def _dearest_half_open(instance: RoutingInstance, node: Subproblem, places: Indices) -> Indices:
    """Choose the switch to branch on. The middle period is preferred, since the others then tend to follow.

    Strong branching does not pay here: a child's bound only begins to rise after some forty iterations.
    """
    rules = instance.link_rules
    switches, periods = np.divmod(places, instance.periods)
    is_open = node.primal[places]
    costs = rules.with_pair(instance.install_cost)[rules.leaders[switches]]
    off_middle = np.abs(periods - instance.periods // 2) / instance.periods
    doubt = costs * is_open * (1 - is_open) * (1 - OFF_MIDDLE * off_middle)
    return places[doubt.argmax(keepdims=True)]


def _by_junction(rounded: Relaxation, commodities: Layout) -> Relaxation:
    """Return the junction relaxation. It has the primal vector and the separated rows of the `rounded` one."""
    layout = JunctionLayout(commodities)
    nodes = commodities.node_in.tolist()

    def first(previous: Multipliers | None, clock: Clock) -> Multipliers:
        if previous is not None and len(previous.values) == layout.size:
            return previous
        return junction_multipliers(layout, previous or Multipliers(_potentials(commodities, clock)), clock)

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
        _whole_block=None,
    )


def _by_link(by_node: Relaxation, layout: Layout, blocks: str) -> Relaxation:
    """Links between the same two nodes stand together, since they read the same multipliers."""
    links = layout.instance.graph.links
    leaders = layout.instance.link_rules.leaders
    slots = np.sort(layout.slot_of[[links.tails[leaders], links.heads[leaders]]], axis=0)
    order = leaders[np.lexsort(slots[::-1])].tolist()
    return replace(
        by_node,
        blocks=[partial(_closed_form, layout, blocks, np.array([link])) for link in order],
        reads=[[layout.rows_of(links.tails[link]), layout.rows_of(links.heads[link])] for link in order],
    )
