"""Sharing one thread's time among several generators."""

from collections.abc import Callable, Generator, Iterable, Iterator
from typing import TypeVar

_Step = TypeVar("_Step")


def take_turns(
    now: Callable[[], float], shares: Iterable[tuple[float, Iterator[_Step]]]
) -> Generator[_Step, None, None]:
    """Step whichever generator has had the least of its share, until all have ended."""
    share = {steps: weight for weight, steps in shares}
    spent = dict.fromkeys(share, 0.0)
    try:
        while spent:
            steps = min(spent, key=spent.__getitem__)
            start = now()
            try:
                yield next(steps)
                spent[steps] += (now() - start) / share[steps]
            except StopIteration:
                del spent[steps]
    finally:
        for steps in spent:
            getattr(steps, "close", lambda: None)()
