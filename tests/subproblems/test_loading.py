import cvxpy as cp
import numpy as np
import pytest
import support
from hypothesis import given, settings
from support import SEEDS

import lagrange
import netdesign
from lagrange.linear import Solver
from netmodel.uncertainty import KINDS
from subproblems import PolyhedralBlock
from subproblems.loading.compact import loading_model
from subproblems.loading.rows import Rows


def worst_by_cvxpy(document, shares):
    """Straight from the format's table."""
    demands, given_set = document["demands"], document["uncertainty"]
    kind, d = given_set["kind"], cp.Variable(len(demands), nonneg=True)
    volume, low, high = (
        np.array([demand[key] for demand in demands], float) for key in ("volume", "low", "high")
    )

    def hose(key, *ends):
        return [
            np.array([any(q[end] == node for end in ends) for q in demands], float) @ d <= bound
            for node, bound in given_set[key].items()
        ]

    rises = cp.Variable(len(demands), boolean=True)
    constraints = {
        "nominal": [d == volume],
        "interval": [d >= low, d <= high],
        "budget": [d == low + cp.multiply(high - low, rises), cp.sum(rises) <= given_set["gamma"]],
        "hose": hose("node_bounds", "from", "to"),
        "asymmetric-hose": hose("out_bounds", "from") + hose("in_bounds", "to"),
        "hybrid": [d >= low, d <= high, *hose("node_bounds", "from", "to")],
        "polyhedron": [
            np.array([row["coefficients"].get(q["id"], 0) for q in demands]) @ d <= row["bound"]
            for row in given_set["rows"]
        ],
    }
    return cp.Problem(cp.Maximize(shares @ d), constraints[kind]).solve(cp.HIGHS)


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=6)
@given(SEEDS)
def test_the_worst_case_of_every_kind_equals_cvxpys(kind, seed):
    document, shares = support.loading(seed, kind), np.random.default_rng(seed).choice([0, 0.3, 1], 5)
    assert netdesign.generate(document).demand_set.worst_load(shares) == pytest.approx(
        worst_by_cvxpy(document, shares), abs=1e-6
    )


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=5)
@given(SEEDS)
def test_all_models_agree_and_neither_rows_nor_bounds_cut_off_the_optimum(kind, seed):
    instance = netdesign.generate(support.loading(seed, kind))
    names = ["d", "alt", None, *{"hybrid": ["hyb"], "nominal": ["nlp"], "interval": ["nlp"]}.get(kind, [])]
    plans = [
        (parts := loading_model(instance, name)).plan(
            Solver(parts.model, mip_rel_gap=0).solve(lagrange.Clock()).x
        )
        for name in names
    ]
    optimum, *others = (instance.assess(plan).cost for plan in plans)
    assert others == pytest.approx([optimum] * len(others))
    relaxed, count = Solver(parts.model.relaxed()).solve(lagrange.Clock()), len(instance.module_cost)
    assert all(
        row.coefficients @ plans[0][row.columns] >= row.lower - 1e-9
        for row in Rows(instance).separate(relaxed.x[:count])
    )
    result = netdesign.lower_bound(instance, max_iterations=45, threads=1)
    assert relaxed.bound - 1e-5 <= result.lower_bound <= optimum + 1e-6
    assert netdesign.verify(instance, result).lower_bound == pytest.approx(result.lower_bound)


@pytest.mark.parametrize(("integer", "expected"), [(False, 14), (True, 20)])
def test_the_public_block_bounds_a_users_own_model(integer, expected):
    """One link must carry two whole demands, of at most 5 each and 7 together."""
    block = PolyhedralBlock([[1, 1]], [7], [0, 1], [(5, 10)], high=5, integer=integer)
    assert lagrange.solve(
        lagrange.Relaxation(blocks=[block], rhs=[-1, -1], senses="<")
    ).bound == pytest.approx(expected, rel=1e-5)
