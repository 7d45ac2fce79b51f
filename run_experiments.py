#!/usr/bin/env python3
"""Run one of the papers' experiments, or your own. See docs/experiments.md, or pass --help."""

from netdesign.experiments.command import run

if __name__ == "__main__":
    run()
