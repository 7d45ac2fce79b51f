"""Proposing which links a move closes and opens, and in which periods."""

from typing import NamedTuple

from heuristics.routing.cycles import propose_cycle
from heuristics.routing.designs import CLOSE, NO_LINK, OPEN, Design, Plan, include, is_installed
from heuristics.routing.trees import Net, Scratch
from kernelkit.arrays import Indices
from kernelkit.decorators import inlined, tight
from kernelkit.random_numbers import below, uniform


class ProposalParameters(NamedTuple):
    """How a move opens and closes links."""

    curiosity: float = 0.05  # the chance of trying a link against the recovered primal's advice
    mirrored_share: float = 0.35  # the share of moves that treat both directions alike
    longest_chain: int = (
        3  # one more where a plan must be survivable, so that two rings can exchange two links
    )
    cycle_share: float = 0.25  # the share of moves that exchange whole paths
    purchase_share: float = 0.5  # under budgets, the share of moves that change what one period buys


PROPOSALS = ProposalParameters()


@inlined
def _pick(plan: Plan, design: Design, chance: Indices, period: int, state: bool, near: int) -> int:
    """Draw a link in this state, near another if there is one; likelier where the recovered primal disagrees."""
    for _ in range(60):
        link = below(chance, len(design.reverse))
        if near != NO_LINK:
            neighbours = design.near[design.near_start[near] : design.near_start[near + 1]]
            if not len(neighbours):
                break
            link = neighbours[below(chance, len(neighbours))]
        is_candidate = plan.is_open[period, link] == state and design.rules.is_free[link]
        if is_candidate and uniform(chance) < PROPOSALS.curiosity + abs(design.favour[link] - state):
            return link
    return NO_LINK


@inlined
def _propose_chain(plan: Plan, design: Design, chance: Indices, period: int) -> None:
    """Close and open neighbouring links, mostly in turn."""
    link = NO_LINK
    side = int(uniform(chance) < 0.4)
    mirrored = uniform(chance) < PROPOSALS.mirrored_share
    longest = PROPOSALS.longest_chain + (len(design.rules.survival.pairs) > 0)
    links = 1
    while links < longest and uniform(chance) < (0.65 if links == 1 else 0.4):
        links += 1
    for _ in range(links):
        link = _pick(plan, design, chance, period, side == CLOSE, link)
        if link == NO_LINK:
            break
        include(design, side, link)
        if mirrored:
            include(design, side, design.reverse[link])
        side = 1 - side if uniform(chance) < 0.85 else side


@inlined
def _span(design: Design, chance: Indices, period: int, periods: int) -> tuple[int, int]:
    """Choose the move's periods. Mostly, links close up to some period, open from some period on, or change in all."""
    span = uniform(chance)
    closes = design.change[CLOSE, 0] != NO_LINK
    opens = design.change[OPEN, 0] != NO_LINK
    if span < (0.9 if closes and opens else 0.4):
        return 0, periods
    return (0, period + 1) if (closes and not opens) == (span < 0.93) else (period, periods)


@inlined
def _pick_installed(plan: Plan, design: Design, chance: Indices, period: int) -> int:
    picked = NO_LINK
    count = 0
    for link in range(len(design.reverse)):
        if is_installed(plan, design, period, link) and design.rules.is_free[link]:
            count += 1
            picked = link if below(chance, count) == 0 else picked
    return picked


@inlined
def _propose_purchase(plan: Plan, design: Design, chance: Indices, period: int) -> tuple[int, int]:
    """Spend a period's budget on other links, wherever they lie. What makes way is dropped, or built later."""
    periods = len(plan.cost)
    last = periods
    for _ in range(below(chance, 2) + below(chance, 2)):
        include(design, CLOSE, _pick_installed(plan, design, chance, period))
    for _ in range(below(chance, 2) + below(chance, 2)):
        later = period + 1 + below(chance, periods)
        if later < periods:
            include(design, OPEN, _pick_installed(plan, design, chance, later))
            last = later
        else:
            include(design, OPEN, _pick(plan, design, chance, period, False, NO_LINK))
    if uniform(chance) < 0.3:
        last = period + 1 + below(chance, periods - period)
    return period, last


@tight
def propose(net: Net, plan: Plan, design: Design, scratch: Scratch, chance: Indices) -> tuple[int, int]:
    """Fill `design.change`, and return the first period that it covers and the one after the last."""
    period = below(chance, len(plan.cost))
    design.change[:] = NO_LINK
    if len(design.rules.budgets) and uniform(chance) < PROPOSALS.purchase_share:
        return _propose_purchase(plan, design, chance, period)
    if uniform(chance) < PROPOSALS.cycle_share:
        first = _pick(plan, design, chance, period, uniform(chance) < 0.6, NO_LINK)
        if first != NO_LINK:
            propose_cycle(net, design, plan.is_open[period], scratch, chance, first)
    else:
        _propose_chain(plan, design, chance, period)
    return _span(design, chance, period, len(plan.cost))
