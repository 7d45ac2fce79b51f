"""What the commands share: progress on standard error, one-line errors, and exit statuses."""

import argparse
import math
import os
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NoReturn

from lagrange.clock import on_first_compilation
from lagrange.errors import InfeasibleError, ModelError, ModelWarning
from lagrange.linear import highs
from lagrange.parallel.launcher import launched_rank, world
from lagrange.result import Progress
from lagrange.running.signals import catching_signals

DONE, REJECTED, BAD_INPUT, INFEASIBLE, NO_PLAN = range(5)
PLAIN_EVERY = 2.0  # seconds between lines of progress, when they do not go to a terminal


def printable(text: str) -> str:
    """Users' text, without the control characters that would drive a terminal."""
    return "".join(c if c.isprintable() or c == "\n" else c.encode("unicode_escape").decode() for c in text)


def say(text: str, to_errors: bool = False) -> None:
    """Print on rank 0."""
    stream = sys.stderr if to_errors else sys.stdout
    if launched_rank() == 0:
        encoding = stream.encoding or "utf-8"
        clear = "\r\x1b[K" * (to_errors and stream.isatty())
        print(
            clear + printable(text).encode(encoding, "backslashreplace").decode(encoding),
            file=stream,
            flush=True,
        )


def amount(value: float | None) -> str:
    if value is None or not math.isfinite(value):
        return "none"
    return f"{value + 0.0:,.2f}".removesuffix(".00") if abs(value) >= 100 or value == 0 else f"{value:.6g}"


def percent(share: float | None) -> str:
    return "unknown" if share is None else f"{share:.2%}"


class LiveLine:
    """Bound, cost, gap and time left: one line that a terminal rewrites, or else a line now and then."""

    def __init__(self, time_limit: float) -> None:
        self._limit, self._live = time_limit, sys.stderr.isatty()
        self._next = 0.0

    def __call__(self, now: Progress) -> None:
        if time.monotonic() < self._next:
            return
        self._next = time.monotonic() + (0.1 if self._live else PLAIN_EVERY)
        line = f"bound {amount(now.bound)}  cost {amount(now.cost)}  gap {percent(now.gap)}"
        line += f"  {max(0.0, self._limit - now.seconds):.0f} s left" if self._limit < math.inf else ""
        print(
            f"\r\x1b[K{line}" if self._live else line,
            end="" if self._live else "\n",
            file=sys.stderr,
            flush=True,
        )

    def close(self) -> None:
        if self._live and self._next:
            print("\r\x1b[K", end="", file=sys.stderr, flush=True)


class Parser(argparse.ArgumentParser):
    """Speaks on rank 0 only, and reports a wrong argument in one line."""

    def error(self, message: str) -> NoReturn:
        raise ModelError(f"{message} (see {self.prog} --help)")

    def _print_message(self, message: str, file: Any = None) -> None:
        say(message.rstrip())


def add_run_options(parser: argparse.ArgumentParser) -> None:
    """The flags that are fields of `Settings`."""
    parser.add_argument("--time-limit", type=float, default=60.0, metavar="S", help="seconds (default: 60)")
    parser.add_argument(
        "--tolerance", type=float, metavar="T", help="relative accuracy of the dual (default: 1e-6)"
    )
    parser.add_argument("--max-iterations", type=int, metavar="N", help="of the dual")
    parser.add_argument("--threads", type=int, metavar="N", help="per rank (default: all cores)")
    parser.add_argument(
        "--checkpoint", metavar="FILE", help="save the state here, and resume from it if it exists"
    )
    parser.add_argument("--output", metavar="RESULT.json", help="write the result here")
    parser.add_argument("--quiet", action="store_true", help="show no progress")


@contextmanager
def _showing_notes() -> Iterator[None]:
    """A `ModelWarning` becomes one line, with --quiet too."""
    with warnings.catch_warnings(action="always", category=ModelWarning):
        usual = warnings.showwarning

        def show(message: Any, category: type[Warning], *rest: Any, **named: Any) -> None:
            if category is ModelWarning:
                say(f"note: {message}", True)
            else:
                usual(message, category, *rest, **named)

        warnings.showwarning = show
        yield


def guarded(
    program: str, work: Callable[[threading.Event], int], statuses: Mapping[type[Exception], int]
) -> int:
    """Run a command. Signals set the event; the errors in `statuses` become one line and an exit status."""
    known: dict[type[Exception], int] = {InfeasibleError: INFEASIBLE, ModelError: BAD_INPUT, **statuses}
    stop = threading.Event()
    with catching_signals(stop) as received, _showing_notes():
        try:
            status = work(stop)
        except tuple(known) as error:
            status = next(code for kind, code in known.items() if isinstance(error, kind))
            say(
                f"{program}: {({REJECTED: 'rejected', INFEASIBLE: 'infeasible'}).get(status, 'error')}: {error}",
                True,
            )
        except MemoryError:
            say(
                f"{program}: error: out of memory; try a smaller formulation, fewer periods or more ranks",
                True,
            )
            status = BAD_INPUT
    return 128 + received[0] if received else status


def run_program(main: Callable[[], int]) -> NoReturn:
    """The entry point of a process."""
    on_first_compilation(
        lambda: say("Compiling kernels. This happens once, and the time limit waits for it.", True)
    )
    try:
        status = main()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        status = 128 + getattr(signal, "SIGPIPE", 13)
    if highs.still_running():  # a normal exit would wait for it
        if world() is not None:
            from mpi4py import MPI

            MPI.Finalize()
        os._exit(status)
    sys.exit(status)
