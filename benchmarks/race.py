"""`lagrange solve`, with and without HiGHS beside it, against plain HiGHS and SCIP on every model in a folder.

usage: python benchmarks/race.py SECONDS FOLDER [PART OF A NAME...] [OPTIONS]

Each run is a process of its own. Ours counts its start and its reading in the limit, and the peers do not.
SCIP takes part if pyscipopt is installed, and always has one thread.
"""

import argparse
import importlib.util
import json
import statistics
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

from lagrange.cli import amount

SOLVERS = {"lagrange": "lagrange", "alone": "`--concurrent none`", "highs": "HiGHS", "scip": "SCIP"}
PATIENCE = 3  # A run that takes so many times its limit is ended, and has found nothing.
LEAST_GAP = 1e-4  # A profile does not tell smaller gaps apart.


class Run(NamedTuple):
    seconds: float
    bound: float | None = None
    objective: float | None = None
    bound_source: str = ""
    solution_source: str = ""

    @property
    def gap(self) -> float:
        """It is relative to the larger number, and 100% where one is missing."""
        if self.bound is None or self.objective is None:
            return 1.0
        return min(abs(self.objective - self.bound) / max(abs(self.objective), abs(self.bound), 1e-9), 1.0)


def models(folder: str, wanted: list[str], need_dec: bool = True) -> list[tuple[str, Path, Path]]:
    """Return each model's name, its file, and the .dec file beside it."""
    patterns = ("*.mps", "*.lp", "*.mps.gz", "*.lp.gz")
    found = []
    for path in sorted(path for pattern in patterns for path in Path(folder).glob(pattern)):
        name = Path(path.name.removesuffix(".gz")).stem
        dec = path.with_name(f"{name}.dec")
        if any(part in name for part in wanted or [""]) and (dec.exists() or not need_dec):
            found.append((name, path, dec))
    return found


def command(solver: str, model: Path, dec: Path, output: Path, options: argparse.Namespace) -> list[str]:
    if solver in ("highs", "scip"):
        peers = Path(__file__).with_name("peers.py")
        return [*map(str, (sys.executable, peers, solver, model, options.seconds, options.threads, output))]
    words = [sys.executable, "-m", "lagrange", "solve", model, "--quiet", "--output", output]
    words += ["--time-limit", options.seconds, "--threads", options.threads]
    words += ["--concurrent", "highs" if solver == "lagrange" else "none"]
    if dec.exists() and not options.detect:
        words += ["--dec", dec]
    return [*map(str, words)]


def run(solver: str, model: Path, dec: Path, options: argparse.Namespace) -> Run:
    """Solve a model, and check our own solution in it."""
    with tempfile.TemporaryDirectory() as scratch:
        output = Path(scratch, "result.json")
        began = time.perf_counter()
        try:
            words = command(solver, model, dec, output, options)
            subprocess.run(words, capture_output=True, timeout=PATIENCE * options.seconds + 60, check=False)
        except subprocess.TimeoutExpired:
            output.unlink(missing_ok=True)
        seconds = time.perf_counter() - began
        if not output.exists():
            return Run(seconds)
        result = json.loads(output.read_text())
        if result.get("solution") is not None:
            output.write_text(
                json.dumps(result | {"structure": None})
            )  # Without it, the bound is not proved again.
            verify = [sys.executable, "-m", "lagrange", "verify", str(model), str(output)]
            subprocess.run(verify, stdout=subprocess.DEVNULL, check=True)
    sources = [result.get(name) or "" for name in ("bound_source", "solution_source")]
    return Run(seconds, result["bound"], result["objective"], *sources)


def draw_profile(gaps: dict[str, list[float]], path: str) -> None:
    """Draw the share of the models on which each solver's gap is within a factor of the best (Dolan and Moré)."""
    from matplotlib.figure import Figure

    best = [max(min(column), LEAST_GAP) for column in zip(*gaps.values(), strict=True)]
    figure = Figure(figsize=(6, 4), layout="constrained")
    axes = figure.subplots()
    for solver, own in gaps.items():
        ratios = sorted(max(gap, LEAST_GAP) / least for gap, least in zip(own, best, strict=True) if gap < 1)
        shares = [count / len(own) for count in range(len(ratios) + 1)]
        axes.step(
            [1, *ratios, 1 / LEAST_GAP], [*shares, shares[-1]], where="post", label=SOLVERS[solver].strip("`")
        )
    axes.set(xscale="log", xlim=(1, 1 / LEAST_GAP), ylim=(0, 1.02))
    axes.set(xlabel="gap, as a multiple of the best solver's", ylabel="share of the models")
    axes.legend(frameon=False)
    figure.savefig(path)


def arguments() -> argparse.Namespace:
    has_scip = importlib.util.find_spec("pyscipopt") is not None
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("seconds", type=float)
    parser.add_argument("folder")
    parser.add_argument("names", nargs="*")
    parser.add_argument("--threads", type=int, default=1, help="of each run")
    parser.add_argument("--jobs", type=int, default=1, help="runs at a time")
    parser.add_argument("--detect", action="store_true", help="pass over the .dec files")
    everyone = [solver for solver in SOLVERS if solver != "scip" or has_scip]
    parser.add_argument("--solvers", nargs="+", choices=SOLVERS, default=everyone)
    parser.add_argument("--profile", metavar="FILE.png", help="draw a performance profile of the gaps")
    return parser.parse_args()


def main(options: argparse.Namespace) -> None:
    found = models(options.folder, options.names, need_dec=False)
    if not found:
        raise SystemExit(f"{options.folder} has no such model")
    gaps: dict[str, list[float]] = {solver: [] for solver in options.solvers}
    jobs = [(name, solver, model, dec) for name, model, dec in found for solver in options.solvers]
    print("| model | solver | bound | cost | gap | proved by | found by | s |")
    print("|---|---|---:|---:|---:|---|---|---:|")
    with ThreadPoolExecutor(options.jobs) as pool:
        runs = pool.map(lambda job: run(*job[1:], options), jobs)
        for (name, solver, *_), each in zip(jobs, runs, strict=True):
            gaps[solver].append(each.gap)
            cells = [name, SOLVERS[solver], amount(each.bound), amount(each.objective), f"{each.gap:.2%}"]
            cells += [each.bound_source, each.solution_source, f"{each.seconds:.1f}"]
            print(f"| {' | '.join(cells)} |", flush=True)
    for solver, own in gaps.items():
        print(f"| mean | {SOLVERS[solver]} | | | {statistics.mean(own):.2%} | | | |")
    if options.profile:
        draw_profile(gaps, options.profile)


if __name__ == "__main__":
    main(arguments())
