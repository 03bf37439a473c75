"""An agent as a process on a host: signals, limits, clocks and reused folders."""

import resource
import shutil
import signal

import pytest
from support import ENDLESS_TOML, SMALL_TOML, cli, finished, iterations_done, refused, until, write
from support.deployments import SMALL_AGENTS, deployed
from support.seeds import first

import greenmec

pytestmark = pytest.mark.slow


async def test_a_closed_terminal_stops_an_agent_in_good_order_unless_under_nohup(tmp_path):
    async with deployed(tmp_path, ENDLESS_TOML, prefixes={"mvno-2": ["nohup"]}) as hosts:
        await hosts.start_the_rest()
        reached = await until(lambda: iterations_done(hosts.out))
        hosts.processes["mvno-2"].send_signal(signal.SIGHUP)
        await until(lambda: iterations_done(hosts.out) > reached + 100)
        hosts.processes["mvno-1"].send_signal(signal.SIGHUP)
        assert (await finished(hosts.processes["mvno-1"]))[0] == 130
        assert "interrupted by SIGHUP; the same command goes on" in hosts.log("mvno-1")
        assert hosts.processes["mvno-2"].returncode is None


@pytest.mark.parametrize("careless", first(1, ["inp-1", "coordinator"]))
async def test_peers_learn_that_a_host_has_reused_its_folder(tmp_path, careless):
    async with deployed(tmp_path) as hosts:
        await hosts.start_the_rest()
        await hosts.succeeds()
        old, hosts.out = hosts.out, tmp_path / "second"
        result = (old / "result.json").read_bytes()
        others = [name for name in SMALL_AGENTS if name != careless]
        await hosts.start(*others)
        # Not "waiting for": the data center, which has no link to an InP, may never wait.
        await until(lambda: all("listens on" in hosts.log(name) for name in others))
        await until(lambda: "waiting for" in hosts.log("mvno-1"))
        hosts.out = old
        await hosts.start(careless)
        endings = await hosts.ends()
    code, output = endings.pop(careless)
    assert code == 2 and "holds a finished one" in output and "converged" not in output
    for code, output in endings.values():
        assert code == 5 and f"{careless} was started with the --out of a finished run" in output
    assert (old / "result.json").read_bytes() == result


def test_the_soft_limit_on_open_files_is_raised_and_a_low_hard_one_named(tmp_path):
    def run(soft, hard):
        return cli(
            *("run", write(tmp_path / "s.toml", SMALL_TOML), "--out", tmp_path / "out"),
            *("--set", "topology.inps=10", "--set", "algorithm.max_iterations=2"),
            preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_NOFILE, (soft, hard)),
        )

    refused(run(32, 32), "the hard limit is 32", "ulimit -n")
    assert not (tmp_path / "out").exists()
    assert run(32, 512).returncode == 4


async def test_a_clock_that_is_set_in_mid_run_changes_no_duration(tmp_path, monkeypatch):
    stepped = tmp_path / "stepped"
    hook = f"""
import os, time
real = time.time
time.time = lambda: real() + (7200 if os.path.exists({str(stepped)!r}) else 0)
"""
    monkeypatch.setenv("PYTHONPATH", str(write(tmp_path / "hook/sitecustomize.py", hook).parent))
    async with deployed(tmp_path, SMALL_TOML + "[network]\ndelay_s = 0.02") as hosts:
        await hosts.start_the_rest()
        await until(lambda: iterations_done(hosts.out))
        stepped.touch()
        state = hosts.out / "state/coordinator.state"
        await until(lambda: b"machine" in state.read_bytes())
        hosts.processes["coordinator"].kill()
        await hosts.processes["coordinator"].wait()
        await hosts.start("coordinator")
        await hosts.succeeds()
    assert 0 < greenmec.load_result(hosts.out).solve_s < 3600
    for times in greenmec.trace_stats(hosts.out)["agents"].values():
        assert times["computing_s"] + times["waiting_s"] < 3600


async def test_a_run_merged_from_hosts_has_its_map(tmp_path):
    async with deployed(tmp_path) as hosts:
        for name in SMALL_AGENTS:
            hosts.out = tmp_path / "hosts" / name
            await hosts.start(name)
        await hosts.succeeds()
    assert not list(hosts.bundles.glob("coordinator/places*"))
    shutil.rmtree(hosts.bundles)
    assert cli("trace", "merge", tmp_path / "hosts", "--out", tmp_path / "run").returncode == 0
    page = greenmec.report(tmp_path / "run").read_text()
    layout = greenmec.Scenario.load(hosts.scenario).layout()
    for sites in (layout.ues, layout.stations):
        for name, (x, y) in zip(sites.ids, sites.positions.round(2).tolist(), strict=True):
            assert f'[{x},{y},"{name}",' in page.replace(" ", "")
