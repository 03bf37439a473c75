"""`greenmec watch`: what it reads of a run, and what its server answers."""

import asyncio
import http.client
import itertools
import json
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
import threading
import time
from contextlib import closing, contextmanager
from http.server import BaseHTTPRequestHandler
from pathlib import Path
from socketserver import ThreadingTCPServer
from typing import get_args

import numpy as np
import pytest
from selenium import webdriver
from selenium.webdriver import ActionChains
from selenium.webdriver.support.wait import WebDriverWait
from support import (
    COMMAND,
    ENDLESS_TOML,
    SMALL,
    SMALL_TOML,
    agents_of,
    cli,
    finished,
    in_memory,
    refused,
    started,
    until,
    write,
)
from support.deployments import SMALL_AGENTS
from support.ssh_hosts import ssh_hosts

from greenmec import Scenario
from greenmec.analysis.watch.outputs import FolderOutputs, Tail
from greenmec.analysis.watch.server import Server
from greenmec.analysis.watch.view import Follower
from greenmec.cli import watching as commands
from greenmec.inputs.scenario.resolved import save_resolved
from greenmec.launcher.hosts import ssh
from greenmec.launcher.hosts.agent_folder import PIECE_BYTES
from greenmec.launcher.hosts.hosts_file import Host
from greenmec.launcher.hosts.mirror import HostOutputs
from greenmec.launcher.hosts.placement import Placement
from greenmec.offloading.basics.errors import InputError
from greenmec.offloading.basics.files import csv_text
from greenmec.offloading.basics.names import agent_names
from greenmec.offloading.results.assignments import FIELDS, TIMED_FIELDS
from greenmec.offloading.results.result import Status

MOVING = SMALL.replace(
    {"periods.count": 6, "mobility.speed_m_s": 14, "algorithm.method": "bidding"}
)
LIVE_COLUMNS = "period status energy_j lower_bound_j gap solve_s absent slow bound_for budget_s"
MARKUP = [
    "</script><script>window.hit=1</script>",
    '"><img src=x onerror="window.hit=1">',
    "=1+1, {{7*7}}",
]


def append(path, *rows):
    path.parent.mkdir(exist_ok=True)
    with path.open("a", newline="") as file:
        file.write(csv_text(rows))


def begun(folder, scenario=MOVING):
    (folder / "bundles").mkdir(parents=True)
    save_resolved(scenario, scenario.world(), folder)
    return folder


def add_period(folder, period, status="converged", absent="", slow="", **cells):
    """As a live run writes it. `cells` replace its figures, or add columns."""
    bound, gap = ("", "") if status == "late" else (1.0, 0.25)
    network = f"the network without {absent}" if absent else "the whole network"
    row = period, status, 1.25, bound, gap, 0.02, absent, slow, bound and network, 0.05
    cells = dict(zip(LIVE_COLUMNS.split(), row, strict=True)) | cells
    if not (folder / "periods.csv").exists():
        append(folder / "periods.csv", cells)
    append(folder / "periods.csv", cells.values())


def report(folder, agent, ago_s=-3600.0):
    """By default from the future, so that it stays fresh on the slowest machine."""
    status = {"format": 1, "agent": agent, "time": time.time() - ago_s, "state": "running"}
    status |= {"period": 1, "iteration": 1, "waits_for": [], "heard_s_ago": {}}
    write(folder / f"logs/{agent}.status.json", json.dumps(status))


def kinds(state):
    return {one["name"]: one["kind"] for one in state["agents"] if one["kind"] != "present"}


def numbers(state):
    return [point["at"] for point in state["points"]]


def eventually(follower, condition):
    give_up_at = time.monotonic() + 90
    while not condition(state := follower.state()):
        assert time.monotonic() < give_up_at, state
        time.sleep(0.02)
    return state


@contextmanager
def serving(server):
    with server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()


@contextmanager
def served(folder, *more):
    with (
        closing(Follower(folder)) as follower,
        serving(Server(follower, "127.0.0.1", 0, *more)) as server,
    ):
        yield server


def ask(port, path, method="GET", **headers):
    with closing(http.client.HTTPConnection("127.0.0.1", port, timeout=60)) as connection:
        connection.request(method, path, headers=headers)
        reply = connection.getresponse()
        return reply.status, reply.headers, reply.read()


@pytest.mark.parametrize("compute", [False, True], ids=["paper", "compute"])
def test_the_map_shows_the_last_period_as_the_run_had_it(tmp_path, compute):
    scenario = MOVING.replace({"compute.server_hz": 5e10} if compute else {})
    result = in_memory(scenario, out=tmp_path)
    state, last = Follower(tmp_path).state(), result.by_period[-1]
    assert numbers(state) == [1, 2, 3, 4, 5, 6] and state["state"].startswith("ended")
    assert state["points"][-1]["spent"] == (last.cost_j if compute else last.energy_j)
    ues, stations = state["frame"]["ues"], state["network"]["stations"]
    *_, inputs = scenario.world()
    assert np.allclose([ue[:2] for ue in ues], inputs.layout.ues.positions, atol=0.01)
    sending = {row.ue: row.sbs for row in last.allocation if row.time_s}
    assert sending and {ue[2]: stations[ue[4]][2] for ue in ues if ue[5]} == sending


def test_one_folder_from_before_its_run_to_the_next_run(tmp_path):
    follower = Follower(tmp_path)
    assert follower.state()["state"] == "waiting for the run"
    result = in_memory(SMALL, out=tmp_path)
    state = follower.state()
    assert state["unit"] == "iteration" and numbers(state)[-1] == result.iterations
    assert state["result"]["spent"] == result.energy_j
    assert any(ue[5] for ue in state["frame"]["ues"])
    in_memory(MOVING, out=tmp_path, overwrite=True)
    assert follower.state()["map_note"] == "Period 6"


def test_the_absent_are_named_and_a_silent_coordinator_is_not_believed(tmp_path):
    follower = Follower(begun(tmp_path))
    for agent in SMALL_AGENTS:
        report(tmp_path, agent)
    add_period(tmp_path, 1, absent="mvno-2 inp-1", slow="mvno-1 inp-1")
    state = follower.state()
    assert kinds(state) == {"mvno-1": "slow", "mvno-2": "absent", "inp-1": "absent"}
    assert state["frame"]["away"] == {"mvnos": ["2"], "inps": ["1"]}
    add_period(tmp_path, 2, "late", slow="mvno-1")
    report(tmp_path, "coordinator", ago_s=100)
    state = follower.state()
    assert kinds(state) == {"coordinator": "absent"}
    assert [len(ue) for ue in state["frame"]["ues"]] == [4] * 8  # all there, and none sends


def test_the_banner_of_an_ended_run_is_a_sentence(tmp_path):
    in_memory(MOVING, out=tmp_path)
    stored = json.loads((tmp_path / "result.json").read_text())
    reason = "in 3 of 200 periods; in period 1, it was so"
    for status in get_args(Status):
        begins = f"The run ended with the status “{status.replace('_', ' ')}”"
        for given, ends in {"": ".", reason: f": {reason}.", f"{reason}.": f": {reason}."}.items():
            write(
                tmp_path / "result.json", json.dumps(stored | {"status": status, "reason": given})
            )
            assert Follower(tmp_path).state()["note"] == begins + ends


def test_an_agent_may_be_slow_and_take_part(tmp_path):
    for agent in SMALL_AGENTS:
        report(tmp_path, agent)
    add_period(begun(tmp_path), 1, slow="coordinator inp-1")
    state = Follower(tmp_path).state()
    assert kinds(state) == {"coordinator": "slow", "inp-1": "slow"}
    assert state["state"] == "running" and state["frame"]["away"] == {"mvnos": [], "inps": []}


@pytest.mark.parametrize("compute", [False, True], ids=["paper", "compute"])
def test_the_map_has_the_ues_that_send_nothing_in_late_and_held_periods(tmp_path, compute):
    world, follower = MOVING.world(), Follower(begun(tmp_path))
    append(tmp_path / "allocation.csv", ["period", *(TIMED_FIELDS if compute else FIELDS)])
    local = ["", "", 0, 0, 0] + [0, 0, 0.5, "true"] * compute
    link = [world.stations.ids[1], world.stations.owners[1], 0.01, 1, 2e6]
    link += [0.1, 0.1, 0.1, "false"] * compute
    alone = [0, 0, 0, 0, 500] * compute

    def uses(period, rows, status, age):
        ues = zip(world.ues.ids, world.ues.owners, rows, strict=False)
        append(tmp_path / "allocation.csv", *([period, ue, mvno, *row] for ue, mvno, row in ues))
        add_period(tmp_path, period, status, age=age)
        return [ue[4:] for ue in follower.state()["frame"]["ues"]]

    assert uses(1, [local] * 8, "late", "") == [alone] * 8
    held = uses(2, [link] + [local] * 7, "not_converged", 1)
    assert held == [[1, 10, 1, 2]] + [alone] * 7
    assert uses(3, [], "not_converged", 2) == held  # as while its rows move to earlier/


@pytest.mark.parametrize("stretch", [1, 4, 20_000, 10**15])
@pytest.mark.parametrize("compute", [False, True], ids=["paper", "compute"])
def test_a_stretch_counts_as_its_periods(tmp_path, stretch, compute):
    def add(period, status, count):
        totals = {"energy_j": 2, "no_offloading_j": 2} | (
            {"cost_j": 7, "missed": 3} if compute else {}
        )
        add_period(
            tmp_path, period, status, stretch=count, **{k: v * count for k, v in totals.items()}
        )

    add(1, "converged", 1)
    add(2, "late", stretch)
    add(stretch + 2, "converged", 1)
    state = Follower(tmp_path).state()
    assert numbers(state) == list(range(1, stretch + 3)[-200:])
    figures = {(p["spent"], p["alone"], p["missed"], p["budget_s"]) for p in state["points"]}
    assert figures == {(7, None, 3, 0.05) if compute else (2, 2, None, 0.05)}
    assert sum(point["status"] == "late" for point in state["points"]) == min(stretch, 199)


def test_a_damaged_stretch_is_one_period(tmp_path):
    for period, stretch in enumerate(["", 0, -3, "x", "inf"], 1):
        add_period(tmp_path, period, stretch=stretch)
    assert numbers(Follower(tmp_path).state()) == [1, 2, 3, 4, 5]


def test_the_map_retraces_a_stretch_a_piece_at_a_time(tmp_path, monkeypatch):
    monkeypatch.setattr(time, "thread_time", itertools.count(step=0.06).__next__)  # a step a call
    follower = Follower(begun(tmp_path, MOVING.replace({"periods.count": 9000})))
    add_period(tmp_path, 1, "late", stretch=1)
    assert follower.state()["map_note"] == "Period 1"
    add_period(tmp_path, 2, "late", absent="coordinator", stretch=2999)
    state = follower.state()
    assert numbers(state)[-1] == 3000 and state["map_note"].startswith("Retracing")
    state = eventually(follower, lambda state: state["map_note"] == "Period 3,000")
    assert [len(ue) for ue in state["frame"]["ues"]] == [4] * 8


def test_damaged_files_are_passed_over(tmp_path):
    add_period(tmp_path, 1)
    append(tmp_path / "periods.csv", ["x"] * 10, [2], [3, "converged", *["nan"] * 8])
    for name in ("scenario.toml", "result.json", "logs/inp-1.status.json", "logs/x.status.json"):
        write(tmp_path / name, "{")
    state = json.loads(Follower(tmp_path).json(), parse_constant=pytest.fail)
    assert numbers(state) == [1, 3] and state["network"] is None
    assert "result.json" in state["note"] and "scenario.toml" in state["map_note"]


def test_a_long_run_is_caught_up_with(tmp_path):
    scenario = MOVING.replace({"periods.count": 3000})
    add_period(begun(tmp_path, scenario), 3000, "late")
    state = eventually(Follower(tmp_path), lambda state: state["map_note"] == "Period 3,000")
    assert len(state["frame"]["ues"]) == 8


def test_a_tail_follows_a_table_that_is_cut_moved_and_begun_anew(tmp_path):
    path, tail = tmp_path / "t.csv", Tail("t.csv", 1000)

    def seen():
        tail.update(FolderOutputs(tmp_path))
        return "".join(row["n"] + row["v"] for row in tail.rows())

    assert seen() == ""
    path.write_text("n,v\r\n1,a\r\n2,a\r\n3,")
    assert seen() == "1a2a"
    path.write_text("n,v\r\n1,a\r\n2,b\r\n3,b\r\n")
    assert seen() == "1a2b3b"
    append(path, [4, "b"])
    (tmp_path / "earlier").mkdir()
    path.rename(tmp_path / "earlier/t.csv")
    assert seen() == "1a2b3b4b"
    append(path, "nv", [5, "c"])
    assert seen() == "1a2b3b4b5c"
    shutil.rmtree(tmp_path / "earlier")
    path.write_text("n,v\r\n")
    assert seen() == "1a2b3b4b5c"
    append(path, [2, "d"])
    assert seen() == "1a2d"


def test_only_the_ends_of_a_huge_table_are_read(tmp_path):
    with (tmp_path / "t.csv").open("wb") as file:
        file.write(b"n,v\n")
        file.seek(5 << 30)  # a hole, which takes no room
        file.write(b"\n" + b"".join(b"%d,a\n" % n for n in range(1000)))
    lengths = []

    class Counting(FolderOutputs):
        def read(self, name, offset):
            lengths.append(len(data := super().read(name, offset)))
            return data

    tail = Tail("t.csv", 100)
    assert tail.update(Counting(tmp_path)) and not tail.update(Counting(tmp_path))
    assert [row["n"] for row in tail.rows(998)] == ["998", "999"]
    assert sum(lengths) < 2 * PIECE_BYTES


@pytest.mark.parametrize("pieces", [0, 0.5, 1, 1.5, 2, 3, 4, 6.5, 7, 1000.25])
def test_the_size_of_a_file_on_a_host_is_found_in_few_reads(pieces):
    size, offsets = int(pieces * PIECE_BYTES), []

    class Sized(HostOutputs):
        def __init__(self):
            pass

        def read(self, name, offset):
            offsets.append(offset)
            return range(offset, min(offset + PIECE_BYTES, size))

    assert Sized().size("t.csv") == size and len(offsets) <= 22


@pytest.mark.slow
def test_a_run_on_hosts_is_read_there_until_it_is_fetched(tmp_path, monkeypatch):
    """Each host is a real `greenmec remote`, without SSH in between."""

    def command(target, config, script):
        remote = ["sh", "-c", 'read a; read b; read c; read d; exec "$@" remote', "sh", *COMMAND]
        return ["sh", "-c", "echo no route >&2"] if target == "down" else remote

    monkeypatch.setattr(ssh, "_command", command)
    done, far = in_memory(MOVING, out=tmp_path / "done").folder, tmp_path / "far"
    hosts = {
        name: Host(ssh="down" if name == "inp-1" else "up", listens=False, folder=str(far))
        for name in SMALL_AGENTS
    }
    folder = begun(tmp_path / "run")
    placement = Placement(run="r", hosts=hosts, ssh_config=None)
    write(folder / "state/hosts.json", placement.model_dump_json())
    for name in SMALL_AGENTS:
        report(far / "r" / name / "out", name)
    for name in ("periods.csv", "allocation.csv"):
        shutil.copy(done / name, far / "r/coordinator/out")
    with closing(Follower(folder)) as follower:
        state = eventually(follower, lambda state: kinds(state) == {"inp-1": "absent"})
        assert state["agents"][-1]["text"].startswith("unreachable")
        assert state["frame"]["ues"] == Follower(done).state()["frame"]["ues"]
        for name in ("periods.csv", "allocation.csv", "result.json"):
            shutil.copy(done / name, folder)
        shutil.rmtree(far)
        state = follower.state()
        assert state["state"] == "ended: converged" and len(state["points"]) == 6


def test_the_server_gives_the_view_and_nothing_else(tmp_path):
    with served(begun(tmp_path)) as server:
        port = server.server_address[1]
        status, headers, _ = ask(port, "/")
        assert status == 200 and "default-src 'none'" in headers["Content-Security-Policy"]
        assert "unsafe" not in headers["Content-Security-Policy"]
        for path in ("/scenario.toml", "/../scenario.toml", "/bundles/", "/server.py", "/map.js/"):
            assert ask(port, path)[0] == 404
        assert ask(port, "/state.json", "POST")[0] == 501
        for host in ("example.org", f"localhost.example.org:{port}", "127.0.0.1.org", "", "["):
            assert ask(port, "/state.json", Host=host)[0] == 403
        for host in ("localhost:9", f"[::1]:{port}"):
            assert ask(port, "/state.json", Host=host)[0] == 200
        known = {"If-None-Match": ask(port, "/state.json")[1]["ETag"]}
        assert ask(port, "/state.json", **known)[::2] == (304, b"")


def test_only_allowed_names_are_answered_and_a_refusal_names_the_remedy(tmp_path):
    with served(tmp_path, ["Hub.Test.", "bücher.test", "192.0.2.7", "[2001:DB8:0::1]"]) as server:
        port = server.server_address[1]
        for host in (
            "hub.test",
            "HUB.test.:443",
            "xn--bcher-kva.test",
            "192.0.2.7",
            "[2001:db8::1]:8",
        ):
            assert ask(port, "/", Host=host)[0] == 200
        assert ask(port, "/")[0] == 200
        remedies = {"a.hub.test:80": "a.hub.test", "hub.test.a": "hub.test.a", "$(x)": "NAME"}
        for host, name in remedies.items():
            status, _, body = ask(port, "/", Host=host)
            assert status == 403 and body.decode().endswith(f"--allow-host {name}\n")


@pytest.mark.parametrize(
    "name",
    ["", ".", "*", "*.a", "a:80", "http://a", "a/b", "a b", "a,b", "a..b", "-a", "a\n", "\udcff"],
    ids=ascii,
)
def test_only_a_host_name_can_be_allowed(tmp_path, name):
    with pytest.raises(InputError, match="is not a host name"):
        Server(Follower(tmp_path), "127.0.0.1", 0, [name])


@pytest.mark.slow
async def test_the_command_allows_several_names(tmp_path):
    async with watching(tmp_path, "--allow-host", "a.test", "--allow-host", "b.test") as watch:
        line = await asyncio.wait_for(watch.stdout.readline(), 60)
        port = int(re.search(rb":(\d+)/", line)[1])
        assert [ask(port, "/", Host=f"{name}.test")[0] for name in "abc"] == [200, 200, 403]


@pytest.mark.slow
def test_bad_input_is_refused(tmp_path):
    refused(cli("watch", tmp_path / "none"), "does not exist")
    refused(cli("watch", write(tmp_path / "other/notes.txt", "")), "is a file")
    refused(cli("watch", tmp_path / "other"), "holds no run")
    folder = begun(tmp_path / "run")
    refused(cli("watch", folder, "--port", 70000), "--port")
    refused(cli("watch", folder, "--host", "a..b"), "--host")
    refused(cli("watch", folder, "--allow-host", "https://hub.test/"), "is not a host name")
    with socket.create_server(("127.0.0.1", 0)) as taken:
        refused(cli("watch", folder, "--port", taken.getsockname()[1]), "is in use")


def watching(*arguments, **options):
    """At the usual priority, since at the lowest a busy machine gives it next to no time."""
    code = "import os, greenmec.cli; os.nice = int; greenmec.cli.main()"
    return started("watch", *arguments, command=[sys.executable, "-c", code], **options)


@pytest.mark.parametrize(
    ("scenario", "lowered"),
    [(None, [19]), ("[periods]\nlive = true", [19]), ("periods = 3", [19]), (SMALL_TOML, [])],
)
def test_it_gives_way_only_to_a_run_that_may_be_live(tmp_path, monkeypatch, scenario, lowered):
    if scenario:
        write(tmp_path / "scenario.toml", scenario)
    monkeypatch.setattr(os, "nice", (calls := []).append)
    monkeypatch.setattr("greenmec.analysis.watch.server.serve", lambda *_: None)
    commands.watch(tmp_path)
    assert calls == lowered


@pytest.mark.slow
async def test_the_command_follows_a_real_run_and_ends_on_ctrl_c(tmp_path):
    scenario, out = write(tmp_path / "s.toml", ENDLESS_TOML), tmp_path / "run"
    out.mkdir()
    async with watching(out) as watch:
        line = await asyncio.wait_for(watch.stdout.readline(), 60)
        port = int(re.search(rb"http://127\.0\.0\.1:(\d+)/", line)[1])

        def state():
            return json.loads(ask(port, "/state.json")[2])

        async with started("run", scenario, "--out", out) as run:
            await until(lambda: (now := state())["points"] and now["state"] == "running")
            run.send_signal(signal.SIGINT)
            await finished(run)
        await until(lambda: state()["state"] != "running")
        watch.send_signal(signal.SIGINT)
        assert await finished(watch) == (0, "")


@pytest.mark.slow
async def test_a_paused_provider_of_a_real_live_run_leaves_and_returns(tmp_path):
    scenario, out = write(tmp_path / "s.toml", SMALL_TOML), tmp_path / "run"
    sets = "topology.inps=2", "periods.interval_s=0.25", "periods.keep=4", "mobility.speed_m_s=14"
    follower = Follower(out)

    def shows(*absent):
        state = follower.state()
        is_drawn = state["points"] and state["frame"]["away"]["inps"] == list(absent)
        return is_drawn and len(state["points"][-1]["absent"]) == len(absent)

    flags = [f"--set={one}" for one in sets]
    async with started("run", scenario, "--live", "--out", out, *flags) as run:
        await until(shows, 120)
        provider = agents_of(run)["inp-2"]
        provider.suspend()
        try:
            await until(lambda: shows("2"), 120)
        finally:
            provider.resume()
        await until(lambda: shows() and (out / "earlier").exists(), 120)
        run.send_signal(signal.SIGINT)
        await finished(run)
    state = follower.state()
    assert state["state"].startswith("ended") and numbers(state) == sorted(set(numbers(state)))
    assert any("inp-2" in point["absent"] for point in state["points"])


@pytest.mark.slow
async def test_listening_beyond_loopback_gets_a_warning(tmp_path):
    async with watching(tmp_path, "--host", "0.0.0.0") as watch:
        line = await asyncio.wait_for(watch.stdout.readline(), 60)
        assert line.startswith(b"warning: the page has no password")


@pytest.mark.slow
async def test_the_manuals_tunnel_has_a_terminal_whose_hang_up_ends_the_server(tmp_path):
    manual = (Path(__file__).parents[2] / "docs/guides/watch.md").read_text()
    (tunnel,) = re.findall(r"^ssh .*", manual, re.MULTILINE)
    assert "-t" in tunnel.split()
    hears_it = ["env", "--default-signal=HUP"]  # even if the tests run under nohup
    async with watching(tmp_path, prefix=hears_it) as watch:
        assert b"Watching" in await asyncio.wait_for(watch.stdout.readline(), 60)
        watch.send_signal(signal.SIGHUP)
        assert (await finished(watch))[1] == ""


def test_it_has_the_reports_colours_without_matplotlib():
    code = "import sys, greenmec.cli, greenmec.analysis.watch.server; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "matplotlib" not in loaded


@pytest.fixture
def browser():
    if not (shutil.which("chromium") and shutil.which("chromedriver")):
        pytest.skip("needs chromium and chromedriver")
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    offline = "--host-resolver-rules=MAP hub.test 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
    for flag in ("--headless", "--no-sandbox", "--window-size=1300,1000", offline):
        options.add_argument(flag)
    options.add_argument("--disable-background-networking")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver"))) as driver:
        yield driver


def await_text(browser, element, text):
    script = "return document.getElementById(arguments[0]).textContent"
    WebDriverWait(browser, 60).until(lambda _: text in browser.execute_script(script, element))


def pixels(browser, canvas, colour):
    script = """
    const canvas = document.querySelector(arguments[0]);
    const data = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height).data;
    const colour = (0xff000000 | arguments[1]) >>> 0;
    return new Uint32Array(data.buffer).filter((pixel) => pixel == colour).length"""
    return browser.execute_script(script, canvas, int.from_bytes(bytes.fromhex(colour), "little"))


def errors(browser):
    return [entry for entry in browser.get_log("browser") if entry["level"] == "SEVERE"]


@pytest.mark.slow
@pytest.mark.xdist_group("browser")
def test_the_page_shows_a_provider_leave_and_return_and_names_stay_text(browser, tmp_path):
    scenario = Scenario.from_gains(
        np.full((3, 3), 1e-5) + np.eye(3) * 1e-3,
        **dict.fromkeys(["mvno", "inp", "ue_ids", "sbs_ids"], MARKUP),
        ue_positions=[[0, 0], [-50, -50], [50, 50]],
        sbs_positions=[[20, 0], [-50, 50], [50, -50]],
        task={"min_throughput_bits": 0},
        periods={"count": 9},
    )
    folder, inp = begun(tmp_path / "<img src=x>", scenario), agent_names("inp", MARKUP)[MARKUP[1]]
    grey, red = ("#map", "b4bcc6"), ("#time canvas", "c1002a")
    columns = ["period", "ue", "mvno", "sbs", "inp", "time_s", "power_w", "offloaded_bits"]
    append(folder / "allocation.csv", columns)

    def close_period(period, **more):
        rows = ([period, name, name, MARKUP[2], MARKUP[2], 0.01, 1, 1e6] for name in MARKUP)
        append(folder / "allocation.csv", *rows)
        add_period(folder, period, **more)
        await_text(browser, "map-note", f"Period {period}")

    with served(folder) as server:
        browser.get(server.url)
        await_text(browser, "state", "waiting for the run")
        report(folder, "coordinator")
        close_period(1)
        await_text(browser, "state", "live")
        ActionChains(browser).move_to_element(browser.find_element("id", "map")).perform()
        sends = f"UE {MARKUP[0]} of MVNO {MARKUP[0]} sends 1 Mbit to SBS {MARKUP[2]}"
        await_text(browser, "pointed", sends)
        await_text(browser, "legend", MARKUP[1])
        assert pixels(browser, *grey) == pixels(browser, *red) == 0

        add_period(folder, 2, "late")
        close_period(3, absent=inp)
        WebDriverWait(browser, 60).until(lambda _: pixels(browser, *grey))
        assert browser.find_element("css selector", ".agent.absent").text.split() == [inp, "absent"]
        assert pixels(browser, *red) and pixels(browser, ".agent.absent canvas", "c1002a")
        await_text(browser, "tiles", f"without {inp}")

        close_period(4)
        WebDriverWait(browser, 60).until(lambda _: not pixels(browser, *grey))
        assert not browser.find_elements("css selector", ".agent.absent")
        assert browser.execute_script("return [window.hit, document.images.length]") == [None, 0]
        asked = browser.execute_script("return performance.getEntriesByType('resource')")
        assert asked and all(entry["name"].startswith(server.url) for entry in asked)
        assert errors(browser) == []


@pytest.mark.slow
@pytest.mark.xdist_group("browser")
async def test_the_page_shows_iterations_and_says_when_its_server_is_gone(browser, tmp_path):
    result = in_memory(SMALL, out=tmp_path)
    async with watching(tmp_path) as watch:
        line = await asyncio.wait_for(watch.stdout.readline(), 60)
        browser.get(re.search(r"http://\S+", line.decode())[0])
        await_text(browser, "tiles", f"Iteration{result.iterations}")
        await_text(browser, "state", "ended: converged")
        assert pixels(browser, "#energy canvas", "0072b2") and errors(browser) == []
        assert not browser.find_element("id", "time").is_displayed()
        watch.send_signal(signal.SIGINT)
        assert await finished(watch) == (0, "")
    await_text(browser, "state", "does not answer")


LABELS_DRAWN = """
const drawn = {}, { fillText } = CanvasRenderingContext2D.prototype;
CanvasRenderingContext2D.prototype.fillText = function (text, x, y) {
  const ink = this.measureText(text);
  (drawn[this.canvas.closest("section").id] ??= []).push({
    text, isUpright: this.textAlign == "right",
    room: Math.min(
      x - ink.actualBoundingBoxLeft, this.canvas.clientWidth - x - ink.actualBoundingBoxRight,
      y - ink.actualBoundingBoxAscent, this.canvas.clientHeight - y - ink.actualBoundingBoxDescent),
  });
};
dispatchEvent(new Event("resize"));
CanvasRenderingContext2D.prototype.fillText = fillText;
return drawn"""
RED_EDGES = """
const canvas = document.querySelector(arguments[0]), { width, height } = canvas;
const { data } = canvas.getContext("2d").getImageData(0, Math.floor(height * 0.7), width, 1);
const row = new Uint32Array(data.buffer), { left } = canvas.getBoundingClientRect();
return [left + row.indexOf(0xff2a00c1), left + row.lastIndexOf(0xff2a00c1)]"""


@pytest.mark.slow
@pytest.mark.xdist_group("browser")
def test_labels_of_any_size_are_whole_and_bars_stand_below_their_lanes(browser, tmp_path):
    crowd = " ".join(f"inp-{n}" for n in range(1, 20))  # gives the lanes a scroll bar
    tops = {2.5e-6: "0.0003", 1200: "150,000", 2e-16: "2e-14", 1.2345e30: "1.5e32"}
    for size, top in tops.items():
        folder = tmp_path / top
        figures = dict.fromkeys(["gap", "energy_j", "lower_bound_j", "solve_s", "budget_s"], size)
        for period in range(100_000_001, 100_000_030):
            add_period(folder, period, **figures)
        add_period(folder, 100_000_030, "late", absent=crowd, **figures)
        with served(folder) as server:
            browser.get(server.url)
            await_text(browser, "tiles", "100,000,030")
            for width in (1300, 380):
                window = {"width": width, "height": 1000, "deviceScaleFactor": 1, "mobile": False}
                browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", window)
                drawn = browser.execute_script(LABELS_DRAWN)
                assert drawn.keys() == {"time", "energy", "gap"}
                assert not drawn["time"][-1]["isUpright"]  # it names a period too
                assert min(one["room"] for labels in drawn.values() for one in labels) >= 0, drawn
                assert [one["text"] for one in drawn["gap"] if one["isUpright"]][-1] == top
                lane = browser.execute_script(RED_EDGES, ".agent canvas")
                assert browser.execute_script(RED_EDGES, "#time canvas") == pytest.approx(
                    lane, abs=2
                )


def tiles(browser):
    script = """return [...document.querySelectorAll("#tiles section")]
        .map((tile) => [...tile.children].map((part) => part.textContent.trim()))"""
    return {title: rest for title, *rest in browser.execute_script(script)}


@pytest.mark.slow
@pytest.mark.xdist_group("browser")
def test_missed_deadlines_have_a_tile_under_compute_only(browser, tmp_path):
    add_period(tmp_path / "paper", 1)
    add_period(tmp_path / "edge", 1, cost_j=9, missed=1200)
    add_period(tmp_path / "edge", 2, cost_j=9, missed=3)
    scenario = SMALL.replace({"compute.server_hz": 5e10, "algorithm.method": "bidding"})
    stored = in_memory(scenario, out=tmp_path / "one").folder / "result.json"
    write(stored, json.dumps(json.loads(stored.read_text()) | {"missed": 5}))
    for name, tile in {
        "paper": None,
        "edge": ["3", "1,203 in the last 2"],
        "one": ["5", ""],
    }.items():
        with served(tmp_path / name) as server:
            browser.get(server.url)
            await_text(browser, "tiles", "Absent")
            assert tiles(browser).get("Missed deadlines") == tile


@pytest.mark.slow
@pytest.mark.xdist_group("browser")
def test_the_page_works_under_a_proxys_prefix_and_survives_its_refusal(browser, tmp_path):
    prefix, logged_out = "/user/ann/proxy/8000/", threading.Event()

    class Front(ThreadingTCPServer):
        daemon_threads = True  # the browser keeps spare connections open

    class Proxy(BaseHTTPRequestHandler):
        def do_GET(self):
            status, headers, body = 403, {}, b'{"message": "Forbidden"}'
            if f"{self.path}/".startswith(prefix) and not logged_out.is_set():
                path = "/" + self.path[len(prefix) :]
                status, headers, body = ask(server.server_address[1], path, **self.headers)
            self.send_response_only(status)
            for header in headers.items():
                self.send_header(*header)
            self.send_header("Connection", "close")
            self.end_headers()
            self.wfile.write(body)

    add_period(begun(tmp_path), 1)
    with served(tmp_path, ["hub.test"]) as server, serving(Front(("127.0.0.1", 0), Proxy)) as proxy:
        browser.get(f"http://hub.test:{proxy.server_address[1]}{prefix}")
        await_text(browser, "map-note", "Period 1")
        assert pixels(browser, "#time canvas", "0072b2") and errors(browser) == []
        assert "slash" not in browser.find_element("tag name", "body").text
        logged_out.set()
        await_text(browser, "state", "does not answer")
        add_period(tmp_path, 2)
        logged_out.clear()
        await_text(browser, "tiles", "Period2")
        browser.get(browser.current_url.removesuffix("/"))
        assert "must end in a slash" in browser.find_element("tag name", "body").text


@pytest.mark.slow
@pytest.mark.xdist_group("browser")
def test_a_held_period_has_its_own_colour_and_tells_its_age(browser, tmp_path):
    pink, amber = ("#time canvas", "cc79a7"), ("#time canvas", "e69f00")

    def note_of(period, status, age):
        add_period(tmp_path, period, status, slow="coordinator", age=age, lower_bound_j="", gap="")
        await_text(browser, "tiles", f"Period{period}")
        return tiles(browser)["Period"][1]

    with served(tmp_path) as server:
        browser.get(server.url)
        assert note_of(1, "late", "") == "late" and not pixels(browser, *pink)
        assert note_of(2, "not_converged", 1) == "held, 1 period old"
        assert note_of(3, "not_converged", 2) == "held, 2 periods old"
        assert note_of(4, "floor_not_met", 3) == "held, 3 periods old, floor not met"
        assert pixels(browser, *pink) and not pixels(browser, *amber)
        assert tiles(browser)["Late periods"][0] == "1" and tiles(browser)["Proven gap"][1] == ""
        assert note_of(5, "not_converged", 0) == "not converged" and pixels(browser, *amber)
        await_text(browser, "time", "held")
        assert pixels(browser, ".agent.slow canvas", "e69f00") and errors(browser) == []


@pytest.mark.system
async def test_a_run_under_way_is_followed_over_ssh(tmp_path):
    scenario, out = write(tmp_path / "s.toml", SMALL_TOML), tmp_path / "out"
    sets = "--set=periods.count=100000", "--set=network.delay_s=0.02", "--method=bidding"
    get = "import sys, urllib.request as r; print(r.urlopen(sys.argv[1]).read().decode())"
    with ssh_hosts(tmp_path / "hosts", ["far"]) as (hosts, stack):
        hosts.serve(stack, "far", "10.77.0.1")
        subprocess.check_call([*hosts.hub, "ip", "link", "set", "lo", "up"])
        lines = (f'{name} = "10.77.0.1:{7100 + n}"\n' for n, name in enumerate(SMALL_AGENTS))
        file = write(tmp_path / "hosts.toml", "".join(lines))
        flags = "--hosts", file, "--ssh-config", hosts.config, "--out", out
        out.mkdir()
        async with (
            started("run", scenario, *flags, *sets, prefix=hosts.hub) as run,
            watching(out, prefix=hosts.hub) as watch,
        ):
            line = await asyncio.wait_for(watch.stdout.readline(), 60)
            url = re.search(r"http://\S+", line.decode())[0] + "state.json"

            def is_followed():
                answer = subprocess.check_output([*hosts.hub, sys.executable, "-c", get, url])
                state = json.loads(answer)
                ues = state["frame"]["ues"] if state["frame"] else []
                return state["state"] == "running" and any(ue[5:] and ue[5] for ue in ues)

            await until(is_followed, 120)
            assert not (out / "periods.csv").exists()
            watch.send_signal(signal.SIGINT)
            assert await finished(watch) == (0, "")
            run.send_signal(signal.SIGINT)
            await finished(run)


def test_the_page_explains_its_words_with_the_true_limits():
    from greenmec.analysis.watch import series, view
    from greenmec.launcher.folder import status

    words = (Path(view.__file__).with_name("page") / "watch.html").read_text("utf-8")
    assert f"last {series.PERIODS_SHOWN:,} periods" in words
    assert f"last {series.ITERATIONS_SHOWN:,} iterations" in words
    for seconds in view._OVERDUE_S, status._SILENT_S:
        assert f"has not reported for {seconds:g} s" in words


@pytest.mark.parametrize(
    ("spent", "saving"), [(1e-9, "over 99% less"), (0.999, "under 1% less"), (1.5, "50% more")]
)
def test_the_tiles_round_no_saving_to_all_or_nothing(spent, saving):
    from greenmec.analysis.watch.view import _percentages

    shown = _percentages({"spent": spent, "alone": 1.0, "gap": 1e-7})
    assert shown == {"saving": f"{saving} than local", "gap": "0.01%"}
