"""The command behind run_experiments.py."""

import argparse
import threading
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NoReturn

from lagrange import Settings, cli
from lagrange.parallel import team_of
from netdesign.csv_export import make_folder
from netdesign.errors import STATUSES
from netdesign.experiments.catalogue import EXPERIMENTS, Experiment, read_experiment
from netdesign.experiments.runner import Job, jobs_of, run_jobs
from netdesign.experiments.tables import write_tables
from netdesign.sources import check_exists
from netmodel.errors import InputError
from netmodel.fields import shown

QUICK_TIME_LIMIT = 1.0


def _parser() -> cli.Parser:
    parser = cli.Parser(
        prog="run_experiments.py", description="Run an experiment, and write its rows, tables and plots."
    )
    parser.add_argument(
        "name", metavar="NAME", help=f"a TOML file of your own, or one of {', '.join(EXPERIMENTS)}"
    )
    parser.add_argument(
        "instances",
        nargs="*",
        default=[],
        metavar="INSTANCE",
        help="files or names (default: the paper's networks)",
    )
    parser.add_argument(
        "--output", required=True, metavar="DIR", help="runs already in this folder are skipped"
    )
    parser.add_argument(
        "--quick", action="store_true", help="one small network and the first variant, for a second a run"
    )
    parser.add_argument(
        "--time-limit", type=float, metavar="S", help="of each run (default: the experiment's, mostly 60)"
    )
    parser.add_argument(
        "--first-variant", action="store_true", help="only the first number of periods, or cost function"
    )
    parser.add_argument(
        "--case", action="append", metavar="LABEL", help="only this case, such as paper; it may be repeated"
    )
    parser.add_argument(
        "--seed", type=int, default=0, metavar="N", help="of the solver, and of instances that have no other"
    )
    parser.add_argument(
        "--instance-seed", type=int, action="append", metavar="N", help="of the instances; it may be repeated"
    )
    parser.add_argument("--threads", type=int, metavar="N", help="of each run (default: all cores)")
    parser.add_argument("--retry", action="store_true", help="repeat the runs that failed or overran")
    return parser


def _of_cases(jobs: list[Job], labels: list[str] | None) -> list[Job]:
    known = dict.fromkeys(job.case.label for job in jobs)
    unknown = [label for label in labels or () if label not in known]
    if unknown:
        raise InputError(f"--case {shown(unknown[0])} is not one of {', '.join(known)}")
    return [job for job in jobs if job.case.label in (labels or known)]


def _named(name: str) -> Experiment:
    if name in EXPERIMENTS:
        return EXPERIMENTS[name]
    if not (name.lower().endswith(".toml") or Path(name).is_file()):
        raise InputError(
            f"the experiment {shown(name)} is neither a TOML file nor one of {', '.join(EXPERIMENTS)}"
        )
    return read_experiment(Path(name))


def _as_asked(experiment: Experiment, arguments: argparse.Namespace) -> Experiment:
    """Return the experiment with the networks, seeds and time limit that the command gives."""
    if arguments.quick:
        seeds = experiment.instance_seeds[:1]
        experiment = replace(
            experiment, networks=(experiment.quick,), instance_seeds=seeds, time_limit=QUICK_TIME_LIMIT
        )
    return replace(
        experiment,
        networks=tuple(arguments.instances or experiment.networks),
        instance_seeds=tuple(dict.fromkeys(arguments.instance_seed or experiment.instance_seeds)),
        time_limit=experiment.time_limit if arguments.time_limit is None else arguments.time_limit,
    )


def main(argv: Sequence[str] | None = None) -> int:
    def work(stop: threading.Event) -> int:
        arguments = _parser().parse_intermixed_args(argv)
        name = Path(arguments.name).stem
        experiment = _named(arguments.name)
        asked = _as_asked(experiment, arguments)
        Settings(time_limit=asked.time_limit, seed=arguments.seed, threads=arguments.threads)
        variants = experiment.variants[: 1 if arguments.quick or arguments.first_variant else None]
        jobs = list(jobs_of(asked, variants, arguments.seed))
        jobs = _of_cases(jobs, arguments.case)
        with team_of(threads=arguments.threads) as team:
            team.on_root(lambda: list(map(check_exists, asked.networks)))
            folder = team.on_root(lambda: make_folder(arguments.output))
            rows = run_jobs(jobs, experiment.problem, folder / f"{name}.csv", arguments.retry, team, stop)
            if rows:
                cli.say(team.on_root(lambda: write_tables(name, experiment, rows, folder)))
        return cli.DONE

    return cli.guarded("run_experiments.py", work, STATUSES)


def run() -> NoReturn:
    cli.run_program(main)
