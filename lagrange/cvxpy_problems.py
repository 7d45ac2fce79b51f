"""Reading a cvxpy problem, which may be linear or convex."""

from collections.abc import Callable, Iterable
from typing import Any

from kernelkit.arrays import Vector
from lagrange.convex.read.from_cvxpy import ConvexFromCvxpy
from lagrange.mip.decomposition import Decomposition
from lagrange.mip.read.cvxpy_matrices import is_linear
from lagrange.mip.read.from_cvxpy import CvxpySource, _FromCvxpy


def relax(
    problem: Any,
    constraints: Any = None,
    *,
    linking: Any = (),
    one_block: bool = False,
    separator: Callable[[dict[Any, Vector]], Iterable[Any]] | None = None,
    communicator: Any = None,
) -> Decomposition:
    """Relax some affine constraints of a cvxpy problem, and find the blocks that remain.

    The problem is linear or convex (DCP), with or without integers. Each block of a linear one gets a copy of the
    `linking` variables that it holds. If neither is named, the structure is detected, by all ranks of the
    `communicator` together.

    In the result, `multipliers` has an array per relaxed constraint, in cvxpy's sign convention, and
    `primal` and `solution` map each variable to its value. If all variables stay in one block, that is
    an error unless `one_block` allows it. `separator` takes the recovered primal, and returns cvxpy
    inequalities that every solution satisfies; the violated ones are relaxed too. Each solve uses the
    Parameters' values at that time.
    """
    import cvxpy as cp

    linking = [linking] if isinstance(linking, cp.Expression) else list(linking)
    if isinstance(constraints, cp.Constraint):
        constraints = [constraints]
    relaxed = (
        None if constraints is None and not linking else list({c.id: c for c in constraints or ()}.values())
    )
    source = CvxpySource(problem, relaxed, linking, one_block, separator)
    if all(map(is_linear, [problem.objective, *problem.constraints])):
        return _FromCvxpy(source, communicator)
    return ConvexFromCvxpy(source)
