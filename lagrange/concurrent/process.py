"""The run's side of HiGHS's process: it starts, holds and ends the process, and carries the messages."""

import os
import pickle
import queue
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress

import psutil

from lagrange.concurrent.messages import Job, News, State, Suggestion, Turn

# Without -P, a file in the current folder could take the place of one of our packages.
_ARGUMENTS = ["-P", "-m", "lagrange.concurrent.worker"]


class HighsProcess:
    """No method blocks. `hear` gets each piece of news, on a thread of this object's."""

    def __init__(self, job: Job, hear: Callable[[News], None]) -> None:
        """Start the process. Raises `OSError` where Python cannot start another program."""
        if getattr(sys, "frozen", False):
            raise OSError("a frozen program has no Python to start")
        self._hear = hear
        self._orders: queue.SimpleQueue[Job | Suggestion | Turn | None] = queue.SimpleQueue()
        self._orders.put(job)
        # In a group of its own the process gets no Ctrl-C, and the system ends it if it is orphaned while held.
        self._process = subprocess.Popen(
            [sys.executable, *_ARGUMENTS],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "OPENBLAS_NUM_THREADS": "1"},
            process_group=0,
        )
        self._control = psutil.Process(self._process.pid)
        self._is_suspended = False
        self._is_closed = False
        self._listener = threading.Thread(target=self._listen, daemon=True)
        self._listener.start()
        threading.Thread(target=self._write_orders, daemon=True).start()

    def send(self, order: Suggestion | Turn) -> None:
        self._orders.put(order)

    def suspend(self) -> None:
        if not self._is_suspended:
            self._is_suspended = True
            with suppress(psutil.NoSuchProcess):
                self._control.suspend()

    def resume(self) -> None:
        if self._is_suspended:
            self._is_suspended = False
            with suppress(psutil.NoSuchProcess):
                self._control.resume()

    def close(self) -> None:
        """End the process. The news that it has sent is still heard."""
        self._is_closed = True
        self._process.kill()
        self._orders.put(None)

    def join(self, seconds: float) -> None:
        """Wait, after `close`, until the last news has been heard."""
        self._listener.join(seconds)

    def _write_orders(self) -> None:
        """A full pipe blocks its writer, so this has a thread of its own."""
        pipe = self._process.stdin
        assert pipe is not None
        with suppress(OSError), pipe:
            for order in iter(self._orders.get, None):
                pickle.dump(order, pipe, pickle.HIGHEST_PROTOCOL)
                pipe.flush()

    def _listen(self) -> None:
        pipe = self._process.stdout
        assert pipe is not None
        news = News()
        with suppress(EOFError, pickle.UnpicklingError), pipe:
            while news.state is State.WORKING:
                news = pickle.load(pipe)
                self._hear(news)
        if news.state is State.WORKING and not self._is_closed:
            self._hear(News(State.FAILED))
        self._process.kill()
        self._process.wait()
