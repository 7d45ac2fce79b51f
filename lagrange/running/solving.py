"""`solve`: the signals, the team, the kernels and the clock that the loop needs."""

import signal
import threading
from collections.abc import Callable, Sequence
from dataclasses import fields
from typing import Any

from threadpoolctl import threadpool_limits

from lagrange.interfaces import Heuristic, Relaxation, Solution, Stage
from lagrange.parallel.threads_and_ranks import team_of
from lagrange.result import FROM_START, Progress, Result
from lagrange.running.best_known import BestKnown, Check
from lagrange.running.checkpoint import in_sole_use
from lagrange.running.compiling import compile_kernels, loop_tasks
from lagrange.running.log import with_a_log
from lagrange.running.loop import Callback, Loop, RunPlan
from lagrange.running.resuming import Problem
from lagrange.running.searcher import SearchPlan
from lagrange.running.signals import catching_signals
from lagrange.settings import Settings
from lagrange.tree.warm_up import TASKS as TREE_TASKS


def solve(
    relaxation: Relaxation | Sequence[Relaxation | Stage],
    heuristics: Sequence[Heuristic] = (),
    *,
    check: Check | None = None,
    callback: Callable[[Progress], Any] | None = None,
    identity: str = "",
    warm_up: Sequence[str] = (),
    known: Solution | None = None,
    independent: bool = False,
    **settings: Any,
) -> Result:
    """Maximise the Lagrangian bound, and look for solutions with the heuristics.

    The duals of several relaxations are solved in turn. `check` gives a solution's true cost, or None to reject
    it; no solution is kept without it passing. `callback` is called on rank 0 a few times a second, and ends
    the run by returning True or raising `StopIteration`.
    `identity` names the problem's data, so that another problem's checkpoint or certificate is refused. `warm_up`
    names functions, as `module:function`, that call the problem's numba kernels on tiny data: on an empty
    cache they run first, in processes side by side. `known` is a solution from before the run.
    `independent` promises that the heuristics and `check` share no changing data with other threads; only then do
    they get several threads under a `work_limit`. The other keywords are the fields of `Settings`.
    """
    given = [relaxation] if isinstance(relaxation, Relaxation | Stage) else relaxation
    plan = RunPlan(
        stages=[stage if isinstance(stage, Stage) else Stage(stage) for stage in given],
        search=SearchPlan(heuristics, independent=independent),
        check=check,
        problem=Problem(identity, known=known),
        warm_up=warm_up,
    )
    return run(plan, settings_of(settings), with_a_log(callback))


def settings_of(keywords: dict[str, Any]) -> Settings:
    unknown = sorted(set(keywords) - {field.name for field in fields(Settings)})
    if unknown:
        raise TypeError(f"solve() has no setting {unknown[0]!r}")
    return Settings(**keywords)


def run(plan: RunPlan, settings: Settings, callback: Callback | None) -> Result:
    """Collective: compile what is missing, start the clock, and run the loop."""
    stop = settings.stop or threading.Event()
    with (
        catching_signals(stop) as received,
        team_of(settings.communicator, settings.threads) as team,
        in_sole_use(settings.checkpoint, team),
        threadpool_limits(1),  # BLAS threads would multiply with ours, and with the ranks.
    ):
        relaxations = [stage.relaxation for stage in plan.stages]
        own_kernels = loop_tasks(relaxations, settings)
        has_tree = settings.branch and any(each.branching is not None for each in relaxations)
        longest_first = [*own_kernels[:1], *(TREE_TASKS if has_tree else ()), *plan.warm_up, *own_kernels]
        compile_kernels(longest_first, team, stop)
        clock = settings._new_clock(stop)
        best = BestKnown(plan.check, clock, relaxations)
        if plan.problem.known is not None:
            best.offer(plan.problem.known, FROM_START)
        result = Loop(plan, best, settings, team, clock, callback).run()
    if signal.SIGTERM in received:  # The checkpoint is safe; now the program ends as it was told to.
        signal.raise_signal(signal.SIGTERM)
    return result
