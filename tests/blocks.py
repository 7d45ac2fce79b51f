"""A random block of each kind."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from support import decomposition, families

import lagrange
from lagrange.linear import ModelBuilder


def one_row(rng, builder, weights, integer, most=1, **sides):
    x = builder.variables(len(weights), upper=most, integer=integer)
    builder.add(builder.rows(1, **sides), x, weights)
    return x


def continuous_knapsack(rng, builder):
    weights, middle = rng.normal(size=6), rng.normal() / 4
    sides = [{"upper": middle}, {"lower": middle}, {"lower": middle, "upper": middle + rng.integers(2)}]
    return one_row(rng, builder, np.r_[weights, 2, -2], False, rng.uniform(1, 3, 8), **sides[rng.integers(3)])


def choice(rng, builder):
    least = rng.integers(1, 4)
    return one_row(rng, builder, np.ones(6), True, lower=least, upper=least + rng.integers(2))


def knapsack(rng, builder):
    weights = np.r_[7, 9, rng.integers(2, 30, 7) * rng.choice([-1, 1, 1, 1], 7)] + rng.integers(
        2
    ) * rng.random(9)
    side = {"upper": rng.uniform(30, 60)} if rng.random() < 0.7 else {"lower": rng.uniform(5, 12)}
    return one_row(rng, builder, weights, True, rng.integers(1, rng.choice([2, 6]), 9), **side)


def multiple_choice(rng, builder):
    x = one_row(rng, builder, np.r_[2, 3, rng.integers(2, 9, 7)], True, upper=rng.integers(16, 22))
    builder.add(builder.rows((3, 1), [[0], [1], [1]], 1), x.reshape(3, 3))
    return x


def exact_weight(rng, builder):
    return one_row(
        rng, builder, np.r_[2, 3, rng.integers(2, 9, 4)], True, 4, lower=11, upper=rng.integers(11, 13)
    )


def path(rng, builder):
    tail = np.r_[np.arange(5), 0, rng.integers(5, size=6)]
    head = np.r_[np.arange(1, 6), 5, rng.integers(tail[6:] + 1, 6)]
    x, supply = builder.variables(12, upper=1, integer=rng.random() < 0.5), np.eye(6)[0] - np.eye(6)[5]
    builder.add((balance := builder.rows(6, supply, supply))[tail], x)
    builder.add(balance[head], x, -1)
    return x


def lot_sizing(rng, builder):
    demand = rng.integers(0, 9, 5) + np.eye(5)[4]
    make, stock = builder.variables(5), builder.variables(5, upper=[60, 60, 60, 60, 0])
    builder.add(builder.constrain((1, make), (-1, stock), lower=demand, upper=demand)[1:], stock[:-1])
    builder.constrain((1, make), (-60, builder.variables(5, upper=1, integer=True)), upper=0)
    return np.r_[make, stock]


def switched(integer, strong):
    def build(rng, builder):
        x, on = builder.variables(7, upper=1, integer=integer), builder.variables(1, upper=1, integer=True)
        builder.add(
            builder.constrain((-rng.integers(12, 20), on), upper=0), x, np.r_[7, 8, 9, rng.integers(2, 9, 4)]
        )
        if strong:
            builder.constrain((1, x), (-1, on), upper=0)

    return build


def only_a_switch(rng, builder):
    x, on = builder.variables(4), builder.variables(1, upper=1, integer=True)
    builder.constrain((1, x), (-rng.uniform(1, 9, 4), on), upper=0)


def generator(rng, builder):
    model, relaxed = families.commitment(rng, 1, 10)
    model = model.with_only(~np.isin(np.arange(len(model.row_lower)), relaxed))
    x = builder.variables(len(model.cost), upper=model.upper, integer=model.integer)
    entries = model.matrix.tocoo()
    builder.add(
        builder.rows(len(model.row_lower), model.row_lower, model.row_upper)[entries.row],
        x[entries.col],
        entries.data,
    )


BLOCKS = [
    ("continuous knapsack", continuous_knapsack),
    ("choice", choice),
    ("knapsack", knapsack),
    ("multiple-choice knapsack", multiple_choice),
    ("multiple-choice knapsack", exact_weight),
    ("path", path),
    ("lot sizing", lot_sizing),
    ("knapsack behind a switch", switched(True, False)),
    ("continuous knapsack behind a switch", switched(False, True)),
    ("bounds alone behind a switch", only_a_switch),
    ("general MIP", generator),
]


def drawn(rng, build):
    build(rng, builder := ModelBuilder())
    model = builder.model()
    costs = rng.normal(size=len(model.cost))
    return replace(
        model, cost=np.abs(costs) * np.where(model.integer, 20, 1) if build is lot_sizing else costs
    )


def reflected(rng, model):
    signs = rng.choice([-1.0, 1.0], len(model.cost))
    lower, upper = np.sort([signs * model.lower, signs * model.upper], axis=0)
    return replace(
        model, cost=signs * model.cost, matrix=sp.csr_array(model.matrix * signs), lower=lower, upper=upper
    )


def spoiled(rng, model):
    """With one small change, after which the block may be of another kind or of none."""
    matrix, row, column = model.matrix.toarray(), *rng.integers(model.matrix.shape)
    sides = {
        name: getattr(model, name).copy() for name in ("row_lower", "row_upper", "lower", "upper", "integer")
    }
    sides["upper"] = np.minimum(sides["upper"], 500)
    match rng.integers(9):
        case 0:
            matrix[row, column] = rng.choice([-1, 0, 1, 2.5])
        case 1:
            matrix[row, rng.choice(matrix[row].nonzero()[0])] *= rng.choice([-1, 0.5, 1.01])
        case 2:
            sides["integer"][column] ^= True
        case 3:
            sides["lower"][column] = min(rng.choice([-1, 1]), model.upper[column])
        case 4:
            sides["upper"][column] = rng.choice([0, 0.5, 2, 3])
        case 5:
            sides["row_lower"][row] = min(sides["row_upper"][row], 30) - rng.integers(3)
        case 6:
            sides["row_lower"][row] += (shift := rng.choice([-1, 0.5, 1]))
            sides["row_upper"][row] += shift
        case 7:
            matrix = np.vstack([matrix, rng.integers(0, 2, len(model.cost))])
            sides["row_lower"], sides["row_upper"] = (
                np.r_[model.row_lower, -np.inf],
                np.r_[model.row_upper, 2],
            )
        case 8:
            model = replace(model, cost=rng.normal(size=len(model.cost)))
    whole = sides["integer"]
    sides["upper"][whole] = np.floor(sides["upper"][whole])
    return replace(model, matrix=sp.csr_array(matrix), **sides)


def restricted(rng, model, count):
    """With narrower bounds on so many integers."""
    at = rng.permutation(model.integer.nonzero()[0])[:count]
    lower, upper = model.lower.copy(), model.upper.copy()
    lower[at], upper[at] = np.sort(rng.integers(lower[at], upper[at] + 1, (2, len(at))), axis=0)
    return replace(model, lower=lower, upper=upper)


def least_cost(model, narrower):
    """The optimum that the model's blocks find under the narrower one's bounds."""
    at = ((narrower.lower != model.lower) | (narrower.upper != model.upper)).nonzero()[0]
    try:
        relaxation = replace(decomposition(model, [])._split.relaxation(), start=None)
    except lagrange.InfeasibleError:
        return np.inf
    with lagrange.Bounder(relaxation, lagrange.Settings(threads=1)) as bounder:
        bounder.restrict(at, narrower.lower[at], narrower.upper[at])
        bounder.step()
        return bounder.bound
