"""Taking the separable terms out of a cvxpy objective, before cvxpy would turn them into cones."""

from typing import Any, NamedTuple

import numpy as np

from lagrange.convex.closed_forms import ENTROPY, EXPONENTIAL, LOGARITHM, POWER


class Peeled(NamedTuple):
    """A function of an affine argument, entry by entry.

    A new variable stands in the atom's place, so that its costs are the entries' weights. It equals the argument.
    """

    stand_in: Any
    definition: Any
    shape: int
    sign: float
    """The atom is the shape times this."""
    power: float = 0.0
    needs_a_sign: bool = True
    """Whether its argument must be at least 0."""


def _form_of(atom: Any) -> tuple[Any, int, float, float, bool] | None:
    """Return an atom's argument, shape, sign and power, and whether it has a domain. cvxpy itself keeps squares."""
    import cvxpy as cp

    if isinstance(atom, cp.log1p):
        return atom.args[0] + 1, LOGARITHM, -1.0, 0.0, True
    if isinstance(atom, cp.log):
        return atom.args[0], LOGARITHM, -1.0, 0.0, True
    if isinstance(atom, cp.entr):
        return atom.args[0], ENTROPY, -1.0, 0.0, True
    if isinstance(atom, cp.exp):
        return atom.args[0], EXPONENTIAL, 1.0, 0.0, False
    if type(atom).__name__.lower().startswith("power") and atom.p.value not in (0, 1, 2):
        power = float(atom.p.value)
        return atom.args[0], POWER, -1.0 if 0 < power < 1 else 1.0, power, bool(atom._domain())
    return None


def _as_entropy(atom: Any) -> Any:
    """Return a divergence from a positive constant as entropy and linear terms; any other atom as it is."""
    import cvxpy as cp

    if not (
        isinstance(atom, cp.rel_entr | cp.kl_div) and atom.args[1].is_constant() and atom.args[0].is_affine()
    ):
        return atom
    x, reference = atom.args
    if not (np.asarray(reference.value) > 0).all() or x.shape != atom.shape:
        return atom
    divergence = -cp.entr(x) - cp.multiply(np.log(reference.value), x)
    return divergence - x + reference if isinstance(atom, cp.kl_div) else divergence


def peeled(expression: Any, found: list[Peeled]) -> Any:
    """Return the expression with stand-ins for the terms that it holds linearly, and add those to the list."""
    import cvxpy as cp
    from cvxpy.atoms.affine.affine_atom import AffAtom

    if expression.is_affine():
        return expression
    expression = _as_entropy(expression)
    if isinstance(expression, AffAtom):
        return expression.copy([peeled(argument, found) for argument in expression.args])
    form = _form_of(expression)
    if form is None or not form[0].is_affine():
        return expression
    stand_in = cp.Variable(expression.shape)
    found.append(Peeled(stand_in, stand_in == form[0], *form[1:]))
    return stand_in


def first_nonconvex_term(expression: Any, is_wanted: str) -> Any:
    """Return a smallest part that keeps an expression from being "convex" or "concave" by cvxpy's rules."""
    from cvxpy.atoms.affine.add_expr import AddExpression

    for argument in expression.args:
        if not argument.is_dcp():
            return first_nonconvex_term(argument, is_wanted)
    if isinstance(expression, AddExpression):
        wrong = [own for own in expression.args if not getattr(own, f"is_{is_wanted}")()]
        return wrong[0] if wrong else expression
    return expression


def nonlinear_terms(expression: Any) -> list[Any]:
    """Return the atoms that are not affine, and that the expression holds linearly."""
    from cvxpy.atoms.affine.affine_atom import AffAtom

    if expression.is_affine():
        return []
    if isinstance(expression, AffAtom):
        return [term for argument in expression.args for term in nonlinear_terms(argument)]
    return [expression]
