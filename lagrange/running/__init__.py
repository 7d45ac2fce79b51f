"""The one loop: turns, searchers, the best known, checkpoints and signals."""
