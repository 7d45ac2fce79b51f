"""How long a command takes to answer, from an empty cache and with it, beside an earlier commit.

usage: python benchmarks/start_up.py [COMMIT]     the default is release 1
       python benchmarks/start_up.py kernels      the same counted work, beside release 1
       python benchmarks/start_up.py problems     each problem's first plan, from an empty cache
"""

import compileall
import json
import os
import re
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import families
import numpy as np

RELEASE, ROOT = "15736af", Path(__file__).resolve().parent.parent
LIBRARIES = Path(np.__file__).parent.parent
LIMIT, REPEATS = 1, 5
COUNTED = "--max-iterations 300 --search-steps 40 --threads 1 --time-limit 10000"
WORK = ("sndlib/polska", "sndlib/germany50", "sndlib/germany50 --problem expansion")
SOURCES = {
    "routing": "sndlib/polska",
    "expansion": "sndlib/polska",
    "loading": "sndlib/polska",
    "scenarios": "geometric/100-25-5",
}


def seconds(tree: Path, cache: Path, command: list[str]) -> float:
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache), "PYTHONPATH": str(tree)}
    start = time.perf_counter()
    subprocess.run(
        [sys.executable, "-m", *command], cwd=tree, env=environment, capture_output=True, check=True
    )
    return time.perf_counter() - start


def write_bytecode(tree: Path) -> None:
    """As pip does, unless it is told not to."""
    for package in tree.glob("*/__init__.py"):
        if tree != LIBRARIES or package.parent.name in (
            "numba",
            "llvmlite",
            "numpy",
            "scipy",
            "highspy",
            "psutil",
        ):
            compileall.compile_dir(package.parent, rx=re.compile("/tests/"), quiet=2)


def assignment(folder: Path) -> list[str]:
    """The arguments that name a generalised assignment model, which takes longer than the limit."""
    families.write(folder / "model", *families.assignment(np.random.default_rng(0), 10, 100))
    return [str(folder / "model.mps.gz"), "--dec", str(folder / "model.dec")]


def checked_out(folder: Path, commit: str) -> Path:
    earlier = folder / "earlier"
    earlier.mkdir()
    archive = subprocess.run(["git", "archive", commit], cwd=ROOT, capture_output=True, check=True).stdout
    subprocess.run(["tar", "-x", "-C", earlier], input=archive, check=True)
    write_bytecode(earlier)
    return earlier


def compare(folder: Path, commit: str) -> None:
    earlier = checked_out(folder, commit)
    limit = ["--time-limit", str(LIMIT)]
    commands = [["netdesign", "solve", "sndlib/polska", *limit], ["lagrange", *assignment(folder), *limit]]

    def row(label: str, command: list[str], repeats: int, less: float = 0) -> None:
        runs = [
            [seconds(tree, folder / f"{command[0]}-{k}", command) for k, tree in enumerate((earlier, ROOT))]
            for _ in range(repeats)
        ]
        before, now = (statistics.median(column) - less for column in zip(*runs, strict=True))
        print(f"| `{command[0]}`, {label} | {before:.2f} | {now:.2f} | {now / before:.2f} |", flush=True)

    print(f"| | {commit}, s | now, s | ratio |\n|---|---:|---:|---:|")
    for command in commands:
        row("empty cache", command, 1)
        row("with the cache, outside the limit", command, REPEATS, LIMIT)
        row("`--help`", [command[0], "--help"], 1)


def kernels(folder: Path) -> None:
    """Runs that are counted in steps do the same work in both trees, if their results are the same."""
    trees, output = (checked_out(folder, RELEASE), ROOT), folder / "result.json"

    def run(k: int, arguments: str) -> dict:
        command = ["netdesign", "solve", *arguments.split(), *COUNTED.split(), "--output", str(output)]
        seconds(trees[k], folder / f"cache-{k}", command)
        return json.loads(output.read_text())

    print(f"| arguments | {RELEASE}, s | now, s | ratio | same bound and cost |\n|---|---:|---:|---:|---|")
    for arguments in WORK:
        runs = [[run(k, arguments) for k in range(2)] for _ in range(3)]
        before, now = (min(result["seconds"] for result in column) for column in zip(*runs, strict=True))
        same = len({(result["lower_bound"], result["cost"]) for result in runs[-1]}) == 1
        print(f"| `{arguments}` | {before:.2f} | {now:.2f} | {now / before:.2f} | {same} |", flush=True)


def problems(folder: Path) -> None:
    for problem, source in SOURCES.items():
        command = ["netdesign", "solve", source, "--problem", problem, "--time-limit", str(LIMIT)]
        print(f"{problem}: {seconds(ROOT, folder / problem, command):.0f} s", flush=True)


if __name__ == "__main__":
    (what,) = sys.argv[1:] or [RELEASE]
    write_bytecode(ROOT)
    write_bytecode(LIBRARIES)
    with tempfile.TemporaryDirectory() as scratch:
        {"problems": problems, "kernels": kernels}.get(what, lambda folder: compare(folder, what))(
            Path(scratch)
        )
