"""First plans from hub trees and shortest paths, and annealing on the modules from there."""

import heapq
import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from heuristics.acceptance import cooled, cutoff
from heuristics.loading import paths
from heuristics.loading.levels import levels_of, modules_at
from kernelkit.arrays import Indices, Vector
from kernelkit.heap import new_heap
from kernelkit.random_numbers import new_state
from lagrange import Search, Solution
from netmodel.loading import LoadingInstance
from netmodel.uncertainty import DIRECTED_HOSES, HOSES
from subproblems.adjacency import adjacency
from subproblems.loading.commodities import merged
from subproblems.loading.start import unit_costs
from subproblems.work_rates import NETWORK_RATES


@dataclass(frozen=True)
class ReroutingParameters:
    """How demands are cut into pieces, and how the annealing cools."""

    largest_piece: float = 0.15  # of a module: larger demands travel in several pieces
    most_pieces: int = 6  # of one demand
    most_hubs: int = 60
    step_work: int = 3_000_000
    # First and last temperature, as shares of a typical module's cost.
    temperatures: tuple[float, float] = (0.2, 0.02)
    cycle_steps: int = 50  # steps from hot to cold
    # First routings that are tried, and the steps that each gets.
    trials: int = 4
    trial_steps: int = 2
    report_every: int = 4  # steps, since making a plan of the paths takes time


REROUTING = ReroutingParameters()


class Router:
    """One search's pieces, and the way between their paths and plans."""

    def __init__(self, instance: LoadingInstance, rng: np.random.Generator) -> None:
        self.instance = instance
        self.commodities = merged(instance)
        self.chance = new_state(rng)
        commodities = self.commodities
        demand_set = self.commodities.demand_set
        size = len(instance.graph.nodes)
        peak = demand_set.peak
        links = len(instance.installed)
        module = (
            np.median(instance.module_capacity)
            if len(instance.module_cost)
            else instance.installed.mean() or 1.0
        )
        # Under a pure hose a demand's pieces would each be charged in full, and trees are best anyway.
        splits = np.clip(
            np.ceil(peak / (REROUTING.largest_piece * module)),
            1,
            REROUTING.most_pieces if demand_set.base.any() or "hose" not in instance.kind else 1,
        ).astype(np.int64)
        self.owner = np.repeat(np.arange(len(commodities)), splits)
        self.share = 1 / splits[self.owner]
        ends = np.c_[commodities.tails, commodities.heads][self.owner]
        hosed = instance.kind in HOSES
        pieces = paths.Pieces(
            ends,
            (demand_set.base if hosed else peak)[self.owner] * self.share,
            demand_set.most[self.owner] * self.share * hosed,
            ends + np.array([0, size * (instance.kind in DIRECTED_HOSES)]),
            demand_set.limit if hosed else np.zeros(0),
        )
        price = unit_costs(instance)
        typical = float(np.mean(price[np.isfinite(price)])) if np.isfinite(price).any() else 1.0
        price = np.maximum(np.where(np.isfinite(price), price, typical), 1e-3 * typical or 1.0)
        self.problem = paths.Problem(
            adjacency(instance.graph, instance.is_needed),
            pieces,
            levels_of(
                instance,
                float(min(peak.sum(), pieces.sure.sum() + pieces.room.sum()) if hosed else peak.sum()),
            ),
            price,
            instance.slack / 2,
        )
        count = len(self.owner)
        self.scratch = paths.Scratch(
            np.zeros(links),
            np.zeros(links, bool),
            np.zeros(size),
            np.zeros((size, 2), np.int64),
            new_heap(2 * links),
            np.zeros((count, size), np.int32),
            np.zeros(count + 1, np.int64),
            np.zeros(count, bool),
            np.zeros(links, np.int64),
            np.zeros(1, np.int64),
        )

    def state(self, path: Indices) -> paths.State:
        links = len(self.instance.installed)
        count = len(path)
        bounds = len(self.problem.pieces.room)
        loads = (np.zeros(links), np.zeros((links, 2, bounds)), np.zeros((links, 2)), np.zeros(links))
        riders, seats = np.zeros((2, links, count), np.int32)
        state = paths.State(
            path.copy(),
            self.problem.levels.start[:-1].copy(),
            *loads,
            riders,
            np.zeros(links, np.int64),
            seats,
        )
        paths.carry_all(self.problem, state)
        return state

    def cost(self, path: Indices) -> float:
        return paths.fit(self.problem, self.state(path))

    def shortest(self, lengths: Vector) -> Indices:
        graph = self.instance.graph
        arcs = self.problem.arcs
        ends = self.problem.pieces.ends
        lengths = np.where(self.instance.is_needed, lengths, np.inf)
        who, links, directions, _ = graph.follow(
            graph.shortest_paths(lengths, False)[1], ends[:, 0], ends[:, 1]
        )
        arc_of = np.zeros((len(lengths), 2), np.int32)
        order = np.argsort(who, kind="stable")
        arc_of[arcs.link, (1 - arcs.sign) // 2] = np.arange(len(arcs.link))
        path = np.full((len(ends), len(graph.nodes)), -1, np.int32)
        path[who[order], np.arange(len(who)) - who[order].searchsorted(who[order])] = arc_of[
            links, (1 - directions) // 2
        ][order]
        return path

    def first_routings(self, price: Vector) -> Iterator[Indices]:
        """Shortest paths, then the shortest-path tree of each of the most central hubs."""
        instance = self.instance
        lengths = price * np.where(instance.expandable | (instance.installed > 0), 1.0, paths.BEYOND)
        lengths[~instance.is_needed] = np.inf
        detour = paths.BEYOND * lengths[instance.is_needed].sum()
        yield self.shortest(lengths)
        distance, toward = instance.graph.shortest_paths(lengths, False)
        for hub in np.argsort(np.where(np.isfinite(distance), distance, 0).sum(axis=1))[
            : REROUTING.most_hubs
        ]:
            yield self.shortest(np.where(np.isin(np.arange(len(lengths)), toward[hub]), lengths, detour))

    def solution(self, path: Indices) -> Solution:
        state = self.state(path)
        arcs = self.problem.arcs
        cost = paths.fit(self.problem, state)
        shares = np.zeros((len(self.commodities), len(state.level)))
        pieces, steps = np.logical_and.accumulate(path >= 0, axis=1).nonzero()
        taken = path[pieces, steps]
        np.add.at(shares, (self.owner[pieces], arcs.link[taken]), self.share[pieces] * arcs.sign[taken])
        shares[np.abs(shares) < 1e-12] = 0.0
        modules = modules_at(self.instance, self.problem.levels, state.level)
        return Solution(cost, np.r_[modules, self.commodities.by_demand(shares).reshape(-1)])


class _Annealer:
    """It keeps the best paths of all its cycles."""

    def __init__(self, router: Router, search: Search, path: Indices) -> None:
        self._router = router
        self._search = search
        self.best_path = path
        self._least = router.cost(path)
        levels = router.problem.levels
        first_modules = levels.cost[np.minimum(levels.start[:-1] + 1, levels.start[1:] - 1)]
        self._unit = float(np.mean(first_modules[first_modules > 0])) if first_modules.any() else 1.0

    def cycle(self, path: Indices, steps: int) -> Iterator[Solution | None]:
        router = self._router
        best_path = path.copy()
        best_cost = np.array([np.inf])
        for step in range(steps):
            state = router.state(path)  # anew, so that rounding errors do not add up
            heat = self._unit * cooled(REROUTING.temperatures, step / steps)
            best = best_path, best_cost
            paths.anneal(
                router.problem, state, best, router.scratch, router.chance, heat, REROUTING.step_work
            )
            self._search.clock.meter.charge(
                NETWORK_RATES.module_annealing * REROUTING.step_work
                + NETWORK_RATES.loading_plan_entry * path.size
            )
            path = state.path
            if best_cost[0] < self._least:
                self.best_path = best_path.copy()
                self._least = best_cost[0]
            is_due = step % REROUTING.report_every == 0 and self._least < cutoff(self._search)
            yield router.solution(self.best_path) if is_due else None


def anneal_modules(instance: LoadingInstance, search: Search) -> Iterator[Solution | None]:
    """Cycles of annealing, each from the best paths so far or from the recovered primal's links.

    Short cycles from several first routings come first, since the cheapest of those may lie in a poor valley.
    """
    router = Router(instance, search.rng)
    price = router.problem.price
    routings = router.first_routings(price)
    shortest = next(routings)
    yield router.solution(shortest)
    others = (other for other in routings if not search.clock.expired)
    starts = heapq.nsmallest(REROUTING.trials, itertools.chain([shortest], others), key=router.cost)
    yield router.solution(starts[0])
    annealer = _Annealer(router, search, starts[0])
    for start in starts:
        yield from annealer.cycle(start, REROUTING.trial_steps)
    for cycle in itertools.count():
        start = annealer.best_path
        if cycle % 3 == 2:
            used = instance.capacity(search.guide.primal[: len(instance.module_cost)])
            start = router.shortest(price * (1 + 3 / (1 + 5 * used / (used.mean() or 1.0))))
        yield from annealer.cycle(start, REROUTING.cycle_steps)
