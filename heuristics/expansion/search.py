"""Expansion's default search: period by period from the recovered primal, then across periods."""

import itertools
from collections.abc import Generator, Iterator
from typing import NamedTuple

import numpy as np

from heuristics.acceptance import cutoff
from heuristics.expansion.purchases import Purchases
from heuristics.expansion.routing import Routing, shortest_paths
from kernelkit.arrays import Indices, Vector
from lagrange import Search, Solution
from netmodel.expansion import ExpansionInstance
from subproblems.expansion.compact import favourite_paths
from subproblems.expansion.nominal import holding_costs

SWEEPS = (1.0, 100.0)  # moves per path and stage: at first, and at most
TRADES = 40  # moves that trading gets for each of those
# Periods that are improved again, with the earlier ones that they unsettle, after each new start.
REVISITS = 6
BEHIND = 1.002  # times the best plan's cost of the last period, beyond which a descent is given up
ANNEALED_SHARE = 0.75  # of the periods that are improved again; the others only trade
ON_ITS_OWN = 0.5  # of the run: until then a search starts anew now and then, and ignores the others
CYCLE_SHARE = 0.12  # of the run: annealing gets slower until a cycle takes this long


class TournamentParameters(NamedTuple):
    entrants: int = 4
    # Over the usual number of sweeps, for annealing paths and for trades.
    sweeps: float = 2.5
    trades: float = 15.0


TOURNAMENT = TournamentParameters()


class Entrant(NamedTuple):
    """A routing of the last period."""

    cost: float
    chosen: Indices
    loads: Vector


def _cost_of(entrant: Entrant) -> float:
    return entrant.cost


class _Search:
    """The best routing so far, and the descents through the periods that try to beat it."""

    def __init__(self, instance: ExpansionInstance, search: Search, start: Indices | None) -> None:
        """Start from an earlier plan, if there is one, and keep those of its paths that still exist."""
        chosen = shortest_paths(instance)
        if start is not None:
            earlier = instance.split(start)[1]
            chosen = np.where((earlier >= 0) & (earlier < np.diff(instance.path_start)), earlier, chosen)
        self._search = search
        self.routing = Routing(instance, chosen, search.rng, search.clock.meter)
        self.sweeps = SWEEPS[0]
        self._keep(self.routing.purchases())
        self._reweigh()

    def _keep(self, purchases: Purchases) -> None:
        self._best = purchases
        self._chosen = self.routing.chosen.copy()
        self._loads = self.routing.loads.copy()

    def follow_incumbent(self) -> None:
        """Go on from the best plan of all threads and ranks, if that is another's."""
        known = self._search.incumbent
        if known is not None and known.cost < self._best.cost * (1 - 1e-7):
            bought, chosen = self.routing.instance.split(known.values.astype(np.int64))
            self.routing.take(chosen)
            self._keep(Purchases(bought, known.cost, True))

    def _reweigh(self) -> None:
        """Price the periods by their budgets, as the best plan uses them."""
        purchaser = self.routing.purchaser
        if self.routing.instance.has_budgets:
            purchaser.reweigh(self._best.bought)
        prices = holding_costs(purchaser.unit_costs()).sum(axis=1)
        self.importance = np.sqrt(prices + 0.01 * prices.sum() + 1e-300)  # by period

    def solution(self) -> Solution | None:
        """Return the best plan, if it is worth verifying."""
        is_wanted = self._best.is_feasible and self._best.cost < cutoff(self._search)
        return self.routing.solution(self._best) if is_wanted else None

    def _is_behind(self) -> bool:
        """Say whether the last period costs so much more than the best plan's that the others cannot make up for it."""
        cost = self.routing.purchaser.cost_at_the_end
        return self._best.is_feasible and cost(self.routing.loads) > BEHIND * cost(self._loads)

    def _attempt(self, start: Indices, warmth: float) -> Generator[None, None, Entrant]:
        routing = self.routing
        last = len(self.importance) - 1
        yield from routing.anneal(last, start, TOURNAMENT.sweeps * self.sweeps, warmth)
        yield from routing.trade(last, TOURNAMENT.trades * self.sweeps)
        cost = routing.purchaser.cost_at_the_end(routing.loads)
        return Entrant(cost, routing.chosen[last].copy(), routing.loads[last].copy())

    def hold_tournament(self, favoured: Indices) -> Iterator[None]:
        """Plan the last period anew, several times, and anneal the better half again until one is left.

        An annealing keeps much of what the first one has chosen, and a single new start is no match for a plan that has
        been annealed often.
        """
        entrants = []
        for _ in range(TOURNAMENT.entrants):
            entrants.append((yield from self._attempt(favoured, 1.0)))
        while len(entrants) > 1:
            entrants = sorted(entrants, key=_cost_of)[: len(entrants) // 2]
            for at in list(range(len(entrants))) * (TOURNAMENT.entrants // len(entrants)):
                again = yield from self._attempt(entrants[at].chosen, self._search.rng.uniform(0.7, 1))
                entrants[at] = min(entrants[at], again, key=_cost_of)
        self.routing.chosen[-1] = entrants[0].chosen
        self.routing.loads[-1] = entrants[0].loads

    def descend(self, top: int, is_new: bool = False) -> Iterator[Solution | None]:
        """Improve period `top`, and then the earlier ones that no longer fit. If it `is_new`, all are planned anew."""
        routing = self.routing
        rng = self._search.rng
        last = len(self.importance) - 1
        for period in range(top, -1, -1):
            start = routing.chosen[period + (period < top and rng.random() < 0.5)]
            sweeps = self.sweeps * self.importance[period] / self.importance.max()
            if is_new and period < top:
                yield from routing.anneal(period, start, sweeps, 1.0)
            elif not is_new and rng.random() < ANNEALED_SHARE:
                yield from routing.anneal(period, start, sweeps, rng.uniform(0.4, 1))
            yield from routing.trade(period, TRADES * sweeps)
            purchases = routing.purchases()
            if purchases.cost < self._best.cost:
                self._keep(purchases)
            is_settled = self._best.is_feasible and top < last and routing.fits_under(period)
            if is_settled or (period == last and self._is_behind()):
                break
        routing.chosen = self._chosen.copy()
        routing.loads = self._loads.copy()
        self._reweigh()
        yield self.solution()


def search_plans(
    instance: ExpansionInstance, search: Search, start: Indices | None = None
) -> Iterator[Solution | None]:
    """The last period needs the most, so it is planned first, and each earlier one starts from the next."""
    run = _Search(instance, search, start)
    periods = instance.periods
    yield run.solution()
    for cycle in itertools.count():
        began = search.progress
        shares = search.guide.primal[instance.offers.costs.size :].reshape(periods, -1)
        favoured = favourite_paths(instance, shares)[-1] + instance.path_start[:-1]
        if cycle == 0 and start is None:  # An early plan is worth more than a tournament on an early guide.
            yield from run.routing.anneal(periods - 1, favoured, run.sweeps, 1.0)
            yield from run.descend(periods - 1, is_new=True)
        elif cycle and began < ON_ITS_OWN:
            yield from run.hold_tournament(favoured)
            yield from run.descend(periods - 1, is_new=True)
        for top in search.rng.choice(periods, REVISITS, p=run.importance / run.importance.sum()):
            if began >= ON_ITS_OWN:
                run.follow_incumbent()
            yield from run.descend(top)
        if search.progress - began < CYCLE_SHARE:
            run.sweeps = min(3 * run.sweeps, SWEEPS[1])
