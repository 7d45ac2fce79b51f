"""SIGINT and SIGTERM end a run at its next safe point."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_raising: list[bool] = []


@contextmanager
def interruptible(stop: threading.Event) -> Iterator[None]:
    """Let a signal end the work at once, by `KeyboardInterrupt`. This suits work that has no result to save."""
    _raising.append(True)
    try:
        if stop.is_set():
            raise KeyboardInterrupt
        yield
    finally:
        _raising.pop()


@contextmanager
def catching_signals(stop: threading.Event) -> Iterator[list[int]]:
    """Let SIGINT and SIGTERM set `stop`, unless the program handles them itself. Yields those received."""
    received: list[int] = []

    def handle(number: int, _: Any) -> None:
        received.append(number)
        stop.set()
        if _raising:
            raise KeyboardInterrupt

    usual = {signal.SIGINT: signal.default_int_handler, signal.SIGTERM: signal.SIG_DFL}
    in_main = threading.current_thread() is threading.main_thread()
    taken = [number for number in usual if in_main and signal.getsignal(number) == usual[number]]
    for number in taken:
        signal.signal(number, handle)
    try:
        yield received
    finally:
        for number in taken:
            signal.signal(number, usual[number])  # type: ignore[arg-type]
