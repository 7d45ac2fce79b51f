"""A model split into parts and relaxed rows, and the `Relaxation` that they make."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from kernelkit.arrays import Flags, Indices, Vector
from lagrange.clock import Clock
from lagrange.errors import InfeasibleError
from lagrange.interfaces import Multipliers, Relaxation
from lagrange.linear.highs import Ending, Outcome, Solver
from lagrange.linear.model import LinearModel, cost_step, typical_cost
from lagrange.linear.scaling import Scaling
from lagrange.mip.dual_domain import multiplier_domain, multiplier_limits
from lagrange.mip.oracles import batch_kernels, dense_tree
from lagrange.mip.oracles.batch import Surroundings, pieces_of
from lagrange.mip.oracles.batch_penalties import PenalisingBatch
from lagrange.mip.oracles.general import cheapest_bounds
from lagrange.mip.oracles.part import Minimiser, Part
from lagrange.mip.parts import Given, parts_of
from lagrange.mip.propagation import Bounds, Propagator
from lagrange.mip.row_scales import RowScales
from lagrange.mip.structure import may_bind, with_implied_bounds
from lagrange.mip.transformations.chain import Formulation
from lagrange.mip.transformations.one_sided_rows import RelaxedRows
from lagrange.mip.unboundedness import may_be_unbounded, raise_if_unbounded
from lagrange.rows import Row
from lagrange.work_rates import RATES

NAME = "model"
STRENGTHENED = "strengthened model"
LP_GAP = 1e-3  # a guess at what the blocks add to the LP; too low costs a step or two, too high costly ones
INFEASIBLE = "the model is infeasible: no solution of the blocks satisfies the relaxed rows"


@dataclass(frozen=True)
class SplitParameters:
    """How blocks are batched, and when the dual starts from the LP."""

    batch_size: int = 16_000  # variables of one compiled call: more save calls, and fewer are easier to share
    # An unbounded direction is followed this many times the model's largest right side, to get a cut.
    ray_length: float = 1e3
    small_lp: int = 20_000  # nonzeros; such an LP takes less time than the dual needs to reach its value
    easy_share: float = 0.05  # of the general blocks' nonzeros: LPs with no more are solved within the master
    lp_share: float = 0.4  # An LP that takes more of the limit is not a cheap start.
    simplex_seconds: float = 1.5
    interior_point_rows: int = 15_000


SPLIT = SplitParameters()


class SubModel(NamedTuple):
    model: LinearModel
    units: Scaling
    fixed: Vector  # the whole model's variables, where they are not free
    free: Flags

    def whole(self, x: Vector) -> Vector:
        self.fixed[self.free] = x
        return self.fixed


class Split:
    """Recognises the blocks once. Any number of relaxations, each with blocks of its own, can then be made."""

    def __init__(
        self,
        formulation: Formulation,
        relaxed: RelaxedRows,
        blocks: Given,
        own: Mapping[int, Minimiser],
        separator: Callable[[Vector], Iterable[Row]] | None,
        name: str = NAME,
    ) -> None:
        self.name = name
        model = formulation.model
        units = formulation.units
        names = formulation.names
        self.model = model
        self.units = units
        self.relaxed = relaxed
        self._names = names
        self._separator = separator
        own_rows, own_columns = (
            np.concatenate([relaxed.rows[:0], *(block[k] for block in blocks)]) for k in (0, 1)
        )
        # The relaxed rows bound only what the blocks' own rows leave open, so that a block stays as given.
        self.bounded = with_implied_bounds(with_implied_bounds(model, units, own_rows), units)
        self._loose = (np.bincount(own_columns, minlength=len(model.cost)) == 0).nonzero()[0]
        # Separated rows may price identical blocks differently.
        self.parts = parts_of(
            self.bounded, units, names, blocks, own, relaxed.matrix if separator is None else None
        )
        self.cost_unit = typical_cost(model.cost * units.columns)
        whole = model.integer[model.cost != 0].all()
        self.cost_step = cost_step(np.r_[model.cost, model.offset]) if whole else 0.0
        self.lp = Outcome(Ending.STOPPED)
        """Of the whole LP, once the start has solved it."""
        self.lp_solver: Solver | None = None
        """It holds that LP at its optimum, for a dive to go on from."""

    @property
    def has_general_blocks(self) -> bool:
        """Whether some blocks are beyond the compiled kinds."""
        return any(part.kind is None for part in self.parts)

    @cached_property
    def has_searched_blocks(self) -> bool:
        """Whether some blocks are solved by decision diagrams or labelling, and so have no prices of their own."""
        return any(part.is_searched for part in self.parts)

    @cached_property
    def has_quick_answers(self) -> bool:
        return any(getattr(part.description, "has_quick_answers", False) for part in self.parts)

    @property
    def has_blocks(self) -> bool:
        return not all(part.loose for part in self.parts)

    @cached_property
    def is_slow(self) -> bool:
        """Whether the dual will be slow or weak, so that the search had better not rely on it."""
        return self.has_general_blocks or not self.has_blocks

    def is_as_quick_as(self, other: "Split") -> bool:
        """Whether as many variables are in compiled kinds here, and as many blocks are identical."""

        def in_general_blocks(split: Split) -> int:
            return sum(part.columns.size for part in split.parts if part.kind is None)

        def twins(split: Split) -> int:
            return sum(len(part.columns) - 1 for part in split.parts)

        return in_general_blocks(self) <= in_general_blocks(other) and twins(self) >= twins(other)

    def warm_up(self, branches: bool = False) -> list[str]:
        kinds = [part.kind for part in self.parts if part.kind is not None]
        tasks = [kind.warm_up for kind in kinds]
        if branches:
            tasks += [batch_kernels.TREE_TASK, *(kind.penalties_warm_up for kind in kinds)]
        if any(part.kind is None and dense_tree.suits(part.model) for part in self.parts):
            tasks.append(dense_tree.TASK)
        return [*filter(None, dict.fromkeys(tasks)), batch_kernels.TASK]

    @cached_property
    def propagator(self) -> Propagator:
        return Propagator(self.model, self.units)

    def within(self, bounds: Bounds, clock: Clock) -> "SubModel | None":
        """Return the model over the variables that these bounds leave free; None if it has no solution."""
        clock.meter.charge(RATES.node + RATES.sub_model_entry * self.model.matrix.nnz)
        narrowed = self.propagator.narrowed(*bounds)
        if narrowed is None:
            return None
        x, upper = narrowed
        free = narrowed[0] < narrowed[1]
        rest = replace(self.model, lower=x, upper=upper).with_values(free, x)
        rows = may_bind(rest) & (np.diff(rest.matrix.indptr) > 0)
        return SubModel(
            rest.with_only(rows), Scaling(self.units.rows[rows], self.units.columns[free]), x, free
        )

    def surroundings(self, exact: bool, surcharged: bool = False) -> Surroundings:
        model = self.bounded
        sides = np.r_[1.0, model.row_lower / self.units.rows, model.row_upper / self.units.rows]
        far = SPLIT.ray_length * float(np.abs(sides[np.isfinite(sides)]).max())
        surcharged = surcharged or self._separator is not None
        return Surroundings(self.relaxed.matrix, far, self.cost_unit, surcharged, exact)

    def batches(
        self, compiled_only: bool = False, exact: bool = False, surcharged: bool = False
    ) -> list["partial[PenalisingBatch]"]:
        """They are the same on any number of ranks. If `exact`, no search leaves a gap.

        If `surcharged`, they heed priced rows, which must treat identical blocks alike.
        """
        alike = dict[Any, list[Part]]()
        around = self.surroundings(exact, surcharged)
        for part in (part for part in self.parts if part.kind is not None or not compiled_only):
            alike.setdefault(
                part if part.kind is None or part.loose else (part.kind, part.switched), []
            ).append(part)
        made = []
        for parts in alike.values():
            by_size = sum(len(part.model.cost) for part in parts) / SPLIT.batch_size
            count = min(len(parts), int(np.ceil(by_size)))
            made += [parts[k * len(parts) // count : (k + 1) * len(parts) // count] for k in range(count)]
        return [partial(PenalisingBatch, parts, around) for parts in made]

    def relaxation(self) -> Relaxation:
        """Return the relaxation, whose blocks are built when they are first solved."""
        model = self.bounded
        rows = self.relaxed
        blocks = self.batches()
        unpriced = self._loose if self._separator is None else self._loose[:0]  # a new row may price any
        domain = multiplier_domain(model, rows.matrix, unpriced)
        unbounded = domain is not None or may_be_unbounded(model)
        is_small = model.matrix.nnz <= SPLIT.small_lp
        from_lp = self.is_slow or unbounded or is_small
        return Relaxation(
            blocks=blocks,
            rhs=rows.rhs,
            senses=rows.senses,
            offset=model.offset,
            start=partial(self._lp_duals, blocks) if from_lp else None,
            start_gap=LP_GAP if from_lp else 1.0,
            scale=self.scales.scale,
            limits=multiplier_limits(model, rows.matrix, rows.senses, unpriced),
            domain=domain,
            pieces=[int(pieces_of(*block.args).max()) + 1 for block in blocks],
            easy=[k for k, block in enumerate(blocks) if self._is_easy(block.args[0][0])],
            primal_size=len(model.cost),
            separator=self._separator,
            ceiling=model.offset + float(model.cost @ cheapest_bounds(-model.cost, model.lower, model.upper)),
            cost_step=self.cost_step,
            cost_unit=self.cost_unit,
            name=self.name,
            _has_quick_answers=self.has_quick_answers,
            row_units=np.minimum(self.units.rows[rows.rows], self.scales.reach),
        )

    def _is_easy(self, part: Part) -> bool:
        """Variables in no block are; so are LPs, if they are together a small part of a model with general blocks."""
        return part.loose or (part.means == "general LP" and self._small_lps)

    @cached_property
    def _small_lps(self) -> bool:
        sizes = [(part.means == "general LP") * part.model.matrix.nnz for part in self.parts]
        rest = [part.model.matrix.nnz for part in self.parts if part.kind is None]
        return sum(sizes) <= SPLIT.easy_share * sum(rest)

    @cached_property
    def spans(self) -> Vector:
        return self.units.spans(self.bounded)

    @cached_property
    def scales(self) -> RowScales:
        return RowScales(self.model.cost, self.spans, self.relaxed.matrix, self.cost_unit)

    def check_bounded(self, clock: Clock) -> None:
        """Raise if the model has no optimum because its cost falls without end."""
        raise_if_unbounded(self.model, self.units, self._names, clock, self._part_of)

    def _part_of(self, columns: Indices) -> str | None:
        for part in self.parts:
            if part.loose and len(columns) == 1 and columns[0] in part.columns:
                return f"variable {self._names.column(int(columns[0]))}, which is in no block,"
            if not part.loose and np.isin(columns, part.columns[0]).all():
                return part.label
        return None

    def _solve_lp(self, solver: Solver, clock: Clock) -> Outcome:
        """Where the simplex method is slow and the rows are few, the interior point is usually much quicker.

        Its work is not counted, so it needs a time limit.
        """
        meter = clock.meter
        budget = SPLIT.lp_share * meter.left
        if meter.counts_work or len(self.model.row_lower) > SPLIT.interior_point_rows:
            return solver.solve(clock, budget)
        end = meter.spent + budget
        outcome = solver.solve(clock, min(budget, SPLIT.simplex_seconds))
        if outcome.ending is Ending.STOPPED:
            solver.set_options(solver="ipm")
            outcome = solver.solve(clock, end - meter.spent)
            solver.set_options(solver="choose")
        return outcome

    def _lp_duals(
        self, blocks: Sequence[Callable[[], PenalisingBatch]], _: Multipliers | None, clock: Clock
    ) -> Vector:
        """Return the LP's duals, at which the Lagrangian bound is at least the LP's value."""
        solver = Solver(self.model.relaxed(), self.units)
        outcome = self._solve_lp(solver, clock)
        if outcome.ending is Ending.OPTIMAL:
            self.lp = outcome
            self.lp_solver = solver if self.is_slow else None
            return -solver.duals()[self.relaxed.rows]
        if outcome.ending is Ending.UNBOUNDED:
            self.check_bounded(clock)
        if outcome.ending is Ending.INFEASIBLE and solver.proves_infeasibility():
            for build in blocks:  # A block that is at fault by itself says so.
                build().check_feasible(clock)
            raise InfeasibleError(INFEASIBLE)
        return np.zeros(len(self.relaxed.rhs))
