"""The one loop: dual ascent and heuristics, in turns or side by side, under one deadline."""

import math
import os
import signal
import threading
from collections.abc import Callable, Sequence
from dataclasses import fields
from typing import Any

from threadpoolctl import threadpool_limits

from lagrange.bounding.bounder import Ascent, first_multipliers
from lagrange.clock import Clock, catching_signals
from lagrange.errors import ModelError
from lagrange.files import check_writable
from lagrange.interfaces import Heuristic, Multipliers, Relaxation, Stage
from lagrange.parallel.team import Team, team_of
from lagrange.result import Progress, Result, Status, known
from lagrange.running import checkpoint
from lagrange.running.best_known import Check, Proof, Record, rounded_up
from lagrange.running.searchers import Searchers
from lagrange.settings import Settings

TURN = 0.2  # seconds of dual ascent between looks at the incumbent
COUNTED_TURN = 20  # the same in iterations, when the search is counted in steps
ONE_STEP = 1e-300  # seconds of search, which any step exceeds
NOISE = 1e-9  # of a typical cost: less is rounding error
MEMORY = 0.3  # gains are compared over this last share of the time so far
SEARCH_SHARES = (0.35, 0.75)  # the least and the most of the time that goes to the heuristics


def solve(
    relaxation: Relaxation | Sequence[Relaxation | Stage],
    heuristics: Sequence[Heuristic] = (),
    *,
    check: Check | None = None,
    callback: Callable[[Progress], Any] | None = None,
    identity: str = "",
    **settings: Any,
) -> Result:
    """Maximise the Lagrangian bound, and look for solutions with the heuristics.

    Several relaxations are climbed in turn. `check` gives a solution's true cost, or None to reject
    it; no solution is kept without it passing. `callback` is called on rank 0 a few times a second.
    `identity` names the problem's data, so that another problem's checkpoint is refused. The other
    keywords are the fields of `Settings`.
    """
    if unknown := sorted(set(settings) - {field.name for field in fields(Settings)}):
        raise TypeError(f"solve() has no setting {unknown[0]!r}")
    chosen = Settings(**settings)
    given = [relaxation] if isinstance(relaxation, Relaxation) else relaxation
    stages = [stage if isinstance(stage, Stage) else Stage(stage) for stage in given]
    stop = chosen.stop or threading.Event()
    with (
        catching_signals(stop) as received,
        team_of(chosen.communicator, chosen.threads) as team,
        threadpool_limits(1),  # BLAS threads would multiply with ours, and with the ranks
    ):
        clock = Clock(chosen.time_limit, stop)
        record = Record(check, clock, max((stage.relaxation.cost_step for stage in stages), default=0.0))
        result = _Run(stages, heuristics, chosen, team, clock, record, identity, callback).run()
    if signal.SIGTERM in received:  # the checkpoint is safe; now the program ends as it was told to
        signal.raise_signal(signal.SIGTERM)
    return result


class _Run:
    """Every decision rests on values that the ranks have agreed, so they stay in step."""

    def __init__(
        self,
        stages: list[Stage],
        heuristics: Sequence[Heuristic],
        settings: Settings,
        team: Team,
        clock: Clock,
        record: Record,
        identity: str,
        callback: Callable[[Progress], Any] | None,
    ) -> None:
        self._stages, self._settings, self._team, self._clock = stages, settings, team, clock
        self._record, self._callback = record, callback
        self._identity = identity or checkpoint.digest(
            *(checkpoint.fingerprint(s.relaxation) for s in stages)
        )
        self._searchers = Searchers(heuristics, record, settings, team, clock)
        self._has_heuristics = bool(heuristics)
        self._noise = NOISE * max((stage.relaxation.cost_unit for stage in stages), default=0.0)
        self._ascent: Ascent | None = None
        self._next_stage = self._turns = 0
        self._end: Status | None = None
        self._elapsed = self._saved_at = self._owed = 0.0  # `_owed`: seconds due to the heuristics

    def run(self) -> Result:
        try:
            if not self._resume():
                self._begin_stage()
            if self._repeating and self._agree():  # a first solution must not wait for the start's next slice
                self._owed = max(self._owed, ONE_STEP)
                self._search()
            while self._agree():
                self._climb()
                self._search()
                if self._elapsed - self._saved_at >= self._settings.checkpoint_interval:
                    self._save()
        finally:
            self._clock._finish()
            self._searchers.finish()
        self._record.agree(self._team, self._iterations)
        self._save()
        return self._result()

    @property
    def _coming(self) -> Stage | None:
        return self._stages[self._next_stage] if self._next_stage < len(self._stages) else None

    @property
    def _climbing(self) -> bool:
        if self._ascent is None:
            return False
        status, coming = self._ascent.status, self._coming
        if status is None:
            return True
        return coming is not None and not (coming.continues and status is Status.ITERATION_LIMIT)

    @property
    def _repeating(self) -> bool:
        """Whether the stage under way has asked to be started again."""
        return self._ascent is not None and self._coming is self._ascent.stage

    @property
    def _iterations(self) -> int:
        return 0 if self._ascent is None else self._ascent.iterations

    def _begin_stage(self, start: Multipliers | None = None) -> None:
        if self._next_stage == len(self._stages):
            return
        stage, previous, done = self._stages[self._next_stage], None, self._iterations
        if self._ascent is not None:
            previous = self._ascent.multipliers()
            self._record.proof, self._ascent = self._proof(), None  # its cuts make room for the next stage's
        first = start or self._team.on_root(
            lambda: first_multipliers(stage.relaxation, previous, self._clock)
        )
        self._ascent = Ascent(stage, first, self._settings, self._team, self._clock)
        self._ascent.iterations = done * stage.continues
        self._next_stage += 1
        if start is None:
            self._iterate()
            self._next_stage -= stage.again is not None and self._team.on_root(stage.again)

    def _iterate(self) -> None:
        assert self._ascent is not None
        self._ascent.iterate(self._record.cost)
        self._record.note(self._ascent.bound, self._ascent.iterations)

    def _agree(self) -> bool:
        """Share the incumbent and the time, report, and say whether the run goes on."""
        record, clock, settings = self._record, self._clock, self._settings
        record.agree(self._team, self._iterations)
        with self._team.together():
            if self._callback is not None and self._team.rank == 0:
                self._callback(
                    Progress(clock.elapsed, self._iterations, min(record.bound, record.cost), record.cost)
                )
        self._elapsed = clock._agree(self._team.gather)
        interrupted, searching = self._team.table(clock.interrupted, self._searchers.active).T
        dual_end = None if self._ascent is None else self._ascent.status
        if record.cost == math.inf and (dual_end is Status.INFEASIBLE or record.bound == math.inf):
            self._end = Status.INFEASIBLE
        elif interrupted.any():
            self._end = Status.INTERRUPTED
        elif self._closed():
            self._end = Status.OPTIMAL
        elif self._elapsed >= settings.time_limit:
            ended = dual_end is not None and not self._climbing and dual_end is not Status.STALLED
            self._end = dual_end if ended else Status.TIME_LIMIT
        elif not self._climbing and not searching.any():
            record.agree(self._team, self._iterations)  # a search may have ended since the last look
            self._end = Status.OPTIMAL if self._closed() else dual_end or Status.STALLED
        return self._end is None

    def _closed(self) -> bool:
        cost, bound = self._record.cost, self._record.bound
        return cost < math.inf and cost - bound <= (self._settings.gap + 1e-12) * abs(cost) + self._noise

    def _climb(self) -> None:
        """One turn of dual ascent. The first turns are short, so that good guides come early."""
        ascent, settings, clock = self._ascent, self._settings, self._clock
        if ascent is None:
            return
        handover = ascent.stage.until * settings.time_limit if self._coming is not None else math.inf
        repeating = self._repeating
        if repeating or (self._climbing and (ascent.status is not None or self._elapsed >= handover)):
            del ascent
            start = clock.elapsed
            self._begin_stage()
            if repeating and self._has_heuristics and not self._team.table(self._searchers.beside).all():
                self._owed += self._search_due(self._team.table(clock.elapsed - start).min())
        elif ascent.status is None:
            searching = self._has_heuristics and ascent.stage.search
            counted = searching and settings.search_steps is not None
            start = clock.elapsed
            end = min(math.inf if counted else start + min(TURN, start / 2), handover, settings.time_limit)
            last = ascent.iterations + COUNTED_TURN if counted else math.inf
            while ascent.status is None and ascent.iterations < last:
                self._iterate()
                if self._team.table(clock.elapsed >= end or clock.interrupted).any():
                    break
            self._owed += searching * self._search_due(self._team.table(clock.elapsed - start).min())

    def _search_due(self, climbed: float) -> float:
        """The seconds of search that so many seconds of ascent earn."""
        settings = self._settings
        if settings.alternation is not None:
            return climbed / ((self._turns + 1) * settings.alternation * settings.time_limit)
        rise, fall = self._record.gains((1 - MEMORY) * self._elapsed)
        share = min(max(fall / (rise + fall) if rise + fall else 0.5, SEARCH_SHARES[0]), SEARCH_SHARES[1])
        if self._team.table(self._searchers.beside).all():  # half of the threads are searching already
            share = max(0.0, 2 * share - 1)
        return climbed * share / (1 - share)

    def _search(self) -> None:
        ascent, settings, climbing = self._ascent, self._settings, self._climbing
        if not self._has_heuristics or (ascent is not None and climbing and not ascent.stage.search):
            return
        if ascent is not None and not ascent.method.evaluations:
            return
        if ascent is not None and not (self._turns and self._record.guide.settled):
            self._record.guide = ascent.guide(last=not climbing)
        if settings.search_steps is not None:
            seconds = ONE_STEP
        elif settings.alternation is not None:
            seconds, self._owed = (ONE_STEP, 0.0) if self._owed >= 1 or not climbing else (0.0, self._owed)
        else:
            seconds = self._owed if climbing else TURN
        self._turns += seconds > 0 or settings.alternation is None
        if seconds > 0 and settings.alternation is not None and climbing:
            self._save()  # such a step may be long
        start = self._clock.elapsed
        with self._team.together():
            self._searchers.spread(climbing)
            self._searchers.search(seconds, idle=not climbing)
        if settings.alternation is None:
            self._owed = min(self._owed - (self._clock.elapsed - start), TURN)

    def _proof(self) -> Proof:
        ascent, proof = self._ascent, self._record.proof
        if ascent is None or ascent.bound <= proof.bound:
            return proof
        return Proof(ascent.bound, ascent.stage.relaxation.name, ascent.multipliers())

    def _master(self) -> str:
        return f"{self._settings.dual}/{self._settings.groups}"

    def _save(self) -> None:
        path, ascent, record = self._settings.checkpoint, self._ascent, self._record
        self._saved_at = self._elapsed
        if path is None:
            return
        started = ascent is not None and ascent.method.evaluations > 0
        saved = checkpoint.Checkpoint(
            self._identity,
            self._proof(),
            record.proved,
            record.incumbent,
            checkpoint.fingerprint(ascent.stage.relaxation) if ascent and started else "",
            self._master(),
            ascent.dual.pool.rows if ascent else (),
            ascent.state() if ascent and started else {},
        )
        self._team.on_root(lambda: checkpoint.save(path, saved))

    def _resume(self) -> bool:
        """Take up a checkpoint's bound and incumbent; say whether its ascent is taken up too."""
        path, record = self._settings.checkpoint, self._record
        if path is None:
            return False

        def read() -> checkpoint.Checkpoint | None:
            check_writable(path)
            return checkpoint.load(path, self._identity) if os.path.exists(path) else None

        saved = self._team.on_root(read)
        if saved is None:
            return False
        stages = [checkpoint.fingerprint(stage.relaxation) for stage in self._stages]
        # A start that works in slices is worth more than its bundle, and is run again.
        resumable = bool(saved.stage) and not any(stage.again for stage in self._stages)
        if resumable and saved.stage not in stages:
            raise ModelError(f"{path}: was made with another method or formulation; name another file")
        record.proof, record.proved = saved.proof, saved.proved
        record.note(saved.proof.bound, 0)
        with self._team.together():
            if saved.incumbent is not None:
                record.offer(saved.incumbent)
        if not resumable:
            return False
        self._next_stage = stages.index(saved.stage)
        split = len(saved.state["x_centre"]) - len(saved.rows)
        self._begin_stage(
            Multipliers(saved.state["x_centre"][:split], saved.rows, saved.state["x_centre"][split:])
        )
        assert self._ascent is not None
        if saved.master == self._master():
            self._ascent.restore(saved.state)
        return True

    def _result(self) -> Result:
        record, proof, ascent = self._record, self._proof(), self._ascent
        assert self._end is not None
        incumbent, bound = record.incumbent, min(record.bound, record.cost)
        if record.cost == 0 and bound >= -self._noise:
            bound = 0.0
        if record.bound > record.cost + 1e-6 * abs(record.cost) + 1e3 * self._noise:
            raise ModelError(
                f"the bound {record.bound} exceeds the cost {record.cost} of a solution: "
                "a block, a separated row or a heuristic is wrong"
            )
        seconds = float(self._team.table(self._clock.elapsed).min())
        return Result(
            status=Status.OPTIMAL if self._closed() and self._end is not Status.INTERRUPTED else self._end,
            bound=bound,
            dual_bound=min(rounded_up(proof.bound, record.cost_step), bound),
            multipliers=proof.multipliers,
            stage=proof.stage,
            primal=None if ascent is None else ascent.method.primal(),
            cost=known(record.cost),
            solution=None if incumbent is None else incumbent.values,
            iterations=self._iterations,
            seconds=seconds,
            history=self._team.broadcast(
                (*record.history, Progress(seconds, self._iterations, bound, record.cost))
            ),
        )
