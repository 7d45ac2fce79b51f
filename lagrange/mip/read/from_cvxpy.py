"""From a linear cvxpy problem to a `Decomposition`, and from vectors back to its constraints and variables."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from kernelkit.arrays import Indices, Vector
from lagrange.errors import ModelError
from lagrange.mip.decomposition import Decomposition
from lagrange.mip.detect.findings import Detection
from lagrange.mip.detect.trial import detect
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
from lagrange.mip.translation import Translation
from lagrange.rows import Row


class PerConstraint(Sequence[Any]):
    """Values in the order of the relaxed constraints. A constraint serves as an index too."""

    def __init__(self, constraints: Sequence[Any], values: Sequence[Any]) -> None:
        self._position = {c.id: k for k, c in enumerate(constraints)}
        self._values = list(values)

    def __getitem__(self, key: Any) -> Any:
        return self._values[self._position[key.id] if hasattr(key, "dual_value") else key]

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

    def __reduce__(self) -> Any:
        self._refresh()
        source = self._source._replace(problem=unsolved(self._source.problem))
        return _FromCvxpy, (source, None, self._detection), {"_own": self._own}

    def _refresh(self) -> None:
        if not self._watch.changed():
            return
        detection = None if self._detection is None else self._detection._replace(lp=-np.inf)
        fresh = _FromCvxpy(self._source, detection=detection)
        if self._own and fresh.blocks != self.blocks:
            raise ModelError(
                "a Parameter has changed the blocks, of which one was replaced; call relax again"
            )
        fresh._own = self._own
        self.__dict__ = fresh.__dict__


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
