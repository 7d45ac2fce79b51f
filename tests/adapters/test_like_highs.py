"""Each tool gets from us what it gets from HiGHS: the status, the objective, the values, and an LP's duals."""

import contextlib

import cvxpy as cp
import numpy as np
import pulp
import pyomo.environ as pyo
import pytest
import scipy.optimize
import workshops
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.util import NoFeasibleSolutionError
from pytest import approx
from support import families

import lagrange
import lagrange.pyomo

pytestmark = [
    pytest.mark.filterwarnings("ignore::lagrange.ModelWarning"),
    pytest.mark.filterwarnings("ignore:Solution may be inaccurate"),
]
each_case = pytest.mark.parametrize("case", workshops.CASES)
SOLVED = ("mip", "lp")
ERRORS = {"infeasible": lagrange.InfeasibleError, "unbounded": lagrange.UnboundedError}


def near(expected):
    return approx(expected, rel=1e-6, abs=1e-5)


def ending_as(case):
    return pytest.raises(ERRORS[case]) if case in ERRORS else contextlib.nullcontext()


@each_case
def test_cvxpy(case):
    d = workshops.data(case)
    ours, theirs = workshops.in_cvxpy(d), workshops.in_cvxpy(d)
    ours.solve(solver=lagrange.CvxpySolver(), time_limit=d.time_limit, gap=0)
    theirs.solve(solver=cp.HIGHS, time_limit=d.time_limit, mip_rel_gap=0)
    assert ours.status == theirs.status
    if case != "limit":
        assert ours.value == near(theirs.value)
    if case in SOLVED:
        assert ours.solver_stats.extra_stats.status == "optimal"
        for name, variable in ours.var_dict.items():
            assert variable.value == near(theirs.var_dict[name].value)
    if case == "lp":
        for mine, other in zip(ours.constraints, theirs.constraints, strict=True):
            assert mine.dual_value == near(other.dual_value)


@each_case
def test_pyomo(case):
    d = workshops.data(case)
    models = workshops.in_pyomo(d), workshops.in_pyomo(d)
    results = []
    for model, solver in zip(models, ("lagrange", "highs"), strict=True):
        if case == "lp":
            model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
            model.rc = pyo.Suffix(direction=pyo.Suffix.IMPORT)
        options = {"time_limit": d.time_limit, "mip_rel_gap": 0}
        results.append(pyo.SolverFactory(solver).solve(model, options=options, load_solutions=case in SOLVED))
    ours, theirs = models
    assert results[0].solver.termination_condition == results[1].solver.termination_condition
    assert results[0].solver.status == results[1].solver.status
    if case in SOLVED:
        assert pyo.value(ours.profit) == near(pyo.value(theirs.profit)) == results[0].problem.lower_bound
        assert ours.make.extract_values() == near(theirs.make.extract_values())
        assert ours.open.extract_values() == near(theirs.open.extract_values())
    if case == "lp":
        for suffix in ("dual", "rc"):
            mine, other = ({key.name: value for key, value in m.component(suffix).items()} for m in models)
            assert mine == near({name: other[name] for name in mine}) and len(mine) >= 11


def test_pyomos_newer_interface_and_its_ways_to_load():
    model = workshops.in_pyomo(workshops.data())
    results = SolverFactory("lagrange").solve(model, rel_gap=0, load_solutions=False)
    assert model.bonus.value is None
    results.solution_loader.load_vars()
    assert pyo.value(model.profit) == near(results.incumbent_objective)
    other = workshops.in_pyomo(workshops.data())
    other.solutions.load_from(pyo.SolverFactory("lagrange").solve(other, load_solutions=False))
    assert pyo.value(other.profit) == approx(results.incumbent_objective, rel=1e-4)
    with pytest.raises(NoFeasibleSolutionError):
        pyo.SolverFactory("lagrange").solve(workshops.in_pyomo(workshops.data("infeasible")))


@each_case
def test_pulp(case):
    d = workshops.data(case)
    ours, theirs = workshops.in_pulp(d), workshops.in_pulp(d)
    status = ours.solve(lagrange.PulpSolver(timeLimit=d.time_limit, gapRel=0))
    assert status == theirs.solve(pulp.HiGHS(msg=False, timeLimit=d.time_limit, gapRel=0))
    assert ours.sol_status == theirs.sol_status
    if case in SOLVED:
        assert ours.objective.value() == near(theirs.objective.value())
        assert [x.varValue for x in ours.variables()] == near([x.varValue for x in theirs.variables()])
        assert [row.slack for row in ours.constraints()] == near([row.slack for row in theirs.constraints()])
    if case == "lp":
        assert [row.pi for row in ours.constraints()] == near([row.pi for row in theirs.constraints()])
        assert [x.dj for x in ours.variables()] == near([x.dj for x in theirs.variables()])


@each_case
def test_linopy(case):
    d = workshops.data(case)
    ours, theirs = workshops.in_linopy(d), workshops.in_linopy(d)
    with ending_as(case):
        lagrange.relax(ours).solve(branch=True, time_limit=d.time_limit, gap=0)
    theirs.solve("highs", io_api="direct", time_limit=d.time_limit, mip_rel_gap=0, output_flag=False)
    assert (ours.status, ours.termination_condition) == (theirs.status, theirs.termination_condition)
    if case in SOLVED:
        assert ours.objective.value == near(theirs.objective.value)
        for name in theirs.variables:
            assert ours.solution[name].values == near(theirs.solution[name].values)
    if case == "lp":
        for name in theirs.constraints:
            assert ours.dual[name].values == near(theirs.dual[name].values)


@each_case
def test_highspy(case):
    d = workshops.data(case)
    (ours, _), (theirs, _) = workshops.in_highspy(d), workshops.in_highspy(d)
    theirs.setOptionValue("time_limit", d.time_limit)
    theirs.setOptionValue("mip_rel_gap", 0)
    theirs.run()
    status = case
    with ending_as(case):
        result = lagrange.relax(ours).solve(branch=True, time_limit=d.time_limit, gap=0)
        status = result.status.replace("_", " ")
    assert theirs.modelStatusToString(theirs.getModelStatus()).lower().startswith(status)
    if case in SOLVED:
        assert result.objective == near(theirs.getObjectiveValue())
        assert ours.allVariableValues() == near(theirs.allVariableValues())
    if case == "lp":
        assert ours.getSolution().row_dual == near(theirs.getSolution().row_dual)


@each_case
def test_scipy(case):
    d = workshops.data(case)
    options = {"time_limit": d.time_limit, "mip_rel_gap": 0, "presolve": True, "disp": False}
    ours = lagrange.milp(**workshops.in_scipy(d), options=options)
    theirs = scipy.optimize.milp(**workshops.in_scipy(d), options=options)
    assert (ours.status, ours.success) == (theirs.status, theirs.success)
    assert set(theirs) <= set(ours)
    assert ours.x == (near(theirs.x) if case in SOLVED else None)
    assert ours.fun == (near(theirs.fun) if case in SOLVED else None)


@pytest.mark.parametrize("seed", range(12))
def test_scipy_on_small_degenerate_models_with_semi_continuous_variables(seed):
    rng = np.random.default_rng(seed)
    size, rows = rng.integers(1, 6), rng.integers(0, 4)
    arguments = {
        "c": rng.integers(-3, 4, size),
        "integrality": rng.integers(0, 4, size) * (seed % 4 > 0),
        "bounds": (rng.integers(1, 3, size), rng.integers(2, 6, size)),
        "constraints": (rng.integers(-2, 3, (rows, size)), -4, rng.integers(-4, 6, rows)) if rows else None,
    }
    ours = lagrange.milp(**arguments)
    theirs = scipy.optimize.milp(**arguments, options={"presolve": False})
    assert ours.status == theirs.status
    assert ours.fun == (near(theirs.fun) if theirs.success else None)


def test_a_limit_that_is_reached_with_a_solution():
    model = families.assignment(np.random.default_rng(0), 5, 40)[0]
    problem = pulp.LpProblem("hard")
    x = [problem.add_variable(f"x_{k}", cat=pulp.LpBinary) for k in range(len(model.cost))]
    problem += pulp.lpDot(model.cost.tolist(), x)
    for row, lower, upper in zip(
        model.matrix.toarray().tolist(), model.row_lower, model.row_upper, strict=True
    ):
        problem += pulp.lpDot(row, x) == upper if lower == upper else pulp.lpDot(row, x) <= upper
    solver = lagrange.PulpSolver(maxNodes=1, gapRel=0, work_limit=20)
    problem.solve(solver)
    assert solver.result.status == "node_limit" and problem.valid(1e-6)
    ours = problem.status, problem.sol_status
    problem.solve(pulp.HiGHS(msg=False, timeLimit=0.5, gapRel=0))
    assert (
        ours == (problem.status, problem.sol_status) == (pulp.LpStatusOptimal, pulp.LpSolutionIntegerFeasible)
    )


@pytest.mark.parametrize("is_whole", [False, True])
def test_cvxpy_with_squares_and_cones(is_whole):
    rng = np.random.default_rng(1)
    x = cp.Variable(6, nonneg=True)
    on = cp.Variable(6, boolean=is_whole)
    limits = [cp.sum(x) == 7, x <= 3 * on, on <= 1, cp.norm(x[:3]) <= 3.5]
    objective = cp.Minimize(cp.sum_squares(x - rng.uniform(0, 2, 6)) + rng.uniform(1, 3, 6) @ on + 5)
    problem = cp.Problem(objective, limits)
    value = problem.solve(solver=lagrange.CvxpySolver(), gap=1e-6)
    price = limits[0].dual_value
    assert problem.status == "optimal" and value == near(objective.value)
    if not is_whole:
        assert value == approx(problem.solve(solver=cp.CLARABEL), rel=1e-5)
        assert price == approx(limits[0].dual_value, rel=1e-3)
        return
    settings = [[(k >> i) & 1 for i in range(6)] for k in range(64)]
    fixed = cp.Parameter(6)
    rest = cp.Problem(
        objective.tree_copy({id(on): fixed}), [each.tree_copy({id(on): fixed}) for each in limits]
    )
    values = []
    for fixed.value in np.array(settings, float):
        values.append(rest.solve(solver=cp.CLARABEL))
    assert value == approx(min(values), rel=1e-5)


def test_quadratic_objectives_of_pyomo_and_linopy():
    d = workshops.data("lp")
    ours, theirs = workshops.in_pyomo(d), workshops.in_pyomo(d)
    for model, solver in ((ours, "lagrange"), (theirs, "highs")):
        squares = sum(x**2 for x in model.make.values()) + model.make["w1", "g0"] * model.make["w1", "g1"]
        model.profit.expr -= squares
        model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
        pyo.SolverFactory(solver).solve(model)
    assert pyo.value(ours.profit) == approx(pyo.value(theirs.profit), rel=1e-4)
    assert ours.dual[ours.demand["g0"]] == approx(theirs.dual[theirs.demand["g0"]], rel=1e-2)
    ours, theirs = workshops.in_linopy(d), workshops.in_linopy(d)
    for model in (ours, theirs):
        make = model.variables["make"]
        model.add_objective(model.objective.expression - (make * make).sum(), overwrite=True, sense="max")
    lagrange.relax(ours).solve()
    theirs.solve("highs", output_flag=False)
    assert ours.objective.value == approx(theirs.objective.value, rel=1e-4)
    ours.add_objective((ours.variables["make"] ** 2).sum(), overwrite=True, sense="max")
    with pytest.raises(lagrange.ModelError, match=r"not concave, because of the term 1 make\[w0, g0\]\^2"):
        lagrange.relax(ours)
