"""Level steps on the first stage. The master's own solutions jump about, and each costs a solve of all scenarios.

See Fábián and Szőke, "Solving two-stage stochastic programming problems with level decomposition", and
de Oliveira and Sagastizábal, "Level bundle methods for oracles with on-demand accuracy".
"""

import numpy as np
import scipy.sparse as sp

import bundle
from bundle.level import Level
from bundle.t_rule import SERIOUS
from kernelkit.arrays import Vector
from lagrange.clock import Clock
from lagrange.mip.benders.master import BendersMaster
from lagrange.mip.benders.program import Program, key_of
from lagrange.mip.benders.recourse import Recourse
from lagrange.parallel.threads_and_ranks import Team
from lagrange.work_rates import RATES

FIRST_DECREASE = 0.2  # of the first value, that the first step aims at
TRUSTED = 0.02  # of the promised decrease, that a step may miss
MOST_RESTARTS = 200  # by cuts on feasibility; after that the master's own solutions do as well


class LevelSteps:
    """Minimises the expected cost over the first stage's LP with the level method of `bundle`. Rank 0 leads."""

    def __init__(self, program: Program, recourse: Recourse, master: BendersMaster) -> None:
        self._program = program
        self._recourse = recourse
        self._master = master
        self._method: Level | None = None
        self._restarts = 0
        first = program.first.model
        boxed = np.isfinite(first.lower) & np.isfinite(first.upper)
        middle = np.where(boxed, first.lower, 0) / 2 + np.where(boxed, first.upper, 0) / 2
        self.centre = np.clip(middle, first.lower, first.upper)
        """The best first stage so far; or while none is feasible, the last."""
        self.value = np.inf
        self.bound = -np.inf
        self.trusts_the_model = False
        """Whether the last step has gained what the cuts promised. Their own minimum is then worth a try."""

    @property
    def gap(self) -> float:
        """What the first stage's LP may still gain, as a share of its value."""
        if self.value == np.inf:
            return np.inf
        return (self.value - self.bound) / max(abs(self.value), self._program.cost_unit)

    def step(self, clock: Clock, team: Team) -> bool:
        """Collective: add the cuts at one more first stage. Return False if the method has no more to try."""
        with team.together():
            self.bound = self._master.bound(clock)
            x = self._next_point(clock) if team.rank == 0 else None
        x = team.broadcast(x)
        if x is None:
            return False
        shares, target = self._estimate_and_target(x)
        has_new_cuts = self._recourse.separate(x, clock, team, shares, target)
        costs = self._recourse.costs.get(key_of(x))
        if costs is None and not has_new_cuts:
            return not clock.expired
        if costs is not None and shares is not None and costs.max() < np.inf:
            missed = self._program.probabilities @ costs - shares.sum()
            self.trusts_the_model = team.broadcast(bool(missed < TRUSTED * (self.value - shares.sum())))
        with team.together():
            self.bound = self._master.bound(clock)
            self._learn(x, costs)
        return True

    def _estimate_and_target(self, x: Vector) -> tuple[Vector | None, float]:
        """Return what the cuts say that each group costs, and the total above which the step is a null step."""
        if self.value == np.inf:
            return None, np.inf
        values, _ = self._master.cuts.model_at(x)
        return values, self.value - SERIOUS * (self.value - values.sum())

    def _next_point(self, clock: Clock) -> Vector | None:
        clock.meter.charge(RATES.grouped_dual_step)
        if self._method is None and self._restarts < MOST_RESTARTS:
            self._restarts += 1
            self._method = self._new_method()
        if self._method is None:
            return None
        self._method.floor = self.bound
        x = self._method.ask()
        return None if x is None else x + 0.0

    def _new_method(self) -> Level | None:
        """The method keeps to the first stage's rows, and to the cuts on feasibility so far."""
        first = self._program.first.model
        slopes, levels = self._master.cuts.on_feasibility()
        matrix = sp.vstack([first.matrix, sp.csr_array(slopes)], format="csr")
        sides = np.r_[first.row_lower, levels - np.inf], np.r_[first.row_upper, -levels]
        options = bundle.Options(
            tol=1e-7, first_decrease=FIRST_DECREASE, check_convexity=False, confirm=False
        )
        try:
            return Level(
                self.centre,
                bounds=(first.lower, first.upper),
                components=self._recourse.groups,
                scale=self._program.spans,
                options=options,
                constraints=(matrix, *sides) if matrix.shape[0] else None,
            )
        except ValueError:  # It finds no point inside, and the master will say whether there is one.
            return None

    def _learn(self, x: Vector, costs: Vector | None) -> None:
        """Without `costs`, the first stage was left before all scenarios were solved."""
        if costs is not None and costs.max() == np.inf:
            self._method = None
            if self.value == np.inf:
                self.centre = x
            return
        values, slopes = self._master.cuts.model_at(x)
        if costs is not None and values.sum() < self.value:
            self.value = float(values.sum())
            self.centre = x
        if self._method is not None:
            self._method.tell(bundle.Evaluation(values, slopes))
