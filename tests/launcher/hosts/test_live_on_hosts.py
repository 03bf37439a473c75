"""A live run against real sshds in network namespaces."""

import json
import signal

import pytest
from support import SMALL_TOML, finished, started, until
from support.ssh_hosts import ssh_hosts, under_way

import greenmec
from greenmec.launcher.folder.status import last_closed

pytestmark = pytest.mark.system

# Without a floor no period is infeasible, however many run.
LIVE = SMALL_TOML.replace("= 20e6", "= 0")
LIVE += "[periods]\ninterval_s = 0.2\nkeep = 3\n[network]\nrestarts = 0\n"


async def test_a_live_run_outlives_a_party_a_host_and_its_launcher_and_ends_on_ctrl_c(tmp_path):
    out = tmp_path / "out"
    with ssh_hosts(tmp_path / "hosts", ["near", "far"]) as (hosts, stack):
        hosts.serve(stack, "near", "10.77.0.1")
        hosts.serve(stack, "far", "10.77.0.2")
        resume = "run", "--resume", "--out", out

        async def closes(launcher, condition):
            def is_met():
                folders = hosts.home("near").glob(".local/state/greenmec/*/coordinator/out")
                return any(condition(period) for period in filter(None, map(last_closed, folders)))

            await until(lambda: launcher.returncode is not None or is_met(), 120)
            assert launcher.returncode is None, await finished(launcher)

        async with hosts.started(*hosts.run_command(out, {"mvno-2": "far"}, LIVE), "--live") as run:
            await closes(run, lambda period: period["period"] > 6)
            hosts.running("far", "greenmec.agents")[0].kill()
            await closes(run, lambda period: "mvno-2" in period["absent"])
            run.kill()
            await finished(run)
        status = json.loads(hosts.greenmec("status", out, "--json").stdout)
        assert status["state"] == "running" and status["last_closed"]["absent"]

        reachable = hosts.config.read_text()
        async with started(*resume, prefix=hosts.hub) as run:
            said = ""
            while "mvno-2 was killed by signal 9" not in said:
                line = await run.stdout.readline()
                assert line, said
                said += line.decode()
            assert "Attached" in said
            hosts.config.write_text("Host far\n Port 1\n" + reachable)
            for session in hosts.running("far", "sshd:"):
                session.kill()
            run.send_signal(signal.SIGINT)
            code, output = await finished(run)
        assert code == 0 and "The files of mvno-2" in output, output
        assert greenmec.load_result(out).absences["mvno-2"] > 0
        assert (out / "earlier/periods.csv").exists() and not list(out.rglob("mvno-2.trace"))
        assert not list(hosts.home("near").rglob("*.trace"))

        hosts.config.write_text(reachable)
        assert hosts.greenmec(*resume).returncode == 0
        assert (out / "logs/mvno-2.log").exists() and not (out / "state/hosts.json").exists()
        assert not hosts.secret_keys() and not list(hosts.home("far").rglob("*.trace"))


async def test_a_live_run_whose_coordinator_is_down_is_stopped_with_its_totals(tmp_path):
    out = tmp_path / "out"
    with ssh_hosts(tmp_path / "hosts", ["one"]) as (hosts, stack):
        hosts.serve(stack, "one", "10.77.0.1")
        async with hosts.started(*hosts.run_command(out, (), LIVE), "--live") as run:
            tables = ".local/state/greenmec/*/coordinator/out/earlier/periods.csv"
            await until(lambda: any(hosts.home("one").glob(tables)), 120)
            for process in hosts.running("one", "greenmec.agents"):
                if "/coordinator/" in " ".join(process.cmdline()):
                    process.kill()
            assert (await finished(run))[0] == 5
        stopped = hosts.greenmec("stop", out)
        assert stopped.returncode == 0 and "Periods" in stopped.stdout, stopped.stderr
        assert greenmec.load_result(out).periods >= 3 and not hosts.files("one")


@pytest.mark.full
async def test_a_live_run_is_followed_across_its_files_and_stopped_without_its_launcher(tmp_path):
    out = tmp_path / "out"
    with ssh_hosts(tmp_path / "hosts", ["one"]) as (hosts, stack):
        hosts.serve(stack, "one", "10.77.0.1")
        async with hosts.started(*hosts.run_command(out, (), LIVE), "--live") as run:
            await under_way(run, lambda: hosts.iterations("one"))
        async with hosts.started("trace", "list", out, "--follow", "--json") as follower:
            periods = set()
            while len(periods) < 8:  # and periods.keep is 3
                periods.add(json.loads(await follower.stdout.readline())["period"])
            stopped = hosts.greenmec("stop", out)
            assert (await finished(follower))[0] == 0
        assert stopped.returncode == 0 and "Periods" in stopped.stdout, stopped.stderr
        assert greenmec.load_result(out).periods >= max(periods) - 1
        assert not hosts.files("one") and not hosts.running("one", "greenmec.")
