"""Annealing on which links are open when. Each move is judged after its periods have been re-routed."""

from typing import NamedTuple

import numpy as np

from heuristics.routing.designs import (
    CLOSE,
    NO_LINK,
    OPEN,
    Design,
    Plan,
    copy_period,
    fixed_cost,
    overspending,
    period_of,
    total_cost,
)
from heuristics.routing.detours import evacuate
from heuristics.routing.hastening import hasten
from heuristics.routing.proposals import propose
from heuristics.routing.survival import survives
from heuristics.routing.trees import Net, Period, Scratch, descend, routing_cost
from kernelkit.arrays import Indices
from kernelkit.decorators import inlined, tight
from kernelkit.random_numbers import below, tolerance


class MoveParameters(NamedTuple):
    """How long a move's periods are re-routed."""

    least_gain: float = 0.04  # re-routing ends when a sweep gains this share of the fixed cost at stake
    most_lag: float = 0.2  # how far, as a share of that, the periods done may lag before the move is given up


MOVES = MoveParameters()


@inlined
def _stays_survivable(net: Net, plan: Plan, design: Design, scratch: Scratch, period: int) -> bool:
    survival = design.rules.survival
    pairs = survival.start[period + 1] - survival.start[period]
    if not pairs or design.change[CLOSE, 0] == NO_LINK:
        return True
    for link in range(len(survival.is_open)):
        survival.is_open[link] = plan.is_open[period, link]
    for side in (CLOSE, OPEN):
        for link in design.change[side]:
            if link != NO_LINK:
                survival.is_open[link] = side == OPEN
    scratch.work[0] += pairs * len(survival.via) // 4
    return survives(net, survival, period)


@tight
def _apply(net: Net, period: Period, design: Design, scratch: Scratch) -> bool:
    for link in design.change[OPEN]:
        if link != NO_LINK:
            period.is_open[link] = True
    for link in design.change[CLOSE]:
        if link != NO_LINK and period.is_open[link] and not evacuate(net, period, scratch, link):
            return False
    if len(net.limits.source):
        hasten(net, period, scratch)
    return True


@inlined
def _differs(plan: Plan, design: Design, period: int) -> bool:
    differs = False
    for side in range(2):
        for link in design.change[side]:
            differs |= link != NO_LINK and plan.is_open[period, link] != bool(side)
    return differs


@tight
def _attempt(
    net: Net, plan: Plan, trial: Plan, design: Design, scratch: Scratch, chance: Indices, temperature: float
) -> float:
    """Propose a move, and make it if annealing accepts it. Returns the change in cost."""
    first, last = propose(net, plan, design, scratch, chance)
    fixed_rise = 0.0
    if len(design.rules.budgets):
        fixed_rise = overspending(plan, design, first, last) - overspending(plan, design, first, first)
    if fixed_rise > 0:
        return 0.0
    at_stake = 0.0
    left = 0
    for side in range(2):
        for link in design.change[side]:
            if link != NO_LINK:
                rise = fixed_cost(plan, design, link, first, last, bool(side)) - fixed_cost(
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
        if not _stays_survivable(net, plan, design, scratch, period):
            return 0.0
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
        rise = _attempt(net, plan, trial, design, scratch, chance, temperature)
        # A sum would keep the rounding error of the penalty for a rule that is no longer broken.
        cost = cost + rise if rise > -0.5 * cost else total_cost(plan, design)
        if cost < least - 1e-9 * least:
            least = cost
            for period in range(len(plan.cost)):
                copy_period(best, plan, period)
