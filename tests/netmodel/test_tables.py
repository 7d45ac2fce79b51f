import csv
import io

import networkx as nx
import numpy as np
import openpyxl
import pytest
import support
from hypothesis import given, settings
from hypothesis import strategies as st

import netdesign
from lagrange import ModelWarning
from netdesign.command import main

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
    assert (expansion.module_capacity, expansion.offers.costs.tolist(), expansion.paths) == (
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


def noted(message):
    return pytest.warns(ModelWarning, match=message)


@pytest.mark.parametrize(
    ("header", "values"),
    [
        ("Total", (3.5, 4)),
        ("Total 2025-26", (3.5, 4)),
        ("Összesen", (3.5, 4)),
        ("Average", (1.75, 2)),
        ("Distance (km)", (120, 35)),
        ("priority", (1, 2)),
        ("Growth %", (33, 0)),
        ("Service class", ("gold", "best effort")),
    ],
)
def test_a_column_that_is_no_period_is_left_out_with_a_note(tmp_path, header, values):
    wider = [[*row, cell] for row, cell in zip(DEMANDS, (header, *values), strict=True)]
    with noted("left out"):
        instance = load(tmp_path, LINKS, wider)
    assert data(instance) == data(load(tmp_path, LINKS, DEMANDS)) and header in " ".join(instance.assumptions)


def test_an_odd_column_is_used_only_with_a_note_which_a_quiet_run_shows(tmp_path, capsys):
    with noted('"Vision"'):
        assert (
            load(
                tmp_path, LINKS, [[*row, cell] for row, cell in zip(DEMANDS, ("Vision", 9, 9), strict=True)]
            ).periods
            == 3
        )
    tables = ["--links", str(tmp_path / "links.csv"), "--demands", str(tmp_path / "demands.csv")]
    assert main(["bound", *tables, "--time-limit", "0", "--quiet"]) == 0
    assert capsys.readouterr().err.count("Vision") == 1


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "headers", [("Jan", "Feb"), ("Total 2025", "Total 2026"), ("now", "2030"), ("Y1", "Y2")]
)
def test_periods_may_be_named_in_many_ways(tmp_path, headers):
    assert load(tmp_path, LINKS, [["from", "to", *headers], *DEMANDS[1:]]).volumes.tolist() == [
        [1.5, 0],
        [2, 4],
    ]


@pytest.mark.parametrize(
    "ends", [("Total", ""), ("", "Sum"), ("Grand total", "-"), ("NA", "Subtotal"), ("Total", "all")]
)
def test_a_row_of_totals_is_no_link_and_no_demand(tmp_path, ends):
    with noted(r"left out: \[4\]"):
        instance = load(tmp_path, [*LINKS, [*ends, 1580.5, 50.5, 5.25]], [*DEMANDS, [*ends, 1.5, 6]])
    assert data(instance) == data(load(tmp_path, LINKS, DEMANDS))


def test_a_matrix_may_have_totals_and_a_node_may_be_called_like_one(tmp_path):
    matrix = [["", "NA", "007", "Total"], ["NA", 0, 2, 2], ["007", 4, 0, 4], ["Total", 4, 2, 6]]
    with noted("left out"):
        assert load(tmp_path, LINKS, matrix).volumes.tolist() == [[2, 4]]
    links, demands = (
        [[str(c).replace("NA", "Total Depot") for c in row] for row in rows] for rows in (LINKS, DEMANDS)
    )
    assert load(tmp_path, links, demands).volumes.shape == (2, 2)


def test_the_nodes_are_named_by_the_column_that_the_links_use(tmp_path):
    (nodes := tmp_path / "nodes.csv").write_text("x,y,id,town\n1,2,70,NA\n3,4,71,007\n")
    assert load(tmp_path, LINKS, DEMANDS, nodes=nodes).graph.nodes == ("NA", "007", "Köln, Süd")
    nodes.write_text("x,y\n1,2\n")
    with pytest.raises(netdesign.InputError, match="needs a column id"):
        load(tmp_path, LINKS, DEMANDS, nodes=nodes)


def workbook(folder, *sheets, hidden=()):
    book = openpyxl.Workbook()
    for title, rows in (("Links", LINKS), *sheets):
        sheet = book.create_sheet(title)
        sheet.sheet_state = "hidden" if title in hidden else "visible"
        for row in rows:
            sheet.append(row)
    book.save(path := folder / "links.xlsx")
    return netdesign.generate(links=path, demands=path)


def test_hidden_sheets_are_not_read(tmp_path):
    old = ("Demands old", [DEMANDS[0], ["NA", "007", 777, 777]])
    assert workbook(tmp_path, old, ("Demands", DEMANDS), hidden=[old[0]]).volumes.max() == 4
    with noted('from the sheet "Demands old", not from'):
        assert workbook(tmp_path, old, ("Demands", DEMANDS)).volumes.max() == 777
    with pytest.raises(netdesign.InputError, match="hidden sheets"):
        workbook(tmp_path, old, hidden=[old[0]])


def test_plain_formulas_without_a_value_are_computed_and_others_are_refused(tmp_path):
    rows = [
        DEMANDS[0],
        ["NA", "Köln, Süd", "=D3-2.5", 2],
        ["=Links!B2", "=$A$2", "=-(1-1)", "=SUM(D2:D2,1)*4/3"],
    ]
    assert workbook(tmp_path, ("Demands", rows)).volumes.tolist() == [[1.5, 0], [2, 4]]
    matrix = [["", "NA", "007"], ["NA", None, 3], ["007", "=C2*2", None]]
    assert workbook(tmp_path, ("Demands", matrix)).volumes.tolist() == [[3, 6]]
    for formula in ("=ROUND(C2,0)", "=B3", "=C2^2"):
        with pytest.raises(netdesign.InputError, match=r"row 3: the formula .* has no stored value"):
            workbook(tmp_path, ("Demands", [*matrix[:2], ["007", formula, None]]))


@pytest.mark.filterwarnings("ignore::lagrange.ModelWarning")
@settings(max_examples=200)
@given(support.SEEDS, st.booleans())
def test_a_table_with_cut_repeated_or_swapped_parts_loads_or_is_refused(tmp_path_factory, seed, first):
    texts = [saved(rows).decode() for rows in (LINKS, DEMANDS)]
    texts[first] = support.damaged(texts[first], seed)
    try:
        assert load(tmp_path_factory.getbasetemp(), *texts).periods >= 1
    except netdesign.InputError as error:
        assert "\n" not in str(error)


def test_a_column_or_a_key_that_no_model_uses_is_named(tmp_path):
    rules = [["leased", "shared_duct", "installed"], [1, 0, 5], [0, 1, 0]]
    links = [row + more for row, more in zip(LINKS, rules, strict=True)]
    with pytest.warns(ModelWarning) as notes:
        load(tmp_path, links, DEMANDS)
    assert all(name in " ".join(str(note.message) for note in notes) for name in rules[0])
    document = support.routing(0) | {"budget": 7}
    document["links"][1]["closed"] = True
    with noted("keys are left out.*links.closed.*budget"):
        netdesign.lower_bound(document, max_iterations=1)


def test_a_second_size_of_module_is_not_taken_for_a_second_year(tmp_path):
    links = "from,to,module_capacity_1,module_cost_1,module_capacity_2,module_cost_2\nNA,007,10,5,40,12\n"
    instance = load(tmp_path, links, "from,to,2025,2026\nNA,007,8,30\n", "expansion")
    modules = [{"capacity": 10, "costs": [5, 4.5]}, {"capacity": 40, "costs": [12, 10.8]}]
    assert instance.document["links"][0]["modules"] == modules


@pytest.mark.filterwarnings("error::lagrange.ModelWarning")
@pytest.mark.parametrize(
    ("header", "yes", "no", "delay"),
    [
        (["existing", "required", "forbidden", "delay"], "yes", "no", 0.5),
        (["In service", "Must keep", "Excluded", "Latency (ms)"], "X", "", 0.5),
        (["built", "mandatory", "prohibited", "delay_us"], "TRUE", "0", 500),
    ],
)
def test_rules_are_read_under_their_usual_spellings(tmp_path, header, yes, no, delay):
    rules = [[*header, "length_km"], [yes, no, no, delay, 7], [no, yes, yes, delay, 9]]
    limits = [["max_delay_ms", "Hop limit"], [2.5, ""], ["unlimited", 3]]
    tables = [
        [row + more for row, more in zip(*parts, strict=True)]
        for parts in ((LINKS, rules), (DEMANDS, limits))
    ]
    document = load(tmp_path, *tables).document
    assert [
        (link.get("existing"), link.get("required"), link.get("forbidden"), link["delay"])
        for link in document["links"]
    ] == [
        *[(True, None, None, 0.5)] * 2,
        *[(None, True, True, 0.5)] * 2,
    ]
    assert [(demand.get("max_delay"), demand.get("max_hops")) for demand in document["demands"]] == [
        (2.5, None),
        (None, 3),
    ]
    assert (document["version"], document["period_names"]) == (2, ["2025", "2026"])


def test_a_rule_that_is_neither_yes_nor_no_is_refused(tmp_path):
    links = [row + more for row, more in zip(LINKS, [["existing"], ["yes"], ["soon"]], strict=True)]
    with pytest.raises(netdesign.InputError, match='row 3: existing "soon" must be yes or no'):
        load(tmp_path, links, DEMANDS)


def test_sizes_of_module_may_have_costs_by_period_and_paths_keep_to_the_rules(tmp_path):
    costs = ",".join(f"module_cost_{size}_{year}" for year in (2025, 2026) for size in (1, 2))
    rows = "a,b,,10,40,50,120,40,110\nb,c,,10,,1,,1,\nc,a,,10,,1,,1,\nc,d,7,,,,,,\n"
    links = f"from,to,installed,module_capacity_1,module_capacity_2,{costs}\n{rows}"
    document = load(
        tmp_path, links, "from,to,2025,2026,max_hops\na,b,8,30,1\na,d,1,1,\n", "expansion", paths=1
    ).document
    assert document["links"][0]["modules"] == [
        {"capacity": 10, "costs": [50, 40]},
        {"capacity": 40, "costs": [120, 110]},
    ]
    assert (document["links"][3]["installed"], document["links"][3]["forbidden"]) == (7, True)
    assert [(demand["paths"], demand.get("max_delay")) for demand in document["demands"]] == [
        ([["e0"]], 1),
        ([["e2", "e3"]], None),
    ]


@pytest.mark.filterwarnings("error::lagrange.ModelWarning")
@pytest.mark.parametrize(("problem", "links"), [("routing", "links"), ("expansion", "links_mod")])
def test_an_operators_tables_are_read_whole(shared, problem, links):
    folder = shared / "instances" / "rules" / "operator"
    names = {"links": links, "demands": "traffic_sla", "nodes": "sites"}
    instance = netdesign.generate(
        None, problem, **{role: folder / f"{name}.csv" for role, name in names.items()}
    )
    assert instance.installed.any() and instance.limits and instance.period_names[0] == "2027"
