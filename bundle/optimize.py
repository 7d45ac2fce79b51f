"""`minimize` and `maximize`: the methods in one call, in the manner of scipy.optimize."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from bundle.level import DoublyStabilised, Level
from bundle.method import Evaluation, Method, OracleError
from bundle.options import METHOD_NAMES, Options, Status
from bundle.proximal import ProximalBundle
from bundle.scipy_forms import lower_and_upper, options_from_dict
from bundle.scipy_method import ScipyCall, as_scipy_method
from bundle.volume import Volume
from kernelkit.arrays import Vector

METHODS: dict[str, type[Method]] = dict(
    zip(METHOD_NAMES, (ProximalBundle, Volume, Level, DoublyStabilised), strict=True)
)

_MESSAGES = {
    Status.RUNNING: "The run goes on.",
    Status.CONVERGED: "The stopping test holds: no nearby point is better by more than tol.",
    Status.CUTOFF: "The value has reached the cutoff.",
    Status.STALLED: "No further progress is possible; tol may be finer than the oracle's accuracy.",
    Status.UNBOUNDED: "The function is unbounded.",
    Status.EVALUATION_LIMIT: "Out of evaluations; raise max_evaluations to go on.",
    Status.TIME_LIMIT: "Out of time; raise time_limit to go on.",
    Status.STOPPED: "The callback asked to stop.",
}


@dataclass(frozen=True)
class Result:
    """The best point so far. `fun` is its proven value, whatever the status."""

    x: Vector
    fun: float
    nfev: int
    nit: int
    """Serious steps: how often the centre moved."""
    status: Status
    primal: Vector | None
    """The weighted average of the oracle's primal vectors, if it gave any."""
    limit: float = -np.inf
    """The cuts prove that no point is better than this. It is finite only if every coordinate has both bounds."""

    @property
    def success(self) -> bool:
        return self.status in (Status.CONVERGED, Status.CUTOFF)

    @property
    def message(self) -> str:
        return _MESSAGES[self.status]


def minimize(
    fun: Callable[..., Any],
    x0: ArrayLike,
    args: tuple[Any, ...] = (),
    *,
    bounds: Any = None,
    constraints: Any = None,
    tol: float | None = None,
    max_evaluations: int = 10_000,
    time_limit: float = np.inf,
    cutoff: float | None = None,
    limit: float | None = None,
    callback: Callable[[Result], Any] | None = None,
    groups: int | ArrayLike | None = None,
    linear: ArrayLike | None = None,
    scale: ArrayLike | None = None,
    method: str = "bundle",
    options: Options | Mapping[str, Any] | None = None,
    **from_scipy: Any,
) -> Result:
    """Minimise a convex function, plus `linear . x`, from its values and subgradients.

    `fun(x, *args)` returns `(value, subgradient)` or an `Evaluation`. For a sum it returns a value
    and a row per component; `groups` then gives the number of separate models (1 aggregates them;
    the default is one each) or each component's group. `bounds` is `(lower, upper)`, a pair for each
    coordinate, or a `scipy.optimize.Bounds`. `constraints` is `(matrix, lower, upper)` or scipy's
    `LinearConstraint`. The run ends at a value as good as `cutoff`, and uses that none is better
    than `limit`. `callback` sees each `Result`, and stops the run by returning True or raising
    `StopIteration`. `options` may be a dict, in which scipy's `maxiter` stands for `max_evaluations`.

    It also serves as the `method=` of `scipy.optimize.minimize`, whose `jac` gives the subgradient. Bounds, callback
    and result are then scipy's, and scipy's `options` may hold the keywords here.
    """
    if "jac" in from_scipy:
        limits = {
            "max_evaluations": max_evaluations,
            "time_limit": time_limit,
            "cutoff": cutoff,
            "limit": limit,
        }
        own = partial(minimize, tol=tol, linear=linear, scale=scale, method=method, **limits)  # type: ignore[arg-type]
        return as_scipy_method(own, ScipyCall(fun, x0, args, bounds, constraints, callback), **from_scipy)
    if from_scipy:
        raise TypeError(f"minimize() got an unexpected keyword argument {next(iter(from_scipy))!r}")
    if isinstance(options, Mapping):
        options, max_evaluations = options_from_dict(options, max_evaluations)
    if method not in METHODS:
        raise ValueError(f"method must be one of {', '.join(METHODS)}, not {method!r}")
    if max_evaluations < 1 or not time_limit >= 0:
        raise ValueError("max_evaluations must be at least 1, and time_limit at least 0")
    options = options or Options()
    arguments: dict[str, Any] = {
        "bounds": lower_and_upper(bounds, np.size(x0)),
        "constraints": constraints,
        "linear": linear,
        "scale": scale,
        "options": options if tol is None else replace(options, tol=tol),
    }
    end = time.monotonic() + time_limit
    solver = METHODS[method](x0, **arguments)
    grouping = None
    while (x := solver.ask()) is not None:
        evaluation = _evaluation(fun(x.copy(), *args), solver)
        if not solver.evaluations and (count := np.size(evaluation.value)) > 1:
            grouping = _grouping(groups, count)
            solver = METHODS[method](x0, components=grouping.shape[0], **arguments)
            solver.ask()
        if limit is not None:
            solver.floor = limit
        solver.tell(evaluation if grouping is None else _grouped(evaluation, grouping, solver))
        if cutoff is not None and solver.fun <= cutoff:
            solver.status = Status.CUTOFF
        elif callback is not None and wants_stop(callback, _result(solver)):
            solver.status = Status.STOPPED
        elif solver.evaluations >= max_evaluations and solver.ask() is not None:
            solver.status = Status.EVALUATION_LIMIT
        elif time.monotonic() >= end and solver.ask() is not None:
            solver.status = Status.TIME_LIMIT
    return _result(solver)


def maximize(fun: Callable[..., Any], x0: ArrayLike, args: tuple[Any, ...] = (), **keywords: Any) -> Result:
    """Maximise a concave function. The arguments are those of `minimize`, each in this sense."""

    def negated(x: Vector, *rest: Any) -> Any:
        answer = fun(x, *rest)
        try:
            given = answer if isinstance(answer, Evaluation) else Evaluation(*answer)
            slope = -given.subgradient if sp.issparse(given.subgradient) else np.negative(given.subgradient)
            proven = None if given.proven is None else -given.proven
            return Evaluation(np.negative(given.value), slope, proven, given.primal)
        except (TypeError, ValueError):
            return answer  # `minimize` says what is wrong with it

    for name in ("cutoff", "limit", "linear"):
        if keywords.get(name) is not None:
            keywords[name] = np.negative(keywords[name])
    callback = keywords.get("callback")
    if callback is not None:
        keywords["callback"] = lambda result: callback(_negated(result))
    try:
        result = minimize(negated, x0, args, **keywords)
    except OracleError as error:
        message = str(error).replace("not convex", "not concave").replace(" above ", " below ")
        raise OracleError(message, error.x, None if error.fun is None else -error.fun) from None
    return _negated(result)


def _negated(result: Result) -> Result:
    return replace(result, fun=-result.fun, limit=-result.limit)


def _evaluation(answer: Any, solver: Method) -> Evaluation:
    if isinstance(answer, Evaluation):
        return answer
    if not isinstance(answer, tuple | list) or len(answer) != 2:
        raise solver.fault("it must return (value, subgradient) or an Evaluation")
    return Evaluation(*answer)


def _grouping(groups: int | ArrayLike | None, count: int) -> Any:
    """The matrix that sums components into groups."""
    labels = np.asarray(count if groups is None else groups)
    if labels.shape == () and labels >= 1:
        labels = np.arange(count) * min(int(labels), count) // count
    if labels.shape != (count,):
        raise ValueError(f"groups must be a positive number, or a label for each of the {count} components")
    return sp.csr_array((np.ones(count), (np.unique(labels, return_inverse=True)[1], np.arange(count))))


def _grouped(evaluation: Evaluation, grouping: Any, solver: Method) -> Evaluation:
    def summed(rows: Any) -> Any:
        return grouping @ (rows if sp.issparse(rows) else np.asarray(rows, np.float64))

    try:
        primal = None if evaluation.primal is None else summed(evaluation.primal)
        if primal is not None and grouping.shape[0] == 1:
            primal = primal.sum(axis=0)
        return Evaluation(summed(evaluation.value), summed(evaluation.subgradient), evaluation.proven, primal)
    except (TypeError, ValueError):
        raise solver.fault(f"it must return {grouping.shape[1]} values, and a row for each") from None


def wants_stop(callback: Callable[[Any], Any], result: Any) -> bool:
    """Call it, and say whether it has returned True or raised `StopIteration`."""
    try:
        answer = callback(result)
    except StopIteration:
        return True
    return isinstance(answer, bool | np.bool_) and bool(answer)


def _result(solver: Method) -> Result:
    return Result(
        solver.x,
        solver.fun,
        solver.evaluations,
        solver.serious_steps,
        solver.status,
        solver.primal(),
        min(solver.limit, solver.fun),
    )
