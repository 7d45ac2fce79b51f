"""One model in the idiom of each modelling tool: which workshops to open, and what to make in them.

It maximises, has a constant in its objective, a fixed variable and ranged rows.
"""

from typing import NamedTuple

import numpy as np

CONSTANT = 1000.0
CASES = ("mip", "lp", "infeasible", "unbounded", "limit")


class Data(NamedTuple):
    price: np.ndarray
    """By workshop and good."""
    rent: np.ndarray
    capacity: np.ndarray
    least: np.ndarray
    most: np.ndarray
    is_whole: bool
    bonus_limit: float
    """Of a variable that only pays."""
    time_limit: float

    @property
    def workshops(self):
        return [f"w{i}" for i in range(len(self.rent))]

    @property
    def goods(self):
        return [f"g{j}" for j in range(len(self.least))]


def data(case="mip", workshops=6, goods=5, seed=0):
    rng = np.random.default_rng(seed)
    least = rng.uniform(1, 2, goods) * workshops / goods
    return Data(
        price=rng.uniform(5, 20, (workshops, goods)),
        rent=rng.uniform(20, 60, workshops),
        capacity=rng.uniform(4, 9, workshops) * (0.01 if case == "infeasible" else 1),
        least=least,
        most=2.5 * least,
        is_whole=case not in ("lp", "unbounded"),
        bonus_limit=np.inf if case == "unbounded" else 3.0,
        time_limit=1e-9 if case == "limit" else 60.0,
    )


def in_cvxpy(d, price=None):
    import cvxpy as cp

    make = cp.Variable(d.price.shape, name="make", nonneg=True)
    is_open = cp.Variable(len(d.rent), name="open", boolean=d.is_whole)
    bonus = cp.Variable(name="bonus", bounds=[0, d.bonus_limit])
    sold = cp.sum(make, axis=0)
    constraints = [sold >= d.least, sold <= d.most, cp.sum(make, axis=1) <= cp.multiply(d.capacity, is_open)]
    constraints += [is_open[0] == 1, is_open[1:] <= 1, is_open[1:] >= 0]
    profit = cp.sum(cp.multiply(d.price if price is None else price, make)) - d.rent @ is_open + bonus
    return cp.Problem(cp.Maximize(profit + CONSTANT), constraints)


def in_pyomo(d):
    import pyomo.environ as pyo

    m = pyo.ConcreteModel()
    m.workshops = pyo.Set(initialize=d.workshops)
    m.goods = pyo.Set(initialize=d.goods)
    prices = {(w, g): d.price[i, j] for i, w in enumerate(d.workshops) for j, g in enumerate(d.goods)}
    m.price = pyo.Param(m.workshops, m.goods, initialize=prices, mutable=True)
    m.make = pyo.Var(m.workshops, m.goods, within=pyo.NonNegativeReals)
    m.open = pyo.Var(m.workshops, within=pyo.Binary if d.is_whole else pyo.UnitInterval)
    m.open["w0"].fix(1)
    m.bonus = pyo.Var(bounds=(0, d.bonus_limit))
    least, most = (dict(zip(d.goods, side, strict=True)) for side in (d.least, d.most))
    capacity, rent = (dict(zip(d.workshops, own, strict=True)) for own in (d.capacity, d.rent))
    m.demand = pyo.Constraint(
        m.goods, rule=lambda m, g: (least[g], sum(m.make[w, g] for w in m.workshops), most[g])
    )
    m.room = pyo.Constraint(
        m.workshops, rule=lambda m, w: sum(m.make[w, g] for g in m.goods) <= float(capacity[w]) * m.open[w]
    )
    rents = sum(float(rent[w]) * m.open[w] for w in m.workshops)
    m.profit = pyo.Objective(
        expr=pyo.sum_product(m.price, m.make) - rents + m.bonus + CONSTANT, sense=pyo.maximize
    )
    return m


def in_pulp(d):
    import pulp

    problem = pulp.LpProblem("workshops", pulp.LpMaximize)
    kind = pulp.LpInteger if d.is_whole else pulp.LpContinuous
    make = [[problem.add_variable(f"make_{w}_{g}", 0) for g in d.goods] for w in d.workshops]
    is_open = [problem.add_variable(f"open_{w}", 0, 1, kind) for w in d.workshops]
    is_open[0].setInitialValue(1)
    is_open[0].fixValue()
    bonus = problem.add_variable("bonus", 0, None if d.bonus_limit == np.inf else d.bonus_limit)
    sales = pulp.lpSum(pulp.lpDot(prices.tolist(), own) for prices, own in zip(d.price, make, strict=True))
    problem += sales - pulp.lpDot(d.rent.tolist(), is_open) + bonus + CONSTANT
    for j, g in enumerate(d.goods):
        sold = pulp.lpSum(own[j] for own in make)
        problem += sold >= d.least[j], f"least_{g}"
        problem += sold <= d.most[j], f"most_{g}"
    for i, w in enumerate(d.workshops):
        problem += pulp.lpSum(make[i]) <= float(d.capacity[i]) * is_open[i], f"room_{w}"
    return problem


def in_linopy(d):
    """linopy allows no constant in an objective, so a fixed variable carries it."""
    import linopy
    import pandas as pd
    import xarray as xr

    workshops = pd.Index(d.workshops, name="workshop")
    goods = pd.Index(d.goods, name="good")
    m = linopy.Model()
    make = m.add_variables(0, coords=[workshops, goods], name="make")
    first = xr.DataArray((workshops == "w0") * 1.0, [workshops])
    is_open = m.add_variables(first, 1, coords=[workshops], name="open", integer=d.is_whole)
    bonus = m.add_variables(0, d.bonus_limit, name="bonus")
    one = m.add_variables(1, 1, name="one")
    m.add_constraints(make.sum("workshop") >= xr.DataArray(d.least, [goods]), name="least")
    m.add_constraints(make.sum("workshop") <= xr.DataArray(d.most, [goods]), name="most")
    m.add_constraints(make.sum("good") - xr.DataArray(d.capacity, [workshops]) * is_open <= 0, name="room")
    sales = (xr.DataArray(d.price, [workshops, goods]) * make).sum()
    rents = (xr.DataArray(d.rent, [workshops]) * is_open).sum()
    m.add_objective(sales - rents + bonus + CONSTANT * one, sense="max")
    return m


def in_highspy(d):
    """Return the model, and its rows of demand."""
    import highspy

    h = highspy.Highs()
    h.silent()
    kind = highspy.HighsVarType.kInteger if d.is_whole else highspy.HighsVarType.kContinuous
    make = np.array([[h.addVariable(name=f"make_{w}_{g}") for g in d.goods] for w in d.workshops])
    is_open = [h.addVariable(float(w == "w0"), 1, type=kind, name=f"open_{w}") for w in d.workshops]
    bonus = h.addVariable(0, d.bonus_limit, name="bonus")
    demand = [
        h.addConstr(h.qsum(make[:, j]) == [d.least[j], d.most[j]], f"demand_{g}")
        for j, g in enumerate(d.goods)
    ]
    for i, w in enumerate(d.workshops):
        h.addConstr(h.qsum(make[i]) <= float(d.capacity[i]) * is_open[i], f"room_{w}")
    sales = h.qsum(float(p) * x for p, x in zip(d.price.flat, make.flat, strict=True))
    rents = h.qsum(float(r) * y for r, y in zip(d.rent, is_open, strict=True))
    h.setObjective(sales - rents + bonus + CONSTANT, highspy.ObjSense.kMaximize)
    return h, demand


def in_scipy(d):
    """Return the arguments of `milp`, which minimises and has no constant."""
    import scipy.sparse as sp
    from scipy.optimize import Bounds, LinearConstraint

    count, goods = d.price.shape
    sold = sp.hstack([sp.kron(np.ones((1, count)), sp.eye(goods)), sp.csr_array((goods, count + 1))])
    made = sp.kron(sp.eye(count), np.ones((1, goods)))
    room = sp.hstack([made, -sp.diags(d.capacity), sp.csr_array((count, 1))])
    lower = np.zeros(d.price.size + count + 1)
    lower[d.price.size] = 1
    return {
        "c": np.r_[-d.price.ravel(), d.rent, -1],
        "integrality": np.r_[np.zeros(d.price.size), np.full(count, d.is_whole), 0],
        "bounds": Bounds(lower, np.r_[np.full(d.price.size, np.inf), np.ones(count), d.bonus_limit]),
        "constraints": [LinearConstraint(sold, d.least, d.most), (room, -np.inf, 0)],
    }
