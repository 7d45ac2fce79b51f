"""The Lagrangian heuristic: period by period, from the multipliers and the recovered primal to a plan."""

import numpy as np

from heuristics.routing.designs import Plan
from heuristics.routing.plan_arrays import PlanArrays
from heuristics.routing.trees import Net
from kernelkit.arrays import Flags, Indices, Vector
from lagrange import Guide
from netmodel.routing import RoutingInstance
from netmodel.survival import WAYS, weak_cuts
from subproblems.routing.layout import open_and_used
from subproblems.routing.relaxation import prices_paid
from subproblems.routing.start import link_slopes

RELUCTANCE = 5.0  # a link that the recovered primal does not favour seems this many times as long


def opening(arrays: PlanArrays, guide: Guide) -> Vector:
    """How far the recovered primal opens each link, by [period, link]."""
    return open_and_used(arrays.instance, guide.primal)[:, 0].T


def _prices(arrays: PlanArrays, guide: Guide) -> Vector:
    """Return, by [period, link], the most that the multipliers pay for a unit on the link, if above its own cost."""
    instance = arrays.instance
    paid = prices_paid(instance, guide.stage, guide.multipliers)
    return np.maximum(np.maximum(paid, link_slopes(instance, True)[1][:, 0]), 1e-9 * arrays.penalty)


def repaired(arrays: PlanArrays, earlier: Vector) -> Plan:
    """An earlier plan under today's rules, with new trees in each period whose traffic no longer arrives."""
    instance = arrays.instance
    graph = arrays.instance.graph
    rules = instance.link_rules
    is_open, next_hop = (part.copy() for part in instance.split(earlier))
    is_open = (is_open | is_open[:, rules.pair] | rules.required) & instance.usable
    prices = np.ones(len(instance.capacity))
    for period, (open_now, hops) in enumerate(zip(is_open, next_hop, strict=True)):
        targets, sources = instance.traffic[period].nonzero()
        if instance.without_hop(open_now, hops).any() or len(graph.follow(hops, sources, targets)[3]):
            hops[:] = _routed(instance, period, open_now, prices)
        _open_for_the_rules(instance, period, open_now, prices)
    return arrays.plan(is_open, next_hop, arrays.exact)


def _open(instance: RoutingInstance, open_now: Flags, links: Indices) -> None:
    open_now[links] = True
    open_now[instance.link_rules.pair[links]] = True


def _routed(instance: RoutingInstance, period: int, open_now: Flags, prices: Vector) -> Indices:
    """Next hops on shortest paths. The links that they need are opened, and so is a way out of each node."""
    graph = instance.graph
    lengths = np.where(instance.usable[period], prices * np.where(open_now, 1.0, RELUCTANCE), np.inf)
    hops = graph.shortest_paths(lengths, True)[1]
    targets, sources = instance.traffic[period].nonzero()
    _open(instance, open_now, graph.follow(hops, sources, targets)[1])
    order = np.lexsort((lengths, ~open_now, graph.links.tails))
    _open(instance, open_now, order[np.unique(graph.links.tails[order], return_index=True)[1]])
    return hops


def _open_for_the_rules(instance: RoutingInstance, period: int, open_now: Flags, reluctance: Vector) -> None:
    """Open the shortest path of each pair that the open links make late, and a second link over each weak cut."""
    graph = instance.graph
    usable = instance.usable[period]
    for lengths, longest in zip(instance.limits.lengths, instance.longest_paths[:, period], strict=True):
        shortest = graph.shortest_paths(np.where(usable, lengths, np.inf), True)[1]
        for _ in range(len(open_now)):
            late = np.argwhere(graph.shortest_paths(np.where(open_now, lengths, np.inf), True)[0] > longest)
            needed = graph.follow(shortest, late[:, 1], late[:, 0])[1]
            needed = needed[~open_now[needed]]
            if not len(needed):
                break
            _open(instance, open_now, np.bincount(needed).argmax(0, keepdims=True))
    while cuts := list(weak_cuts(graph, open_now, instance.pairs_to_survive[period])):
        for cut in cuts:
            if np.count_nonzero(cut.leaving & open_now) < WAYS:
                spare = (cut.leaving & usable & ~open_now).nonzero()[0]
                _open(instance, open_now, spare[reluctance[spare].argmin(keepdims=True)])


def _favoured(
    instance: RoutingInstance, period: int, was_open: Flags, favour: Vector, threshold: float
) -> Flags:
    """Flag the links that are favoured beyond `threshold`, or half of it if they were open, within the budget."""
    rules = instance.link_rules
    is_favoured = favour >= np.where(was_open, threshold / 2, threshold)
    open_now = (is_favoured | is_favoured[rules.pair] | rules.required) & instance.usable[period]
    costs = rules.with_pair(instance.install_cost * ~was_open)
    left = instance.budgets[period]
    new = rules.leaders[(open_now & (costs > 0))[rules.leaders]]
    for link in new[np.lexsort((-favour[new], ~rules.required[new]))].tolist():
        if costs[link] <= left or rules.required[link]:
            left -= costs[link]
        else:
            open_now[[link, rules.pair[link]]] = False
    return open_now


def construct(arrays: PlanArrays, guide: Guide, threshold: float, net: Net) -> Plan:
    """Open the links that are favoured beyond `threshold`, and those that the traffic and the rules need."""
    instance = arrays.instance
    favour = opening(arrays, guide)
    prices = _prices(arrays, guide)
    is_open = np.zeros(favour.shape, bool)
    next_hop = []
    for period, open_now in enumerate(is_open):
        was_open = is_open[period - 1] if period else instance.link_rules.existing
        open_now[:] = _favoured(instance, period, was_open, favour[period], threshold)
        next_hop.append(_routed(instance, period, open_now, prices[period]))
        reluctance = np.where(was_open, instance.maintain_cost, instance.install_cost) * (
            1.1 - favour[period]
        )
        _open_for_the_rules(instance, period, open_now, reluctance)
    plan = arrays.plan(is_open, np.array(next_hop), net)
    crowded = arrays.overloaded(plan)
    if crowded.any():
        is_free = (instance.budgets == np.inf)[:, None] | (instance.opening_costs[0] == 0)
        plan = arrays.plan(is_open | (crowded[:, None] & is_free & instance.usable), np.array(next_hop), net)
    return plan
