"""`greenmec run --hosts`, against real sshds in network namespaces."""

import signal
import tempfile
from subprocess import PIPE, Popen

import pytest
from support import (
    DELAY_TOMLS,
    ENDLESS_TOML,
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
from support.deployments import PAPER_AGENTS
from support.ssh_hosts import ssh_hosts, under_way

import greenmec

pytestmark = pytest.mark.system


async def test_seven_hosts_give_the_local_bits_through_nat_a_kill_and_a_cut(tmp_path):
    out, settings = tmp_path / "out", {"algorithm.method": "bidding", "network.delay_s": 0.06}
    settings |= {"periods.count": 24, "mobility.speed_m_s": 14}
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
            await under_way(launcher, lambda: hosts.iterations("coordinator") > 3)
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


@pytest.mark.parametrize("kind", ["queued", pytest.param("priced", marks=pytest.mark.full)])
def test_hosts_give_the_local_bits_where_delay_counts(tmp_path, kind):
    with ssh_hosts(tmp_path / "hosts", ["one", "two"]) as (hosts, stack):
        hosts.serve(stack, "one", "10.77.0.1")
        hosts.serve(stack, "two", "10.77.0.2")
        run = hosts.run_command(tmp_path / "out", {"mvno-2": "two"}, DELAY_TOMLS[kind])
        done = hosts.greenmec(*run)
    assert done.returncode == 0, done.stderr
    runs = greenmec.load_result(tmp_path / "out"), in_memory(run[1])
    found, expected = ([period.allocation for period in run.by_period] for run in runs)
    assert found == expected and runs[0].mean_delay_s == runs[1].mean_delay_s > 0
    assert runs[0].throughput_bits > 0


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
        done = hosts.greenmec(
            "run", *files, "--ssh-config", hosts.config, "--out", tmp_path / "out"
        )
    refused(done, "nothing was started")
    table = {line.split()[0]: line for line in done.stderr.splitlines()}
    assert "port 22 is taken" in table["taken"] and "no greenmec; --install" in table["bare"]
    assert "10.77.0.4:7100 cannot be reached from taken" in table["walled"]
    assert "no login (Host key verification failed" in table["stranger"]
    assert "an older or broken greenmec" in table["old"] and not any((tmp_path / "out").iterdir())


async def test_what_the_user_has_set_up_for_logins_neither_blocks_a_run_nor_ends_with_it(tmp_path):
    with ssh_hosts(tmp_path / "hosts", ["one"]) as (hosts, stack):
        hosts.serve(stack, "one", "10.77.0.1")
        sockets = stack.enter_context(tempfile.TemporaryDirectory())  # their paths must be short
        own = f"ControlMaster auto\nControlPath {sockets}/%h\n" + hosts.config.read_text()
        hosts.config.write_text(
            f"RemoteCommand tmux\nPermitLocalCommand yes\nLocalCommand touch {tmp_path}/hit\n"
            f"LocalForward 10.9.9.9:7000 localhost:7000\nExitOnForwardFailure yes\n{own}"
        )
        async with hosts.started(*hosts.run_command(tmp_path / "out", (), ENDLESS_TOML)) as run:
            await under_way(run, lambda: hosts.iterations("one"))
            login = "ssh", "-F", write(tmp_path / "own", own), "one", "cat"
            session = stack.enter_context(Popen([*hosts.hub, *login], stdin=PIPE, stdout=PIPE))
            await until(lambda: any(line == "cat" for _, line in hosts.processes("one")))
            run.send_signal(signal.SIGINT)
            assert (await finished(run))[0] == 130
        assert session.communicate(b"still here")[0] == b"still here"
    assert not (tmp_path / "hit").exists()


def test_a_method_in_a_file_reaches_a_host_that_is_first_checked_for_its_imports(tmp_path):
    example = ROOT / "examples/equal_shares.py"
    file = write(tmp_path / "mine.py", "import numpy, only_here\n" + example.read_text())
    library = write(tmp_path / "library/only_here.py", "")
    with ssh_hosts(tmp_path / "hosts", ["one"]) as (hosts, stack):
        hosts.serve(stack, "one", "10.77.0.1")
        run = *hosts.run_command(tmp_path / "out"), "--method", file
        with pytest.MonkeyPatch.context() as patch:
            patch.setenv("PYTHONPATH", str(library.parent))
            refused(hosts.greenmec(*run), "only_here", "mine.py, line 1")
        library.rename(file.with_name(library.name))
        done = hosts.greenmec(*run)
    assert done.returncode == 0, done.stderr
    expected = in_memory(run[1], method=example)
    assert greenmec.load_result(tmp_path / "out").allocation == expected.allocation
