import os
import tempfile

import pytest
from hypothesis import HealthCheck, settings

# No test may touch the user's own Prefect database or server, or report home.
os.environ["PREFECT_HOME"] = tempfile.mkdtemp(prefix="riesz-tests-")
os.environ.pop("PREFECT_API_URL", None)
os.environ.pop("PREFECT_PROFILE", None)
os.environ |= {"DO_NOT_TRACK": "1", "PREFECT_SERVER_ANALYTICS_ENABLED": "false"}

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=60,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def server():
    """One Prefect server for the whole run."""
    from riesz_pipeline.pipeline.server import started

    with started(temporary=False) as running:
        yield running


@pytest.fixture
def served(server):
    """Points this process's Prefect client at that server."""
    from prefect.settings import PREFECT_API_URL, temporary_settings

    with temporary_settings({PREFECT_API_URL: server.url}):
        yield server.url
