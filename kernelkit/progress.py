"""Who hears of compilation. The library itself is quiet; a command adds a listener."""

from collections.abc import Callable

listeners: list[Callable[[str], None]] = []


def tell(news: str) -> None:
    for listener in listeners:
        listener(news)
