"""A convex model with some of its linear rows relaxed, ready to solve."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from kernelkit.arrays import Vector
from lagrange.bounding.evaluation import evaluate
from lagrange.concurrent.whole_model import WholeModelSolve
from lagrange.convex.dual_bound import Duals, prices_at
from lagrange.convex.model import ConvexModel
from lagrange.convex.run import ConvexRun, relaxation_with_a_tree
from lagrange.convex.split import ConvexSplit, Structure
from lagrange.errors import ModelError
from lagrange.files import FilePath, digest
from lagrange.linear.model import LinearModel
from lagrange.mip import linking
from lagrange.mip.changes import Memory
from lagrange.mip.decomposition import Decomposition
from lagrange.mip.model_result import ModelResult
from lagrange.mip.oracles.part import Minimiser
from lagrange.mip.structure import with_implied_bounds
from lagrange.mip.transformations.chain import RowMultipliers
from lagrange.mip.transformations.one_sided_rows import SplitRangedRows
from lagrange.mip.translation import Translation
from lagrange.result import Progress
from lagrange.settings import Settings
from lagrange.tree.certificate import Verdict, verify

TOLERANCE = 1e-7  # of a solution; what missing the rows by more can save would show beside the bound


class ConvexDecomposition(Decomposition):
    """Its linear part is checked and cleaned as any model is. The blocks are those that remain with all else."""

    def __init__(self, model: ConvexModel, relaxed: Any, translation: Translation) -> None:
        self._whole = model
        super().__init__(model.linear, linking.Structure(relaxed), translation)
        self._whole = replace(model, linear=self._given)
        """The user's model, against which every solution is checked."""
        self._duals: Duals | None = None
        """Of the last solve's solution, if the model is continuous."""

    def __reduce__(self) -> Any:
        return ConvexDecomposition, (self._whole, self._structure.relaxed, self._translation)

    def _with_model(self, model: LinearModel) -> Decomposition:
        return ConvexDecomposition(
            replace(self._whole, linear=model), self._structure.relaxed, self._translation
        )

    @cached_property
    def _model(self) -> ConvexModel:
        return replace(self._whole, linear=self._chain.last.model).with_linear_binaries()

    @cached_property
    def _blocks(self) -> Structure:
        is_priced = np.diff(self._chain.step(SplitRangedRows).sides.matrix.indptr) > 0
        is_open = np.isinf(self._bounded.upper - self._bounded.lower)
        return Structure(
            self._model, self._chain.last.in_blocks, is_priced & is_open & ~self._model.separable.is_curved
        )

    @cached_property
    def _bounded(self) -> LinearModel:
        """The linear model with the bounds that its rows imply. The blocks' own rows come first."""
        last = self._chain.last
        return with_implied_bounds(
            with_implied_bounds(self._model.linear, last.units, last.in_blocks), last.units
        )

    def _independent_parts(self) -> Any:
        return self._blocks.parts

    @cached_property
    def _convex_split(self) -> ConvexSplit:
        sides = self._chain.step(SplitRangedRows).sides
        return ConvexSplit(self._model, self._bounded, self._chain.last, self._blocks, sides)

    @property
    def _is_prepared(self) -> bool:
        return "_convex_split" in vars(self)

    @property
    def _reach(self) -> Vector:
        return self._convex_split.scales.reach

    def _costs_of(self, x: Vector) -> Vector:
        return self._whole.costs(x)

    @property
    def kinds(self) -> dict[str, int]:
        """How many blocks are solved in which way. A variable in no block counts as one, if it is nonlinear."""
        return self._convex_split.kinds

    def replace_block(self, block: int, minimise: Minimiser) -> None:
        raise ModelError(
            "a block of a convex model cannot be replaced; write the relaxation with lagrange.Relaxation"
        )

    @cached_property
    def _identity(self) -> str:
        return digest(super()._identity, self._whole.fingerprint())

    def _cost(self, solution: Vector) -> float | None:
        return (
            self._whole.objective(solution)
            if self._whole.is_solution(solution, self._units, TOLERANCE)
            else None
        )

    def _solve(
        self,
        settings: Settings,
        heuristic: bool,
        callback: Callable[[Progress], Any] | None,
        start: Any,
        highs: WholeModelSolve | None,
    ) -> ModelResult:
        point = (
            self._last.solution if start is None else self._translation.to_columns(start, self._whole.size)
        )
        has_file = settings.checkpoint is not None or settings.certificate is not None
        run = ConvexRun(
            lambda: self._convex_split, self._cost, self._identity if has_file else "", self._translation
        )
        if self._last.multipliers is not None:
            run.last_multipliers = self._chain.multipliers_forward(self._last.multipliers)
        result, duals = run.solve(settings, heuristic, callback, point)
        by_row = None if result.multipliers is None else self._chain.multipliers_back(result.multipliers)
        self._last = Memory(result.solution, by_row)
        multipliers = None if by_row is None else self._translation.by_row(by_row.values.copy())
        self._duals = (
            None if duals is None or result.solution is None else self._with_bounds(duals, result.solution)
        )
        primal, solution = (
            None if own is None else self._translation.by_column(own + 0.0)
            for own in (result.primal, result.solution)
        )
        return replace(result, multipliers=multipliers, primal=primal, solution=solution)

    def _multipliers_by_row(self) -> Vector:
        return super()._multipliers_by_row() if self._duals is None else self._duals.rows

    def _with_bounds(self, duals: Duals, x: Vector) -> Duals:
        """Give what holds a variable at a bound to the first of its singleton rows that makes that bound."""
        model = self._model
        linear = self._given
        left, right, _ = model.separable.derivatives(x)
        prices = prices_at(model, duals, x)
        pushes = -np.clip(0.0, prices + left, prices + right)
        is_bound = (np.diff(linear.matrix.indptr) == 1) & ~self._convex_split.active_rows
        rows = is_bound.nonzero()[0]
        single = linear.matrix[rows]
        wanted = pushes[single.indices] / single.data
        made = np.where(wanted > 0, linear.row_upper[rows], linear.row_lower[rows]) / single.data
        tightest = np.where(pushes > 0, model.linear.upper, model.linear.lower)[single.indices]
        binding = (np.isfinite(made) & (made == tightest) & np.isfinite(wanted)).nonzero()[0]
        binding = binding[np.unique(single.indices[binding], return_index=True)[1]]
        multipliers = duals.rows.copy()
        multipliers[rows[binding]] = wanted[binding]
        return duals._replace(rows=multipliers)

    def _bound_at(self, multipliers: dict[str, float], strengthened: bool) -> float:
        own = np.array([multipliers.get(name, 0.0) for name in self.relaxed])
        in_the_run = self._chain.multipliers_forward(RowMultipliers(own, {}))
        return self._translation.signed(evaluate(self._convex_split.relaxation(exact=True), in_the_run))

    def verify(self, certificate: FilePath) -> Verdict:
        """Prove again the bound of a run that wrote this certificate, or raise `CertificateError`."""
        self._refresh()
        relaxation = relaxation_with_a_tree(self._convex_split, exact=True)
        return verify(relaxation, certificate, identity=self._identity).signed(self._translation.signed)
