"""What the readers of MPS and LP files collect, and the model that is made of it."""

from array import array
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from kernelkit.arrays import Indices, Vector
from lagrange.files import FilePath
from lagrange.linear.model import LinearModel
from lagrange.mip.read.place import Place, quoted
from lagrange.mip.read.special_forms import SpecialForms, Switches, linearised

LOWER = 0
UPPER = 1
OBJECTIVE = -1  # in place of a row's number
SENSES = {
    f"{stem}{ending}": stem == "max" for stem in ("min", "max") for ending in ("", "imize", "imise", "imum")
}


class RowSides(NamedTuple):
    """The rows' limits as an MPS file states them. Right sides and ranges are by row, where they are given."""

    senses: list[str]  # L, G or E
    right: dict[int, float]
    ranges: dict[int, float]


def row_limits(sense: str, right: float, width: float | None) -> tuple[float, float]:
    """A row's lower and upper limit, from its right side and its range."""
    if width is None or not np.isfinite(right):
        return -np.inf if sense == "L" else right, np.inf if sense == "G" else right
    if sense == "L" or (sense == "E" and width < 0):
        return right - abs(width), right
    return right, right + abs(width)


@dataclass(frozen=True)
class NamedModel:
    """A file's model. Rows and binaries that stand for special forms come after the file's own."""

    model: LinearModel  # a minimisation
    rows: list[str]  # as the file calls them, perhaps alike
    columns: list[str]
    maximize: bool
    free_rows: frozenset[str]  # that the file declares, and the model lacks
    sides: RowSides
    objective: str  # the name of its row
    set_names: Mapping[str, str] = field(default_factory=dict)  # by section: RHS, RANGES and BOUNDS
    switches: tuple[Switches, ...] = ()
    has_special_forms: bool = False
    quadratic: Any = None
    """A symmetric matrix, if the minimisation has the further cost  x . quadratic x / 2."""

    @property
    def own_columns(self) -> list[str]:
        return self.columns[: self.switches[0].first] if self.switches else self.columns

    def completed(self, own: Vector) -> Vector:
        """Values for all columns, from those of the file's own."""
        return np.concatenate([own, *(switches.values(own) for switches in self.switches)])


class Transcript(Place):
    """What a format's reader collects."""

    def __init__(self, path: FilePath) -> None:
        super().__init__(path)
        self.rows: list[str] = []
        self.columns: dict[str, int] = {}
        self.free_rows: set[str] = set()
        self.maximize = False
        self.objective = ""
        self.offset = 0.0
        # The coefficients, one by one. Those of one place add up.
        self.entry_rows = array("i")
        self.entry_columns = array("i")
        self.entry_values = array("d")
        self.sides = RowSides([], {}, {})
        self.limits: list[tuple[float, float]] = []  # by row
        self.bounds: tuple[dict[int, float], dict[int, float]] = ({}, {})  # that the file states, by side
        self.integer: set[int] = set()
        self.binary: list[int] = []  # integers whose bounds, where none is stated, are 0 and 1
        self.forms = SpecialForms()
        self.set_names: dict[str, str] = {}
        self.products: list[
            tuple[int, int, float]
        ] = []  # of the objective: two columns, and their coefficient

    def add_entries(self, rows: Indices, columns: Indices, values: Vector) -> None:
        self.entry_rows.frombytes(rows.astype(np.intc).tobytes())
        self.entry_columns.frombytes(columns.astype(np.intc).tobytes())
        self.entry_values.frombytes(values.tobytes())

    def limit(self, name: str, side: int, value: float) -> float:
        if value == (np.inf if side == LOWER else -np.inf):
            self.fail(f"{quoted(name)} would have to be infinite; from 1e20 on, a number is")
        return value

    def bound(self, name: str, side: int, value: float) -> None:
        known = self.bounds[side].get(self.columns[name], value)
        if known != value and np.isfinite(known):
            which = ("lower", "upper")[side]
            self.note(
                "bound", f"the {which} bound {value:g} of {quoted(name)} replaces the earlier {known:g}"
            )
        self.bounds[side][self.columns[name]] = self.limit(name, side, value)

    def named_model(self, columns: list[str]) -> NamedModel:
        if not columns:
            self.fail("the model has no variables")
        linear = linearised(self._model(len(columns)), self.rows, columns, self.forms, self)
        self.show_notes()
        return NamedModel(
            linear.model,
            linear.rows,
            linear.columns,
            self.maximize,
            frozenset(self.free_rows | {each.name for each in self.forms.ordered_sets}),
            self.sides,
            self.objective,
            self.set_names,
            linear.switches,
            bool(self.forms),
            self._quadratic(len(linear.columns)),
        )

    def _quadratic(self, size: int) -> Any:
        if not self.products:
            return None
        one, other, values = zip(*self.products, strict=True)
        half = sp.csr_array((values, (one, other)), (size, size))
        quadratic = sp.csr_array((half + half.T) * (-1.0 if self.maximize else 1.0))
        quadratic.eliminate_zeros()
        return quadratic if quadratic.nnz else None

    def _model(self, size: int) -> LinearModel:
        rows = np.array(self.entry_rows, np.int32)
        columns = np.array(self.entry_columns, np.int32)
        values = np.array(self.entry_values, np.float64)
        costs = rows == OBJECTIVE
        cost = np.bincount(columns[costs], values[costs], size).astype(np.float64)
        matrix = sp.csr_array((values[~costs], (rows[~costs], columns[~costs])), (len(self.rows), size))
        matrix.eliminate_zeros()
        lower = np.zeros(size)
        upper = np.full(size, np.inf)
        integer = np.zeros(size, bool)
        integer[list(self.integer)] = True
        binary = np.array(self.binary, np.int64)
        integer[binary] = True
        upper[binary] = 1.0
        for side, stated in zip((lower, upper), self.bounds, strict=True):
            side[list(stated)] = list(stated.values())
        row_lower, row_upper = np.array(self.limits, np.float64).reshape(-1, 2).T.copy()
        sign = -1.0 if self.maximize else 1.0
        return LinearModel(
            sign * cost, matrix, row_lower, row_upper, lower, upper, integer, sign * self.offset
        )
