"""From a tool's model to a `Decomposition`, and from its result to the answer that the tool gets."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from lagrange.adapters.tool_model import NamedValues, ToolAnswer, ToolModel, Verdict
from lagrange.adapters.whole_lp import WholeLp
from lagrange.convex.cones import Cones
from lagrange.convex.decomposition import ConvexDecomposition
from lagrange.convex.detection import detected_rows
from lagrange.convex.model import ConvexModel
from lagrange.convex.read.from_files import check_convex
from lagrange.convex.separable import Separable
from lagrange.errors import InfeasibleError, ModelError, UnboundedError
from lagrange.linear.model import LinearModel
from lagrange.mip.checks import checked
from lagrange.mip.decomposition import Decomposition
from lagrange.mip.detect.findings import Detection
from lagrange.mip.labels import NO_LABEL, are_groups, joining_rows, labels_of_groups, structure_by_labels
from lagrange.mip.linking import Structure, blocks_around
from lagrange.mip.model_result import ModelResult
from lagrange.mip.read.place import Place
from lagrange.mip.read.special_forms import SpecialForms, linearised
from lagrange.mip.structure import Names
from lagrange.mip.translation import Translation
from lagrange.result import Status

_VERDICTS = {
    Status.OPTIMAL: Verdict.OPTIMAL,
    Status.TIME_LIMIT: Verdict.TIME_LIMIT,
    Status.WORK_LIMIT: Verdict.OTHER_LIMIT,
    Status.NODE_LIMIT: Verdict.OTHER_LIMIT,
    Status.ITERATION_LIMIT: Verdict.OTHER_LIMIT,
    Status.INTERRUPTED: Verdict.INTERRUPTED,
}

Detector = Callable[[LinearModel, Names], Detection]


class Choice(NamedTuple):
    """What the user has said of the structure, in the tool's own objects."""

    constraints: Any = None
    blocks: Any = None
    linking: Any = None
    one_block: bool = False

    @property
    def is_open(self) -> bool:
        return self.constraints is None and self.blocks is None and self.linking is None


class _Nowhere(Place):
    """A tool's model has no lines to point at."""

    def _where(self, position: int | None) -> str:
        return "the model"


class Formulated:
    """A tool's model in the solver's form. Rows and binaries for semi-continuous variables follow the tool's own."""

    def __init__(self, tool: ToolModel, cones: Cones | None = None) -> None:
        self.tool = tool
        self.model = tool.model
        self.names = tool.names
        if not tool.columns.count:
            raise ModelError("the model has no variables")
        if len(tool.semi_continuous):
            self._add_switches()
        self.convex: ConvexModel | None = None
        if tool.quadratic is not None or cones is not None:
            self.convex = self._convex_model(cones)

    def _add_switches(self) -> None:
        tool = self.tool
        rows = [tool.rows.name(row) for row in range(tool.rows.count)]
        columns = [tool.columns.name(column) for column in range(tool.columns.count)]
        forms = SpecialForms(semi_continuous=dict.fromkeys(map(int, tool.semi_continuous), 0))
        linear = linearised(tool.model, rows, columns, forms, _Nowhere(""))
        self.model = linear.model
        self.names = Names(linear.rows.__getitem__, linear.columns.__getitem__)

    def _convex_model(self, cones: Cones | None) -> ConvexModel:
        size = len(self.model.cost)
        quadratic = sp.csr_array(
            (size, size) if self.tool.quadratic is None else self.tool.quadratic, copy=True
        )
        quadratic.resize((size, size))
        check_convex(quadratic, self.names, self.tool.maximize, "the model")
        linear = checked(self.model, self.names)
        cones = Cones.none(size) if cones is None else cones
        return ConvexModel.of(linear, Separable.of(np.zeros(size)), quadratic, cones)

    @property
    def is_an_lp(self) -> bool:
        return self.convex is None and not self.model.integer.any()

    def row_families(self) -> list[str]:
        added = len(self.model.row_lower) - self.tool.rows.count
        families = self.tool.row_families()
        return [*families, *["switch"] * added] if families else []

    def has_pattern_of(self, other: "Formulated") -> bool:
        """Say whether a structure of the other suits this one too."""
        mine, theirs = self.model.matrix, other.model.matrix
        return (
            (self.convex is None) == (other.convex is None)
            and np.array_equal(self.model.integer, other.model.integer)
            and np.array_equal(mine.indptr, theirs.indptr)
            and np.array_equal(mine.indices, theirs.indices)
        )

    def has_data_of(self, other: "Formulated") -> bool:
        if not self.has_pattern_of(other) or self.tool.maximize != other.tool.maximize:
            return False
        mine, theirs = self.model, other.model
        fields = ("cost", "lower", "upper", "row_lower", "row_upper", "offset")
        if not all(np.array_equal(getattr(mine, field), getattr(theirs, field)) for field in fields):
            return False
        if not np.array_equal(mine.matrix.data, theirs.matrix.data):
            return False
        if self.convex is None or other.convex is None:
            return True
        return self.convex.fingerprint() == other.convex.fingerprint()

    def structure(self, choice: Choice, detect: Detector) -> Structure | Detection:
        """Return the structure that the user has chosen, or else detect one."""
        all_rows = np.ones(len(self.model.row_lower), bool)
        if not choice.is_open:
            return self._stated_structure(choice)
        if self.convex is not None:
            return Structure(detected_rows(self.convex, all_rows))
        return Structure(all_rows.nonzero()[0]) if self.is_an_lp else detect(self.model, self.names)

    def _stated_structure(self, choice: Choice) -> Structure:
        tool = self.tool
        relaxed = tool.rows.places_of(() if choice.constraints is None else choice.constraints)
        if choice.linking is not None and (choice.blocks is not None or self.convex is not None):
            raise ModelError(
                "linking is for a linear model, and blocks= finds the linking variables by itself"
            )
        if choice.blocks is None:
            linking = np.zeros(len(self.model.cost), bool)
            linking[tool.columns.places_of(() if choice.linking is None else choice.linking)] = True
            return blocks_around(self.model, relaxed, linking)
        labels = np.full(len(self.model.cost), NO_LABEL)
        if are_groups(choice.blocks):
            labels[: tool.columns.count] = labels_of_groups(
                choice.blocks, tool.columns.places_of, tool.columns.count
            )
        else:
            labels[: tool.columns.count] = tool.labels_along(choice.blocks)
        if self.convex is None:
            return structure_by_labels(self.model, labels, relaxed)
        return Structure(np.union1d(relaxed, joining_rows(self.model, labels).nonzero()[0]))

    def decomposed(self, found: Structure | Detection, choice: Choice) -> Decomposition:
        tool = self.tool
        relaxed = (found.structure if isinstance(found, Detection) else found).relaxed
        translation = Translation(
            self.names,
            tool.maximize,
            expects_parts=not (choice.is_open or choice.one_block),
            by_row=partial(NamedValues, tool, tool.rows, relaxed),
            by_column=partial(NamedValues, tool, tool.columns, np.arange(tool.columns.count)),
            has_big_ms=bool(len(tool.semi_continuous)),
        )
        if self.convex is not None:
            return ConvexDecomposition(self.convex, relaxed, translation)
        kind = WholeLp if self.is_an_lp and choice.is_open else Decomposition
        return kind(self.model, found, translation)


def answer_of(tool: ToolModel, decomposition: Decomposition, result: ModelResult) -> ToolAnswer:
    """Return the answer for the decomposition's last solve."""
    verdict = _VERDICTS.get(result.status, Verdict.UNPROVED)
    x = None if result.solution is None else result.solution.vector
    answer = ToolAnswer(verdict, str(result.status), result, x)
    sign = -1.0 if tool.maximize else 1.0
    duals = -decomposition._multipliers_by_row()[: tool.rows.count]
    is_known = ~np.isnan(duals)
    if x is None or not is_known.all() or decomposition._given.integer.any():
        return answer._replace(duals=sign * duals + 0.0 if is_known.any() else None)
    slopes = decomposition._given.cost + (0.0 if tool.quadratic is None else tool.quadratic @ x)
    reduced_costs = slopes - decomposition._given.matrix.T @ duals
    if isinstance(decomposition, ConvexDecomposition):
        if decomposition._duals is None:
            return answer._replace(duals=sign * duals + 0.0)
        answer = answer._replace(cone_duals=decomposition._duals.cones)
    return answer._replace(duals=sign * duals + 0.0, reduced_costs=sign * reduced_costs + 0.0)


def answer_to_failure(error: ModelError) -> ToolAnswer | None:
    """Return the answer for a model that is infeasible or unbounded; None for any other error."""
    if isinstance(error, InfeasibleError):
        return ToolAnswer(Verdict.INFEASIBLE, str(error))
    return ToolAnswer(Verdict.UNBOUNDED, str(error)) if isinstance(error, UnboundedError) else None
