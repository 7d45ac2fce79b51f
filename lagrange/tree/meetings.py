"""The tree across ranks. Nodes change hands only at meetings, so at a meeting none is on its way.

What the ranks report there is therefore the whole tree: its least bound holds, and if no node is open, the round is
over.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lagrange.clock import Clock
from lagrange.parallel.threads_and_ranks import Team
from lagrange.tree.parameters import TREE
from lagrange.tree.search_tree import Report, Tree


class Theft(NamedTuple):
    """A transfer of so many nodes from one rank to another."""

    victim: int
    thief: int
    nodes: int


class Standing(NamedTuple):
    """How the whole tree stands at a meeting."""

    bound: float = -np.inf
    nodes: int = 0
    trusted: int = 0
    hungry: bool = False  # some rank has run out of nodes, so the next meeting should be soon


def thefts(reports: Sequence[Report]) -> list[Theft]:
    """Each rank without a good node takes half of those of the rank that has most. Idle ranks choose first."""
    bounds = sorted(bound for report in reports for bound in report.best)
    if not bounds:
        return []
    worst = bounds[: TREE.good_nodes * len(reports)][-1]
    good = np.array([sum(bound <= worst for bound in report.best) for report in reports])
    found = []
    for thief in sorted((good == 0).nonzero()[0].tolist(), key=lambda rank: not reports[rank].idle):
        victim = int(good.argmax())
        # A victim that is at work can spare its last node for an idle rank.
        count = int(good[victim] + (reports[thief].idle and not reports[victim].idle)) // 2
        if count:
            found.append(Theft(victim, thief, count))
            good[victim] -= count
    return found


def meet(tree: Tree, team: Team, cutoff: float, clock: Clock) -> Standing:
    """Collective, while the ranks' threads work on. `cutoff` must be the same on all."""
    reports = team.gather(tree.report())
    bound = max(*(report.proved for report in reports), min(report.bound for report in reports))
    nodes = sum(report.nodes for report in reports)
    trusted = sum(report.trusted for report in reports)
    if team.size > 1:
        for report in [*reports[: team.rank], *reports[team.rank + 1 :]]:
            for observation in report.observations:
                tree.pseudocosts.hear(*observation)
        if not any(report.open for report in reports):
            least = min(report.least_closed for report in reports)
            tree.next_round(least, nodes, cutoff, clock.meter, team.broadcast)
        moves = thefts(reports)
        parcels = {move.thief: tree.give(move.nodes) for move in moves if move.victim == team.rank}
        for parcel in team.deliver(parcels, [move.victim for move in moves if move.thief == team.rank]):
            tree.receive(parcel)
    return Standing(bound, nodes, trusted, any(report.idle for report in reports))
