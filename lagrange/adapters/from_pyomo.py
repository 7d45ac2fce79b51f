"""A Pyomo model, with its active objective and constraints. Fixed variables and parameters count as numbers."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo
import scipy.sparse as sp
from pyomo.common.collections import ComponentMap
from pyomo.core.base.indexed_component import IndexedComponent
from pyomo.core.staleflag import StaleFlagManager
from pyomo.repn import generate_standard_repn

from kernelkit.arrays import Indices, Vector
from lagrange.adapters.name_indices import index_at
from lagrange.adapters.tool_model import Entries, ToolAnswer, ToolModel
from lagrange.errors import ModelError
from lagrange.linear.model import LinearModel
from lagrange.mip.labels import numbered

_UNDERSTOOD = ("Constraint", "Objective", "Block", "Suffix")  # of the components that can be active or not


class PyomoModel(ToolModel):
    def __init__(self, block: Any) -> None:
        _check_components(block)
        self._block = block
        self.variables: list[Any] = []
        self._column_of: dict[int, int] = {}
        self.constraints = list(block.component_data_objects(pyo.Constraint, active=True))
        objectives = list(block.component_data_objects(pyo.Objective, active=True))
        if len(objectives) > 1:
            raise ModelError(f"the model has {len(objectives)} active objectives; deactivate all but one")
        self.maximize = bool(objectives) and objectives[0].sense == pyo.maximize
        sign = -1.0 if self.maximize else 1.0
        objective = generate_standard_repn(objectives[0].expr if objectives else 0.0)
        if objective.nonlinear_expr is not None:
            raise ModelError(f"the objective {objectives[0].name} is neither linear nor quadratic")
        cost_columns = self._columns_of(objective.linear_vars)
        pairs = [self._columns_of(pair) for pair in objective.quadratic_vars]
        matrix, row_lower, row_upper = self._read_rows()
        size = len(self.variables)
        cost = np.bincount(np.array(cost_columns, int), np.array(objective.linear_coefs, float), size)
        lower, upper = _sides([variable.bounds for variable in self.variables])
        integer = np.array([_is_integer(variable) for variable in self.variables], bool)
        self.model = LinearModel(
            sign * cost, matrix, row_lower, row_upper, lower, upper, integer, sign * float(objective.constant)
        )
        if pairs:
            half = sp.csr_array((objective.quadratic_coefs, np.transpose(pairs)), (size, size), np.float64)
            self.quadratic = sp.csr_array(sign * (half + half.T))
        row_of = {id(constraint): row for row, constraint in enumerate(self.constraints)}
        self.rows = self._entries("constraint", pyo.Constraint, self.constraints, row_of)
        self.columns = self._entries("variable", pyo.Var, self.variables, self._column_of)

    def _columns_of(self, variables: Sequence[Any]) -> list[int]:
        """A variable gets its column when it is first met."""
        columns = []
        for variable in variables:
            column = self._column_of.setdefault(id(variable), len(self.variables))
            if column == len(self.variables):
                self.variables.append(variable)
            columns.append(column)
        return columns

    def _read_rows(self) -> tuple[Any, Vector, Vector]:
        starts = [0]
        columns: list[int] = []
        values: list[float] = []
        constants = []
        limits = []
        for constraint in self.constraints:
            lower, body, upper = constraint.to_bounded_expression(evaluate_bounds=True)
            terms = generate_standard_repn(body, quadratic=False)
            if terms.nonlinear_expr is not None:
                raise ModelError(
                    f"the constraint {constraint.name} is not linear; convex ones are taken from cvxpy"
                )
            columns += self._columns_of(terms.linear_vars)
            values += terms.linear_coefs
            starts.append(len(columns))
            constants.append(terms.constant)
            limits.append((lower, upper))
        matrix = sp.csr_array((values, columns, starts), (len(limits), len(self.variables)), np.float64)
        matrix.eliminate_zeros()
        row_lower, row_upper = _sides(limits)
        return matrix, row_lower - constants, row_upper - constants

    def _entries(self, what: str, kind: Any, members: list[Any], place_of: dict[int, int]) -> Entries:
        """An indexed component stands for all its members. A fixed variable or an inactive constraint has no place."""

        def find(given: Any) -> Indices | None:
            component = self._block.find_component(given) if isinstance(given, str) else given
            if getattr(component, "ctype", None) is not kind or component.model() is not self._block.model():
                return None
            own = component.values() if component.is_indexed() else [component]
            return np.array([place_of[id(member)] for member in own if id(member) in place_of], np.int64)

        return Entries(what, len(members), lambda place: members[place].name, find)

    def row_families(self) -> Sequence[str]:
        return [constraint.parent_component().local_name for constraint in self.constraints]

    def labels_along(self, index: Any) -> Indices:
        """`index` is a set or its name, an indexed block, or a position in the variables' indices."""
        component = self._block.find_component(index) if isinstance(index, str) else index
        if isinstance(component, int):
            return numbered(index_at(_index_of(variable), component) for variable in self.variables)
        if getattr(component, "ctype", None) is pyo.Block:
            component = component.index_set()
        if getattr(component, "ctype", None) not in (pyo.Set, pyo.RangeSet):
            raise ModelError(f"blocks: {index!s} is no set or indexed block of the model")
        return numbered(map(_KeysAlong(component), self.variables))

    def in_own_shape(self, key: Any, entries: Entries, values: Vector) -> Any:
        """An indexed component gives a dict by its indices."""
        component = self._block.find_component(key) if isinstance(key, str) else key
        members = self.variables if entries.what == "variable" else self.constraints
        by_index = {members[place].index(): float(values[place]) for place in entries.places_of(key).tolist()}
        return by_index if component.is_indexed() else by_index[component.index()]

    def start(self) -> Vector:
        """Return the variables' present values, with NaN for those that have none."""
        return np.array([variable.value for variable in self.variables], np.float64)

    def write(self, answer: ToolAnswer) -> None:
        """Duals and reduced costs go to the suffixes `dual` and `rc`, if the model imports those."""
        if answer.x is not None:
            StaleFlagManager.mark_all_as_stale()
            for variable, value in zip(self.variables, answer.x.tolist(), strict=True):
                variable.set_value(value, skip_validation=True)
            StaleFlagManager.mark_all_as_stale(delayed=True)
        known = {"dual": (self.constraints, answer.duals), "rc": (self.variables, answer.reduced_costs)}
        for name, (members, values) in known.items():
            suffix = self._block.component(name)
            if isinstance(suffix, pyo.Suffix) and suffix.import_enabled():
                suffix.clear_all_values()
                suffix.update(by_component(members, values))


def by_component(members: list[Any], values: Vector | None) -> Any:
    """Return a `ComponentMap` of the values that are known."""
    pairs = () if values is None else zip(members, values.tolist(), strict=True)
    return ComponentMap((member, value) for member, value in pairs if value == value)


class _KeysAlong:
    """Finds the element of one set by which a variable, or a block around it, is indexed."""

    def __init__(self, along: Any) -> None:
        self._along = along
        self._slices: dict[int, slice | None] = {}  # by component

    def __call__(self, variable: Any) -> Any:
        for member in _with_its_blocks(variable):
            component = member.parent_component()
            if id(component) not in self._slices:
                self._slices[id(component)] = self._slice_in(component)
            own = self._slices[id(component)]
            if own is not None:
                return _index_of(member)[own]
        return None

    def _slice_in(self, component: IndexedComponent) -> slice | None:
        """A sparse index set shows its parts in its domain, and a subset its superset."""
        if not component.is_indexed():
            return None
        index_set = component.index_set()
        for whole in (index_set, index_set.domain):
            first = 0
            for part in whole.subsets():
                if not isinstance(part.dimen, int):
                    break
                if part is self._along or part.domain is self._along:
                    return slice(first, first + part.dimen)
                first += part.dimen
        return None


def _with_its_blocks(member: Any) -> Iterator[Any]:
    while member is not None:
        yield member
        member = member.parent_block()


def _index_of(member: Any) -> tuple[Any, ...]:
    index = member.index()
    return index if isinstance(index, tuple) else () if index is None else (index,)


def _sides(pairs: list[tuple[Any, Any]]) -> tuple[Vector, Vector]:
    """Pyomo has None for an infinite bound, which numpy reads as NaN."""
    lower, upper = np.array(pairs, np.float64).reshape(-1, 2).T
    return np.where(np.isnan(lower), -np.inf, lower), np.where(np.isnan(upper), np.inf, upper)


def _is_integer(variable: Any) -> bool:
    if variable.is_continuous():
        return False
    if not variable.is_integer():
        raise ModelError(f"the domain of the variable {variable.name} is no interval of reals or of integers")
    return True


def _check_components(block: Any) -> None:
    if not block.is_constructed():
        raise ModelError("the model is abstract; call its create_instance() first")
    for kind in block.collect_ctypes(active=True):
        if hasattr(kind, "deactivate") and kind.__name__ not in _UNDERSTOOD:
            raise ModelError(
                f"the model has an active {kind.__name__}; transform it into linear constraints first"
            )


read = PyomoModel
