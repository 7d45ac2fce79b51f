"""A run's deadline in seconds, and the meter on which all its decisions rest.

This is the one module that reads the time for a decision. All other code asks `Clock.meter` what has been spent, and
`Clock.expired` whether to stop. A meter that counts work reads no time, so a run under it repeats exactly.
"""

import copy
import math
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

from numba.core import event

_Item = TypeVar("_Item")

Span = tuple[float, float]

LEAST_FOR_AN_EVALUATION = 0.5  # seconds or work that the blocks get under any limit
LEAST_FOR_PREPARING = 1.0  # seconds that reading gets under any limit, so that a small model has a result
POLL = 0.02  # seconds between two looks at a thread that is awaited


class _CompilerWatch(event.Listener):
    """Adds up the time during which any thread is inside numba's compiler. No clock counts that time."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._depth = 0
        self._since = 0.0
        self._total = 0.0
        self._pauses: list[Span] = []

    def on_start(self, _: Any) -> None:
        with self._lock:
            if not self._depth:
                self._since = time.monotonic()
            self._depth += 1

    def on_end(self, _: Any) -> None:
        with self._lock:
            if self._depth == 1:
                now = time.monotonic()
                self._pauses.append((self._since, now))
                self._total += now - self._since
            self._depth = max(0, self._depth - 1)

    def pauses(self, start: float, end: float) -> list[Span]:
        """Return the spans of compiling between two moments, in seconds from the second."""
        with self._lock:
            spans = list(self._pauses)
            if self._depth:
                spans.append((self._since, end))
        return [(max(a, start) - end, min(b, end) - end) for a, b in spans if b > start and a < end]

    def working_time(self) -> float:
        """Return a reading of the time that stands still during compiling."""
        with self._lock:
            return (self._since if self._depth else time.monotonic()) - self._total


_WATCH = _CompilerWatch()
event.register("numba:compiler_lock", _WATCH)


@contextmanager
def standing_still() -> Iterator[None]:
    """Stop all clocks, while other processes compile for this one."""
    _WATCH.on_start(None)
    try:
        yield
    finally:
        _WATCH.on_end(None)


class Meter:
    """What a run has spent. This one counts seconds; under a work limit, a meter counts the work that is charged.

    A unit of work is about a second, so code that divides a budget need not know which is counted.
    """

    counts_work = False

    def __init__(self, clock: "Clock") -> None:
        self._clock = clock
        self._agreed = 0.0  # what all ranks had spent when they last met

    @property
    def limit(self) -> float:
        """The most that the run may spend; it may be infinite."""
        return self._clock.limit

    @property
    def spent(self) -> float:
        return self._clock.elapsed

    @property
    def left(self) -> float:
        """What may still be spent; 0 once the run has ended."""
        return self._clock.remaining

    def charge(self, work: float) -> None:
        """Count work that has been done, as the seconds that it usually takes. It must not be a measured time."""

    def wait(self, amount: float) -> None:
        """Spend so much on doing nothing."""
        time.sleep(amount)

    def _divide(self, items: Sequence[_Item], threads: int) -> list[Iterator[_Item]]:
        """Give each thread its items. They draw from one queue, so that none waits for another."""
        return [iter(items)] * threads


class _WorkMeter(Meter):
    """Counts the work of one thread. Other threads have meters of their own, from `Clock._fork`."""

    counts_work = True

    def __init__(self, clock: "Clock", limit: float, spent: float = 0.0) -> None:
        super().__init__(clock)
        self._limit = limit
        self._spent = spent

    @property
    def limit(self) -> float:
        return self._limit

    @property
    def spent(self) -> float:
        return self._spent

    @property
    def left(self) -> float:
        return 0.0 if self._clock.expired else self._limit - self._spent

    def charge(self, work: float) -> None:
        self._spent += work

    def wait(self, amount: float) -> None:
        self._spent += amount

    def _divide(self, items: Sequence[_Item], threads: int) -> list[Iterator[_Item]]:
        """Deal the items out beforehand, since a shared queue would give them to whichever thread is faster."""
        return [iter(items[thread::threads]) for thread in range(threads)]


@dataclass
class _Timing:
    """The part of a clock that its forks share."""

    start: float  # by `working_time`
    last_meeting: float  # of the ranks, by `time.monotonic`
    agreed_seconds: float = 0.0  # that had passed then
    finished: bool = False
    give_way: Callable[[], None] | None = None


class Clock:
    """Counts a run's seconds, and says when to stop. With a `work_limit`, its `meter` counts work."""

    def __init__(
        self, limit: float = math.inf, stop: threading.Event | None = None, *, work_limit: float | None = None
    ) -> None:
        self.limit = limit
        self.meter = Meter(self) if work_limit is None else _WorkMeter(self, work_limit)
        self._stop = stop or threading.Event()
        self._step_end = math.inf  # on the meter; only a `_view` has one
        self._timing = _Timing(start=_WATCH.working_time(), last_meeting=time.monotonic())

    @property
    def elapsed(self) -> float:
        """The seconds so far."""
        return _WATCH.working_time() - self._timing.start

    @property
    def remaining(self) -> float:
        """The seconds left; 0 once the run has been interrupted, has used up its work, or has ended."""
        if self._timing.finished or self.interrupted:
            return 0.0
        if not self.meter.counts_work:
            return max(0.0, min(self.limit, self._step_end) - self.elapsed)
        if self.meter.spent >= min(self.meter.limit, self._step_end):
            return 0.0
        return max(0.0, self.limit - self.elapsed)

    @property
    def expired(self) -> bool:
        return self.remaining == 0

    @property
    def interrupted(self) -> bool:
        return self._stop.is_set()

    @property
    def _overdue(self) -> bool:
        """Whether even an evaluation that is under way must be given up. Under a tiny limit, a quick one may end."""
        if self.interrupted or self.elapsed > max(self.limit, LEAST_FOR_AN_EVALUATION):
            return True
        if self._timing.finished or self._step_has_overrun:
            return True
        return self.meter.counts_work and self.meter.spent > max(self.meter.limit, LEAST_FOR_AN_EVALUATION)

    def _is_nearly_expired(self, margin: float) -> bool:
        """Whether the run has no more than so many seconds, or so much work, left."""
        return min(self.remaining, self.meter.left) <= margin

    def _seconds_for(self, budget: float) -> float:
        """Return the time limit for a solver that may spend so much. Counted work must be watched by other means."""
        return self.remaining if self.meter.counts_work else min(self.remaining, max(budget, 0.0))

    def _backdate(self, moment: float, most: float) -> None:
        """Count the seconds since a moment of `time.monotonic` too, but no more than `most`."""
        self._timing.start -= min(time.monotonic() - moment, most)

    @property
    def _is_finished(self) -> bool:
        return self._timing.finished

    def _finish(self) -> None:
        self._timing.finished = True

    def _part(self, budget: float) -> "Clock":
        """Return a clock that starts at 0 and expires after this budget, or with this one. `_add` pays for it."""
        if self.meter.counts_work:
            return Clock(self.remaining, self._stop, work_limit=budget)
        return Clock(budget, self._stop)

    def _add(self, part: "Clock") -> None:
        """Charge the work that has been done under a `_part`."""
        self.meter.charge(part.meter.spent)

    def _share_core_with(self, give_way: Callable[[], None] | None) -> None:
        """Let a task take its turns in the middle of the others' long steps."""
        self._timing.give_way = give_way

    def _give_way(self) -> None:
        """Let the task that shares the core take its turn, if that is due. Long steps call this often."""
        give_way = self._timing.give_way
        if give_way is not None:
            give_way()

    def _view(self) -> "Clock":
        """Return this clock with its meter, but for one task, whose steps `_limit_step` can cut short."""
        return copy.copy(self)

    def _limit_step(self, budget: float) -> None:
        """Let this view expire once the meter has counted so much more."""
        self._step_end = self.meter.spent + budget

    @property
    def _left_of_step(self) -> float:
        """What may still be spent on the meter, in this step and in the run."""
        return max(0.0, min(self.meter.left, self._step_end - self.meter.spent))

    @property
    def _step_has_overrun(self) -> bool:
        return self._step_end < math.inf and self.meter.spent >= self._step_end

    def _fork(self) -> "Clock":
        """Return a clock for another thread. It has the same deadline, and counts that thread's work from here on."""
        if not self.meter.counts_work:
            return self
        fork = copy.copy(self)
        fork.meter = _WorkMeter(fork, self.meter.limit, self.meter.spent)
        return fork

    def _catch_up(self, other: "Clock") -> None:
        """Move the count of work on to another thread's, as if this one had waited for it."""
        self.meter.charge(max(0.0, other.meter.spent - self.meter.spent))

    def _agree(self, gather: Callable[[Any], list[Any]]) -> float:
        """Collective: agree on the seconds and the work so far, and return the seconds.

        The clock stands still for as long as any rank has compiled, since the others have waited for it.
        """
        timing = self._timing
        gather(None)  # All ranks must measure from one moment.
        since = timing.last_meeting
        timing.last_meeting = time.monotonic()
        own_pauses = _WATCH.pauses(since, timing.last_meeting)
        report = (self.elapsed + _length_of_union(own_pauses), own_pauses, self.meter.spent)
        seconds, pauses, readings = zip(*gather(report), strict=True)
        compiling = _length_of_union([span for spans in pauses for span in spans])
        timing.agreed_seconds = max(0.0, min(seconds) - compiling)
        timing.start += max(0.0, self.elapsed - timing.agreed_seconds)
        self.meter._agreed = max(readings) if self.meter.counts_work else timing.agreed_seconds
        self.meter.charge(self.meter._agreed - self.meter.spent)
        return timing.agreed_seconds

    @property
    def _was_out_of_time(self) -> bool:
        """Whether the time limit had passed when the ranks last agreed."""
        return self._timing.agreed_seconds >= self.limit

    @property
    def _was_out_of_work(self) -> bool:
        """Whether the work limit had been reached when the ranks last agreed."""
        return self.meter.counts_work and self.meter._agreed >= self.meter.limit

    def _await(self, thread: threading.Thread, grace: float) -> None:
        """Wait for a thread until it ends, or until `grace` seconds after the run has.

        Only a signal or the time limit cuts counted work short, or the result would depend on the machine's speed.
        """
        while thread.is_alive() and not self._must_leave_threads:
            thread.join(POLL)
        thread.join(grace)

    @property
    def _must_leave_threads(self) -> bool:
        if self.meter.counts_work:
            return self.interrupted or self.elapsed >= self.limit
        return self.expired

    def _await_preparation(self, thread: threading.Thread) -> None:
        """Wait for a thread until it ends, a signal comes, or the time limit passes."""
        deadline = max(self.limit, LEAST_FOR_PREPARING)
        while thread.is_alive() and not self.interrupted and self.elapsed < deadline:
            thread.join(POLL)

    def _await_last_steps(self, threads: Sequence[threading.Thread], grace: float, overrun: float) -> None:
        """Wait for the threads of a run that has ended: for `grace` seconds, and at most `overrun` past the limit."""
        end = time.monotonic() + min(grace, max(self.limit + overrun - self.elapsed, 2 * POLL))
        for thread in threads:
            thread.join(max(0.0, end - time.monotonic()))


class Alarm:
    """Rings every so many seconds, on all ranks at once. It is for work that does not change a run's result."""

    def __init__(self, clock: Clock, interval: float) -> None:
        self._clock = clock
        self._interval = interval
        self._last = 0.0

    def rings(self) -> bool:
        now = self._clock._timing.agreed_seconds
        if now - self._last < self._interval:
            return False
        self._last = now
        return True


def _length_of_union(spans: list[Span]) -> float:
    total = 0.0
    reached = -math.inf
    for start, end in sorted(spans):
        total += max(0.0, end - max(start, reached))
        reached = max(reached, end)
    return total
