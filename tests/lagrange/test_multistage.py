"""Trees of any depth, risk and the analysis, against extensive forms; and SMPS's ways to write a tree."""

import csv
import json
import pickle

import cvxpy as cp
import numpy as np
import pytest
import trees
from hypothesis import given, settings
from hypothesis import strategies as st
from store import CORE, EXPLICIT, INDEP, OPTIMUM, SAME, TIME, written
from support import SEEDS

import lagrange
from lagrange.cli.command import main
from lagrange.stochastic.multistage.nested import NestedBenders

EXACT = {"branch": True, "threads": 1, "gap": 1e-8}
RISKS = st.sampled_from([(0.0, 0.0), (0.0, 0.0), (0.7, 0.5), (0.5, 1.0)])


def near(value):
    return pytest.approx(value, rel=1e-6, abs=1e-5)


def check_scenarios(tree, result, cvar):
    """The scenarios' solutions are feasible, agree where they share a node, and give the objective."""
    solutions = np.array([*result.scenario_solutions.values()])
    costs = np.array([*result.scenario_costs.values()])
    for path, own, x, cost in zip(tree.paths, tree.scenarios, solutions, costs, strict=True):
        assert (own["matrix"] @ x >= own["row_lower"] - 1e-5).all()
        assert (x >= -1e-5).all() and (x <= own["upper"] + 1e-5).all() and own["cost"] @ x == near(cost)
        for stage in range(tree.stages - 1):
            first = [other[:stage] for other in tree.paths].index(path[:stage])
            assert x[: trees.WIDTH * (stage + 1)] == near(solutions[first, : trees.WIDTH * (stage + 1)])
    assert solutions[0, : trees.WIDTH] == near(result.solution)
    assert with_risk(costs, tree.probabilities, cvar) == near(result.objective)


def with_risk(costs, probabilities, cvar):
    alpha, weight = cvar
    tail = min(level + probabilities @ (costs - level).clip(min=0) / (1 - alpha) for level in costs)
    return (1 - weight) * probabilities @ costs + weight * tail


def check_tree(seed, stages, integers, cvar, **chosen):
    tree = trees.random_tree(np.random.default_rng(seed), stages, integers)
    right = trees.optimum(tree, cvar)
    seen = []
    if right == np.inf:
        with pytest.raises(lagrange.InfeasibleError):
            tree.program().solve(cvar=cvar, **EXACT | chosen)
        return
    result = tree.program().solve(cvar=cvar, callback=seen.append, **EXACT | chosen)
    assert result.status == "optimal" and (result.bound, result.objective) == near((right, right))
    assert all(moment.bound <= right + 1e-5 * max(1, abs(right)) for moment in seen)
    check_scenarios(tree, result, cvar)


@settings(max_examples=60)
@given(SEEDS, st.integers(2, 5), RISKS)
def test_the_cuts_alone_solve_a_linear_tree(seed, stages, cvar):
    check_tree(seed, stages, False, cvar, concurrent="none")


@settings(max_examples=10)
@given(SEEDS, st.integers(2, 4), RISKS)
def test_a_tree_with_integers_is_solved(seed, stages, cvar):
    check_tree(seed, stages, True, cvar)


def feasible_tree(seed, stages, integers=False):
    return trees.random_tree(np.random.default_rng(seed), stages, integers, complete=True)


@pytest.mark.filterwarnings("ignore:.*VSS")
@settings(max_examples=20)
@given(SEEDS, st.integers(2, 4), st.sampled_from([False, False, True]), RISKS)
def test_the_analysis_agrees_with_the_extensive_forms(seed, stages, integers, cvar):
    tree = feasible_tree(seed, stages, integers)
    jitter = np.random.default_rng(seed).uniform(0, 0.01, trees.WIDTH * stages)  # The mean has one optimum.
    tree = tree._replace(scenarios=[own | {"cost": own["cost"] + jitter} for own in tree.scenarios])
    right = trees.optimum(tree, cvar)
    result = tree.program().solve(cvar=cvar, analyse=True, **EXACT)
    optima = np.array([trees.optimum(trees.alone(tree, own)) for own in tree.scenarios])
    assert result.wait_and_see == near(with_risk(optima, tree.probabilities, cvar))
    assert result.evpi == near(right - result.wait_and_see)
    mean = tree.scenarios[0] | {
        name: np.tensordot(tree.probabilities, [own[name] for own in tree.scenarios], 1).round(12)
        for name in ("cost", "matrix", "row_lower", "upper")
    }
    x = trees.alone(tree, mean).program().solve(**EXACT).solution
    assert result.vss == near(trees.optimum(tree, cvar, x) - right)


@pytest.mark.parametrize("stages", [2, 3])
def test_the_duals_of_the_last_stage_say_how_a_scenarios_cost_rises(stages):
    tree = feasible_tree(14, stages)
    result = tree.program().solve(**EXACT)
    last = slice(-trees.WIDTH, None)
    assert any(duals[-2:].any() for duals in result.scenario_duals.values())
    for own, x, duals in zip(
        tree.scenarios, *(result.scenario_solutions.values(), result.scenario_duals.values()), strict=True
    ):
        matrix = own["matrix"][-2:]
        reduced = (own["cost"] - duals[-2:] @ matrix)[last]
        sides = own["row_lower"][-2:] - matrix[:, : -trees.WIDTH] @ x[: -trees.WIDTH]
        at_upper = reduced < -1e-9
        assert (duals[-2:] >= -1e-9).all()
        assert duals[-2:] @ sides + reduced[at_upper] @ own["upper"][last][at_upper] == near(
            own["cost"][last] @ x[last]
        )


def inventory(prices):
    """Buy now or later, to meet a demand of 10 at the end; what is left over sells for 1."""
    bought = [cp.Variable(nonneg=True, name=f"bought{stage}") for stage in range(2)]

    def scenario(second, third):
        late = cp.Variable(nonneg=True, name="late")
        spent = 4 * bought[0] + second * bought[1] + third * late
        return cp.Problem(cp.Maximize(100 - spent), [bought[0] + bought[1] + late >= 10, bought[0] <= 6])

    return bought, lagrange.relax_tree([scenario(*own) for own in prices], bought, prices)


def test_a_tree_of_cvxpy_problems_keeps_its_sense_and_its_variables():
    bought, program = inventory([(3, 1), (3, 9), (8, 5), (8, 7)])
    result = pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(program)).solve(analyse=True)))
    assert isinstance(program, lagrange.Multistage) and program.stages == 3
    assert result.solution[bought[0]] == near(6) and result.objective == near(100 - 24 - 4 * 4.5)
    assert [own[bought[1]] for own in result.scenario_solutions.values()] == near([4, 4, 0, 0])
    assert result.wait_and_see == near(100 - (10 + 30 + 44 + 52) / 4) and result.evpi == near(8)
    assert program.expected_cost({bought[0]: 0}) == near(55) and program.expected_cost({bought[0]: 7}) is None


ONE = {"cost": [1, 1, 1], "matrix": [[1, 1, 1]], "row_lower": 1, "row_upper": np.inf}


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (([ONE, ONE], [[0], [1]], ["a"]), "a path for each of the 2"),
        (([ONE], [[0], [1]], [(1, 2, 3)]), "scenario 0: its path must list 2 outcomes"),
        (([ONE], [[0], [0]], ["a"]), "named twice"),
        (([ONE], [[0], []], ["a"]), "stage 2 has no variables"),
        (([ONE, ONE | {"matrix": np.ones((2, 3))}], [[0], [1]], "ab"), "scenario 1: it differs"),
        (([ONE, ONE | {"cost": [1, -1, 1]}], [[0], [1]], "ab"), r"unbounded.*x\[1\] of scenario 1"),
    ],
)
def test_a_tree_that_cannot_be_solved_says_why(arguments, cause):
    with pytest.raises(lagrange.ModelError, match=cause):
        lagrange.relax_tree(*arguments).solve()


@pytest.mark.parametrize("cvar", ["0.9", "1:0.5", "0.5:2", "a:b", (0.5,), 3, "nan:1"])
def test_a_risk_that_makes_no_sense_is_refused(cvar):
    with pytest.raises(lagrange.ModelError, match="ALPHA:WEIGHT"):
        lagrange.relax_scenarios([ONE], [0]).solve(cvar=cvar)


def test_a_stage_that_is_unbounded_by_itself_is_held_by_its_future():
    borrowing = {
        "cost": [0, -1, 2],
        "matrix": [[0, -1, 1]],
        "row_upper": np.inf,
        "upper": [1, np.inf, np.inf],
    }
    program = lagrange.relax_tree([borrowing | {"row_lower": -free} for free in (5e4, 7e4)], [[0], [1]], "aa")
    result = program.solve(concurrent="none")
    assert (result.bound, result.objective) == near((-5e4, -5e4))


def test_highs_takes_over_from_cuts_that_stall(monkeypatch):
    monkeypatch.setattr(NestedBenders, "_backward_pass", lambda *_: False)
    tree = feasible_tree(5, 3)
    result = tree.program().solve(**EXACT)
    assert result.status == "optimal" and result.bound_source == "highs"
    assert result.objective == near(trees.optimum(tree))
    check_scenarios(tree, result, (0, 0))


@pytest.mark.parametrize("stages", [2, 4])
def test_a_run_goes_on_from_its_checkpoint(tmp_path, stages):
    tree = feasible_tree(14, stages)
    chosen = EXACT | {"checkpoint": tmp_path / "saved", "concurrent": "none"}
    whole = tree.program().solve(**EXACT)
    assert whole.iterations > 2
    for _ in range(whole.iterations + 2):
        result = tree.program().solve(max_iterations=1, **chosen)
    assert result.bound == near(whole.bound)
    assert tree.program().solve(**chosen).objective == near(whole.objective)
    with pytest.raises(lagrange.ModelError, match="another instance"):
        tree.program().solve(cvar=(0.5, 0.5), **chosen)


@pytest.mark.parametrize(
    ("time", "random"), [(TIME, INDEP), (EXPLICIT, SAME[0]), *((TIME, text) for text in SAME)]
)
def test_each_way_to_write_a_tree_gives_its_optimum(tmp_path, time, random):
    result = lagrange.relax_files(written(tmp_path, time, random)).solve()
    assert result.solution == {"a": near(3)} and (result.bound, result.objective) == near((OPTIMUM, OPTIMUM))
    assert sorted(own["b"] for own in result.scenario_solutions.values()) == near([3, 3, 5, 5])


def test_a_period_says_when_a_number_becomes_known(tmp_path):
    early = lagrange.relax_files(written(tmp_path, random=INDEP.replace("three", "two"))).solve()
    late = lagrange.relax_files(written(tmp_path, random=INDEP.replace("two", "three"))).solve()
    assert early.objective == near(12 + 4 * 6) and late.objective == near(12 + 5 * 6)
    with pytest.raises(lagrange.ModelError, match="line 3: the time file has no period called 'tow'"):
        lagrange.relax_files(written(tmp_path, random=INDEP.replace("two", "tow")))


def test_a_trees_probabilities_count_as_they_are_written_unless_they_are_to_be_scaled(tmp_path):
    model = written(tmp_path, random=INDEP.replace("three .5", "three .498"))
    with pytest.warns(lagrange.ModelWarning, match="0.996, and weigh the costs as they are written"):
        assert lagrange.relax_files(model).solve().objective == near(OPTIMUM - 0.004 * 6)
    with pytest.warns(lagrange.ModelWarning, match="scaled to 1"):
        assert lagrange.relax_files(model, probabilities="scaled").solve().objective == near(OPTIMUM)


@pytest.mark.parametrize("whole", [False, True])
def test_the_commands_solve_and_verify_a_tree(tmp_path, capsys, whole):
    core = CORE.replace("cost 4", "cost -4").replace("cost 5", "cost -5").replace("cost 12", "cost -12")
    core = core.replace("ENDATA", "BOUNDS\n UI bnd b 9\nENDATA") if whole else core
    model = written(tmp_path, random=INDEP.replace("cost ", "cost -"), core=core)
    result, solution, proof, page = (str(tmp_path / name) for name in ("r.json", "s.sol", "proof", "r.html"))
    files = ["--output", result, "--solution", solution, "--certificate", proof, "--report", page]
    assert main(["solve", model, "--maximize", "--cvar", "0.75:0.6", "--analyse", "--quiet", *files]) == 0
    stated = json.loads((tmp_path / "r.json").read_text())
    assert (
        stated["objective"] == near(-(0.4 * 42 + 0.6 * 62)) and stated["wait_and_see"] >= stated["objective"]
    )
    assert stated["scenario_solutions"]["2-2"] == near({"a": 3, "b": 5}) and stated["vss"] >= -1e-6
    assert ("scenario_duals" in stated) != whole
    assert "b@2-1 5" in (tmp_path / "s.sol").read_text() and "b@2-2" not in (tmp_path / "s.sol").read_text()
    assert "EVPI" in (tmp_path / "r.html").read_text() and "3, with 7 nodes" in capsys.readouterr().out
    assert main(["verify", model, result]) == 0 == main(["verify", model, result, "--certificate", proof])
    assert main(["solve", model, "--maximize", "--start", solution, "--quiet"]) == 0
    for forged in (
        {"objective": -50, "bound": -49},
        {"solution": {"a": 4}},
        {"solution": None, "root_bound": -55},
    ):
        (tmp_path / "r.json").write_text(json.dumps(stated | forged))
        assert main(["verify", model, result]) == 1
    assert main(["solve", model, "--quiet"]) == 2 and "unbounded" in capsys.readouterr().err


def test_the_flags_of_stochastic_programs_are_refused_for_a_model(tmp_path, capsys):
    (tmp_path / "m.mps").write_text(CORE)
    assert main(["solve", str(tmp_path / "m.mps"), "--cvar", "0.9:1"]) == 2
    assert "--cvar is for a stochastic program" in capsys.readouterr().err


def test_a_model_is_maximised_on_request(tmp_path):
    (tmp_path / "m.mps").write_text(CORE.replace("ENDATA", "BOUNDS\n UP bnd b 1\n UP bnd c 5\nENDATA"))
    assert lagrange.relax_files(tmp_path / "m.mps", maximize=True).solve(branch=True).objective == near(77)


@pytest.mark.filterwarnings("ignore:.*probabilities")
@pytest.mark.parametrize(
    "name", ["app0110R", "fxm4_16", "pltexpA4_16", "sgpf5y4", "wat_10_C_32", "env_5292", "phone"]
)
def test_published_optima_are_proved_by_the_cuts(shared, name):
    folder = shared / "data/smps_large"
    known = {row["model"]: row for row in csv.DictReader((folder / "known.csv").read_text().splitlines())}[
        name
    ]
    result = lagrange.relax_files(folder / f"{name}.cor").solve(concurrent="none")
    right = float(known["recomputed"] or known["optimum"])
    assert result.status == "optimal" and (result.bound, result.objective) == pytest.approx(
        (right, right), rel=1e-4
    )
