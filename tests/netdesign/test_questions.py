"""Questions to a plan: other traffic, failures, comparisons, and the exported model."""

import json

import networkx as nx
import pytest
import support
from support import TINY

import lagrange
import netdesign
from netdesign.command import main

pytestmark = pytest.mark.filterwarnings("ignore::lagrange.ModelWarning")


@pytest.fixture(scope="module")
def triangle():
    """A triangle of capacity 10 that must stay, with a spur to d. The demands take their own links."""
    graph = nx.Graph([("a", "b"), ("b", "c"), ("a", "c"), ("c", "d")])
    for key, value in {"capacity": 10, "install_cost": 5, "maintain_cost": 1, "required": True}.items():
        nx.set_edge_attributes(graph, value, key)
    demands = {("a", "b"): [4, 8], ("a", "c"): [2, 3], ("c", "d"): [0, 1]}
    made = netdesign.generate(graph, demands=demands, two_way=True, cost_function="0:1")
    instance = netdesign.generate(made.document | {"period_names": ["2027", "2028"]})
    return instance, netdesign.solve(instance, threads=1)


def test_failures_name_what_is_cut_off_and_how_full_the_rest_gets(triangle):
    found = {(each.link, each.period): each for each in netdesign.failures(*triangle)}
    assert len(found) == 16
    assert (found["e0", 2].worst_utilisation, found["e0-back", 1].worst_utilisation) == pytest.approx(
        (1.1, 0.6)
    )
    assert (found["e3", 1].cut_off, found["e3", 2].cut_off, found["e3", 2].period_name) == (
        (),
        ("d2",),
        "2028",
    )
    assert found["e3", 2].worst_utilisation == pytest.approx(0.55)  # the 11 from a split over its two links
    assert [each.link for each in netdesign.failures(*triangle).worst(2)] == ["e3", "e0"]


def test_a_forecast_meets_each_period_of_the_plan(triangle, tmp_path):
    (tmp_path / "high.csv").write_text("from,to,2027,2028\na,b,5,16\nd,a,0,4\n")
    rates = netdesign.evaluate(*triangle, demands=tmp_path / "high.csv")
    assert (rates.matrices, rates.overloaded) == (("2027", "2028"), ((), ("e0",)))
    assert [*rates.own_routing, *rates.rerouted] == pytest.approx([1, 0.7, 1, 1], abs=1e-5)
    assert [*rates.worst_utilisation, *rates.routing_cost] == pytest.approx([0.5, 1.6, 5, 24])
    for text, message in (
        ("2028,2029\na,b,1,1", "is for the periods"),
        ("1,2,3\na,b,1,1,1", "has 3 periods"),
    ):
        (tmp_path / "other.csv").write_text(f"from,to,{text}\n")
        with pytest.raises(netdesign.InputError, match=message):
            netdesign.evaluate(*triangle, demands=tmp_path / "other.csv")


def test_scenarios_are_rated_and_cut_off_one_by_one(tmp_path):
    graph = nx.path_graph("abc")
    nx.set_edge_attributes(graph, 1, "cost")
    instance = netdesign.generate(graph, "scenarios", demands=[{"a": 2, "b": -2}, {"a": 1, "c": -1}])
    result = netdesign.solve(instance, threads=1)
    assert [(each.cut_off, each.worst_utilisation) for each in netdesign.failures(instance, result)] == [
        (("scenario 1", "scenario 2"), 0),
        (("scenario 2",), 1),
    ]
    (tmp_path / "other.csv").write_text("node,scenario 1,scenario 2\na,4,0\nb,0,1\nc,-4,-1\n")
    assert netdesign.evaluate(instance, result, demands=tmp_path / "other.csv").rerouted == pytest.approx(
        (0.25, 1)
    )


def test_a_comparison_names_the_links_and_dates_that_differ(tmp_path):
    def result(name, cost, *periods):
        plan = {"periods": [{"open": links} for links in periods]}
        years = ("2027", "2028", "2029")
        return netdesign.Result(
            problem="routing", status="optimal", name=name, cost=cost, plan=plan, period_names=years
        )

    found = netdesign.compare(
        result("low", 10, ["a"], ["a"], ["a", "<b>"]),
        result("high", 12, ["a", "<b>"], ["a", "c"], ["a", "<b>"]),
    )
    assert found.links == {"<b>": ("open 2029", "open 2027, 2029"), "c": ("closed", "open 2028")}
    assert found.alike == {"a": "open 2027 to 2029"} and "+2 (+20.00%)" in found.summary()
    found.write_report(tmp_path / "page.html")
    assert "<b>" not in (page := (tmp_path / "page.html").read_text()) and "&lt;b&gt;" in page
    with pytest.raises(netdesign.InputError, match="at least two"):
        netdesign.compare(found.results[0])


@pytest.mark.parametrize("problem", TINY)
def test_every_question_can_be_put_to_every_problem(tmp_path, monkeypatch, capsys, problem):
    monkeypatch.chdir(tmp_path)
    netdesign.write(instance := netdesign.generate(TINY[problem](3)), "i.json")
    (result := netdesign.solve(instance, threads=1)).write("r.json")
    assert main(["evaluate", "i.json", "r.json", "--demands", "i.json", "--output", "rates.json"]) == 0
    assert set(json.loads((tmp_path / "rates.json").read_text())["own_routing"]) == {1}
    assert main(["failures", "i.json", "r.json", "--output", "f.json"]) == 0
    first = json.loads((tmp_path / "f.json").read_text())["failures"][0]
    assert {"link", "period", "cut_off", "worst_utilisation"} <= set(first)
    assert main(["compare", "r.json", "r.json", "--report", "c.html"]) == 0
    assert "the same links at the same dates" in capsys.readouterr().out
    assert main(["compare", "r.json", "r.json", "--report", "r.json"]) == 2
    assert main(["generate", "i.json", "--output", "m.mps"]) == 0
    exported = lagrange.relax_files("m.mps", "m.dec")
    assert support.by_the_compact_method(instance) == pytest.approx(result.cost)
    assert exported.solve(branch=True, threads=1, gap=1e-7).objective == pytest.approx(result.cost)
