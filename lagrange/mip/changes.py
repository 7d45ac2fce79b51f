"""Solving again: changes of a model's data, and what the last solve leaves to the next."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from kernelkit.arrays import Vector
from lagrange.clock import Clock
from lagrange.errors import ModelError
from lagrange.interfaces import Multipliers, Relaxation
from lagrange.linear.model import LinearModel
from lagrange.mip.model_result import ModelResult
from lagrange.mip.split import Split
from lagrange.mip.transformations.chain import RowMultipliers
from lagrange.mip.translation import Translation
from lagrange.mip.unboundedness import may_be_unbounded

if TYPE_CHECKING:
    from lagrange.mip.decomposition import Decomposition

FROM_LAST_SOLVE = "last solve"  # as the source of a solution
WARM_GAP = 1e-3  # a guess at how far the bound rises from the last solve's multipliers


class Memory(NamedTuple):
    """What a solve leaves to the next, in the user's rows and columns."""

    solution: Vector | None = None
    multipliers: RowMultipliers | None = None


class Home:
    """Where a user keeps a model. This one, of matrices and files, never changes and takes no results."""

    def refresh(self, decomposition: "Decomposition") -> None:
        """Let the decomposition take over the model as it is now, if that has changed."""

    def record(self, decomposition: "Decomposition", result: ModelResult) -> None:
        """Leave a result in the model."""

    def record_failure(self, error: ModelError) -> None:
        """Leave in the model that it is infeasible or unbounded, if the error says so."""


def changed_model(model: LinearModel, translation: Translation, changes: Mapping[str, Any]) -> LinearModel:
    """Return the model with the changes that `Decomposition.update` is given, by the names of its fields."""
    fields: dict[str, Any] = {}
    for field, given in changes.items():
        if given is None:
            continue
        if translation.has_big_ms and field != "cost":
            raise ModelError(
                f"{field} cannot be updated, since this model's special forms were made linear with its bounds; "
                "change the model and read it again"
            )
        old = getattr(model, field)
        new = _vector(field, given, len(old), translation)
        if field == "cost" and translation.maximize:
            new = -new
        fields[field] = np.where(np.isnan(new), old, new)
    return replace(model, **fields)


def _vector(field: str, given: Any, size: int, translation: Translation) -> Vector:
    """Return a value for each row or column, with NaN for those that a mapping leaves out."""
    if not isinstance(given, Mapping):
        return _numbers(field, given, size)
    places = _places(field, size, translation)
    vector = np.full(size, np.nan)
    for key, values in given.items():
        if key not in places:
            raise ModelError(f"{field}: the model has no {'row' if 'row' in field else 'variable'} {key}")
        vector[np.asarray(places[key], np.int64)] = _numbers(
            f"{field} of {key}", values, np.shape(places[key])
        )
    return vector


def _places(field: str, size: int, translation: Translation) -> Mapping[Any, Any]:
    """Variables go by the keys of a result's solution, and rows by their names. A matrix has numbers for both."""
    by_column = translation.by_column(np.arange(size)) if "row" not in field else None
    if isinstance(by_column, Mapping):
        return by_column
    by_number: dict[Any, int] = {place: place for place in range(size)}
    return (
        by_number | {translation.names.row(row): row for row in range(size)} if "row" in field else by_number
    )


def _numbers(what: str, given: Any, shape: Any) -> Vector:
    try:
        values = np.broadcast_to(np.asarray(given, np.float64), shape)
    except (TypeError, ValueError):
        raise ModelError(f"{what} must be one number, or numbers of the shape {shape}") from None
    if np.isnan(values).any():
        raise ModelError(f"{what} must not be NaN")
    return values


def starting_from(multipliers: Vector, relaxation: Relaxation, split: Split) -> Relaxation:
    """Return the relaxation with this start. The whole LP is still solved if it may show the model to be unbounded."""
    if (
        relaxation.domain is not None
    ):  # With the new costs, the blocks may be unbounded at the old multipliers.
        return relaxation
    solve_lp: Callable[..., Any] | None = None
    if callable(relaxation.start) and may_be_unbounded(split.bounded):
        solve_lp = relaxation.start

    def start(previous: Multipliers | None, clock: Clock) -> Vector:
        if solve_lp is not None:
            solve_lp(previous, clock)
        return multipliers

    return replace(relaxation, start=start, start_gap=WARM_GAP)
