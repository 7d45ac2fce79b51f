"""A linopy model, such as PyPSA makes of a network."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import linopy
import numpy as np
import scipy.sparse as sp
from linopy.constants import Result, Solution, Status

from kernelkit.arrays import Indices, Vector
from lagrange.adapters.tool_model import Entries, ToolAnswer, ToolModel, Verdict
from lagrange.errors import ModelError
from lagrange.linear.model import LinearModel
from lagrange.mip.labels import NO_LABEL

_CONDITIONS = {
    Verdict.OPTIMAL: "optimal",
    Verdict.TIME_LIMIT: "time_limit",
    Verdict.OTHER_LIMIT: "terminated_by_limit",
    Verdict.INTERRUPTED: "user_interrupt",
    Verdict.UNPROVED: "suboptimal",
    Verdict.INFEASIBLE: "infeasible",
    Verdict.UNBOUNDED: "unbounded",
}


class _Labelled:
    """linopy's variables or constraints: named arrays of labels. A masked entry has the label -1, and no place."""

    def __init__(self, what: str, arrays: Any, labels: Indices) -> None:
        self._arrays = arrays
        self.labels = labels
        """By place."""
        self.ranges = {name: arrays[name].range for name in arrays}
        self._end = max((end for _, end in self.ranges.values()), default=0)
        self._coordinates: dict[str, list[list[Any]]] = {}
        self.entries = Entries(what, len(labels), self._name, self._find)

    @cached_property
    def _places(self) -> Indices:
        """By label. The last entry is that of the label -1."""
        places = np.full(self._end + 1, -1)
        places[self.labels] = np.arange(len(self.labels))
        return places

    def labels_of(self, given: Any) -> Any:
        """Return the labels of an array, of a selection from one, or of its name; None for anything else."""
        if isinstance(given, str):
            return self._arrays[given].labels if given in self.ranges else None
        is_own = (
            getattr(given, "model", None) is self._arrays.model
            and getattr(given, "name", None) in self.ranges
        )
        is_a_variable = isinstance(given, linopy.Variable)
        return given.labels if is_own and is_a_variable == (self.entries.what == "variable") else None

    def places_of(self, labels: Any) -> Indices:
        return self._places[np.asarray(labels)]

    def _find(self, given: Any) -> Indices | None:
        labels = self.labels_of(given)
        if labels is None:
            return None
        places = self.places_of(labels).reshape(-1)
        return places[places >= 0]

    def _name(self, place: int) -> str:
        label = self.labels[place]
        name, start = next(
            (name, start) for name, (start, end) in self.ranges.items() if start <= label < end
        )
        if name not in self._coordinates:
            labels = self._arrays[name].labels
            self._coordinates[name] = [labels.get_index(dimension).tolist() for dimension in labels.dims]
        axes = self._coordinates[name]
        index = np.unravel_index(label - start, [len(axis) for axis in axes])
        return (
            f"{name}[{', '.join(str(axis[k]) for axis, k in zip(axes, index, strict=True))}]"
            if axes
            else name
        )

    def by_label(self, values: Vector) -> Vector:
        spread = np.full(self._end, np.nan)
        spread[self.labels] = values
        return spread


class LinopyModel(ToolModel):
    def __init__(self, model: Any) -> None:
        if not isinstance(model, linopy.Model):
            raise ModelError(f"relax takes a linopy.Model, and no {type(model).__name__}")
        matrices = model.matrices
        _check_that_it_is_plain(model, matrices)
        self._linopy = model
        self._variables = _Labelled("variable", model.variables, matrices.vlabels)
        self._constraints = _Labelled("constraint", model.constraints, matrices.clabels)
        self.columns = self._variables.entries
        self.rows = self._constraints.entries
        self.maximize = model.objective.sense == "max"
        sign = -1.0 if self.maximize else 1.0
        self.model = LinearModel(
            cost=sign * matrices.c,
            matrix=sp.csr_array((0, self.columns.count)) if matrices.A is None else matrices.A,
            row_lower=np.where(matrices.sense == "<", -np.inf, matrices.b),
            row_upper=np.where(matrices.sense == ">", np.inf, matrices.b),
            lower=matrices.lb,
            upper=matrices.ub,
            integer=(matrices.vtypes == "B") | (matrices.vtypes == "I"),
        )
        self.semi_continuous = (matrices.vtypes == "S").nonzero()[0].tolist()
        if matrices.Q is not None and matrices.Q.count_nonzero():
            self.quadratic = sp.csr_array(sign * matrices.Q)

    def row_families(self) -> Sequence[str]:
        """Detection passes over digits, so each family gets a word of letters alone."""
        ranges = self._constraints.ranges
        words = np.array(
            ["".join(chr(ord("a") + int(digit)) for digit in str(k)) for k in range(len(ranges))]
        )
        starts = np.array([start for start, _ in ranges.values()])
        return words[np.searchsorted(starts, self._constraints.labels, side="right") - 1].tolist()

    def labels_along(self, index: Any) -> Indices:
        """Equal coordinates make one block, in whichever variables they are."""
        labels = np.full(self.columns.count, NO_LABEL)
        numbers: dict[Any, int] = {}
        arrays = [self._linopy.variables[name].labels for name in self._linopy.variables]
        for array in (array for array in arrays if index in array.dims):
            along = np.array(
                [numbers.setdefault(key, len(numbers)) for key in array.get_index(index)], np.int64
            )
            places = self._variables.places_of(array.transpose(..., index))
            labels[places[places >= 0]] = np.broadcast_to(along, places.shape)[places >= 0]
        if not numbers:
            known = ", ".join(dict.fromkeys(str(dimension) for array in arrays for dimension in array.dims))
            raise ModelError(f"blocks: no variable has the dimension {index!r}; they have {known or 'none'}")
        return labels

    def in_own_shape(self, key: Any, entries: Entries, values: Vector) -> Any:
        """Return a `DataArray`."""
        own = self._variables if entries.what == "variable" else self._constraints
        labels = own.labels_of(key)
        return labels.copy(data=np.r_[values, np.nan][own.places_of(labels)]).rename(None)

    def write(self, answer: ToolAnswer) -> None:
        self._linopy.reset_solution()
        solution = None
        if answer.x is not None and answer.result is not None:
            duals = np.zeros(0) if answer.duals is None else self._constraints.by_label(answer.duals)
            solution = Solution(self._variables.by_label(answer.x), duals, answer.result.objective or 0.0)
        status = Status.from_termination_condition(_CONDITIONS[answer.verdict])
        self._linopy.assign_result(Result(status, solution or Solution()))


def _check_that_it_is_plain(model: Any, matrices: Any) -> None:
    if matrices.indicator_A is not None:
        raise ModelError("indicator constraints are read only from files; write the model with to_file")
    if len(model.variables.sos):
        raise ModelError("the model has special ordered sets; call its apply_sos_reformulation() first")


read = LinopyModel
