"""The manual's snippets and the examples run as written."""

import re
import runpy
import shlex
import shutil
import sys
from dataclasses import fields

import pytest
from support import ROOT

import bundle
import lagrange
import netdesign
import subproblems
from lagrange import linear, parallel
from lagrange.cli.command import main as lagrange_main
from lagrange.mip.oracles import recognition
from netdesign.command import main as netdesign_main
from netmodel.recipes.options import Recipe

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
COMMANDS = {"netdesign": netdesign_main, "lagrange": lagrange_main}


def snippets(page):
    """With the `text` block after each. `sh` blocks, which install things or need a cluster, are left out."""
    pattern = r"^```(python|console)\n(.*?)^```\n(?:\n```text\n(.*?)^```)?"
    return re.findall(pattern, page.read_text(), re.MULTILINE | re.DOTALL)


def reads_as(expected, printed):
    return re.fullmatch(".*".join(map(re.escape, expected.split("..."))), printed, re.DOTALL) is not None


@pytest.mark.parametrize("page", [page for page in PAGES if snippets(page)], ids=lambda page: page.name)
@pytest.mark.slow
def test_a_pages_snippets_run_in_order(page, tmp_path, monkeypatch, capsys):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(recognition, "KINDS", recognition.KINDS.copy())
    names = {}
    for kind, text, expected in snippets(page):
        text = re.sub(r"time(.limit[= ])\d+", r"work\g<1>1", text)  # short, and the same on any machine
        if kind == "python":
            exec(text, names)
        for line in re.findall(r"^\$ (.*)", text.replace("\\\n", ""), re.MULTILINE):
            program, *words = shlex.split(line)
            assert COMMANDS[program](words) == 0, line
        printed = capsys.readouterr().out
        if expected or kind == "python":
            assert reads_as(expected, printed), f"{text}printed:\n{printed}"


def test_links_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name}: {target}"


def test_the_manual_names_the_whole_public_surface():
    manual = "".join(page.read_text() for page in PAGES)
    packages = (bundle, lagrange, linear, parallel, netdesign, subproblems)
    names = [name for package in packages for name in package.__all__]
    names += [field.name for kind in (lagrange.Settings, bundle.Options) for field in fields(kind)]
    names += [f"--{field.name.replace('_', '-')}" for field in fields(Recipe)]
    assert [name for name in names if not re.search(rf"`[^`\n]*{name}\b", manual)] == []


@pytest.mark.parametrize(
    ("name", "printed"),
    [
        ("assignment", "best assignment"),
        ("held_karp", "converged"),
        ("fixed_charge", "no design costs less"),
        ("unit_commitment", "within"),
    ],
)
def test_an_example_runs_on_the_public_interface(name, printed, monkeypatch, capsys):
    path = ROOT / "examples" / f"{name}.py"
    monkeypatch.setattr(sys, "argv", [name])
    monkeypatch.syspath_prepend(path.parent)
    runpy.run_module(name, run_name="__main__")
    assert printed in capsys.readouterr().out
    assert set(re.findall(r"lagrange\.(\w+)", path.read_text())) <= {*lagrange.__all__, "linear"}


@pytest.mark.slow
def test_the_examples_reach_the_published_bounds(shared, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "examples")
    import assignment
    import fixed_charge

    assert assignment.solve(*assignment.read(shared / "data/gap/c05100")).bound == 1930  # 1929.67, rounded up
    bound = lagrange.solve(
        fixed_charge.relaxation(fixed_charge.read(shared / "data/canad/c33.dow")), max_iterations=1000
    ).bound
    assert 0.99 * 423_848 < bound <= 423_848
    network = fixed_charge.read(shared / "data/canad/c33.dow")
    proved = lagrange.solve(fixed_charge.relaxation(network), branch=True, gap=1e-7)
    assert proved.status == "optimal" and proved.cost == pytest.approx(423_848) == proved.tree_bound


def test_the_studys_tables_are_those_of_its_runs(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    import study

    page = study.PAGE.read_text("utf-8")
    assert sorted(re.findall(r"<!-- (?!end)(.*) -->", page)) == sorted([*study.TABLES, study.STATEMENT])
    assert study.with_tables(re.sub(r"^\|.*\n", "", page, flags=re.MULTILINE)) == page
    assert study.statement() in study.README.read_text("utf-8")
