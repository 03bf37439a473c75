"""`docker-compose up` for real, with the project's own Dockerfile and docker-compose.yml."""

import json
import os
import time

import pytest
import yaml
from support import ROOT, SMALL_TOML, cli, copy_of_checkout, in_memory, write
from support.containers import compose_commands, project, run, stand_in_base

import greenmec
from greenmec.launcher.compose.project import compose_file
from greenmec.launcher.folder.plan import Plan

pytestmark = pytest.mark.slow

OWNER = 4321 if os.geteuid() == 0 else os.geteuid()
COMPOSES = compose_commands()


@pytest.fixture(scope="module")
def base():
    image = stand_in_base()
    assert COMPOSES, "there is a Docker engine, but no Compose"
    return image


def test_the_repositorys_compose_file_is_the_generated_one():
    text = compose_file(
        Plan.of(greenmec.Scenario()), context=".", bundles="./.compose", scenario=None
    )
    assert (ROOT / "docker-compose.yml").read_text() == text
    assert len(yaml.safe_load(text)["services"]) == 8


def clean_clone(folder):
    copy_of_checkout(folder, links=False)
    os.chown(folder, OWNER, -1)
    return folder


@pytest.mark.parametrize("command", COMPOSES or [None], ids=lambda words: " ".join(words or []))
def test_up_runs_the_papers_experiment_twice(command, base, tmp_path, paper_run):
    with project(command, clean_clone(tmp_path / "clone"), base) as compose:
        code, output = compose("up")
        assert code == 0 and "iteration " in output and "Proven gap" in output, output
        (folder,) = compose.runs()
        assert greenmec.load_result(folder).allocation == paper_run.allocation
        assert len(list(folder.glob("traces/*.trace"))) == 7
        made = [folder.parent, *folder.parent.rglob("*"), *compose.folder.glob(".compose/**/*")]
        assert {path.stat().st_uid for path in made} == {OWNER}
        assert not list(compose.folder.rglob("secret.key"))

        containers = compose.containers()
        details = json.loads(run("docker", "inspect", *containers.values()))
        for service, container in zip(containers, details, strict=True):
            assert (container["State"]["Status"], container["State"]["ExitCode"]) == ("exited", 0)
            if service != "launcher":
                assert container["Config"]["User"] == "10001:10001"
                mounts = [mount.get("Name") or mount["Source"] for mount in container["Mounts"]]
                assert len(mounts) == 2 and all(mount.endswith(service) for mount in mounts)

        changes = {"GREENMEC_SEED": "7", "GREENMEC_SET": "algorithm.max_iterations=20"}
        code, output = compose("up", "--exit-code-from", "coordinator", **changes)
        assert code == 4, output
        expected = in_memory(greenmec.Scenario(seed=7, algorithm={"max_iterations": 20}))
        assert greenmec.load_result(compose.runs()[1]).allocation == expected.allocation


def test_a_deployed_project_survives_kills_and_an_interruption(base, tmp_path):
    write(tmp_path / "u.csv", "mvno,x,y\n" + "Red,1,2\nRed,90,5\n../é $HOME,300,200\n" * 3)
    slow = SMALL_TOML.replace("[topology]", '[topology]\nues = "u.csv"') + 'method = "pricing"\n'
    scenario = write(tmp_path / "s.toml", slow + "[network]\ndelay_s = 0.03\n")
    assert cli("deploy", scenario, "--compose", "--out", tmp_path / "deployed").returncode == 0
    with project(COMPOSES[0], tmp_path / "deployed", base) as compose:

        def reach(iteration):
            container = compose.containers()["coordinator"]
            count = "cat /work/out/history.csv | wc -l"
            deadline = time.monotonic() + 90
            while int(run("docker", "exec", container, "sh", "-c", count)) <= iteration:
                assert time.monotonic() < deadline
                time.sleep(0.2)

        def kill(service, which):
            """The processes of our container are its init, the supervisor, and the agent."""
            rows = run(
                "docker", "top", compose.containers()[service], "-o", "pid,args"
            ).splitlines()
            (pid,) = [row.split()[0] for row in rows if which in row and "docker-init" not in row]
            run("kill", "-9", pid)

        assert compose("up", "-d")[0] == 0
        reach(2)
        if os.geteuid() == 0:
            kill("coordinator", "-m greenmec.agents")
            kill("mvno-red", "compose.container")
        reach(8)
        compose("stop")
        assert not (compose.runs()[0] / "result.json").exists()
        code, output = compose("up", "--exit-code-from", "coordinator")
        assert code == 0, output
        (folder,) = compose.runs()
        assert greenmec.load_result(folder).allocation == in_memory(scenario).allocation
