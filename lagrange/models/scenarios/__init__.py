"""Two-stage programs, decomposed by scenario."""
