"""Programs of more than two stages: nested Benders decomposition for LPs, and dual decomposition with integers."""
