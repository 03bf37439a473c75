"""Sweeps on a real Dask cluster, whose parts may lack greenmec or die."""

import subprocess
import sys
from contextlib import ExitStack, contextmanager

import pytest
from support import SMALL_TOML, cli, finished, free_ports, refused, started, until, write

pytestmark = pytest.mark.slow
WITHOUT_GREENMEC = "import sys; sys.modules['greenmec'] = None; "


@contextmanager
def cluster(folder, scheduler_prelude="", worker_prelude=""):
    pytest.importorskip("distributed")
    (port,) = free_ports(1)
    address = f"tcp://127.0.0.1:{port}"
    common = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    with ExitStack() as stack:

        def start(prelude, part, *arguments):
            code = f"{prelude}from distributed.cli.dask_{part} import main; main()"
            command = [sys.executable, "-c", code, *common, *arguments]
            process = subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL)
            stack.enter_context(process)
            stack.callback(process.kill)
            return process

        scheduler = start(scheduler_prelude, "scheduler", "--port", str(port))
        start(worker_prelude, "worker", "--no-nanny", "--nthreads", "1", address)
        scenario = write(folder / "s.toml", SMALL_TOML)
        yield scheduler, ["sweep", scenario, "--out", folder / "out", "--scheduler", address]


@pytest.mark.full
def test_the_scheduler_needs_no_greenmec(tmp_path):
    with cluster(tmp_path, scheduler_prelude=WITHOUT_GREENMEC) as (_, sweep):
        done = cli(*sweep, "--seeds", 1)
    assert "2 runs: 2 converged" in done.stdout, done.stderr


def test_a_worker_without_greenmec_is_named(tmp_path):
    with cluster(tmp_path, worker_prelude=WITHOUT_GREENMEC) as (_, sweep):
        refused(cli(*sweep), "on every worker")


async def test_a_scheduler_that_dies_is_named_and_finished_runs_are_kept(tmp_path):
    journal = tmp_path / "out/journal.jsonl"
    with cluster(tmp_path) as (scheduler, sweep):
        async with started(*sweep, "--seeds", 1000) as process:
            await until(lambda: journal.exists() and journal.read_text())
            scheduler.kill()
            code, output = await finished(process)
    assert code == 1 and "Traceback" not in output, output
    assert output.splitlines()[-1].startswith("error: the Dask scheduler at tcp://127.0.0.1")
    assert journal.read_text().endswith("\n")
