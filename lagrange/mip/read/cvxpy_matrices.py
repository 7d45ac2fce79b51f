"""A cvxpy problem's matrices, compiled once, and the rows of a separator's constraints."""

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence, Sized
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from kernelkit.arrays import Indices, Vector
from lagrange.errors import ModelError
from lagrange.linear.model import LinearModel
from lagrange.mip.structure import Names
from lagrange.rows import Row

_UNDERSTOOD = {"nonneg", "nonpos", "pos", "neg", "boolean", "integer", "bounds"}


@dataclass(frozen=True)
class Compiled:
    model: LinearModel  # without the variables' own bounds and integrality
    columns: dict[int, Indices]  # by variable id, in the variable's shape
    rows: dict[int, Indices]  # by constraint id


def short(thing: Any) -> str:
    text = " ".join(str(thing).split())
    return text if len(text) <= 70 else f"{text[:67]}..."


def is_linear(part: Any) -> bool:
    """Say whether an objective or a constraint is linear, once cvxpy has rewritten such terms as abs and max."""
    import cvxpy as cp

    kinds = (cp.constraints.Equality, cp.constraints.Inequality, cp.constraints.Zero, cp.constraints.NonNeg)
    is_plain = isinstance(part, kinds) or not isinstance(part, cp.Constraint)
    return bool(part.is_dcp() and is_plain and all(argument.is_pwl() for argument in part.args))


def check_numbers(label: str, part: Any) -> None:
    if any(argument.is_complex() for argument in part.args):
        raise ModelError(f"{label} has complex numbers, which are not supported")
    for parameter in part.parameters():
        if parameter.value is None:
            raise ModelError(f"{label} has the parameter {parameter.name()}, which has no value")


def _compile(objective: Any, constraints: Sequence[Any]) -> Compiled:
    for label, part in [
        ("the objective", objective),
        *((f"constraint {k}", c) for k, c in enumerate(constraints)),
    ]:
        if not is_linear(part):
            raise ModelError(f"{label} is not linear: {short(part)}")
        check_numbers(label, part)
    return with_cones(objective, constraints, keeps_squares=False)[0]


def with_cones(
    objective: Any, constraints: Sequence[Any], keeps_squares: bool
) -> tuple[Compiled, dict[str, Any]]:
    """Return the problem in Clarabel's form, with cvxpy's own data. The rows of any cones come after the linear ones.

    Plain stand-ins take the variables' places, so that cvxpy keeps one column for each entry.
    """
    import cvxpy as cp
    from cvxpy.atoms.affine.wraps import nonneg_wrap, nonpos_wrap

    stand_in = {v.id: cp.Variable(v.shape) for part in (objective, *constraints) for v in part.variables()}
    if not stand_in:
        raise ModelError("the problem has no variables")

    def copied(node: Any) -> Any:
        if isinstance(node, cp.Variable):
            plain = stand_in[node.id]  # the rules of convexity may rest on its sign
            return (
                nonneg_wrap(plain) if node.is_nonneg() else nonpos_wrap(plain) if node.is_nonpos() else plain
            )
        return node.copy([copied(argument) for argument in node.args]) if node.args else node

    try:
        problem = cp.Problem(type(objective)(copied(objective.args[0])), [copied(c) for c in constraints])
        data = problem.get_problem_data(
            cp.CLARABEL, ignore_dpp=True, solver_opts={"use_quad_obj": keeps_squares}
        )[0]
    except (ValueError, cp.error.DCPError) as error:
        raise ModelError(f"cvxpy cannot compile the problem: {short(error)}") from None
    program = data["param_prob"]
    matrix = sp.csr_array(data["A"])
    limit = np.asarray(data["b"], np.float64)
    matrix.eliminate_zeros()

    def block(first: int, shape: tuple[int, ...]) -> Indices:
        return (first + np.arange(np.prod(shape, dtype=np.int64))).reshape(shape, order="F")

    starts = np.cumsum([0, *(constraint.size for constraint in program.constraints)])
    first_row = {constraint.id: start for constraint, start in zip(program.constraints, starts, strict=False)}
    sizes = {constraint.id: constraint.size for constraint in program.constraints}
    free = np.full(matrix.shape[1], np.inf)
    lower = np.where(np.arange(len(limit)) < data["dims"].zero, limit, -np.inf)
    offset = float(program.apply_parameters(quad_obj="P" in data)[1 + ("P" in data)])
    compiled = Compiled(
        LinearModel(
            np.asarray(data["c"], np.float64),
            matrix,
            lower,
            limit,
            -free,
            free,
            np.zeros(len(free), bool),
            offset,
        ),
        {
            key: block(program.var_id_to_col[v.id], v.shape)
            for key, v in stand_in.items()
            if v.id in program.var_id_to_col
        },
        {
            old.id: block(
                first_row[new.id], (sizes[new.id],) if isinstance(old, cp.SOC | cp.ExpCone) else old.shape
            )
            for old, new in zip(constraints, problem.constraints, strict=True)
            if new.id in first_row
        },
    )
    return compiled, data


def declare(variable: Any, columns: Indices, model: LinearModel, stated: Collection[str] = ()) -> None:
    """Write a variable's attributes into the model, but for those that are `stated` as constraints.

    As in cvxpy, one that is false in any way is off.
    """
    given = {name: value for name, value in variable.attributes.items() if _is_on(value)}
    for name in sorted(set(given) - _UNDERSTOOD - set(stated)):
        raise ModelError(
            f"variable {variable.name()} is declared {name}, which is not supported; state it as constraints"
        )
    lower, upper = (
        _bound(variable, side, unset)
        for side, unset in zip(given.get("bounds", (None, None)), (-np.inf, np.inf), strict=True)
    )
    model.lower[columns] = np.maximum(lower, 0 if {"nonneg", "pos"} & set(given) else -np.inf)
    model.upper[columns] = np.minimum(upper, 0 if {"nonpos", "neg"} & set(given) else np.inf)
    for name in {"integer", "boolean"} & set(given):
        chosen = columns if np.isscalar(given[name]) else _entries(variable, name, np.atleast_1d(columns))
        model.integer[chosen] = True
        if name == "boolean":
            model.lower[chosen] = np.maximum(model.lower[chosen], 0)
            model.upper[chosen] = np.minimum(model.upper[chosen], 1)


def _entries(variable: Any, attribute: str, columns: Indices) -> Indices:
    """Return the columns that an attribute's indices name.

    They hold a sequence for each axis, or an index for each entry. Where both fit, the installed cvxpy decides.
    """
    given = variable.attributes[attribute]
    try:
        indices = np.array([np.atleast_1d(each) for each in given], np.int64)
        readings = [indices.T, indices] if _cvxpy_reads_by_entry(given) else [indices, indices.T]
        for by_axis in readings:
            if len(by_axis) == columns.ndim:
                return columns[tuple(by_axis)]
    except (IndexError, TypeError, ValueError):
        pass
    raise ModelError(
        f"variable {variable.name()}: {attribute}={short(given)} names no entries of its shape {variable.shape}"
    )


def _cvxpy_reads_by_entry(indices: Any) -> bool:
    """Ask cvxpy, whose versions differ: the sample is one entry twice by axis, and the diagonal by entry."""
    import cvxpy as cp
    from cvxpy.reductions.matrix_stuffing import extract_mip_idx

    diagonal = [(0, 0), (1, 1)]
    sample = cp.Variable((2, 2), integer=tuple(diagonal) if isinstance(indices, tuple) else diagonal)
    _, entries = extract_mip_idx([sample])
    return len(set(entries)) == 2


def _is_on(attribute: Any) -> bool:
    return bool(len(attribute) if isinstance(attribute, Sized) else attribute)


def _bound(variable: Any, side: Any, unset: float) -> Any:
    value: Any = unset if side is None else getattr(side, "value", side)
    if value is None:
        raise ModelError(f"a bound of variable {variable.name()} is a parameter that has no value")
    return value.toarray() if sp.issparse(value) else value


def _namer(labelled: Iterable[tuple[str, Indices]], other: str) -> Callable[[int], str]:
    known = [(int(indices.min()), label, indices.shape) for label, indices in labelled if indices.size]
    return partial(_name, known, other)


def _name(known: list[tuple[int, str, tuple[int, ...]]], other: str, index: int) -> str:
    for first, label, shape in known:
        if first <= index < first + np.prod(shape):
            place = np.unravel_index(index - first, shape, order="F") if shape else ()
            return f"{label}[{', '.join(map(str, place))}]" if shape else label
    return f"{other} {index}"


class ByVariable(dict[Any, Vector]):
    """Values by cvxpy variable. A variable's copy, as pickling makes it, finds them too."""

    def __missing__(self, variable: Any) -> Vector:
        for known, values in self.items():
            if known.id == getattr(variable, "id", None) and known.name() == variable.name():
                return values
        raise KeyError(variable)


def by_variable(columns: Sequence[tuple[Any, Indices]], values: Vector) -> ByVariable:
    return ByVariable((variable, values[own]) for variable, own in columns)


def compiled_problem(problem: Any) -> tuple[Compiled, Names]:
    """Return the problem's matrices, with the variables' own bounds and integrality."""
    compiled = _compile(problem.objective, problem.constraints)
    for variable in problem.variables():
        declare(variable, compiled.columns[variable.id], compiled.model)
    return compiled, names_of(problem, compiled)


def names_of(problem: Any, compiled: Compiled) -> Names:
    variables = problem.variables()
    rows = (
        (f"constraint {k}", compiled.rows[c.id])
        for k, c in enumerate(problem.constraints)
        if c.id in compiled.rows
    )
    columns = ((variable.name(), compiled.columns[variable.id]) for variable in variables)
    return Names(_namer(rows, "auxiliary row"), _namer(columns, "auxiliary variable"))


def columns_of(variables: Any, compiled: Compiled) -> list[Indices]:
    foreign = [each for each in variables if getattr(each, "id", None) not in compiled.columns]
    if len(foreign):
        variable = foreign[0]
        raise ModelError(f"{short(variable)} is not one of the problem's variables")
    return [compiled.columns[variable.id] for variable in variables]


def rows_of(constraints: list[Any], columns: dict[int, Indices]) -> Iterator[Row]:
    import cvxpy as cp

    if not constraints:
        return
    found = _compile(cp.Minimize(0), constraints)
    column_of = np.full(len(found.model.cost), -1)
    for variable, own in found.columns.items():
        column_of[own] = columns.get(variable, -1)
    if (column_of < 0).any():
        raise ModelError("a separator's constraints must be affine in the problem's own variables")
    matrix = found.model.matrix
    for row, sides in enumerate(zip(found.model.row_lower, -found.model.row_upper, strict=True)):
        place = slice(matrix.indptr[row], matrix.indptr[row + 1])
        for sign, lower in zip((1, -1), sides, strict=True):
            if np.isfinite(lower):
                yield Row(column_of[matrix.indices[place]], sign * matrix.data[place], lower)
