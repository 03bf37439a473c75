"""`greenmec stop` and `clean` on this machine, and a `--resume` that fails."""

import shutil

import pytest
from support import (
    ENDLESS_TOML,
    ROOT,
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
from support.deployments import deployed

import greenmec
from greenmec.launcher.folder import run_folder, stopping
from greenmec.launcher.local import run as launcher
from greenmec.offloading.model.settings import Shared


@pytest.mark.slow
@pytest.mark.parametrize("network", ["zmq", "memory"])
async def test_a_run_is_stopped_and_stopped_again_after_it_has_gone_on(tmp_path, network):
    out, first = tmp_path / "out", [write(tmp_path / "s.toml", ENDLESS_TOML)]
    for arguments in (first, ["--resume"]):
        before = iterations_done(out)
        async with started("run", *arguments, "--network", network, "--out", out) as run:
            await until(lambda before=before: iterations_done(out) > before + 3)
            agents, stopped = agents_of(run), cli("stop", out)
            assert stopped.returncode == 0 and "--resume" in stopped.stdout, stopped.stderr
            assert all(map(gone, agents.values())) and (await finished(run))[0] == 130
    assert not list(out.glob(".stop*"))


@pytest.mark.slow
async def test_a_live_run_ends_with_its_result(tmp_path):
    live = SMALL_TOML.replace("= 20e6", "= 0") + "[periods]\nlive = true\ninterval_s = 0.2\n"
    out = tmp_path / "out"
    async with started("run", write(tmp_path / "s.toml", live), "--out", out) as run:
        await until(lambda: iterations_done(out))
        result = greenmec.stop(out)
        assert (await finished(run))[0] == 0
    assert result.periods > 0 and result.energy_j == greenmec.stop(out).energy_j


@pytest.mark.slow
async def test_agents_that_were_started_by_hand_are_not_claimed_to_be_stopped(tmp_path):
    async with deployed(tmp_path) as hosts:
        await hosts.start("inp-1")
        await until((hosts.out / "logs/inp-1.status.json").exists)
        await until(lambda: "stop inp-1 where" in cli("stop", hosts.out).stderr)


def test_a_launcher_that_does_not_answer_is_not_waited_for(tmp_path, monkeypatch):
    monkeypatch.setattr(stopping, "_ANSWER_S", 0.0)
    monkeypatch.setattr(stopping, "interrupting_signals", list)
    with run_folder.exclusive(tmp_path), pytest.raises(greenmec.GreenmecError, match="not answer"):
        greenmec.stop(tmp_path)
    assert not any(tmp_path.iterdir())


@pytest.mark.parametrize("command", ["stop", "clean"])
def test_what_is_no_run_is_refused_and_left_alone(tmp_path, command):
    file = write(tmp_path / "own/notes.txt", "mine")
    for wrong in (tmp_path / "nowhere", file.parent, file):
        refused(cli(command, wrong), "is not a run folder")
    assert sorted(tmp_path.rglob("*")) == [file.parent, file]
    refused(cli(command, ROOT / "tests/stored/notes-1"), "docker stack rm")


def test_a_resume_that_fails_keeps_the_earlier_result(tmp_path, monkeypatch):
    def refuse(*_):
        raise greenmec.InputError("no")

    folder = shutil.copytree(ROOT / "tests/stored/interrupted-2-admm", tmp_path / "run")
    greenmec.Result.lost(Shared(), "inp-1", "inp-1 was lost", 3).save_if_possible(folder)
    before = (folder / "result.json").read_bytes()
    for step in ("run_processes", "make_room_for"):
        monkeypatch.setattr(launcher, step, refuse)
        with pytest.raises(greenmec.InputError):
            greenmec.resume(folder)
        assert (folder / "result.json").read_bytes() == before
