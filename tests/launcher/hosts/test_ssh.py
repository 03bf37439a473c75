"""`greenmec run --hosts`, against real sshds in network namespaces."""

import json
import signal
import site
import subprocess
from pathlib import Path

import pytest
from support import (
    COMMAND,
    ROOT,
    SMALL_TOML,
    cli,
    finished,
    in_memory,
    refused,
    started,
    until,
    write,
)
from support.deployments import PAPER_AGENTS, SMALL_AGENTS
from support.ssh_hosts import ssh_hosts

import greenmec

pytestmark = pytest.mark.system


def on_hub(hosts, *arguments):
    command = [*hosts.hub, *COMMAND, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=240)


def iterations(hosts, name):
    return sum(path.read_bytes().count(b"\n") for path in hosts.home(name).rglob("history.csv"))


async def under_way(launcher, condition):
    await until(lambda: launcher.returncode is not None or condition(), 240)
    assert launcher.returncode is None, await finished(launcher)


@pytest.mark.parametrize(("method", "periods"), [("pricing", 3), ("bidding", 24)])
async def test_seven_hosts_give_the_local_bits_through_nat_a_kill_and_a_cut(
    tmp_path, method, periods
):
    out, settings = tmp_path / "out", {"algorithm.method": method, "network.delay_s": 0.06}
    settings |= {"periods.count": periods, "mobility.speed_m_s": 14}
    with ssh_hosts(tmp_path / "hosts", [*PAPER_AGENTS, "router"]) as (hosts, stack):
        lines = {}
        hosts.serve(stack, "router", "10.77.0.8")
        for number, name in enumerate(PAPER_AGENTS, 1):
            address = f"10.77.0.{number}"
            lines[name] = f'ssh = "{name}", address = "{address}:7100"'
            if name == "mvno-2":
                address, lines[name] = (
                    hosts.put_behind_nat(name, "router"),
                    'ssh = "mvno-2", listens = false',
                )
            hosts.serve(stack, name, address, via="router" if name == "mvno-2" else None)
        lines["inp-1"] += ', folder = "a b/$(touch hit);\'`touch hit`"'
        file = write(
            tmp_path / "hosts.toml", "".join(f"{n} = {{ {v} }}\n" for n, v in lines.items())
        )
        flags = "--hosts", file, "--ssh-config", hosts.config, "--out", out
        sets = [f"--set={key}={value}" for key, value in settings.items()]
        async with started("run", *flags, *sets, prefix=hosts.hub) as launcher:
            await under_way(launcher, lambda: iterations(hosts, "coordinator") > 3)
            for name in PAPER_AGENTS:
                assert [
                    path.parent.parent.name for path in hosts.home(name).rglob("bundle.toml")
                ] == [name]
            hosts.running("mvno-2", "greenmec.agents")[0].kill()
            for session in hosts.running("coordinator", "sshd:"):
                session.kill()
            code, output = await finished(launcher, 240)
        assert code == 0 and "mvno-2 was killed by signal 9" in output, output
        assert "No connection to coordinator" in output
        await until(lambda: not any(hosts.running(name, "greenmec") for name in PAPER_AGENTS))
        assert not hosts.secret_keys() and not list(tmp_path.rglob("hit"))
        assert not any(list(hosts.home(name).rglob("*.trace")) for name in PAPER_AGENTS)
    runs = greenmec.load_result(out), in_memory(greenmec.Scenario().replace(settings))
    found, expected = ([period.allocation for period in run.by_period] for run in runs)
    assert found == expected and not (out / "state/hosts.json").exists()
    assert "only connects out, encrypted" in (out / "logs/mvno-2.log").read_text()
    assert cli("trace", "replay", out).stdout.count("messages identical\n") == 7


def libraries_without_greenmec(folder):
    """With these on its path, pip finds all that it needs installed, and needs no index."""
    folder.mkdir()
    for path in Path(site.getsitepackages()[0]).iterdir():
        if not path.name.startswith(("greenmec", "_greenmec", "_editable", "pip")):
            (folder / path.name).symlink_to(path)
    return folder


def test_one_table_says_what_is_wrong_with_each_host(tmp_path):
    names = ["bare", "old", "taken", "walled", "stranger"]
    with ssh_hosts(tmp_path / "hosts", names) as (hosts, stack):
        for number, name in enumerate(names, 1):
            hosts.serve(stack, name, f"10.77.0.{number}", has_greenmec=name != "bare")
        hosts.config.write_text(
            "Host stranger\n HostKeyAlias unheard-of\n" + hosts.config.read_text()
        )
        write(hosts.home("old") / "old", "#!/bin/sh\necho No such command >&2; exit 2\n").chmod(
            0o755
        )
        lines = [
            'coordinator = { ssh = "taken", address = "10.77.0.3:22" }',
            'datacenter = { ssh = "bare", address = "10.77.0.1:7100" }',
            'mvno-1 = { ssh = "walled", address = "10.77.0.4:7100", bind = "127.0.0.1:7100" }',
            'mvno-2 = { ssh = "stranger", address = "10.77.0.5:7100" }',
            'inp-1 = { ssh = "old", address = "10.77.0.2:7100", greenmec = "~/old" }',
        ]
        files = (
            write(tmp_path / "s.toml", SMALL_TOML),
            "--hosts",
            write(tmp_path / "h.toml", "\n".join(lines)),
        )
        done = on_hub(hosts, "run", *files, "--ssh-config", hosts.config, "--out", tmp_path / "out")
    refused(done, "nothing was started")
    table = {line.split()[0]: line for line in done.stderr.splitlines()}
    assert "port 22 is taken" in table["taken"] and "no greenmec; --install" in table["bare"]
    assert "10.77.0.4:7100 cannot be reached from taken" in table["walled"]
    assert "no login (Host key verification failed" in table["stranger"]
    assert "an older or broken greenmec" in table["old"] and not any((tmp_path / "out").iterdir())


async def test_a_run_is_installed_interrupted_resumed_and_attached_to(tmp_path, small_run):
    out, scenario = (
        tmp_path / "out",
        write(tmp_path / "s.toml", SMALL_TOML + "[network]\ndelay_s = 0.05\n"),
    )
    with ssh_hosts(tmp_path / "hosts", ["one"]) as (hosts, stack):
        offline = {"PYTHONPATH": libraries_without_greenmec(tmp_path / "lib"), "PIP_NO_INDEX": 1}
        hosts.serve(stack, "one", "10.77.0.1", has_greenmec=False, **offline)
        lines = (
            f'{n} = {{ ssh = "one", address = "10.77.0.1:710{k}" }}\n'
            for k, n in enumerate(SMALL_AGENTS)
        )
        flags = "--hosts", write(tmp_path / "h.toml", "".join(lines)), "--ssh-config", hosts.config
        async with started(
            "run", scenario, *flags, "--install", "--out", out, prefix=hosts.hub
        ) as launcher:
            await under_way(launcher, lambda: iterations(hosts, "one") > 3)
            launcher.send_signal(signal.SIGINT)
            code, output = await finished(launcher)
        assert code == 130 and "Installing greenmec on one" in output and "--resume" in output, (
            output
        )
        assert not hosts.running("one", "greenmec.") and not hosts.secret_keys()
        assert json.loads(on_hub(hosts, "status", out, "--json").stdout)["state"] == "not running"

        async with started("run", "--resume", "--out", out, prefix=hosts.hub) as launcher:
            await under_way(launcher, lambda: len(hosts.running("one", "greenmec.agents")) == 5)
            launcher.kill()
            await finished(launcher)
        for keeper in hosts.running("one", "/inp-1 "):  # as when its host is restarted
            keeper.kill()
        done = on_hub(hosts, "run", "--resume", "--out", out)
        assert done.returncode == 0 and "Attached" in done.stderr, done.stderr
        assert "inp-1 is no longer running on one, and is started again" in done.stderr
    assert greenmec.load_result(out).allocation == small_run.allocation


def test_a_method_in_a_file_reaches_a_host_that_is_first_checked_for_its_imports(tmp_path):
    example = ROOT / "examples/equal_shares.py"
    file = write(tmp_path / "mine.py", "import numpy, only_here\n" + example.read_text())
    library = write(tmp_path / "library/only_here.py", "")
    with ssh_hosts(tmp_path / "hosts", ["one"]) as (hosts, stack):
        hosts.serve(stack, "one", "10.77.0.1")
        lines = (
            f'{n} = {{ ssh = "one", address = "10.77.0.1:710{k}" }}\n'
            for k, n in enumerate(SMALL_AGENTS)
        )
        run = "run", write(tmp_path / "s.toml", SMALL_TOML), "--method", file
        run += "--hosts", write(tmp_path / "h.toml", "".join(lines)), "--ssh-config", hosts.config
        with pytest.MonkeyPatch.context() as patch:
            patch.setenv("PYTHONPATH", str(library.parent))
            refused(on_hub(hosts, *run, "--out", tmp_path / "out"), "only_here", "mine.py, line 1")
        library.rename(file.with_name(library.name))
        done = on_hub(hosts, *run, "--out", tmp_path / "out")
    assert done.returncode == 0, done.stderr
    expected = in_memory(tmp_path / "s.toml", method=example)
    assert greenmec.load_result(tmp_path / "out").allocation == expected.allocation
