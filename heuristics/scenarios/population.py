"""A few plans, each annealed from the LP rounded up or from two others laid over each other.

One long annealing freezes in the routes of the far-travelling flows. Short ones differ in those, and their
union lets the next choose.
"""

from collections.abc import Generator, Iterator
from dataclasses import dataclass

import numpy as np

from heuristics.acceptance import cooled
from heuristics.scenarios import rerouting
from heuristics.scenarios.annealing import anneal
from heuristics.scenarios.construction import capacity_for, repaired, reroute_in_turn
from kernelkit.arrays import Indices, Vector
from kernelkit.random_numbers import new_state
from lagrange import Search, Solution
from netmodel.scenarios import ScenariosInstance
from subproblems.adjacency import adjacency
from subproblems.scenarios.start import NOISE, ParityLP
from subproblems.work_rates import NETWORK_RATES


@dataclass(frozen=True)
class PopulationParameters:
    """How the members of the population are founded and bred."""

    members: int = 6
    step_work: int = 2_000_000
    # The first and last temperature, over the typical cost of a link in use, and the share of the run.
    founder: tuple[tuple[float, float], float] = ((0.35, 0.05), 0.045)
    child: tuple[tuple[float, float], float] = ((0.18, 0.035), 0.02)
    # Of one annealing; the latter by node, scenario and share of the run.
    fewest_steps: int = 4
    most_work: float = 2e6
    free_hop: float = 0.008  # the cost of passing a free link, over the typical cost
    discount: float = 0.55  # on a link to which the LP and the members give a whole unit
    outsider_share: float = 0.15  # the share of the links that neither use, which one annealing may buy


POPULATION = PopulationParameters()


class Annealer:
    def __init__(self, instance: ScenariosInstance, lp: ParityLP, search: Search) -> None:
        self._instance = instance
        self._lp = lp
        self._search = search
        self._positive = np.maximum(instance.cost, 1e-6 * (instance.cost.max(initial=0) or 1.0))
        self._arcs = adjacency(instance.graph)
        self._scratch = rerouting.scratch_for(instance)
        self._chance = new_state(search.rng)
        self.members: list[Indices] = []

    @property
    def relaxed(self) -> Vector:
        """The relaxation's capacities: the LP's solution, where there is one."""
        known = self._lp.capacity
        return self._search.guide.primal[: len(self._positive)] if known is None else known

    def _used(self) -> Vector:
        founded = len(self.members) >= POPULATION.members
        return (self.relaxed + np.mean(self.members, axis=0)) / 2 if founded else self.relaxed

    def appeal(self) -> Vector:
        instance = self._instance
        discount = POPULATION.discount * np.minimum(instance.bought(self._used()), 1.0)
        return np.where(instance.forbidden, np.inf, self._positive * (1 - discount))

    def annealed(
        self, capacity: Indices, heat: tuple[float, float], share: float
    ) -> Generator[Solution, None, Indices]:
        instance = self._instance
        search = self._search
        appeal = self.appeal()
        outsiders = search.rng.random(len(appeal)) < (
            1.0 if self._lp.capacity is None else POPULATION.outsider_share
        )
        flows = repaired(instance, capacity, appeal)
        search.clock.meter.charge(NETWORK_RATES.flow_link * flows.size)
        links = instance.graph.links
        wanted = ((self._used() > NOISE) | outsiders) & ~instance.forbidden
        state = rerouting.state_of(flows, capacity_for(instance, flows), self._arcs, wanted)
        best = state.table[-1].copy()
        began = search.progress
        steps = 0
        done = 0.0
        unit = float(np.median(self._positive[best > 0]))
        problem = rerouting.Problem(
            np.c_[links.tails, links.heads], instance.cost, instance.least, appeal, POPULATION.free_hop * unit
        )
        while done < 1:
            anneal(
                problem,
                state,
                best,
                self._scratch,
                self._chance,
                unit * cooled(heat, done),
                POPULATION.step_work,
            )
            search.clock.meter.charge(NETWORK_RATES.capacity_annealing * POPULATION.step_work)
            steps += 1
            spent = max(
                steps * POPULATION.step_work / (POPULATION.most_work * instance.balances.size),
                search.progress - began,
            )
            done = min(spent / share, steps / POPULATION.fewest_steps)
            yield Solution(instance.cost_of(best), best)
        return best


def evolve(
    instance: ScenariosInstance, lp: ParityLP, search: Search, start: Indices | None
) -> Iterator[Solution | None]:
    """A child replaces its dearer parent. A twin takes that parent with it, which makes room for a founder."""
    annealer = Annealer(instance, lp, search)
    rng = search.rng
    cost = instance.cost
    if start is None:
        flows = reroute_in_turn(instance, annealer.appeal(), rng, 1 + (len(instance.balances) < 100))
    else:
        flows = repaired(instance, start, annealer.appeal())
    first = capacity_for(instance, flows)
    members = annealer.members
    yield Solution(instance.cost_of(first), first)
    if not instance.bought(first).any():
        return
    members.append((yield from annealer.annealed(first, *POPULATION.child)))
    while True:
        while len(members) < POPULATION.members:
            rounded = np.floor(annealer.relaxed + 0.9).astype(np.int64)
            members.append((yield from annealer.annealed(rounded, *POPULATION.founder)))
        cheaper, dearer = sorted(
            rng.choice(POPULATION.members, 2, replace=False), key=lambda k: members[k] @ cost
        )
        mate = members[cheaper]
        known = search.incumbent
        if known is not None and rng.random() < search.progress**2:  # it may be another search's
            mate = known.values.astype(np.int64)
        child = yield from annealer.annealed(np.maximum(mate, members[dearer]), *POPULATION.child)
        if any((child == member).all() for member in members):
            del members[dearer]
        elif child @ cost < members[dearer] @ cost:
            members[dearer] = child
