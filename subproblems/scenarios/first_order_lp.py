"""The flow model's LP with spare units and separated rows, by a primal-dual first-order method.

Simplex takes minutes on this LP at 500 nodes, and starts over too slowly after each round of rows. The
primal-dual hybrid gradient (Chambolle and Pock) with diagonal steps and a restarted, reflected Halpern
average (Lu and Yang, "Restarted Halpern PDHG for linear programming") gets three digits in a second.
Its duals are only a start: the blocks prove the bound.

Each rank holds some of the links. Their sums at the nodes and in the rows are added up once an iteration.
"""

from typing import NamedTuple

import numpy as np

from kernelkit.arrays import Indices, Vector
from kernelkit.decorators import inlined, tight
from lagrange.parallel import Team


class FlowLP(NamedTuple):
    ends: Indices  # by [link, tail or head]
    cost: Vector
    limits: Vector  # by [link, least or most capacity]
    balances: Vector  # by [node, scenario]
    row_start: Indices  # the separated rows, as a CSR matrix
    row_column: Indices
    row_value: Vector
    lower: Vector


class Point(NamedTuple):
    """Also used for the step sizes, with one column for all scenarios."""

    bought: Vector  # the capacities, then the spare units by [link, scenario]
    flow: Vector  # by [link, scenario]
    potential: Vector  # by [node, scenario]
    price: Vector  # by row


class Iterates(NamedTuple):
    anchor: Point
    now: Point
    new: Point
    scratch: Vector  # like `bought`
    sums: Vector  # of this rank's links: what they take from each [node, scenario], and then add to each row


@inlined
def _excess(flow: float, spare: float, level: float) -> float:
    """What must come off both a flow and its spare units, so that together they fit the level."""
    return max(0.0, max(abs(flow), spare) - level, (abs(flow) + spare - level) / 2)


@inlined
def _project(capacity: float, flow: Vector, spare: Vector, ratio: float) -> float:
    """The nearest capacity that holds the flows and spare units once they are cut to it; `ratio` weighs those."""
    level = max(capacity, 0.0)
    for _ in range(2 * len(flow) + 1):
        total = slope = 0.0
        for k in range(len(flow)):
            total += _excess(flow[k], spare[k], level)
            slope += 0.5 * (abs(flow[k]) + spare[k] > level) + 0.5 * (abs(abs(flow[k]) - spare[k]) > level)
        rise = (capacity + ratio * total - level) / (1 + ratio * slope)
        if rise <= 1e-9 * level:
            break
        level += rise
    return level


@inlined
def _primal_step(lp: FlowLP, steps: Point, now: Point, new: Point, scratch: Vector, sums: Vector) -> None:
    links, scenarios = now.flow.shape
    scratch[links:] = 0.0
    for link in range(links):
        scratch[link] = lp.cost[link]
    for row in range(len(lp.lower)):
        for at in range(lp.row_start[row], lp.row_start[row + 1] * (now.price[row] != 0)):
            scratch[lp.row_column[at]] -= lp.row_value[at] * now.price[row]
    sums[:] = 0.0
    for link in range(links):
        tail = lp.ends[link, 0]
        head = lp.ends[link, 1]
        flow = new.flow[link]
        size = steps.flow[link, 0]
        first = links + link * scenarios
        spare = new.bought[first:]
        was_spare = now.bought[first:]
        reduced = scratch[first:]
        for k in range(scenarios):
            flow[k] = now.flow[link, k] + size * (now.potential[tail, k] - now.potential[head, k])
            spare[k] = max(0.0, was_spare[k] - size * reduced[k])
        level = _project(
            now.bought[link] - steps.bought[link] * scratch[link], flow, spare, steps.bought[link] / size
        )
        level = min(max(level, lp.limits[link, 0]), lp.limits[link, 1])
        new.bought[link], scratch[link] = level, 2 * level - now.bought[link]
        for k in range(scenarios):
            cut = _excess(flow[k], spare[k], level)
            flow[k] -= min(max(flow[k], -cut), cut)
            spare[k] = max(0.0, spare[k] - cut)
            ahead = 2 * flow[k] - now.flow[link, k]
            reduced[k] = 2 * spare[k] - was_spare[k]
            sums[tail * scenarios + k] += ahead
            sums[head * scenarios + k] -= ahead
    for row in range(len(lp.lower)):
        total = 0.0
        for at in range(lp.row_start[row], lp.row_start[row + 1]):
            total += lp.row_value[at] * scratch[lp.row_column[at]]
        sums[lp.balances.size + row] = total


@inlined
def _dual_step(lp: FlowLP, steps: Point, now: Point, new: Point, sums: Vector) -> None:
    nodes, scenarios = lp.balances.shape
    for node in range(nodes):
        for k in range(scenarios):
            excess = lp.balances[node, k] - sums[node * scenarios + k]
            new.potential[node, k] = now.potential[node, k] + steps.potential[node, 0] * excess
    for row in range(len(lp.lower)):
        lack = lp.lower[row] - sums[lp.balances.size + row]
        new.price[row] = max(0.0, now.price[row] + steps.price[row] * lack)


@inlined
def _blend(now: Vector, new: Vector, anchor: Vector, share: float) -> None:
    for k in range(len(now)):
        now[k] = (1 - share) * (2 * new[k] - now[k]) + share * anchor[k]


@tight
def _between_sums(lp: FlowLP, steps: Point, its: Iterates, done: int, more: bool) -> None:
    """End the last of the iterations `done`, if any, and begin another if there are `more`."""
    anchor = its.anchor
    now = its.now
    new = its.new
    share = 1 / (done + 1)
    if done:
        _dual_step(lp, steps, now, new, its.sums)
        _blend(now.bought, new.bought, anchor.bought, share)
        _blend(now.flow.reshape(-1), new.flow.reshape(-1), anchor.flow.reshape(-1), share)
        _blend(now.potential.reshape(-1), new.potential.reshape(-1), anchor.potential.reshape(-1), share)
        _blend(now.price, new.price, anchor.price, share)
    if more:
        _primal_step(lp, steps, now, new, its.scratch, its.sums)


def epoch(lp: FlowLP, steps: Point, anchor: Point, iterations: int, team: Team) -> Point:
    """Collective: the iterations from one restart to the next."""
    now, new = (Point._make(part.copy() for part in anchor) for _ in range(2))
    its = Iterates(anchor, now, new, np.empty_like(now.bought), np.empty(lp.balances.size + len(lp.lower)))
    for done in range(iterations):
        _between_sums(lp, steps, its, done, True)
        its.sums[:] = team.sum(its.sums)
    _between_sums(lp, steps, its, iterations, False)
    return new
