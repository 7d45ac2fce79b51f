"""What an adapter must know of a tool's model, and what it gets back."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from kernelkit.arrays import Indices, Vector
from lagrange.errors import ModelError
from lagrange.linear.model import LinearModel
from lagrange.mip.model_result import ModelResult
from lagrange.mip.structure import Names


class Verdict(Enum):
    """How a solve has ended, in as many ways as the tools tell apart."""

    OPTIMAL = auto()
    TIME_LIMIT = auto()
    OTHER_LIMIT = auto()
    INTERRUPTED = auto()
    UNPROVED = auto()  # no limit was reached, but the gap is open
    INFEASIBLE = auto()
    UNBOUNDED = auto()


class ToolAnswer(NamedTuple):
    """Numbers are in the model's own sense, and vectors in the order of the tool's rows and columns."""

    verdict: Verdict
    message: str
    result: ModelResult | None = None
    x: Vector | None = None
    duals: Vector | None = None
    """How fast the objective rises with each row's limit; NaN for a row that has no multiplier."""
    reduced_costs: Vector | None = None
    """They are known only where every row has a dual."""
    cone_duals: Vector = np.zeros(0)


@dataclass(frozen=True)
class Entries:
    """The rows or the columns of a tool's model."""

    what: str
    count: int
    name: Callable[[int], str]
    find: Callable[[Any], Indices | None]
    """It returns the places of one of the tool's own objects, or None if that is not one of these."""

    @classmethod
    def of_objects(cls, what: str, place_of: dict[int, int], name: Callable[[int], str]) -> "Entries":
        """Each entry is one of the tool's objects. `place_of` goes by their ids."""

        def find(given: Any) -> Indices | None:
            return np.array([place_of[id(given)]]) if id(given) in place_of else None

        return cls(what, len(place_of), name, find)

    def places_of(self, given: Any) -> Indices:
        """Return the places of the tool's objects, or of their names, in any nest of lists and dicts."""
        by_name: dict[str, int] = {}

        def places(part: Any) -> Iterator[Indices]:
            found = self.find(part)
            if found is not None:
                yield np.asarray(found, np.int64).reshape(-1)
            elif isinstance(part, str):
                if not by_name:
                    by_name.update((self.name(place), place) for place in range(self.count))
                if part not in by_name:
                    raise ModelError(f"the model has no {self.what} {part!r}")
                yield np.array([by_name[part]])
            elif _is_a_container(part):
                for member in part.values() if isinstance(part, Mapping) else part:
                    yield from places(member)
            else:
                raise ModelError(f"{str(part)[:60]} is not one of the model's {self.what}s")

        return np.unique(np.concatenate([np.zeros(0, np.int64), *places(given)]))


def _is_a_container(given: Any) -> bool:
    """The tools' own expressions can be iterated too, but hold no constraints or variables of the model."""
    is_plain = type(given).__module__ in ("builtins", "collections", "collections.abc", "itertools")
    return isinstance(given, Iterable) and (is_plain or isinstance(given, np.ndarray))


class ToolModel(ABC):
    """A tool's model as it was when it was read. A subclass reads it in its constructor."""

    model: LinearModel
    """A minimisation."""
    maximize: bool
    rows: Entries
    columns: Entries
    quadratic: Any = None
    """A symmetric matrix, if the minimisation has the further cost  x . quadratic x / 2."""
    semi_continuous: Sequence[int] = ()
    """The columns that may be 0 as well as within their bounds."""

    @property
    def names(self) -> Names:
        return Names(self.rows.name, self.columns.name)

    def row_families(self) -> Sequence[str]:
        """Return a name for each row, from which detection learns which rows belong together."""
        return [self.rows.name(row) for row in range(self.rows.count)]

    def labels_along(self, index: Any) -> Indices:
        """Return each column's label along an index or a dimension, for `blocks=`."""
        raise ModelError(f"blocks must list the variables of each block, and {index!r} does not")

    def in_own_shape(self, key: Any, entries: Entries, values: Vector) -> Any:
        """Return the values of one of the tool's indexed objects. `values` has one for each of the entries."""
        own = {entries.name(place): float(values[place]) for place in entries.places_of(key).tolist()}
        return next(iter(own.values())) if len(own) == 1 else own

    @abstractmethod
    def write(self, answer: ToolAnswer) -> None:
        """Leave an answer in the model, as the tool's own solvers do."""


class NamedValues(Mapping[str, Any]):
    """Values by the user's names. The tool's own variables or constraints serve as keys too.

    Names are slow to make, so that is put off until one is asked for.
    """

    def __init__(self, tool: ToolModel, entries: Entries, places: Indices, values: Vector) -> None:
        self._tool = tool
        self._entries = entries
        self._places = places[places < entries.count]
        self.vector = np.asarray(values)[: len(places)][places < entries.count]

    @cached_property
    def _by_name(self) -> dict[str, Any]:
        return dict(zip(map(self._entries.name, self._places.tolist()), self.vector.tolist(), strict=True))

    def __getitem__(self, key: Any) -> Any:
        found = self._entries.find(key)
        if found is None:
            return self._by_name[key]
        if not np.isin(found, self._places).any():
            raise KeyError(key)
        values = np.full(self._entries.count, np.nan)
        values[self._places] = self.vector
        return self._tool.in_own_shape(key, self._entries, values)

    def __iter__(self) -> Iterator[str]:
        return iter(self._by_name)

    def __len__(self) -> int:
        return len(self._places)

    def __repr__(self) -> str:
        return repr(self._by_name)

    def __reduce__(self) -> Any:
        return dict, (self._by_name,)
