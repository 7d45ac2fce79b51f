"""A run's relaxations, climbed one after another. Each has one bounder."""

import math
from collections.abc import Sequence

import numpy as np

from lagrange.bounding.evaluation import agreed_start
from lagrange.bounding.overlapping import OverlappingBounder
from lagrange.bounding.slow_start import TeamStart
from lagrange.clock import Clock
from lagrange.interfaces import Guide, Multipliers, Stage
from lagrange.parallel.threads_and_ranks import Team
from lagrange.result import Status
from lagrange.running.best_known import BestKnown, Proof
from lagrange.settings import Settings

LEVEL = 0.003  # of the bound: gaining less in the latter half of its iterations, it has levelled off
FIRST_LOOK = 32  # iterations


class Stages:
    """Every method is collective. A run without relaxations has no bounder."""

    def __init__(
        self, stages: Sequence[Stage], best: BestKnown, settings: Settings, team: Team, clock: Clock
    ) -> None:
        self.all = list(stages)
        self._best = best
        self._settings = settings
        self._team = team
        self._clock = clock
        self.bounder: OverlappingBounder | None = None
        self._index = -1
        self.starting = False
        """Whether the stage's start has asked for another slice."""
        self._last_look = -math.inf  # the bound then
        self._level = False
        self.late_gain = math.inf
        """Of the bound, in the latter half of the iterations up to the last look."""
        self.start_bound = -math.inf
        """At the multipliers of the first stage's start. A later stage starts from the bundle's work."""

    @property
    def current(self) -> Stage:
        return self.all[self._index]

    @property
    def _coming(self) -> Stage | None:
        return self.all[self._index + 1] if self._index + 1 < len(self.all) else None

    @property
    def status(self) -> Status | None:
        return None if self.bounder is None else self.bounder.status

    @property
    def iterations(self) -> int:
        return 0 if self.bounder is None else self.bounder.iterations

    @property
    def climbing(self) -> bool:
        """Whether the bound may still rise."""
        if self.bounder is None or self.status is None or self.starting:
            return self.bounder is not None
        return self._coming is not None and not (
            self._coming.continues and self.status is Status.ITERATION_LIMIT
        )

    @property
    def spare(self) -> bool:
        """Whether the bound has little use for this rank just now. It is not collective."""
        if self.bounder is None or not self.starting:
            return self.bounder is not None and self.bounder.spares_this_rank
        start = self.current.relaxation.start
        return self._team.rank > 0 and not (isinstance(start, TeamStart) and start.shared)

    def close(self) -> None:
        if self.bounder is not None:
            self.bounder.close()

    def searches(self, now: float) -> bool:
        """Whether heuristics run beside the dual."""
        return self.current.search and (self._level or now >= self.current.head_start)

    @property
    def handover(self) -> float:
        """The second at which the next stage takes over at the latest."""
        return math.inf if self._coming is None else self.current.until * self._settings.time_limit

    def begin(self) -> None:
        """Take the next slice of this stage's start, or else begin the next stage; and evaluate once."""
        if not self.starting and self._coming is None:
            return
        self.close()
        previous = None if self.bounder is None else self.bounder.multipliers()
        done = self.iterations
        self._best.proof = self.proof()
        if not self.starting:
            # Its cuts make room for the next stage's.
            self._index = self._index + 1
            self.bounder = None
        stage = self.current
        start = agreed_start(stage.relaxation, previous, self._clock, self._team)
        if self.bounder is None:
            bounder = self.enter(self._index, start)
        else:
            (bounder := self.bounder).restart(start)
        bounder.iterations = done * stage.continues
        self.step()
        if not self._index:
            self.start_bound = max(self.start_bound, bounder.bound)
        self.ask_start()

    def enter(self, index: int, start: Multipliers) -> OverlappingBounder:
        self._index = index
        self.late_gain = math.inf
        self._last_look = -math.inf
        self.bounder = OverlappingBounder(self.current, self._settings, start, self._clock, self._team)
        return self.bounder

    def ask_start(self) -> None:
        start = self.current.relaxation.start
        again = start._again if isinstance(start, TeamStart) else self.current.again
        self.starting = again is not None and self._team.on_root(again)

    def step(self) -> None:
        assert self.bounder is not None
        with self._team.ledger.on("master"):
            self.bounder.step(self._best.cost)
        self._best.note(bound := self.bounder.bound, self.iterations)
        if self.iterations >= FIRST_LOOK and self.iterations.bit_count() == 1:
            self.late_gain = bound - self._last_look
            self._last_look = bound
            self._level = self._level or self.late_gain <= LEVEL * abs(bound)

    def proof(self) -> Proof:
        """The best of all stages so far."""
        if self.bounder is None or self.bounder.bound <= self._best.proof.bound:
            return self._best.proof
        return Proof(self.bounder.bound, self.current.relaxation.name, self.bounder.multipliers())

    def guide(self) -> Guide:
        assert self.bounder is not None
        bounder = self.bounder
        primal = self.bounder.primal()
        return Guide(
            bounder.multipliers().values,
            np.zeros(0) if primal is None else primal,
            bounder.rows,
            self.current.relaxation.name,
            1 if self.starting else bounder.evaluations,
            not self.climbing,
        )
