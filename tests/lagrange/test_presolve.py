"""Presolve and strengthening keep the optimum, and give results in the user's terms."""

import json
from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp
from degenerate import by_highs, keywords, random_model, truth, without_noise
from hypothesis import given
from optima import by_scipy
from support import SEEDS, decomposition, families

import lagrange
from lagrange.cli.command import main
from lagrange.linear import LinearModel
from lagrange.linear.scaling import Scaling
from lagrange.mip.linking import Structure
from lagrange.mip.presolve.flows import with_acyclic_flows
from lagrange.mip.structure import Names
from lagrange.mip.transformations.chain import Formulation
from lagrange.mip.transformations.presolve import Presolve
from lagrange.mip.transformations.strengthening import Strengthen

NAMES = Names("r{}".format, "x{}".format)


def with_column(model, row, cost=0.0, lower=-np.inf, upper=np.inf, integer=False, side=0.0):
    """The model with one more variable, and one more equation, which has that variable last."""
    wider = sp.hstack([model.matrix, sp.csr_array((len(model.row_lower), 1))])
    return LinearModel(
        np.r_[model.cost, cost],
        sp.csr_array(sp.vstack([wider, sp.csr_array(np.array([row], float))])),
        np.r_[model.row_lower, side],
        np.r_[model.row_upper, side],
        np.r_[model.lower, lower],
        np.r_[model.upper, upper],
        np.r_[model.integer, integer],
    )


def with_named_objective(model):
    """As GAMS and MiniZinc write a model: one more variable is the objective, and an equation defines it."""
    return with_column(replace(model, cost=0 * model.cost), np.r_[model.cost, -1], cost=1.0)


def with_aliases(rng, model):
    for _ in range(rng.integers(4)):
        row = np.zeros(len(model.cost) + 1)
        row[[rng.integers(len(model.cost)), -1]] = rng.choice([-2, -1, 1, 1, 3], 2)
        lower, upper = rng.choice([-np.inf, -4, 0]), rng.choice([np.inf, 2, 9])
        model = with_column(
            model, row, rng.integers(-3, 4), lower, upper, rng.random() < 0.4, rng.integers(2)
        )
    return model


def assert_same_optimum(step):
    before, after = step.before.model, step.after.model
    right, reduced = truth(before), truth(after)
    if isinstance(right, str):
        assert reduced == right
        return
    assert reduced + after.offset == pytest.approx(right, abs=1e-4)
    for source, target, carry in (
        (after, before, step.solution_back),
        (before, after, step.solution_forward),
    ):
        x = carry(min((by_highs(source, flag) for flag in (False, True)), key=lambda each: each.status).x)
        assert (target.row_lower - 1e-4 <= target.matrix @ x).all()
        assert (target.matrix @ x <= target.row_upper + 1e-4).all()
        assert np.abs(x - np.round(x))[target.integer].max(initial=0) < 1e-4


@given(SEEDS)
def test_presolve_keeps_the_optimum_of_a_degenerate_model(seed):
    rng = np.random.default_rng(seed)
    model = with_aliases(rng, without_noise(random_model(rng)[0]))
    model = with_named_objective(model) if seed % 2 else model
    assert_same_optimum(Presolve(Formulation.of(model, NAMES, Structure(np.zeros(0, int)))))


@given(SEEDS)
def test_strengthening_keeps_the_optimum_of_a_degenerate_model(seed):
    model, relaxed = random_model(np.random.default_rng(seed))
    step = Strengthen(Formulation.of(without_noise(model), NAMES, Structure(relaxed)))
    assert_same_optimum(step)
    assert (step.after.model.matrix[relaxed] != step.before.model.matrix[relaxed]).nnz == 0


@given(SEEDS)
def test_bounds_on_flows_keep_the_optimum_whatever_the_costs_and_side_rows(seed):
    """A cycle may pay, or be forced by another row; signs and units vary, and a row may be missing."""
    rng = np.random.default_rng(seed)
    nodes, arcs = 4, 9
    ends = np.array([rng.choice(nodes, 2, replace=False) for _ in range(arcs)])
    incidence = (np.eye(nodes)[ends[:, 0]] - np.eye(nodes)[ends[:, 1]]).T
    incidence[rng.integers(nodes), rng.integers(arcs)] *= rng.choice([1, 1, 1, -1, 2])
    incidence = (incidence * rng.choice([-3, -1, 1, 0.5], (nodes, 1)))[rng.integers(2) :]
    incidence *= rng.choice([1, 1, 2, 0.25], arcs) if seed % 2 else 1
    flow = rng.integers(0, 9, arcs) * (rng.random(arcs) < 0.6)
    side_row = rng.integers(0, 3, arcs)
    side = [-np.inf, side_row @ flow] if rng.random() < 0.7 else [side_row @ flow, np.inf]
    model = LinearModel(
        rng.integers(rng.choice([-1, 0, 0]), 5, arcs) * 1.0,
        sp.csr_array(np.vstack([incidence, side_row])),
        np.r_[incidence @ flow, side[0]],
        np.r_[incidence @ flow, side[1]],
        np.minimum(flow, rng.choice([0, 0, 0, 7])) * 1.0,
        np.full(arcs, 40.0),
        rng.random(arcs) < rng.choice([0, 0.5, 1]),
    )
    assert truth(with_acyclic_flows(model)) == pytest.approx(truth(model), abs=1e-5)


def weak_design():
    """Return fixed-charge design with and without the rows and bounds that keep a flow below its demand."""
    strong, relaxed = families.fixed_charge(np.random.default_rng(0), 7, 25, 12)
    kept = np.diff(strong.matrix.indptr) > 2
    kept[relaxed] = True
    weak = replace(strong.with_only(kept), upper=np.where(strong.integer, 1.0, np.inf))
    return (strong, relaxed), (weak, (np.cumsum(kept) - 1)[relaxed])


def test_a_weakly_written_design_gets_the_bound_of_the_strong_one():
    strong, weak = weak_design()
    wanted = decomposition(*strong).solve(heuristic=False)
    as_given = decomposition(*weak).solve(heuristic=False)
    disguised = families.disguised(np.random.default_rng(1), *weak)
    strengthened = decomposition(*disguised).solve(heuristic=False, strengthen=True)
    assert strengthened.strengthened and not as_given.strengthened and not wanted.strengthened
    assert as_given.bound < 0.99 * wanted.bound
    assert strengthened.bound == pytest.approx(wanted.bound, rel=1e-3)


def test_a_big_m_shrinks_to_what_the_relaxed_rows_allow():
    rows = sp.csr_array(np.array([[1, 1, -1e4], [1, 0, 0], [0, 1, 0]]))
    sides = np.full(3, -np.inf), np.array([0.0, 3, 4]), np.zeros(3), np.array([np.inf, np.inf, 1])
    model = LinearModel(np.array([-1.0, -1, 2]), rows, *sides, np.arange(3) == 2)
    formulation = Formulation.of(model, NAMES, Structure(np.array([1, 2])))._replace(
        units=Scaling.none(model)
    )
    strong = Strengthen(formulation).after.model
    assert strong.upper.tolist() == [3, 4, 1] and strong.matrix.toarray()[0].tolist() == [1, 1, -7]


def test_the_result_certificate_and_checkpoint_of_a_strengthened_run_are_verified(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    model, relaxed = weak_design()[1]
    families.write(tmp_path / "m", model, relaxed)
    inputs = "m.mps.gz --dec m.dec"
    assert main(f"solve {inputs} --certificate proof --checkpoint c.npz --output r.json".split()) == 0
    result = json.loads((tmp_path / "r.json").read_text())
    assert result["strengthened"] and result["objective"] == pytest.approx(by_scipy(model).fun, rel=1e-4)
    assert main(f"verify {inputs} r.json --certificate proof".split()) == 0
    assert main(f"bound {inputs} --checkpoint c.npz --output resumed.json".split()) == 0
    assert main(f"verify {inputs} resumed.json".split()) == 0


def hidden_blocks():
    """An assignment model, whose blocks are joined by a fixed variable and by a named objective."""
    model, relaxed = families.assignment(np.random.default_rng(0), 5, 25)
    own = np.setdiff1d(np.arange(len(model.row_lower)), relaxed)
    hidden = with_column(with_named_objective(model), np.r_[np.zeros(len(model.cost) + 1), 1], integer=True)
    matrix = sp.lil_array(hidden.matrix)
    matrix[own, -1] = 1.0
    hidden = replace(hidden, matrix=sp.csr_array(matrix))
    return hidden, decomposition(model, relaxed).solve(heuristic=False).bound


def test_blocks_that_only_presolve_shows_are_found_and_the_result_is_in_the_users_terms():
    model, known_bound = hidden_blocks()
    problem = lagrange.relax_matrices(**keywords(model, False))
    result = problem.solve(branch=True, concurrent="none", work_limit=5, threads=1)
    assert problem.kinds == {"knapsack": 5} and len(result.multipliers) == len(problem.relaxed) == 25
    assert result.root_bound == pytest.approx(known_bound, rel=1e-3)
    assert result.objective == pytest.approx(by_scipy(model).fun) == result.solution[-2]


def test_a_decomposition_found_after_presolve_is_written_read_and_verified(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    model, known_bound = hidden_blocks()
    families.write(tmp_path / "m", model, np.arange(len(model.row_lower)))
    assert main(["inspect", "m.mps.gz", "--write-dec", "found.dec", "--plot", "blocks.png"]) == 0
    assert "after presolve" in capsys.readouterr().out
    for dec in ("", "--dec found.dec"):
        assert main(f"bound m.mps.gz {dec} --output r.json".split()) == 0
        assert json.loads((tmp_path / "r.json").read_text())["bound"] == pytest.approx(known_bound, rel=1e-3)
        assert main(f"verify m.mps.gz r.json {dec}".split()) == 0
