"""The one deadline of a run. It stands still while numba compiles or loads kernels."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from numba.core import event

LEAST_SECONDS = 0.5


class _CompilerWatch(event.Listener):
    """Adds up the time during which any thread is inside numba's compiler."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._depth = 0
        self._since = self._total = 0.0
        self._pauses: list[tuple[float, float]] = []

    def on_start(self, _: Any) -> None:
        with self._lock:
            if not self._depth:
                self._since = time.monotonic()
            self._depth += 1

    def on_end(self, _: Any) -> None:
        with self._lock:
            if self._depth == 1:
                self._pauses.append((self._since, time.monotonic()))
                self._total += self._pauses[-1][1] - self._since
            self._depth = max(0, self._depth - 1)

    def pauses(self, start: float, end: float) -> list[tuple[float, float]]:
        """The spells of compiling between two moments, in seconds from the second."""
        with self._lock:
            spells = [*self._pauses, *[(self._since, end)] * bool(self._depth)]
        return [(max(a, start) - end, min(b, end) - end) for a, b in spells if b > start and a < end]

    def working_time(self) -> float:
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


class Clock:
    """Counts a run's seconds, and says when to stop."""

    def __init__(self, limit: float = float("inf"), stop: threading.Event | None = None) -> None:
        self.limit = limit
        self._stop = stop or threading.Event()
        self._start = _WATCH.working_time()
        self._finished = False
        self._agreed = time.monotonic()

    @property
    def elapsed(self) -> float:
        return _WATCH.working_time() - self._start

    @property
    def remaining(self) -> float:
        """Seconds left; 0 once the run has been interrupted or has ended."""
        return 0.0 if self._finished or self._stop.is_set() else max(0.0, self.limit - self.elapsed)

    @property
    def expired(self) -> bool:
        return self.remaining == 0

    @property
    def interrupted(self) -> bool:
        return self._stop.is_set()

    @property
    def _overdue(self) -> bool:
        """Whether even an evaluation that is under way must be given up. Under a tiny limit, a quick one may end."""
        return self.interrupted or self.elapsed > max(self.limit, LEAST_SECONDS)

    def _finish(self) -> None:
        self._finished = True

    def _agree(self, gather: Callable[[Any], list[Any]]) -> float:
        """Collective: stand still for as long as any rank has compiled, since the others waited for it."""
        gather(None)  # so that all ranks measure from one moment
        since = self._agreed
        self._agreed = time.monotonic()
        own = _WATCH.pauses(since, self._agreed)
        reports = gather((self.elapsed + _length(own), own))
        elapsed = min(spent for spent, _ in reports) - _length(
            [span for _, spans in reports for span in spans]
        )
        self._start += max(0.0, self.elapsed - max(0.0, elapsed))
        return max(0.0, elapsed)


def _length(spans: list[tuple[float, float]]) -> float:
    """Of their union."""
    total = 0.0
    reached = -float("inf")
    for start, end in sorted(spans):
        total = total + max(0.0, end - max(start, reached))
        reached = max(reached, end)
    return total
