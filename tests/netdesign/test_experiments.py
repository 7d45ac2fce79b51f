import csv
import json
import math
import sys
from dataclasses import replace

import pytest
import support
from support import ROOT, TINY

import netdesign
from netdesign.experiments import measures
from netdesign.experiments.catalogue import EXPERIMENTS, read_experiment
from netdesign.experiments.command import main
from netdesign.experiments.grids import grids_of
from netdesign.experiments.plots import slowness
from netdesign.experiments.runner import jobs_of
from netdesign.experiments.tables import write_tables


@pytest.mark.parametrize("name", EXPERIMENTS)
@pytest.mark.slow
def test_every_case_runs_and_fills_its_table(tmp_path, name):
    experiment, rows = EXPERIMENTS[name], []
    limits = {"seed": 0, "work_limit": 0.3, "time_limit": 100}
    for job in jobs_of(replace(experiment, networks=("a|b_c.json",)), experiment.variants[:1], 0):
        source = "sndlib/abilene" if "utilisation" in job.variant else TINY[experiment.problem](3)
        instance = netdesign.generate(source, **job.variant | job.case.recipe)
        rows.append(job.key | measures.MEASURES[job.case.measure](instance, job.case.options | limits))
    write_tables(name, experiment, rows, tmp_path)
    table = (tmp_path / f"{name}.md").read_text()
    assert table.splitlines()[-1].startswith(r"| a\|b\_c |")
    headers = "".join(line for line in table.splitlines() if line.startswith("| instance |"))
    assert all(case.label.replace("_", r"\_") in headers for case in experiment.cases)
    assert "a part of the experiment" in table
    assert r"a\textbar{}b\_c &" in (tmp_path / f"{name}.tex").read_text()
    assert (tmp_path / f"{name}.png").read_bytes().startswith(b"\x89PNG")


def test_the_summary_and_the_profile_compare_cases_on_each_instance(tmp_path):
    experiment = EXPERIMENTS["methods"]
    runs = {
        ("a", "ours"): {"lower_bound": 100, "gap": 0.01, "bound_by_time": "[[1, 50], [2, 96], [9, 100]]"},
        ("a", "paper"): {"lower_bound": 97, "gap": 0.5, "seconds": 8},
        ("b", "ours"): {"lower_bound": 8, "gap": 0.03, "seconds": 1},
        ("b", "paper"): {"lower_bound": 10, "seconds": 5},
        ("c", "paper"): {},
    }
    rows = [
        row | {"instance": instance, "case": case, "variant": "", "status": "time_limit"}
        for (instance, case), row in runs.items()
    ]
    table = write_tables("methods", experiment, rows, tmp_path)
    assert "| ours | 90.0% (80.0% to 100.0%) on 2 of 3 | - | 2.0% (1.0% to 3.0%) on 2 of 3 |" in table
    ratios = slowness(experiment, grids_of(experiment, rows)[""])
    assert ratios[:, -2:].tolist() == [[4, 1], [1, math.inf], [math.inf, math.inf]]
    assert (tmp_path / "methods-profile.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_a_failed_run_is_recorded_and_a_restart_skips_what_is_done(tmp_path, capsys):
    good, bad = tmp_path / "good.json", tmp_path / "bad.json"
    good.write_text(json.dumps(TINY["loading"](3)))
    bad.write_text("{")
    words = ["routing-rate", str(bad), str(good), "--quick", "--output", str(tmp_path)]
    support.run(*support.mpirun(2), sys.executable, ROOT / "run_experiments.py", *words, check=True)
    before = (tmp_path / "routing-rate.csv").read_text()
    rows = list(csv.DictReader(before.splitlines()))
    assert [row["status"] == "failed" for row in rows] == [
        True,
        True,
        False,
        False,
    ] and "not valid JSON" in rows[0]["error"]
    assert all(
        row["seed"] == "0" and "highspy=" in row["versions"] and "cores" in row["machine"] for row in rows
    )
    assert main(words) == 0 and "0 runs to do, 4 done before" in capsys.readouterr().err
    assert (tmp_path / "routing-rate.csv").read_text() == before and "failed" in (
        tmp_path / "routing-rate.md"
    ).read_text()


OWN = """
networks = ["sndlib/abilene"]
instance_seeds = [0, 1]
time_limit = 1
lead = { of = "DF", over = "AF", seconds = [0.5, 1] }
[base]
periods = 1
[[sweep]]
utilisation = [0.3]
[[case]]
label = "AF"
measure = "bound"
options = { formulation = "af", max_iterations = 20 }
[[case]]
label = "DF"
measure = "bound"
options = { max_iterations = 20 }
"""


@pytest.mark.slow
def test_an_experiment_of_ones_own_runs_with_separate_seeds(tmp_path, capsys):
    (tmp_path / "mine.toml").write_text(OWN)
    assert main([str(tmp_path / "mine.toml"), "--output", str(tmp_path), "--seed", "7"]) == 0
    rows = list(csv.DictReader((tmp_path / "mine.csv").read_text().splitlines()))
    assert [(row["instance_seed"], row["seed"]) for row in rows] == [("0", "7")] * 2 + [("1", "7")] * 2
    assert rows[0]["lower_bound"] != rows[2]["lower_bound"]
    assert "| utilisation | 0.5 s | 1 s | seeds | ahead from |" in capsys.readouterr().out
    assert (tmp_path / "mine.png").read_bytes().startswith(b"\x89PNG")


def test_a_lead_compares_bounds_at_equal_time_and_counts_what_it_leaves_out(tmp_path):
    (tmp_path / "mine.toml").write_text(OWN)
    curves = {
        (0, "AF"): [[0.1, 100]],
        (0, "DF"): [[0.2, 90], [0.8, 110]],
        (1, "AF"): [[0.1, 100]],
        (1, "DF"): [[0.6, 130]],
    }
    common = {"instance": "sndlib/abilene", "variant": "periods 1, utilisation 0.3", "status": "time_limit"}
    rows = [
        common | {"instance_seed": seed, "case": case, "lower_bound": 1, "bound_by_time": json.dumps(curve)}
        for (seed, case), curve in curves.items()
    ]
    table = write_tables("mine", read_experiment(tmp_path / "mine.toml"), rows, tmp_path)
    assert "| 0.3 | -10.0 (-10.0 to -10.0) on 1 of 2 | 20.0 (10.0 to 30.0) | 20.0 | 0.7, 0.8 |" in table


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[base]", "[base", "not valid TOML.*line 6"),
        ("time_limit", "limit", 'key "limit"'),
        ("[0.3]", "[]", "utilisation.*is empty"),
        ("[0.3]", "[-1]", "utilisation"),
        ("periods = 1", "period = 1", 'base.*key "period"'),
        ('label = "DF"', 'label = "AF"', "used twice"),
        ('of = "DF"', 'of = "df"', "not one of AF, DF"),
        ('["sndlib/abilene"]', '"sndlib/abilene"', "networks"),
        ("max_iterations = 20 }\n[[", "max_iterations = 2020-01-01 }\n[[", "max_iterations"),
    ],
)
def test_a_fault_in_an_experiments_file_is_named(tmp_path, old, new, message):
    (tmp_path / "mine.toml").write_text(OWN.replace(old, new))
    with pytest.raises(netdesign.InputError, match=f"mine.toml.*{message}"):
        read_experiment(tmp_path / "mine.toml")


def test_only_the_cases_that_are_named_are_run(tmp_path, capsys):
    words = ["methods", "--quick", "--output", str(tmp_path), "--case"]
    assert main([*words, "mine"]) == 2
    labels = "compact AF, compact AF by IPM, compact DF, compact DF by IPM, paper, ours"
    assert f'"mine" is not one of {labels}' in capsys.readouterr().err
    rows = "instance,variant,case,seed,time_limit,status\nsndlib/polska,periods 5,paper,0,1,time_limit\n"
    (tmp_path / "methods.csv").write_text(rows)
    assert main([*words, "paper"]) == 0 and "0 runs to do, 1 done before" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("work", "status"),
    [
        ("time.sleep(999)", "overrun"),
        (
            "[m.progress.tell('compiling') or time.sleep(0.02) for _ in range(60)] and {'status': 'done'}",
            "done",
        ),
    ],
)
@pytest.mark.slow
def test_a_run_that_overruns_is_ended_but_not_one_that_compiles(work, status):
    job = {"source": "hypercube/2-1", "problem": None, "recipe": {}, "measure": "solve"}
    code = "import time; from netdesign.experiments import measures as m; m.ALLOWANCE = (1, 0.6); "
    code += f"m.MEASURES['solve'] = lambda *_: {work}; m.main()"
    done = support.run(sys.executable, "-c", code, input=json.dumps(job | {"options": {"time_limit": 0}}))
    assert json.loads(done.stdout)["status"] == status
