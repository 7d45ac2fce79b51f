"""SMPS as SCIP, PySP and the public collections write it."""

import pytest

import lagrange

# Flour costs 1 and a loaf sells for 4. With demands of 6 and 12, it pays to buy 12: 12 - 4 * 9.
CORE = """NAME bakery
ROWS
 N cost
 L shelf
 L stock
 L demand
COLUMNS
 flour cost 1 shelf 1
 flour stock -1
 loaves cost -4 stock 1
 loaves demand 1
RHS
 rhs shelf 50 demand 6
ENDATA
"""
LP_CORE = """\\* bakery *\\
min
cost: +1 flour -4 loaves
s.t.
shelf: +1 flour <= 50
stock: -1 flour +1 loaves <= 0
demand: +1 loaves <= 6
end
"""
FIXED_CORE = """NAME          bakery
ROWS
 N  cost
 L  shelf
 L  stock
 L  demand
COLUMNS
    my flour  cost      1              shelf     1
    my flour  stock     -1
    loaves    cost      -4             stock     1
    loaves    demand    1
RHS
    rhs       shelf     50             demand    6
ENDATA
"""
TIME = "TIME bakery\nPERIODS\n flour shelf now\n loaves stock later\nENDATA\n"
EXPLICIT = "TIME\nPERIODS EXPLICIT\n now\n later\nROWS\n shelf now\nCOLS\n flour now\n loaves later\nENDATA\n"
RANDOM = "STOCH\nINDEP DISCRETE\n rhs demand 6 .5\n rhs demand 12 .5\nENDATA\n"
LISTED = "STOCH\nSCENARIOS\n SC a ROOT .5 later{0}\n SC b ROOT .5 later{0}\n rhs demand 12\nENDATA\n"
TWO_ADDS = """STOCH
BLOCKS DISCRETE ADD
 BL rain later .5
 rhs demand 0
 BL rain later .5
 rhs demand 6
 BL fair later .5
 rhs demand 0
 BL fair later .5
 rhs demand 2
ENDATA
"""  # Demands of 6, 8, 12 and 14: 12 - 4 * 9.5.
NAMED_AS_ROW = (
    "STOCH\nBLOCKS\n BL demand later .5\n rhs demand 6\n BL demand later .5\n rhs demand 12\nENDATA\n"
)


def written(folder, core=CORE, time=TIME, random=RANDOM):
    for suffix, text in (("cor", core), ("tim", time), ("sto", random)):
        (folder / f"bakery.{suffix}").write_text(text)
    return folder / "bakery.sto"


def optimum(path):
    result = lagrange.relax_files(path).solve(branch=True, threads=1)
    assert result.bound == pytest.approx(result.objective, rel=1e-3)
    return pytest.approx(result.objective)


def indented(text):
    return "".join(f" {line}" for line in text.splitlines(True))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("files", "value"),
    [
        ({"core": LP_CORE}, -24),
        ({"time": EXPLICIT}, -24),
        ({"core": indented(CORE), "time": indented(TIME), "random": indented(RANDOM)}, -24),
        (
            {"time": TIME.replace("later", "Day 2"), "random": LISTED.format("").replace("later", "Day 2")},
            -24,
        ),
        ({"core": FIXED_CORE, "time": TIME.replace("flour", "my flour")}, -24),
        ({"random": LISTED.format(" -1000")}, -24),
        ({"random": NAMED_AS_ROW}, -24),
        ({"random": TWO_ADDS}, -26),
        ({"core": CORE.replace("demand 6", "demand 1e30")}, -24),
        ({"random": RANDOM.replace("12", "1e30")}, 50 - 4 * 28),
        (
            {
                "core": CORE.replace(" L demand", " G demand").replace(
                    "ENDATA", "RANGES\n wide demand 1\nENDATA"
                ),
                "random": RANDOM.replace("rhs demand 6", "wide demand 0").replace(
                    "rhs demand 12", "wide demand 6"
                ),
            },
            -24,
        ),
    ],
)
def test_a_dialect_gives_its_optimum(tmp_path, files, value):
    assert value == optimum(written(tmp_path, **files))


def test_rounded_probabilities_are_scaled_with_a_note(tmp_path):
    thirds = "STOCH\nINDEP DISCRETE\n rhs demand 3 .33\n rhs demand 6 .33\n rhs demand 9 .33\nENDATA\n"
    with pytest.warns(lagrange.ModelWarning, match="0.99"):
        assert optimum(written(tmp_path, random=thirds)) == 9 - 4 * 6


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        ({"time": EXPLICIT.replace("flour now", "flour nwo")}, "line 8: PERIODS has no period called 'nwo'"),
        ({"random": TWO_ADDS.replace(" ADD", "")}, "line 8: an independent element changes this number"),
    ],
)
def test_what_has_no_one_meaning_is_refused(tmp_path, files, cause):
    with pytest.raises(lagrange.ModelError, match=cause):
        lagrange.relax_files(written(tmp_path, **files))


def test_one_core_serves_several_stochastic_files(tmp_path):
    written(tmp_path)
    for name in ("bakery_busy.sto", "other.sto"):
        (tmp_path / name).write_text(RANDOM.replace("12", "20"))
    (tmp_path / "list.smps").write_text("* a busy day\nbakery.cor\nbakery.tim\nother.sto\n")
    assert optimum(tmp_path / "list.smps") == 20 - 4 * 13 == optimum(tmp_path / "bakery_busy.sto")


def test_a_core_that_is_named_alone_comes_with_a_note(tmp_path):
    written(tmp_path)
    core = (tmp_path / "bakery.cor").rename(tmp_path / "bakery.mps")
    with pytest.warns(lagrange.ModelWarning, match="also the core of a stochastic program.*bakery.sto"):
        assert optimum(core) == -18
    assert optimum(tmp_path / "bakery.sto") == -24
