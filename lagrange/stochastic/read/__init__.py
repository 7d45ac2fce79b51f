"""The sources of a stochastic program: SMPS files, and one model per scenario in Python."""
