"""What other solvers write in LP and MPS files: their spellings, and their special forms."""

import itertools
import re
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog
from support import SEEDS, damaged

import lagrange
from lagrange.mip.read import lp
from lagrange.model_files import read_model

pytestmark = pytest.mark.filterwarnings("ignore:no decomposition")

KILN = """Maximize
 gain: 4 brick + 3 tile
Subject To
 heat: 2 brick + 2 tile <= 7
 clay: brick - tile <= 1
End
"""  # 2.25 and 1.25 give 12.75
KILN_MPS = """NAME kiln
ROWS
 N loss
 L heat
COLUMNS
 brick loss -4 heat 2
 tile loss -3 heat 2
RHS
 rhs heat 7
BOUNDS
{}
ENDATA
"""


def solved(folder, text):
    path = folder / ("m.mps" if "ROWS" in text else "m.lp")
    path.write_text(text)
    result = lagrange.relax_files(path).solve(branch=True, threads=1, gap=1e-7)
    assert result.bound == pytest.approx(result.objective, abs=1e-4)
    return pytest.approx(result.objective, abs=1e-5)


def ending(text):
    return KILN.replace("End", text + "\nEnd")


@pytest.mark.filterwarnings("error:.*line")
@pytest.mark.parametrize(
    ("text", "value"),
    [
        (KILN.replace("brick - tile", "brick-tile"), 12.75),
        (KILN.replace("brick", "b;2"), 12.75),
        (KILN.replace("Subject To", "Subject To:"), 12.75),
        (ending("Bins\n brick"), 11.5),
        (ending("Bounds\n 2 <= tile <= 3\nSemi-Continuous\n tile"), 12),
        (ending("SOS\n one: S1:: brick:1 tile:2"), 10.5),
        (ending(" if: cold = 0 -> brick <= 0.5\n paid: cold <= 0\nBinary\n cold"), 11),
        (KILN_MPS.format(" FX b brick 0\n BV b brick"), -10.5),
        (KILN_MPS.format(" SC b brick 9\n LO b brick 4"), -10.5),
    ],
)
def test_a_spelling_or_a_form_is_read_as_meant(tmp_path, text, value):
    assert value == solved(tmp_path, text)


@pytest.mark.parametrize(
    ("text", "value", "note"),
    [
        (KILN.replace("brick", "red-brick").replace("tile", "red-tile"), 12.75, "is read as one name"),
        (KILN.replace("brick", "x[1]-west").replace("tile", "x[1]-east"), 12.75, "is read as one name"),
        (ending("Integers\n brick"), 12.5, "CPLEX"),
        (KILN_MPS.format(" UP b spare 3"), -14, "'spare'"),
    ],
)
def test_a_doubtful_form_comes_with_a_note(tmp_path, text, value, note):
    with pytest.warns(lagrange.ModelWarning, match=note):
        assert value == solved(tmp_path, text)


def test_a_form_without_a_finite_bound_is_refused_with_its_line(tmp_path):
    text = "Minimize\n a + b\nSubject To\n c: a + b >= 1\nSOS\n s: S1:: a:1 b:2\nEnd\n"
    with pytest.raises(lagrange.ModelError, match=r"line 6: .* needs an upper bound on 'a'"):
        solved(tmp_path, text)


def terms(coefficients):
    return " ".join(f"{'-' if value < 0 else '+'} {abs(value)} x{k}" for k, value in enumerate(coefficients))


@given(SEEDS, st.sampled_from([1, 2]), st.sampled_from([0, 1]))
def test_special_forms_agree_with_the_enumeration_of_their_cases(tmp_path_factory, seed, width, active):
    """x0 to x2 are an ordered set, x3 is semi-continuous, and x4 switches a row."""
    rng = np.random.default_rng(seed)
    cost, row, switched = rng.integers(-6, 7, (3, 5))
    switched[4], side, order = 0, int(rng.integers(-3, 4)), rng.permutation(3)
    boxes = [(int(rng.integers(-3, 1)), int(rng.integers(0, 5))) for _ in range(3)] + [(2, 5), (0, 1)]
    values = []
    for start, on, binary in itertools.product(range(4 - width), (False, True), (0, 1)):
        case = [box if k in order[start : start + width] else (0, 0) for k, box in enumerate(boxes[:3])]
        case += [boxes[3] if on else (0, 0), (binary, binary)]
        equation = ([switched], [side]) if binary == active else ()
        values.append(linprog(cost, [row], [8], *equation, bounds=case).fun)
    lines = [
        f"Minimize\n {terms(cost)}\nSubject To\n r: {terms(row)} <= 8",
        f" i: x4 = {active} -> {terms(switched[:4])} = {side}\nBounds",
        *(f" {least} <= x{k} <= {most}" for k, (least, most) in enumerate(boxes)),
        f"Binary\n x4\nSemi-Continuous\n x3\nSOS\n s: S{width}::",
        *(f" x{k}:{weight + 1}" for weight, k in enumerate(order)),
        "End",
    ]
    with warnings.catch_warnings(action="ignore", category=lagrange.ModelWarning):
        found = solved(tmp_path_factory.mktemp("forms"), "\n".join(lines))
    assert min(value for value in values if value is not None) == found


def reading(path):
    try:
        with warnings.catch_warnings(action="ignore", category=lagrange.ModelWarning):
            named = read_model(path)
    except lagrange.ModelError as error:
        return str(error)
    fields = vars(named.model) | {"matrix": named.model.matrix.toarray()}
    return named.rows, named.columns, {name: np.asarray(value).tolist() for name, value in fields.items()}


@settings(max_examples=200)
@given(SEEDS)
def test_reading_many_words_at_once_gives_what_reading_token_by_token_does(tmp_path_factory, seed):
    rng = np.random.default_rng(seed)
    rows = [
        f" r{k}: {terms(rng.integers(-9, 9, 4) / 2)} {rng.choice(['<=', '=', '>'])} {k - 1}" for k in range(3)
    ]
    text = "\n".join(
        ["Minimize", f" o: {terms([1, -2, 0, 3])}", "Subject To", *rows, "Generals", " x1 x2", "End"]
    )
    text = re.sub(r"- (?=\d)", "-", text) if seed % 2 else text
    path = tmp_path_factory.getbasetemp() / "words.lp"
    path.write_text(damaged(text, seed) if seed % 5 else text)
    quick = reading(path)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(lp._Lp, "_read_plain", lambda *_: False)
        assert reading(path) == quick
