"""Filling the cache before a run, in processes side by side. `python -m` runs one of them.

A task is `module:function`, perhaps with `:argument`s. It calls kernels on tiny data of the types that a run
uses. Once done it leaves a receipt in the cache, which holds for as long as the files that it used are the same.
A kernel that no task reaches is compiled when it is first called, so a task can only save time.
"""

import importlib
import json
import os
import subprocess
import sys
import time
import zlib
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path

import numba
from numba.core.registry import cpu_target

from kernelkit import cache as kernel_cache
from kernelkit import progress
from kernelkit.imports import importing
from kernelkit.locks import locked

WORKER = "LAGRANGE_WARMING_UP"  # set in the processes that do the tasks, whose own runs start no more
POLL = 0.05  # seconds

_settled: set[str] = set()  # tasks that this process has seen done, or has tried


@cache
def writable_folder() -> Path | None:
    """Return the folder for receipts, or None if nothing can be written."""
    folder = kernel_cache.cache_for(_work).cache_path
    return None if folder is None else Path(folder)


@cache
def cache_folder() -> Path | None:
    """Return where receipts are sought first: a filled cache that can only be read, or else the writable one."""
    for found in kernel_cache.read_only_caches(_work):
        if any(Path(found.cache_path).glob("*.done")):
            return Path(found.cache_path)
    return writable_folder()


def _receipt(task: str, folder: Path | None) -> Path:
    """Machines of different kinds may share one cache."""
    machine = (sys.version, numba.__version__, cpu_target.target_context.codegen().magic_tuple())
    return Path(folder or "", f"{task.replace(':', '-')}-{zlib.crc32(repr(machine).encode()):08x}.done")


def _stamp(path: str) -> list[int]:
    """An index file changes whenever a signature joins it, so it need only be there."""
    found = os.stat(path)
    return [found.st_size, found.st_mtime_ns] if path.endswith(".py") else []


def _is_done(task: str) -> bool:
    return any(_holds(_receipt(task, folder)) for folder in {cache_folder(), writable_folder()})


def _holds(receipt: Path) -> bool:
    try:
        return all(_stamp(path) == stamp for path, stamp in json.loads(receipt.read_bytes()).items())
    except (OSError, ValueError):
        return False


def undone(tasks: Sequence[str]) -> list[str]:
    """The tasks worth doing now."""
    if WORKER in os.environ or _settled.issuperset(tasks) or writable_folder() is None:
        return []
    _settled.update([task for task in tasks if task not in _settled and _is_done(task)])
    return [task for task in dict.fromkeys(tasks) if task not in _settled]


def warm_up(tasks: Sequence[str], cores: set[int], stopped: Callable[[], bool]) -> list[str]:
    """Do the tasks, which should come longest first. Returns those that are still not done."""
    tasks = undone(tasks)
    if not tasks:
        return []
    environment = os.environ | {WORKER: "1", "LAGRANGE_MPI": "0", "PYTHONPATH": os.pathsep.join(sys.path)}
    workers: list[subprocess.Popen[bytes]] = []
    try:
        with suppress(OSError):  # an embedded Python may have no program to start
            for _ in range(min(len(cores), len(tasks)) * (not getattr(sys, "frozen", False))):
                # Without -P, a file in the current folder could take the place of one of our packages.
                command = [sys.executable, "-P", "-m", __name__, *tasks]
                silent = subprocess.DEVNULL
                workers.append(
                    subprocess.Popen(command, stdin=silent, stdout=silent, stderr=silent, env=environment)
                )
                if hasattr(os, "sched_setaffinity"):  # a rank is often bound to one of them
                    os.sched_setaffinity(workers[-1].pid, cores)
        while (left := [task for task in tasks if not _is_done(task)]) and any(
            w.poll() is None for w in workers
        ):
            if stopped():
                return left
            progress.tell(f"{len(tasks) - len(left)} of {len(tasks)} parts done, on {len(workers)} cores")
            time.sleep(POLL)
    finally:
        for worker in workers:
            worker.kill()
            worker.wait()
    _settled.update(tasks)
    return [task for task in tasks if not _is_done(task)]


def run_task(task: str) -> None:
    module, function, *arguments = task.split(":")
    getattr(importlib.import_module(module), function)(*arguments)


def _work(tasks: Sequence[str]) -> None:
    """Take each task that no other process has; then wait for the others', in case one of them dies."""
    for wait in (False, True):
        for task in tasks:
            receipt = _receipt(task, writable_folder())
            with locked(f"{receipt}.lock", wait) as free:
                if free and not _is_done(task):
                    run_task(task)
                    used = {path: _stamp(path) for path in kernel_cache.files_used}
                    receipt.write_text(json.dumps(used), "ascii")


if __name__ == "__main__":
    with importing():  # numba's compiler, too, makes many objects and little garbage
        _work(sys.argv[1:])
