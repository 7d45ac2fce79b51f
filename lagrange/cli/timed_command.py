"""What a command does around a solve: it reads under the time limit, shows progress, and writes all that it can."""

import os
import threading
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any, Self, TypeVar

from lagrange.cli import process
from lagrange.cli.console import LiveLine
from lagrange.errors import going_on_if_unwritten

if TYPE_CHECKING:
    from lagrange.parallel.threads_and_ranks import Team

_Answer = TypeVar("_Answer")

LARGE_FILE = 1 << 20  # bytes, from which the wait for reading is announced at once
IMPORTS_SHARE = 0.3  # of the time limit: a slow start of Python takes no more from the solve


class TimedCommand:
    """A command whose clock counts from the program's start. Within a `with`, progress shows unless it is quiet."""

    def __init__(
        self,
        team: "Team",
        time_limit: float,
        stop: threading.Event,
        inputs: Iterable[Any] = (),
        quiet: bool = True,
    ) -> None:
        from lagrange.clock import Clock  # It brings numba, which `--help` must not wait for.

        self.team = team
        self.clock = Clock(time_limit, stop)
        if process.started_at is not None:
            self.clock._backdate(process.started_at, IMPORTS_SHARE * time_limit)
        self.callback = None if quiet else LiveLine(time_limit)
        """For the solve."""
        files = [path for path in inputs if path and os.path.isfile(path)]
        self._is_large = any(os.path.getsize(path) >= LARGE_FILE for path in files)

    def __enter__(self) -> Self:
        if self.callback is not None:
            self.callback._keep_showing(self.clock, at_once=self._is_large)
        return self

    def __exit__(self, *_: Any) -> None:
        if self.callback is not None:
            self.callback.close()

    def read(self, task: Callable[[], _Answer]) -> _Answer:
        """Collective: each rank's answer to the task. If a signal or the limit comes first, the command ends."""
        from lagrange.running.preparation import in_time

        with self.team.together():
            return in_time(task, self.clock)

    def read_on_root(self, task: Callable[[], _Answer]) -> _Answer:
        """Likewise, for rank 0's answer. The ranks then agree on the time, since rank 0 may have compiled."""
        answer: Any = self.read(lambda: task() if self.team.rank == 0 else None)
        self.spent()
        return self.team.broadcast(answer)

    def spent(self) -> float:
        """Collective: the seconds so far."""
        return self.clock._agree(self.team.gather)

    def write(self, files: Iterable[tuple[Any, Callable[[Any], Any]]], *errors: type[Exception]) -> None:
        """Collective: on rank 0, call each writer whose path is given.

        One that cannot write, or raises one of the `errors`, is named, and the rest go on.
        """
        with self.team.together():
            for path, writer in files:
                if path and self.team.rank == 0:
                    with going_on_if_unwritten(*errors):
                        writer(path)
