import gc
import os
import shutil
import sqlite3
import tempfile
from collections import defaultdict
from contextlib import closing
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

# No test may touch the user's own Prefect database or server, or report home.
PREFECT_HOME = os.environ["PREFECT_HOME"] = tempfile.mkdtemp(prefix="riesz-tests-")
os.environ.pop("PREFECT_API_URL", None)
os.environ.pop("PREFECT_PROFILE", None)
os.environ |= {"DO_NOT_TRACK": "1", "PREFECT_SERVER_ANALYTICS_ENABLED": "false"}
# Prefect's own limits on waiting are meant for an idle machine.
os.environ |= {"PREFECT_API_REQUEST_TIMEOUT": "900", "PREFECT_SERVER_DATABASE_TIMEOUT": "900"}
os.environ |= {"PREFECT_SERVER_DATABASE_CONNECTION_TIMEOUT": "900"}

# The imported libraries hold so many objects that frequent collections would cost more than many tests.
gc.set_threshold(100_000)

QUICK_CASES, QUICK_EXAMPLES = 2, 10

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=60,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption(
        "--quick",
        action="store_true",
        help=f"Leave out slow tests. Run {QUICK_CASES} cases of each parametrised test, "
        f"and {QUICK_EXAMPLES} examples of each property.",
    )


def pytest_configure(config):
    if config.getoption("quick"):
        settings.register_profile("quick", settings.get_profile("seeded"), max_examples=QUICK_EXAMPLES)
        settings.load_profile("quick")


def pytest_unconfigure():
    shutil.rmtree(PREFECT_HOME, ignore_errors=True)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    for item in items:
        if "prefect_home" in item.fixturenames:
            # One worker takes them all, so that only one database is made and one shared server started.
            item.add_marker(pytest.mark.xdist_group("prefect"))
            item.add_marker(pytest.mark.slow)
        if "s3" in item.fixturenames:
            item.add_marker(pytest.mark.slow)
    if config.getoption("quick"):
        chosen = quick_sample(items)
        config.hook.pytest_deselected(items=[item for item in items if item not in chosen])
        items[:] = [item for item in items if item in chosen]


def quick_sample(items):
    """Evenly spaced cases, from the first to the last, of each test that is not slow."""
    tests = defaultdict(list)
    for item in items:
        if not item.get_closest_marker("slow"):
            tests[item.nodeid.partition("[")[0]].append(item)
    chosen = set()
    for cases in tests.values():
        chosen |= {cases[k * (len(cases) - 1) // (QUICK_CASES - 1)] for k in range(QUICK_CASES)}
    return chosen


@pytest.fixture(scope="session")
def s3():
    """The address of an object store."""
    from tests.servers import object_store

    with object_store() as endpoint:
        yield endpoint


@pytest.fixture(params=["disk", "memory", pytest.param("s3", marks=pytest.mark.slow)])
def anywhere(request, tmp_path, monkeypatch):
    """A results folder on each kind of store."""
    from tests.servers import bucket

    monkeypatch.chdir(tmp_path)
    if request.param == "s3":
        return f"{bucket(request.getfixturevalue('s3'))}/out"
    return str(tmp_path / "out") if request.param == "disk" else f"memory://{tmp_path.name}/out"


@pytest.fixture(scope="session")
def prefect_home():
    """The folder of Prefect's database. Every test that starts or uses a server asks for it."""
    return Path(PREFECT_HOME)


@pytest.fixture
def database(prefect_home):
    """A connection to Prefect's database."""
    with closing(sqlite3.connect(prefect_home / "prefect.db", timeout=900)) as connection:
        yield connection


@pytest.fixture(scope="session")
def server(prefect_home):
    """One Prefect server for the whole run."""
    from riesz_pipeline.pipeline.prefect.server import started

    with started() as running:
        yield running


@pytest.fixture
def served(server):
    """Points this process's Prefect client at that server."""
    from prefect.settings import PREFECT_API_URL, temporary_settings

    with temporary_settings({PREFECT_API_URL: server.url}):
        yield server.url
