"""Work that comes before a run's first step, such as reading, under the run's time limit and its signals.

That work reads no clock. It runs on a thread of its own, which is cancelled if it takes too long.
"""

import ctypes
import threading
from collections.abc import Callable
from typing import Any, TypeVar

from lagrange.clock import Clock
from lagrange.errors import OutOfTime

_Answer = TypeVar("_Answer")

SIGNAL_SECONDS = 0.3  # that a preparation gets after a signal


def in_time(task: Callable[[], _Answer], clock: Clock) -> _Answer:
    """The task's answer, unless the clock expires first. The task must make no collective call."""
    outcome: dict[str, Any] = {}

    def work() -> None:
        try:
            outcome["answer"] = task()
        except BaseException as error:
            outcome["error"] = error

    thread = threading.Thread(target=work, daemon=True)
    thread.start()
    try:
        clock._await_preparation(thread)
    except KeyboardInterrupt:
        _cancel(thread)
        raise
    if clock.interrupted:
        thread.join(SIGNAL_SECONDS)
    if "error" in outcome:
        raise outcome["error"]
    if "answer" in outcome:
        return outcome["answer"]
    _cancel(thread)
    if clock.interrupted:
        raise OutOfTime("interrupted while the input was read")
    raise OutOfTime("the time limit passed while the input was read; try a longer one")


def _cancel(thread: threading.Thread) -> None:
    """Raise `SystemExit` in the thread, at its next line of Python. Left to run, it would slow the run's end."""
    ctypes.pythonapi.PyThreadState_SetAsyncExc(
        ctypes.c_ulong(thread.ident or 0), ctypes.py_object(SystemExit)
    )
