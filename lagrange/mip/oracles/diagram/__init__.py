"""Decision diagrams, which solve any small block of integers by a shortest path.

See Bergman, Cire, van Hoeve and Hooker, "Decision diagrams for optimization". Ours are zero-suppressed, as in Minato,
"Zero-suppressed BDDs for set manipulation in combinatorial problems": a variable that an arc skips is 0.
"""
