"""Annealing on which links are open when. Each move is judged after its periods have been re-routed."""

from typing import NamedTuple

import numpy as np

from heuristics.routing.trees import Net, Period, Scratch, descend, evacuate, routing_cost
from kernelkit.arrays import Flags, Indices, Vector
from kernelkit.decorators import inlined, tight
from kernelkit.random_numbers import below, tolerance, uniform

MOST_LINKS = 6  # that one move closes, or opens


class MoveParameters(NamedTuple):
    """How a move opens and closes links."""

    curiosity: float = 0.05  # the chance of trying a link against the recovered primal's advice
    mirrored_share: float = 0.35  # the share of moves that treat both directions alike
    least_gain: float = 0.04  # re-routing ends when a sweep gains this share of the fixed cost at stake
    most_lag: float = 0.2  # how far, as a share of that, the periods done may lag before the move is given up


MOVES = MoveParameters()


class Plan(NamedTuple):
    """Every array has the period as its first axis."""

    hop: Indices
    flow: Vector
    load: Vector
    is_open: Flags
    cost: Vector  # of routing


class Design(NamedTuple):
    fixed: Vector  # by [link, install or maintain]
    reverse: Indices  # the link that runs the other way, or -1
    near_start: Indices  # by link: those that could take its place
    near: Indices
    favour: Vector  # by link: how far the recovered primal opens it
    change: Indices  # the move at hand, by [close or open, k], ended by -1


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
def _fixed_cost(plan: Plan, design: Design, link: int, first: int, last: int, state: bool) -> float:
    """The link's fixed cost if its periods from `first` up to `last` were set to `state`."""
    total = 0.0
    was_open = False
    for period in range(len(plan.cost)):
        is_open = state if first <= period < last else plan.is_open[period, link]
        total += is_open * design.fixed[link, int(was_open)]
        was_open = is_open
    return total


@tight
def total_cost(plan: Plan, design: Design) -> float:
    total = 0.0
    for link in range(plan.load.shape[1]):
        total += _fixed_cost(plan, design, link, 0, 0, False)
    for cost in plan.cost:
        total += cost
    return total


@inlined
def _include(design: Design, side: int, link: int) -> None:
    for other in design.change[1 - side]:
        if other == link:
            return
    for k in range(MOST_LINKS):
        if design.change[side, k] in (link, -1):
            design.change[side, k] = link
            return


@inlined
def _pick(plan: Plan, design: Design, chance: Indices, period: int, state: bool, near: int) -> int:
    """A link in this state, near another unless that is -1; likelier where the recovered primal disagrees."""
    for _ in range(60):
        link = below(chance, len(design.reverse))
        if near >= 0:
            if design.near_start[near] == design.near_start[near + 1]:
                break
            link = design.near[
                design.near_start[near] + below(chance, design.near_start[near + 1] - design.near_start[near])
            ]
        if plan.is_open[period, link] == state and uniform(chance) < MOVES.curiosity + abs(
            design.favour[link] - state
        ):
            return link
    return -1


@tight
def _propose(plan: Plan, design: Design, chance: Indices) -> tuple[int, int]:
    """Fill `design.change` with a chain of neighbouring links, and return the periods that it covers."""
    periods = len(plan.cost)
    period = below(chance, periods)
    side = int(uniform(chance) < 0.4)
    link = -1
    design.change[:] = -1
    mirrored = uniform(chance) < MOVES.mirrored_share
    links = 1
    while links < MOST_LINKS // 2 and uniform(chance) < (0.65 if links == 1 else 0.4):
        links += 1
    for _ in range(links):
        link = _pick(plan, design, chance, period, side == 0, link)
        if link < 0:
            break
        _include(design, side, link)
        if mirrored and design.reverse[link] >= 0:
            _include(design, side, design.reverse[link])
        side = 1 - side if uniform(chance) < 0.85 else side
    span = uniform(chance)
    closes = design.change[0, 0] >= 0
    opens = design.change[1, 0] >= 0
    if span < (0.9 if closes and opens else 0.4):
        return 0, periods
    return (0, period + 1) if (closes and not opens) == (span < 0.93) else (period, periods)


@tight
def _apply(net: Net, period: Period, design: Design, scratch: Scratch) -> bool:
    for link in design.change[1]:
        if link >= 0:
            period.is_open[link] = True
    for link in design.change[0]:
        if link >= 0 and period.is_open[link] and not evacuate(net, period, scratch, link):
            return False
    return True


@inlined
def _differs(plan: Plan, design: Design, period: int) -> bool:
    differs = False
    for side in range(2):
        for link in design.change[side]:
            differs |= link >= 0 and plan.is_open[period, link] != bool(side)
    return differs


@tight
def _attempt(
    net: Net, plan: Plan, trial: Plan, design: Design, scratch: Scratch, chance: Indices, temperature: float
) -> float:
    """Propose a move, and make it if annealing accepts it. Returns the change in cost."""
    first, last = _propose(plan, design, chance)
    fixed_rise = 0.0
    at_stake = 0.0
    left = 0
    for side in range(2):
        for link in design.change[side]:
            if link >= 0:
                rise = _fixed_cost(plan, design, link, first, last, bool(side)) - _fixed_cost(
                    plan, design, link, 0, 0, False
                )
                fixed_rise += rise
                at_stake = max(at_stake, abs(rise))
    for period in range(first, last):
        left += _differs(plan, design, period)
    allowed = tolerance(chance, temperature) - fixed_rise
    rise = 0.0
    count = left
    start = below(chance, last - first)
    for k in range(last - first):
        period = first + (start + k) % (last - first)
        if not _differs(plan, design, period):
            continue
        copy_period(trial, plan, period)
        routing = period_of(trial, period)
        if not _apply(net, routing, design, scratch):
            return 0.0
        behind = max(0.0, routing_cost(net, routing) - plan.cost[period] - allowed / count)
        descend(net, routing, scratch, 30, MOVES.least_gain * (at_stake / count + 0.1 * behind))
        trial.cost[period] = routing_cost(net, routing)
        left -= 1
        rise += trial.cost[period] - plan.cost[period]
        # The periods resemble each other, so those done foretell the rest.
        if rise * count / (count - left) > allowed + MOVES.most_lag * at_stake * np.sqrt(
            left / count / (count - left)
        ):
            return 0.0
    for period in range(first, last):
        if _differs(plan, design, period):
            copy_period(plan, trial, period)
    return fixed_rise + rise


@tight
def anneal_links(
    net: Net,
    plans: tuple[Plan, Plan, Plan],
    design: Design,
    scratch: Scratch,
    chance: Indices,
    temperature: float,
    work: int,
) -> None:
    """Try moves on `plans[0]` for so much work. `plans[1]` is scratch, and `plans[2]` keeps the best."""
    plan, trial, best = plans
    cost = total_cost(plan, design)
    least = total_cost(best, design)
    end = scratch.work[0] + work
    while scratch.work[0] < end:
        scratch.work[0] += 200
        cost += _attempt(net, plan, trial, design, scratch, chance, temperature)
        if cost < least - 1e-9 * least:
            least = cost
            for period in range(len(plan.cost)):
                copy_period(best, plan, period)
