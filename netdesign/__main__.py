"""`python -m netdesign`."""

from netdesign.command import run

run()
