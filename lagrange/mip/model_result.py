"""Between a run and the user's model: its settings, its progress and its result, in the model's own sense."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any, NamedTuple, TypeVar

from kernelkit.arrays import Vector
from lagrange.clock import Clock
from lagrange.errors import OutOfTime
from lagrange.ledger import TimeUse
from lagrange.mip.summary import summary_of
from lagrange.mip.translation import Translation
from lagrange.parallel.threads_and_ranks import team_of
from lagrange.result import Progress, Result, Status, relative_gap
from lagrange.running.loop import Callback
from lagrange.running.preparation import in_time
from lagrange.running.solving import settings_of
from lagrange.settings import AUTO, Settings

_Plan = TypeVar("_Plan")

SECONDS_PER_VALUE = 1.5e-6  # that it takes to put a variable's value under its name, in a result or a file


class Incumbent(NamedTuple):
    """A verified solution that has been the best of its run, in the form of a result's."""

    objective: float
    solution: Any


@dataclass(frozen=True, kw_only=True)
class ModelResult:
    """Numbers are in the model's own sense, and vectors in the form in which the model was given."""

    status: Status
    bound: float
    """The best bound; infinite if there was no time for one. Without `branch`, it is `root_bound`."""
    root_bound: float | None = None
    """The Lagrangian bound, which `multipliers` prove."""
    bound_source: str = "lagrangian"
    """What proved `bound`: "lagrangian"; "lp" if the dual has added nothing to its start; "tree"; "highs";
    "clarabel", where it has solved a convex model whole; or "sampling", where it is an estimate."""
    nodes: int = 0
    """Of our own tree, below the root."""
    trusted_leaves: int = 0
    """Those of them that HiGHS closed."""
    multipliers: Any
    primal: Any
    """The recovered primal: an average of the blocks' solutions that nearly satisfies the relaxed rows."""
    objective: float | None
    solution: Any
    """The best feasible solution, or None."""
    iterations: int
    seconds: float
    history: tuple[Progress, ...]
    copy_multipliers: dict[str, float] | None = None
    """Of the rows that tie the blocks' copies of linking variables to those variables."""
    scenario_costs: dict[str, float] | None = None
    """For a stochastic program: what `solution` costs in each scenario; after sampling, in those of a fresh sample."""
    scenario_solutions: Mapping[str, Any] | None = field(default=None, compare=False, repr=False)
    """The values of all variables in each scenario, which are the same where two scenarios share a node."""
    scenario_duals: Mapping[str, Any] | None = field(default=None, compare=False, repr=False)
    """Of each scenario's rows, if its later stages are LPs: how fast its objective rises with each right side."""
    bound_interval: tuple[float, float] | None = None
    """After sampling, `bound` and `objective` are estimates, and these are their confidence intervals at 95%."""
    objective_interval: tuple[float, float] | None = None
    replications: int = 0
    """How many samples were solved."""
    wait_and_see: float | None = None
    """With `analyse`: the objective if each scenario were known before the first stage."""
    evpi: float | None = None
    """The expected value of perfect information: how much better `wait_and_see` is than `objective`."""
    vss: float | None = None
    """The value of the stochastic solution: how much better `objective` is than the mean scenario's first stage."""
    solution_source: str | None = None
    """What found `solution`: a heuristic by its name, "tree", "highs", "start", "last solve" or "trivial"."""
    strengthened: bool = False
    """Whether the blocks had bounds that the relaxed rows imply. `multipliers` prove `root_bound` with those."""
    by_benders: bool = False
    """Whether Benders decomposition was used on a model. Its cuts prove `root_bound`, and there are no multipliers."""
    time_use: TimeUse = field(default=TimeUse(), compare=False)
    pool: tuple[Incumbent, ...] = field(default=(), compare=False, repr=False)
    """`solution`, and those that were the best before it, up to `pool_size` in all. The best comes first."""
    structure: Mapping[str, str] = field(default_factory=dict, compare=False, repr=False)
    """The summary's lines on the blocks or the scenarios, by label."""

    def summary(self) -> str:
        """Return a few lines on the blocks, the figures, and what has proved and found them."""
        return summary_of(self)

    @property
    def gap(self) -> float | None:
        return relative_gap(self.bound, self.objective)


def model_settings(translation: Translation, given: dict[str, Any], branch: bool) -> Settings:
    target = given.get("target")
    if isinstance(target, Real):
        given["target"] = translation.signed(float(target)) if math.isfinite(target) else math.inf
    return settings_of({"groups": AUTO, "branch": branch} | given)


def prepared(task: Callable[[], _Plan], settings: Settings) -> tuple[_Plan | None, float]:
    """Collective: what a task makes ready for a run, or None if the time is up first; and the seconds spent."""
    clock = Clock(settings.time_limit, settings.stop)
    with team_of(settings.communicator, 1) as team:
        try:
            with team.together():
                plan = in_time(task, clock)
        except OutOfTime:
            return None, clock._agree(team.gather)
        return plan, clock._agree(team.gather)


def with_less_time(settings: Settings, spent: float) -> Settings:
    return replace(settings, time_limit=max(settings.time_limit - spent, 0.0))


def with_more_seconds(result: ModelResult, spent: float) -> ModelResult:
    """The result, counting the seconds that were spent before its run."""
    time_use = result.time_use._replace(start=result.time_use.start + spent)
    return replace(result, seconds=result.seconds + spent, time_use=time_use)


def empty_result(maximize: bool, settings: Settings) -> ModelResult:
    """Return the result of a run that has ended before its first step."""
    interrupted = settings.stop is not None and settings.stop.is_set()
    bound = math.inf if maximize else -math.inf
    return ModelResult(
        status=Status.INTERRUPTED if interrupted else Status.TIME_LIMIT,
        bound=bound,
        root_bound=bound,
        multipliers=None,
        primal=None,
        objective=None,
        solution=None,
        iterations=0,
        seconds=0.0,
        history=(),
    )


def in_sense(now: Progress, translation: Translation) -> Progress:
    signed = translation.signed
    root = None if now.root_bound is None else signed(now.root_bound)
    moment = now._replace(bound=signed(now.bound), cost=signed(now.cost))._in_tree(now.nodes, root)
    moment._solutions = now._solutions
    return moment


def callback_in_sense(callback: Callback | None, translation: Translation) -> Callback | None:
    """Return a callback for the run that shows the user's callback its numbers in the model's own sense."""
    if callback is None:
        return None
    return lambda now: callback(in_sense(now, translation))


def result_of(
    run: Result,
    translation: Translation,
    by_lp: bool,
    multipliers: Any,
    primal: Vector | None,
    solution: Vector | None,
) -> ModelResult:
    """`by_lp` says that the root's bound is no more than an LP's."""
    beyond = "highs" if run.bound > run.tree_bound else "tree"
    return ModelResult(
        status=run.status,
        bound=translation.signed(run.bound),
        root_bound=translation.signed(run.dual_bound),
        bound_source=beyond if run.bound > run.dual_bound else "lp" if by_lp else "lagrangian",
        nodes=run.nodes,
        trusted_leaves=run.trusted_leaves,
        multipliers=multipliers,
        primal=None if primal is None else translation.by_column(primal + 0.0),
        objective=None if run.cost is None else translation.signed(run.cost),
        solution=None if solution is None else translation.by_column(solution + 0.0),
        iterations=run.iterations,
        solution_source=run.solution_source,
        seconds=run.seconds,
        time_use=run.time_use,
        history=tuple(in_sense(now, translation) for now in run.history),
    )
