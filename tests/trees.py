"""Seeded scenario trees, and their optima by a formulation that shares nothing with the solvers."""

import itertools
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.optimize import Bounds, LinearConstraint, milp

import lagrange

WIDTH = 3  # variables in each stage


class Tree(NamedTuple):
    scenarios: list
    paths: list
    probabilities: np.ndarray
    stages: int

    def program(self):
        columns = [range(WIDTH * stage, WIDTH * (stage + 1)) for stage in range(self.stages - 1)]
        if self.stages == 2:
            return lagrange.relax_scenarios(self.scenarios, columns[0], self.probabilities)
        return lagrange.relax_tree(self.scenarios, columns, self.paths, self.probabilities)


def random_tree(rng, stages, integers=False, complete=None):
    """A lopsided tree, or one whose stages are independent. Rows reach back over stages, and may need cuts on
    feasibility. Some numbers become known only after the stage of their variables."""
    size = WIDTH * stages
    is_independent = rng.random() < 0.4
    complete = rng.random() < 0.5 if complete is None else complete
    branches = rng.integers(1, 4, stages - 1)
    paths = [
        path for path in itertools.product(*map(range, branches)) if is_independent or rng.random() < 0.8
    ]
    paths = paths or [(0,) * (stages - 1)]
    row_stage = np.repeat(np.arange(stages), 2)
    column_stage = np.repeat(np.arange(stages), WIDTH)
    reach = (row_stage[:, None] >= column_stage) & (rng.random((2 * stages, size)) < 0.7)
    matrix = rng.integers(-2, 4, reach.shape) * reach * 1.0
    cost = rng.integers(-4, 6, size) * 1.0
    upper = np.where(rng.random(size) < 0.25, np.inf, 4.0)
    cost[np.isinf(upper)] = rng.integers(1, 5, np.isinf(upper).sum())
    slack = WIDTH * np.arange(stages) + WIDTH - 1
    if complete:
        matrix[:, slack] = row_stage[:, None] == np.arange(stages)
        upper[slack] = np.inf
        cost[slack] = 9
    integer = integers & (rng.random(size) < 0.6) & np.isfinite(upper)
    known_in = np.minimum(column_stage + (rng.random(size) < 0.15), stages - 1)
    seed = rng.integers(2**31)

    def scenario(path):
        own = {
            "cost": cost.copy(),
            "matrix": matrix.copy(),
            "row_lower": np.zeros(2 * stages),
            "upper": upper.copy(),
        }
        for stage in range(stages):
            seen = path[stage - 1 : stage] if is_independent and stage else path[:stage]
            draw = np.random.default_rng([seed, stage, *seen])
            rows, columns = row_stage == stage, (known_in == stage) & np.isfinite(upper)
            own["row_lower"][rows] = draw.integers(-3, 5, 2)
            own["matrix"][rows] += reach[rows] * (draw.random((2, size)) < 0.15)
            own["cost"][columns] += draw.integers(-2, 3, columns.sum())
            own["upper"][columns] -= draw.integers(0, 2, columns.sum())
        return own | {"row_upper": np.inf, "integer": integer}

    chances = [rng.dirichlet(np.ones(count)) for count in branches]
    probabilities = np.array(
        [np.prod([own[k] for own, k in zip(chances, path, strict=True)]) for path in paths]
    )
    return Tree([scenario(path) for path in paths], paths, probabilities / probabilities.sum(), stages)


def optimum(tree, cvar=(0.0, 0.0), first_stage=None):
    """Solve the tree with a copy of every variable per scenario. An infeasible one has the value inf."""
    alpha, weight = cvar
    count, size = len(tree.paths), WIDTH * tree.stages
    total = count * size + count + 1  # and each scenario's excess, and the threshold
    rows, lower = [], []
    for k, own in enumerate(tree.scenarios):
        block = np.zeros((len(own["matrix"]) + 1, total))
        block[:, k * size : (k + 1) * size] = np.vstack([own["matrix"], -own["cost"]])
        block[-1, [count * size + k, -1]] = 1
        rows += list(block)
        lower += [*own["row_lower"], 0]
    upper = [np.inf] * len(lower)
    for k, column in itertools.product(range(count), range(size - WIDTH)):
        stage = column // WIDTH
        first = [path[:stage] for path in tree.paths].index(tree.paths[k][:stage])
        if first < k:
            rows.append(np.eye(1, total, k * size + column)[0] - np.eye(1, total, first * size + column)[0])
            lower.append(0)
            upper.append(0)
    for column, value in enumerate(() if first_stage is None else first_stage):
        rows.append(np.eye(1, total, column)[0])
        lower.append(value)
        upper.append(value)
    costs = [
        (1 - weight) * chance * own["cost"]
        for chance, own in zip(tree.probabilities, tree.scenarios, strict=True)
    ]
    found = milp(
        np.concatenate([*costs, weight / (1 - alpha) * tree.probabilities, [weight]]),
        constraints=LinearConstraint(sp.csr_array(np.array(rows)), lower, upper),
        bounds=Bounds(
            np.r_[np.zeros(total - 1), -np.inf],
            np.concatenate([*(own["upper"] for own in tree.scenarios), np.full(count + 1, np.inf)]),
        ),
        integrality=np.concatenate([*(own["integer"] for own in tree.scenarios), np.zeros(count + 1)]),
        options={"mip_rel_gap": 0, "presolve": False},
    )
    assert found.status in (0, 2), found.message
    return found.fun if found.status == 0 else np.inf


def alone(tree, scenario):
    return Tree([scenario], [tree.paths[0]], np.ones(1), tree.stages)
