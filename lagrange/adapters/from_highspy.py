"""A model in a `highspy.Highs`."""

from typing import Any

import highspy
import numpy as np
import scipy.sparse as sp

from kernelkit.arrays import Indices
from lagrange.adapters.from_arrays import numbered_entries
from lagrange.adapters.name_indices import labels_in_names
from lagrange.adapters.tool_model import ToolAnswer, ToolModel
from lagrange.linear.model import LinearModel

_INTEGER = (highspy.HighsVarType.kInteger.value, highspy.HighsVarType.kSemiInteger.value)
_SEMI = (highspy.HighsVarType.kSemiContinuous.value, highspy.HighsVarType.kSemiInteger.value)


class HighsModel(ToolModel):
    """HiGHS takes a solution from outside, but neither a status nor an objective."""

    def __init__(self, highs: Any) -> None:
        self._highs = highs
        lp = highs.getLp()
        self.maximize = lp.sense_ == highspy.ObjSense.kMaximize
        sign = -1.0 if self.maximize else 1.0
        kinds = np.array([kind.value for kind in lp.integrality_] or np.zeros(lp.num_col_))
        limits = (lp.row_lower_, lp.row_upper_, lp.col_lower_, lp.col_upper_)
        row_lower, row_upper, lower, upper = (np.array(each, np.float64) for each in limits)
        cost = sign * np.array(lp.col_cost_, np.float64)
        self.model = LinearModel(
            cost, _matrix(lp), row_lower, row_upper, lower, upper, np.isin(kinds, _INTEGER), sign * lp.offset_
        )
        self.semi_continuous = np.isin(kinds, _SEMI).nonzero()[0].tolist()
        if highs.getHessianNumNz():
            self.quadratic = sign * _hessian(highs.getModel().hessian_, lp.num_col_)
        self.rows = numbered_entries(
            "constraint", lp.num_row_, _namer(lp.row_names_, "r"), highspy.highs.highs_cons
        )
        self.columns = numbered_entries(
            "variable", lp.num_col_, _namer(lp.col_names_, "c"), highspy.highs.highs_var
        )

    def labels_along(self, index: Any) -> Indices:
        return labels_in_names(map(self.columns.name, range(self.columns.count)), index)

    def write(self, answer: ToolAnswer) -> None:
        self._highs.clearSolver()
        if answer.x is None:
            return
        solution = highspy.HighsSolution()
        solution.col_value = answer.x  # type: ignore[assignment]
        if answer.duals is not None:
            solution.row_dual = np.nan_to_num(answer.duals)  # type: ignore[assignment]
        self._highs.setSolution(solution)


def _matrix(lp: Any) -> Any:
    entries = lp.a_matrix_
    layout = sp.csc_array if entries.format_ == highspy.MatrixFormat.kColwise else sp.csr_array
    arrays = (entries.value_, entries.index_, entries.start_)
    return sp.csr_array(layout(arrays, (lp.num_row_, lp.num_col_), np.float64))


def _hessian(hessian: Any, size: int) -> Any:
    """HiGHS keeps the lower triangle."""
    triangle = sp.csc_array((hessian.value_, hessian.index_, hessian.start_), (hessian.dim_, hessian.dim_))
    triangle.resize((size, size))
    return sp.csr_array(triangle + sp.tril(triangle, -1).T)


def _namer(names: list[str], letter: str) -> Any:
    """An entry without a name is called as HiGHS would write it."""
    return lambda place: (place < len(names) and names[place]) or f"{letter}{place}"


read = HighsModel
