import pytest
from hypothesis import HealthCheck, settings
from support import SHARED

settings.register_profile(
    "quick",
    max_examples=25,
    deadline=None,
    derandomize=True,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")


@pytest.fixture
def shared():
    if not (SHARED / "data").is_dir():
        pytest.skip("the folder of reference data is not beside the project")
    return SHARED
