"""HiGHS begins on a model as soon as it is read, so that the search for a decomposition does not delay it."""

import math
import threading

from lagrange.clock import Clock
from lagrange.concurrent.messages import State
from lagrange.concurrent.whole_model import WholeModelSolve
from lagrange.linear.model import LinearModel
from lagrange.linear.scaling import Scaling
from lagrange.mip.beside_highs import wants_highs
from lagrange.mip.checks import checked, without_noise
from lagrange.mip.structure import Names
from lagrange.parallel.threads_and_ranks import team_of
from lagrange.running.concurrent_task import Place
from lagrange.settings import Settings

TINY = 1_000  # nonzeros; detection on so few takes no longer than starting a process
FIRST_TURN = 0.04  # of the limit, on a single core
LONGEST_FIRST_TURN = 5.0
HURRIED_DETECTION = 1.0  # seconds that detection still gets, once HiGHS has ended


class EarlyHighs:
    """Under a work limit, HiGHS waits for the run, since its head start would depend on the machine's speed."""

    def __init__(self, settings: Settings, heuristic: bool, clock: Clock) -> None:
        """Collective."""
        self._settings = settings
        self._clock = clock
        self._is_wanted = wants_highs(settings, heuristic) and settings.work_limit is None
        with team_of(threads=settings.threads) as team:
            self._place = Place.in_team(team)
        self.solve: WholeModelSolve | None = None

    @property
    def is_waiting(self) -> bool:
        """Whether HiGHS has begun, and waits for the core."""
        return self.solve is not None and self._place is Place.SHARED_CORE

    def begin(self, given: LinearModel, names: Names) -> None:
        """Start HiGHS. On a single core it gets one turn, which is enough for an easy model."""
        if not self._is_wanted or self._place is Place.ELSEWHERE or given.matrix.nnz <= TINY:
            return
        model = without_noise(checked(given, names))
        self.solve = WholeModelSolve(model, Scaling.of(model), self._settings)
        if self._place is Place.SHARED_CORE:
            self.solve.take_turn(min(FIRST_TURN * self._clock.limit, LONGEST_FIRST_TURN), self._clock)
        else:
            self.solve.resume(math.inf, self._clock)

    def hurry_when_solved(self, detection_clock: Clock) -> None:
        """Cut detection short once HiGHS has settled the model."""
        solve = self.solve
        if solve is None:
            return

        def on_news() -> None:
            if solve.state in (State.SOLVED, State.INFEASIBLE):
                timer = threading.Timer(
                    HURRIED_DETECTION - detection_clock.meter.spent, detection_clock._finish
                )
                timer.daemon = True
                timer.start()

        solve.on_news = on_news
        on_news()

    def close(self) -> None:
        if self.solve is not None:
            self.solve.close()
