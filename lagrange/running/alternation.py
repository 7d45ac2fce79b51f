"""The schedule of Fortz, Gorgone and Papadimitriou, "A Lagrangian heuristic algorithm for the time-dependent combined
network design and routing problem". It takes the place of fair shares where `Settings.alternation` is given."""

from collections.abc import Callable

from lagrange.running.scheduler import Scheduler, Step, Task


class Alternation(Scheduler[Task]):
    """The dual gets one quota, then two, and so on, with one long step of the search after each."""

    def __init__(self, search: Task, dual: Task, quota: float, run_so_far: Callable[[], float]) -> None:
        super().__init__([search, dual], run_so_far)
        self._search = search
        self._dual = dual
        self._quota = quota
        self._search_steps = 0
        self._dual_spent = 0.0  # since the last of those

    def next_task(self) -> Task | None:
        search_is_due = self._dual_spent >= (self._search_steps + 1) * self._quota
        if self._search.is_ready and (search_is_due or not self._dual.is_ready):
            return self._search
        return self._dual if self._dual.is_ready else None

    def record(self, task: Task, step: Step) -> None:
        if task is self._search:
            self._search_steps += 1
            self._dual_spent = 0.0
        elif self._search.is_ready:
            self._dual_spent += step.spent
