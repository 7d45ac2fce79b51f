"""`python -m lagrange`."""

from lagrange.command import run

run()
