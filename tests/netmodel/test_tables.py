import csv
import io

import networkx as nx
import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import netdesign

LINKS = [
    ["from", "to", "capacity", "install_cost", "maintain_cost"],
    ["NA", "007", 1500.5, 20, 2.25],
    ["007", "Köln, Süd", 80, 30.5, 3],
]
DEMANDS = [["from", "to", "2025", "2026"], ["NA", "Köln, Süd", 1.5, 2], ["007", "NA", 0, 4]]


def saved(rows, delimiter=",", comma=False, newline="\n", title=False, spaced=False, encoding="utf-8"):
    text = io.StringIO()
    header = [f" {cell.replace('_', ' ').title()} " if spaced else cell for cell in rows[0]]
    body = [
        [str(cell).replace(".", ",") if comma and not isinstance(cell, str) else cell for cell in row]
        for row in rows[1:]
    ]
    csv.writer(text, delimiter=delimiter, lineterminator=newline).writerows(
        [["Our network", ""], []] * title + [header, *body[:1], *[[""] * len(header)] * title, *body[1:]]
    )
    return text.getvalue().encode(encoding)


def load(folder, links, demands, problem="routing", **options):
    for name, content in (("links.csv", links), ("demands.csv", demands)):
        (folder / name).write_bytes(
            content
            if isinstance(content, bytes)
            else content.encode()
            if isinstance(content, str)
            else saved(content)
        )
    return netdesign.generate(
        links=folder / "links.csv", demands=folder / "demands.csv", problem=problem, **options
    )


def data(instance):
    return {key: value for key, value in instance.document.items() if key != "assumptions"}


def test_a_row_stands_for_both_directions_unless_directed(tmp_path):
    instance = load(tmp_path, LINKS, DEMANDS)
    assert instance.graph.nodes == ("NA", "007", "Köln, Süd")
    assert instance.capacity.tolist() == [1500.5, 1500.5, 80, 80] and instance.volumes.tolist() == [
        [1.5, 0],
        [2, 4],
    ]
    assert load(tmp_path, LINKS, DEMANDS, directed=True).capacity.tolist() == [1500.5, 80]


@settings(max_examples=120)
@given(
    st.sampled_from(",;\t"),
    st.booleans(),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.booleans(),
    st.booleans(),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]),
)
def test_a_file_as_people_save_it_equals_the_clean_one(
    tmp_path_factory, delimiter, comma, newline, title, spaced, encoding
):
    folder, style = tmp_path_factory.getbasetemp(), (delimiter, comma, newline, title, spaced, encoding)
    assert data(load(folder, saved(LINKS, *style), saved(DEMANDS, *style))) == data(
        load(folder, LINKS, DEMANDS)
    )


def test_one_workbook_may_hold_all_tables(tmp_path):
    book = openpyxl.Workbook()
    for title, rows in (
        ("Demands", DEMANDS),
        ("Links", LINKS),
        ("Nodes", [["Name", "Lon", "Lat"], ["NA", 1, 2]]),
    ):
        sheet = book.create_sheet(title)
        for row in [["A title"], [], *rows]:
            sheet.append(row)
    book.save(path := tmp_path / "links.xlsx")
    instance = netdesign.generate(links=path, demands=path, nodes=path)
    assert instance.graph.positions[0].tolist() == [1, 2]
    assert data(instance) | {"nodes": 0} == data(load(tmp_path, LINKS, DEMANDS)) | {"nodes": 0}


def test_demands_may_be_a_matrix_and_periods_are_then_derived_on_request(tmp_path):
    matrix = [["", "NA", "007", "Köln, Süd"], ["NA", 0, "", 1.5], ["007", 4, "-", 0]]
    assert load(tmp_path, LINKS, matrix).volumes.tolist() == [[1.5, 4]]
    grown = load(tmp_path, LINKS, matrix, periods=2, noise=0, growth=1)
    assert grown.volumes.tolist() == [[1.5, 4], [3, 8]] and any(
        "derived" in note for note in grown.assumptions
    )


def test_the_other_problems_have_tables_too(tmp_path):
    expansion = load(
        tmp_path,
        "from,to,module_capacity,module_cost_1,module_cost_2\na,b,5,9,8\n",
        "from,to,1,2\nb,a,3,7\n",
        "expansion",
    )
    assert (expansion.module_capacity, expansion.module_costs.tolist(), expansion.paths) == (
        5,
        [[9], [8]],
        [[0]],
    )
    loading = load(
        tmp_path,
        "from,to,installed,capacity 1,cost 1,capacity 2,cost 2\na,b,2,5,9,20,30\nb,c,,5,9,,\n",
        "from,to,volume,low,high\nc,a,3,1,7\n",
        "loading",
    )
    assert (loading.installed.tolist(), loading.module_capacity.tolist(), loading.high.tolist()) == (
        [2, 0],
        [5, 20, 5],
        [7],
    )
    scenarios = load(tmp_path, "from,to,cost\na,b,2\n", "node,wet,dry\na,1,-3\nb,-1,3\n", "scenarios")
    assert scenarios.balances.tolist() == [[1, -1], [-3, 3]]


@pytest.mark.parametrize(
    ("demands", "message"),
    [
        ("from,to,v\nNA,007,n/a\n", 'demands.csv, row 2: v "n/a" is not a number'),
        ("from,to,v\n\nNA,008,1\n", 'demands.csv, row 3: to "008" is not a known node'),
        ("from;to;v\nNA;007;1.234\n", "row 2.*--decimal"),
        ("from;to;v\nNA;007;1,5\n007;NA;2.5\n", "row 3.*another decimal mark"),
        ("from,to,v\nNA,007,1,5\n", "row 2: has more cells.*decimal comma"),
        ("from,to,v,w\nNA,007,1\n", 'row 2: "w" is empty'),
        ("a,b\n1,2\n", "no header row"),
    ],
)
def test_a_fault_or_an_ambiguity_is_named(tmp_path, demands, message):
    with pytest.raises(netdesign.InputError, match=message):
        load(tmp_path, LINKS, demands)


def test_periods_go_by_their_numbers_and_slips_are_not_read_as_new_nodes(tmp_path):
    assert load(tmp_path, LINKS, "2026,to,2025,from\n2,007,1,NA\n").volumes.tolist() == [[1], [2]]
    with pytest.raises(netdesign.InputError, match='row 4: "na" looks like "NA"'):
        load(tmp_path, [*LINKS, ["na", "007", 1, 1, 1]], DEMANDS)
    with pytest.raises(netdesign.InputError, match="name its encoding"):
        load(tmp_path, LINKS, "from,to,v\nМосква,NA,1\n".encode("cp1251"))


def test_options_settle_what_a_file_leaves_open(tmp_path):
    assert load(tmp_path, LINKS, "from;to;v\nNA;007;1.234\n", decimal="comma").volumes.tolist() == [[1234]]
    polish = [
        "from,to,capacity,install_cost,maintain_cost\nŁódź,b,1,1,1\n".encode("cp1250"),
        "from,to,v\nb,Łódź,1\n".encode("cp1250"),
    ]
    assert load(tmp_path, *polish, encoding="cp1250").graph.nodes[0] == "Łódź"


@settings(max_examples=300)
@given(
    st.booleans(),
    st.floats(0, 1),
    st.integers(0, 15),
    st.binary(max_size=3) | st.sampled_from([b'"', b",", b"\n", b"-", b"1e999", b"PK\x03\x04"]),
)
def test_a_damaged_table_loads_or_is_refused(tmp_path_factory, in_links, where, lost, noise):
    tables = [saved(DEMANDS), saved(LINKS)]
    at = int(where * len(tables[in_links]))
    tables[in_links] = tables[in_links][:at] + noise + tables[in_links][at + lost :]
    try:
        assert load(tmp_path_factory.getbasetemp(), *tables[::-1]).problem == "routing"
    except netdesign.InputError as error:
        assert ".csv" in str(error)


def test_a_networkx_graph_keeps_its_attributes_and_the_rest_is_derived():
    graph = nx.cycle_graph(3)
    nx.set_edge_attributes(graph, np.float32(9), "capacity")
    instance = netdesign.generate(graph, demands={(0, 2): np.array([1, 2])})
    assert (
        instance.capacity.tolist() == [9] * 6
        and instance.install_cost.tolist() == [45] * 6
        and instance.volumes.tolist() == [[1], [2]]
    )


def test_the_routing_recipe_follows_its_numbers_and_its_seed():
    first, again, other = (
        netdesign.generate("sndlib/polska", seed=seed, cost_function="φ2") for seed in (1, 1, 2)
    )
    assert first.document == again.document != other.document
    assert (len(first.capacity), len(first.demands), len(first.slopes)) == (36, 132, 15)
    assert first.install_cost.mean() == pytest.approx(
        5 * first.capacity.mean()
    ) and first.maintain_cost == pytest.approx(0.2 * first.install_cost)
    assert netdesign.generate(first, cost_function="0:1,0.5:7", periods=2).slopes.tolist() == [1, 7]
