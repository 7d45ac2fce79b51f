"""`python -m lagrange`."""

from lagrange.cli.command import run

run()
