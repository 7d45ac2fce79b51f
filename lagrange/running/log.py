"""A run's log, through `logging`. It shows nothing unless the program asks for the level INFO."""

import logging
import math
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from lagrange.figures import amount, percent
from lagrange.result import Progress
from lagrange.running.loop import Callback

LOGGER = logging.getLogger("lagrange")
BETWEEN_LINES = 1.0  # seconds, unless there is a new solution


def with_a_log(callback: Callback | None) -> Callback | None:
    """Return a callback that logs the progress, and then calls the given one."""
    if not LOGGER.isEnabledFor(logging.INFO):
        return callback
    last = Progress(-math.inf, 0, math.nan, math.nan)

    def log_and_call(now: Progress) -> Any:
        nonlocal last
        if now.cost != last.cost or now.seconds >= last.seconds + BETWEEN_LINES:
            last = now
            figures = amount(now.bound), amount(now.cost), percent(now.gap)
            LOGGER.info("%6.1f s  bound %s  objective %s  gap %s  nodes %d", now.seconds, *figures, now.nodes)
        return None if callback is None else callback(now)

    return log_and_call


@contextmanager
def printing_the_log(is_wanted: bool) -> Iterator[None]:
    """Show the log on the standard output meanwhile, as other solvers do when they are told to be verbose."""
    if not is_wanted:
        yield
        return
    handler = logging.StreamHandler(sys.stdout)
    level = LOGGER.level
    LOGGER.addHandler(handler)
    LOGGER.setLevel(logging.INFO)
    try:
        yield
    finally:
        LOGGER.setLevel(level)
        LOGGER.removeHandler(handler)
