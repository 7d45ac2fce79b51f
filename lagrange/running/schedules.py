"""How long the dual's turn is, and how long the search's. The loop keeps to one of these schedules."""

import math
from collections.abc import Callable
from typing import NamedTuple

from lagrange.running.best_known import BestKnown
from lagrange.settings import Settings

TURN = 0.2  # seconds of dual ascent between looks at the incumbent
COUNTED_TURN = 20  # the same in iterations, when the search is counted in steps
MEMORY = 0.3  # gains are compared over this last share of the time so far
SEARCH_SHARES = (0.35, 0.75)  # the least and the most of the time that goes to the heuristics
# A bound that has lately closed less of the gap leaves them this much.
FROZEN = 0.002
FROZEN_SHARE = 0.9


class Turn(NamedTuple):
    """It ends at whichever comes first, but takes at least one step, unless `steps` is 0."""

    seconds: float
    steps: float = math.inf


NO_TURN = Turn(0.0, 0)
ONE_STEP = Turn(math.inf, 1)


class Schedule:
    """Short turns for the dual, and one step of the search after each. The other schedules refine this one."""

    saves_before_search = False

    def dual_turn(self, now: float, searching: bool) -> Turn:
        """The first turns are short, so that good guides come early."""
        return Turn(min(TURN, now / 2))

    def climbed(self, seconds: float, now: float, starting: bool) -> None:
        """Collective: the dual has had so long, in a stage that searches, perhaps for a slice of its start."""

    def search_turn(self, climbing: bool) -> Turn:
        return ONE_STEP

    def searched(self, seconds: float) -> None:
        """This rank's search has had so long."""


class Counted(Schedule):
    """No turn of a searching run depends on the clock, so that a seed gives one result."""

    def dual_turn(self, now: float, searching: bool) -> Turn:
        return Turn(math.inf, COUNTED_TURN) if searching else super().dual_turn(now, searching)


class ByGains(Schedule):
    """Time goes to whichever of bound and cost has lately moved faster."""

    def __init__(self, best: BestKnown, searching_beside: Callable[[], bool]) -> None:
        self._best = best
        self._searching_beside = searching_beside
        self._due = 0.0  # seconds, to the search

    def climbed(self, seconds: float, now: float, starting: bool) -> None:
        rise, fall = self._best.gains((1 - MEMORY) * now)
        share = min(max(fall / (rise + fall) if rise + fall else 0.5, SEARCH_SHARES[0]), SEARCH_SHARES[1])
        if self._best.cost == math.inf:
            share = SEARCH_SHARES[1]
        elif starting:  # its gains come late, and all at once
            share = min(share, 0.5)
        elif rise < FROZEN * (self._best.cost - self._best.bound):
            share = FROZEN_SHARE
        if self._searching_beside():  # half of the threads are searching already
            share = max(0.0, 2 * share - 1)
        self._due += seconds * share / (1 - share)

    def search_turn(self, climbing: bool) -> Turn:
        return Turn(TURN) if not climbing else Turn(self._due) if self._due > 0 else NO_TURN

    def searched(self, seconds: float) -> None:
        self._due = min(self._due - seconds, TURN)


class Alternating(Schedule):
    """The dual gets so many seconds, then twice that, and so on, with one long step of the search after each."""

    saves_before_search = True

    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self._climbed = 0.0
        self._steps = 0

    def climbed(self, seconds: float, now: float, starting: bool) -> None:
        self._climbed += seconds

    def search_turn(self, climbing: bool) -> Turn:
        if climbing and self._climbed < (self._steps + 1) * self._seconds:
            return NO_TURN
        self._climbed = 0.0
        self._steps = self._steps + 1
        return ONE_STEP


def schedule_for(settings: Settings, best: BestKnown, searching_beside: Callable[[], bool]) -> Schedule:
    if settings.search_steps is not None:
        return Counted()
    if settings.alternation is not None:
        return Alternating(settings.alternation * settings.time_limit)
    return ByGains(best, searching_beside)
