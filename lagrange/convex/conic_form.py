"""A convex model as Clarabel takes it. Each term of the separable sum gets a variable, which a cone holds above it."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from kernelkit.arrays import Vector
from lagrange.convex import closed_forms as forms
from lagrange.convex.cones import EXPONENTIAL, POWER, Cone
from lagrange.convex.separable import TermList


class Epigraphs(NamedTuple):
    """The rows  sides - matrix (x, t)  that keep each t above its term: first those that are at least 0, then cones."""

    matrix: Any
    sides: Vector
    nonnegative: int
    cones: list[Cone]


class _Rows(NamedTuple):
    """Each row of a term's cone is  of_u * u + of_t * t + constant,  where u is the term's argument."""

    of_u: tuple[float, ...]
    of_t: tuple[float, ...]
    constant: tuple[float, ...]


_HINGE = _Rows((-1, 0), (1, 1), (0, 0))


def _cone_of(shape: int, power: float) -> tuple[_Rows, Cone]:
    """An exponential cone says  y exp(x / y) <= z,  and a power cone  x^a y^(1 - a) >= |z|."""
    if shape == forms.LOGARITHM:
        return _Rows((0, 0, 1), (-1, 0, 0), (0, 1, 0)), Cone(EXPONENTIAL, 3)
    if shape == forms.ENTROPY:
        return _Rows((0, 1, 0), (-1, 0, 0), (0, 0, 1)), Cone(EXPONENTIAL, 3)
    if shape == forms.EXPONENTIAL:
        return _Rows((1, 0, 0), (0, 0, 1), (0, 1, 0)), Cone(EXPONENTIAL, 3)
    if power > 1:
        return _Rows((0, 0, 1), (1, 0, 0), (0, 1, 0)), Cone(POWER, 3, (1 / power, 1 - 1 / power))
    if power > 0:
        return _Rows((1, 0, 0), (0, 0, 1), (0, 1, 0)), Cone(POWER, 3, (power, 1 - power))
    share = 1 / (1 - power)
    return _Rows((0, 1, 0), (1, 0, 0), (0, 0, 1)), Cone(POWER, 3, (share, 1 - share))


def _rows_of(terms: TermList, chosen: Any, size: int, rows: _Rows) -> tuple[Any, Vector]:
    count = len(chosen)
    width = size + len(terms.columns)
    own = terms.only(chosen)
    u = sp.csr_array((own.scales, (np.arange(count), own.columns)), (count, width))
    t = sp.csr_array((np.ones(count), (np.arange(count), size + chosen)), (count, width))
    matrix = sp.kron(u, np.c_[list(rows.of_u)], "csr") + sp.kron(t, np.c_[list(rows.of_t)], "csr")
    return -matrix, (np.outer(own.shifts, rows.of_u) + rows.constant).reshape(-1)


def epigraphs(terms: TermList, size: int) -> Epigraphs:
    """`size` is the number of the model's own variables."""
    is_hinge = terms.shapes == forms.HINGE
    parts = [_rows_of(terms, is_hinge.nonzero()[0], size, _HINGE)]
    cones: list[Cone] = []
    for shape, power in np.unique(np.c_[terms.shapes, terms.powers][~is_hinge], axis=0).tolist():
        chosen = ((terms.shapes == shape) & (terms.powers == power)).nonzero()[0]
        rows, cone = _cone_of(int(shape), power)
        parts.append(_rows_of(terms, chosen, size, rows))
        cones += [cone] * len(chosen)
    matrices, sides = zip(*parts, strict=True)
    return Epigraphs(sp.vstack(matrices, format="csr"), np.concatenate(sides), 2 * int(is_hinge.sum()), cones)
