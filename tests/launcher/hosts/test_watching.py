"""Watching other hosts: their reports, `greenmec status`, and agents that only connect out."""

import json
import signal

import pytest
from support import SMALL_TOML, cli, free_ports, iterations_done, refused, until, write
from support.deployments import SMALL_AGENTS, deployed

import greenmec
from greenmec.launcher.folder.exits import Exit
from greenmec.launcher.folder.status import live_exits
from greenmec.launcher.hosts import watching
from greenmec.launcher.hosts.connection import UnreachableError
from greenmec.launcher.hosts.fleet import Fleet
from greenmec.offloading.model.settings import Network, Shared

pytestmark = pytest.mark.slow

SILENT = "{ listens = false }"


def lines_with(*silent):
    ports = zip(SMALL_AGENTS, free_ports(5), strict=True)
    return {name: SILENT if name in silent else f'"127.0.0.1:{port}"' for name, port in ports}


async def test_status_tells_who_is_awaited_and_mvnos_that_do_not_listen_recover(
    tmp_path, small_run
):
    slow, lines = SMALL_TOML + "[network]\ndelay_s = 0.02\n", lines_with("mvno-1", "mvno-2")
    async with deployed(tmp_path, slow, lines, ["--no-encrypt"]) as hosts:

        def status(agent):
            found = (
                greenmec.status(hosts.out)
                if (hosts.out / f"logs/{agent}.status.json").exists()
                else None
            )
            return found["agents"][agent] if found else {"waits_for": None}

        await hosts.start("coordinator", "datacenter", "mvno-1", "inp-1")
        await until(lambda: status("coordinator")["waits_for"] == ["mvno-2"])
        await until(lambda: "only connects out, and is not connected" in hosts.log("coordinator"))
        assert "The run is joining" in cli("status", hosts.out).stdout
        await hosts.start("mvno-2")
        await until(lambda: iterations_done(hosts.out) > 3)

        hosts.processes["inp-1"].send_signal(signal.SIGKILL)
        await until(lambda: status("inp-1")["state"] == "silent")
        stuck = json.loads(cli("status", hosts.out, "--json").stdout)
        assert stuck["state"] == "running" and stuck["iteration"] > 3
        assert ["inp-1"] in (stuck["agents"][mvno]["waits_for"] for mvno in ("mvno-1", "mvno-2"))
        assert stuck["agents"]["mvno-1"]["heard_s_ago"]["inp-1"] > 3
        await hosts.start("inp-1")
        await hosts.succeeds()
    assert greenmec.load_result(hosts.out).allocation == small_run.allocation
    assert cli("status", hosts.out).stdout.startswith("The run has ended: converged")


def test_bad_input_is_refused_before_any_login(tmp_path):
    scenario = write(tmp_path / "s.toml", SMALL_TOML)

    def attempt(command, lines):
        file = write(tmp_path / "h.toml", "".join(f"{n} = {v}\n" for n, v in lines.items()))
        return cli(command, scenario, "--hosts", file, "--out", tmp_path / "out")

    refused(attempt("deploy", lines_with("mvno-1", "inp-1")), "mvno-1 and inp-1", "neither listens")
    refused(attempt("run", lines_with("mvno-1")), "mvno-1 has no address", "ssh =")
    option = '{ ssh = "-oProxyCommand=true", listens = false }'
    refused(attempt("run", lines_with() | {"mvno-1": option}), "mvno-1: ssh")
    refused(cli("status", tmp_path), "has no status")
    refused(cli("gather", tmp_path), "deploy --swarm")


class Host:
    """In place of a connection. Without a report, it is unreachable. It has no files."""

    def __init__(self, name, report=None):
        self.name, self.report = name, report

    def ask(self, action, **details):
        if self.report is None:
            raise UnreachableError("no route")
        running = {"kept": True, "code": None, "fate": "", "notes": [], "progress": None}
        return running | self.report if action == "report" else None

    ask_with_retries = ask


@pytest.fixture
def watched(tmp_path, monkeypatch):
    """Gives the result of a run whose hosts report so."""
    monkeypatch.setattr(watching, "_GRACE_S", 0.0)
    settings = Shared(network=Network(deadline_s=1))

    def result_of(coordinator, inp):
        fleet = Fleet({"coordinator": Host("hub", coordinator), "inp-1": Host("edge", inp)})
        state = watching.watch(fleet, settings, greenmec.Observer(), restart=lambda agent: False)
        return fleet.fetch(tmp_path, state, settings)

    return result_of


def test_a_death_is_concluded_without_the_host_that_is_unreachable(watched):
    killed = {"code": -9, "fate": "coordinator was killed", "progress": {"iteration": 12}}
    result = watched(coordinator=killed, inp=None)
    assert (result.lost_agent, result.iterations) == ("coordinator", 12)
    assert result.reason.startswith("coordinator was killed, at iteration 12. Its log is ")


def test_an_agent_whose_daemon_is_not_restarted_is_lost(watched):
    result = watched(coordinator=None, inp={"kept": False})
    assert result.reason.startswith("inp-1 is no longer running on edge. Its log is ")


def test_an_unreachable_coordinator_is_not_lost_if_its_party_succeeds(watched, tmp_path):
    with pytest.raises(UnreachableError, match="hub has not told how the run ended"):
        watched(coordinator=None, inp={"code": 0})
    assert not (tmp_path / "result.json").exists()


def test_a_failed_party_ends_a_live_run_only_if_it_has_yet_to_join():
    failed, joining = [Exit("inp-1", 1, "")], {"state": "joining", "waits_for": ["inp-1"]}
    assert live_exits(failed, joining, has_begun=False) == failed
    assert live_exits(failed, joining, has_begun=True) == []
    assert live_exits(failed, joining | {"state": "running"}, has_begun=False) == []
    both = [*failed, Exit("coordinator", 0, "")]
    assert live_exits(both, None, has_begun=True) == both
