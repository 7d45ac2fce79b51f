"""Other modelling tools. Each has one module that reads its models and writes answers into them.

All of them reach the solver through `decomposing` and `model_solver`, and are imported only on use.
"""
