"""Reading a cvxpy problem, which may be linear or convex."""

from collections.abc import Callable, Iterable
from typing import Any

from kernelkit.arrays import Vector
from lagrange.adapters.decomposing import Choice
from lagrange.convex.read.from_cvxpy import ConvexFromCvxpy
from lagrange.errors import ModelError
from lagrange.mip.decomposition import Decomposition
from lagrange.mip.read.cvxpy_matrices import is_linear
from lagrange.mip.read.from_cvxpy import CvxpySource, _FromCvxpy


def relax_cvxpy(
    problem: Any,
    choice: Choice,
    separator: Callable[[dict[Any, Vector]], Iterable[Any]] | None,
    communicator: Any,
) -> Decomposition:
    import cvxpy as cp

    constraints, blocks, linking, one_block = choice
    linking = [linking] if isinstance(linking, cp.Expression) else list(linking)
    if isinstance(constraints, cp.Constraint):
        constraints = [constraints]
    if blocks is not None and linking:
        raise ModelError("blocks= finds the linking variables by itself, so leave out linking")
    is_open = constraints is None and blocks is None and not linking
    relaxed = None if is_open else list({each.id: each for each in constraints or ()}.values())
    source = CvxpySource(problem, relaxed, linking, one_block, separator, blocks)
    if all(map(is_linear, [problem.objective, *problem.constraints])):
        return _FromCvxpy(source, communicator)
    return ConvexFromCvxpy(source)
