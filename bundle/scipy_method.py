"""`minimize` as `scipy.optimize.minimize` calls a method of the user's own."""

import inspect
from collections.abc import Callable
from typing import Any, NamedTuple

from bundle.options import Status
from bundle.scipy_forms import sides_of_pairs

_SCIPY_STATUSES = {Status.EVALUATION_LIMIT: 1, Status.TIME_LIMIT: 1, Status.STOPPED: 99}
_OTHER_FAILURE = 2


class ScipyCall(NamedTuple):
    """The arguments that scipy passes on as its user gave them."""

    fun: Callable[..., Any]
    x0: Any
    args: tuple[Any, ...]
    bounds: Any
    constraints: Any
    callback: Callable[..., Any] | None


def as_scipy_method(
    minimize: Callable[..., Any],
    call: ScipyCall,
    jac: Any,
    hess: Any = None,
    hessp: Any = None,
    **options: Any,
) -> Any:
    """Return an `OptimizeResult`. Second derivatives are of no use to a bundle method, and are passed over."""
    if not callable(jac):
        raise ValueError(
            "a bundle method needs a subgradient, and differences give none at a kink: pass jac=True or a function"
        )
    result = minimize(
        lambda x: (call.fun(x, *call.args), jac(x, *call.args)),
        call.x0,
        bounds=_bounds(call.bounds),
        constraints=_constraints(call.constraints),
        callback=_callback(call.callback),
        options=options,
    )
    return _scipy_result(result)


def _bounds(given: Any) -> Any:
    """scipy's are always pairs, while `minimize` reads two pairs as `(lower, upper)`."""
    from scipy.optimize import Bounds

    return given if given is None or isinstance(given, Bounds) else Bounds(*sides_of_pairs(given))


def _constraints(given: Any) -> Any:
    from scipy.optimize import LinearConstraint

    listed = given if isinstance(given, list | tuple) else [given]
    if given is None or not listed:
        return None
    if not all(isinstance(each, LinearConstraint) for each in listed):
        raise ValueError("a bundle method takes only constraints that are a scipy.optimize.LinearConstraint")
    return listed


def _callback(given: Callable[..., Any] | None) -> Callable[[Any], Any] | None:
    """scipy gives a callback the whole result only if its one parameter is called `intermediate_result`."""
    if given is None:
        return None
    if set(inspect.signature(given).parameters) == {"intermediate_result"}:
        return lambda result: given(intermediate_result=_scipy_result(result))
    return lambda result: given(result.x.copy())


def _scipy_result(result: Any) -> Any:
    from scipy.optimize import OptimizeResult

    return OptimizeResult(
        x=result.x,
        fun=result.fun,
        success=result.success,
        status=0 if result.success else _SCIPY_STATUSES.get(result.status, _OTHER_FAILURE),
        message=result.message,
        nfev=result.nfev,
        njev=result.nfev,
        nit=result.nit,
    )
