"""`--set` reaches the parameters of the papers' methods."""

import optima
import pytest
import support

import netdesign
from netdesign.choices import Choices
from netdesign.parameters import read_parameters
from netdesign.problems import expansion, problem_of, routing, scenarios


def paper_setup(instance, known, given):
    parameters = read_parameters(given, known, "the paper's method")
    return problem_of(instance).setup(instance, Choices("paper", parameters=parameters, limit=100))


def test_routings_times_become_shares_of_the_run():
    instance = netdesign.generate(support.routing(3))
    setup = paper_setup(instance, routing.PAPER_PARAMETERS, ["t_AF=25", "T_b = 2", "t_H=3"])
    assert setup.stages[0].until == 0.25
    assert setup.settings["alternation"] == 0.02
    assert setup.heuristics[0].keywords["period_seconds"] == 3


@pytest.mark.parametrize(
    ("source", "problem", "given"),
    [
        ("sndlib/pdh", expansion, {"α": 0.3, "m": 2, "ψ": 3, "ε": 0.2}),
        ("geometric/14-50-4", scenarios, {"F": 7, "R": 2, "θ": 50}),
    ],
)
def test_each_value_reaches_its_method_and_the_plan_holds(source, problem, given):
    instance = netdesign.generate(source, problem.__name__.split(".")[-1])
    heuristic = paper_setup(instance, problem.PAPER_PARAMETERS, given).heuristics[0]
    record = next(each for each in heuristic.args if type(each).__name__.endswith("Parameters"))
    assert [getattr(record, each.field) for each in problem.PAPER_PARAMETERS] == list(given.values())
    result = netdesign.solve(instance, method="paper", set=given, search_steps=4, max_iterations=3)
    assert netdesign.verify(instance, result).cost == pytest.approx(result.cost)


@pytest.mark.parametrize("root", ["simplex", "ipm"])
def test_the_compact_model_has_one_optimum_with_either_root(root):
    document = support.routing(3)
    result = netdesign.solve(document, method="compact", set={"root": root})
    assert result.cost == pytest.approx(optima.optimum(document))


@pytest.mark.parametrize(
    ("method", "given", "message"),
    [
        ("paper", "t_H", "must have the form NAME=VALUE"),
        ("paper", "alpha=1", "its parameters are t_AF, t_B, t_H"),
        ("paper", "t_H=soon", "t_H.*number"),
        ("paper", "t_H=nan", "t_H"),
        ("paper", "t_H=-1", "t_H"),
        ("auto", "t_H=1", "it has none"),
        ("compact", "root=barrier", "not one of simplex, ipm"),
    ],
)
def test_a_wrong_parameter_is_named(method, given, message):
    with pytest.raises(netdesign.InputError, match=message):
        netdesign.solve(support.routing(3), method=method, set=[given])


def test_a_sum_symmetric_hose_lets_as_much_in_as_out():
    instance = netdesign.generate("sndlib/abilene", "loading", uncertainty="sum-symmetric-hose")
    hose = instance.document["uncertainty"]
    assert sum(hose["out_bounds"].values()) == pytest.approx(sum(hose["in_bounds"].values()))
    assert hose["out_bounds"] != hose["in_bounds"]


def test_a_sum_symmetric_hose_with_unequal_sums_is_refused():
    document = support.loading(7, "asymmetric-hose")
    document["uncertainty"]["kind"] = "sum-symmetric-hose"
    with pytest.raises(netdesign.InputError, match="make them equal"):
        netdesign.generate(document)
