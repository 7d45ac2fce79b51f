"""The scenarios' LPs, and the cuts on the first stage that they give.

See Van Slyke and Wets, "L-shaped linear programs with applications to optimal control and stochastic programming".
"""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from kernelkit.arrays import Vector
from lagrange.clock import Clock
from lagrange.interfaces import Solution
from lagrange.mip.benders.program import key_of
from lagrange.mip.benders.scenario_lps import ScenarioLps
from lagrange.parallel.shared_work import spread
from lagrange.parallel.threads_and_ranks import Team

BATCH = 4  # groups, that a first stage gets at least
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
    """Threads share the cuts."""

    def __init__(self, lps: ScenarioLps, post: Callable[[Any], None], exact: bool = False) -> None:
        """Prepare the recourse. If `exact`, a cut is tight at its first stage, even if another is stronger elsewhere.

        `post` tells the other ranks of each `BendersCut` and `ScenarioBounds`, for them to `learn`.
        """
        self._post = post
        self._lps = lps
        self._program = lps.program
        self._members = lps.members
        self.groups = len(lps.members)
        self.exact = exact
        self.cuts: list[BendersCut] = []
        self.width = 1e3
        """In units, of the box in which a first stage without bounds is sought."""
        self.costs: dict[bytes, Vector] = {}
        """By first stage that has been tried: what its cuts say that each scenario costs at least."""
        self.cheapest: Solution | None = None
        """The first stage with the least expected value of the scenarios' LPs, of those where that is known exactly."""
        self.usual_cost = 0.0
        """What all scenarios' LPs have lately taken on the meter."""
        self._begun: dict[bytes, Vector] = {}  # as `costs`, with NaN for the scenarios to come
        self._least = np.inf  # of the whole first stages' values
        self._turn = 0  # the group to begin with

    def learn(self, news: BendersCut | ScenarioBounds) -> None:
        if isinstance(news, BendersCut):
            self.cuts.append(news)
            return
        self.costs[key_of(news.x)] = news.costs
        if news.costs.max() == np.inf:
            return
        expected = float(self._program.probabilities @ news.costs)
        if news.is_corner:
            self._least = min(self._least, expected)
        elif self.cheapest is None or expected < self.cheapest.cost:
            self.cheapest = Solution(expected, news.x)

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
        wave = self._wave(team, corner)
        for start in range(0, len(waiting), wave):
            if corner and start >= BATCH and team.broadcast(known > self._least):
                return True
            if target is not None and start > 0 and team.broadcast(known > target):
                return True
            groups = waiting[start : start + wave]
            for found in spread(
                partial(self._best_cut, x, corner), groups, team, clock, self._lps.has_threads
            ):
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

    def _wave(self, team: Team, corner: bool) -> int:
        """Return how many groups are solved between two looks at what a first stage costs."""
        workers = team.size * (team.threads if self._lps.has_threads else 1)
        if workers == 1:
            return 1
        return BATCH * workers if corner or self._lps.has_threads else self.groups

    def _best_cut(
        self, x: Vector, corner: bool, group: int, clock: Clock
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
        began = clock.meter.spent
        solved = self._lps.solve(group, at, clock)
        if solved is None:
            return None
        is_feasible, values, slopes, _, _ = solved
        if not is_feasible.all():
            worst = np.where(is_feasible, -np.inf, values).argmax()
            return BendersCut(None, slopes[worst].copy(), float(values[worst] - slopes[worst] @ at)), values
        chances = self._program.probabilities[self._members[group]]
        self.usual_cost += ((clock.meter.spent - began) * self.groups - self.usual_cost) / 10
        cut = BendersCut(group, chances @ slopes, float(chances @ (values - slopes @ at)))
        return cut, values + slopes @ (x - at)

    def state(self) -> dict[str, Any]:
        """Return the cuts as arrays, for a checkpoint."""
        cuts = self.cuts.copy()
        return {
            "groups": self.groups,
            "cut_groups": np.array([-1 if cut.group is None else cut.group for cut in cuts], np.int64),
            "cut_slopes": np.array([cut.slope for cut in cuts]).reshape(len(cuts), self._program.size),
            "cut_levels": np.array([cut.level for cut in cuts]),
        }

    def restore(self, state: Mapping[str, Any]) -> None:
        """Take up saved cuts. Where the groups were others, only those on feasibility still hold."""
        for group, slope, level in zip(
            state["cut_groups"], state["cut_slopes"], state["cut_levels"], strict=True
        ):
            if group < 0 or state["groups"] == self.groups:
                self.cuts.append(BendersCut(None if group < 0 else int(group), slope, float(level)))
