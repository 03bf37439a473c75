"""`greenmec run` with real processes and sockets."""

import asyncio
import csv
import json
import os
import pty
import signal
import subprocess

import psutil
import pytest
from support import (
    COMMAND,
    ENDLESS_TOML,
    SMALL,
    SMALL_TOML,
    agents_of,
    cli,
    finished,
    gone,
    iterations_done,
    refused,
    started,
    until,
    write,
)

import greenmec
from greenmec.agents.roles.bundle import Bundle
from greenmec.launcher.folder.summary import summary

AGENTS = ["coordinator", "datacenter", "inp-1", "inp-2", "mvno-1", "mvno-2", "mvno-3"]


def test_the_run_folder_has_everything(paper_run):
    folder = paper_run.folder
    stored = json.loads((folder / "result.json").read_text())
    assert (stored["format"], stored["status"], stored["method"]) == (1, "converged", "admm")
    with (folder / "allocation.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert rows == [{key: str(value) for key, value in row.items()} for row in stored["allocation"]]
    assert len(rows) == 60 and iterations_done(folder) == stored["iterations"]
    assert sorted(path.stem for path in (folder / "logs").glob("*.log")) == AGENTS
    assert sorted(path.stem for path in (folder / "traces").glob("*.trace")) == AGENTS
    assert greenmec.check(folder / "scenario.toml", paper_run) == []
    assert greenmec.load_result(folder) == paper_run


def test_the_summary_tells_a_newcomer_what_matters(paper_run):
    text = summary(paper_run)
    for words in ("converged", "12 J of no offloading", "above the optimum", " MB"):
        assert words in text
    assert f"{paper_run.messages:,}" in text and str(paper_run.iterations) in text


def test_a_bundle_holds_its_own_agents_data_only(paper_run):
    layout = greenmec.Scenario().layout()
    for name in AGENTS:
        folder = paper_run.folder / "bundles" / name
        stored = b"".join(path.read_bytes() for path in folder.iterdir())
        held = {
            layout.ues.owners[ue]
            for ue, gain in zip(layout.links.ue, layout.links.gain, strict=True)
            if gain.tobytes() in stored
        }
        assert held == ({name[-1]} if name.startswith("mvno") else set())
        assert Bundle.load(folder).name == name


async def test_two_runs_at_once_get_their_own_ports_and_folders(tmp_path, small_run):
    scenario = write(tmp_path / "s.toml", SMALL_TOML)
    async with (
        started("run", scenario, cwd=tmp_path) as first,
        started("run", scenario, cwd=tmp_path) as second,
    ):
        ends = await asyncio.gather(finished(first), finished(second))
    assert [code for code, _ in ends] == [0, 0]
    assert "\033" not in ends[0][1]
    results = [greenmec.load_result(folder) for folder in (tmp_path / "runs").iterdir()]
    assert [result.allocation for result in results] == [small_run.allocation] * 2


@pytest.mark.slow
async def test_the_python_api_works_inside_a_running_event_loop(small_run):
    result = greenmec.run(SMALL)
    assert result.allocation == small_run.allocation and result.folder is None


@pytest.mark.slow
def test_a_run_folder_may_have_any_name(tmp_path, small_run):
    out = tmp_path / os.fsdecode(b"greenmec.agents -m \xff $HOME")
    assert greenmec.run(SMALL, out=out).allocation == small_run.allocation


@pytest.mark.slow
def test_json_prints_the_result_alone_and_a_folder_is_not_overwritten_unasked(tmp_path):
    out, scenario = tmp_path / "out", write(tmp_path / "s.toml", SMALL_TOML)
    arguments = "run", scenario, "--out", out, "--json", "--network", "memory"
    first = cli(*arguments)
    assert first.stdout == (out / "result.json").read_text()
    notes = write(out / "notes.txt", "mine")
    refused(cli(*arguments, "--seed", 2), "--force")
    assert first.stdout == (out / "result.json").read_text()
    assert json.loads(cli(*arguments, "--seed", 2, "--force").stdout)["seed"] == 2
    assert notes.read_text() == "mine"
    refused(cli("run", out / "scenario.toml", "--out", out, "--force"), "own input")


@pytest.mark.slow
def test_force_spares_a_folder_that_is_no_run(tmp_path):
    mine = write(tmp_path / "scenario.toml", "seed = 3")
    refused(cli("run", "--out", tmp_path, "--force"), "not a run folder")
    assert mine.read_text() == "seed = 3"


@pytest.mark.slow
def test_an_infeasible_scenario_exits_3_and_says_how_much_can_be_carried(tmp_path):
    done = cli("run", "--set", "topology.ues_per_mvno=2", cwd=tmp_path)
    assert done.returncode == 3
    assert "can carry at most" in done.stdout and "80 Mbit" in done.stdout


@pytest.mark.slow
def test_a_terminal_gets_one_live_line(tmp_path):
    leader, follower = pty.openpty()
    arguments = ["run", "--network", "memory", "--set", "algorithm.max_iterations=100"]
    environment = os.environ | {"TERM": "xterm"}
    subprocess.run([*COMMAND, *arguments], stderr=follower, cwd=tmp_path, env=environment)
    assert b"\r\033[Kiteration " in os.read(leader, 4096)
    os.close(leader)
    os.close(follower)


@pytest.mark.parametrize(
    ("number", "code"), [(signal.SIGINT, 130), (signal.SIGTERM, 130), (signal.SIGKILL, -9)]
)
@pytest.mark.slow
async def test_no_agent_outlives_the_launcher(tmp_path, number, code):
    out = tmp_path / "out"
    async with started("run", write(tmp_path / "s.toml", ENDLESS_TOML), "--out", out) as launcher:
        await until(lambda: iterations_done(out))
        agents = agents_of(launcher)
        assert len(agents) == 5
        family = psutil.Process(launcher.pid).children(recursive=True)
        launcher.send_signal(number)
        exit_code, output = await finished(launcher)
    assert exit_code == code and "Traceback" not in output
    await until(lambda: all(map(gone, family)), timeout=15)


@pytest.mark.slow
async def test_a_forked_agent_goes_by_its_name_and_holds_its_own_port_only(tmp_path):
    out = tmp_path / "out"
    async with started("run", write(tmp_path / "s.toml", ENDLESS_TOML), "--out", out) as launcher:
        await until(lambda: iterations_done(out))
        agents = agents_of(launcher)
        assert len(agents) == 5
        for name, agent in agents.items():
            assert agent.name() == name and "forkserver" in agent.parent().cmdline()[-1]
            listening = [c.laddr for c in agent.net_connections() if c.status == "LISTEN"]
            own = Bundle.load(out / "bundles" / name).manifest.agents[name].address
            assert [f"{ip}:{port}" for ip, port in listening] == [own]


@pytest.mark.parametrize("victim", ["mvno-2", "coordinator"])
@pytest.mark.slow
async def test_a_dead_agent_ends_the_run_with_its_name_and_log(tmp_path, victim):
    out, scenario = tmp_path / "out", write(tmp_path / "s.toml", ENDLESS_TOML)
    async with started("run", scenario, "--out", out, "--set", "network.restarts=0") as launcher:
        await until(lambda: iterations_done(out))
        agents = agents_of(launcher)
        agents[victim].kill()
        code, output = await finished(launcher)
    assert code == 5 and f"{victim} was killed" in output and f"logs/{victim}.log" in output
    result = greenmec.load_result(out)
    assert (result.status, result.lost_agent) == ("agent_lost", victim) and result.history
    assert all(map(gone, agents.values()))
