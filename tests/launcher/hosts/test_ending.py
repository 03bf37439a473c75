"""Runs on hosts that go wrong: nothing is lost, nobody is wrongly blamed, and nothing is left."""

import json
import re
import shutil
import signal
from pathlib import Path

import pytest
from support import ENDLESS_TOML, SMALL_TOML, cli, finished, refused, until, write
from support.containers import small_disk
from support.seeds import first
from support.ssh_hosts import ssh_hosts, under_way

import greenmec

pytestmark = pytest.mark.system

SLOW = SMALL_TOML + "[network]\ndelay_s = 0.03\n"


@pytest.fixture
def two(tmp_path):
    """The hosts, and a stack. The test starts that of `far`, since it may mount there first."""
    with ssh_hosts(tmp_path / "hosts", ["near", "far"]) as (hosts, stack):
        hosts.serve(stack, "near", "10.77.0.1")
        hosts.serve_far = lambda: hosts.serve(stack, "far", "10.77.0.2")
        yield hosts, stack


async def test_a_dead_coordinator_is_named_and_its_files_are_remembered_until_removed(
    two, tmp_path
):
    (hosts, _), out = two, tmp_path / "out"
    hosts.serve_far()
    scenario = ENDLESS_TOML + "[network]\ndeadline_s = 10\ndelay_s = 0.02\n"
    async with hosts.started(*hosts.run_command(out, {"coordinator": "far"}, scenario)) as run:
        await under_way(run, lambda: hosts.iterations("far") > 5)
        hosts.crash("far")
        code, output = await finished(run)
    result = greenmec.load_result(out)
    assert (code, result.lost_agent) == (5, "coordinator") and result.iterations >= 5, output
    assert "Its log is on far" in result.reason
    logs = re.findall(r"\S+\.log", output)
    assert logs and all(Path(log).exists() for log in logs)

    refused(hosts.greenmec("run", "--resume", "--out", out), "no login")
    assert greenmec.load_result(out) == result

    (folder,) = hosts.home("far").glob(".local/state/greenmec/*/coordinator")
    place = f"far:~/{folder.relative_to(hosts.home('far'))}"
    cleaned = hosts.greenmec("clean", out)
    assert cleaned.returncode == 1 and place in cleaned.stderr and not hosts.files("near")
    refused(hosts.greenmec("run", "--resume", "--out", out), "have been cleaned")
    for _ in range(2):
        local = hosts.greenmec("run", hosts.folder / "s.toml", "--set=algorithm.max_iterations=1",
                               "--network=memory", "--out", out, "--force")  # fmt: skip
        assert place in local.stderr and (out / "allocation.csv").exists()
    hosts.serve_far()
    assert hosts.greenmec("clean", out).returncode == 0
    assert not hosts.files("far") and not (out / "left-on-hosts.json").exists()


async def test_a_run_outlives_its_terminal_and_a_host_that_is_gone_at_the_end(
    two, tmp_path, small_run
):
    (hosts, _), out = two, tmp_path / "out"
    hosts.serve_far()
    async with hosts.started(*hosts.run_command(out, {"inp-1": "far"}, SLOW)) as run:
        await under_way(run, lambda: hosts.iterations("near") > 2)
        run.send_signal(signal.SIGHUP)
        await finished(run)
    await until(lambda: not hosts.running("near", "hosts.daemon"), 240)
    hosts.crash("far")
    done = hosts.greenmec("run", "--resume", "--out", out)
    assert done.returncode == 0 and "The files of inp-1" in done.stderr, done.stderr
    assert greenmec.load_result(out).allocation == small_run.allocation
    assert not hosts.files("near") and hosts.files("far")

    shutil.rmtree(hosts.home("far"))  # it returns with a new disk
    hosts.serve_far()
    hosts.crash("near")  # which has nothing left, and so is not missed
    done = hosts.greenmec("run", "--resume", "--out", out)
    assert done.returncode == 0 and "hosts of inp-1 no longer have" in done.stderr, done.stderr
    assert not (out / "state/hosts.json").exists()


@pytest.mark.parametrize("is_down", first(1, [False, True]), ids=["by force", "by a later clean"])
async def test_a_replaced_result_that_nobody_has_seen_is_kept(two, tmp_path, small_run, is_down):
    (hosts, _), out = two, tmp_path / "out"
    hosts.serve_far()
    command = hosts.run_command(out, {"coordinator": "far"}, SLOW)
    async with hosts.started(*command) as run:
        await under_way(run, lambda: hosts.iterations("far"))
    await until(lambda: not hosts.running("far", "hosts.daemon"), 240)
    if is_down:
        hosts.crash("far")
    other = command[1], "--network=memory", "--seed=9"
    done = hosts.greenmec("run", *other, "--out", out, "--force")
    if is_down:
        assert "far:~/" in done.stderr
        hosts.serve_far()
        done = hosts.greenmec("clean", out)
    (kept,) = out.glob("recovered-*")
    assert done.returncode == 0 and f"Its result is in {kept}" in done.stderr, done.stderr
    assert greenmec.load_result(kept).allocation == small_run.allocation
    assert greenmec.load_result(out).seed == 9 and not hosts.files("near") + hosts.files("far")


async def test_a_run_under_way_is_traced_spared_by_a_bad_force_stopped_and_cleaned(two, tmp_path):
    (hosts, _), out = two, tmp_path / "out"
    hosts.serve_far()
    far, endless = {"inp-1": "far"}, ENDLESS_TOML + "[network]\ndelay_s = 0.1\n"
    async with hosts.started(*hosts.run_command(out, far, endless)) as run:
        await under_way(run, lambda: hosts.iterations("near") > 2)
        assert "inp-1" in hosts.greenmec("trace", "list", out, "--iterations=1").stdout
        refused(hosts.greenmec("clean", out), "still going", "greenmec stop")
        run.kill()
    agents = hosts.running("near", "greenmec.agents")
    refused(hosts.greenmec("clean", out), "still going")
    mistyped = hosts.run_command(out, far, inp_1={"address": "10.77.0.1:7104"})
    refused(hosts.greenmec(*mistyped, "--force"), "10.77.0.1:7104 cannot be reached")
    assert len(agents) == 4 and hosts.running("near", "greenmec.agents") == agents

    async with hosts.started(*hosts.run_command(out, far, endless), "--force") as run:
        await under_way(run, lambda: not any(agent.is_running() for agent in agents))
        await under_way(run, lambda: len(hosts.running("near", "greenmec.agents")) == 4)
        await under_way(run, lambda: hosts.iterations("near") > 2)
        stopped = hosts.greenmec("stop", out)
        assert stopped.returncode == 0 and "--resume" in stopped.stdout, stopped.stderr
        assert (await finished(run))[0] == 130
    assert not hosts.secret_keys() and not hosts.running("near", "greenmec.")
    hosts.crash("far")
    counted = hosts.greenmec("trace", "stats", out, "--json")
    assert json.loads(counted.stdout)["messages"] > 0 and "inp-1 is missing or" in counted.stderr
    hosts.serve_far()
    assert hosts.greenmec("clean", out).returncode == 0
    assert not hosts.files("near") and not hosts.files("far")
    refused(cli("run", "--resume", "--out", out), "cannot go on")


async def test_a_start_that_fails_leaves_nothing_and_the_corrected_run_is_followed(two, tmp_path):
    (hosts, stack), out, far = two, tmp_path / "out", {"inp-1": "far"}
    cramped = {
        "folder": str(small_disk(stack, tmp_path / "disk", "nr_inodes=4"))
    }  # to pass preflight
    hosts.serve_far()
    blocked = {"folder": str(write(tmp_path / "file", "") / "runs")}
    refused(hosts.greenmec(*hosts.run_command(out, far, inp_1=blocked)), "cannot write in")
    failed = hosts.greenmec(*hosts.run_command(out, far, inp_1=cramped))
    assert failed.returncode and "No space left" in failed.stderr, failed.stderr
    assert not [*hosts.files("near"), *(tmp_path / "disk").iterdir(), *out.iterdir()]

    async with (
        hosts.started(*hosts.run_command(out, far, SLOW)) as run,
        hosts.started("trace", "list", out, "--follow", "--json") as follower,
    ):
        (code, output), (_, followed) = await finished(run, 240), await finished(follower)
    assert code == 0, output
    listed = cli("trace", "list", out, "--json").stdout
    ids = [sorted(json.loads(line)["id"] for line in t.splitlines()) for t in (followed, listed)]
    assert ids[0] == ids[1] and len(ids[0]) == greenmec.load_result(out).messages


def test_an_agent_on_a_full_disk_is_named_and_not_restarted(two, tmp_path):
    (hosts, stack), out = two, tmp_path / "out"
    disk = {"folder": str(small_disk(stack, tmp_path / "disk", "size=200k"))}
    hosts.serve_far()
    done = hosts.greenmec(*hosts.run_command(out, {"inp-1": "far"}, ENDLESS_TOML, inp_1=disk))
    result = greenmec.load_result(out)
    assert (done.returncode, result.lost_agent) == (5, "inp-1") and "No space left" in result.reason
    assert "started again" not in done.stderr and "restart" not in done.stderr
    assert hosts.greenmec("clean", out).returncode == 0 and not any((tmp_path / "disk").iterdir())
