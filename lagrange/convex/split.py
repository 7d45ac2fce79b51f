"""A convex model split into blocks and relaxed rows: how each block is solved, and the relaxation that they make."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from kernelkit.arrays import Flags, Indices
from lagrange.convex import cells, separable
from lagrange.convex.blocks import BoxBlock, CellBlock, ConicBlock, ConvexBlock, LinearPart, Surroundings
from lagrange.convex.cells import NONE, CellSet, find_cells
from lagrange.convex.model import ConvexModel, components
from lagrange.convex.remainder import split_of
from lagrange.errors import InfeasibleError, UnboundedError
from lagrange.interfaces import Relaxation
from lagrange.linear.model import LinearModel, boxed, typical_cost
from lagrange.mip.dual_domain import multiplier_domain, multiplier_limits
from lagrange.mip.row_scales import RowScales
from lagrange.mip.split import Split
from lagrange.mip.structure import Names
from lagrange.mip.transformations.chain import Formulation
from lagrange.mip.transformations.one_sided_rows import RelaxedRows

NAME = "convex model"


@dataclass(frozen=True)
class ConvexSplitParameters:
    batch_size: int = 16_000
    """Variables of one compiled call."""
    conic_batch_size: int = 100
    """Variables of one call of Clarabel, where the blocks are smaller and continuous."""
    pieces: int = 32
    """Of the variables in no block, for the master."""
    ray_length: float = 1e3
    """A variable without a bound is followed this many times the model's largest side."""
    curved_ray_length: float = 1e9
    """One with a square has its minimum far sooner."""


CONVEX_SPLIT = ConvexSplitParameters()


class Structure:
    """The blocks of a model. Finding them takes no more than a few passes over the matrix."""

    def __init__(self, model: ConvexModel, kept: Flags, is_unruly: Flags | bool = False) -> None:
        """`kept` flags the rows that the blocks keep.

        `is_unruly` flags the variables that go to infinity at prices next to the best. They are kept out of cells.
        """
        ties = model.ties(kept)
        self.of_columns = components(ties)
        self.is_in_a_block = np.bincount(ties.indices, minlength=model.size) > 0
        matrix = model.linear.matrix
        self.of_rows = np.full(len(kept), NONE)
        self.of_rows[kept] = self.of_columns[matrix.indices[matrix.indptr[:-1][kept]]]
        self.cells = find_cells(model, kept, is_unruly)
        is_hard = model.is_entangled | (model.separable.is_nonlinear & (self.cells.of_columns == NONE))
        self.is_conic = np.bincount(self.of_columns, is_hard & self.is_in_a_block) > 0
        """By number: whether the block needs Clarabel."""

    @cached_property
    def parts(self) -> list[tuple[Indices, Indices]]:
        """The rows and the variables of each block."""
        numbers = np.unique(self.of_columns[self.is_in_a_block])
        return list(zip(*(_members(own, numbers) for own in (self.of_rows, self.of_columns)), strict=True))


def _members(labels: Indices, numbers: Indices) -> list[Indices]:
    order = np.argsort(labels, kind="stable")
    starts, ends = (np.searchsorted(labels[order], numbers, side) for side in ("left", "right"))
    return [order[start:end] for start, end in zip(starts, ends, strict=True)]


def _batches(sizes: Indices, most: int) -> Indices:
    """Return the batch of each item, where consecutive ones share a batch of about so much."""
    return np.unique((np.cumsum(sizes) - sizes) // most, return_inverse=True)[1]


class ConvexSplit:
    def __init__(
        self,
        model: ConvexModel,
        implied: LinearModel,
        formulation: Formulation,
        structure: Structure,
        relaxed: RelaxedRows,
    ) -> None:
        """The model has the bounds that the formulation's singleton rows give, and `implied` those that all rows do."""
        self.model = model
        self.units = formulation.units
        self.kept = formulation.in_blocks
        self.structure = structure
        self.relaxed = relaxed
        self._names = formulation.names
        self.bounded = implied
        """The linear model, with the bounds that its rows imply."""
        sides = np.r_[1.0, implied.row_lower / self.units.rows, implied.row_upper / self.units.rows]
        lengths = np.where(
            model.separable.terms.squares > 0, CONVEX_SPLIT.curved_ray_length, CONVEX_SPLIT.ray_length
        )
        reach = np.ceil(lengths * np.abs(sides[np.isfinite(sides)]).max() * self.units.columns)
        self.box = np.array(boxed(implied.lower, implied.upper, reach))
        """Finite bounds, by [side, variable]."""
        self._is_conic = structure.is_conic[structure.of_columns]
        self._is_cell = ~structure.is_conic[structure.of_columns[_first_columns(structure.cells.of_columns)]]
        self._is_on_a_box = model.separable.is_nonlinear & ~structure.is_in_a_block
        self._remainder = (
            ~self._is_conic & ~self._is_on_a_box & (structure.cells.of_columns == NONE)
        ).nonzero()[0]

    @cached_property
    def active_rows(self) -> Flags:
        """The rows that are kept or relaxed. The bounds imply the others."""
        return self.kept | np.isin(np.arange(len(self.kept)), self.relaxed.rows)

    @cached_property
    def has_slow_blocks(self) -> bool:
        """Whether some blocks need Clarabel; or in a continuous model, whether some have several rows."""
        structure = self.structure
        if self.model.linear.integer.any() or not self.kept.any():
            return bool(structure.is_conic.any())
        return bool(structure.is_conic.any() or np.bincount(structure.of_rows[self.kept]).max() > 1)

    @property
    def may_be_unbounded(self) -> bool:
        """Whether a block may be unbounded at some multipliers."""
        is_priced = np.diff(self.relaxed.matrix.indptr) > 0
        pays = (
            is_priced
            | (self.bounded.cost < 0)
            | np.isinf(self.bounded.lower)
            | self.model.separable.is_nonlinear
        )
        is_open = np.isinf(self.bounded.upper - self.bounded.lower) & (
            self.model.separable.terms.squares == 0
        )
        return bool((is_open & pays).any())

    def unbounded(self) -> UnboundedError:
        return UnboundedError(
            "the model has no optimum: Clarabel finds a direction in which the objective improves without end"
        )

    def _label(self, columns: Indices) -> str:
        return f"the block of {self._names.of_columns(columns)}"

    def _cell_set(self, chosen: Flags) -> CellSet:
        return CellSet.of(self.model, self.box, self.structure.cells, self._is_cell & chosen)

    @cached_property
    def all_cells(self) -> CellSet:
        return self._cell_set(self._is_cell)

    @cached_property
    def _linear_split(self) -> Split | None:
        """A switch is fixed where one of its cells cannot be in the other state."""
        own = self.all_cells
        may_be_off, may_be_on = own.cells.has_state
        if not (may_be_off | may_be_on).all():
            raise InfeasibleError(
                f"{self._label(own.columns[own.of_columns == (may_be_off | may_be_on).argmin()])} is infeasible"
            )
        if not len(self._remainder):
            return None
        lower = self.bounded.lower.copy()
        upper = self.bounded.upper.copy()
        lower[own.switches[~may_be_off & (own.switches != NONE)]] = 1.0
        upper[own.switches[~may_be_on]] = 0.0
        structure = self.structure
        rows = (
            self.kept & (structure.cells.of_rows == NONE) & ~structure.is_conic[structure.of_rows]
        ).nonzero()[0]
        columns = self._remainder
        names = Names(
            lambda row: self._names.row(int(rows[row])), lambda own: self._names.column(int(columns[own]))
        )
        is_priced = np.diff(self.relaxed.matrix.indptr)[columns] > 0
        return split_of(replace(self.bounded, lower=lower, upper=upper).part(rows, columns), is_priced, names)

    @cached_property
    def _around(self) -> Surroundings:
        structure = self.structure
        size = self.model.size
        is_loose = ~structure.is_in_a_block & ~self.model.linear.integer
        loose_pieces = size + np.arange(size) * CONVEX_SPLIT.pieces // size
        return Surroundings(
            model=self.model,
            coupling=self.relaxed.matrix,
            box=self.box,
            is_artificial=np.isinf([self.bounded.lower, self.bounded.upper]),
            pieces=np.where(is_loose, loose_pieces, structure.of_columns),
            label=self._label,
        )

    def blocks(self, exact: bool = False) -> list[tuple[Callable[[], ConvexBlock], Indices]]:
        """Return what builds each block of the relaxation, with its variables. If `exact`, no search leaves a gap."""
        boxes = self._is_on_a_box.nonzero()[0]
        on_boxes = np.split(boxes, np.arange(CONVEX_SPLIT.batch_size, len(boxes), CONVEX_SPLIT.batch_size))
        return [
            *((partial(BoxBlock, self._around, columns), columns) for columns in on_boxes if len(columns)),
            *self._cell_blocks(exact),
            *self._conic_blocks(exact),
        ]

    def _cell_blocks(self, exact: bool) -> list[tuple[Callable[[], ConvexBlock], Indices]]:
        found = self.structure.cells
        made: list[tuple[CellSet, LinearPart | None]] = []
        for build in [] if self._linear_split is None else self._linear_split.batches(exact=exact):
            places = np.concatenate([part.columns.reshape(-1) for part in build.args[0]])
            own = self._cell_set(np.isin(found.switches, self._remainder[places]))
            made.append((own, LinearPart(build, places, self._remainder)))
        is_alone = self._is_cell & (found.switches == NONE)
        sizes = np.bincount(found.of_columns[found.of_columns != NONE], minlength=len(is_alone))
        batches = _batches(sizes * is_alone, CONVEX_SPLIT.batch_size)
        made += [
            (self._cell_set(is_alone & (batches == batch)), None) for batch in np.unique(batches[is_alone])
        ]
        return [
            (
                partial(CellBlock, self._around, own, part),
                np.r_[own.columns, own.columns[:0] if part is None else self._remainder[part.places]],
            )
            for own, part in made
        ]

    def _conic_blocks(self, exact: bool) -> list[tuple[Callable[[], ConvexBlock], Indices]]:
        """A block with integers is solved by itself, since a tree over several would take their product."""
        structure = self.structure
        has_integers = np.bincount(structure.of_columns, self.model.linear.integer) > 0
        sizes = np.bincount(structure.of_columns) * (structure.is_conic & ~has_integers)
        batches = np.where(
            has_integers, len(sizes) + np.arange(len(sizes)), _batches(sizes, CONVEX_SPLIT.conic_batch_size)
        )
        batches = np.r_[np.where(structure.is_conic, batches, NONE), NONE]
        numbers = np.unique(batches[batches != NONE])
        rows, columns = (_members(batches[own], numbers) for own in (structure.of_rows, structure.of_columns))
        return [
            (partial(ConicBlock, self._around, *own, exact), own[1])
            for own in zip(rows, columns, strict=True)
        ]

    @property
    def kinds(self) -> dict[str, int]:
        """How many blocks are solved in which way. A switch and its cells count as one."""
        structure = self.structure
        kinds = Counter[str]()
        kinds["closed form"] = int(self._is_on_a_box.sum())
        own = self.all_cells
        has_row = np.bincount(own.of_columns, own.cells.weights != 0, len(own.switches)) > 0
        kinds["closed form with one row"] = int((has_row & (own.switches == NONE)).sum())
        switches = np.unique(own.switches[own.switches != NONE])
        for part in [] if self._linear_split is None else self._linear_split.parts:
            held = np.isin(self._remainder[part.columns], switches)
            if part.loose:
                kinds["closed form behind a switch"] += int(held.sum())
            else:
                kinds[f"{part.means}{', with closed forms' * bool(held.any())}"] += len(part.columns)
        has_integers = np.bincount(structure.of_columns, self.model.linear.integer) > 0
        kinds["Clarabel"] = int((structure.is_conic & ~has_integers).sum())
        kinds["a tree over Clarabel"] = int((structure.is_conic & has_integers).sum())
        return dict(+kinds)

    def warm_up(self, branches: bool) -> list[str]:
        linear = [] if self._linear_split is None else self._linear_split.warm_up(branches)
        return [*linear, separable.TASK, cells.TASK]

    @cached_property
    def _with_typical_costs(self) -> LinearModel:
        """The linear model, with each function's slope across its variable's range added to the size of its cost."""
        spans = self.units.spans(self.bounded)
        start = np.clip(0.0, *self.box)
        middle = start + np.where(start + spans / 2 <= self.box[1], spans, -spans) / 2
        slopes = np.nan_to_num(self.model.separable.derivatives(middle).right, posinf=0.0, neginf=0.0)
        return replace(
            self.bounded,
            cost=np.abs(self.bounded.cost) + np.abs(slopes) + self.model.products.diagonal() * spans / 2,
        )

    @cached_property
    def cost_unit(self) -> float:
        return typical_cost(self._with_typical_costs.cost * self.units.columns)

    @cached_property
    def scales(self) -> RowScales:
        spans = self.units.spans(self.bounded)
        return RowScales(self._with_typical_costs.cost, spans, self.relaxed.matrix, self.cost_unit)

    def _ceiling(self) -> float:
        """A convex function is greatest at an end of its variable's range."""
        ends = np.array([self.bounded.lower, self.bounded.upper])
        matters = (self.model.linear.cost != 0) | self.model.separable.is_nonlinear | self.model.is_entangled
        if np.isinf(ends[:, matters]).any():
            return np.inf
        ends[:, ~matters] = 0.0
        most = np.max(
            [self.model.linear.cost * end + self.model.separable.values(end) for end in ends], axis=0
        )
        sizes = np.abs(ends).max(axis=0)
        return float(most.sum() + sizes @ (abs(self.model.products) @ sizes) / 2 + self.model.linear.offset)

    def relaxation(self, exact: bool = False) -> Relaxation:
        """Return the relaxation without a start. Its blocks are built when they are first solved."""
        rows = self.relaxed
        blocks = self.blocks(exact)
        loose = (~self.structure.is_in_a_block & ~self._is_on_a_box).nonzero()[0]
        return Relaxation(
            name=NAME,
            blocks=[build for build, _ in blocks],
            pieces=[len(np.unique(self._around.pieces[columns])) for _, columns in blocks],
            rhs=rows.rhs,
            senses=rows.senses,
            offset=self.model.linear.offset,
            scale=self.scales.scale,
            limits=multiplier_limits(self.bounded, rows.matrix, rows.senses, loose),
            domain=multiplier_domain(self.bounded, rows.matrix, loose),
            primal_size=self.model.size,
            ceiling=self._ceiling(),
            cost_unit=self.cost_unit,
            row_units=np.minimum(self.units.rows[rows.rows], self.scales.reach),
        )


def _first_columns(cell_of_columns: Indices) -> Indices:
    numbers, first = np.unique(cell_of_columns, return_index=True)
    return first[numbers != NONE]
