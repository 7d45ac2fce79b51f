import math
import os
import signal

import pytest
from hypothesis import HealthCheck, Phase, settings
from support import SHARED

from lagrange.running import loop

settings.register_profile(
    "quick",
    max_examples=15 if os.environ.get("CI") else 25,  # CI must fit in 15 minutes on a slow machine too
    deadline=None,
    derandomize=True,
    database=None,
    phases=[Phase.explicit, Phase.generate],  # the examples are seeds, which gain nothing by shrinking
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job would hand on that it ignores it


@pytest.fixture
def shared():
    if not (SHARED / "data").is_dir():
        pytest.skip("the folder of reference data is not beside the project")
    return SHARED


@pytest.fixture
def patient(monkeypatch):
    """On a slow machine too, a timed run lasts until it has a bound and, if it searches, a solution."""
    meet = loop.Loop._meet

    def waiting(run):
        known, clock = run._best, run._clock
        if known.bound == -math.inf or (known.cost == math.inf and run._search.is_active):
            clock._timing.start += max(0.0, clock.elapsed - clock.limit / 4)
        meet(run)

    monkeypatch.setattr(loop.Loop, "_meet", waiting)
