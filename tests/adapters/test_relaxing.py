"""`relax` in each tool's own words: its constraints, its indices and its names."""

import pickle
import sys

import numpy as np
import pulp
import pyomo.environ as pyo
import pytest
import scipy.optimize
import workshops
from pytest import approx
from support import run

import lagrange
import lagrange.pyomo

DATA = workshops.data()
pytestmark = pytest.mark.filterwarnings("ignore::lagrange.ModelWarning")


def optimum(d=DATA):
    return workshops.CONSTANT - scipy.optimize.milp(**workshops.in_scipy(d), options={"mip_rel_gap": 0}).fun


def by_cvxpy(along):
    problem = workshops.in_cvxpy(DATA)
    make, is_open = problem.var_dict["make"], problem.var_dict["open"]
    given = {
        "rows": {"constraints": problem.constraints[:2]},
        "workshops": {"blocks": {make: 0, is_open: 0}},
        "goods": {"blocks": 1},
    }
    return lagrange.relax(problem, **given[along]), lambda: problem.objective.value


def by_pyomo(along):
    m = workshops.in_pyomo(DATA)
    given = {
        "rows": {"constraints": m.demand},
        "workshops": {"blocks": m.workshops},
        "goods": {"blocks": "goods"},
    }
    return lagrange.relax(m, **given[along]), lambda: pyo.value(m.profit)


def by_pulp(along):
    problem = workshops.in_pulp(DATA)
    demand = [row for row in problem.constraints() if not row.name.startswith("room")]
    given = {"rows": {"constraints": demand}, "workshops": {"blocks": 0}, "goods": {"blocks": 1}}
    return lagrange.relax(problem, **given[along]), problem.objective.value


def by_linopy(along):
    m = workshops.in_linopy(DATA)
    rows = ["least", m.constraints["most"]]
    given = {"rows": {"constraints": rows}, "workshops": {"blocks": "workshop"}, "goods": {"blocks": "good"}}
    return lagrange.relax(m, **given[along]), lambda: float(m.objective.expression.solution)


def by_highspy(along):
    h, demand = workshops.in_highspy(DATA)
    given = {"rows": {"constraints": demand}, "workshops": {"blocks": 0}, "goods": {"blocks": 1}}

    def value():
        return np.dot(h.getLp().col_cost_, h.allVariableValues()) + workshops.CONSTANT

    return lagrange.relax(h, **given[along]), value


@pytest.mark.parametrize("along", ["rows", "workshops", "goods"])
@pytest.mark.parametrize("tool", [by_cvxpy, by_pyomo, by_pulp, by_linopy, by_highspy])
def test_a_model_splits_as_it_is_told_and_gets_its_solution(tool, along):
    decomposition, value_in_the_model = tool(along)
    assert len(decomposition.blocks) == len(DATA.goods if along == "goods" else DATA.workshops)
    result = decomposition.solve(branch=True, gap=1e-7, concurrent="none", work_limit=20)
    assert result.root_bound >= result.objective - 1e-6
    assert result.objective == approx(optimum()) == value_in_the_model()


def test_multipliers_and_the_summary_have_the_users_names():
    m = workshops.in_pyomo(DATA)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    result = lagrange.relax(m, blocks=m.workshops).solve(work_limit=5)
    assert list(result.multipliers) == [f"demand[{g}]" for g in DATA.goods]
    assert (
        result.multipliers["demand[g1]"] == result.multipliers[m.demand]["g1"] == m.dual[m.demand["g1"]] != 0
    )
    assert m.room not in result.multipliers
    assert result.solution["make[w0,g1]"] == result.solution[m.make["w0", "g1"]] == m.make["w0", "g1"].value
    assert "such as     demand\n" in result.summary()
    assert pickle.loads(pickle.dumps(result)).solution == dict(result.solution)
    model = workshops.in_linopy(DATA)
    other = lagrange.relax(model, blocks="workshop").solve(work_limit=5)
    assert other.multipliers["most"].sel(good="g1") == other.multipliers["most[g1]"]
    assert other.multipliers["most"].values == approx(model.dual["most"].values)
    assert "such as     least, most\n" in other.summary()


def test_variables_without_the_index_link_the_blocks():
    m = pyo.ConcreteModel()
    m.cases = pyo.RangeSet(3)
    m.build = pyo.Var(within=pyo.NonNegativeIntegers, bounds=(0, 9))
    m.case = pyo.Block(m.cases)
    for k in m.cases:
        m.case[k].buy = pyo.Var(within=pyo.NonNegativeReals)
        m.case[k].need = pyo.Constraint(expr=m.build + m.case[k].buy >= 2.5 * k)
    m.cost = pyo.Objective(expr=3 * m.build + sum(2 * m.case[k].buy for k in m.cases))
    decomposition = lagrange.relax(m, blocks=m.case)
    assert decomposition.linking == ["build"]
    assert decomposition.solve(branch=True).objective == approx(20) and m.build.value == 5


def test_a_solve_sees_what_has_changed_in_the_model():
    m = workshops.in_pyomo(DATA)
    decomposition = lagrange.relax(m, m.demand)
    solver = pyo.SolverFactory("lagrange")
    for price in (50.0, 1.0):
        m.price["w3", "g2"] = price
        changed = DATA._replace(price=DATA.price.copy())
        changed.price[3, 2] = price
        assert decomposition.solve(branch=True, gap=1e-7).objective == approx(optimum(changed))
        solver.solve(m, options={"gap": 1e-7})
        assert solver.result.objective == approx(optimum(changed))
    m.open["w1"].fix(0)
    m.open["w2"].fix(1)
    objective = decomposition.solve(branch=True, gap=1e-7).objective
    pyo.SolverFactory("highs").solve(m, options={"mip_rel_gap": 0})
    assert objective == approx(pyo.value(m.profit))


def test_warm_starts_are_the_variables_values():
    problem = workshops.in_pulp(DATA)
    problem.solve(pulp.HiGHS(msg=False))
    solver = lagrange.PulpSolver(warmStart=True, timeLimit=0)
    problem.solve(solver)
    assert solver.result.objective == approx(optimum(), rel=1e-4) and solver.result.solution_source == "start"
    m = workshops.in_pyomo(DATA)
    pyo.SolverFactory("highs").solve(m)
    solver = pyo.SolverFactory("lagrange")
    solver.solve(m, warmstart=True, timelimit=0)
    assert solver.result.solution_source == "start"


def test_a_pypsa_network_with_committable_units_gets_its_results():
    import pypsa

    def network():
        rng = np.random.default_rng(0)
        n = pypsa.Network()
        n.set_snapshots(range(12))
        n.add("Bus", ["north", "south"])
        n.add("Line", "tie", bus0="north", bus1="south", x=0.1, s_nom=150)
        n.add("Load", "town", bus="south", p_set=260 + 110 * np.sin(np.arange(12) / 2))
        for k in range(10):
            costs = {"marginal_cost": rng.uniform(10, 40), "start_up_cost": rng.uniform(100, 600)}
            limits = {"p_nom": rng.uniform(40, 90), "p_min_pu": 0.4, "min_up_time": 3, "up_time_before": 0}
            n.add(
                "Generator", f"unit {k}", bus=("north", "south")[k % 2], committable=True, **costs, **limits
            )
        return n

    ours, theirs = network(), network()
    decomposition = lagrange.relax(ours.optimize.create_model(), blocks="name")
    result = decomposition.solve(branch=True, gap=1e-6)
    ours.optimize.assign_solution()
    ours.optimize.assign_duals()
    ours.optimize.post_processing()
    theirs.optimize(solver_name="highs", solver_options={"mip_rel_gap": 1e-6, "output_flag": False})
    assert len(decomposition.blocks) == 10 and "Bus-nodal_balance" in result.summary()
    assert ours.objective == approx(theirs.objective, rel=1e-5) == result.objective
    assert ours.generators_t.p.values == approx(theirs.generators_t.p.values, abs=1e-3)
    assert ours.generators_t.status.values == approx(theirs.generators_t.status.values, abs=1e-6)
    assert (ours.buses_t.marginal_price["south"] > 0).any()


def test_what_cannot_be_used_is_named():
    m = workshops.in_pyomo(DATA)
    other = workshops.in_pyomo(DATA)
    faults = {
        "demand is not one of the model's constraints": lambda: lagrange.relax(m, other.demand),
        "has no constraint 'supply'": lambda: lagrange.relax(m, ["supply"]),
        "weeks is no set": lambda: lagrange.relax(m, blocks="weeks"),
        "they have workshop, good": lambda: lagrange.relax(workshops.in_linopy(DATA), blocks="unit"),
        "two different values": lambda: lagrange.relax(workshops.in_pulp(DATA), blocks=7),
        "and no dict": lambda: lagrange.relax({}),
        "no option 'speed'": lambda: lagrange.milp([1], options={"speed": 1}),
        "must have 2 columns": lambda: lagrange.milp([1, 2], constraints=([[1, 2, 3]], 0, 1)),
    }
    for words, call in faults.items():
        with pytest.raises(lagrange.ModelError, match=words):
            call()
    m.curve = pyo.Constraint(expr=m.bonus**2 <= 4)
    with pytest.raises(lagrange.ModelError, match="curve is not linear"):
        lagrange.relax(m)
    other.one_good = pyo.SOSConstraint(var=other.open, sos=1)
    with pytest.raises(lagrange.ModelError, match="active SOSConstraint"):
        lagrange.relax(other)


def test_without_the_extras_only_their_adapters_fail():
    program = """
import sys
sys.modules.update(dict.fromkeys(["pulp", "pyomo", "linopy"]))
from lagrange import *
print(milp([-1], bounds=(0, 2)).fun)
for use in (PulpSolver, lambda: __import__("lagrange.pyomo")):
    try:
        use()
    except ImportError as error:
        print(error)
"""
    lines = run(sys.executable, "-c", program, check=True).stdout.splitlines()
    assert lines[0] == "-2.0"
    assert [line.partition(": ")[2] for line in lines[1:]] == [
        f'pip install "lagrange-bundle[{tool}]"' for tool in ("pulp", "pyomo")
    ]


def test_blocks_as_lists_of_variables_and_named_linking_variables():
    m = workshops.in_pyomo(DATA)
    groups = {w: [m.open[w], [m.make[w, g] for g in m.goods]] for w in m.workshops}
    assert lagrange.relax(m, blocks=groups).relaxed == [f"demand[{g}]" for g in m.goods]
    m.few = pyo.Constraint(expr=sum(m.open.values()) <= len(m.workshops) - 0.5)
    linked = lagrange.relax(m, m.demand, linking=m.open)
    assert set(linked.linking) == {f"open[{w}]" for w in DATA.workshops[1:]}
    objective = linked.solve(branch=True, gap=1e-7).objective
    pyo.SolverFactory("highs").solve(m, options={"mip_rel_gap": 0})
    assert objective == approx(pyo.value(m.profit))


def test_cvxpys_warm_start_keeps_the_last_solution():
    import cvxpy as cp

    price = cp.Parameter(DATA.price.shape, value=DATA.price)
    problem = workshops.in_cvxpy(DATA, price)
    solver = lagrange.CvxpySolver()
    problem.solve(solver=solver)
    price.value = 1.001 * DATA.price
    problem.solve(solver=solver, time_limit=0)
    assert problem.solver_stats.extra_stats.solution_source == "last solve"
    problem.solve(solver=solver, time_limit=0, warm_start=False)
    assert problem.solver_stats.extra_stats.solution_source != "last solve"
