"""HiGHS's solve of a whole model, in that model's own terms."""

import math
import threading
from collections.abc import Callable
from typing import NamedTuple

from kernelkit.arrays import Vector
from lagrange.clock import Clock
from lagrange.concurrent.messages import CallCosts, Job, News, State, Suggestion, Turn
from lagrange.concurrent.process import HighsProcess
from lagrange.linear.highs import ScaledModel
from lagrange.linear.highs_work import HighsWork
from lagrange.linear.model import LinearModel
from lagrange.linear.scaling import Scaling
from lagrange.settings import Settings

POLL = 0.02  # seconds between two looks at the clock, while a counted turn is awaited
# HiGHS shows what its own small MIPs have found only once they end. So it gets a time limit, which ends this many
# seconds before the run's, and may then overrun by as many; but no more than this share of the limit.
LAST_WORD = 1.0
LAST_WORD_SHARE = 0.03
LAST_NEWS = 0.3  # seconds that the news of an ended process may take


class Findings(NamedTuple):
    """What HiGHS has found so far."""

    state: State = State.WORKING
    bound: float = -math.inf
    solutions: tuple[Vector, ...] = ()
    """Those that have not been taken yet, the best first."""
    work: float = 0.0
    """The counted work that has not been taken yet."""


class WholeModelSolve:
    """HiGHS works only between `resume` and `hold`, and keeps its tree in between.

    Its process is started at the first `resume`. Under a work limit, a turn ends after the work that it was given.
    """

    def __init__(
        self, model: LinearModel, units: Scaling, settings: Settings, cutoff: float = math.inf
    ) -> None:
        """With a `cutoff`, the model need only hold the solutions that cost less."""
        self._cutoff = cutoff
        self.model = model
        self.units = units
        self.counts_work = settings._counted_work is not None
        self.on_news: Callable[[], None] = lambda: None
        """It is called on another thread."""
        self._settings = settings
        self._scaled = ScaledModel(model, units)
        self._process: HighsProcess | None = None
        self._findings = Findings()
        self._changed = threading.Condition()
        self._is_in_a_counted_turn = False
        self._suggestion: Vector | None = None
        self._is_closed = False

    @property
    def state(self) -> State:
        return self._findings.state

    def restarted(self, narrower: LinearModel, cutoff: float = math.inf) -> "WholeModelSolve":
        """End this solve, and return one of a model with more fixings. HiGHS takes none during a solve."""
        self.on_news = lambda: None
        self.close()
        return WholeModelSolve(narrower, self.units, self._settings, min(cutoff, self._cutoff))

    def _job(self, clock: Clock) -> Job:
        settings = self._settings
        options = self._scaled.options | {
            "mip_rel_gap": 0.999 * settings.gap,  # Our check may find its solution a little dearer.
            "mip_abs_gap": 0.999 * settings.absolute_gap / self._scaled.cost_unit,
            "objective_bound": self._cutoff / self._scaled.cost_unit,
            "random_seed": settings.seed % 2**31,
        }
        if settings.node_limit is not None:
            options["mip_max_nodes"] = min(settings.node_limit + 1, 2**31 - 1)  # It counts the root.
        costs = None
        if self.counts_work:
            work = HighsWork(self.model, options)
            costs = CallCosts(work.mip_setup, work.iteration, work.root_call, work.node_call)
        else:
            options["time_limit"] = max(clock.meter.left - _last_word(clock), 0.0)
            options["mip_find_analytic_centre"] = True  # It heeds no limit, but a process can be ended.
        return Job(self._scaled.arguments(with_offset=True), bool(self.model.integer.any()), options, costs)

    def resume(self, work: float, clock: Clock) -> None:
        """Let HiGHS work. Only under a work limit does it stop by itself, after this much."""
        with self._changed:
            if self.state is not State.WORKING or self._is_closed:
                return
            try:
                self._process = self._process or HighsProcess(self._job(clock), self._hear)
            except OSError:
                self._findings = Findings(State.FAILED)
                return
            self._send_suggestion()
            self._process.resume()
            if self.counts_work and not self._is_in_a_counted_turn:
                self._is_in_a_counted_turn = True
                self._process.send(Turn(work))

    def hold(self, clock: Clock) -> None:
        """Stop HiGHS where it is. A counted turn is awaited, unless a signal or the time limit comes first."""
        with self._changed:
            while self._is_in_a_counted_turn and not clock._must_leave_threads:
                self._changed.wait(POLL)
            if self._process is not None and not self.counts_work:
                self._process.suspend()

    def take_turn(self, budget: float, clock: Clock) -> None:
        """Let HiGHS have the calling thread's core, until it has spent the budget or has ended."""
        self.resume(budget, clock)
        end = clock.meter.spent + budget
        with self._changed:
            while not self.counts_work and self.state is State.WORKING and not clock.expired:
                left = end - clock.meter.spent
                if left <= 0:
                    break
                self._changed.wait(min(left, POLL))
        self.hold(clock)

    def await_last_word(self, clock: Clock) -> None:
        """Once the run's time is up, let HiGHS end by its own limit."""
        if self._process is not None and not self.counts_work:
            self.resume(0.0, clock)
            with self._changed:
                self._changed.wait_for(lambda: self.state is not State.WORKING, _last_word(clock))

    def suggest(self, x: Vector) -> None:
        """Give HiGHS a solution, which it takes in when it next can."""
        with self._changed:
            self._suggestion = x
            self._send_suggestion()

    def _send_suggestion(self) -> None:
        if self._process is not None and self._suggestion is not None:
            self._process.send(Suggestion(self._suggestion / self.units.columns))
            self._suggestion = None

    def take_findings(self) -> Findings:
        with self._changed:
            findings = self._findings
            self._findings = findings._replace(solutions=(), work=0.0)
            return findings

    def _hear(self, news: News) -> None:
        with self._changed:
            known = self._findings
            found = () if news.x is None else (news.x * self.units.columns,)
            bound = math.inf if news.state is State.INFEASIBLE else news.bound * self._scaled.cost_unit
            self._findings = Findings(
                state=news.state,
                bound=min(max(known.bound, bound), self._cutoff),
                solutions=(*found, *known.solutions[:2]),  # The best one may yet fail the check.
                work=known.work + news.work,
            )
            self._is_in_a_counted_turn = False
            self._changed.notify_all()
        self.on_news()

    def close(self) -> None:
        with self._changed:
            self._is_closed = True
        if self._process is not None:
            self._process.close()
            self._process.join(LAST_NEWS)


def _last_word(clock: Clock) -> float:
    return min(LAST_WORD, LAST_WORD_SHARE * clock.limit)
