"""`relax`, for the model of any tool."""

import importlib
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

from kernelkit.arrays import Vector
from lagrange.adapters.cvxpy_problems import relax_cvxpy
from lagrange.adapters.decomposing import Choice, Formulated, answer_of, answer_to_failure
from lagrange.adapters.tool_model import ToolModel
from lagrange.errors import ModelError
from lagrange.linear.model import LinearModel
from lagrange.mip.changes import Home
from lagrange.mip.decomposition import Decomposition
from lagrange.mip.detect.findings import Detection
from lagrange.mip.detect.trial import detect
from lagrange.mip.model_result import ModelResult
from lagrange.mip.structure import Names

_TOOLS = (
    "cvxpy",
    "pyomo",
    "linopy",
    "pulp",
    "highspy",
)  # All but cvxpy have a module `from_<tool>`, with `read`.


def relax(
    problem: Any,
    constraints: Any = None,
    *,
    blocks: Any = None,
    linking: Any = (),
    one_block: bool = False,
    separator: Callable[[dict[Any, Vector]], Iterable[Any]] | None = None,
    communicator: Any = None,
) -> Decomposition:
    """Relax some linear constraints of a cvxpy, Pyomo, linopy, PuLP or highspy model, and find the blocks that remain.

    `constraints` and `linking` are the tool's own constraints and variables. Each block gets a copy of the `linking`
    variables that it holds. `blocks` names an index or a dimension to split along, or lists each block's variables;
    the rows that join blocks are then relaxed. If none of the three is given, the structure is detected, by all
    ranks of the `communicator` together. If all variables stay in one block, that is an error unless `one_block`
    allows it. Each solve sees the model's data at that time, and leaves its solution in the model's variables.

    A cvxpy problem may be convex (DCP), and the others may have a convex quadratic objective. For cvxpy, a result's
    `multipliers` has an array per relaxed constraint, in cvxpy's sign convention, and `primal` and `solution` map each
    variable to its value. For the other tools, all three go by name. `separator` is for cvxpy: it takes the recovered
    primal, and returns inequalities that every solution satisfies; the violated ones are relaxed too.
    """
    packages = [kind.__module__.partition(".")[0] for kind in type(problem).__mro__]
    tool = next((package for package in packages if package in _TOOLS), None)
    if tool is None:
        raise ModelError(
            f"relax takes a model of cvxpy, Pyomo, linopy, PuLP or highspy, and no {type(problem).__name__}; "
            "arrays go to relax_matrices, and files to relax_files"
        )
    if tool == "cvxpy":
        return relax_cvxpy(problem, Choice(constraints, blocks, linking, one_block), separator, communicator)
    if separator is not None:
        raise ModelError("a separator is for cvxpy problems and for matrices")
    has_no_linking = isinstance(linking, list | tuple) and not linking
    choice = Choice(constraints, blocks, None if has_no_linking else linking, one_block)
    read = importlib.import_module(f"lagrange.adapters.from_{tool}").read
    home = _ToolHome(partial(read, problem), choice, communicator)
    try:
        decomposition = home.decomposed()
    except ModelError as error:
        home.record_failure(error)
        raise
    decomposition._home = home
    return decomposition


class _ToolHome(Home):
    """It reads the model again before each solve. The structure is kept for as long as the matrix's pattern is."""

    def __init__(self, read: Callable[[], ToolModel], choice: Choice, communicator: Any) -> None:
        self._read = read
        self._choice = choice
        self._communicator = communicator
        self._known = Formulated(read())

    def decomposed(self) -> Decomposition:
        return self._decomposed_anew(self._known)

    def _decomposed_anew(self, formulated: Formulated) -> Decomposition:
        def detected(model: LinearModel, names: Names) -> Detection:
            return detect(model, names, formulated.row_families(), self._communicator)

        return formulated.decomposed(formulated.structure(self._choice, detected), self._choice)

    def refresh(self, decomposition: Decomposition) -> None:
        now = Formulated(self._read())
        if not now.has_data_of(self._known):
            if now.has_pattern_of(self._known):
                fresh = now.decomposed(decomposition._lasting_structure, self._choice)
            else:
                fresh = self._decomposed_anew(now)
            if type(fresh) is not type(decomposition):
                raise ModelError("the model has gained or lost its integers or its squares; call relax again")
            decomposition._take_over(fresh)
        self._known = now

    def record(self, decomposition: Decomposition, result: ModelResult) -> None:
        self._known.tool.write(answer_of(self._known.tool, decomposition, result))

    def record_failure(self, error: ModelError) -> None:
        answer = answer_to_failure(error)
        if answer is not None:
            self._known.tool.write(answer)
