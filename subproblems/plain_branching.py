"""Branching for a problem whose plans are not primal vectors."""

from typing import Any

from lagrange import Branching


def branching_without_plans(**fields: Any) -> Branching:
    """The tree only raises the bound, and leaves plans to the problem's own searches."""
    return Branching(heuristic=lambda _: None, **fields)
