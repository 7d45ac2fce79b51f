"""The units in which HiGHS sees a model.

HiGHS's tolerances are absolute, and it drops small coefficients, so it is right only where numbers are
moderate. Every unit here is a power of 2, which makes scaling and its inverse exact.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from kernelkit.arrays import Flags, Indices, Vector
from lagrange.linear.model import LinearModel, entry_rows

FEASIBLE = 1e-6  # by which a solution may miss a row: of its unit, and at most of the terms that it sums
NOUGHT = 1e-9  # of a unit; where the terms are all 0, this much may still be missed
ROUNDING = 1e-12  # of the terms: the error of a sum
DROPPED = 1e-12  # HiGHS takes no coefficient this small


@dataclass(frozen=True)
class ScalingParameters:
    """How the units of rows, variables and costs are chosen."""

    # Sizes as powers of 2. What is moderate keeps the user's unit; anything else is brought to the aim.
    moderate_sizes: tuple[int, int] = (-5, 14)
    row_size: int = 6
    column_size: int = 3
    # A row of whole numbers keeps its unit up to this size, so that an excess of 1 is seen.
    largest_whole_row: int = 40
    # Moderate costs: the least of all, and the least and the most of the largest.
    moderate_costs: tuple[int, int, int] = (-10, 0, 26)
    # The largest cost is brought to the aim, or higher where the least needs it.
    cost_size: int = 10
    largest_cost: int = 30
    # Against a coefficient's, since bounds are often far from where a variable lies.
    bound_weight: float = 0.25
    # A misfit of so many powers of 2 halves a number's weight; twice as many on its likelier side.
    outlier: float = 3.0
    refits: int = 4
    fit_work: float = 3e7  # nonzeros times iterations, of one fit


SCALING = ScalingParameters()


@dataclass(frozen=True)
class Scaling:
    """A value in the user's units is HiGHS's times the unit. Integer variables keep the unit 1."""

    rows: Vector
    columns: Vector

    @classmethod
    def none(cls, model: LinearModel) -> "Scaling":
        return cls(np.ones(len(model.row_lower)), np.ones(len(model.cost)))

    @classmethod
    def of(cls, model: LinearModel) -> "Scaling":
        matrix = sp.csr_array(model.matrix)
        numbers = _powers(np.r_[matrix.data, model.row_lower, model.row_upper, model.lower, model.upper])[1]
        if _is_moderate(numbers).all():
            return cls.none(model)
        rows, columns = _typical_sizes(model, matrix)
        whole = model.integer[matrix.indices] & (matrix.data == np.round(matrix.data))
        row_of = entry_rows(matrix)
        exact = (
            (np.bincount(row_of, ~whole, len(rows)) == 0) & (rows >= 0) & (rows <= SCALING.largest_whole_row)
        )
        return cls(np.where(exact, 1.0, _unit(rows, SCALING.row_size)), _unit(columns, SCALING.column_size))

    def part(self, rows: Indices, columns: Indices) -> "Scaling":
        return Scaling(self.rows[rows], self.columns[columns])

    def matrix(self, matrix: Any) -> Any:
        """The model's matrix, as HiGHS gets it."""
        given = sp.csr_array(matrix)
        data = given.data * self.columns[given.indices] / np.repeat(self.rows, np.diff(given.indptr))
        # A copy, since scipy sorts indices in place, which would leave the given entries in other columns.
        return sp.csr_array((data, given.indices, given.indptr), given.shape, copy=True)

    def for_rows(self, matrix: Any) -> "Scaling":
        """The scaling of further rows over the same columns, each by its largest term."""
        terms = abs(Scaling(np.ones(matrix.shape[0]), self.columns).matrix(matrix))
        largest = terms.max(axis=1).toarray().reshape(-1)
        return Scaling(_unit(np.log2(np.where(largest > 0, largest, 1.0)), SCALING.row_size), self.columns)

    def spans(self, model: LinearModel) -> Vector:
        """How far each variable can move; its unit, where it is fixed or lacks a bound."""
        spans = model.upper - model.lower
        return np.where(np.isfinite(spans) & (spans > 0), spans, self.columns)

    def broken_rows(self, model: LinearModel, x: Vector) -> Flags:
        terms = abs(model.matrix) @ np.abs(x)
        return ~_within(model.matrix @ x, terms, model.row_lower, model.row_upper, self.rows)

    def broken_columns(self, model: LinearModel, x: Vector) -> Flags:
        """Flag the variables that are outside their bounds, or not whole as they should be."""
        return ~_within(x, np.abs(x), model.lower, model.upper, self.columns) | (
            model.integer & (x != np.round(x))
        )

    def is_solution(self, model: LinearModel, x: Vector) -> bool:
        """Whether x is feasible in the model as given. No guess at the units can make this lenient."""
        return not (self.broken_rows(model, x).any() or self.broken_columns(model, x).any())


def with_slacks(model: LinearModel, units: Scaling) -> tuple[LinearModel, Scaling]:
    """Return the LP that minimises by how many units the rows are missed."""
    slacks = sp.diags_array(units.rows)
    ones = np.ones(2 * len(units.rows))
    elastic = LinearModel(
        cost=np.r_[0 * model.cost, ones],
        matrix=sp.hstack([model.matrix, slacks, -slacks], format="csr"),
        row_lower=model.row_lower,
        row_upper=model.row_upper,
        lower=np.r_[model.lower, 0 * ones],
        upper=np.r_[model.upper, np.inf * ones],
        integer=np.zeros(len(model.cost) + len(ones), bool),
    )
    return elastic, Scaling(units.rows, np.r_[units.columns, ones])


def _within(values: Vector, terms: Vector, lower: Vector, upper: Vector, units: Vector) -> Flags:
    slack = FEASIBLE * np.minimum(units, terms) + NOUGHT * np.minimum(units, 1.0) + ROUNDING * terms
    return (values >= lower - slack) & (values <= upper + slack)


def cost_unit(costs: Vector) -> float:
    """The unit for these costs, which are per unit of their columns."""
    powers = _powers(costs)[1]
    if not len(powers):
        return 1.0
    largest = powers.max()
    least = powers[powers > largest - 50].min()  # anything less is the rounding error of the largest
    lowest, largest_from, largest_to = SCALING.moderate_costs
    if least >= lowest and largest_from <= largest <= largest_to:
        return 1.0
    power = np.clip(least - lowest, largest - SCALING.largest_cost, largest - SCALING.cost_size)
    return float(2.0 ** np.round(power))


def _powers(values: Vector) -> tuple[Indices, Vector]:
    """Return where the values are finite and not 0, and their sizes there as powers of 2."""
    at = (np.isfinite(values) & (values != 0)).nonzero()[0]
    return at, np.log2(np.abs(values[at]))


def _is_moderate(powers: Vector) -> Vector:
    return (powers >= SCALING.moderate_sizes[0]) & (powers <= SCALING.moderate_sizes[1])


def _unit(powers: Vector, aim: int) -> Vector:
    return np.where(_is_moderate(powers), 1.0, 2.0 ** np.round(powers - aim))


def _typical_sizes(model: LinearModel, matrix: Any) -> tuple[Vector, Vector]:
    """The size of each row's terms, and of each variable, as powers of 2.

    They are fitted by least squares, as in Curtis and Reid, "On the automatic scaling of matrices for
    Gaussian elimination": a coefficient is about its row's size over its column's. Integer variables,
    right sides and bounds anchor the fit, which therefore follows any change of units. Refits then
    discount what does not fit, such as a big M, or a coefficient that is rounding error.
    """
    count, size = matrix.shape
    at, entries = _powers(matrix.data)
    row = entry_rows(matrix)[at]
    column = count + matrix.indices[at]
    whole = model.integer[column - count]
    sides = _powers(np.r_[model.row_upper, np.where(model.row_lower < model.row_upper, model.row_lower, 0)])
    bounds = _powers(np.r_[model.lower, model.upper] * np.tile(np.where(model.integer, np.nan, 1.0), 2))
    anchored = np.r_[row[whole], sides[0] % max(count, 1), count + bounds[0] % max(size, 1)]
    anchors = np.r_[entries[whole], sides[1], bounds[1]]
    trust = np.where(anchored < count, 1.0, SCALING.bound_weight)
    ends = (row[~whole], column[~whole])
    entries = entries[~whole]

    sizes = np.full(count + size, np.average(anchors, weights=_discount(anchors)) if len(anchors) else 0.0)
    # Where anchors disagree, the user's units win.
    weights = (np.ones(len(entries)), trust * _discount(anchors))
    for _ in range(1 + SCALING.refits):
        trusted = weights[1] / weights[1].max(initial=1e-300)
        sizes = _fit(ends, entries, anchored, anchors, (weights[0], trusted), sizes)
        too_small = sizes[ends[0]] - sizes[ends[1]] - entries
        too_large = anchors - sizes[anchored]
        if np.abs(np.r_[too_small, too_large]).max(initial=0) < 2 * SCALING.outlier:
            break
        weights = _discount(too_small), trust * _discount(too_large)
    used = np.bincount(np.r_[anchored, *ends], minlength=count + size) > 0
    return (sizes * used)[:count], (sizes * used)[count:]


def _discount(misfit: Vector) -> Vector:
    """A positive misfit is the likelier mistake, and loses its weight sooner."""
    return 1 / (1 + (misfit / np.where(misfit > 0, SCALING.outlier, 2 * SCALING.outlier)) ** 4)


def _fit(
    ends: tuple[Indices, Indices],
    entries: Vector,
    anchored: Indices,
    anchors: Vector,
    weights: tuple[Vector, Vector],
    guess: Vector,
) -> Vector:
    """Weighted least squares for  size[row] - size[column] = entry  and  size[anchored] = anchor."""
    from scipy.sparse.linalg import cg

    size = len(guess)
    tie, hold = weights
    places = np.r_[*ends, anchored]
    diagonal = np.bincount(places, np.r_[tie, tie, hold], size) + 1e-12
    pull = np.bincount(places, np.r_[tie * entries, -tie * entries, hold * anchors], size)
    ties = sp.csr_array((tie, ends), (size, size))
    normal = sp.diags_array(diagonal, format="csr") - ties - ties.T
    steps = int(np.clip(SCALING.fit_work / max(len(entries), 1), 10, 200))
    return cg(normal, pull, guess, rtol=1e-5, maxiter=steps, M=sp.diags_array(1 / diagonal))[0]
