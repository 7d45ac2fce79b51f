"""A part that has no optimum leaves open whether the whole is unbounded or infeasible."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from lagrange.clock import Clock
from lagrange.errors import ModelError, OutOfTime
from lagrange.mip.benders.program import SeemsUnbounded
from lagrange.parallel.threads_and_ranks import team_of
from lagrange.running.preparation import in_time
from lagrange.settings import Settings


@contextmanager
def settling_unboundedness(
    settings: Settings, raise_if_no_optimum: Callable[[Clock], None], patience: float = math.inf
) -> Iterator[None]:
    """Collective: turn a suspicion into an error that has been proved, where that can be done in the time.

    That may take no more than the seconds of `patience`.
    """
    run_clock = Clock(settings.time_limit, settings.stop)

    def settle() -> None:
        clock = run_clock._part(min(run_clock.meter.left, patience))
        with suppress(OutOfTime):
            in_time(lambda: raise_if_no_optimum(clock), clock)

    try:
        yield
    except SeemsUnbounded as suspicion:
        with team_of(settings.communicator, 1) as team:
            try:
                team.on_root(settle)
            except ModelError as error:
                raise error from None
        raise suspicion
