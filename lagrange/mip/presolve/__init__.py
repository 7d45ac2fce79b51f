"""Reductions of a model that keep its optimum. Every row and variable keeps its place, and so its name.

See Achterberg, Bixby, Gu, Rothberg and Weninger, "Presolve reductions in mixed integer programming".
"""
