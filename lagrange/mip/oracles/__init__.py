"""What solves a block of a linear model: a file per kind."""
