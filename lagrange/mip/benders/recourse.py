"""The scenarios' LPs, and the cuts on the first stage that they give.

See Van Slyke and Wets, "L-shaped linear programs with applications to optimal control and stochastic programming".
"""

import itertools
import threading
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from kernelkit.arrays import Vector
from lagrange.clock import Clock
from lagrange.linear.highs import Ending
from lagrange.mip.benders.program import Program, key_of
from lagrange.mip.benders.subproblem import Linearisation, Subproblem, WarmLps
from lagrange.parallel.threads_and_ranks import Team
from lagrange.work_rates import RATES

GROUPS = 32  # of scenarios, each with a model of its own: more need fewer rounds, and a dearer LP
BATCH = 4  # groups, that a first stage gets at least
LARGE_LP = 5000  # nonzeros, from which each scenario keeps an LP of its own
MOST_KEPT = 5_000_000  # nonzeros, in all of those LPs
INWARDS = 1e-3  # of the way to the middle: where the LPs are solved for a whole first stage


class BendersCut(NamedTuple):
    """slope . x + level is at most the group's share of the expected cost; without a group, at most 0."""

    group: int | None
    slope: Vector
    level: float


class ScenarioBounds(NamedTuple):
    """What each scenario costs at least, at a first stage that has all its cuts."""

    x: Vector
    costs: Vector
    is_corner: bool


class Recourse:
    """Threads share the cuts, and each has LPs of its own."""

    def __init__(self, program: Program, post: Callable[[Any], None], exact: bool = False) -> None:
        """Prepare the recourse. If `exact`, a cut is tight at its first stage, even if another is stronger elsewhere.

        `post` tells the other ranks of each `BendersCut` and `ScenarioBounds`, for them to `learn`.
        """
        self._post = post
        self._program = program
        self.groups = min(GROUPS, len(program))
        self.exact = exact
        self.cuts: list[BendersCut] = []
        self.width = 1e3
        """In units, of the box in which a first stage without bounds is sought."""
        self.costs: dict[bytes, Vector] = {}
        """By first stage that has been tried: what its cuts say that each scenario costs at least."""
        self.usual_cost = 0.0
        """What all scenarios' LPs have lately taken on the meter."""
        self._members = np.array_split(np.arange(len(program)), self.groups)
        self._begun: dict[bytes, Vector] = {}  # as `costs`, with NaN for the scenarios to come
        # Of the whole first stages' values; the group to begin with.
        self._least = np.inf
        self._turn = 0
        self._subproblems: dict[int, Subproblem] = {}
        self._matrices: dict[str, Any] = {}
        self._by_thread = threading.local()

    def _linearised(self, number: int, x: Vector, clock: Clock) -> Linearisation | None:
        """Solve a scenario's LP on this thread. Return None if the time is up."""
        program = self._program
        if number not in self._subproblems:
            clock.meter.charge(RATES.scenario)
            self._subproblems[number] = Subproblem(program.scenario(number), program.size, self._matrices)
        if not hasattr(self._by_thread, "lps"):
            entries = program.sample.model.matrix.nnz
            self._by_thread.lps = WarmLps(entries >= LARGE_LP and entries * len(program) <= MOST_KEPT)
        found = self._subproblems[number].linearised(x, self._by_thread.lps, clock)
        if found is Ending.UNBOUNDED:
            raise program.unbounded(number)
        return None if isinstance(found, Ending) else found

    def solutions(self, x: Vector, clock: Clock) -> list[Vector] | None:
        """Return each scenario's optimum at this first stage; None if one has none, or the time is up."""
        solutions = []
        for number in range(len(self._program)):
            found = self._linearised(number, x, clock)
            if found is None or found.solution is None:
                return None
            solutions.append(found.solution)
        return solutions

    def learn(self, news: BendersCut | ScenarioBounds) -> None:
        if isinstance(news, BendersCut):
            self.cuts.append(news)
            return
        self.costs[key_of(news.x)] = news.costs
        if news.is_corner and news.costs.max() < np.inf:
            self._least = min(self._least, float(self._program.probabilities @ news.costs))

    def _publish(self, news: BendersCut | ScenarioBounds, team: Team) -> None:
        self.learn(news)
        if team.size == 1:  # a team has found it together
            self._post(news)

    def separate(
        self, x: Vector, clock: Clock, team: Team, shares: Vector | None = None, target: float | None = None
    ) -> bool:
        """Collective: add cuts at this first stage. False if it has them all, or the time is up.

        `shares` is what the groups cost there at least. With them, a whole first stage is left as soon as it is seen
        to be worse than another, as in Blanchot and others, "The Benders by batch algorithm". A first stage with a
        `target` is a step of the level method. It gets cuts that are tight there, until it is seen to cost more.
        """
        key = key_of(x)
        if key in self.costs:
            return False
        first = self._program.first.model
        bounded = first.integer.all() and np.isfinite(first.upper - first.lower).all()
        corner = bool(target is None and not self.exact and bounded and (x == np.round(x)).all())
        costs = self._begun.setdefault(key, np.full(len(self._program), np.nan))
        known = -np.inf if shares is None else shares.sum()
        self._turn += BATCH
        order = np.roll(np.arange(self.groups), -self._turn).tolist()
        waiting = [group for group in order if np.isnan(costs[self._members[group]]).any()]
        wave = 1 if team.size == 1 else BATCH * team.size if corner else self.groups
        for start in range(0, len(waiting), wave):
            if corner and start >= BATCH and team.broadcast(known > self._least):
                return True
            if target is not None and start > 0 and team.broadcast(known > target):
                return True
            with team.together():
                mine = [
                    self._best_cut(group, x, corner, clock)
                    for group in waiting[start : start + wave][team.rank :: team.size]
                ]
            for found in itertools.chain(*team.gather(mine)):
                if found is None:
                    return False
                cut, values = found
                self._publish(cut, team)
                if cut.group is None:
                    costs[:] = np.inf
                elif costs.max() != np.inf:
                    costs[self._members[cut.group]] = values
                    known += 0.0 if shares is None else cut.slope @ x + cut.level - shares[cut.group]
            if np.isinf(costs).all():
                break
        self._publish(ScenarioBounds(x, self._begun.pop(key, costs), corner), team)
        return True

    def _best_cut(
        self, group: int, x: Vector, corner: bool, clock: Clock
    ) -> tuple[BendersCut, Vector] | None:
        """Return a strong cut. At a corner an LP has many duals, and most give weak cuts (Magnanti and Wong)."""
        first = self._program.first.model
        if corner:
            found = self._cut(group, x + INWARDS * ((first.lower + first.upper) / 2 - x), x, clock)
            if found is not None and found[0].group is not None:
                return found
        return self._cut(group, x, x, clock)

    def _cut(self, group: int, at: Vector, x: Vector, clock: Clock) -> tuple[BendersCut, Vector] | None:
        """Return the Benders cut of the group's LPs `at` a point, and the least that each of them costs at `x`."""
        numbers = self._members[group]
        began = clock.meter.spent
        values = np.zeros(len(numbers))
        slopes = np.zeros((len(numbers), len(x)))
        for k, number in enumerate(numbers.tolist()):
            found = self._linearised(number, at, clock)
            if found is None:
                return None
            values[k], slopes[k], feasible, _ = found
            if not feasible:
                return BendersCut(None, slopes[k], float(values[k] - slopes[k] @ at)), values
        chances = self._program.probabilities[numbers]
        self.usual_cost += ((clock.meter.spent - began) * self.groups - self.usual_cost) / 10
        return BendersCut(
            group, chances @ slopes, float(chances @ (values - slopes @ at))
        ), values + slopes @ (x - at)
