import os

import pytest
from hypothesis import HealthCheck, settings
from support import SMALL

import greenmec

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # for the many processes that tests start

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    """The longest files start first, so that no worker is left alone with one at the end."""
    longest = [
        "test_compose.py",
        "test_faults.py",
        "test_ssh.py",
        "test_package.py",
        "test_hosts.py",
    ]
    items.sort(key=lambda item: item.path.name not in longest)


@pytest.fixture(scope="session")
def paper_run(tmp_path_factory):
    """The paper's scenario over real processes, with full traces. Read it, never change it."""
    return greenmec.run(out=tmp_path_factory.mktemp("paper") / "run")


@pytest.fixture(scope="session")
def small_run(tmp_path_factory):
    """The same for a small scenario."""
    return greenmec.run(SMALL, out=tmp_path_factory.mktemp("small") / "run")
