import re

import pytest
import support
from hypothesis import given, settings
from hypothesis import strategies as st

import netdesign
from lagrange import ModelWarning
from netmodel.named_networks import named_network
from netmodel.sndlib import read_sndlib

NATIVE = """?SNDlib native format; type: network; version: 1.0
META (
  origin = made up (for this test)
)
NODES (
  NA ( 1.5 2 ) () ()
  007 ( 3 -4 )  # a comment
  C
)
LINKS (
  L1 ( NA 007 ) 5 0 0 7 ( 10 20 40 50 ) ()
  L2 ( 007 C ) 0 0 0 0 ( 10 30 )
)
DEMANDS (
  D1 ( NA C ) 2 3.5 UNLIMITED ()
)
ADMISSIBLE_PATHS (
  D1 ( P0 ( L1 L2 ) )
)
"""
XML = """<?xml version="1.0" encoding="ISO-8859-1"?>
<network xmlns="http://sndlib.zib.de/network" version="1.0"><networkStructure><nodes>
<node id="NA"><coordinates><x>1.5</x><y>2</y></coordinates></node>
<node id="007"><coordinates><x>3</x><y>-4</y></coordinates></node><node id="C"/></nodes><links>
<link id="L1"><source>NA</source><target>007</target><setupCost>7</setupCost>
<preInstalledModule><capacity>5</capacity><cost>0</cost></preInstalledModule><additionalModules>
<addModule><capacity>10</capacity><cost>20</cost></addModule>
<addModule><capacity>40</capacity><cost>50</cost></addModule></additionalModules></link>
<link id="L2"><source>007</source><target>C</target><additionalModules>
<addModule><capacity>10</capacity><cost>30</cost></addModule></additionalModules></link></links></networkStructure>
<demands><demand id="D1"><source>NA</source><target>C</target><routingUnit>2</routingUnit>
<demandValue>3.5</demandValue><admissiblePaths><admissiblePath id="P0"><linkId>L1</linkId><linkId>L2</linkId>
</admissiblePath></admissiblePaths></demand></demands></network>"""


def network(text):
    return read_sndlib(text, "file", "name")


def test_all_of_the_format_is_read_and_what_is_left_out_is_said():
    found = network(NATIVE)
    assert found.nodes == [
        {"id": "NA", "position": [1.5, 2]},
        {"id": "007", "position": [3, -4]},
        {"id": "C"},
    ]
    assert found.links[0] == {
        "id": "L1",
        "from": "NA",
        "to": "007",
        "installed": 5,
        "modules": [{"capacity": 10, "cost": 20}, {"capacity": 40, "cost": 50}],
    }
    assert found.demands == [{"id": "D1", "from": "NA", "to": "C", "volume": 7, "paths": [["L1", "L2"]]}]
    assert "setup cost of 1 links" in found.notes[0]


@pytest.mark.parametrize(
    "text",
    [
        XML,
        NATIVE.partition("\n")[2],
        NATIVE[1:],
        re.sub("NODES|LINKS|DEMANDS", lambda m: m[0].lower(), NATIVE),
        re.sub(r" *([()]) *", r"\1", NATIVE),
        NATIVE.replace(" ", "\t"),
        NATIVE.replace("P0 ( L1 L2 )", "L1 L2"),
    ],
)
def test_xml_and_what_people_type_give_the_same_network(text):
    assert network(text) == network(NATIVE)


@given(
    st.lists(
        st.from_regex(r"[A-Za-z0-9][\w-]{0,6}", fullmatch=True).filter(
            lambda name: name.upper() != "META" and "SNDLIB" not in name.upper()
        ),
        min_size=2,
        max_size=5,
        unique=True,
    ),
    st.floats(0, 1e12),
)
def test_any_names_and_numbers_survive(names, value):
    text = f"NODES ( {' '.join(f'{name} ( {value!r} 0 )' for name in names)} )\n"
    text += f"DEMANDS ( d ( {names[0]} {names[1]} ) 1 {value!r} 3 )"
    found = network(text)
    assert found.nodes == [{"id": name, "position": [value, 0]} for name in names]
    assert found.demands == [{"id": "d", "from": names[0], "to": names[1], "volume": value, "max_hops": 3}]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (NATIVE.replace("0 0 0 0 (", "0 0 0 ("), "line 12: an entry of LINKS must read"),
        (NATIVE.replace("3.5", "3,5"), 'line 15: demand value "3,5" is not a number; write a decimal point'),
        (NATIVE.replace("( 007 C )", "( 007 D )"), 'line 12: to "D" is not a known node'),
        ('<!DOCTYPE n [<!ENTITY a "aa">]><network>&a;</network>', "entities"),
        ("<network>" + "<a>" * 5000, "nested deeper"),
    ],
)
def test_faults_name_their_line(tmp_path, text, message):
    (tmp_path / "n.txt").write_text(text)
    with pytest.raises(netdesign.InputError, match=message):
        netdesign.read(tmp_path / "n.txt")


@settings(max_examples=400)
@given(
    st.sampled_from([NATIVE, XML]),
    st.floats(0, 1),
    st.integers(0, 25),
    st.binary(max_size=3) | st.sampled_from([b"(", b")", b" -1 ", b" UNLIMITED ", b" 0 ", b"\n"]),
    st.sampled_from(["routing", "expansion", "loading", "scenarios"]),
)
def test_a_damaged_file_loads_or_is_refused(tmp_path_factory, text, where, lost, noise, problem):
    path, at = tmp_path_factory.getbasetemp() / "damaged.txt", int(where * len(text))
    path.write_bytes(text.encode()[:at] + noise + text.encode()[at + lost :])
    try:
        assert netdesign.generate(path, problem).problem == problem
    except netdesign.InputError as error:
        assert "damaged.txt" in str(error)


@pytest.mark.slow
def test_the_librarys_networks_load_and_each_xml_twin_equals_its_native_file(shared):
    native = {path.stem: path for path in (shared / "data/sndlib/native").iterdir()}
    assert len([netdesign.generate(path, "loading") for path in native.values()]) == 26
    for twin in (shared / "data/sndlib/xml").iterdir():
        assert network(twin.read_text()) == network(native[twin.stem].read_text()), twin.name


def test_wild_files_load_unless_they_have_nothing_to_solve(shared):
    for path in (shared / "data/wild").iterdir():
        if path.name in ("abilene-no-header.txt", "polska-solution.xml", "geant-empty-matrix.xml"):
            with pytest.raises(netdesign.InputError, match="nothing to solve"):
                netdesign.read(path)
        else:
            assert netdesign.read(path).periods == 5


def test_ids_may_look_like_keywords_and_every_entry_may_end_in_options():
    text = NATIVE.replace("L2", "meta").replace("D1", "SNDlib-1")
    found = network(text.replace("UNLIMITED ()\n", "UNLIMITED ()\n  NODES ( C NA ) 1 \\\n 4 UNLIMITED ()\n"))
    assert [link["id"] for link in found.links] == ["L1", "meta"]
    assert [(demand["id"], demand["volume"]) for demand in found.demands] == [("SNDlib-1", 7), ("NODES", 4)]


@pytest.mark.parametrize("text", [NATIVE, XML], ids=["native", "xml"])
@settings(max_examples=200)
@given(support.SEEDS)
def test_a_file_with_cut_repeated_or_swapped_parts_loads_or_is_refused(tmp_path_factory, text, seed):
    (path := tmp_path_factory.getbasetemp() / "damaged.txt").write_text(support.damaged(text, seed))
    try:
        assert netdesign.generate(path, "expansion").periods == 5
    except netdesign.InputError as error:
        assert "\n" not in str(error) and "damaged.txt" in str(error)


def test_a_network_by_name_says_if_it_differs_from_sndlibs():
    with pytest.warns(ModelWarning, match="differs from SNDlib's own file.*6,992, and SNDlib's 12,230"):
        assert "differs" in netdesign.generate("sndlib/zib54", "scenarios").assumptions[0]


def test_every_network_by_name_equals_sndlibs_or_says_so(shared):
    def sizes(found):
        return len(found.links), len(found.demands), round(sum(demand["volume"] for demand in found.demands))

    for path in (shared / "data/sndlib/native").iterdir():
        named = named_network(f"sndlib/{path.stem}")
        assert (sizes(named) != sizes(network(path.read_text()))) == bool(named.doubts), path.stem


@pytest.mark.filterwarnings("ignore::lagrange.ModelWarning")
def test_pre_installed_capacity_and_hop_limits_become_rules(tmp_path):
    (tmp_path / "n.txt").write_text(NATIVE.replace("UNLIMITED", "2"))
    made = {
        problem: netdesign.generate(tmp_path / "n.txt", problem).document
        for problem in ("routing", "expansion", "scenarios")
    }
    old, upgrade = made["routing"]["links"][:2]
    assert (old["existing"], old["capacity"], upgrade["id"], "existing" in upgrade) == (
        True,
        5,
        "L1-upgrade",
        False,
    )
    assert made["expansion"]["links"][0]["installed"] == made["scenarios"]["links"][0]["installed"] == 5
    assert [module["capacity"] for module in made["expansion"]["links"][0]["modules"]] == [10, 40]
    assert made["routing"]["demands"][0]["max_delay"] == made["expansion"]["demands"][0]["max_delay"] == 2
