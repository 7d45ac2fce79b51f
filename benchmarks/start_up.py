"""How long each command takes to answer, from an empty cache and with it.

usage: python benchmarks/start_up.py

The peer is a Python that only imports the libraries that a run needs.
"""

import compileall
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

from lagrange.cli import DONE, NO_PLAN

ROOT = Path(__file__).resolve().parent.parent
LIBRARIES = ("numba", "llvmlite", "numpy", "scipy", "highspy", "psutil")
PEER = ["-c", "import numba, scipy.sparse, highspy"]
LIMIT = 1
REPEATS = 5
SOURCES = {
    "routing": "sndlib/polska",
    "expansion": "sndlib/polska",
    "loading": "sndlib/polska",
    "scenarios": "geometric/100-25-5",
}


def seconds(arguments: list[str], cache: Path, repeats: int = 1) -> float:
    """Return the median time of Python with these arguments."""
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache)}
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        run = subprocess.run(
            [sys.executable, *arguments], cwd=ROOT, env=environment, capture_output=True, check=False
        )
        if run.returncode not in (DONE, NO_PLAN):
            raise SystemExit(run.stderr.decode())
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def write_bytecode() -> None:
    """Do what pip does, unless it is told not to."""
    installed = Path(np.__file__).parent.parent
    own = [path.parent for path in ROOT.glob("*/__init__.py")]
    for package in [*own, *(installed / name for name in LIBRARIES)]:
        compileall.compile_dir(package, rx=re.compile("/tests/"), quiet=2)


def commands(folder: Path) -> dict[str, list[str]]:
    """Return a command for each network problem, and one for a model that takes longer than the limit."""
    families.write(folder / "model", *families.assignment(np.random.default_rng(0), 10, 100))
    networks = {name: ["netdesign", "solve", source, "--problem", name] for name, source in SOURCES.items()}
    model = ["lagrange", str(folder / "model.mps.gz"), "--dec", str(folder / "model.dec")]
    return networks | {"an assignment model, without the tree": model}


def main(folder: Path) -> None:
    write_bytecode()
    peer = seconds(PEER, folder, REPEATS)
    print("| | empty cache, s | with the cache, s | over the peer | `--help`, s |\n|---|---:|---:|---:|---:|")
    for name, command in commands(folder).items():
        run = ["-m", *command, "--time-limit", str(LIMIT)]
        cache = folder / name
        cold = seconds(run, cache) - LIMIT
        warm = seconds(run, cache, REPEATS) - LIMIT
        helping = seconds(["-m", command[0], "--help"], cache, REPEATS)
        print(f"| {name} | {cold:.0f} | {warm:.2f} | {warm / peer:.1f} | {helping:.2f} |", flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
