"""Semi-continuous variables, special ordered sets and indicator constraints, as linear rows over binaries.

Each linear form is exact, and needs finite bounds: stated ones, or ones that the ordinary rows imply.
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from kernelkit.arrays import Indices, Vector
from lagrange.linear.model import LinearModel
from lagrange.linear.scaling import Scaling
from lagrange.mip.read.place import Place, quoted
from lagrange.mip.structure import with_implied_bounds


class OrderedSet(NamedTuple):
    """A special ordered set: at most `width` members are not 0, and those are neighbours in the order of weights."""

    name: str
    width: int
    weights: dict[int, float]  # by column
    position: int  # in the file


class Indicator(NamedTuple):
    """A row that must hold only where a binary has this value."""

    row: int
    column: int
    value: int
    position: int


@dataclass
class SpecialForms:
    """The special forms that a file states."""

    semi_continuous: dict[int, int] = field(default_factory=dict)  # by column: the position
    ordered_sets: list[OrderedSet] = field(default_factory=list)
    indicators: list[Indicator] = field(default_factory=list)

    def __bool__(self) -> bool:
        return bool(self.semi_continuous or self.ordered_sets or self.indicators)


class Switches(NamedTuple):
    """Added binaries, from the column `first` on. Each frees `width` neighbouring members to leave 0."""

    members: Indices
    width: int
    first: int

    @property
    def number(self) -> int:
        return len(self.members) - self.width + 1

    def values(self, x: Vector) -> Vector:
        """The setting that suits these values of the members, if any does."""
        values = np.zeros(self.number)
        used = x[self.members].nonzero()[0]
        if len(used):
            values[min(used[0], self.number - 1)] = 1.0
        return values


class Linearised(NamedTuple):
    model: LinearModel
    rows: list[str]
    columns: list[str]
    switches: tuple[Switches, ...]


def linearised(
    model: LinearModel, rows: list[str], columns: list[str], forms: SpecialForms, place: Place
) -> Linearised:
    """`model` has the indicators' rows as ordinary ones, and each semi-continuous variable's range as its bounds."""
    if not forms:
        return Linearised(model, rows, columns, ())
    builder = _Builder(model, rows, columns, forms, place)
    for indicator in forms.indicators:
        builder.add_indicator(indicator)
    for column, position in forms.semi_continuous.items():
        builder.add_semi_continuous(column, position)
    for ordered in forms.ordered_sets:
        builder.add_ordered_set(ordered)
    return builder.finished()


class _Builder:
    def __init__(
        self, model: LinearModel, rows: list[str], columns: list[str], forms: SpecialForms, place: Place
    ) -> None:
        self._stated = model
        self._place = place
        self._rows = list(rows)
        self._columns = list(columns)
        semi = list(forms.semi_continuous)
        conditional = [each.row for each in forms.indicators]
        lower = model.lower.copy()
        upper = model.upper.copy()
        lower[semi] = np.minimum(lower[semi], 0.0)
        upper[semi] = np.maximum(upper[semi], 0.0)
        row_lower = model.row_lower.copy()
        row_upper = model.row_upper.copy()
        row_lower[conditional] = -np.inf
        row_upper[conditional] = np.inf
        # Every solution is one of this model, so the bounds that it implies hold.
        self._free = replace(model, lower=lower, upper=upper, row_lower=row_lower, row_upper=row_upper)
        self._bounded = with_implied_bounds(self._free, Scaling.of(self._free))
        self._limits = list(zip(row_lower.tolist(), row_upper.tolist(), strict=True))
        self._entries: list[tuple[int, int, float]] = []
        self._switches: list[Switches] = []

    def _add_row(self, name: str, terms: list[tuple[int, float]], lower: float, upper: float) -> None:
        self._entries += [(len(self._rows), column, value) for column, value in terms]
        self._rows.append(name)
        self._limits.append((lower, upper))

    def _add_switches(self, name: str, members: list[int], width: int) -> Switches:
        switches = Switches(np.array(members), width, len(self._columns))
        self._columns += [f"{name}#on{k + 1}" for k in range(switches.number)]
        self._switches.append(switches)
        return switches

    def _end(self, column: int, upper: bool, form: str, position: int) -> float:
        """A variable's bound, which must be finite."""
        end = (self._bounded.upper if upper else self._bounded.lower)[column]
        if np.isinf(end):
            which = "an upper" if upper else "a lower"
            self._place.fail(
                f"{form} needs {which} bound on {quoted(self._columns[column])}; state one", position
            )
        return float(end)

    def add_semi_continuous(self, column: int, position: int) -> None:
        least = self._stated.lower[column]
        most = self._stated.upper[column]
        name = self._columns[column]
        if least <= 0 <= most:
            return
        form = "a semi-continuous variable"
        least = least if np.isfinite(least) else self._end(column, False, form, position)
        most = most if np.isfinite(most) else self._end(column, True, form, position)
        switch = self._add_switches(name, [column], 1).first
        self._add_row(f"{name}#least", [(column, 1.0), (switch, -least)], 0.0, np.inf)
        self._add_row(f"{name}#most", [(column, 1.0), (switch, -most)], -np.inf, 0.0)

    def add_ordered_set(self, ordered: OrderedSet) -> None:
        members = sorted(ordered.weights, key=ordered.weights.__getitem__)
        if len(members) <= ordered.width:
            return
        form = f"the special ordered set {quoted(ordered.name)}"
        switches = self._add_switches(ordered.name, members, ordered.width)
        columns = list(range(switches.first, switches.first + switches.number))
        self._add_row(f"{ordered.name}#one", [(switch, 1.0) for switch in columns], -np.inf, 1.0)
        for k, member in enumerate(members):
            freeing = columns[max(k - ordered.width + 1, 0) : k + 1]
            name = f"{ordered.name}#{self._columns[member]}"
            most = self._end(member, True, form, ordered.position)
            least = self._end(member, False, form, ordered.position)
            if self._free.upper[member] > 0:
                terms = [(member, 1.0), *((switch, -most) for switch in freeing)]
                self._add_row(f"{name}#most", terms, -np.inf, 0.0)
            if self._free.lower[member] < 0:
                terms = [(member, 1.0), *((switch, -least) for switch in freeing)]
                self._add_row(f"{name}#least", terms, 0.0, np.inf)

    def add_indicator(self, indicator: Indicator) -> None:
        """Each side of the row gives way, when the binary has its other value, as far as the terms can go."""
        model = self._stated
        row, binary, value, position = indicator
        form = f"the indicator constraint {quoted(self._rows[row])}"
        if not (model.integer[binary] and model.lower[binary] >= 0 and model.upper[binary] <= 1):
            self._place.fail(f"{form} needs {quoted(self._columns[binary])} to be binary", position)
        span = slice(*model.matrix.indptr[row : row + 2])
        terms = list(zip(model.matrix.indices[span].tolist(), model.matrix.data[span].tolist(), strict=True))
        sides = [
            (upper, side) for upper, side in ((True, model.row_upper[row]), (False, model.row_lower[row]))
        ]
        for count, (upper, side) in enumerate(pair for pair in sides if np.isfinite(pair[1])):
            farthest = sum(a * self._end(column, upper == (a > 0), form, position) for column, a in terms)
            give = max(farthest - side, 0.0) if upper else min(farthest - side, 0.0)
            coefficient, limit = (give, side + give) if value else (-give, side)
            limits = (-np.inf, limit) if upper else (limit, np.inf)
            if count:
                self._add_row(f"{self._rows[row]}#least", [*terms, (binary, coefficient)], *limits)
            else:
                self._entries.append((row, binary, coefficient))
                self._limits[row] = limits

    def finished(self) -> Linearised:
        free = self._free
        shape = (len(self._rows), len(self._columns))
        zeros = np.zeros(shape[1] - len(free.cost))
        rows, columns, values = np.array(self._entries).reshape(-1, 3).T
        matrix = free.matrix.copy()
        matrix.resize(shape)
        matrix = matrix + sp.csr_array((values, (rows.astype(np.int32), columns.astype(np.int32))), shape)
        matrix.eliminate_zeros()
        row_lower, row_upper = np.array(self._limits).reshape(-1, 2).T.copy()
        model = LinearModel(
            cost=np.r_[free.cost, zeros],
            matrix=matrix,
            row_lower=row_lower,
            row_upper=row_upper,
            lower=np.r_[free.lower, zeros],
            upper=np.r_[free.upper, zeros + 1],
            integer=np.r_[free.integer, zeros == 0],
            offset=free.offset,
        )
        return Linearised(model, self._rows, self._columns, tuple(self._switches))
