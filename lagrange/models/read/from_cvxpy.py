"""From a cvxpy problem to a `Decomposition`, and from vectors back to its constraints and variables."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from kernelkit.arrays import Vector
from lagrange.errors import ModelError
from lagrange.models.decomposition import Decomposition
from lagrange.models.detect.findings import Detection
from lagrange.models.detect.trial import detect
from lagrange.models.linking import Structure, blocks_around
from lagrange.models.read.cvxpy_matrices import columns_of, compiled_problem, rows_of, short
from lagrange.models.translation import Translation
from lagrange.rows import Row


class PerConstraint(Sequence[Any]):
    """Values in the order of the relaxed constraints. A constraint serves as an index too."""

    def __init__(self, constraints: Sequence[Any], values: Sequence[Any]) -> None:
        self._position, self._values = {c.id: k for k, c in enumerate(constraints)}, list(values)

    def __getitem__(self, key: Any) -> Any:
        return self._values[self._position[key.id] if hasattr(key, "dual_value") else key]

    def __len__(self) -> int:
        return len(self._values)

    def __repr__(self) -> str:
        return repr(self._values)


def relax(
    problem: Any,
    constraints: Any = None,
    *,
    linking: Any = (),
    one_block: bool = False,
    separator: Callable[[dict[Any, Vector]], Iterable[Any]] | None = None,
    communicator: Any = None,
) -> Decomposition:
    """Relax some constraints of a linear or mixed-integer cvxpy problem, and find the blocks that remain.

    Each block gets a copy of the `linking` variables that it holds. If neither is named, the structure is detected,
    by all ranks of the `communicator` together.

    In the result, `multipliers` has an array per relaxed constraint, in cvxpy's sign convention, and
    `primal` and `solution` map each variable to its value. If all variables stay in one block, that is
    an error unless `one_block` allows it. `separator` takes the recovered primal, and returns cvxpy
    inequalities that every solution satisfies; the violated ones are relaxed too.
    """
    import cvxpy as cp

    (compiled, names), variables = compiled_problem(problem), problem.variables()
    links, model = np.zeros(len(compiled.model.cost), bool), compiled.model
    for columns in columns_of([linking] if isinstance(linking, cp.Expression) else list(linking), compiled):
        links[columns] = True
    found: Structure | Detection
    if detects := constraints is None and not links.any():
        found = detect(model, names, communicator=communicator)
        chosen = found.structure.relaxed
        relaxed = [
            c
            for c in problem.constraints
            if c.id in compiled.rows and np.isin(compiled.rows[c.id], chosen).any()
        ]
    else:
        given = (
            [constraints]
            if isinstance(constraints, cp.Constraint)
            else ()
            if constraints is None
            else constraints
        )
        relaxed = list({c.id: c for c in given}.values())
        for constraint in [c for c in relaxed if c.id not in compiled.rows][:1]:
            raise ModelError(f"the constraint {short(constraint)} is not one of the problem's")
        chosen = np.concatenate([np.zeros(0, np.int64), *(compiled.rows[c.id].reshape(-1) for c in relaxed)])
        found = blocks_around(model, chosen, links)

    def by_row(values: Vector) -> PerConstraint:
        whole = np.bincount(chosen, values, len(model.row_lower))
        return PerConstraint(
            relaxed, [np.asarray(whole[compiled.rows[constraint.id]]) for constraint in relaxed]
        )

    def by_column(values: Vector) -> dict[Any, Vector]:
        return {variable: values[compiled.columns[variable.id]] for variable in variables}

    def separate(primal: Vector) -> Iterator[Row]:
        return rows_of(list(separator(by_column(primal)) or ()) if separator else [], compiled.columns)

    maximize = isinstance(problem.objective, cp.Maximize)
    translation = Translation(names, maximize, not (one_block or detects), by_row, by_column)
    return Decomposition(model, found, translation, separate if separator else None)
