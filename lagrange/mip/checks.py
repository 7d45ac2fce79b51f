"""What every model must pass, from whichever source it comes."""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from kernelkit.arrays import Flags, Vector
from lagrange.clock import Clock
from lagrange.errors import InfeasibleError, ModelError, note
from lagrange.interfaces import Solution
from lagrange.linear.highs import Solver
from lagrange.linear.model import INFINITE, LinearModel, entry_rows, with_infinities
from lagrange.linear.scaling import DROPPED, FEASIBLE, NOUGHT, Scaling
from lagrange.mip.structure import Names

NOISE = 1e-15  # a smaller number, beside ordinary ones, is what rounding has left of 0
EMPTY_NOISE = 1e-10  # the same, for the side of a row without terms


def checked(model: LinearModel, names: Names) -> LinearModel:
    """The model, in which bounds and sides from 1e20 on are infinite. No other number may be."""
    huge_costs = (~(np.abs(model.cost) < INFINITE)).nonzero()[0]
    if len(huge_costs):
        column = huge_costs[0]
        raise ModelError(
            f"the costs must be finite and below 1e20, and that of {names.column(column)} is not"
        )
    huge_entries = (~(np.abs(model.matrix.data) < INFINITE)).nonzero()[0]
    if len(huge_entries):
        k = huge_entries[0]
        row = entry_rows(model.matrix)[k]
        column = model.matrix.indices[k]
        raise ModelError(
            "the matrix must be finite and below 1e20, and the coefficient of "
            f"{names.column(column)} in row {names.row(row)} is not"
        )
    if not np.isfinite(model.offset):
        raise ModelError("the objective's constant must be finite")
    sides: dict[str, Any] = {
        name: with_infinities(getattr(model, name)) for name in ("row_lower", "row_upper", "lower", "upper")
    }
    model = replace(model, **sides)
    for kind, name, lower, upper in (
        ("row", names.row, model.row_lower, model.row_upper),
        ("variable", names.column, model.lower, model.upper),
    ):
        undefined = (np.isnan(lower) | np.isnan(upper)).nonzero()[0]
        if len(undefined):
            k = undefined[0]
            raise ModelError(f"{kind} {name(k)} has a limit that is NaN")
        unreachable = ((lower == np.inf) | (upper == -np.inf)).nonzero()[0]
        if len(unreachable):
            k = unreachable[0]
            raise InfeasibleError(f"{kind} {name(k)} would have to be infinite; from 1e20 on, a number is")
    return model


def without_noise(model: LinearModel, names: Names | None = None) -> LinearModel:
    """The model, with 0 for each number that is a rounding error, such as 1e-17. With `names`, a note says so.

    Scaling would take such a number for a sign of a tiny unit, and give it the force of any other.
    """
    numbers = np.concatenate([model.cost, model.matrix.data, model.row_lower, model.row_upper])
    if not _is_noise(np.abs(numbers), 1.0).any():
        return _with_plain_empty_rows(model)
    matrix = model.matrix
    row = entry_rows(model.matrix)
    sizes = np.abs(matrix.data)
    usual_side = _usual_side(model)
    reach = np.maximum(np.abs(model.lower), np.abs(model.upper))[matrix.indices]
    noise = _is_noise(sizes, sizes.max(initial=usual_side)) & (np.isinf(reach) | (reach < NOISE**-0.5))
    largest = np.zeros(len(model.row_lower))
    np.maximum.at(largest, row[~noise], sizes[~noise])
    largest[largest == 0] = 1.0
    if noise.any():
        first = noise.argmax()
        if names is not None:
            _note_dropped(_too_small(model, row[first], matrix.indices[first], names), int(noise.sum()))
        matrix = sp.csr_array((matrix.data * ~noise, matrix.indices, matrix.indptr), matrix.shape, copy=True)
        matrix.eliminate_zeros()

    def cleaned(values: Vector, beside: Any) -> Vector:
        return np.where(_is_noise(np.abs(values), beside), 0.0, values)

    model = replace(
        model,
        cost=cleaned(model.cost, np.abs(model.cost).max(initial=0.0)),
        matrix=matrix,
        row_lower=cleaned(model.row_lower, largest * usual_side),
        row_upper=cleaned(model.row_upper, largest * usual_side),
    )
    return _with_plain_empty_rows(model)


def _with_plain_empty_rows(model: LinearModel) -> LinearModel:
    """An empty row has no term to show its unit, so a tiny side of it is no proof of infeasibility."""
    sides = np.array([model.row_lower, model.row_upper])
    tiny = (np.diff(model.matrix.indptr) == 0) & (sides != 0) & (np.abs(sides) < EMPTY_NOISE)
    if not tiny.any():
        return model
    sides[tiny] = 0.0
    return replace(model, row_lower=sides[0], row_upper=sides[1])


def _usual_side(model: LinearModel) -> float:
    """The largest finite side or bound, up to 1. In a model that is tiny throughout, a tiny side is meant."""
    limits = np.abs(np.r_[model.row_lower, model.row_upper, model.lower, model.upper])
    return float(min(limits[np.isfinite(limits)].max(initial=0.0), 1.0))


def _is_noise(sizes: Vector, beside: Any) -> Flags:
    return (sizes > 0) & (sizes < NOISE * np.minimum(beside, 1.0))


def _too_small(model: LinearModel, row: int, column: int, names: Names) -> str:
    return (
        f"the coefficient {model.matrix[row, column]:g} of {names.column(column)} in row {names.row(row)} "
        "is too small for HiGHS, beside the model's other numbers"
    )


def _note_dropped(what: str, count: int) -> None:
    others = f", as do {count - 1} more" if count > 1 else ""
    note(f"{what}, and counts as 0{others}")


def check_small_coefficients(model: LinearModel, units: Scaling, names: Names) -> None:
    """Account for the coefficients that HiGHS drops even after scaling, such as a rounding error for 0."""
    entries = sp.coo_array(units.matrix(model.matrix))
    lost = np.abs(entries.data) <= DROPPED
    if not lost.any():
        return
    rows = entries.row[lost]
    columns = entries.col[lost]
    reach = (np.maximum(np.abs(model.lower), np.abs(model.upper)) / units.columns)[columns]
    effect = np.where(np.isinf(reach), 0.0, reach * np.abs(entries.data[lost]))
    row = rows[effect.argmax()]
    column = columns[effect.argmax()]
    what = _too_small(model, row, column, names)
    if effect.max() > FEASIBLE / 10:
        raise ModelError(f"{what}; remove it, or tighten the variable's bounds")
    _note_dropped(what, len(rows))


def rounded(model: LinearModel, x: Vector) -> Vector:
    return np.clip(np.where(model.integer, np.round(x), x), model.lower, model.upper) + 0.0


def polished(model: LinearModel, units: Scaling, given: Vector, clock: Clock) -> Solution:
    """HiGHS's solution with whole integers. Where rounding breaks a row, as a big M lets it, an LP mends the rest.

    If it cannot, what trickled through is needed: the integers that were not quite whole then go the other way.
    """
    x = rounded(model, given)
    for whole in (x, rounded(model, x + np.sign(given - x))):
        if not units.is_solution(model, x):
            lower, upper = np.where(model.integer, whole, [model.lower, model.upper])
            mended = Solver(replace(model, lower=lower, upper=upper).relaxed(), units).solve(clock).x
            x = x if mended is None else rounded(model, mended)
    if not units.is_solution(model, x):
        x = np.where(np.abs(x) < NOUGHT * units.columns, 0.0, x)
    return Solution(float(model.cost @ x + model.offset), x)


def first_fault(model: LinearModel, units: Scaling, names: Names, x: Vector) -> str:
    """Why x is no solution; empty if it is one."""
    broken_columns = units.broken_columns(model, x).nonzero()[0]
    if len(broken_columns):
        j = broken_columns[0]
        kind = "a whole number" if model.integer[j] else "a number"
        return f"{names.column(j)} is {x[j]:.12g}, but must be {kind} from {model.lower[j]:g} to {model.upper[j]:g}"
    broken_rows = units.broken_rows(model, x).nonzero()[0]
    if len(broken_rows):
        i = broken_rows[0]
        value = (model.matrix @ x)[i]
        side, limit = (
            ("least", model.row_lower[i]) if value < model.row_lower[i] else ("most", model.row_upper[i])
        )
        return f"row {names.row(i)} comes to {value:.12g}, but must be at {side} {limit:.12g}"
    return ""
