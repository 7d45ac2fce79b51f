"""Who shares the work: launchers, threads, ranks and their shards. Only `__all__` is public."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)  # as __init__.pyi lists them
