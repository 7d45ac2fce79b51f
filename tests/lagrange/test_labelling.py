"""Paths with resources against HiGHS: in the forms that users write, in disguise, and under restrictions."""

from dataclasses import replace

import numpy as np
import pytest
from blocks import least_cost, reflected, restricted, spoiled
from hypothesis import given, settings
from optima import by_scipy
from support import SEEDS, decomposition, families, general_families

from lagrange import evaluate
from lagrange.linear import ModelBuilder
from lagrange.mip.oracles import batch


def one_block(model, relaxed):
    """The first block of a model that has one, without the variables in no block."""
    rows = np.setdiff1d(np.arange(len(model.row_lower)), relaxed)
    return model.part(rows, np.unique(model.matrix[rows].indices))


def with_random_costs(rng, model):
    return replace(model, cost=rng.normal(-0.3, 1, len(model.cost)) * model.integer)


def one_depot(rng):
    return with_random_costs(rng, one_block(*general_families.vehicles(rng, 7, 1, rng.choice([30, 200]))))


def duty(rng):
    return with_random_costs(rng, one_block(*general_families.crews(rng, 25, 1)))


def delay_limit(rng):
    return one_block(*general_families.unsplittable(rng, 8, 1))


def _arcs_between(stops):
    """Node 0 is the start, and the last is the end."""
    nodes = np.arange(stops + 2)
    return ((nodes[:, None] != nodes) & (nodes[:, None] <= stops) & (nodes > 0)).nonzero()


def two_depots(rng, stops=6):
    """The load falls along the route, and some rows hold even without their arcs."""
    tail, head = _arcs_between(stops)
    builder = ModelBuilder()
    drives = builder.variables(len(tail), upper=1, integer=True)
    supply = np.r_[1, np.zeros(stops), -1]
    balance = builder.rows(stops + 2, supply, supply)
    builder.add(balance[tail], drives)
    builder.add(balance[head], drives, -1)
    opens = np.r_[0, rng.integers(0, 40, stops), 0]
    closes = np.r_[0, opens[1:-1] + rng.integers(0, 25, stops), 90]
    arrives = builder.variables(stops + 2, lower=opens, upper=closes)
    gain = rng.integers(1, 12, len(tail))
    big = np.maximum(closes[tail] + gain - opens[head], 0)
    builder.constrain((1, arrives[tail]), (-1, arrives[head]), (big, drives), upper=big - gain)
    load = builder.variables(stops + 2, upper=12)
    delivered = np.r_[0, rng.integers(1, 6, stops), 0][head]
    builder.constrain((1, load[head]), (-1, load[tail]), (12 + delivered, drives), upper=12)
    return with_random_costs(rng, builder.model())


def with_visits(rng, stops=6):
    """A binary says that a stop is made, and another that the vehicle is used. Times begin at the first stop."""
    tail, head = _arcs_between(stops)
    builder = ModelBuilder()
    drives = builder.variables(len(tail), upper=1, integer=True)
    visits = builder.variables(stops + 1, upper=1, integer=True)
    out_of = builder.constrain((-1, visits), lower=0, upper=0)
    into = builder.constrain((-1, visits[1:]), lower=0, upper=0)
    builder.add(out_of[tail], drives)
    builder.add(into[head[head <= stops] - 1], drives[head <= stops])
    arrives = builder.variables(stops + 2, upper=30)
    gain = rng.integers(3, 15, len(tail))
    inner = (tail > 0) & (head <= stops)
    terms = (1, arrives[tail[inner]]), (-1, arrives[head[inner]]), (50, drives[inner])
    builder.constrain(*terms, upper=50 - gain[inner])
    builder.constrain(
        (1, arrives[head[tail == 0]][:-1]), (-gain[tail == 0][:-1], drives[tail == 0][:-1]), lower=0
    )
    last = (head > stops) & (tail > 0)
    builder.constrain((1, arrives[tail[last]]), (50, drives[last]), upper=80 - gain[last])
    return with_random_costs(rng, one_block(builder.model(), []))


FORMS = [one_depot, duty, delay_limit, two_depots, with_visits]


def optimum(model):
    found = by_scipy(model)
    return {0: found.fun, 2: np.inf}[found.status]


@pytest.mark.parametrize("form", FORMS)
@given(seed=SEEDS)
def test_labelling_agrees_with_highs_in_disguise_and_under_restrictions(form, seed):
    rng = np.random.default_rng(seed)
    model, _ = families.disguised(rng, reflected(rng, form(rng)), np.zeros(0, int))
    assert decomposition(model, []).kinds == {"path with resources": 1}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(batch, "GeneralBlock", None)  # Labelling must do the work itself.
        assert least_cost(model, model) == pytest.approx(optimum(model), abs=1e-5)
    for count in (1, 4):
        narrower = restricted(rng, model, count)
        assert least_cost(model, narrower) == pytest.approx(optimum(narrower), abs=1e-5)


@pytest.mark.parametrize("form", FORMS)
@given(seed=SEEDS)
@settings(max_examples=30)
@pytest.mark.slow
def test_a_near_miss_agrees_with_highs(form, seed):
    rng = np.random.default_rng(seed)
    model = spoiled(rng, form(rng))
    assert least_cost(model, model) == pytest.approx(optimum(model), abs=1e-4)


def test_a_cycle_that_the_rows_allow_is_found():
    rng = np.random.default_rng(0)
    model = delay_limit(rng)
    count = len(model.cost)
    split = decomposition(
        model.part(np.r_[: len(model.row_lower), -1], np.arange(count)), [len(model.row_lower)]
    )
    assert split.kinds == {"path with resources": 1}
    priced = replace(model, cost=model.cost - 500 * model.matrix[[-1]].toarray()[0])
    relaxation = replace(split._split.relaxation(), senses="=", limits=None)
    bound = split._split.relaxation().offset + 500 * model.row_upper[-1] + optimum(priced)
    assert evaluate(relaxation, np.array([-500.0])) == pytest.approx(bound)


@pytest.mark.parametrize(
    ("family", "sizes"), [("vehicles", (8, 4, 40)), ("crews", (14, 5)), ("unsplittable", (6, 8))]
)
@given(seed=SEEDS)
@settings(max_examples=4)
@pytest.mark.slow
def test_the_tree_on_paths_finds_the_optimum(family, sizes, seed):
    model, relaxed = getattr(general_families, family)(np.random.default_rng(seed), *sizes)
    found = decomposition(model, relaxed).solve(
        branch=True, concurrent="none", gap=0, threads=1, work_limit=3
    )
    assert found.bound - 1e-6 <= optimum(model) == pytest.approx(found.objective)
