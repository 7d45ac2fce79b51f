"""How a failure on some ranks ends the whole job, with one message.

A rank that has failed takes no further part in collective calls, so the others would wait for it for ever. It
therefore sends each of them a notice. If notices come back from all, the ranks are still in step, and the error takes
its usual course. Otherwise the lowest rank that has failed reports its error and aborts the job.
"""

import sys
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

PATIENCE = 5.0  # seconds that a failed rank waits for the others before it aborts the job
NOTICE = 32767  # the tag of a notice: the largest that every MPI library allows
FLUSH = 0.3  # seconds for the launcher to pass a message on, which an abort would cut short

Reporter = Callable[[BaseException], int]
"""Prints an error, and returns the job's exit status."""


def print_traceback(error: BaseException) -> int:
    traceback.print_exception(error)
    return 2 if isinstance(error, ValueError) else 1


_reporters: list[Reporter] = [print_traceback]


@contextmanager
def reporting_with(reporter: Reporter) -> Iterator[None]:
    """Let a command word the error that aborts a job as it words any other."""
    _reporters.append(reporter)
    try:
        yield
    finally:
        _reporters.pop()


def abort_unless_all_failed(communicator: Any, error: BaseException, patience: float = PATIENCE) -> None:
    """Return only if every rank of the communicator makes this call within so many seconds."""
    if communicator is None:
        return
    others = [rank for rank in range(communicator.size) if rank != communicator.rank]
    sent = [communicator.Isend(b"!", rank, NOTICE) for rank in others]
    awaited = {rank: communicator.Irecv(bytearray(1), rank, NOTICE) for rank in others}
    deadline = time.monotonic() + patience
    while awaited and time.monotonic() < deadline:
        time.sleep(0.002)
        awaited = {rank: request for rank, request in awaited.items() if not request.Test()}
    if not awaited:
        for request in sent:
            request.Wait()
        return
    if any(rank not in awaited for rank in range(communicator.rank)):
        time.sleep(2 * PATIENCE)  # A lower rank has failed too, and will abort the job by then.
    error.add_note(f"This happened on rank {communicator.rank}, and ends the job.")
    status = _reporters[-1](error)
    sys.stderr.flush()
    time.sleep(FLUSH)
    communicator.Abort(status)
