"""What a search accepts: how its temperature falls, and which plans are worth handing in."""

from lagrange import Search


def cooled(heat: tuple[float, float], done: float) -> float:
    """The temperature this share of the way from `heat[0]` to `heat[1]`."""
    return heat[0] * (heat[1] / heat[0]) ** done


def cutoff(search: Search) -> float:
    """A plan must cost less than this to be worth building and verifying."""
    known = search.incumbent
    return float("inf") if known is None else known.cost * (1 - 1e-7)
