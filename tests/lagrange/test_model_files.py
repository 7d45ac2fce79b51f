"""MPS, LP and GCG's files are read as meant, or refused in one line that names the place."""

import gzip
import re
import warnings

import numpy as np
import pulp
import pyomo.environ as pyo
import pytest
import support
from hypothesis import given, settings
from support import SEEDS

import lagrange
from lagrange.mip.read import text_files

# Two ovens bake three orders. By enumeration the best is 20, and the LP gives more.
LP = """Maximize
 gain: 7 a1 + 6 a2 + 5 a3 + 8 b1 + 2 b2 + 11 b3
Subject To
 oven_a: 5 a1 + 4 a2 + 3 a3 <= 7
 oven_b: 6 b1 + 1 b2 + 5 b3 <= 6
 once1: a1 + b1 <= 1
 once2: a2 + b2 <= 1
 once3: a3 + b3 <= 1
Binary
 a1 a2 a3 b1 b2 b3
End
"""
MPS = """NAME shop
ROWS
 N cost
 G north
 G south
 L both
COLUMNS
 p cost 2 north 1
 p both 1
 q cost 5 north 1
 r cost 3 south 1
 r both 1
 s cost 7 south 1
RHS
 rhs north 4 south 2
 rhs both 5
BOUNDS
 UP bnd p 6
 UP bnd q 6
 UP bnd r 6
 UP bnd s 6
ENDATA
"""  # p = 3, q = 1 and r = 2 cost 17; at most, q = s = 6 and r = 5 cost 87
DEC = "PRESOLVED\n0\nNBLOCKS\n2\nBLOCK 1\noven_a\nBLOCK 2\noven_b\nMASTERCONSS\nonce1\nonce2\nonce3\n"
BLK = "NBLOCKS 2\nBLOCK 1\na1 a2 a3\nBLOCK 2\nb1 b2 b3\n"
MPS_DEC = "NBLOCKS 2\nBLOCK 1\nnorth\nBLOCK 2\nsouth\n"


def edited(text, *changes):
    for old, new in zip(changes[::2], changes[1::2], strict=True):
        assert old in text
        text = text.replace(old, new)
    return text


def split(folder, model, dec=None, kind=None, dec_kind="dec"):
    data = model if isinstance(model, bytes) else model.encode()
    kind = kind or ("mps" if b"ROWS" in data else "lp")
    (folder / f"m.{kind}").write_bytes(data)
    dec = (MPS_DEC if kind == "mps" else DEC) if dec is None else dec
    (folder / f"m.{dec_kind}").write_bytes(dec if isinstance(dec, bytes) else dec.encode())
    return lagrange.relax_files(folder / f"m.{kind}", folder / f"m.{dec_kind}")


def optimum(decomposition):
    result = decomposition.solve(gap=1e-7, threads=1)
    assert result.bound == pytest.approx(result.objective, rel=0.1)
    return pytest.approx(result.objective)


def fixed_format(text):
    """With spaces in the names, and no names for the sets."""

    def line(words):
        kind = words.pop(0) if words[0] in ("N", "G", "L", "UP") else ""
        names = ["" if word in ("rhs", "bnd") else re.sub(r"^[p-s]$", r"x \g<0>", word) for word in words]
        return " {:2} {:8}  {:8}  {:12}   {:8}  {:12}".format(kind, *names, *[""] * 4).rstrip()

    return "\n".join(line(row.split()) if row[0] == " " else row for row in text.splitlines())


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("model", "value"),
    [
        (LP, 20),
        *((edited(LP, "Maximize", word), 20) for word in ("max", "MAXIMISE", "maximum")),
        *((edited(LP, "Subject To", word), 20) for word in ("s.t.", "st", "such that")),
        (edited(LP, "3 a3 <= 7", "3 a3 + 3 <= 7"), 17),
        (edited(LP, "oven_a: 5 a1", "oven_a: -2 + 5 a1"), 24),
        (edited(LP, "11 b3", "11 b3 + a1 - 2.5"), 18.5),
        (edited(LP, "a2 + b2 <= 1", "0 <= a2 + b2 <= 0.5"), 18),
        (edited(LP, "a3 + b3 <= 1", "1 >= a3 + b3 + 1 >= -4"), 14),
        (edited(LP, "a1 + b1 <= 1", "1 >= a1\n + b1"), 20),
        (edited(LP, "4 a2 + 3 a3 <= 7", "4a2+3 * a3=<7e0", "7 a1", "- -7 a1"), 20),
        (edited(LP, " once3", "Lazy Constraints\n once3", "End", "Semi-Continuous\nSOS\nEnd"), 20),
        (edited(LP, "Binary", "Bounds\n b3 = 0\n -inf <= a1 <= +infinity\n a2 free\nBinary"), 19),
        (edited(LP, "a1", "bin", "b2", "end", " bin a2 a3 b1 end", " bin\n end\n a2 a3 b1"), 20),
        ("\\* made\n by hand *\\\n" + LP.replace("\n", " \\ note\r\n"), 20),
        *(
            (f"\\ {text}\n{LP}".encode(page), 20)
            for text, page in [("Печи", "cp1251"), ("表示", "shift_jis")]
        ),
        (LP.encode("utf-16"), 20),
        (gzip.compress(LP.encode()), 20),
        (MPS, 17),
        (fixed_format(MPS), 17),
        *(
            (edited(MPS, "ROWS", f"OBJSENSE{word}\nROWS"), 87)
            for word in (" MAX", " MAXIMIZE", "\n  Maximise", "\nMAX")
        ),
        ("*SENSE:Maximize\n" + MPS, 87),
        (
            edited(
                MPS,
                "ROWS",
                "OBJNAME\n real\nROWS",
                " G north",
                " N real\n G north",
                "p both 1",
                "p both 1 real -1",
            ),
            -5,
        ),
        (edited(MPS, " G north", " N idle\n G north", "rhs both 5", "rhs both 5 idle 9"), 17),
        (edited(MPS, "rhs both 5", "rhs both 5 cost -10"), 27),
        (edited(MPS, "BOUNDS", "RANGES\n rng both 1 north 0\nBOUNDS", "ROWS", "OBJSENSE MAX\nROWS"), 77),
        (edited(MPS, " L both", "LAZYCONS\n L both", "RHS\n", "RHS rhs\n", "cost 7", "cost 0.7D1"), 17),
        (edited(MPS, " p ", " NAME ", "p both 1".replace("p", "NAME"), "NAME both 1 $ a remark"), 17),
        (edited(MPS, "UP bnd p 6", "UI bnd p 1e30", "both 5", "both 5.5"), 16),
        (edited(MPS, "UP bnd q 6", "MI bnd q\n LO bnd s -1e20", "UP bnd s 6", "PL bnd s"), 14),
    ],
)
def test_a_dialect_is_read_as_meant(tmp_path, model, value):
    assert value == optimum(split(tmp_path, model))


@pytest.mark.parametrize("form", [r"x[\1,\2]", r"x[\1][-\2]", r"x(\1-\2)", r"\1#\2", r"größe[\1, \2]"])
def test_names_may_have_brackets_and_accents(tmp_path, form):
    model = re.sub(r"\b([ab])(\d)", form, LP).replace("oven_a", "oven[ä]")
    result = split(tmp_path, model.encode("cp1252"), DEC.replace("oven_a", "oven[ä]")).solve()
    assert result.objective == 20 and result.solution[re.sub("(b)(3)", form, "b3")] == 1


@pytest.mark.parametrize(
    ("model", "value", "note"),
    [
        (
            edited(LP, "Binary", "Bounds\n b3 <= 4\nBinary", "5 b3", "1 b3", "a3 + b3", "a3"),
            22,
            "line 12: 'b3' is binary",
        ),
        (
            edited(MPS, " UP bnd q", " FX bnd p 0\n UP bnd q"),
            26,
            "line 19: the upper bound 0 of 'p' replaces",
        ),
        (edited(MPS, "UP bnd p 6", "UP bnd p -1"), 29, "line 18: 'p' has a negative upper bound"),
        (MPS + "IMPORTANCES\n p 1\n", 17, "line 23: what follows ENDATA is not read"),
        (edited(LP, "b3\nEnd", "b3 b4\nEnd"), 20, "line 10: 'b4' is declared integer, but is in no row"),
    ],
)
def test_a_doubtful_reading_comes_with_a_note(tmp_path, model, value, note):
    with pytest.warns(lagrange.ModelWarning, match=note):
        assert value == optimum(split(tmp_path, model))


def test_rows_of_one_name_each_keep_their_multiplier(tmp_path):
    with pytest.warns(lagrange.ModelWarning, match="several rows are called 'once'"):
        decomposition = split(tmp_path, re.sub(r"once\d", "once", LP), re.sub(r"once\d", "once", DEC))
    assert list(decomposition.solve().multipliers) == ["once", "once#2", "once#3"]


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (edited(LP, "End\n", ""), "line 10: the file ends without End"),
        (edited(LP, "End", "General Constraints\n g: a1 = MAX ( a2 , a3 )\nEnd"), "line 12: general"),
        (edited(LP, "a1 + b1", "a1 + [ b1 ^ 2 ]"), "line 6: quadratic"),
        (edited(LP, "Maximize", "Maximize multi-objectives"), "line 1: several objectives"),
        (edited(LP, "b1 <= 1", "b1 <= 1 - a2"), "line 6: the row 'once1' goes on after its right side"),
        (edited(LP, "b1 <= 1", "b1"), "line 6: .* or = is missing"),
        (edited(LP, "4 a2", "4,5 a2"), "line 4: .* write a decimal point"),
        (edited(LP, "<= 7", "<= 7,5"), "line 4: .* write a decimal point"),
        (edited(LP, "4 a2", "nan a2"), "line 4: 'nan' is not a number"),
        (edited(LP, "4 a2", "1e25 a2"), "line 4: a coefficient must be below 1e20"),
        (edited(LP, "a2 + b2 <= 1", "0 <= a2 + b2 >= 1"), "line 7: the two comparisons"),
        (edited(LP, "Subject To\n", ""), "line 3: Subject To must stand before"),
        ("max: 3 x;\nc: x <= 1;\n", "line 1: .* lp_solve"),
        (edited(MPS, "rhs both", "rhs bath"), "line 16: ROWS has no row called 'bath'"),
        (edited(MPS, "r both", "r bath"), "line 12: ROWS has no row called 'bath'"),
        (edited(MPS, " L both", " L both\n L both"), "line 7: the row 'both' is declared more than once"),
        (edited(MPS, "r both", "p south"), "line 12: the column 'p' appears again"),
        (edited(MPS, "p both", "p north"), "line 9: the column 'p' has a second coefficient"),
        (edited(MPS, "rhs both 5", "rhs north 5"), "line 16: the row 'north' has a second value"),
        (edited(MPS, "rhs both", "other both"), "line 16: RHS has a second set"),
        (edited(MPS, "cost 5", "cost 5,5"), "line 10: '5,5' is not a number"),
        (edited(MPS, "north 4", "north 1e30"), "line 15: 'north' would have to be infinite"),
        (edited(MPS, "ENDATA", "QCMATRIX north\n p p 1\nENDATA"), "line 23: quadratic"),
        (MPS + "QMATRIX\n p z 1\nENDATA\n", "line 24: there is no column called 'z'"),
        (edited(MPS, "ENDATA\n", ""), "line 21: the file ends without ENDATA"),
        (edited(MPS, "ROWS", "OBJSENSE UP\nROWS"), "line 2: the objective's sense must be"),
        (edited(MPS, "ROWS", "OBJNAME gain\nROWS"), "line 8: OBJNAME is 'gain'"),
        ("*SENSE:Maximize\n" + edited(MPS, "ROWS", "OBJSENSE MIN\nROWS"), "line 3: .* contradicts"),
    ],
)
def test_what_is_wrong_or_unsupported_is_refused_with_its_line(tmp_path, model, message):
    with pytest.raises(lagrange.ModelError, match=rf"m\.(lp|mps), {message}"):
        split(tmp_path, model)


def test_a_file_past_the_limit_is_refused_packed_or_not(tmp_path, monkeypatch):
    monkeypatch.setattr(text_files, "MOST_BYTES", 1 << 20)
    with pytest.raises(lagrange.ModelError, match="unpacks to more than the limit of 1 MB"):
        split(tmp_path, gzip.compress(b" " * (2 << 20)), kind="mps.gz")
    with (tmp_path / "large.mps").open("wb") as file:
        file.truncate(257 << 20)
    with pytest.raises(lagrange.ModelError, match="larger than the limit of 256 MB"):
        lagrange.relax_files(tmp_path / "large.mps", tmp_path / "m.dec")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("kind", "text"),
    [
        ("dec", "The block structure of our ovens\n" + DEC),
        ("dec", DEC + "BLOCKVAR 1\na1\nSTATICVAR\nLINKINGVARS\n"),
        ("dec", "NBLOCKS 2\nBLOCKVARS 1\na1 a2 a3\nBLOCKVARS 2\nb1 b2 b3"),
        ("dec", "INCOMPLETE 1\nNBLOCKS 2\nBLOCKVARS 1\na1 a2 a3\nBLOCKVARS 2\nb1 b2 b3"),
        ("dec", "CONSDEFAULTMASTER 0\nNBLOCKS 0\nMASTERCONSS\nonce1\nonce2\nonce3"),
        ("dec", "MASTERCONSS\nonce1\nonce2\nonce3"),
        ("dec", "INCOMPLETE 1\nBLOCKCONSS 1\noven_a\nMASTERCONS\nonce1\nonce2\nonce3"),
        ("blk", BLK + "MASTERCONSS\nonce1\nEND\nanything"),
    ],
)
def test_all_of_gcgs_grammar_gives_the_two_blocks(tmp_path, kind, text):
    decomposition = split(tmp_path, LP, text, dec_kind=kind)
    assert decomposition.blocks == [["a1", "a2", "a3"], ["b1", "b2", "b3"]]
    assert decomposition.solve(heuristic=False).bound == pytest.approx(20)


@pytest.mark.parametrize(
    ("kind", "text", "message"),
    [
        ("dec", DEC + "BLOCKVARS 2\na1", "variable a1 is in row oven_a of block 1, but is listed elsewhere"),
        ("dec", edited(DEC, "S\n2", "S\n1"), "line 7: lists 2 blocks, and NBLOCKS is 1"),
        ("dec", "NBLOCKS 0", "lists no rows or variables"),
    ],
)
def test_a_decomposition_that_cannot_be_used_says_why(tmp_path, kind, text, message):
    with pytest.raises(lagrange.ModelError, match=message):
        split(tmp_path, LP, text, dec_kind=kind)


def test_an_empty_block_gets_a_note(tmp_path):
    with pytest.warns(lagrange.ModelWarning, match="NBLOCKS is 2, but only 1"):
        assert len(split(tmp_path, LP, "NBLOCKS 2\nBLOCK 1\noven_a").blocks) == 1


def knapsacks(seed):
    rng = np.random.default_rng(seed)
    return rng.integers(-3, 12, (2, 3)).tolist(), rng.uniform(1, 5, (2, 3)).round(2).tolist()


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("kind", ["lp", "mps"])
@pytest.mark.parametrize("sense", [pulp.LpMinimize, pulp.LpMaximize])
def test_pulps_files_give_pulps_optimum(tmp_path, kind, sense):
    (gain, size), model = knapsacks(1), pulp.LpProblem("shop", sense)
    domains = [(0, 1, "Binary"), (0, None, "Integer"), (None, 2.5, "Continuous")]
    x = [[model.add_variable(f"x[{k},{j}]", *domain) for j, domain in enumerate(domains)] for k in range(2)]
    model += pulp.lpDot(gain[0], x[0]) + pulp.lpDot(gain[1], x[1])
    for k in range(2):
        model += pulp.lpDot(size[k], x[k]) + 1 <= 12, f"room{k}"
        model += x[k][2] - x[k][1] >= -4, f"least{k}"
    model += x[0][1] + x[1][1] == 3, "both"
    getattr(model, f"write{kind.upper()}")(tmp_path / f"written.{kind}")
    model.solve(pulp.HiGHS(msg=False))
    written = (tmp_path / f"written.{kind}").read_text()
    assert model.objective.value() == optimum(split(tmp_path, written, "MASTERCONSS both", kind))


@pytest.mark.parametrize("kind", ["lp", "mps"])
@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_pyomos_files_give_pyomos_optimum(tmp_path, kind, sense):
    (gain, size), model = knapsacks(2), pyo.ConcreteModel()
    domains = [pyo.Binary, pyo.NonNegativeIntegers, pyo.Reals]
    model.x = x = pyo.Var(range(2), range(3), domain=lambda _, k, j: domains[j])
    model.gain = pyo.Objective(expr=sum(gain[k][j] * x[k, j] for k, j in x) + 40, sense=sense)
    model.room = pyo.Constraint(
        range(2), rule=lambda _, k: (-6, sum(size[k][j] * x[k, j] for j in range(3)), 11)
    )
    model.least = pyo.Constraint(range(2), rule=lambda _, k: x[k, 2] - x[k, 1] >= -4)
    model.both = pyo.Constraint(expr=x[0, 1] + x[1, 1] == 3)
    model.write(str(tmp_path / f"written.{kind}"), io_options={"symbolic_solver_labels": True})
    pyo.SolverFactory("appsi_highs").solve(model)
    written = (tmp_path / f"written.{kind}").read_text()
    assert pyo.value(model.gain) == optimum(split(tmp_path, written, "MASTERCONSS c_e_both_", kind))


@pytest.mark.parametrize("damaged", ["lp", "mps", "fixed", "dec", "blk"])
@settings(max_examples=150)
@given(SEEDS)
def test_a_damaged_file_gives_a_model_or_one_message(tmp_path_factory, damaged, seed):
    full = edited(LP, "Binary", "Bounds\n 0 <= a1 <= 1\n b2 free\nBinary", "a2 + b2", "0 <= a2 + b2")
    model = {"lp": full, "mps": MPS, "fixed": fixed_format(MPS)}.get(damaged, LP)
    kind, dec = "mps" if "ROWS" in model else "lp", {"dec": DEC, "blk": BLK}.get(damaged)
    texts = (support.damaged(model, seed), None) if dec is None else (model, support.damaged(dec, seed))
    try:
        with warnings.catch_warnings(action="ignore", category=lagrange.ModelWarning):
            decomposition = split(
                tmp_path_factory.getbasetemp(), *texts, kind, "blk" if damaged == "blk" else "dec"
            )
        assert decomposition.solve(heuristic=False, max_iterations=2, threads=1).iterations <= 2
    except lagrange.ModelError as error:
        assert "\n" not in str(error) and re.search(
            r"m\.(lp|mps|dec|blk)|infeasible|unbounded|never", str(error)
        )
