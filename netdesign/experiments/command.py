"""The command behind run_experiments.py."""

import threading
from collections.abc import Sequence
from typing import NoReturn

from lagrange import Settings, cli
from lagrange.parallel import team_of
from netdesign.csv_export import make_folder
from netdesign.errors import STATUSES
from netdesign.experiments.catalogue import EXPERIMENTS
from netdesign.experiments.runner import Job, jobs_of, run_jobs
from netdesign.experiments.tables import write_tables
from netdesign.sources import check_exists
from netmodel.errors import InputError
from netmodel.fields import shown

TIME_LIMIT = 60.0
QUICK_TIME_LIMIT = 1.0


def _parser() -> cli.Parser:
    parser = cli.Parser(
        prog="run_experiments.py", description="Run an experiment, and write its rows, tables and plots."
    )
    parser.add_argument("name", choices=EXPERIMENTS, metavar="NAME", help=", ".join(EXPERIMENTS))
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
        "--time-limit", type=float, metavar="S", help=f"of each run (default: {TIME_LIMIT:g})"
    )
    parser.add_argument(
        "--first-variant", action="store_true", help="only the first number of periods, or cost function"
    )
    parser.add_argument(
        "--case", action="append", metavar="LABEL", help="only this case, such as paper; it may be repeated"
    )
    parser.add_argument("--seed", type=int, default=0, metavar="N")
    parser.add_argument("--threads", type=int, metavar="N", help="of each run (default: all cores)")
    parser.add_argument("--retry", action="store_true", help="repeat the runs that failed or overran")
    return parser


def _of_cases(jobs: list[Job], labels: list[str] | None) -> list[Job]:
    known = dict.fromkeys(job.case.label for job in jobs)
    unknown = [label for label in labels or () if label not in known]
    if unknown:
        raise InputError(f"--case {shown(unknown[0])} is not one of {', '.join(known)}")
    return [job for job in jobs if job.case.label in (labels or known)]


def main(argv: Sequence[str] | None = None) -> int:
    def work(stop: threading.Event) -> int:
        arguments = _parser().parse_intermixed_args(argv)
        name = arguments.name
        quick = arguments.quick
        experiment = EXPERIMENTS[arguments.name]
        limit = (
            (QUICK_TIME_LIMIT if quick else TIME_LIMIT)
            if arguments.time_limit is None
            else arguments.time_limit
        )
        Settings(time_limit=limit, seed=arguments.seed, threads=arguments.threads)
        sources = arguments.instances or ([experiment.quick] if quick else experiment.networks)
        variants = experiment.variants[: 1 if quick or arguments.first_variant else None]
        jobs = list(jobs_of(experiment, sources, variants, arguments.seed, limit))
        jobs = _of_cases(jobs, arguments.case)
        with team_of(threads=arguments.threads) as team:
            team.on_root(lambda: list(map(check_exists, arguments.instances)))
            folder = team.on_root(lambda: make_folder(arguments.output))
            rows = run_jobs(jobs, experiment.problem, folder / f"{name}.csv", arguments.retry, team, stop)
            if rows:
                cli.say(team.on_root(lambda: write_tables(name, experiment, rows, folder)))
        return cli.DONE

    return cli.guarded("run_experiments.py", work, STATUSES)


def run() -> NoReturn:
    cli.run_program(main)
