"""Rank 0 hands out tasks, one at a time, to threads on all ranks. The ranks' own threads stay free to talk."""

import threading
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from kernelkit.arrays import Flags, Indices
from lagrange.parallel.failures import PATIENCE
from lagrange.parallel.threads_and_ranks import NAP, Team, portable

MOST_KNOWN = 4  # times its share of the tasks: a rank takes on no more new ones, since each holds memory

Outcome = tuple[Any, Exception | None, float]  # of a task: its result, its error and its seconds


class Job:
    """Some of the tasks, with one context. The farm's thread fills it in."""

    def __init__(self, context: Any, wanted: Flags) -> None:
        self.context = context
        self.waiting = wanted.copy()
        self.size = int(wanted.sum())
        self.results: dict[int, Any] = {}
        self.error: Exception | None = None

    @property
    def done(self) -> bool:
        return len(self.results) == self.size


def has_threads() -> bool:
    """Whether the MPI library lets several threads call it."""
    from mpi4py import MPI

    return bool(MPI.Query_thread() == MPI.THREAD_MULTIPLE)


class Farm:
    """Older jobs go first. A rank gets its own tasks, then those that it has done before, then the busiest rank's.

    Making and closing it are collective; the rest is for rank 0.
    """

    def __init__(self, team: Team, work: Callable[[Any, int], Any], home: Indices) -> None:
        """`work(context, task)` runs on the ranks' threads, and `home` is each task's own rank."""
        self._team = team
        self._work = work
        self._home = home
        # One each way, since a thread that is sending locks its communicator.
        self._up = team.comm.Dup()
        self._down = team.comm.Dup()
        self.workers = int(team.table(team.threads).sum())
        self._known = home == np.arange(team.size)[:, None]  # by [rank, task]
        self._running = np.zeros(self._known.shape, bool)
        self._seconds = np.zeros(len(home))  # of each task, lately
        self._jobs: list[Job] = []
        self._closing = False
        self._news = threading.Event()
        tasks: list[Callable[..., None]] = [self._serve] * team.threads + [self._dispatch] * (team.rank == 0)
        self._threads = [
            threading.Thread(target=task, args=(k,), daemon=True) for k, task in enumerate(tasks)
        ]
        for thread in self._threads:
            thread.start()

    def submit(self, context: Any, wanted: Flags) -> Job:
        job = Job(context, wanted)
        self._jobs = [*(old for old in self._jobs if not old.done), job]
        return job

    def cancel(self, job: Job) -> None:
        self._jobs = [other for other in self._jobs if other is not job]

    @property
    def waiting(self) -> int:
        """The tasks that have not been handed out."""
        return sum(int(job.waiting.sum()) for job in self._jobs)

    @property
    def usual_seconds(self) -> float:
        """Of a task."""
        return float(self._seconds.sum() / max(1, np.count_nonzero(self._seconds)))

    def await_result(self) -> None:
        self._news.wait(0.1)
        self._news.clear()

    def close(self, hurried: bool) -> None:
        """Drop what waits, and let what runs end; if `hurried`, only for a while."""
        self._closing = True
        end = time.monotonic() + PATIENCE
        for thread in self._threads:
            thread.join(max(0.0, end - time.monotonic()) if hurried else None)
        if not any(thread.is_alive() for thread in self._threads):
            self._up.Free()
            self._down.Free()

    def _serve(self, number: int) -> None:
        """A worker. Each result asks for the next task, and a context comes only when it changes."""
        context = None
        outcome: Outcome = None, None, 0.0
        while True:
            self._up.send((self._team.rank, number, outcome), 0)
            while not self._down.Iprobe(0, number):
                time.sleep(NAP / 2)
            if (order := self._down.recv(source=0, tag=number)) is None:
                return
            task = order[0]
            context = context if order[1] is None else order[1]
            began = time.perf_counter()
            try:
                outcome = self._work(context, task), None, time.perf_counter() - began
            except Exception as error:
                outcome = None, portable(error, self._team.rank), 0.0

    def _dispatch(self, _: int) -> None:
        given: dict[tuple[int, int], tuple[Job, int]] = {}  # by worker: its last task
        idle = list[tuple[int, int]]()
        left = self.workers
        tried = None
        while left:
            if self._up.Iprobe():
                rank, number, outcome = self._up.recv()
                if (rank, number) in given:
                    self._record(rank, *given[rank, number], outcome)
                idle.append((rank, number))
            elif tried is self._jobs and not self._closing:
                time.sleep(NAP / 2)
                continue
            tried = self._jobs
            for worker in idle[::-1]:
                if self._closing:
                    order = None
                    left = left - 1
                elif (chosen := self._choose(worker[0])) is not None:
                    is_new = worker not in given or given[worker][0] is not chosen[0]
                    order = (chosen[1], chosen[0].context if is_new else None)
                    given[worker] = chosen
                else:
                    continue
                idle.remove(worker)
                self._down.send(order, *worker)

    def _record(self, rank: int, job: Job, task: int, outcome: Outcome) -> None:
        result, error, seconds = outcome
        self._seconds[task] += (seconds - self._seconds[task]) * (0.3 if self._seconds[task] else 1.0)
        self._running[rank, task] = False
        job.error = job.error or error
        job.results[task] = result
        self._news.set()

    def _choose(self, rank: int) -> tuple[Job, int] | None:
        known = self._known[rank]
        may_learn = known.sum() < MOST_KNOWN * -(-len(known) // self._team.size)
        for job in self._jobs:
            free = job.waiting & ~self._running[rank] & (known | may_learn)
            if not free.any():
                continue
            if (own := free & (self._home == rank)).any():
                task = int(np.where(own, self._seconds, -1.0).argmax())
            else:
                backlog = np.bincount(self._home, job.waiting * (self._seconds + 1e-6))[self._home]
                task = int(np.where(free & known if (free & known).any() else free, backlog, -1.0).argmax())
            job.waiting[task] = False
            self._running[rank, task] = True
            known[task] = True
            return job, task
        return None
