"""The scenarios' LPs, and the cuts on the first stage that they give.

See Van Slyke and Wets, "L-shaped linear programs with applications to optimal control and stochastic programming".
"""

import itertools
import threading
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from kernelkit.arrays import Vector
from lagrange.clock import Clock
from lagrange.files import digest
from lagrange.linear.highs import Ending, Solver
from lagrange.linear.model import LinearModel
from lagrange.linear.scaling import Scaling
from lagrange.parallel.threads_and_ranks import Team
from lagrange.stochastic.program import Program, key_of
from lagrange.work_rates import RATES

GROUPS = 32  # of scenarios, each with a model of its own: more need fewer rounds, and a dearer LP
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


class _SecondStage(NamedTuple):
    """A scenario's second stage. Scenarios with the same `key` share one matrix, and so one LP."""

    key: str
    model: LinearModel
    units: Scaling
    joins: Any  # the first stage's coefficients in its rows
    transposed: Any
    cost: Vector  # of the first stage
    bounds: tuple[Vector, Vector]  # likewise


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
        self._stages: dict[int, _SecondStage] = {}
        self._matrices: dict[str, Any] = {}
        self._local = threading.local()

    def _second(self, number: int) -> _SecondStage:
        if number not in self._stages:
            model, units = self._program.scenario(number)
            size = self._program.size
            rows = np.arange(len(model.row_lower))
            columns = np.arange(size, len(model.cost))
            own = replace(model.part(rows, columns).relaxed(), offset=model.offset)
            key = digest(
                own.matrix.shape, own.matrix.data, own.matrix.indices, own.matrix.indptr, [own.offset]
            )
            own = replace(own, matrix=self._matrices.setdefault(key, own.matrix))
            joins = model.matrix[:, :size]
            first = model.cost[:size].copy(), (model.lower[:size].copy(), model.upper[:size].copy())
            self._stages[number] = _SecondStage(key, own, units.part(rows, columns), joins, joins.T, *first)
        return self._stages[number]

    def _solver(self, second: _SecondStage, elastic: bool) -> Solver:
        """The elastic LP minimises by how much the rows are missed."""
        solvers = vars(self._local)
        model = second.model
        units = second.units
        key = f"{second.key}elastic" if elastic else second.key
        if key not in solvers:
            if elastic:
                eye = sp.diags_array(units.rows)
                ones = np.ones(2 * len(units.rows))
                model = LinearModel(
                    np.r_[0 * model.cost, ones],
                    sp.hstack([model.matrix, eye, -eye], format="csr"),
                    *(
                        model.row_lower,
                        model.row_upper,
                        np.r_[model.lower, 0 * ones],
                        np.r_[model.upper, np.inf * ones],
                    ),
                    integer=np.zeros(len(model.cost) + len(ones), bool),
                )
                units = Scaling(units.rows, np.r_[units.columns, ones])
            solvers[key] = [Solver(model, units, presolve="off"), second.model]
        solver, held = solvers[key]
        solvers[key][1] = second.model
        model = second.model
        if not (elastic or np.array_equal(held.cost, model.cost)):
            solver.set_costs(model.cost)
        if not (np.array_equal(held.lower, model.lower) and np.array_equal(held.upper, model.upper)):
            solver.set_bounds(np.arange(len(model.cost)), model.lower, model.upper)
        return solver

    def _solve(self, number: int, x: Vector, clock: Clock) -> tuple[float, Vector, bool] | None:
        """The scenario's value and slope, or those of its infeasibility; and which. None if the time is up."""
        if number not in self._stages:
            clock.meter.charge(RATES.scenario)
        second = self._second(number)
        excess = np.abs(slope := x - np.clip(x, *second.bounds))
        if excess.max(initial=0) > 0:
            return float(excess.sum()), np.sign(slope), False
        used = second.joins @ x
        model = second.model
        for elastic in (False, True):
            solver = self._solver(second, elastic)
            solver.set_row_bounds(np.arange(len(used)), model.row_lower - used, model.row_upper - used)
            outcome = solver.solve(clock)
            if outcome.ending is Ending.UNBOUNDED:
                raise self._program.unbounded(number)
            if outcome.ending is Ending.OPTIMAL:
                slope = -(second.transposed @ solver.duals())
                return (
                    (outcome.objective, slope, False)
                    if elastic
                    else (outcome.objective + second.cost @ x, slope + second.cost, True)
                )
            if outcome.ending is Ending.STOPPED:
                break
        return None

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

    def separate(self, x: Vector, clock: Clock, team: Team, shares: Vector | None = None) -> bool:
        """Collective: add cuts at this first stage. False if it has them all, or the time is up.

        `shares` is what the groups cost there at least. With them, a whole first stage is left as soon as it is seen
        to be worse than another, as in Blanchot and others, "The Benders by batch algorithm".
        """
        key = key_of(x)
        if key in self.costs:
            return False
        first = self._program.first.model
        bounded = first.integer.all() and np.isfinite(first.upper - first.lower).all()
        corner = bool(not self.exact and bounded and (x == np.round(x)).all())
        costs = self._begun.setdefault(key, np.full(len(self._program), np.nan))
        known = -np.inf if shares is None else shares.sum()
        self._turn += BATCH
        order = np.roll(np.arange(self.groups), -self._turn).tolist()
        waiting = [group for group in order if np.isnan(costs[self._members[group]]).any()]
        wave = 1 if team.size == 1 else BATCH * team.size if corner else self.groups
        for start in range(0, len(waiting), wave):
            if corner and start >= BATCH and team.broadcast(known > self._least):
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
            found = self._solve(number, at, clock)
            if found is None:
                return None
            values[k], slopes[k], feasible = found
            if not feasible:
                return BendersCut(None, slopes[k], float(values[k] - slopes[k] @ at)), values
        chances = self._program.probabilities[numbers]
        self.usual_cost += ((clock.meter.spent - began) * self.groups - self.usual_cost) / 10
        return BendersCut(
            group, chances @ slopes, float(chances @ (values - slopes @ at))
        ), values + slopes @ (x - at)
