"""Whether this process is one rank of an MPI job. A serial run never starts MPI."""

import os
import sys
from functools import cache
from typing import Any

from lagrange.errors import ModelError, note
from lagrange.parallel.failures import abort_unless_all_failed

OVERRIDE = "LAGRANGE_MPI"  # 1 starts MPI whatever the environment says, and 0 never does
_SIZES = ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE", "MV2_COMM_WORLD_SIZE")  # the ranks of this very job
_SIGNS = ("PMI_PORT", "PMI_FD", "PMIX_RANK", "PALS_RANKID", "ALPS_APP_PE")  # of a launcher that gives no size
_TASKS = "SLURM_STEP_NUM_TASKS"  # a shell or a farm of serial tasks has it too, so only MPI can tell
_RANKS = ("PMI_RANK", "OMPI_COMM_WORLD_RANK", "MV2_COMM_WORLD_RANK")


def _first_number(*names: str) -> int | None:
    return next((int(os.environ[name]) for name in names if os.environ.get(name, "").isdecimal()), None)


def _may_be_a_job() -> bool:
    if os.environ.get(OVERRIDE):
        return os.environ[OVERRIDE] != "0"
    size = _first_number(*_SIZES)
    if size is not None:
        return size > 1
    return any(name in os.environ for name in _SIGNS) or (_first_number(_TASKS) or 1) > 1


def world() -> Any:
    """The job's communicator; None in a serial run."""
    known = _world.cache_info().currsize
    communicator = _world()
    tasks = _first_number(_TASKS) or 1
    if not known and communicator is None and tasks > 1 and _may_be_a_job() and not os.environ.get(OVERRIDE):
        note(
            f"Slurm's step has {tasks} tasks, but MPI does not join them, so this one runs alone. For one "
            f"shared run, start it with srun --mpi=pmi2 or pmix; {OVERRIDE}=0 says that alone is meant"
        )
    return communicator


@cache
def _world() -> Any:
    forced = os.environ.get(OVERRIDE, "")
    if forced not in ("", "0", "1"):
        raise ModelError(f"{OVERRIDE} must be 0 or 1, not {forced!r}")
    if not _may_be_a_job():
        return None
    stated = _first_number(*_SIZES) or 1
    way_out = f"or set {OVERRIDE}=0 to run each process alone"
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError):
        if forced or stated > 1:
            raise ModelError(
                f'no MPI library was found: load your cluster\'s, install the extra "[mpich]", {way_out}'
            ) from None
    else:
        if MPI.COMM_WORLD.size > 1:
            return MPI.COMM_WORLD
        if stated > 1:
            raise ModelError(
                f"the launcher started {stated} ranks but MPI sees 1: "
                f"use the mpirun that belongs to mpi4py's MPI library, {way_out}"
            )
    return None


def launched_rank() -> int:
    """This process's rank; where MPI cannot start, the one that the launcher names."""
    try:
        return 0 if world() is None else int(world().rank)
    except ModelError:
        return _first_number(*_RANKS) or 0


def abort_unless_the_world_failed(error: BaseException) -> None:
    """Return only in a serial run, or if all ranks of the job have an error to report."""
    try:
        communicator = world()
    except ModelError:
        return
    abort_unless_all_failed(communicator, error)


def _end_the_job_on_errors() -> None:
    """An uncaught error on one rank aborts the job, or the other ranks would wait for it for ever."""
    usual = sys.excepthook

    def report(kind: Any, error: BaseException, trace: Any) -> None:
        abort_unless_the_world_failed(error)
        if launched_rank() == 0:
            usual(kind, error, trace)

    sys.excepthook = report


if _may_be_a_job():  # on import, since a script may fail before its first solve
    _end_the_job_on_errors()
