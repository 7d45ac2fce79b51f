"""Scenarios: the capacity rows relaxed, with one min-cost flow per scenario."""
