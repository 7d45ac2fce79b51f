import os
import signal

import pytest
from hypothesis import HealthCheck, Phase, settings
from support import SHARED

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
