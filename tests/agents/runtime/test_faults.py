"""Faults cost time, and never change the result."""

import json
import os
import signal

import pytest
from support import (
    ENDLESS_TOML,
    ROOT,
    SMALL,
    SMALL_TOML,
    agents_of,
    cli,
    finished,
    in_memory,
    iterations_done,
    refused,
    started,
    until,
    write,
)
from support.containers import run, succeeds
from support.deployments import SMALL_AGENTS, deployed, namespaces
from support.seeds import first

import greenmec
from greenmec.agents.runtime import checkpoint, resumable_runner, save_schedule
from greenmec.offloading.basics.storage import FolderStorage
from greenmec.protocol.delivery.stream import Stream

pytestmark = pytest.mark.slow

SLOW_TOML = SMALL_TOML + "[network]\ndelay_s = 0.02\n"


def test_even_the_first_checkpoint_knows_when_the_run_began(monkeypatch):
    beginnings, save = [], resumable_runner.ResumableRunner.save

    def watching(self, state, **options):
        if "machine" in state:
            beginnings.append(state["solve_started"])
        save(self, state, **options)

    monkeypatch.setattr(resumable_runner.ResumableRunner, "save", watching)
    monkeypatch.setattr(save_schedule, "CHECKPOINT_BYTES", 0)
    in_memory(SMALL.replace({"algorithm.max_iterations": 2}))
    assert beginnings and None not in beginnings


def same(folder, expected):
    result = greenmec.load_result(folder)
    for ours, theirs in zip(*(one.by_period or [one] for one in (result, expected)), strict=True):
        assert (ours.allocation, ours.history) == (theirs.allocation, theirs.history)
    counted = greenmec.trace_stats(folder)
    assert counted["sent"] == counted["received"]
    assert counted["sent"] == {"messages": expected.messages, "bytes": expected.bytes}
    return counted


@pytest.mark.parametrize("method", first(2, ["admm", "bidding", "pricing"]))
async def test_the_launcher_restarts_each_role_after_sigkill(tmp_path, method):
    long_enough = SLOW_TOML.replace("[algorithm]", "[algorithm]\nprice_rounds = 80")
    long_enough += "[periods]\ncount = 30\n[mobility]\nspeed_m_s = 14\n" * (method == "bidding")
    out, scenario = tmp_path / "out", write(tmp_path / "s.toml", long_enough)
    expected = in_memory(scenario, method=method)
    rows = sum(len(period.history) for period in expected.by_period or [expected])
    async with started("run", scenario, "--out", out, "--method", method) as launcher:
        await until(lambda: len(agents_of(launcher)) == 5)
        agents_of(launcher)["mvno-1"].kill()  # during set-up
        for turn, victim in enumerate(["mvno-2", "inp-1", "datacenter", "coordinator"], 1):
            await until(lambda turn=turn: iterations_done(out) >= turn * rows // 6)
            if victim == "coordinator":  # its first file of state is only the claim on the folder
                await until(lambda: b"machine" in (out / "state/coordinator.state").read_bytes())
            agents_of(launcher)[victim].kill()
        code, output = await finished(launcher)
    assert code == 0 and output.count("restart 1 of 3") == 5, output
    assert same(out, expected)["groups"]["resends"]["messages"] > 0
    assert "resuming after iteration" in (out / "logs/coordinator.log").read_text()
    assert cli("trace", "replay", out).returncode == 0


async def test_agents_start_afresh_once_their_fork_server_is_killed(tmp_path, small_run):
    out, scenario = tmp_path / "out", write(tmp_path / "s.toml", SLOW_TOML)
    async with started("run", scenario, "--out", out) as launcher:
        await until(lambda: iterations_done(out) > 2)
        agents_of(launcher)["inp-1"].parent().kill()
        code, output = await finished(launcher)
    assert code == 0 and output.count("restart 1 of 3") == 5, output
    same(out, small_run)


async def test_a_run_killed_whole_can_be_resumed(tmp_path, small_run):
    out, scenario = tmp_path / "out", write(tmp_path / "s.toml", SLOW_TOML)
    async with started("run", scenario, "--out", out, "--trace", "off") as launcher:
        await until(lambda: iterations_done(out) > small_run.iterations // 2)
        refused(cli("run", "--resume", "--out", out), "another run is using")
        for process in [launcher, *agents_of(launcher).values()]:
            process.kill()
        await finished(launcher)
    assert not (out / "result.json").exists()
    refused(cli("run", scenario, "--out", out), "--resume")
    assert cli("run", "--resume", "--out", out).returncode == 0
    same(out, small_run)
    assert "already ended" in cli("run", "--resume", "--out", out).stderr


async def test_a_pause_is_waited_for_an_absence_ends_the_run_and_it_can_go_on(tmp_path, small_run):
    async with deployed(tmp_path, SLOW_TOML + "deadline_s = 4") as hosts:
        await hosts.start_the_rest()
        await until(lambda: iterations_done(hosts.out) > 1)
        hosts.processes["inp-1"].send_signal(signal.SIGSTOP)
        await until(lambda: "waiting for inp-1" in hosts.log("mvno-1").partition("are ready")[2])
        reached = iterations_done(hosts.out)
        hosts.processes["inp-1"].send_signal(signal.SIGCONT)
        await until(lambda: iterations_done(hosts.out) > reached + 1)

        hosts.processes.pop("mvno-2").kill()
        for code, output in (await hosts.ends()).values():
            assert code == 5 and "mvno-2 was lost at step" in output
        result = greenmec.load_result(hosts.out)
        assert (result.status, result.lost_agent) == ("agent_lost", "mvno-2") and result.history

        await hosts.start(*SMALL_AGENTS)
        await hosts.succeeds()
    same(hosts.out, small_run)


def peers_have_let_go(out):
    """Whether an MVNO has saved that it no longer keeps its first messages to the InP."""
    state = checkpoint.load(FolderStorage(out), "mvno-1")
    return "delivery" in state and Stream.restored(state["delivery"]["inp-1"]).discarded > 0


async def test_an_agent_that_lost_its_state_is_named(tmp_path):
    async with deployed(tmp_path, ENDLESS_TOML + "[network]\ndeadline_s = 10") as hosts:
        await hosts.start_the_rest()
        await until(lambda: peers_have_let_go(hosts.out))
        hosts.processes["inp-1"].kill()
        await hosts.processes["inp-1"].wait()
        hosts.out = tmp_path / "elsewhere"
        await hosts.start("inp-1")
        for code, output in (await hosts.ends()).values():
            assert code == 5 and "inp-1 lost its recovery state" in output


async def test_a_lost_coordinator_ends_the_run_everywhere(tmp_path):
    async with deployed(tmp_path, ENDLESS_TOML + "[network]\ndeadline_s = 2") as hosts:
        await hosts.start_the_rest()
        await until(lambda: iterations_done(hosts.out))
        hosts.processes.pop("coordinator").kill()
        for code, output in (await hosts.ends()).values():
            assert code == 5 and "coordinator was lost at step" in output


def test_a_long_computation_is_no_death_and_shows_in_the_stats(tmp_path, monkeypatch):
    example = (ROOT / "examples/equal_shares.py").read_text()
    write(
        tmp_path / "slow.py", example.replace("askers =", "__import__('time').sleep(5); askers =")
    )
    monkeypatch.syspath_prepend(tmp_path)
    scenario = SMALL.replace({"network.deadline_s": 2})
    assert greenmec.run(scenario, method="slow:METHOD", out=tmp_path / "out").status == "converged"
    agents = greenmec.trace_stats(tmp_path / "out")["agents"]
    assert max(agents, key=lambda name: agents[name]["computing_s"]) == "inp-1"


@pytest.mark.parametrize("network", ["zmq", "memory"])
def test_users_can_ask_for_delay_jitter_and_loss(tmp_path, small_run, network):
    scenario = SMALL.replace(
        {"network.loss": 0.1, "network.jitter_s": 0.002, "network.delay_s": 0.001}
    )
    greenmec.run(scenario, out=tmp_path, network=network)
    assert same(tmp_path, small_run)["groups"]["resends"]["messages"] > 0.03 * small_run.messages


def test_recovery_state_does_not_grow_with_the_run(tmp_path, monkeypatch):
    sizes, write_file = [], FolderStorage.write

    def watching(self, name, data, **options):
        if name == "state/mvno-1.state":
            sizes.append(len(data))
        write_file(self, name, data, **options)

    monkeypatch.setattr(FolderStorage, "write", watching)
    monkeypatch.setattr(save_schedule, "CHECKPOINT_BYTES", 3000)
    endless = greenmec.Scenario.load(write(tmp_path / "s.toml", ENDLESS_TOML))
    changes = {"algorithm.max_iterations": 400, "algorithm.max_inner_iterations": 1}
    in_memory(endless.replace(changes), out=tmp_path / "out")
    assert len(sizes) > 30 and max(sizes) < 2 * max(sizes[:10])


@pytest.mark.system
def test_a_full_disk_is_named(tmp_path):
    if os.geteuid() or not succeeds("mount", "-t", "tmpfs", "-o", "size=2m", "tmpfs", tmp_path):
        pytest.skip("a small file system needs root")
    try:
        done = cli("run", "--out", tmp_path / "out")
    finally:
        run("umount", "--lazy", tmp_path)
    assert done.returncode == 5 and "No space left on device" in done.stdout + done.stderr
    assert "Traceback" not in done.stdout + done.stderr


@pytest.mark.system
async def test_a_partition_packet_loss_and_resets_between_hosts(tmp_path, small_run):
    def firewall(agent, *rules):
        chain = "chain in { type filter hook input priority 0; " + "; ".join(rules) + "; }"
        script = "flush ruleset\n" + (f"table inet faults {{ {chain}; }}\n" if rules else "")
        run(*prefixes[agent], "nft", "-f", "-", input=script)

    def dropped(agent):
        listing = json.loads(run(*prefixes[agent], "nft", "-j", "list", "ruleset"))["nftables"]
        return listing[-1]["rule"]["expr"][-2]["counter"]["packets"]

    lossy = "meta l4proto tcp numgen random mod 100 < 5 counter drop"
    with namespaces(SMALL_AGENTS) as (prefixes, lines):
        for agent in SMALL_AGENTS:
            firewall(agent, lossy)
        async with deployed(tmp_path, SMALL_TOML, lines, prefixes=prefixes) as hosts:
            await hosts.start_the_rest()
            await until(lambda: iterations_done(hosts.out) > 2)
            firewall("mvno-1", "meta l4proto tcp counter drop")
            await until(lambda: "waiting for" in hosts.log("mvno-1").partition("are ready")[2])
            await until(lambda: dropped("mvno-1") > 15)  # so TCP has begun to back off
            assert not (hosts.out / "result.json").exists()
            firewall("mvno-1", lossy)
            reached = iterations_done(hosts.out)
            await until(lambda: iterations_done(hosts.out) > reached + 1)
            firewall("inp-1", "meta l4proto tcp counter reject with tcp reset")
            await until(lambda: dropped("inp-1") > 2 or (hosts.out / "result.json").exists())
            firewall("inp-1", lossy)
            await hosts.succeeds(timeout=240)
        assert sum(map(dropped, SMALL_AGENTS)) > 10
    same(hosts.out, small_run)
