"""The modelling tools are optional extras."""

import importlib.util


def require(tool: str) -> None:
    """Raise an error with the command that installs the tool, if it is missing."""
    if importlib.util.find_spec(tool) is None:
        raise ModuleNotFoundError(
            f'this adapter needs {tool}; install it with: pip install "lagrange-bundle[{tool}]"', name=tool
        )
