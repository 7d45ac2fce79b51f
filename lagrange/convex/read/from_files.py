"""A model with a convex quadratic objective, from an MPS or LP file."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from lagrange.convex.cones import Cones
from lagrange.convex.decomposition import ConvexDecomposition
from lagrange.convex.detection import detected_rows
from lagrange.convex.model import ConvexModel, components
from lagrange.convex.separable import Separable
from lagrange.errors import ModelError
from lagrange.files import FilePath
from lagrange.mip.checks import checked
from lagrange.mip.linking import Structure
from lagrange.mip.read import gcg
from lagrange.mip.read.from_files import names_of, translation_of
from lagrange.mip.read.text_files import read_text
from lagrange.mip.read.transcript import NamedModel
from lagrange.mip.structure import Names

ROUNDING = (
    1e-9  # of the diagonal, by which a matrix that is written in a few digits may fail to be semidefinite
)


def _term(quadratic: Any, names: Names, maximize: bool, one: int, other: int) -> str:
    value = quadratic[one, other] * (-1 if maximize else 1)
    name = names.column
    return f"{value / 2:g} {name(one)}^2" if one == other else f"{value:g} {name(one)} * {name(other)}"


def _nonconvex_term(quadratic: Any) -> tuple[int, int] | None:
    """Return the variables of a term that shows the matrix not to be positive semidefinite, if it is not."""
    diagonal = quadratic.diagonal()
    if diagonal.min() < 0:
        return int(diagonal.argmin()), int(diagonal.argmin())
    entries = sp.coo_array(sp.triu(quadratic, 1))
    if not entries.nnz:
        return None
    with np.errstate(divide="ignore"):
        correlations = np.abs(entries.data) / np.sqrt(diagonal[entries.row] * diagonal[entries.col])
    suspects = np.ones(entries.nnz, bool)
    if correlations.max() <= 1 + ROUNDING:
        shifted = sp.csc_array(quadratic + sp.diags_array(np.where(diagonal > 0, ROUNDING * diagonal, 1.0)))
        factors = splu(shifted, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
        pivots = factors.U.diagonal()
        if (pivots > 0).all() and (factors.perm_r == factors.perm_c).all():
            return None
        groups = components(quadratic)
        suspects = groups[entries.row] == groups[np.argsort(factors.perm_c)[(pivots > 0).argmin()]]
    worst = np.where(suspects, correlations, -1.0).argmax()
    return int(entries.row[worst]), int(entries.col[worst])


def check_convex(quadratic: Any, names: Names, maximize: bool, place: FilePath) -> None:
    """`quadratic` is that of the minimisation."""
    fault = _nonconvex_term(quadratic)
    if fault is not None:
        wanted = "concave" if maximize else "convex"
        term = _term(quadratic, names, maximize, *fault)
        raise ModelError(f"{place}: the quadratic objective is not {wanted}, because of the term {term}")


def convex_model(named: NamedModel, path: FilePath) -> ConvexModel:
    size = len(named.columns)
    check_convex(named.quadratic, names_of(named), named.maximize, path)
    linear = checked(named.model, names_of(named))
    return ConvexModel.of(linear, Separable.of(np.zeros(size)), named.quadratic, Cones.none(size))


def decomposed_convex(
    named: NamedModel, path: FilePath, given: FilePath | Structure | None
) -> ConvexDecomposition:
    """Without a decomposition, the rows to relax are detected."""
    model = convex_model(named, path)
    if given is None:
        relaxed = detected_rows(model, np.ones(len(named.rows), bool))
    else:
        structure = given if isinstance(given, Structure) else gcg.structure(read_text(given), given, named)
        if structure.blocks is not None or structure.presolved:
            raise ModelError(
                f"{given}: a model with a quadratic objective can have relaxed rows, but no linking variables"
            )
        relaxed = structure.relaxed
        _check_that_no_product_ties(named, model, ~np.isin(np.arange(len(named.rows)), relaxed), path)
    return ConvexDecomposition(model, relaxed, translation_of(named, path, relaxed))


def _check_that_no_product_ties(named: NamedModel, model: ConvexModel, kept: Any, path: FilePath) -> None:
    by_rows = components(model.linear.matrix[kept])
    if by_rows.max() == 0 or components(model.ties(kept)).max() > 0:
        return
    entries = sp.coo_array(sp.triu(model.products, 1))
    first = (by_rows[entries.row] != by_rows[entries.col]).argmax()
    term = _term(
        named.quadratic, names_of(named), named.maximize, int(entries.row[first]), int(entries.col[first])
    )
    raise ModelError(
        f"{path}: the objective ties all blocks together, by such terms as {term}; solve it without --dec"
    )
