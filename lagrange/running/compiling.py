"""Kernels are compiled before a run's clock starts, once for each machine."""

import threading
from collections.abc import Sequence

import numpy as np

from bundle import warm_up as bundle_tasks
from kernelkit.warm_up import undone, warm_up
from lagrange.bounding import dual_function, rounding
from lagrange.bounding.group_count import most_groups
from lagrange.clock import standing_still
from lagrange.interfaces import Relaxation
from lagrange.parallel.threads_and_ranks import Team
from lagrange.settings import Settings

EVALUATION = f"{__name__}:evaluation"


def evaluation() -> None:
    values = np.zeros(1)
    rows = np.zeros(1, np.int64)
    dual_function._scatter(values, rows, values, 1.0)
    rounding.rounding_error(0.0, 0.0, 0.0)
    rounding._priced(values, rows, values, values)
    rounding._add_and_clean(values, rows, values, values)


def loop_tasks(relaxations: Sequence[Relaxation], settings: Settings) -> list[str]:
    """The first is the longest of all."""
    if not relaxations:
        return []
    sparse = any(most_groups(each, settings) > 1 or each.domain is not None for each in relaxations)
    return [*bundle_tasks.tasks(max(np.size(each.rhs) for each in relaxations), sparse), EVALUATION]


def compile_kernels(tasks: Sequence[str], team: Team, stop: threading.Event) -> list[str]:
    """Collective. A machine's first rank compiles on the cores of all its ranks. Returns what that left undone."""
    if not team.any(bool(undone(tasks))):
        return []

    first, cores = team.machine()
    with standing_still():
        left = warm_up(tasks, cores, stop.is_set) if first else []
        team.rest_until_all_arrive()
    return left


def compile_now(tasks: Sequence[str]) -> None:
    """Compile, on this rank alone, kernels that are needed before a run can know all that it needs.

    Those of the loop, which nearly every run needs, are compiled with them, so that no core is idle.
    """
    if undone(tasks):
        longest, *others = bundle_tasks.tasks(0, sparse=True)
        compile_kernels([longest, tasks[0], *others, *tasks[1:], EVALUATION], Team.alone(), threading.Event())
