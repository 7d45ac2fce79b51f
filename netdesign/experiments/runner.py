"""Runs an experiment's jobs, each in its own process, and keeps their rows in one CSV file."""

import csv
import io
import itertools
import json
import os
import platform
import re
import subprocess
import sys
import threading
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

from lagrange.cli import amount, say
from lagrange.files import decode, read_bytes, write_text
from lagrange.parallel import Team
from netdesign.csv_export import csv_text, spreadsheet_cell
from netdesign.experiments.catalogue import Case, Experiment, Options, label_of
from netmodel.errors import InputError

Row = dict[str, Any]

KEY = ("instance", "variant", "case", "instance_seed", "seed", "time_limit")
_NUMBER = re.compile(r"'?-[\d.]+(e[-+]?\d+)?")
_PACKAGES = ("lagrange-bundle", "numpy", "scipy", "numba", "highspy")


@dataclass(frozen=True)
class Job:
    source: str
    variant: Options
    case: Case
    instance_seed: int
    seed: int  # the solver's
    time_limit: float

    @property
    def key(self) -> Row:
        values = (self.source, label_of(self.variant), self.case.label, self.instance_seed, self.seed)
        return dict(zip(KEY, (*values, self.time_limit), strict=True))


def jobs_of(experiment: Experiment, variants: Sequence[Options], seed: int) -> Iterator[Job]:
    """An instance file keeps its own periods, and no seed changes it."""
    for source in experiment.networks:
        finished = source.lower().endswith(".json")
        own = [
            {name: value for name, value in variant.items() if not (finished and name == "periods")}
            for variant in variants
        ]
        distinct = {label_of(variant): variant for variant in own}.values()
        instance_seeds = (experiment.instance_seeds or (seed,))[: 1 if finished else None]
        for variant, instance_seed, case in itertools.product(distinct, instance_seeds, experiment.cases):
            yield Job(source, variant, case, instance_seed, seed, experiment.time_limit)


def read_rows(path: Path) -> list[Row]:
    """Read the rows as text. Their keys are compared as the file spells them."""
    if not path.exists():
        return []
    try:
        rows = list(csv.DictReader(io.StringIO(decode(read_bytes(path), path)[0])))
    except csv.Error:
        rows = [{}]
    for row in rows:  # A file without the column has had one seed for both.
        row["instance_seed"] = row.get("instance_seed") or row.get("seed")
    if any(row.get(name) is None or None in row for row in rows for name in (*KEY, "status")):
        raise InputError(f"{path}: is not this experiment's file of runs; name another folder")
    return rows


def key_of(row: Row) -> tuple[str, ...]:
    return tuple(spreadsheet_cell(row[name]) for name in KEY)


def _as_written(row: Row, name: str) -> Any:
    """Return a cell, as a number if it was one. As text, a negative one would be guarded like a formula."""
    value = row.get(name)
    if name not in KEY and isinstance(value, str) and _NUMBER.fullmatch(value):
        value = float(value.lstrip("'"))
    return value + 0.0 if isinstance(value, float) else value  # The sum turns -0 into 0.


def _run(job: Job, problem: str, threads: int, stop: threading.Event) -> Row | None:
    options = job.case.options | {"seed": job.seed, "time_limit": job.time_limit, "threads": threads}
    recipe = job.variant | job.case.recipe | {"seed": job.instance_seed}
    order = {
        "source": job.source,
        "problem": problem,
        "recipe": recipe,
        "options": options,
        "measure": job.case.measure,
    }
    # A job must not take itself for one of the ranks.
    environment = os.environ | {"LAGRANGE_MPI": "0", "PYTHONPATH": os.pathsep.join(sys.path)}
    command = [sys.executable, "-m", "netdesign.experiments.measures"]
    pipe = subprocess.PIPE
    with subprocess.Popen(
        command, stdin=pipe, stdout=pipe, stderr=pipe, env=environment, text=True
    ) as process:
        given: str | None = json.dumps(order)
        while not stop.is_set():
            try:
                output, errors = process.communicate(given, 0.2)
                break
            except subprocess.TimeoutExpired:
                given = None
        if stop.is_set():
            process.kill()
            return None
    failure = {
        "status": "failed",
        "error": (errors.strip().splitlines() or [f"ended with status {process.returncode}"])[-1],
    }
    versions = " ".join(
        [f"python={platform.python_version()}", *(f"{name}={version(name)}" for name in _PACKAGES)]
    )
    machine = f"{platform.system()} {platform.machine()}, {os.cpu_count()} cores"
    row = json.loads(output.splitlines()[-1]) if process.returncode == 0 and output else failure
    return job.key | row | {"threads": threads, "versions": versions, "machine": machine}


def run_jobs(
    jobs: list[Job], problem: str, path: Path, retry: bool, team: Team, stop: threading.Event
) -> list[Row]:
    """The ranks take a job each, and rank 0 writes the file anew after every round. Returns these jobs' rows."""
    rows = {key_of(row): row for row in team.on_root(lambda: read_rows(path))}
    again = ("failed", "overrun") if retry else ()
    waiting = [job for job in jobs if key_of(job.key) not in rows or rows[key_of(job.key)]["status"] in again]
    say(f"{len(waiting)} runs to do, {len(jobs) - len(waiting)} done before", True)

    def save() -> None:
        names = tuple(dict.fromkeys(name for row in rows.values() for name in row))
        write_text(
            path,
            csv_text((names, (tuple(_as_written(row, name) for name in names) for row in rows.values()))),
        )

    for first in range(0, len(waiting), team.size):
        with team.together():
            mine = waiting[first + team.rank : first + team.rank + 1]
            finished = [_run(job, problem, team.cores, stop) for job in mine]
        for row in (row for part in team.gather(finished) for row in part if row is not None):
            rows[key_of(row)] = row
            outcome = (
                row.get("error") or f"bound {amount(row.get('lower_bound'))}, cost {amount(row.get('cost'))}"
            )
            say(f"{' | '.join(filter(None, key_of(row)[:3]))}: {row['status']}, {outcome}", True)
        if rows:
            team.on_root(save)
        if team.table(stop.is_set()).any():
            break
    return [rows[key_of(job.key)] for job in jobs if key_of(job.key) in rows]
