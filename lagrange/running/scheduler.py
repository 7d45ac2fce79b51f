"""The one rule for who runs next: weighted fair queueing, with weights that follow what each task gains.

See Goyal, Vin and Cheng, "Start-time fair queueing". The loop divides its thread between the dual and the search by
this rule, each searching thread divides its time among the heuristics and the tree, and so does a portfolio.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Generic, NamedTuple, TypeVar

_Yielded = TypeVar("_Yielded")


@dataclass(frozen=True)
class Priority:
    """The weight with which a task competes for time. It moves between `least` and `most` with the task's promise."""

    least: float = 1.0
    most: float = 1.0
    patience: float = 0.15
    """A task loses all its promise by spending this share of the run so far without a gain."""
    enough: float = 0.0
    """It wins all its promise back by closing this share of the gap. At 0, any gain does."""
    first_promise: float = 1.0

    @classmethod
    def fixed(cls, weight: float) -> "Priority":
        return cls(least=weight, most=weight)

    def times(self, factor: float) -> "Priority":
        return replace(self, least=factor * self.least, most=factor * self.most)

    def weight(self, promise: float) -> float:
        """Return the weight at a promise from 0 to 1."""
        return self.least * (self.most / self.least) ** promise


class Step(NamedTuple):
    """What a task reports of one step."""

    spent: float
    """On the run's meter."""
    gain: float = 0.0
    """The share of the gap that the step has closed."""
    was_idle: bool = False
    """The task has found nothing to do, and lets another go first."""


class Task(ABC):
    """Something that a run does in short steps, such as the dual, a heuristic, the tree or HiGHS."""

    @property
    def name(self) -> str:
        """The `solution_source` of what it finds."""
        return type(self).__name__

    @property
    def priority(self) -> Priority:
        return Priority()

    @property
    @abstractmethod
    def is_ready(self) -> bool:
        """Whether it can take a step now."""

    @abstractmethod
    def step(self) -> Step:
        """Work for a fraction of a second, if the work can be cut so small."""

    def pause(self) -> None:  # noqa: B027
        """Give up whatever others may need, since another task runs next."""

    def close(self) -> None:  # noqa: B027
        """Free what the task holds, since the run has ended."""


@dataclass
class _Standing:
    """What the scheduler knows of one task."""

    promise: float
    virtual_time: float = 0.0  # what it has spent, with each step divided by its weight at the time


_Task = TypeVar("_Task", bound=Task)


class Scheduler(Generic[_Task]):
    """Divides one thread's time among tasks, in proportion to their weights."""

    def __init__(self, tasks: Iterable[_Task], run_so_far: Callable[[], float]) -> None:
        """Enter the tasks. Of two that are equally far, the one that is listed first runs first."""
        self._standings = {task: _Standing(task.priority.first_promise) for task in tasks}
        self._run_so_far = run_so_far
        self._virtual_time = 0.0
        self._last_task: _Task | None = None

    @property
    def tasks(self) -> list[_Task]:
        return list(self._standings)

    def _ready(self) -> dict[_Task, _Standing]:
        return {task: standing for task, standing in self._standings.items() if task.is_ready}

    def next_task(self) -> _Task | None:
        """Return the ready task that is furthest behind its share; None if no task is ready."""
        ready = self._ready()
        if not ready:
            return None
        for standing in ready.values():  # A task saves up nothing while it is not ready.
            standing.virtual_time = max(standing.virtual_time, self._virtual_time)
        chosen = min(ready, key=lambda task: ready[task].virtual_time)
        self._virtual_time = ready[chosen].virtual_time
        return chosen

    def run(self, task: _Task) -> Step:
        """Let the task take a step, and record it."""
        if self._last_task is not None and self._last_task is not task:
            self._last_task.pause()
        self._last_task = task
        step = task.step()
        self.record(task, step)
        return step

    def record(self, task: _Task, step: Step) -> None:
        """Update the task's promise by what the step has gained, and charge it at the weight that follows."""
        standing = self._standings[task]
        if step.was_idle:
            self._put_behind_next(task)
            return
        priority = task.priority
        lost = step.spent / max(priority.patience * self._run_so_far(), 1e-9)
        won = step.gain / max(priority.enough, 1e-15)
        standing.promise = min(max(standing.promise - lost, 0.0) + won, 1.0)
        standing.virtual_time += step.spent / priority.weight(standing.promise)

    def _put_behind_next(self, task: _Task) -> None:
        others = [standing.virtual_time for other, standing in self._ready().items() if other is not task]
        behind = math.nextafter(min(others, default=0.0), math.inf)
        self._standings[task].virtual_time = max(self._standings[task].virtual_time, behind)

    def close(self) -> None:
        for task in self._standings:
            task.close()


class _GeneratorTask(Task, Generic[_Yielded]):
    """A generator with a fixed share of the time."""

    def __init__(self, share: float, steps: Iterator[_Yielded]) -> None:
        self._priority = Priority.fixed(share)
        self._steps = steps
        self._has_ended = False
        self.yielded: _Yielded

    @property
    def priority(self) -> Priority:
        return self._priority

    @property
    def is_ready(self) -> bool:
        return not self._has_ended

    def step(self) -> Step:
        """The step is charged later, since a count of steps moves on only after the yield."""
        try:
            self.yielded = next(self._steps)
        except StopIteration:
            self._has_ended = True
        return Step(spent=0.0)

    def close(self) -> None:
        close_generator(self._steps)


def close_generator(steps: Iterator[object]) -> None:
    """Close an iterator, if it is one that can be closed."""
    if hasattr(steps, "close"):
        steps.close()


def take_turns(
    now: Callable[[], float], shares: Iterable[tuple[float, Iterator[_Yielded]]]
) -> Generator[_Yielded, None, None]:
    """Step whichever generator has had the least of its share, until all have ended."""
    scheduler = Scheduler([_GeneratorTask(share, steps) for share, steps in shares], now)
    try:
        while (task := scheduler.next_task()) is not None:
            began = now()
            task.step()
            if task.is_ready:
                yield task.yielded
                scheduler.record(task, Step(spent=now() - began))
    finally:
        scheduler.close()
