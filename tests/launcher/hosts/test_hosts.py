"""Agents on separate hosts."""

import shutil
import socket

import pytest
from support import SMALL, SMALL_TOML, cli, finished, free_ports, refused, started, until, write
from support.deployments import PAPER_AGENTS, SMALL_AGENTS, Deployment, deployed, namespaces

import greenmec
from greenmec.launcher.hosts.deploy import own_bundle
from greenmec.launcher.hosts.hosts_file import Host, read_hosts
from greenmec.launcher.local.run import run_in_memory
from greenmec.offloading.basics.files import write_csv
from greenmec.offloading.basics.storage import MemoryStorage

pytestmark = pytest.mark.slow


@pytest.mark.system
async def test_seven_hosts_started_in_reverse_order_give_the_same_bits(tmp_path, paper_run):
    with namespaces(PAPER_AGENTS) as (prefixes, lines):
        async with deployed(tmp_path, "", lines, prefixes=prefixes) as hosts:
            for name in reversed(PAPER_AGENTS[1:]):
                await hosts.start(name)
                await until(lambda name=name: "waiting for coordinator" in hosts.log(name))
            await hosts.start("coordinator")
            await hosts.succeeds()
    assert greenmec.load_result(hosts.out).allocation == paper_run.allocation
    assert hosts.done.stdout.count("greenmec agent ") == 7

    secrets = list(hosts.bundles.glob("*/secret.key"))
    assert [path.stat().st_mode & 0o777 for path in secrets] == [0o600] * 7
    files = [path for path in tmp_path.rglob("*") if path.is_file()]
    for secret in secrets:
        key = secret.read_bytes().split()[1]
        assert [path for path in files if key in path.read_bytes()] == [secret]


@pytest.mark.parametrize("measured", [False, True], ids=["positions", "gains"])
async def test_each_party_brings_its_own_key_and_file(tmp_path, small_run, measured):
    layout, lines = SMALL.layout(), []
    for name, port in zip(SMALL_AGENTS, free_ports(5), strict=True):
        public = cli("keygen", tmp_path / name / "key").stdout.strip()
        lines.append(f'{name} = {{address = "localhost:{port}", key = "{public}"}}')
    async with deployed(tmp_path / "unused") as hosts:
        hosts.bundles = tmp_path / "own"
        for name in SMALL_AGENTS:
            home, (role, _, owner) = tmp_path / name, name.partition("-")
            flags = ["--hosts", write(home / "hosts.toml", "\n".join(lines)), "--key", home / "key"]
            if owner:
                sites, flag = (
                    (layout.ues, "--ues") if role == "mvno" else (layout.stations, "--stations")
                )
                own = sites.take(sites.rows_by_owner()[owner])
                rows = [[id_, *at] for id_, at in zip(own.ids, own.positions.tolist(), strict=True)]
                width = 1 if measured else 3
                write_csv(home / "sites.csv", ["id", "x", "y"][:width], [r[:width] for r in rows])
                flags += [flag, home / "sites.csv"]
            if role == "mvno" and measured:
                links = zip(
                    layout.links.ue, layout.links.sbs, layout.links.gain.tolist(), strict=True
                )
                rows = [[ue + 1, sbs + 1, h] for ue, sbs, h in links if str(ue + 1) in own.ids]
                write_csv(home / "gains.csv", ["ue", "sbs", "gain"], rows)
                flags += ["--gains", home / "gains.csv"]
            agreed = write(home / "agreed.toml", SMALL_TOML)
            made = cli("bundle", name, agreed, *flags, "--out", hosts.bundles / name)
            assert made.returncode == 0, made.stderr
        await hosts.start_the_rest()
        await hosts.succeeds()
    assert greenmec.load_result(hosts.out).allocation == small_run.allocation


async def test_a_settings_mismatch_is_named_and_can_be_mended(tmp_path, small_run):
    async with deployed(tmp_path) as hosts:
        manifest = hosts.bundles / "mvno-2" / "bundle.toml"
        right = manifest.read_text()
        manifest.write_text(right.replace("rho = 0.01", "rho = 0.5"))
        await hosts.start_the_rest()
        code, output = await finished(hosts.processes["mvno-2"])
        assert code == 2 and "algorithm.rho is 0.01 there and 0.5 here" in output
        await until(lambda: "algorithm.rho is 0.5 there" in hosts.log("coordinator"))
        manifest.write_text(right)
        await hosts.start("mvno-2")
        await hosts.succeeds()
    assert greenmec.load_result(hosts.out).allocation == small_run.allocation


async def test_a_version_mismatch_is_named_on_both_sides(tmp_path, monkeypatch):
    write(
        tmp_path / "later" / "sitecustomize.py",
        "import greenmec.protocol.messages.codec as c; c.VERSION = 2",
    )
    async with deployed(tmp_path) as hosts:
        await hosts.start("coordinator")
        monkeypatch.setenv("PYTHONPATH", str(tmp_path / "later"))
        await hosts.start("inp-1")
        code, output = await finished(hosts.processes["inp-1"])
        assert code == 2 and "protocol version 1, and this agent version 2" in output
        await until(lambda: "protocol version 2" in hosts.log("coordinator"))


async def test_a_second_copy_of_an_agent_is_refused_and_harms_nothing(tmp_path, small_run):
    async with deployed(tmp_path) as hosts:
        await hosts.start("mvno-1", "coordinator")
        await until(lambda: "waiting for" in hosts.log("mvno-1"))
        copy = shutil.copytree(hosts.bundles / "mvno-1", tmp_path / "copy")
        refused(cli("agent", copy, "--out", hosts.out), "duplicate agent", "already running")
        refused(cli("agent", copy, "--out", tmp_path / "b"), "is taken")
        elsewhere = f"127.0.0.1:{free_ports(1)[0]}"
        async with started("agent", copy, "--out", tmp_path / "c", "--bind", elsewhere) as twin:
            code, output = await finished(twin)
        assert code == 2 and "duplicate agent: another process already answers" in output
        assert "a second mvno-1" in hosts.log("mvno-1")
        await hosts.start_the_rest()
        await hosts.succeeds()
    assert greenmec.load_result(hosts.out).allocation == small_run.allocation


def test_a_taken_port_a_loose_key_and_a_join_timeout_are_named(tmp_path):
    hosts = Deployment(tmp_path, flags=["--set", "network.join_timeout_s=1"])
    arguments = "agent", hosts.bundles / "coordinator", "--out", hosts.out
    with socket.create_server(("127.0.0.1", hosts.ports["coordinator"])):
        refused(cli(*arguments), f"port {hosts.ports['coordinator']} is taken")
    refused(cli(*arguments, "--key", hosts.bundles / "inp-1" / "secret.key"), "is not the key")
    alone = cli(*arguments)
    assert alone.returncode == 5 and "mvno-1, mvno-2, inp-1 did not join" in alone.stdout
    (hosts.bundles / "coordinator" / "secret.key").chmod(0o644)
    refused(cli(*arguments), "chmod 600")


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("", "no line for inp-1"),
        ('inp-1 = "a:5"\ninp-9 = "a:9"', "no agent inp-9"),
        ('inp-1 = "nowhere"', "host:port"),
        ('inp-1 = "a:70000"', "host:port"),
        ('inp-1 = "fd00::1:5"', "brackets"),
        ('inp-1 = "0.0.0.0:5"', "cannot connect to 0.0.0.0"),
        ('inp-1 = "a:1"', "same address"),
        ('inp-1 = {address = "a:5", key = "short"}', "not a public key"),
        ('inp-1 = {address = "a:5", port = 1}', "unknown key"),
    ],
)
def test_a_bad_hosts_file_is_refused(tmp_path, line, words):
    good = "".join(f'{name} = "a:{n}"\n' for n, name in enumerate(SMALL_AGENTS[:4], 1))
    with pytest.raises(greenmec.InputError, match=words):
        read_hosts(write(tmp_path / "hosts.toml", good + line), SMALL_AGENTS)


async def test_periods_run_on_hosts_through_a_kill_of_everything(tmp_path):
    moving = SMALL_TOML + "[periods]\ncount = 4\n[mobility]\nspeed_m_s = 14\n"
    async with deployed(tmp_path, moving + "[network]\ndelay_s = 0.01\n") as hosts:
        await hosts.start_the_rest()
        state = hosts.out / "state/mvno-1.state"
        await until(lambda: state.exists() and b"motion" in state.read_bytes())
        for process in hosts.processes.values():
            process.kill()
        await hosts.ends()
        await hosts.start(*hosts.agents)
        await hosts.succeeds()
    assert "resuming" in hosts.log("mvno-1")
    runs = greenmec.load_result(hosts.out), greenmec.run(hosts.scenario, network="memory")
    found, expected = ([(one.allocation, one.history) for one in run.by_period] for run in runs)
    assert found == expected


@pytest.mark.parametrize("source", ["waypoints", "trace"])
def test_each_party_brings_its_own_files_for_several_periods(tmp_path, source):
    stations = write(tmp_path / "s.csv", "id,x_m,y_m\nA,0,0\nB,90,40\n")
    rows = write(
        tmp_path / "u.csv",
        "id,time,x_m,y_m\na,5,9,9\nb,6,70,0\n" + "a,7,30,9\n" * (source == "trace"),
    )
    settings = {"periods.count": 3, "periods.interval_s": 1, "task.min_throughput_bits": 0}
    settings |= {"topology.stations": stations, "topology.mvnos": 1, "topology.inps": 1}
    settings |= {"algorithm.method": "pricing", "network.encrypt": False}
    moves = {"waypoints": {"topology.ues": rows, "mobility.speed_m_s": 14}}
    moves["trace"] = {"mobility.trace": rows, "mobility.start": 5}
    scenario = greenmec.Scenario().replace(settings | moves[source])
    hosts = dict.fromkeys(
        ["coordinator", "datacenter", "mvno-1", "inp-1"], Host(address="127.0.0.1:1")
    )
    bundles = [own_bundle(name, scenario, hosts, "joint", None) for name in hosts]
    result = run_in_memory(bundles, MemoryStorage(), None, greenmec.Observer(), None)
    expected = greenmec.run(scenario, network="memory")
    assert (result.periods, result.energy_j) == (3, expected.energy_j)
    with pytest.raises(greenmec.InputError, match="must agree"):
        own_bundle(
            "inp-1",
            greenmec.Scenario(mobility={"trace": rows}, network={"encrypt": False}),
            hosts,
            "joint",
            None,
        )
