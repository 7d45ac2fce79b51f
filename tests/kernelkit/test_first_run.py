"""An empty cache: who compiles, what is kept, and how it is stopped."""

import os
import signal
import subprocess
import sys

import psutil
import pytest
from support import ROOT, mpirun, run

from netmodel.problems import PROBLEMS

pytestmark = pytest.mark.slow

MODULE = """
import os
import numpy as np
from kernelkit.decorators import kernel, tight

@tight
def part(x):
    return {factor} * x

@kernel
def whole(x):
    return np.full(2, part(x))

def task():
    with open("compilers", "a") as file:
        print(os.getpid(), file=file)
    whole(1.0)
"""
USER = """
import lagrange, own
from kernelkit import progress
progress.listeners.append(lambda news: news.startswith("whole") and print("compiled here"))
lagrange.solve([], warm_up=["own:task"], alternation=1.0)
print(own.whole(3.0)[0].astype(str) + " ", end="")  # one write, since two ranks share the pipe
"""


@pytest.fixture
def use(tmp_path):
    def running(*launcher, before=""):
        environment = os.environ | {
            "NUMBA_CACHE_DIR": str(tmp_path / "cache"),
            "PYTHONDONTWRITEBYTECODE": "1",
        }
        printed = run(
            *launcher, sys.executable, "-c", before + USER, cwd=tmp_path, env=environment, check=True
        ).stdout
        return printed.split(), len((tmp_path / "compilers").read_text().split())

    (tmp_path / "own.py").write_text(MODULE.format(factor=2))
    return running


def test_a_task_is_done_once_for_all_ranks_and_again_after_a_change(use, tmp_path):
    assert use(*mpirun(2)) == (["6.0", "6.0"], 1)
    assert use() == (["6.0"], 1)
    (tmp_path / "own.py").write_text(MODULE.format(factor=30))
    assert use() == (["90.0"], 2)
    for path in (tmp_path / "cache").rglob("*.nbc"):
        path.write_bytes(path.read_bytes()[:100])
    assert use() == (["compiled", "here", "90.0"], 2)


def test_ctrl_c_ends_the_compilation_and_its_processes(tmp_path):
    command = [sys.executable, "-m", "netdesign", "solve", "sndlib/polska", "--time-limit", "1000"]
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, env=environment) as process:
        assert any("parts done" in line for line in process.stderr)
        workers = psutil.Process(process.pid).children()
        process.send_signal(signal.SIGINT)
        errors = process.stderr.read()
    assert process.returncode == 130 and "Traceback" not in errors
    assert workers and not any(worker.is_running() for worker in workers)
    assert not list(tmp_path.rglob("node_block*.nbc"))


@pytest.mark.parametrize("problem", PROBLEMS)
def test_the_tasks_reach_the_kernels_of_a_run(problem):
    code = f"""
import gc, netdesign
from kernelkit.dispatchers import Kernel
from kernelkit.warm_up import run_task
from lagrange.running import solving

def compiled():
    return {{(k.__name__, *s) for k in gc.get_objects() if type(k) is Kernel for s in k.signatures}}

def in_this_process(tasks, *_):
    solving.compile_kernels = lambda *_: []
    list(map(run_task, tasks))
    before.update(compiled())

before, solving.compile_kernels = set(), in_this_process
instance = netdesign.generate("sndlib/pdh", "{problem}", periods=3, traffic_unit=20)
netdesign.solve(instance, max_iterations=100, search_steps=16, threads=1, time_limit=20)
print(len(before) > 5, sorted(compiled() - before, key=str))
"""
    assert run(sys.executable, "-c", code, check=True).stdout == "True []\n"


@pytest.mark.parametrize("program", ["netdesign", "lagrange"])
def test_help_imports_no_heavy_library(program):
    ended = run(sys.executable, "-X", "importtime", "-m", program, "--help", check=True, cwd=ROOT)
    imported = {line.rpartition("|")[2].strip() for line in ended.stderr.splitlines()}
    assert "argparse" in imported and not imported & {"numpy", "numba", "scipy", "highspy", "mpi4py"}


def test_deferred_imports_still_work():
    code = """
from kernelkit.imports import importing
with importing():
    import numpy as np, scipy.sparse.csgraph as graphs
np.testing.assert_equal(graphs.laplacian(np.array([[0, 2], [2, 0]])), [[2, -2], [-2, 2]])
"""
    assert run(sys.executable, "-c", code).returncode == 0


def test_a_kernel_is_compiled_anew_when_another_modules_constant_changes(use, tmp_path):
    (tmp_path / "own.py").write_text("from factors import FACTOR" + MODULE.format(factor="FACTOR"))
    for factor in (2, 50):
        (tmp_path / "factors.py").write_text(f"FACTOR = {factor}\n")
        assert use()[0][-1] == f"{3.0 * factor}"


def test_a_cache_that_cannot_be_written_to_is_read(use, tmp_path):
    """Permissions do not bind root, so the file by which numba tries a folder is refused instead."""
    use()
    refuse = "import tempfile\ndef refuse(*_, **__): raise PermissionError\ntempfile.TemporaryFile = refuse\n"
    assert use(before=refuse) == (["6.0"], 1)


def test_the_compiling_processes_do_not_import_from_the_current_folder(use, tmp_path):
    (tmp_path / "scripts").mkdir()
    (tmp_path / "own.py").rename(tmp_path / "scripts" / "own.py")
    (tmp_path / "numba.py").write_text("raise SystemExit(7)")
    assert use(before="import sys; sys.path[0] = 'scripts'") == (["6.0"], 1)
