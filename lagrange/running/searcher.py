"""One thread's search: its view of the run, and the tasks among which it divides its time."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from lagrange.clock import Clock
from lagrange.interfaces import Guide, Heuristic, Solution
from lagrange.parallel.threads_and_ranks import Team
from lagrange.result import BY_TREE
from lagrange.running.best_known import BestKnown
from lagrange.running.priorities import PACE, SEARCH
from lagrange.running.scheduler import Priority, Scheduler, Step, Task, close_generator
from lagrange.settings import Settings
from lagrange.tree.worker import Worker
from lagrange.work_rates import RATES


class SearchPlan(NamedTuple):
    """What each searching thread of a run does, beside the tree."""

    heuristics: Sequence[Heuristic] = ()
    other_tasks: Sequence[Callable[["Searcher"], Task]] = ()
    independent: bool = False
    """Whether the threads share nothing but what `Search` shows."""


class Searcher:
    """One thread's `Search`, with a scheduler of its heuristics and the tree."""

    def __init__(
        self, plan: SearchPlan, worker: int, best: BestKnown, settings: Settings, clock: Clock, team: Team
    ) -> None:
        self.worker = worker
        self.clock = clock
        self.rng = np.random.default_rng([settings.seed, worker])
        self.best = best
        self.team = team
        self._most_steps = settings.search_steps
        self._takes_bounds = settings.concurrent != "none"
        self._running_task = ""  # its name
        self._steps = 0
        self._spent = 0.0  # on finished steps
        self._step_began = 0.0
        self._gain = 0.0  # of the present step's solutions and proofs
        self.heuristics = [HeuristicTask(heuristic, self) for heuristic in plan.heuristics]
        tasks = [TreeTask(self), *self.heuristics, *(build(self) for build in plan.other_tasks)]
        self._scheduler = Scheduler(tasks, lambda: clock.meter.spent)

    def step(self) -> Step:
        """Let the task that is furthest behind its share take one step."""
        task = self._scheduler.next_task()
        if task is None:
            return Step(spent=0.0, was_idle=True)
        self._step_began = self.clock.meter.spent
        self._gain = 0.0
        self._running_task = task.name
        step = self._scheduler.run(task)
        self._spent += step.spent
        if not step.was_idle:
            self._steps += 1
        return step

    def step_so_far(self, least_work: float = 0.0) -> Step:
        """Return what the present step has spent and gained. One that has charged nothing counts as `least_work`."""
        meter = self.clock.meter
        if meter.spent == self._step_began:
            meter.charge(least_work)
        meter.charge(RATES.task_step)
        return Step(meter.spent - self._step_began, self._gain)

    @property
    def is_active(self) -> bool:
        """Whether some task is ready, and the run allows more steps."""
        has_steps = self._steps < (self._most_steps or math.inf)
        return has_steps and any(task.is_ready for task in self._scheduler.tasks)

    def close(self) -> None:
        self._scheduler.close()

    @property
    def guide(self) -> Guide:
        return self.best.guide

    @property
    def incumbent(self) -> Solution | None:
        return self.best.incumbent

    @property
    def bound(self) -> float:
        return self.best.bound

    @property
    def progress(self) -> float:
        if self._most_steps is not None:
            return self._steps / self._most_steps
        meter = self.clock.meter
        return min(1.0, meter.spent / meter.limit) if meter.limit else 1.0

    def effort(self) -> float:
        if self._most_steps is not None:
            return self._steps
        return self._spent + self.clock.meter.spent - self._step_began

    def offer(self, solution: Solution, source: str = "") -> None:
        self._gain += self.best.offer(solution, source or self._running_task)

    def prove(self, bound: float) -> None:
        if bound < math.inf and not self._takes_bounds:
            return
        self._gain += self.best.share_of_gap(bound - max(self.best.bound, self.best.proved))
        self.best.prove(bound)


class HeuristicTask(Task):
    """A heuristic's generator. Each of its yields ends a step."""

    def __init__(self, heuristic: Heuristic, searcher: Searcher) -> None:
        self._heuristic = heuristic
        self._searcher = searcher
        self._steps: Iterator[Solution | None] | None = None
        self._has_ended = False

    @property
    def name(self) -> str:
        function = self._heuristic
        while isinstance(function, partial):
            function = function.func
        return getattr(function, "__name__", type(function).__name__).strip("_")

    @property
    def priority(self) -> Priority:
        running = sum(task.is_ready for task in self._searcher.heuristics)
        return SEARCH.heuristics.times(1 / max(running, 1))

    @property
    def is_ready(self) -> bool:
        return not self._has_ended

    def step(self) -> Step:
        searcher = self._searcher
        with searcher.team.ledger.on("search"):
            if self._steps is None:
                self._steps = iter(self._heuristic(searcher))
            try:
                found = next(self._steps)
            except StopIteration:
                self._has_ended = True
                found = None
            if found is not None:
                searcher.offer(found)
        return searcher.step_so_far(RATES.uncharged_step)

    def close(self) -> None:
        if self._steps is not None:
            close_generator(self._steps)


class TreeTask(Task):
    """One thread's part in branch and bound. Each step processes a node."""

    def __init__(self, searcher: Searcher) -> None:
        self._searcher = searcher
        self._worker: Worker | None = None
        self._has_ended = False
        self._last_bound = -math.inf
        self._steps = 0
        self._spent = 0.0

    @property
    def name(self) -> str:
        return BY_TREE

    @property
    def priority(self) -> Priority:
        """It grows with the ranks, since they all run the same heuristics, but have different nodes."""
        searcher = self._searcher
        if searcher.best.tree is not None and searcher.incumbent is None:
            return SEARCH.tree_before_a_solution
        if searcher.best.proved >= searcher.best.standing.bound > -math.inf:
            return SEARCH.tree_behind_highs
        if searcher.best.has_a_gap_above(SEARCH.wide_gap) or self._has_slow_steps:
            return SEARCH.tree_with_a_wide_gap
        return SEARCH.tree.times(math.sqrt(searcher.team.size))

    @property
    def _has_slow_steps(self) -> bool:
        return self._spent > SEARCH.slow_node_share * self._searcher.clock.meter.limit * self._steps > 0

    @property
    def is_ready(self) -> bool:
        return self._searcher.best.tree is not None and not self._has_ended

    def step(self) -> Step:
        searcher = self._searcher
        has_worked = self._has_worker() and self._process_a_node()
        step = searcher.step_so_far()
        # The bound is the whole tree's, and reaches the run at the ranks' meetings.
        rise = searcher.best.share_of_gap(self._bound - self._last_bound) if has_worked else 0.0
        if has_worked:
            self._last_bound = self._bound
            self._steps += 1
            self._spent += step.spent
        return Step(step.spent, step.gain + rise, was_idle=not has_worked)

    @property
    def _bound(self) -> float:
        """The run's bound, or the tree's own while it is still below that of an earlier stage."""
        best = self._searcher.best
        return best.standing.bound if -math.inf < best.standing.bound < best.proof.bound else best.bound

    def _has_worker(self) -> bool:
        """Join the tree at the first step, if it admits another thread."""
        tree = self._searcher.best.tree
        if self._worker is None and tree is not None:
            self._has_ended = not tree.admits()
            self._last_bound = self._bound
            if not self._has_ended:
                self._worker = Worker(tree, self._searcher, is_first=self._searcher.worker == 0)
        return self._worker is not None

    def _process_a_node(self) -> bool:
        """Wait a moment for a node if there is none, and say whether there was any work."""
        assert self._worker is not None
        clock = self._searcher.clock
        for _ in range(round(PACE.linger / PACE.nap)):
            with self._searcher.team.ledger.on("tree"):
                if not self._worker.goes_on():
                    self.close()
                    return False
                if clock.expired:
                    return False
                if self._worker.step():
                    return True
            clock.meter.wait(PACE.nap)
        return False

    def pause(self) -> None:
        """Put the next node back, since the other ranks' round would wait for it."""
        if self._worker is not None and self._searcher.team.size > 1:
            self._worker.pause()

    def close(self) -> None:
        if self._worker is not None and not self._has_ended:
            self._worker.close()
        self._has_ended = True
