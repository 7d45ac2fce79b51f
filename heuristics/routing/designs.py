"""A plan in the kernels' form, a change of its open links, and what those cost."""

from typing import NamedTuple

import numpy as np

from heuristics.routing.survival import Survival
from heuristics.routing.trees import Period
from kernelkit.arrays import Flags, Index, Indices, Vector
from kernelkit.decorators import inlined, tight

MOST_LINKS = 20  # that one move closes, or opens
CLOSE = 0
OPEN = 1
NO_LINK = -1


class Plan(NamedTuple):
    """Every array has the period as its first axis."""

    hop: Indices
    flow: Vector
    load: Vector
    is_open: Flags
    cost: Vector  # of routing


class Rules(NamedTuple):
    pair: Indices  # by link
    existing: Flags
    is_free: Flags  # neither required nor forbidden
    budgets: Vector  # by period; empty if there are none
    spent: Vector  # scratch, by period
    breach: float  # what it costs to exceed a budget, and again for each `typical_cost` beyond it
    typical_cost: float
    survival: Survival


class Design(NamedTuple):
    fixed: Vector  # by [link, install or maintain]
    reverse: Indices  # the link that runs the other way, or `NO_LINK`
    near_start: Indices  # by link: those that could take its place
    near: Indices
    at_node_start: Indices  # by node: the links into and out of it
    at_node: Indices
    favour: Vector  # by link: how far the recovered primal opens it
    change: Indices  # the move at hand, by [close or open, k], ended by `NO_LINK`
    rules: Rules


@inlined
def include(design: Design, side: int, link: Index) -> None:
    """Add a link and its pair to one side of the move, unless a rule or the other side holds it."""
    if link == NO_LINK or not design.rules.is_free[link]:
        return
    for other in design.change[1 - side]:
        if other == link:
            return
    for member in (link, design.rules.pair[link]):
        for k in range(MOST_LINKS):
            if design.change[side, k] in (member, NO_LINK):
                design.change[side, k] = member
                break


@inlined
def period_of(plan: Plan, period: int) -> Period:
    return Period(plan.hop[period], plan.flow[period], plan.load[period], plan.is_open[period], period)


@inlined
def _copy(target: Vector, source: Vector) -> None:
    for k in range(len(source)):
        target[k] = source[k]


@tight
def copy_period(target: Plan, source: Plan, period: int) -> None:
    for tree in range(source.hop.shape[1]):
        _copy(target.hop[period, tree], source.hop[period, tree])
        _copy(target.flow[period, tree], source.flow[period, tree])
    _copy(target.load[period], source.load[period])
    _copy(target.is_open[period], source.is_open[period])
    target.cost[period] = source.cost[period]


@inlined
def fixed_cost(plan: Plan, design: Design, link: int, first: int, last: int, state: bool) -> float:
    """Return the link's fixed cost if its periods from `first` up to `last` were set to `state`."""
    total = 0.0
    was_open = design.rules.existing[link]
    for period in range(len(plan.cost)):
        is_open = state if first <= period < last else plan.is_open[period, link]
        total += is_open * design.fixed[link, int(was_open)]
        was_open = is_open
    return total


@inlined
def is_installed(plan: Plan, design: Design, period: int, link: int) -> bool:
    was_open = plan.is_open[period - 1, link] if period else design.rules.existing[link]
    return plan.is_open[period, link] and not was_open


@tight
def overspending(plan: Plan, design: Design, first: Index, last: Index) -> float:
    """Return the penalty for the budgets that the plan would exceed, with the move at hand made in these periods."""
    rules = design.rules
    spent = rules.spent
    for period in range(len(spent)):
        spent[period] = 0.0
        for link in range(len(rules.pair)):
            spent[period] += is_installed(plan, design, period, link) * design.fixed[link, 0]
    for side in (CLOSE, OPEN):
        for link in design.change[side]:
            was_open = rules.existing[link]
            for period in range(len(spent) if link != NO_LINK else 0):
                is_open = side == OPEN if first <= period < last else plan.is_open[period, link]
                more = int(is_open and not was_open) - int(is_installed(plan, design, period, link))
                spent[period] += more * design.fixed[link, 0]
                was_open = is_open
    penalty = 0.0
    for period in range(len(spent)):
        over = spent[period] - rules.budgets[period] - 1e-12 * rules.typical_cost
        if over > 0:
            penalty += rules.breach * (1 + over / rules.typical_cost)
    return penalty


@tight
def total_cost(plan: Plan, design: Design) -> float:
    total = overspending(plan, design, np.int64(0), np.int64(0))
    for link in range(plan.load.shape[1]):
        total += fixed_cost(plan, design, link, 0, 0, False)
    for cost in plan.cost:
        total += cost
    return total
