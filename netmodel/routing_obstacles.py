"""The causes that a look at the graph reveals, for which a routing instance has no plan."""

from typing import TYPE_CHECKING

import numpy as np

from netmodel.errors import Infeasible
from netmodel.fields import Array, listed, shown
from netmodel.rules import SLACK

if TYPE_CHECKING:
    from netmodel.routing import RoutingInstance


def check_routing(instance: "RoutingInstance") -> None:
    """Raise `Infeasible`, with the nodes, links or rules at fault."""
    rules = instance.link_rules
    ids = instance.graph.links.ids
    both = (rules.required & rules.forbidden).nonzero()[0]
    if len(both):
        raise Infeasible(f"the link {shown(ids[both[0]])}, or its pair, is both required and forbidden")
    try:
        _check_links(instance, ~rules.forbidden, np.arange(instance.periods))
    except Infeasible as cause:
        if not rules.forbidden.any():
            raise
        forbidden = listed([ids[link] for link in rules.forbidden.nonzero()[0]])
        raise Infeasible(f"{cause} (the forbidden links {forbidden} do not count)") from None
    _check_budgets(instance)


def _check_budgets(instance: "RoutingInstance") -> None:
    rules = instance.link_rules
    needed = (rules.required & ~rules.existing).nonzero()[0]
    cost = instance.install_cost[needed].sum()
    if cost > instance.budgets[0] * (1 + SLACK):
        names = listed([instance.graph.links.ids[link] for link in needed])
        raise Infeasible(f"{instance.budget_too_small(0)}: the required links {names} cost {cost:,.10g}")
    for period, usable in enumerate(instance.usable):
        if (usable | rules.forbidden).all():
            break
        try:
            _check_links(instance, usable, np.array([period]))
        except Infeasible as cause:
            raise Infeasible(
                f"{instance.budget_too_small(period)}: without the links that cost more than any budget so far, {cause}"
            ) from None


def _check_links(instance: "RoutingInstance", usable: Array, periods: Array) -> None:
    """Check these periods as if all the `usable` links were open."""
    _check_paths(instance, usable, periods)
    _check_capacity_at_nodes(instance, usable, periods)
    _check_widest_paths(instance, usable, periods)
    _check_limits(instance, usable, periods)
    for period in periods.tolist():
        fault = instance.fatal_loss(period, usable)
        if fault:
            raise Infeasible(f"no plan is survivable: even with every link open, {fault}")


def _check_paths(instance: "RoutingInstance", usable: Array, periods: Array) -> None:
    graph = instance.graph
    closed_in = np.bincount(graph.links.tails[usable], minlength=len(graph.nodes)) == 0
    if closed_in.any():
        names = [graph.nodes[node] for node in closed_in.nonzero()[0]]
        raise Infeasible(f"no link leaves {listed(names)}, and every node needs a next hop")
    distance = graph.shortest_paths(np.where(usable, 1.0, np.inf), True)[0]
    unconnected = np.argwhere(instance.traffic[periods].any(axis=0) & np.isinf(distance))
    if len(unconnected):
        target, source = unconnected[0]
        raise Infeasible(f"no path leads from {shown(graph.nodes[source])} to {shown(graph.nodes[target])}")


def _check_capacity_at_nodes(instance: "RoutingInstance", usable: Array, periods: Array) -> None:
    graph = instance.graph
    links = graph.links
    for ends, axis, verb in ((links.tails, 1, "leave"), (links.heads, 2, "reach")):
        room = np.bincount(ends, instance.capacity * usable, len(graph.nodes))
        need = instance.traffic.sum(axis=axis)[periods]
        overloaded = np.argwhere(need > room * (1 + SLACK))
        if len(overloaded):
            at, node = overloaded[0]
            ids = [links.ids[link] for link in (usable & (ends == node)).nonzero()[0]]
            raise Infeasible(
                f"in period {instance.period_names[periods[at]]}, {need[at, node]:g} must {verb} "
                f"{shown(graph.nodes[node])}, but its links {listed(ids)} carry only {room[node]:g}"
            )


def _check_widest_paths(instance: "RoutingInstance", usable: Array, periods: Array) -> None:
    graph = instance.graph
    size = len(graph.nodes)
    peak = instance.traffic[periods].max(axis=0)
    if peak.max() <= instance.capacity[usable].min():
        return
    widest = np.zeros((size, size))  # the largest single demand that fits, by [destination, source]
    np.maximum.at(widest, (graph.links.heads, graph.links.tails), instance.capacity * usable)
    for via in range(size):
        np.maximum(widest, np.minimum(widest[:, via, None], widest[via]), out=widest)
    too_wide = np.argwhere(peak > widest * (1 + SLACK))
    if len(too_wide):
        target, source = too_wide[0]
        raise Infeasible(
            f"the {peak[target, source]:g} from {shown(graph.nodes[source])} to {shown(graph.nodes[target])} must "
            f"take one path, and the widest carries {widest[target, source]:g}"
        )


def _check_limits(instance: "RoutingInstance", usable: Array, periods: Array) -> None:
    demands = instance.demands
    limits = instance.limits
    has_traffic = instance.volumes[periods].any(axis=0)
    for measure, lengths in enumerate(limits.lengths):
        distance = instance.graph.shortest_paths(np.where(usable, lengths, np.inf), True)[0]
        least = distance[demands.heads, demands.tails]
        late = (has_traffic & (least > limits.most[measure] * (1 + SLACK) + 1e-200)).nonzero()[0]
        if len(late):
            demand = late[0]
            others = (
                f"; the same holds for {listed([demands.ids[k] for k in late[1:]])}" if len(late) > 1 else ""
            )
            raise Infeasible(
                f"{instance.describe_demand(demand)}: its shortest path "
                f"{limits.breach(measure, demand, least[demand])}{others}"
            )
