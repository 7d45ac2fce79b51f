"""The `lagrange` command, and what it shares with other commands."""
