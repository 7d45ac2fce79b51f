"""Two-stage programs against their extensive forms, from Python and from SMPS files."""

import csv
import json
import os
import shutil
import warnings
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from optima import by_scipy
from shop import CORE, EXPLICIT, INDEP, SAME, TIME, written
from support import SEEDS, damaged

import lagrange
from benchmarks import scenarios
from lagrange.cli.command import main
from lagrange.linear.scaling import Scaling
from lagrange.stochastic.dives import dived
from lagrange.stochastic.evaluation import Evaluator


def program(rng, first, second):
    """Three variables in each stage, whole as the digits say. Costs, both matrices and the sides are random."""
    matrix, cost, count = rng.integers(-2, 5, (3, 6)) * 1.0, rng.normal(size=6) * 3, rng.integers(1, 6)

    def scenario():
        own = matrix + rng.integers(-1, 2, matrix.shape) * (rng.random(matrix.shape) < 0.2)
        return {
            "cost": cost + rng.normal(size=6) * (rng.random() < 0.5),
            "matrix": np.vstack([own, [1, 1, 1, 0, 0, 0]]),
            "row_lower": np.r_[rng.uniform(0, 9, 2), -np.inf, -np.inf],
            "row_upper": np.r_[np.inf, np.inf, rng.uniform(8, 20), 5.5],
            "upper": [np.inf, 3, 2, 3, 3, 4],
            "integer": [digit == "1" for digit in first + second],
        }

    return lagrange.relax_scenarios(
        [scenario() for _ in range(count)], [0, 1, 2], rng.dirichlet(np.ones(count))
    )


@pytest.mark.parametrize("second", ["000", "110"])
@pytest.mark.parametrize("first", ["000", "011", "111"])
def test_bound_and_cost_enclose_the_extensive_forms_optimum(first, second, tmp_path):
    @settings(max_examples=14)
    @given(SEEDS, st.booleans())
    def check(seed, branch):
        given_, seen = program(np.random.default_rng(seed), first, second), []
        peer = by_scipy(scenarios.extensive_form(given_._program))
        chosen = {
            "search_steps": 3000,
            "max_iterations": 200,
            "threads": 1,
            "gap": 1e-7,
            "certificate": tmp_path / "c",
        }
        try:
            result = given_.solve(branch=branch, callback=seen.append, **chosen)
        except lagrange.InfeasibleError:
            assert peer.status == 2
            return
        if peer.status == 2:  # only a tree is sure to see that
            assert result.solution is None
            return
        slack = 1e-5 * max(1, abs(peer.fun))
        assert max(moment.bound for moment in (*seen, result)) <= peer.fun + slack
        assert given_.verify(tmp_path / "c").bound >= result.bound - slack
        if result.solution is not None:
            assert (
                given_.expected_cost(result.solution) == pytest.approx(result.objective)
                and result.objective >= peer.fun - slack
            )
        if first + second == "000000" or (branch and (first == "111" or second == "000")):
            assert result.objective == pytest.approx(peer.fun, abs=slack) == result.bound

    check()


def test_a_generated_program_is_solved_on_threads():
    given_ = scenarios.servers(4, 12, 10)
    result = given_.solve(branch=True, threads=2)
    assert result.status == "optimal" and result.bound_source == "tree"
    assert result.objective == pytest.approx(by_scipy(scenarios.extensive_form(given_._program)).fun)
    assert np.mean([*result.scenario_costs.values()]) == pytest.approx(result.objective)


def test_cvxpy_scenarios_share_their_first_stage_and_are_built_once():
    order, built = cp.Variable(2, nonneg=True, name="order"), []

    def newsvendor(demand):
        built.append(demand)
        sold = cp.Variable(2)
        return cp.Problem(cp.Maximize(sold @ [5, 3] - 2 * cp.sum(order)), [sold <= order, sold <= demand])

    split = lagrange.relax_scenarios(
        [lambda d=d: newsvendor(d) for d in (10, 20, 30)], [order], [0.5, 0.3, 0.2]
    )
    assert built == [10]
    result = split.solve()
    assert (
        result.solution[order] == pytest.approx([20, 10])
        and result.objective == pytest.approx(45) == result.bound
    )
    assert sorted(built) == [10, 20, 30]


ONE = {"cost": [1, 1], "matrix": [[1, 1]], "row_lower": 1, "row_upper": np.inf}


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (([], [0]), "1 to 100,000 scenarios"),
        (([ONE, ONE], [0], [0.5, 0.2]), "their sum is 0.7"),
        (([ONE], [2]), "no column 2"),
        (([ONE], []), "no variables"),
        (([ONE | {"costs": 1}], [0]), "scenario 0: its keys"),
        (([ONE, ONE | {"integer": True}], [0]), "scenario 1: it differs"),
        (([ONE, ONE | {"cost": [1, -1]}], [0]), "scenario 1 is unbounded"),
        (([ONE | {"cost": [-1, 1]}], [0]), "first stage is unbounded"),
    ],
)
def test_a_program_that_cannot_be_solved_says_why(arguments, cause):
    with pytest.raises(lagrange.ModelError, match=cause):
        lagrange.relax_scenarios(*arguments).solve()


@pytest.mark.parametrize(
    ("time", "random"), [(TIME, INDEP), (EXPLICIT, INDEP), *((TIME, text) for text in SAME)]
)
def test_each_way_to_write_a_program_gives_its_optimum(tmp_path, time, random):
    split = lagrange.relax_files(written(tmp_path, time, random))
    result = split.solve()
    assert sorted(split.scenarios.values()) == pytest.approx([0.1, 0.1, 0.4, 0.4])
    assert result.solution == {"<order>": pytest.approx(20)} and result.bound == pytest.approx(
        2 * 20 - 6 * 15
    )


@pytest.mark.parametrize(
    ("time", "random", "cause"),
    [
        (
            TIME.replace("ENDATA", " sold demand three\nENDATA"),
            INDEP,
            "leaves the stage 'two' without variables",
        ),
        (TIME.replace("sold", "slod"), INDEP, "line 4: the core has no column called 'slod'"),
        (TIME, INDEP.replace("DISCRETE", "GAMMA"), "line 2: only discrete distributions.*sample some"),
        (TIME, INDEP.replace("demand 20", "demnad 20"), "line 4: the core has no row called 'demnad'"),
        (TIME, INDEP.replace("RHS demand 10", "slod demand 10"), "no column or right side called 'slod'"),
        (TIME, INDEP.replace(".8", ".3"), "their sum is 0.5"),
        (TIME, INDEP.replace("ENDATA\n", ""), "ends without ENDATA"),
        (TIME, SAME[1].replace("c b", "c z"), "earlier scenario"),
        (
            TIME,
            "STOCH\nBLOCKS\n" + "".join(f" BL b{k // 2} two .5\n" for k in range(200)) + "ENDATA",
            "about 1e30 scenarios.*sample",
        ),
    ],
)
def test_a_file_that_cannot_be_used_says_why(tmp_path, time, random, cause):
    with pytest.raises(lagrange.ModelError, match=cause):
        lagrange.relax_files(written(tmp_path, time, random)).solve()


@settings(max_examples=150)
@given(SEEDS, st.sampled_from([INDEP, *SAME]), st.booleans())
def test_a_damaged_file_is_read_or_refused(tmp_path_factory, seed, random, in_time):
    texts = (damaged(TIME, seed), random) if in_time else (TIME, damaged(random, seed))
    try:
        with warnings.catch_warnings(action="ignore", category=lagrange.ModelWarning):
            split = lagrange.relax_files(written(tmp_path_factory.mktemp("smps"), *texts))
        assert sum(split.scenarios.values()) == pytest.approx(1) and split._program.build(0).matrix.shape == (
            3,
            2,
        )
    except lagrange.ModelError as error:
        assert "shop." in str(error)


def test_the_commands_take_any_of_the_three_files(tmp_path, capsys):
    model, result = written(tmp_path), str(tmp_path / "r.json")
    assert main(["inspect", model, "--plot", str(tmp_path / "m.png")]) == 0
    assert main(["solve", model.replace(".sto", ".cor"), "--output", result, "--quiet"]) == 0
    assert main(["solve", model, "--start", result, "--solution", str(tmp_path / "s.sol"), "--quiet"]) == 0
    assert (
        main(["verify", model.replace(".sto", ".tim"), result])
        == 0
        == main(["verify", model, str(tmp_path / "s.sol")])
    )
    assert "bound       -50, proved again" in capsys.readouterr().out
    stated = json.loads((tmp_path / "r.json").read_text())
    for forged in (
        {"solution": {"<order>": 10}},
        {"solution": {"<order>": 101}},
        {"solution": None, "root_bound": -40},
    ):
        (tmp_path / "r.json").write_text(json.dumps(stated | forged))
        assert main(["verify", model, result]) == 1
    assert main(["solve", model, "--output", model]) == 2


@pytest.mark.filterwarnings("ignore:.*probabilities")
@pytest.mark.parametrize(
    "name", ["farmer", "lands", "lands_blocks", "chem", "airl_first", "pgp2", "cep", "sslp_5_25_50"]
)
@pytest.mark.slow
def test_published_optima_are_proved(shared, name):
    known = {
        row["name"]: row for row in csv.DictReader((shared / "data/smps/known.csv").read_text().splitlines())
    }
    result = lagrange.relax_files(shared / f"data/smps/{name}.tim").solve(branch=True, threads=1)
    assert result.status == "optimal" and result.objective == pytest.approx(
        float(known[name]["best_known"]), rel=1e-4
    )


@pytest.mark.slow
def test_in_a_browser_the_reports_show_users_names_as_text(tmp_path):
    if (chromium := shutil.which("chromium")) is None and not os.environ.get("CI"):
        pytest.skip("chromium is not installed")
    from playwright.sync_api import sync_playwright

    model = written(tmp_path)
    (tmp_path / "<b>.mps").write_text(CORE)
    (tmp_path / "m.dec").write_text("MASTERCONSS\n<stock>\n")
    assert main(["solve", model, "--report", str(tmp_path / "two.html"), "--quiet"]) == 0
    assert (
        main(
            [
                "bound",
                str(tmp_path / "<b>.mps"),
                "--dec",
                str(tmp_path / "m.dec"),
                "--report",
                str(tmp_path / "one.html"),
            ]
        )
        == 0
    )
    with sync_playwright() as playwright:
        page, trouble = playwright.chromium.launch(executable_path=chromium).new_page(), []
        page.on("console", lambda message: trouble.extend([message.text] * (message.type == "error")))
        page.goto((tmp_path / "two.html").as_uri())
        assert "<order>" in page.inner_text("#first-stage") and "-160" in page.inner_text("#spread")
        assert (
            page.eval_on_selector_all("img", "images => images.map(image => image.naturalWidth > 0)")
            == [True] * 3
        )
        page.goto((tmp_path / "one.html").as_uri())
        assert page.inner_text("h1") == "<b>.mps" and "<stock>" in page.inner_text("#rows")
        assert "no solution is below -30" in page.inner_text(".verdict") and trouble == []


def test_a_checkpoint_is_resumed_only_by_the_same_scenarios(tmp_path):
    def solve(need):
        return lagrange.relax_scenarios([ONE, ONE | {"row_lower": need}], [0]).solve(
            checkpoint=tmp_path / "saved"
        )

    assert solve(3).objective == pytest.approx(2) == solve(3).bound
    with pytest.raises(lagrange.ModelError, match="another instance"):
        solve(2)


def test_dives_end_in_solutions_above_the_lps_bounds():
    program = scenarios.servers(4, 12, 10)._source._with_variants
    x = np.array([1.0, 0, 1, 1])
    bounds, costs, solutions = dived(program.variants, x, lagrange.Clock())
    for number, solution in enumerate(solutions):
        model = program.build(number)
        fixed = replace(model, lower=np.r_[x, model.lower[4:]], upper=np.r_[x, model.upper[4:]])
        assert Scaling.none(fixed).is_solution(fixed, solution) and model.cost @ solution == pytest.approx(
            costs[number]
        )
        assert bounds[number] == pytest.approx(by_scipy(fixed.relaxed()).fun)
        assert costs[number] >= by_scipy(fixed).fun - 1e-6
    assert (costs > bounds + 1e-6).any()


def test_a_program_whose_first_costs_come_from_dives_is_still_solved_exactly(monkeypatch):
    right = scenarios.servers(4, 12, 10).solve(branch=True, threads=1)
    monkeypatch.setattr(Evaluator, "_dives", True)
    result = scenarios.servers(4, 12, 10).solve(branch=True, threads=1, concurrent="none")
    assert result.status == "optimal" and result.objective == pytest.approx(right.objective)


def test_highs_works_beside_few_scenarios_and_is_named(monkeypatch):
    monkeypatch.setattr(Evaluator, "_solve", lambda *_: False)
    monkeypatch.setattr(Evaluator, "_dives", False)
    given_ = scenarios.servers(6, 12, 3)
    result = given_.solve(branch=True, threads=2)
    assert result.status == "optimal" and result.solution_source == "highs"
    assert result.objective == pytest.approx(by_scipy(scenarios.extensive_form(given_._program)).fun)
    assert np.mean([*result.scenario_costs.values()]) == pytest.approx(result.objective)
