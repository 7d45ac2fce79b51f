"""Noticing that the Parameters of cvxpy problems have changed since the problems were read."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import scipy.sparse as sp


class ParameterWatch:
    """Keeps a copy of each Parameter's value."""

    def __init__(self, problems: Iterable[Any]) -> None:
        found = {parameter.id: parameter for problem in problems for parameter in _parameters(problem)}
        self._parameters = list(found.values())
        self._values = [_value(parameter) for parameter in self._parameters]

    def changed(self) -> bool:
        return not all(map(np.array_equal, self._values, map(_value, self._parameters)))


def unsolved(problem: Any) -> Any:
    """The same problem without what a solver has left in it, which may not pickle."""
    return type(problem)(problem.objective, problem.constraints)


def _parameters(problem: Any) -> list[Any]:
    """Return the problem's parameters, including those in the variables' bounds."""
    found = list(problem.parameters())
    for variable in problem.variables():
        for bound in variable.attributes.get("bounds") or ():
            found += bound.parameters() if hasattr(bound, "parameters") else []
    return found


def _value(parameter: Any) -> Any:
    value = parameter.value
    return value.toarray() if sp.issparse(value) else np.array(value)
