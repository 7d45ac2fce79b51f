"""A command's life: a quick start, signals, one-line errors, and its exit."""

import ctypes
import os
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import Any, NoReturn

from kernelkit import progress
from lagrange.cli.console import BAD_INPUT, DONE, INFEASIBLE, NO_PLAN, REJECTED, CompilingLine, say, say_here
from lagrange.errors import InfeasibleError, ModelError, ModelWarning, NotWritten, OutOfTime
from lagrange.parallel.failures import print_traceback, reporting_with
from lagrange.parallel.launcher import abort_unless_the_world_failed, launched_rank
from lagrange.running.signals import catching_signals

started_at: float | None = None
"""When `run_program` began, by `time.monotonic`."""


def check_outputs(inputs: Iterable[Any], outputs: Mapping[str, Any]) -> None:
    """Refuse, before any work, an output that cannot be written or would replace another of the command's files.

    `outputs` has the paths by flag. None stands for a file that was not given.
    """
    from lagrange.files import check_writable

    taken = {os.path.realpath(path): "an input" for path in inputs if path}
    for flag, path in outputs.items():
        if path:
            check_writable(path)
            real = os.path.realpath(path)
            is_stream = os.path.exists(real) and not os.path.isfile(real)
            if real in taken and not is_stream:
                raise ModelError(f"--{flag} {path} would overwrite {taken[real]}")
            taken[real] = f"the file of --{flag}"


def compile_all(tasks: Sequence[str], stop: threading.Event) -> int:
    """Compile the framework's kernels, and those that these tasks reach. Returns the exit status."""
    from bundle import warm_up
    from kernelkit.warm_up import cache_folder, run_task
    from lagrange.convex import cells, separable
    from lagrange.linear import lp_family
    from lagrange.mip import propagation
    from lagrange.mip.oracles import batch_kernels, dense_tree
    from lagrange.mip.oracles.diagram import recognition as diagrams
    from lagrange.mip.oracles.recognition import KINDS
    from lagrange.parallel import team_of
    from lagrange.running.compiling import EVALUATION, compile_kernels
    from lagrange.tree import warm_up as tree

    if cache_folder() is None:
        raise ModelError("no cache of kernels can be written; set NUMBA_CACHE_DIR to a folder for it")
    own = [warm_up.MASTER, warm_up.DENSE, warm_up.LARGE, warm_up.SPARSE, warm_up.SWEEPS]
    own += [*tree.TASKS, batch_kernels.TASK, batch_kernels.TREE_TASK, EVALUATION]
    own += [task for kind in KINDS for task in (kind.warm_up, kind.penalties_warm_up) if task]
    own += [*diagrams.TASKS, propagation.TASK, dense_tree.TASK, lp_family.TASK, separable.TASK, cells.TASK]
    with team_of() as team:
        for task in compile_kernels([*tasks, *own], team, stop):
            if not stop.is_set():  # its process has failed; here the cause will show
                run_task(task)
    if not stop.is_set():
        say("All kernels are compiled.")
    return DONE


@contextmanager
def _showing_notes(program: str) -> Iterator[list[Warning]]:
    """A `ModelWarning` becomes one line, with --quiet too. Yields those about files that were not written."""
    unwritten: list[Warning] = []
    with warnings.catch_warnings(action="always", category=ModelWarning):
        usual = warnings.showwarning

        def show(message: Any, category: type[Warning], *rest: Any, **named: Any) -> None:
            if category is NotWritten:
                if str(message) not in map(str, unwritten):
                    say(f"{program}: error: {message}", True)
                unwritten.append(message)
            elif category is ModelWarning:
                say(f"note: {message}", True)
            else:
                usual(message, category, *rest, **named)

        warnings.showwarning = show
        yield unwritten


def guarded(
    program: str, work: Callable[[threading.Event], int], statuses: Mapping[type[Exception], int]
) -> int:
    """Run a command. Signals set the event; the errors in `statuses` become one line and an exit status."""
    known: dict[type[BaseException], int] = {
        InfeasibleError: INFEASIBLE,
        ModelError: BAD_INPUT,
        OutOfTime: NO_PLAN,
    }
    known |= {**statuses, MemoryError: BAD_INPUT, KeyboardInterrupt: 128 + signal.SIGINT}  # type: ignore[dict-item]

    def status_of(error: BaseException) -> int:
        return next(code for kind, code in known.items() if isinstance(error, kind))

    def report_here(error: BaseException) -> int:
        if not isinstance(error, tuple(known)):
            return print_traceback(error)
        say_here(f"{program}: {_in_one_line(error, status_of(error))} (on rank {launched_rank()})", True)
        return status_of(error)

    stop = threading.Event()
    with (
        catching_signals(stop) as received,
        _showing_notes(program) as unwritten,
        reporting_with(report_here),
    ):
        try:
            status = work(stop)
        except tuple(known) as error:
            abort_unless_the_world_failed(error)
            status = status_of(error)
            say(f"{program}: {_in_one_line(error, status)}", True)
    if received:
        return 128 + received[0]
    return BAD_INPUT if unwritten and status == DONE else status


def _in_one_line(error: BaseException, status: int) -> str:
    if isinstance(error, MemoryError):
        return "error: out of memory; try a smaller model, or more ranks"
    if isinstance(error, KeyboardInterrupt):
        return "interrupted"
    if isinstance(error, OutOfTime):
        return str(error)
    word = {REJECTED: "rejected", INFEASIBLE: "infeasible"}.get(status, "error")
    return f"{word}: {error}"


def run_program(main: Callable[[], int]) -> NoReturn:
    """The entry point of a process. Python's own exit takes long to free numba, and waits for a HiGHS that overruns."""
    global started_at
    started_at = time.monotonic()
    progress.listeners.append(CompilingLine())
    try:
        status = main()
    except BrokenPipeError as error:
        abort_unless_the_world_failed(error)
        status = 128 + getattr(signal, "SIGPIPE", 13)
    for stream in (sys.stdout, sys.stderr):
        with suppress(OSError):
            stream.flush()
    mpi = sys.modules.get("mpi4py.MPI")
    if mpi is not None and mpi.Is_initialized():
        mpi.Finalize()
        if os.name == "posix":
            # MPICH takes leave of its launcher only in a C exit handler. Without that the launcher sees a crash,
            # and kills the ranks that have yet to exit. PyDLL keeps the GIL, so no other Python thread runs on.
            ctypes.PyDLL(None).exit(status)
    os._exit(status)
