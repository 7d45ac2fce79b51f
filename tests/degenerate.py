"""Small random models and two-stage programs with degenerate data, and their comparison with HiGHS.

`python tests/degenerate.py FIRST COUNT` compares so many seeds, and prints each disagreement. Every third seed is a
two-stage program. Each is solved twice: as a user would, and by our own tree with a certificate, in which HiGHS's
word on the whole model does not count.
"""

import sys
import tempfile
import warnings
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
import scipy.sparse as sp
from scipy.optimize import Bounds, LinearConstraint, milp

sys.path.insert(0, str(Path(__file__).parents[1]))
from blocks import BLOCKS, drawn, reflected
from support import families

import lagrange
from lagrange.linear import LinearModel

NOISE = 1e-17
INFEASIBLE, UNBOUNDED = "infeasible", "unbounded"
KINDS = [build for kind, build in BLOCKS if kind != "general MIP"]


def random_block(rng, size=None):
    """Its rows hold at a point within its bounds."""
    size, count = size or rng.integers(1, 5), rng.integers(1, 4)
    matrix = rng.integers(-4, 6, (count, size)) * (rng.random((count, size)) < 0.75) * 1.0
    lower = rng.choice([0.0, 0, 0, -2, 1], size)
    upper = lower + rng.choice([1, 1, 3, 5], size)
    sides = sides_around(rng, matrix @ rng.integers(lower, upper + 1))
    cost = rng.integers(-9, 10, size) * 1.0
    return LinearModel(cost, sp.csr_array(matrix), *sides, lower, upper, rng.random(size) < 0.6)


def sides_around(rng, values):
    below, above = rng.choice([0, 0, 1, 2.5, np.inf, np.inf], (2, len(values)))
    return values - below, values + above


def switched_block(rng):
    """A facility: some of its customers have no demand, and are held only by the row x <= y."""
    size = rng.integers(2, 6)
    demand = rng.integers(1, 9, size) * (rng.random(size) < 0.7)
    matrix = np.vstack([np.r_[demand, -rng.integers(5, 16)], np.c_[np.eye(size), -np.ones(size)]])
    integer = np.r_[np.full(size, rng.random() < 0.7), True]
    cost, zeros = np.r_[rng.integers(-9, 6, size), rng.integers(0, 9)] * 1.0, np.zeros(size + 1)
    return LinearModel(cost, sp.csr_array(matrix), zeros - np.inf, zeros, zeros, zeros + 1, integer)


def nearly(rng, block):
    """An equal block, or one that differs in a single number, by much or by very little."""
    change = rng.choice([0, 0, 1e-15, 1e-12, 1])
    if rng.random() < 0.5:
        return replace(block, row_upper=block.row_upper + change, row_lower=block.row_lower + change)
    return replace(block, cost=block.cost + change * (np.arange(len(block.cost)) == 0))


def degenerate(rng, model, changes):
    """With zeros, empty and repeated rows, variables in no row, free and fixed variables, and noise."""
    matrix, cost = model.matrix.toarray(), model.cost.copy()
    row_lower, row_upper = model.row_lower.copy(), model.row_upper.copy()
    lower, upper = model.lower.copy(), model.upper.copy()
    for change in rng.integers(13, size=changes):
        (row, other), column = rng.integers(len(matrix), size=2), rng.integers(len(cost))
        match change:
            case 0:
                matrix[row, column] = 0
            case 1:
                matrix[row], row_lower[row] = 0, min(row_lower[row], 0)
                row_upper[row] = max(row_upper[row], 0)
            case 2:
                matrix[:, column] = 0
            case 3:
                lower[column], upper[column] = -np.inf, np.inf
            case 4:
                upper[column] = np.inf
            case 5:
                lower[column] = upper[column] = np.clip(0, lower[column], upper[column])
            case 6:
                cost[rng.random(len(cost)) < rng.choice([0.3, 1])] = 0
            case 7:
                cost[column] = NOISE * rng.choice([-1, 1]) if np.isfinite(upper - lower)[column] else 0
            case 8:
                matrix[row, column] += NOISE * rng.choice([-1, 1])
            case 9:
                noise = NOISE * rng.choice([-1, 1])
                row_lower[row], row_upper[row] = row_lower[row] + noise, row_upper[row] + noise
            case 10:
                row_lower[row], row_upper[row] = -np.inf, np.inf
            case 11:
                row_lower[row], row_upper[row] = row_lower[row] + 1.5, row_upper[row] + 1.5
            case 12 if (matrix[row] != 0)[matrix[other] != 0].all():
                matrix[row], row_lower[row], row_upper[row] = (
                    matrix[other],
                    row_lower[other],
                    row_upper[other],
                )
    return LinearModel(cost, sp.csr_array(matrix), row_lower, row_upper, lower, upper, model.integer)


def side_by_side(models):
    def joined(name):
        return np.concatenate([getattr(model, name) for model in models])

    matrix = sp.csr_array(sp.block_diag([model.matrix for model in models]))
    return LinearModel(
        joined("cost"), matrix, *map(joined, ("row_lower", "row_upper", "lower", "upper", "integer"))
    )


def random_model(rng):
    """The model, and the rows that join its blocks."""
    blocks, joins, count = [], [], rng.integers(0, 4)
    for _ in range(rng.integers(1, 4)):
        kind = rng.integers(6)
        if blocks and kind < 2:
            blocks.append(nearly(rng, blocks[-1]))
            joins.append(joins[-1])
            continue
        known = drawn(rng, KINDS[rng.integers(len(KINDS))])
        block = switched_block(rng) if kind == 2 else random_block(rng) if kind == 3 else known
        blocks.append(degenerate(rng, block, rng.integers(0, 2)))
        shape = count, len(block.cost)
        joins.append(rng.choice([-2.0, -1, 1, 1, 1, 3], shape) * (rng.random(shape) < 0.4))
    model, joins = side_by_side(blocks), np.hstack(joins)
    point = by_highs(replace(model, cost=np.zeros(len(model.cost)))).x
    lower, upper = sides_around(rng, np.round(joins @ (model.lower.clip(-9) if point is None else point)))
    model = replace(
        model,
        matrix=sp.csr_array(sp.vstack([model.matrix, joins])),
        row_lower=np.r_[model.row_lower, lower],
        row_upper=np.r_[model.row_upper, upper],
    )
    return degenerate(rng, model, rng.integers(0, 4)), len(model.row_lower) - count + np.arange(count)


def keywords(model, maximize):
    names = ("matrix", "row_lower", "row_upper", "lower", "upper", "integer")
    sense = {"cost": -model.cost if maximize else model.cost, "maximize": maximize}
    return {name: getattr(model, name) for name in names} | sense


def model_case(rng):
    """The model for HiGHS, whether ours is a maximisation, and a function that makes ours."""
    model, relaxed = random_model(rng)
    ours, maximize, way = model, rng.random() < 0.3, rng.integers(10)
    if rng.random() < 0.3:
        ours, relaxed = families.disguised(rng, reflected(rng, without_noise(model)), relaxed)
    structure = {"relaxed": relaxed, "one_block": True}
    if way < 2:
        structure["linking"] = rng.choice(len(model.cost), min(2, len(model.cost)), replace=False)
    elif way == 2:
        structure["relaxed"] = rng.random(len(model.row_lower)) < 0.5
    elif way == 3:
        structure = {}
    return model, maximize, lambda: lagrange.relax_matrices(**keywords(ours, maximize), **structure)


def program_case(rng):
    """Likewise, with the extensive form."""
    size, own, count = rng.integers(1, 4), rng.integers(1, 4), rng.integers(1, 5)
    core = degenerate(rng, random_block(rng, size + own), rng.integers(0, 3))
    whole = [rng.choice([0, 0.5, 1]) > rng.random(stage) for stage in (size, own)]
    core, scenarios = replace(core, integer=np.concatenate(whole)), []
    for _ in range(count):
        shift = rng.integers(-1, 2, len(core.row_lower)) * (rng.random() < 0.6)
        cost = core.cost + rng.integers(-4, 5, size + own) * (rng.random() < 0.6)
        model = replace(core, cost=cost, row_lower=core.row_lower + shift, row_upper=core.row_upper + shift)
        scenarios.append(degenerate(rng, model, rng.integers(0, 2)))
    if rng.random() < 0.6:  # Dear slacks make every first stage feasible.
        eye, ones = sp.eye_array(len(core.row_lower)), np.ones(2 * len(core.row_lower))
        slacks = LinearModel(
            30 * ones, sp.csr_array((0, len(ones))), ones[:0], ones[:0], 0 * ones, np.inf * ones, ones < 0
        )
        scenarios = [
            replace(side_by_side([model, slacks]), matrix=sp.csr_array(sp.hstack([model.matrix, eye, -eye])))
            for model in scenarios
        ]
    chances = rng.dirichlet(np.ones(count)) * np.r_[1, rng.random(count - 1) > 0.1]
    chances, maximize = chances / chances.sum(), rng.random() < 0.3
    given = [keywords(model, maximize) for model in scenarios]
    return (
        with_copies(scenarios, chances, size),
        maximize,
        lambda: lagrange.relax_scenarios(given, range(size), chances),
    )


def with_copies(scenarios, chances, size):
    """The extensive form, in which rows tie each scenario's first stage to the next one's."""
    whole = side_by_side(
        [replace(model, cost=p * model.cost) for p, model in zip(chances, scenarios, strict=True)]
    )
    steps = np.diff(np.eye(len(scenarios)), axis=0)
    ties = np.kron(steps, np.eye(size, len(scenarios[0].cost)))
    zeros = np.zeros(len(ties))
    sides = {"row_lower": np.r_[whole.row_lower, zeros], "row_upper": np.r_[whole.row_upper, zeros]}
    return replace(whole, matrix=sp.csr_array(sp.vstack([whole.matrix, ties])), **sides)


def without_noise(model):
    def clean(values):
        return np.where(np.abs(values) < 1e3 * NOISE, 0.0, values)

    vectors = {name: clean(getattr(model, name)) for name in ("cost", "row_lower", "row_upper")}
    return replace(model, matrix=sp.csr_array(clean(model.matrix.toarray())), **vectors)


def by_highs(model, presolve=False):
    options = {"mip_rel_gap": 0, "presolve": presolve, "time_limit": 5}
    rows, bounds = (
        LinearConstraint(model.matrix, model.row_lower, model.row_upper),
        Bounds(model.lower, model.upper),
    )
    return milp(model.cost, constraints=rows, bounds=bounds, integrality=model.integer, options=options)


def truth(model):
    """The optimum, or why there is none. HiGHS errs now and then with presolve, and without, so the better counts."""
    model = without_noise(model)
    costless = replace(model, cost=np.zeros(len(model.cost)))
    if all(by_highs(costless, presolve).x is None for presolve in (True, False)):
        return INFEASIBLE
    if by_highs(model.relaxed()).status in (3, 4):
        return UNBOUNDED
    found = [by_highs(model, presolve) for presolve in (True, False)]
    return min(each.fun for each in found if each.x is not None)


def faults(seed, folder, tally=None):
    """What is wrong with our answers on this seed's case."""
    tally, rng = Counter() if tally is None else tally, np.random.default_rng(seed)
    model, maximize, make = (model_case if seed % 3 else program_case)(rng)
    right, sign, found = truth(model), -1 if maximize else 1, []
    tally[right if isinstance(right, str) else "optimal"] += 1
    proof = Path(folder, f"{seed}.certificate")
    for own in (False, True):
        chosen = {"heuristic": False, "certificate": proof, "time_limit": 1} if own else {"time_limit": 10}
        try:
            with warnings.catch_warnings(action="ignore", category=lagrange.ModelWarning):
                problem = make()
                result = problem.solve(branch=True, gap=1e-7, threads=1, **chosen)
                certified = problem.verify(proof).bound if own and proof.exists() else -sign * np.inf
        except lagrange.ModelError as error:
            said = INFEASIBLE if isinstance(error, lagrange.InfeasibleError) else UNBOUNDED
            if said != right or (said == UNBOUNDED and "is unbounded" not in str(error)):
                found.append(f"{error!r}, where {right} is right")
            continue
        bound = max(sign * result.bound, sign * certified)
        cost = np.inf if result.objective is None else sign * result.objective
        value = {INFEASIBLE: np.inf, UNBOUNDED: -np.inf}.get(right, right)
        slack = 1e-5 * (1 + abs(value)) if np.isfinite(value) else 0.0
        is_valid = bound - slack <= value <= cost + slack and (right != INFEASIBLE or cost == np.inf)
        is_closed = np.isfinite(value) and cost - bound <= slack
        tally["closed, but not to the 1e-7 asked"] += bool(is_closed) and result.status != "optimal"
        tally["left open by our own tree"] += own and not is_closed
        if not (is_valid and (is_closed or own)):
            found.append(f"{result.status}, from {bound} to {cost}, where {right} is right (own tree: {own})")
    return found


if __name__ == "__main__":
    first, count, counts = int(sys.argv[1]), int(sys.argv[2]), Counter()
    for seed in range(first, first + count):
        with tempfile.TemporaryDirectory() as folder:
            try:
                wrong = faults(seed, folder, counts)
            except Exception as error:
                wrong = [f"crashed: {error!r}"]
        counts["disagree"] += bool(wrong)
        for fault in wrong:
            print(f"seed {seed}: {fault}", flush=True)
    print(dict(counts))
    sys.exit(bool(counts["disagree"]))
