"""Convex models against cvxpy's own solve of the whole, and against enumeration of their integers."""

import itertools
import json
import pickle

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from support import SEEDS

import lagrange
from benchmarks import convex
from lagrange.cli.command import main

pytestmark = pytest.mark.filterwarnings("ignore:(Solution may be inaccurate|Power atom|geo_mean is being)")

OWN = {"threads": 1, "gap": 1e-7, "concurrent": "none"}
SEPARABLE = {
    "square": lambda u: cp.square(u - 1),
    "square and abs": lambda u: cp.square(u) + 2 * cp.abs(u - 1.5),
    "pieces and log": lambda u: cp.maximum(u, 3 * u - 4, 0.5, 2 * u - 3) - cp.log(u),
    "log": lambda u: -cp.log(u),
    "log1p and square": lambda u: cp.square(u) - cp.log1p(u),
    "entropy": lambda u: -cp.entr(u),
    "divergence": lambda u: cp.kl_div(u, 2.0),
    "exp": cp.exp,
    "root": lambda u: -cp.sqrt(u),
    "power": lambda u: cp.power(u, 1.5),
    "fourth power": lambda u: cp.power(u - 1, 4),
    "reciprocal": cp.inv_pos,
}
CONIC = {
    "huber": cp.huber,
    "logistic": cp.logistic,
    "norm": lambda u: cp.norm(u - 1, axis=1)[:, None],
    "log-sum-exp": lambda u: cp.log_sum_exp(u, axis=1, keepdims=True),
    "geometric mean": lambda u: -cp.vstack([cp.geo_mean(row) for row in u]),
    "quadratic form": lambda u: cp.vstack([cp.quad_form(row, np.array([[2, 1], [1, 3]])) for row in u]),
    "eigenvalue": lambda u: cp.vstack([cp.lambda_max(cp.bmat([[a, b], [b, -a]])) for a, b in u]),
}
ATOMS = SEPARABLE | CONIC


def near(value, tolerance=2e-5):
    return pytest.approx(value, rel=tolerance, abs=tolerance)


def model(seed, atom, switches=None, blocks=3):
    """Blocks of two variables, perhaps with a row of their own. `switches` is a variable, or its values."""
    rng = np.random.default_rng(seed)
    x = cp.Variable((blocks, 2), nonneg=True, name="x")
    terms = ATOMS[atom](cp.multiply(rng.uniform(0.5, 2, x.shape), x) + rng.uniform(0.1, 1))
    cost = cp.sum(cp.multiply(rng.uniform(0.5, 3, terms.shape), terms)) + cp.sum(
        cp.multiply(rng.normal(size=x.shape), x)
    )
    relaxed = [
        cp.sum(x[:, 0]) == rng.uniform(0.5, 2),
        rng.uniform(0.5, 2, blocks) @ x[:, 1] <= rng.uniform(1, 4),
    ]
    on = np.ones(blocks) if switches is None else switches
    own = [x <= cp.multiply(rng.uniform(1, 4, x.shape), on[:, None])]
    if rng.random() < 0.5:
        own.append(x @ rng.uniform(0.5, 1, 2) <= cp.multiply(rng.uniform(1, 3, blocks), on))
    if rng.random() < 0.5:
        own.append(x[:, 1] >= 0.2 * on)
    cost += rng.uniform(0, 2, blocks) @ on + 7
    objective = cp.Minimize(cost) if rng.random() < 0.5 else cp.Maximize(-cost)
    return cp.Problem(objective, [*relaxed, *own]), relaxed


def by_clarabel(problem):
    problem.solve(cp.CLARABEL, tol_gap_abs=1e-9, tol_gap_rel=1e-9, tol_feas=1e-9)
    return problem.value


def check_values(problem, result):
    """The solution is in the problem's variables, keeps its constraints, and has the stated objective."""
    assert problem.objective.value == near(result.objective, 1e-6)
    assert max(np.max(constraint.violation()) for constraint in problem.constraints) <= 2e-6


@pytest.mark.parametrize("atom", ATOMS)
@pytest.mark.parametrize("concurrent", [None, "none"])
def test_each_atom_agrees_with_cvxpy_in_value_and_duals(atom, concurrent):
    @settings(max_examples=4)
    @given(SEEDS)
    def check(seed):
        peer, _ = model(seed, atom)
        right = by_clarabel(peer)
        problem, relaxed = model(seed, atom)
        split = lagrange.relax(problem, relaxed)
        result = split.solve(**OWN | {"concurrent": concurrent, "gap": 1e-6 if atom in CONIC else 1e-7})
        assert atom in CONIC or "Clarabel" not in split.kinds
        assert (result.bound, result.objective) == near((right, right))
        assert (result.bound - right) * (1 if peer.objective.NAME == "minimize" else -1) <= 1e-6 * (
            1 + abs(right)
        )
        assert (result.bound_source == "clarabel") == ("Clarabel" in split.kinds and concurrent is None)
        check_values(problem, result)
        if atom in SEPARABLE or concurrent is None:
            for ours, theirs in zip(problem.constraints, peer.constraints, strict=True):
                assert ours.dual_value == near(theirs.dual_value, 5e-3)

    check()


def by_enumeration(seed, atom, blocks):
    problems = [
        model(seed, atom, np.array(on), blocks)[0] for on in itertools.product([0.0, 1.0], repeat=blocks)
    ]
    return (min if problems[0].objective.NAME == "minimize" else max)(map(by_clarabel, problems))


@pytest.mark.parametrize("atom", ["square", "pieces and log", "entropy", "root", "norm", "quadratic form"])
def test_with_switches_the_tree_agrees_with_enumeration_and_its_certificate_holds(atom, tmp_path):
    @settings(max_examples=4)
    @given(SEEDS)
    def check(seed):
        right = by_enumeration(seed, atom, 3)
        problem, relaxed = model(seed, atom, cp.Variable(3, boolean=True))
        split = lagrange.relax(problem, relaxed)
        assert ("a tree over Clarabel" in split.kinds) == (atom in CONIC)
        result = split.solve(branch=True, certificate=tmp_path / "c", **OWN | {"gap": 1e-6})
        assert (result.bound, result.objective, split.verify(tmp_path / "c").bound) == near((right,) * 3)
        check_values(problem, result)

    check()


def test_whole_variables_on_boxes_have_a_closed_form():
    x = cp.Variable(4, integer=True, bounds=[0, 6])
    budget = [np.array([3, 4, 5, 7]) @ x <= 30]
    problem = cp.Problem(cp.Maximize(np.array([2, 3, 4, 6]) @ cp.log(x) - cp.sum_squares(x) / 9), budget)
    points = np.array([*itertools.product(range(1, 7), repeat=4)])
    values = np.log(points) @ [2, 3, 4, 6] - (points**2).sum(axis=1) / 9
    split = lagrange.relax(problem, budget)
    result = split.solve(branch=True, **OWN)
    assert split.kinds == {"closed form": 4}
    assert (result.bound, result.objective) == near((values[points @ [3, 4, 5, 7] <= 30].max(),) * 2)


def commitment(on):
    """Two units whose start-ups are continuous variables."""
    output, started = cp.Variable(on.shape), cp.Variable((2, 2), nonneg=True)
    balance = cp.sum(output, axis=0) == [3, 9, 4]
    own = [
        output >= 2 * on,
        output <= 6 * on,
        started >= on[:, 1:] - on[:, :-1],
        on[:, 1] - on[:, 0] <= on[:, 2],
    ]
    cost = cp.sum([1, 1.5] @ cp.square(output)) + cp.sum([4, 3] @ on) + 5 * cp.sum(started)
    return cp.Problem(cp.Minimize(cost), [balance, *own]), [balance]


def test_a_unit_with_quadratic_costs_is_a_decision_diagram_with_closed_forms():
    schedules = itertools.product([0.0, 1.0], repeat=6)
    right = min(by_clarabel(commitment(cp.Constant(np.reshape(on, (2, 3))))[0]) for on in schedules)
    split = lagrange.relax(*commitment(cp.Variable((2, 3), boolean=True)))
    result = split.solve(branch=True, **OWN)
    assert any("diagram, with closed forms" in kind for kind in split.kinds)
    assert (result.bound, result.objective) == near((right, right))


def test_a_switch_gives_the_bound_of_the_perspective():
    on, x = cp.Variable(4, boolean=True), cp.Variable(4, nonneg=True)
    demand = cp.sum(x) == 1.5
    problem = cp.Problem(cp.Minimize(cp.sum(on) + cp.sum_squares(x)), [demand, x <= 10 * on])
    assert lagrange.relax(problem, demand).solve(heuristic=False).bound == near(3)
    assert demand.dual_value == near(-2, 1e-2) and x.value is None


@pytest.mark.parametrize("name", ["warehouses", "generators", "bandwidth", "portfolios"])
def test_the_rows_to_relax_are_detected(name):
    problem, relaxed = getattr(convex, name)(*{"bandwidth": (200, 20)}.get(name, (8, 12)))
    assert lagrange.relax(problem).relaxed == lagrange.relax(problem, relaxed).relaxed


def test_a_model_without_structure_is_solved_as_it_is():
    shape = cp.Variable((2, 2), PSD=True)
    problem = cp.Problem(cp.Maximize(cp.log_det(shape)), [cp.trace(shape) + shape[0, 1] <= 3])
    result = lagrange.relax(problem).solve()
    assert result.status == "optimal" and result.solution_source == "clarabel"
    assert shape.value == near(np.array([[2, -1], [-1, 2]]), 1e-3)
    x = cp.Variable(3, integer=True)
    result = lagrange.relax(cp.Problem(cp.Minimize(cp.norm(x - [0.2, 1.7, -2.6])), [cp.sum(x) == 0])).solve()
    assert x.value == near([0, 2, -2]) and result.bound == near(0.7)


def test_a_cone_gets_its_duals():
    def built():
        x = cp.Variable((2, 2))
        rows = [cp.sum(x[:, 0]) <= 1, cp.SOC(np.array([1, 2]), x, axis=1)]
        return cp.Problem(cp.Maximize(cp.sum(x)), rows), rows

    peer, theirs = built()
    by_clarabel(peer)
    problem, ours = built()
    lagrange.relax(problem, ours[0]).solve()
    assert all(a == near(b, 1e-3) for a, b in zip(ours[1].dual_value, theirs[1].dual_value, strict=True))


def test_a_parameter_is_read_again_and_a_model_is_pickled():
    x, need = cp.Variable(3), cp.Parameter(value=3.0)
    total = cp.sum(x) == need
    split = lagrange.relax(cp.Problem(cp.Minimize(cp.sum_squares(x)), [total]), total)
    assert split.solve().objective == near(3)
    need.value = 6.0
    assert split.solve().objective == near(12) == pickle.loads(pickle.dumps(split)).solve().objective


X = cp.Variable(4, name="x")
TOTAL = cp.sum(X) == 4


@pytest.mark.parametrize(
    ("cost", "rows", "cause"),
    [
        (cp.sum_squares(X) + cp.log(X[1]), [], r"not convex.*the term log\(x\[1\]\)"),
        (cp.sum_squares(X) + X[0] * X[1], [], r"not convex.*the term x\[0\] . x\[1\]"),
        (cp.sum(X), [cp.norm(X) >= 1], "constraint 1 is not linear, and not convex"),
        (cp.sum(cp.exp(X)) + cp.norm(X), [], r"objective's term Pnorm\w*\(x, 2\) ties the blocks"),
        (cp.sum_squares(X) + cp.square(cp.sum(X)), [], r"term \w+\(Sum\(x.*ties the blocks"),
        (cp.sum_squares(X), [cp.norm(X) <= 9], "join all variables in one block"),
        (cp.sum_squares(X[2:]) - X[0], [X[1] <= 0], "no optimum"),
    ],
)
def test_a_model_that_cannot_be_decomposed_says_why(cost, rows, cause):
    with pytest.raises(lagrange.ModelError, match=cause):
        lagrange.relax(cp.Problem(cp.Minimize(cost), [TOTAL, *rows]), TOTAL).solve(time_limit=10)


def test_only_affine_constraints_are_relaxed():
    ball = cp.sum_squares(X) <= 1
    with pytest.raises(lagrange.ModelError, match="only affine constraints can be relaxed"):
        lagrange.relax(cp.Problem(cp.Minimize(cp.sum(X)), [ball]), ball)


@pytest.mark.parametrize(
    "rows", [[X <= 0.5], [cp.norm(X[:2]) <= 1, cp.norm(X[2:]) <= 1], [X[:2] <= 0, X[0] >= X[2], X[1] >= X[3]]]
)
def test_an_infeasible_model_is_called_so(rows):
    with pytest.raises(lagrange.InfeasibleError):
        lagrange.relax(cp.Problem(cp.Minimize(cp.sum_squares(X)), [TOTAL, *rows]), TOTAL).solve(time_limit=10)


LP = """Minimize
 cost: 3 a + 2 b - x + [ 2 x ^ 2 + 4 y ^2 + 2 y * z + 2 z * z ] / 2
Subject To
 need: x + y + z = 4
 first: x - 5 a <= 0
 second: y + z - 5 b <= 0
Binaries
 a b
End
"""
MPS = """NAME q
ROWS
 N cost
 E need
 L first
 L second
COLUMNS
 a cost 3 first -5
 b cost 2 second -5
 x cost -1 need 1
 x first 1
 y need 1 second 1
 z need 1 second 1
RHS
 rhs need 4
BOUNDS
 BV bnd a
 BV bnd b
QUADOBJ
 x x 2
 y y 4
 z y 1
 z z 2
ENDATA
"""
FILES = [
    ("m.lp", LP),
    (
        "m.lp",
        LP.replace("3 a + 2 b - x + [ 2 x ^ 2 +", "[x^2] + 3 a + 2 b - x - [ -")
        .replace("+ 2 y * z + 2", "- 2 y*z -2")
        .replace("] / 2", "]/2"),
    ),
    ("m.mps", MPS),
    ("m.mps", MPS.replace("QUADOBJ", "QMATRIX").replace(" z y 1", " z y 1\n y z 1")),
    ("m.mps", MPS.replace("QUADOBJ", "QSECTION cost")),
]
OPTIMUM = (
    5 + 4 * 7 / 8 * 4 - (1 + 2 * 7 / 8 * 4) ** 2 / (4 * (1 + 7 / 8))
)  # y and z share s at the cost 7 s^2 / 8


@pytest.mark.parametrize(("name", "text"), FILES)
def test_a_file_with_a_quadratic_objective_is_solved_and_verified(tmp_path, name, text):
    path, result = str(tmp_path / name), str(tmp_path / "r.json")
    (tmp_path / name).write_text(text)
    assert main(["solve", path, "--output", result, "--quiet", "--gap", "1e-7"]) == 0
    stated = json.loads((tmp_path / "r.json").read_text())
    assert (stated["bound"], stated["objective"]) == near((OPTIMUM, OPTIMUM))
    assert main(["verify", path, result]) == 0
    (tmp_path / "r.json").write_text(json.dumps(stated | {"objective": OPTIMUM - 1, "bound": None}))
    assert main(["verify", path, result]) == 1


def test_the_other_commands_take_such_a_file_too(tmp_path, capsys):
    path, dec = str(tmp_path / "m.lp"), str(tmp_path / "m.dec")
    (tmp_path / "m.lp").write_text(LP)
    (tmp_path / "m.dec").write_text("MASTERCONSS\nneed\n")
    assert (
        main(
            [
                "inspect",
                path,
                "--dec",
                dec,
                "--write-dec",
                str(tmp_path / "again.dec"),
                "--plot",
                str(tmp_path / "m.png"),
            ]
        )
        == 0
    )
    assert main(["solve", path, "--dec", dec, "--report", str(tmp_path / "r.html"), "--quiet"]) == 0
    assert "closed form behind a switch (1), a tree over Clarabel (1)" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (LP.replace("2 x ^ 2", "- 2 x ^ 2"), r"not convex, because of the term -1 x\^2"),
        (LP.replace("2 y * z", "9 y * z"), r"not convex, because of the term 4.5 y \* z"),
        (LP.replace("2 y * z", "5 y * z - 5 x * y + 3 x * z"), "not convex, because of the term"),
        (LP.replace("Minimize", "Maximize"), "not concave"),
        (LP.replace("x ^ 2", "x ^ 3"), "line 2: a quadratic term must read like"),
        (LP.replace("2 y * z", "x * z"), r"ties all blocks together, by such terms as 0.5 x \* z"),
    ],
)
def test_a_quadratic_objective_that_cannot_be_used_says_why(tmp_path, text, cause):
    (tmp_path / "m.lp").write_text(text)
    (tmp_path / "m.dec").write_text("MASTERCONSS\nneed\n")
    with pytest.raises(lagrange.ModelError, match=cause):
        lagrange.relax_files(tmp_path / "m.lp", tmp_path / "m.dec")


def test_a_run_goes_on_from_its_checkpoint_and_refuses_another_models(tmp_path):
    chosen = {"branch": True, "threads": 1, "checkpoint": tmp_path / "saved"}
    first = lagrange.relax(*convex.warehouses(6, 12)).solve(max_iterations=5, **chosen | {"branch": False})
    resumed = lagrange.relax(*convex.warehouses(6, 12)).solve(**chosen)
    assert resumed.status == "optimal" and resumed.history[0].bound >= first.bound
    problem, relaxed = convex.warehouses(6, 12)
    dearer = cp.Problem(
        cp.Minimize(problem.objective.expr + cp.sum_squares(problem.variables()[1])), problem.constraints
    )
    with pytest.raises(lagrange.ModelError, match="another instance"):
        lagrange.relax(dearer, relaxed).solve(**chosen)
