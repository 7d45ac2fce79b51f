"""What the commands share: their arguments, what they print, and exit statuses."""

import argparse
import math
import sys
import threading
import time
import warnings
from contextlib import suppress
from typing import TYPE_CHECKING, Any, NoReturn

from lagrange.errors import ModelError, NotWritten
from lagrange.figures import amount, percent
from lagrange.parallel.launcher import launched_rank
from lagrange.usual_limit import USUAL_TIME_LIMIT

if TYPE_CHECKING:
    from lagrange.clock import Clock
    from lagrange.result import Progress

DONE, REJECTED, BAD_INPUT, INFEASIBLE, NO_PLAN = range(5)
PLAIN_EVERY = 2.0  # seconds between lines of progress, when they do not go to a terminal
BEAT = 0.5  # seconds between two looks at a line that the run has not renewed


def printable(text: str) -> str:
    """Users' text, without the control characters that would drive a terminal."""
    return "".join(c if c.isprintable() or c == "\n" else c.encode("unicode_escape").decode() for c in text)


def say(text: str, to_errors: bool = False) -> None:
    """Print on rank 0."""
    if launched_rank() == 0:
        say_here(text, to_errors)


def say_here(text: str, to_errors: bool = False) -> None:
    """Print on this rank."""
    stream = sys.stderr if to_errors else sys.stdout
    encoding = stream.encoding or "utf-8"
    clear = "\r\x1b[K" if stream.isatty() else ""  # A line of progress may stand there.
    try:
        print(
            clear + printable(text).encode(encoding, "backslashreplace").decode(encoding),
            file=stream,
            flush=True,
        )
    except BrokenPipeError:
        raise
    except OSError as error:  # A log on a full disk must not end the run.
        if not to_errors:
            warnings.warn(f"standard output cannot be written: {error.strerror}", NotWritten, stacklevel=2)


class _Line:
    """One line that a terminal rewrites, or else a line now and then."""

    def __init__(self) -> None:
        self._live = sys.stderr.isatty()
        self._next = 0.0

    def _show(self, line: str) -> None:
        if time.monotonic() >= self._next:
            self._next = time.monotonic() + (0.1 if self._live else PLAIN_EVERY)
            with suppress(OSError):
                print(f"\r\x1b[K{line}" if self._live else f"{line}\n", end="", file=sys.stderr, flush=True)

    def close(self) -> None:
        if self._live and self._next:
            print("\r\x1b[K", end="", file=sys.stderr, flush=True)


class LiveLine(_Line):
    """A callback that shows the bound, the cost, the gap, the tree and the time left."""

    def __init__(self, time_limit: float) -> None:
        super().__init__()
        self._limit = time_limit
        self._news = "reading and preparing"
        self._clock: Clock | None = None
        self._closed = threading.Event()
        self._repeater = threading.Thread()

    def __call__(self, now: "Progress") -> None:
        tree = "" if now.root_bound is None else f"  nodes {now.nodes:,}  root {amount(now.root_bound)}"
        self._news = f"bound {amount(now.bound)}  cost {amount(now.cost)}  gap {percent(now.gap)}{tree}"
        self._show_news(now.seconds if self._clock is None else self._clock.elapsed)

    def _show_news(self, seconds: float) -> None:
        left = f"  {max(0.0, self._limit - seconds):.0f} s left" if self._limit < math.inf else ""
        self._show(self._news + left)

    def _keep_showing(self, clock: "Clock", at_once: bool) -> None:
        """Show the line from now on, between the run's calls too. While the clock stands still, another line shows."""

        def repeat() -> None:
            seen = -math.inf
            while not self._closed.wait(BEAT):
                if clock.elapsed >= max(seen + BEAT / 2, PLAIN_EVERY):
                    self._show_news(clock.elapsed)
                seen = clock.elapsed

        self._clock = clock
        if launched_rank() == 0:
            if at_once:
                self._show_news(0.0)
            self._repeater = threading.Thread(target=repeat, daemon=True)
            self._repeater.start()

    def close(self) -> None:
        self._closed.set()
        if self._repeater.is_alive():
            self._repeater.join()
        super().close()


class CompilingLine(_Line):
    """Shown under --quiet too, since the wait would otherwise look like a hang."""

    _began = 0.0

    def __call__(self, news: str) -> None:
        if launched_rank() == 0:
            self._began = self._began or time.monotonic()
            self._show(
                f"Compiling kernels, outside the time limit: {news}, {time.monotonic() - self._began:.0f} s"
            )


class Parser(argparse.ArgumentParser):
    """Speaks on rank 0 only, and reports a wrong argument in one line."""

    def error(self, message: str) -> NoReturn:
        raise ModelError(f"{message} (see {self.prog} --help)")

    def _print_message(self, message: str, file: Any = None) -> None:
        say(message.rstrip())


def add_run_options(parser: argparse.ArgumentParser) -> None:
    """The flags that are fields of `Settings`."""
    parser.add_argument(
        "--time-limit", type=float, default=USUAL_TIME_LIMIT, metavar="S", help="seconds (default: 60)"
    )
    parser.add_argument(
        "--work-limit",
        type=float,
        metavar="UNITS",
        help="counted work in place of a time limit, so that the run repeats exactly; a unit is about a second",
    )
    parser.add_argument(
        "--tolerance", type=float, metavar="T", help="relative accuracy of the dual (default: 1e-6)"
    )
    parser.add_argument("--max-iterations", type=int, metavar="N", help="of the dual")
    parser.add_argument("--threads", type=int, metavar="N", help="per rank (default: all cores)")
    parser.add_argument(
        "--concurrent",
        choices=("highs", "none"),
        help="whether HiGHS works on the whole model beside the decomposition",
    )
    parser.add_argument(
        "--checkpoint", metavar="FILE", help="save the state here, and resume from it if it exists"
    )
    parser.add_argument("--output", metavar="RESULT.json", help="write the result here")
    parser.add_argument("--quiet", action="store_true", help="show no progress")
