"""Benders decomposition of a model, against HiGHS on the whole."""

import json
import sys
from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import assume, given
from optima import by_scipy
from support import SEEDS, families, general_families, mpirun, run

import lagrange
from lagrange.linear import LinearModel
from lagrange.linear.scaling import Scaling
from lagrange.mip.benders.master import BendersMaster
from lagrange.mip.benders.master_dive import dive
from lagrange.mip.benders.program import Scenario
from lagrange.mip.benders.recourse import Recourse
from lagrange.mip.benders.scenario_lps import LpsInHighs
from lagrange.mip.benders.subproblem import Subproblem, WarmLps
from lagrange.mip.decomposition import Decomposition
from lagrange.mip.linking import blocks_around
from lagrange.mip.structure import Names
from lagrange.mip.translation import Translation

LINKS = 3
LAGRANGE = [sys.executable, "-m", "lagrange"]


def random_linked(rng, blocks=3, size=4):
    """Many rows have one variable of their block. Some first stages leave a block infeasible."""
    own = [rng.integers(-3, 4, (6, size)) * (rng.random((6, size)) < 0.4) for _ in range(blocks)]
    for each in own:
        each[0] = rng.integers(1, 4, size)
    joins = rng.integers(-3, 4, (6 * blocks, LINKS)) * (rng.random((6 * blocks, LINKS)) < 0.5)
    joins[::6] = rng.integers(1, 3, (blocks, LINKS))
    matrix = sp.hstack([sp.csr_array(joins), sp.block_diag(own)], format="csr", dtype=float)
    matrix.eliminate_zeros()
    count = matrix.shape[1]
    activity = matrix @ rng.integers(0, 4, count)
    below, above = rng.choice([0, 2, 5, np.inf], (2, len(activity)))
    above[::6] = 3
    integer = (np.arange(count) < LINKS) & (rng.random(count) < 0.7)
    sides = activity - below, activity + above, np.zeros(count), np.full(count, 5.0)
    return LinearModel(rng.normal(size=count), matrix, *sides, integer, offset=7.0)


def linked(model, links=LINKS):
    structure = blocks_around(model, np.zeros(0, np.int64), np.arange(len(model.cost)) < links)
    return Decomposition(model, structure, Translation(Names(str, str), False, False))


def value_at(model, x):
    found = by_scipy(
        replace(model.relaxed(), lower=np.r_[x, model.lower[LINKS:]], upper=np.r_[x, model.upper[LINKS:]])
    )
    return {0: found.fun, 2: np.inf}[found.status]


@given(SEEDS)
def test_a_cut_is_tight_where_it_is_made_and_holds_elsewhere(seed):
    rng = np.random.default_rng(seed)
    model = replace(random_linked(rng, blocks=1), offset=0.0)
    subproblem = Subproblem(Scenario(model, Scaling.none(model)), LINKS, {})
    lps = WarmLps(one_each=True)
    points = np.r_[rng.integers(0, 4, (4, LINKS)), rng.uniform(0, 3, (3, LINKS))]
    values = np.array([value_at(model, x) for x in points])
    for x, value in zip(points, values, strict=True):
        cut = subproblem.linearised(x, lps, lagrange.Clock())
        elsewhere = cut.value + (points - x) @ cut.slope
        assert cut.is_feasible == (value < np.inf)
        if cut.is_feasible:
            assert cut.value == pytest.approx(value, abs=1e-6)
            assert (elsewhere <= values + 1e-6).all()
        else:
            assert cut.value > 0 >= elsewhere[values < np.inf].max(initial=0) - 1e-6


@given(SEEDS)
def test_the_root_has_the_bound_of_the_lp_and_the_tree_finds_the_optimum(seed):
    model = random_linked(np.random.default_rng(seed))
    root = linked(model).solve(benders=True, heuristic=False, threads=1)
    assert root.by_benders
    with_whole_bounds = linked(model)._benders.linked.formulation.model
    assert root.bound == pytest.approx(by_scipy(with_whole_bounds.relaxed()).fun + model.offset, abs=1e-5)
    found = linked(model).solve(branch=True, concurrent="none", gap=1e-7, threads=1, work_limit=10)
    optimum = by_scipy(model).fun + model.offset
    assert (found.status, found.bound, found.objective) == (
        "optimal",
        *[pytest.approx(optimum, abs=1e-4)] * 2,
    )


@given(SEEDS)
def test_a_dive_ends_at_a_whole_first_stage_in_its_box(seed):
    model = random_linked(np.random.default_rng(seed))
    program = linked(model)._benders.linked.program
    master = BendersMaster(program, Recourse(LpsInHighs(program), lambda _: None))
    clock = lagrange.Clock()
    while master.round(clock):
        pass
    least = master.bound(clock)
    first = program.first.model
    box = np.maximum(np.floor(master.x), first.lower), np.minimum(np.ceil(master.x), first.upper)
    assert dive(master, first.integer, box, least - 1e-3, clock) is None
    x = dive(master, first.integer, box, np.inf, clock)
    assume(x is not None)
    assert x[first.integer] == pytest.approx(np.round(x[first.integer]), abs=1e-6)
    assert (box[0] <= x).all() and (x <= box[1]).all()


def test_copies_stay_the_default_for_a_bound_and_can_be_asked_for():
    model = random_linked(np.random.default_rng(0))
    assert linked(model).solve(heuristic=False).copy_multipliers
    assert not linked(model).solve(branch=True, benders=False, work_limit=1).by_benders


def test_a_block_with_an_integer_of_its_own_is_not_given_to_benders():
    model = random_linked(np.random.default_rng(0))
    model.integer[-1] = True
    found = linked(model).solve(branch=True, concurrent="none", work_limit=5)
    assert (found.by_benders, found.objective) == (False, pytest.approx(by_scipy(model).fun + model.offset))


def test_an_infeasible_or_unbounded_model_is_named_so():
    model = random_linked(np.random.default_rng(1))
    crossed = model.row_lower.copy()
    crossed[0] = 1000
    with pytest.raises(lagrange.InfeasibleError, match="model is infeasible"):
        linked(replace(model, row_lower=crossed, row_upper=model.row_upper + 1000)).solve(
            branch=True, concurrent="none"
        )
    free = replace(model, cost=-np.ones(15), upper=np.r_[model.upper[:-4], [np.inf] * 4])
    free = free.with_only(np.arange(18) < 13)
    free.row_upper[12] = np.inf
    free.row_lower[12] = 0
    with pytest.raises(lagrange.ModelError, match="unbounded"):
        linked(free).solve(branch=True, concurrent="none")


@pytest.fixture(scope="module")
def grid(tmp_path_factory):
    """A disguised grid that needs cuts on feasibility, as a file; and its optimum."""
    rng = np.random.default_rng(0)
    model, relaxed = families.disguised(rng, *general_families.power_grid(rng, 3, 3, 24, False))
    stem = tmp_path_factory.mktemp("grid") / "grid"
    families.write(stem, model, relaxed)
    return f"{stem}.mps.gz", by_scipy(model).fun


@pytest.mark.parametrize("ranks", [1, 2])
@pytest.mark.slow
def test_the_command_detects_linked_lps_and_its_result_verifies(grid, ranks, tmp_path):
    path, optimum = grid
    result, proof = tmp_path / "result.json", tmp_path / "proof"
    flags = [
        "--output",
        result,
        "--certificate",
        proof,
        "--report",
        tmp_path / "page.html",
        "--concurrent",
        "none",
    ]
    solved = run(*(mpirun(ranks) if ranks > 1 else []), *LAGRANGE, "solve", path, *flags, check=True)
    found = json.loads(result.read_text())
    assert "LP under Benders cuts (3)" in solved.stdout
    assert found["bound"] <= optimum * (1 + 1e-7)
    assert (found["status"], found["objective"]) == ("optimal", pytest.approx(optimum, rel=2e-4))
    assert "proved again" in run(*LAGRANGE, "verify", path, result, check=True).stdout
    assert "leaves" in run(*LAGRANGE, "verify", path, result, "--certificate", proof, check=True).stdout


def test_a_run_resumes_from_its_checkpoint(tmp_path):
    model, _ = general_families.power_grid(np.random.default_rng(0), 3, 3, 12)
    settings = {"branch": True, "concurrent": "none", "threads": 1, "checkpoint": tmp_path / "run"}
    first = linked(model, 12).solve(work_limit=0.05, **settings)
    second = linked(model, 12).solve(work_limit=20, **settings)
    assert first.status == "work_limit"
    assert (second.by_benders, second.objective) == (True, pytest.approx(by_scipy(model).fun, rel=2e-4))
