"""The `netdesign` command. It imports the solvers only once its arguments are known to be good."""

import threading
from collections.abc import Sequence
from typing import NoReturn

from kernelkit.imports import importing
from lagrange import cli
from netdesign.arguments import parser
from netdesign.errors import STATUSES


def main(argv: Sequence[str] | None = None) -> int:
    def work(stop: threading.Event) -> int:
        arguments = parser().parse_args(argv)
        with importing():
            from netdesign.actions import act
        return act(arguments, stop)

    return cli.guarded("netdesign", work, STATUSES)


def run() -> NoReturn:
    cli.run_program(main)
