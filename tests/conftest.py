import fcntl
import gc
import os
import pickle

import pytest
from harness import warm_start
from hypothesis import HealthCheck, settings
from support import SMALL

import greenmec
from greenmec.agents.hosting.garbage import collect_rarely

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # for the many processes that tests start


def pytest_configure(config):
    settings.register_profile(
        "seeded",
        derandomize=True,
        database=None,
        deadline=None,
        max_examples=40 if config.option.full else 15,
        suppress_health_check=list(HealthCheck),
    )
    settings.load_profile("seeded")


def pytest_sessionstart():
    warm_start.note_the_usual_environment()
    collect_rarely()


def pytest_collection_finish():
    gc.freeze()  # the modules and the tests stay, and need not be searched again


@pytest.fixture(autouse=True)
def _no_hash_seed_is_left_behind():
    """Dask sets one for its workers, after which no command could start warm."""
    was_set = "PYTHONHASHSEED" in os.environ
    yield
    if not was_set:
        os.environ.pop("PYTHONHASHSEED", None)


def pytest_collection_modifyitems(items):
    """The longest start first, so that no worker is left alone with one at the end."""
    markers = "xdist_group", "system", "slow"
    items.sort(key=lambda item: [not item.get_closest_marker(name) for name in markers])


def run_once(name, scenario, tmp_path_factory):
    """The first worker that needs the run makes it for all."""
    folder = tmp_path_factory.getbasetemp()
    if "PYTEST_XDIST_WORKER" in os.environ:
        folder = folder.parent
    with (folder / f"{name}.pickle").open("a+b") as kept:
        fcntl.flock(kept, fcntl.LOCK_EX)
        kept.seek(0)
        if packed := kept.read():
            return pickle.loads(packed)
        result = greenmec.run(scenario, out=tmp_path_factory.mktemp(name) / "run")
        pickle.dump(result, kept)
        return result


@pytest.fixture(scope="session")
def paper_run(tmp_path_factory):
    """The paper's scenario over real processes, with full traces. Read it, never change it."""
    return run_once("paper", None, tmp_path_factory)


@pytest.fixture(scope="session")
def small_run(tmp_path_factory):
    """The same for a small scenario."""
    return run_once("small", SMALL, tmp_path_factory)
