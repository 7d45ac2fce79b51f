"""Launchers, and machines on which nothing can be written."""

import json
import os
import re
import sys
import threading

import pytest
from support import ROOT, mpirun, run

from lagrange import Clock, clock

WHO = [sys.executable, "-c", "from lagrange.parallel.threads_and_ranks import Team; print(Team().size)"]


def sizes(*launcher, **variables):
    ended = run(*launcher, *WHO, env=os.environ | variables)
    return re.findall(r"\d", ended.stdout), ended.stderr


def test_a_slurm_task_that_mpi_does_not_join_runs_alone_and_says_so():
    found, errors = sizes(SLURM_STEP_NUM_TASKS="3", SLURM_PROCID="1")
    assert found == ["1"] and "srun --mpi=pmi2" in errors
    assert sizes(SLURM_STEP_NUM_TASKS="3", LAGRANGE_MPI="0") == (["1"], "")


def test_mpi_itself_says_how_many_ranks_there_are():
    assert sizes(*mpirun(2), "-pmi-port", SLURM_STEP_NUM_TASKS="5")[0] == ["2", "2"]
    assert sizes(*mpirun(2), LAGRANGE_MPI="0")[0] == ["1", "1"]


def test_another_librarys_launcher_is_refused_with_both_ways_out():
    errors = sizes(OMPI_COMM_WORLD_SIZE="2", OMPI_COMM_WORLD_RANK="0")[1]
    assert "use the mpirun that belongs" in errors and "LAGRANGE_MPI=0" in errors


def test_kernels_compile_where_no_cache_can_be_written():
    code = """
import tempfile
def refuse(*_, **__):
    raise OSError(30, "Read-only file system")
tempfile.TemporaryFile = refuse
import numpy as np, bundle.cut_storage
bundle.cut_storage._mix(x := np.zeros(1), np.ones(1), 0.25)
print(x.tolist())
"""
    assert json.loads(run(sys.executable, "-c", code, check=True, cwd=ROOT).stdout) == [0.25]


def test_the_clock_stands_still_while_any_rank_compiles(monkeypatch):
    """In 10 s another rank compiles from 1 to 6, and a third from 4 to 9. So 2 s of work have passed."""
    now = [0.0]
    monkeypatch.setattr(clock, "time", type("Time", (), {"monotonic": lambda: now[0]}))
    monkeypatch.setattr(clock, "_WATCH", clock._CompilerWatch())
    mine, now[0] = Clock(3, threading.Event()), 10.0
    assert mine.expired
    agreed = mine._agree(lambda own: [own, (10.0, [(-9.0, -4.0)], 10.0), (10.0, [(-6.0, -1.0)], 10.0)])
    assert (agreed, mine.remaining) == pytest.approx((2, 1))
