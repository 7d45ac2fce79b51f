"""Who shares the work: this process's threads, and the ranks of an MPI job. Serial is one rank."""

import os
import pickle
import socket
import time
import traceback
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from types import SimpleNamespace
from typing import Any, TypeVar

import numpy as np

from bundle.shared_coordinates import Space
from kernelkit.arrays import Vector
from lagrange.ledger import Ledger, TimeUse
from lagrange.parallel.failures import PATIENCE, abort_unless_all_failed
from lagrange.parallel.launcher import world

_Item = TypeVar("_Item")
_Answer = TypeVar("_Answer")

NAP = 5e-4  # seconds between two looks for a message, where the core has other work
ONE_MESSAGE = 1 << 28  # bytes; before version 4, MPI counts them in 32 bits
ALONE = SimpleNamespace(size=1, rank=0)  # in place of a communicator: this rank by itself


def _allowed_cores() -> set[int]:
    return os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else set(range(os.cpu_count() or 1))


class Team(Space):
    """Collective operations. Every rank must call them in the same order, from one thread."""

    def __init__(self, communicator: Any = None, threads: int | None = None) -> None:
        given = world() if communicator is None else communicator
        self.size: int = 1 if given is None else given.size
        self.rank: int = 0 if given is None else given.rank
        self.leads = self.rank == 0
        self.comm: Any = None
        self.ledger = Ledger()
        self.resting = False
        """Whether waits leave the core to other threads. MPI's own waits spin."""
        if self.size > 1:
            from mpi4py.util import pkl5

            self.comm = pkl5.Intracomm(given.Dup())  # arrays inside objects travel as buffers, of any size
        self.cores = threads or self._cores()
        self.threads = self.cores  # those that `map` uses
        self._pool = ThreadPoolExecutor(max(1, self.cores - 1), "lagrange")

    @classmethod
    def alone(cls) -> "Team":
        """The calling thread by itself, under MPI too."""
        return cls(ALONE, 1)

    def _cores(self) -> int:
        """This rank's share of the cores that it may run on."""
        mine = _allowed_cores()
        if self.comm is None:
            return len(mine)
        host = socket.gethostname()
        rivals = sum(name == host and bool(cores & mine) for name, cores in self.gather((host, mine)))
        return max(1, len(mine) // rivals)

    def give_up_a_core(self) -> None:
        """Leave one of this rank's cores to another process."""
        self.cores -= 1
        self.threads = self.cores

    def machine(self) -> tuple[bool, set[int]]:
        """Whether this is its machine's first rank, and the cores that the ranks there have together."""
        hosts, cores = zip(*self.gather((socket.gethostname(), _allowed_cores())), strict=True)
        here = [rank for rank, host in enumerate(hosts) if host == hosts[self.rank]]
        return here[0] == self.rank, set().union(*(cores[rank] for rank in here))

    def rest_until_all_arrive(self) -> None:
        """A barrier that leaves the cores to others."""
        if self.comm is not None:
            self._wait(self.comm.Ibarrier(), resting=True)

    def _wait(self, request: Any, resting: bool = False) -> None:
        with self.ledger.on("waiting"):
            while (resting or self.resting) and not request.Test():
                time.sleep(NAP)
            request.Wait()

    def time_use(self, seconds: float) -> TimeUse:
        """Return how a run of so many seconds has spent them."""
        spent = [self.ledger.seconds[name] for name in TimeUse._fields[:-1]]
        totals = self.sum(np.array([self.cores, *spent]))
        # A rank whose search runs beside its part of the bound may have more threads than cores.
        busy = totals[1:] / max(totals[0], totals[1:].sum() / max(seconds, 1e-9))
        return TimeUse._make([*busy.tolist(), max(0.0, seconds - float(busy.sum()))])

    def close(self) -> None:
        self._pool.shutdown(wait=False)
        if self.comm is not None:
            self.comm.Free()

    def map(self, task: Callable[[_Item], _Answer], items: Sequence[_Item]) -> list[_Answer]:
        """Do the task for each item on this rank's threads. Of several errors, the first item's is raised."""
        helpers = min(self.threads, len(items)) - 1
        if helpers < 1:
            return [task(item) for item in items]
        answers: list[Any] = [None] * len(items)
        waiting = list(range(len(items) - 1, -1, -1))
        failures: dict[int, Exception] = {}

        def work() -> None:
            try:
                while True:
                    try:
                        index = waiting.pop()
                    except IndexError:
                        return
                    try:
                        answers[index] = task(items[index])
                    except Exception as error:
                        failures[index] = error
                        return
            finally:
                waiting.clear()

        def help_with(account: str) -> None:
            with self.ledger.on(account):
                work()

        futures = [self._pool.submit(help_with, self.ledger.account) for _ in range(helpers)]
        try:
            work()
        finally:
            with self.ledger.on("waiting"):
                wait(futures)
        for future in futures:
            future.result()
        if failures:
            raise failures[min(failures)]
        return answers

    def sum(self, partial: Vector) -> Vector:
        if self.comm is None:
            return partial
        total = np.empty(partial.shape)
        self._wait(self.comm.Iallreduce(mine := np.ascontiguousarray(partial, np.float64), total))
        del mine
        return total

    def agreed(self, values: Vector) -> Vector:
        if self.comm is None:
            return values
        shared = np.array(values, np.float64)
        self._wait(self.comm.Ibcast(shared))
        return shared

    def table(self, *numbers: float) -> Vector:
        """Every rank's numbers, a row per rank."""
        mine = np.array([numbers], np.float64)
        if self.comm is None:
            return mine
        table = np.empty((self.size, len(numbers)))
        self._wait(self.comm.Iallgather(mine, table))
        return table

    def any(self, flag: bool) -> bool:
        """Whether the flag is true on some rank."""
        return bool(flag) if self.comm is None else bool(self.table(flag).any())

    def broadcast(self, item: _Item, root: int = 0) -> _Item:
        with self.ledger.on("waiting"):
            return item if self.comm is None else self.comm.bcast(item, root)

    def gather(self, item: _Item) -> list[_Item]:
        """Every rank's item, on every rank."""
        if self.comm is None:
            return [item]
        mine = pickle.dumps(item, pickle.HIGHEST_PROTOCOL)
        sizes = self.table(len(mine)).reshape(-1).astype(np.int64)
        if sizes.sum() > ONE_MESSAGE:
            with self.ledger.on("waiting"):
                return self.comm.allgather(item)
        everything = np.empty(sizes.sum(), np.uint8)
        self._wait(self.comm.Iallgatherv(mine, (everything, sizes.tolist())))
        return [pickle.loads(part.data) for part in np.split(everything, np.cumsum(sizes)[:-1])]

    def collect(self, item: _Item) -> list[_Item]:
        """Every rank's item on rank 0, and nothing elsewhere."""
        with self.ledger.on("waiting"):
            return [item] if self.comm is None else self.comm.gather(item) or []

    def deliver(self, parcels: Mapping[int, _Item], senders: Sequence[int]) -> list[_Item]:
        """Send each parcel to its rank, and receive one from each of the `senders`. Other ranks need not call it."""
        requests = [self.comm.isend(parcel, rank) for rank, parcel in parcels.items()]
        received = [self.comm.recv(source=rank, tag=0) for rank in senders]
        for request in requests:
            request.wait()
        return received

    def on_root(self, task: Callable[[], _Answer]) -> _Answer:
        """Run a task on rank 0, and give every rank its answer or its error."""
        answer: Any = None
        with self.together():
            if self.rank == 0:
                answer = task()
        return self.broadcast(answer)

    @contextmanager
    def together(self) -> Iterator[None]:
        """Work without collective calls. If it fails on any rank, all ranks raise that one error."""
        if self.comm is None:
            yield
            return
        failure = None
        try:
            yield
        except Exception as error:
            failure = error
        failed = np.empty(self.size, np.int8)
        request = self.comm.Iallgather(mine := np.array([failure is not None], np.int8), failed)
        if failure is not None:
            self._await_others(request, failure)
        self._wait(request)
        del mine
        if failed.any():
            first = int(failed.argmax())
            shared = self.broadcast(portable(failure, self.rank) if self.rank == first else None, first)
            raised: Any = failure if self.rank == first else shared
            raise raised

    def _await_others(self, request: Any, failure: Exception) -> None:
        end = time.monotonic() + PATIENCE
        while not request.Test():
            if time.monotonic() > end:
                abort_unless_all_failed(self.comm, failure, patience=1.0)
            time.sleep(0.002)

    @contextmanager
    def in_step(self) -> Iterator[None]:
        """Work with collective calls. An error that does not arise on all ranks aborts the job."""
        try:
            yield
        except BaseException as error:
            abort_unless_all_failed(self.comm, error)
            raise


class Mirrored(Space):
    """Every rank holds all coordinates. Rank 0's sums count, so that all decide alike however they round."""

    def __init__(self, team: Team) -> None:
        self._team = team
        self.leads = team.leads

    def agreed(self, values: Vector) -> Vector:
        return self._team.agreed(values)

    def sum(self, partial: Vector) -> Vector:
        return self._team.agreed(partial)


def portable(error: Any, rank: int) -> Exception:
    """A copy of the error that can travel, with a note on where it arose."""
    try:
        copy = pickle.loads(pickle.dumps(error))
    except Exception:
        copy = RuntimeError(f"{type(error).__name__}: {error}")
    copy.add_note(f"raised on rank {rank}, at\n{traceback.format_tb(error.__traceback__)[-1].rstrip()}")
    return copy


@contextmanager
def team_of(communicator: Any = None, threads: int | None = None) -> Iterator[Team]:
    team = Team(communicator, threads)
    try:
        with team.in_step():
            yield team
    finally:
        team.close()
