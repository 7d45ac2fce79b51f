"""How a run's time goes."""

import threading
from collections import defaultdict
from typing import Any, NamedTuple

from lagrange.clock import Clock


class TimeUse(NamedTuple):
    """Seconds, as the mean over all threads of all ranks. They add up to the run's."""

    start: float = 0.0
    """Finding the first multipliers."""
    blocks: float = 0.0
    master: float = 0.0
    """With the sums of the blocks' answers, and separation."""
    tree: float = 0.0
    """With its nodes' blocks and masters."""
    search: float = 0.0
    waiting: float = 0.0
    """For other ranks and threads, or for work."""

    def __str__(self) -> str:
        shares = {name: part / sum(self) for name, part in self._asdict().items() if part > 0}
        return ", ".join(f"{name} {share:.0%}" for name, share in shares.items() if share >= 0.005)


class _Thread(threading.local):
    account = "waiting"
    since = 0.0


class Ledger:
    """Adds up what one rank's threads spend on each field of `TimeUse`. Compiling counts for none."""

    def __init__(self) -> None:
        self.seconds = defaultdict[str, float](float)
        self._clock = Clock()
        self._thread = _Thread()
        self._lock = threading.Lock()

    @property
    def account(self) -> str:
        """The calling thread's."""
        return self._thread.account

    def switch(self, account: str) -> str:
        """Charge the calling thread's time to this account from now on. Returns the one before."""
        thread = self._thread
        now = self._clock.elapsed
        before = thread.account
        if before != "waiting":
            with self._lock:
                self.seconds[before] += now - thread.since
        thread.account = account
        thread.since = now
        return before

    def on(self, account: str) -> "_Spell":
        """Return a context in which the time counts towards this account."""
        return _Spell(self, account)


class _Spell:
    def __init__(self, ledger: Ledger, account: str) -> None:
        self._ledger = ledger
        self._account = account

    def __enter__(self) -> None:
        self._before = self._ledger.switch(self._account)

    def __exit__(self, *_: Any) -> None:
        self._ledger.switch(self._before)
