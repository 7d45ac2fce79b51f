"""From a linear cvxpy problem to a `Decomposition`, and from vectors back to its constraints and variables."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from kernelkit.arrays import Indices, Vector
from lagrange.errors import ModelError
from lagrange.linear.model import LinearModel
from lagrange.mip.decomposition import Decomposition
from lagrange.mip.detect.findings import Detection
from lagrange.mip.detect.trial import detect
from lagrange.mip.labels import NO_LABEL, are_groups, labels_of_groups, structure_by_labels
from lagrange.mip.linking import Structure, blocks_around
from lagrange.mip.read.cvxpy_matrices import (
    Compiled,
    by_variable,
    columns_of,
    compiled_problem,
    rows_of,
    short,
)
from lagrange.mip.read.cvxpy_parameters import ParameterWatch, unsolved
from lagrange.mip.read.cvxpy_results import CvxpyHome
from lagrange.mip.translation import Translation
from lagrange.rows import Row


class PerConstraint(Sequence[Any]):
    """Values in the order of the relaxed constraints. A constraint serves as an index too."""

    def __init__(self, constraints: Sequence[Any], values: Sequence[Any]) -> None:
        self._position = {c.id: k for k, c in enumerate(constraints)}
        self._values = list(values)

    def __getitem__(self, key: Any) -> Any:
        return self._values[self._position[key.id] if hasattr(key, "dual_value") else key]

    def _has(self, constraint: Any) -> bool:
        return constraint.id in self._position

    def __len__(self) -> int:
        return len(self._values)

    def __repr__(self) -> str:
        return repr(self._values)


class CvxpySource(NamedTuple):
    """The arguments of `relax`."""

    problem: Any
    relaxed: list[Any] | None  # None if the structure is to be detected
    linking: list[Any]
    one_block: bool
    separator: Callable[[dict[Any, Vector]], Iterable[Any]] | None
    blocks: Any = None


class _FromCvxpy(Decomposition):
    """It reads its problem again whenever a Parameter has changed. A detected structure is kept."""

    def __init__(
        self, source: CvxpySource, communicator: Any = None, detection: Detection | None = None
    ) -> None:
        self._source = source
        self._watch = ParameterWatch([source.problem])
        compiled, names = compiled_problem(source.problem)
        found: Structure | Detection
        if source.relaxed is None:
            found = detection or detect(compiled.model, names, communicator=communicator)
            rows = found.structure.relaxed
            relaxed = constraints_with(source.problem, compiled, rows)
        elif source.blocks is not None:
            stated = stated_structure(compiled, source.relaxed, []).relaxed
            found = structure_by_labels(compiled.model, labels_of(source, compiled), stated)
            rows = found.relaxed
            relaxed = constraints_with(source.problem, compiled, rows)
        else:
            relaxed = source.relaxed
            found = stated_structure(compiled, relaxed, source.linking)
            rows = found.relaxed
        columns = [(variable, compiled.columns[variable.id]) for variable in source.problem.variables()]
        translation = Translation(
            names,
            maximize=source.problem.objective.NAME == "maximize",
            expects_parts=not (source.one_block or source.relaxed is None),
            by_row=partial(by_constraint, compiled, relaxed, rows),
            by_column=partial(by_variable, columns),
        )

        def separate(primal: Vector) -> Iterator[Row]:
            assert source.separator is not None
            return rows_of(list(source.separator(by_variable(columns, primal)) or ()), compiled.columns)

        super().__init__(compiled.model, found, translation, separate if source.separator else None)
        self._home = CvxpyHome(source.problem)
        self._model_as_read = compiled.model

    def __reduce__(self) -> Any:
        self._refresh()
        source = self._source._replace(problem=unsolved(self._source.problem))
        model = self._arguments[0]
        updated = None if model is self._model_as_read else model
        return _restored, (source, self._detection, updated), {"_own": self._own}

    def _refresh(self) -> None:
        if self._watch.changed():
            detection = None if self._detection is None else self._detection.for_other_data()
            self._take_over(_FromCvxpy(self._source, detection=detection))


def _restored(source: CvxpySource, detection: Detection | None, updated: LinearModel | None) -> _FromCvxpy:
    decomposition = _FromCvxpy(source, None, detection)
    if updated is not None:
        decomposition._take_over(decomposition._with_model(updated))
    return decomposition


def labels_of(source: CvxpySource, compiled: Compiled) -> Indices:
    """`blocks` is an axis of all variables that have it, an axis for each of some variables, or groups of variables."""
    size = len(compiled.model.cost)
    axes = source.blocks
    if are_groups(axes):

        def columns_of_group(group: Any) -> Indices:
            members = [group] if hasattr(group, "variables") else group
            return np.concatenate([np.ravel(own) for own in columns_of(members, compiled)])

        return labels_of_groups(axes, columns_of_group, size)
    if isinstance(axes, int):
        axes = {
            variable: axes
            for variable in source.problem.variables()
            if -variable.ndim <= axes < variable.ndim
        }
    if not isinstance(axes, Mapping):
        raise ModelError(
            f"blocks must be an axis, a dict of axes by variable, or lists of variables, not {axes!r}"
        )
    labels = np.full(size, NO_LABEL)
    for variable, axis in axes.items():
        columns = compiled.columns.get(getattr(variable, "id", -1))
        if columns is None or not -columns.ndim <= axis < columns.ndim:
            raise ModelError(f"blocks: {short(variable)} is no variable of the problem with an axis {axis}")
        labels[columns] = np.indices(columns.shape)[axis]
    return labels


def constraints_with(problem: Any, compiled: Compiled, rows: Indices) -> list[Any]:
    """Return the problem's constraints that have any of these rows."""
    known = [constraint for constraint in problem.constraints if constraint.id in compiled.rows]
    return [constraint for constraint in known if np.isin(compiled.rows[constraint.id], rows).any()]


def stated_structure(compiled: Compiled, relaxed: list[Any], linking: list[Any]) -> Structure:
    links = np.zeros(len(compiled.model.cost), bool)
    for columns in columns_of(linking, compiled):
        links[columns] = True
    rows = [np.zeros(0, np.int64)]
    for constraint in relaxed:
        if constraint.id not in compiled.rows:
            raise ModelError(f"the constraint {short(constraint)} is not one of the problem's")
        rows.append(compiled.rows[constraint.id].reshape(-1))
    return blocks_around(compiled.model, np.concatenate(rows), links)


def by_constraint(compiled: Compiled, relaxed: list[Any], rows: Indices, values: Vector) -> PerConstraint:
    whole = np.bincount(rows, values, len(compiled.model.row_lower))
    return PerConstraint(relaxed, [np.asarray(whole[compiled.rows[constraint.id]]) for constraint in relaxed])
