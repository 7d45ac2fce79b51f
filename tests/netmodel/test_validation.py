"""Bad and impossible instances are refused, with the place."""

import copy
import json

import numpy as np
import pytest
import support
from hypothesis import given, settings
from hypothesis import strategies as st
from support import SEEDS, TINY

import netdesign
from netdesign.sources import identity


def changed(document, path, value):
    document = holder = copy.deepcopy(document)
    for key in path[:-1]:
        holder = holder[key]
    holder[path[-1]] = value
    return document


@pytest.mark.parametrize(
    ("problem", "path", "value", "message"),
    [
        ("routing", ("links", 1, "to"), "x", r'links\[1\] \("e1"\): to "x" is not a known node'),
        ("routing", ("links", 2, "capacity"), -1, r"links\[2\].*capacity -1 is negative"),
        ("routing", ("links", 2, "capacity"), float("inf"), "is not finite"),
        ("routing", ("links", 2, "capacity"), "12", '"12" is not a number'),
        ("routing", ("links", 2, "maintain_cost"), 999, "above install_cost"),
        ("routing", ("links", 2, "id"), "e0", "used twice"),
        ("routing", ("demands", 3, "volumes"), [1], r"demands\[3\].*has 1 entries, but there are 2 periods"),
        ("routing", ("demands", 0, "volumes"), [1, float("nan")], r"volumes\[1\] NaN is not a number"),
        ("routing", ("routing_cost", "slopes"), [1, 5, 4, 9], "slopes fall from 5 to 4"),
        ("routing", ("version",), 3, "upgrade"),
        ("expansion", ("demands", 1, "paths", 1), ["e4", "e4"], r"demands\[1\].*paths\[1\] does not join"),
        ("expansion", ("bands", 1, "min_share"), 0.9, "cannot all be met"),
        ("expansion", ("bands", 0, "max_share"), 0.1, r"bands\[0\].*cannot be met"),
        ("loading", ("uncertainty", "node_bounds"), {}, 'no bound for "n.*unbounded'),
        ("loading", ("demands", 0, "low"), 999, r"demands\[0\].*empty"),
        ("loading", ("uncertainty", "node_bounds"), {f"n{k}": 0 for k in range(4)}, '"n.*the set is empty'),
        (
            "loading",
            ("uncertainty",),
            {"kind": "polyhedron", "rows": [{"coefficients": {"d0": 1}, "bound": 1}]},
            'unbounded.*"d1"',
        ),
        (
            "loading",
            ("uncertainty",),
            {"kind": "polyhedron", "rows": [{"coefficients": {"d2": 1}, "bound": -1}]},
            'empty.*"d2"',
        ),
        (
            "scenarios",
            ("scenarios", 2),
            {"n0": 1.5, "n1": -1.5},
            r"scenarios\[2\].*1.5 is not a whole number",
        ),
        ("scenarios", ("scenarios", 1), {"n0": 2, "n1": -1}, r"scenarios\[1\].*sum to 1"),
    ],
)
def test_bad_input_names_its_place(problem, path, value, message):
    with pytest.raises(netdesign.InputError, match=message):
        netdesign.generate(changed(TINY[problem](1), path, value))


def line(capacities, demands):
    """Routing over the given directed links."""
    links = [
        {"id": a + b, "from": a, "to": b, "capacity": c, "install_cost": 1, "maintain_cost": 1}
        for (a, b), c in capacities.items()
    ]
    nodes = [{"id": node} for node in sorted(set("".join(capacities)))]
    return support.routing(0) | {
        "nodes": nodes,
        "links": links,
        "demands": [{"id": a + b, "from": a, "to": b, "volumes": [v]} for (a, b), v in demands.items()],
    }


@pytest.mark.parametrize(
    ("document", "message"),
    [
        (line({"ab": 9, "ba": 9, "bc": 9}, {"ab": 1}), 'no link leaves "c"'),
        (line({"ab": 9, "ba": 9, "cb": 9}, {"ac": 1}), 'no path leads from "a" to "c"'),
        (line({"ab": 9, "ba": 9}, {"ab": 10}), 'leave "a".*"ab"'),
        (line({"ab": 5, "ac": 5, "cb": 5, "ba": 5}, {"ab": 8}), "must take one path"),
        (
            line({"ac": 9, "bc": 9, "cd": 9, "de": 9, "df": 9, "ea": 1, "fa": 1}, {"ae": 6, "bf": 6}),
            'the links "cd" are 3 over',
        ),
        (
            line({"ac": 9, "bc": 9, "cd": 7, "ce": 7, "df": 9, "ef": 9, "fa": 1}, {"af": 6, "bf": 6}),
            "one next hop",
        ),
        (
            support.scenarios(0)
            | {"nodes": [{"id": f"n{k}"} for k in range(8)], "scenarios": [{}, {"n0": 1, "n7": -1}]},
            r'scenarios\[1\].*"n7"',
        ),
        (
            support.loading(0, "hybrid")
            | {
                "links": [
                    link | {"modules": [], "installed": 0.1} for link in support.loading(0, "hybrid")["links"]
                ]
            },
            'links "e0"',
        ),
    ],
)
def test_an_infeasible_instance_names_what_is_at_fault(document, message):
    with pytest.raises(netdesign.Infeasible, match=message):
        netdesign.solve(document, time_limit=20)


@given(SEEDS, st.sampled_from(list(TINY)))
def test_an_instance_survives_its_file(tmp_path_factory, seed, problem):
    path, instance = tmp_path_factory.mktemp("files") / "i.json", netdesign.generate(TINY[problem](seed))
    netdesign.write(instance, path)
    path.write_bytes(path.read_text().encode(["utf-8-sig", "utf-16", "utf-16-be"][seed % 3]))
    assert netdesign.read(path).document == instance.document
    assert (
        identity(netdesign.read(path))
        == identity(instance)
        != identity(netdesign.generate(TINY[problem](seed + 1)))
    )


@settings(max_examples=400)
@given(
    SEEDS,
    st.sampled_from(list(TINY)),
    st.sampled_from([None, True, -1, 0, 1e300, 10**400, "", "n0", [], [[]], {}, {"id": 3}, [None]]),
)
def test_any_value_in_any_place_loads_or_is_refused(seed, problem, value):
    rng, path = np.random.default_rng(seed), []
    document = holder = TINY[problem](seed % 5)
    while isinstance(holder, dict | list) and holder and (not path or rng.random() < 0.85):
        path.append(
            list(holder)[rng.integers(len(holder))]
            if isinstance(holder, dict)
            else int(rng.integers(len(holder)))
        )
        holder = holder[path[-1]]
    try:
        assert netdesign.generate(changed(document, path, value)).problem == problem
    except netdesign.InputError as error:
        assert str(error).startswith("the instance")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[" * 100_000, "nested deeper"),
        ('{"a": 1, "a": 2}', "twice"),
        ('{\n"a": 1,,', "line 2"),
        ("", "empty"),
        (json.dumps([1]), "not a netdesign-instance"),
    ],
)
def test_broken_json_gets_one_clear_message(tmp_path, text, message):
    (tmp_path / "i.json").write_text(text)
    with pytest.raises(netdesign.InputError, match=message):
        netdesign.read(tmp_path / "i.json")


def test_a_file_or_a_problem_past_the_limits_is_refused_with_advice(tmp_path, monkeypatch):
    with open(tmp_path / "huge.txt", "wb") as file:
        file.truncate(300 << 20)
    with pytest.raises(netdesign.InputError, match="limit of 256 MB"):
        netdesign.read(tmp_path / "huge.txt")
    monkeypatch.setattr("netdesign.solving._memory_limit", lambda: 1e5)
    with pytest.raises(netdesign.InputError, match=r"--formulation af, fewer --periods, or more ranks"):
        netdesign.solve("sndlib/polska")
