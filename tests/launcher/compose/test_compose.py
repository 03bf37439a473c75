"""`docker-compose up` for real, with the project's own Dockerfile and docker-compose.yml."""

import json
import os
import shlex
import signal
import subprocess
import time
import tomllib

import pytest
from support import DELAY_TOMLS, ROOT, SMALL_TOML, cli, copy_of_checkout, in_memory, refused, write
from support.containers import installed_compose, project, run, stand_in_base
from support.manual import DOCS, assert_shows, examples

import greenmec
from greenmec.launcher.compose.project import source_digest
from greenmec.offloading.model.settings import flatten
from greenmec.offloading.results.tables import parse_history

# One worker runs them all, in order, since they share a project and the image's layers.
pytestmark = [pytest.mark.system, pytest.mark.xdist_group("docker")]

OWNER = 4321 if os.geteuid() == 0 else os.geteuid()
COMPOSES = ["installed", *filter(None, [os.environ.get("GREENMEC_COMPOSE_V2")])]
ROUNDS = int(os.environ.get("GREENMEC_COMPOSE_ROUNDS", "1"))
UP_FOR_THE_CODE = "up", "--exit-code-from", "coordinator"


@pytest.fixture(scope="module")
def base():
    return stand_in_base()


def clean_clone(folder):
    copy_of_checkout(folder, links=False)
    os.chown(folder, OWNER, -1)
    return folder


@pytest.fixture(scope="module", params=COMPOSES)
def clone(request, base, tmp_path_factory):
    """One project for several tests, so that each also finds what the others have left."""
    command = installed_compose() if request.param == "installed" else shlex.split(request.param)
    with project(command, clean_clone(tmp_path_factory.mktemp("clone")), base) as compose:
        yield compose


def test_up_runs_the_papers_experiment(clone, paper_run):
    code, output = clone("up")
    assert code == 0 and "Ctrl-C" in output, output
    assert_shows(examples(DOCS / "tutorial.md")["docker-compose up\n"], output)
    assert output.count("pip install") == 1, "the image is built once"
    (folder,) = clone.runs()
    assert greenmec.load_result(folder).allocation == paper_run.allocation
    assert len(list(folder.glob("traces/*.trace"))) == 7
    assert "8.807 J" in (folder / "report.html").read_text()
    made = [folder.parent, *folder.parent.rglob("*"), *clone.folder.glob(".compose/**/*")]
    assert {path.stat().st_uid for path in made} == {OWNER}
    assert not list(clone.folder.rglob("secret.key"))

    containers = clone.containers()
    details = json.loads(run("docker", "inspect", *containers.values()))
    for service, container in zip(containers, details, strict=True):
        assert (container["State"]["Status"], container["State"]["ExitCode"]) == ("exited", 0)
        if service != "launcher":
            assert container["Config"]["User"] == "10001:10001"
            mounts = [mount.get("Name") or mount["Source"] for mount in container["Mounts"]]
            assert len(mounts) == 2 and all(mount.endswith(service) for mount in mounts)


@pytest.mark.parametrize("turn", range(ROUNDS))
def test_bad_input_exits_2_and_leaves_nothing_to_the_next_run(clone, turn):
    earlier = clone.runs()
    code, output = clone(*UP_FOR_THE_CODE, GREENMEC_SET="algorithm.rhoo=0.1")
    assert code == 2 and "did you mean algorithm.rho?" in output, output
    assert clone.containers("--filter", "status=running") == {} and clone.runs() == earlier

    code, output = clone(*UP_FOR_THE_CODE, GREENMEC_METHOD="bidding", GREENMEC_SEED=str(turn))
    assert code == 0 and clone.containers("--filter", "status=running") == {}, output
    (folder,) = set(clone.runs()) - set(earlier)
    expected = in_memory(method="bidding", seed=turn)
    assert greenmec.load_result(folder).allocation == expected.allocation


@pytest.mark.full
def test_the_exit_code_is_the_runs_also_over_several_periods(clone):
    settings = {"algorithm.max_iterations": 8, "periods.count": 3, "mobility.speed_m_s": 14}
    words = " ".join(f"{key}={value}" for key, value in settings.items())
    code, output = clone(*UP_FOR_THE_CODE, GREENMEC_SET=words)
    assert code == 4 and (clone.runs()[-1] / "report.html").exists(), output
    runs = greenmec.load_result(clone.runs()[-1]), in_memory(greenmec.Scenario().replace(settings))
    found, expected = ([period.allocation for period in run.by_period] for run in runs)
    assert found == expected


@pytest.mark.full
def test_a_method_in_a_file_reaches_the_containers(clone):
    code, output = clone(*UP_FOR_THE_CODE, GREENMEC_METHOD="examples/equal_shares.py")
    expected = in_memory(method=ROOT / "examples/equal_shares.py")
    assert code == expected.exit_code, output
    assert greenmec.load_result(clone.runs()[-1]).allocation == expected.allocation


@pytest.mark.full
@pytest.mark.parametrize("kind", DELAY_TOMLS)
def test_containers_give_the_local_bits_where_delay_counts(clone, kind):
    settings = flatten(tomllib.loads(DELAY_TOMLS[kind]))
    settings |= {"topology.mvnos": 3, "topology.inps": 2}  # the agents of docker-compose.yml
    settings |= {"topology.ues_per_mvno": 2, "topology.sbs_per_inp": 2}
    words = " ".join(f"{key}={value}".replace(" ", "") for key, value in settings.items())
    code, output = clone(*UP_FOR_THE_CODE, GREENMEC_SET=words)
    assert code == 0, output
    runs = greenmec.load_result(clone.runs()[-1]), in_memory(greenmec.Scenario().replace(settings))
    found, expected = ([period.allocation for period in run.by_period] for run in runs)
    assert found == expected and runs[0].mean_delay_s == runs[1].mean_delay_s > 0


def test_a_live_run_outlives_a_party_and_ends_on_ctrl_c(clone):
    settings = "periods.live=true periods.interval_s=0.2 periods.keep=3 topology.ues_per_mvno=4"
    settings += " task.min_throughput_bits=0"  # so that no period is infeasible, however many run

    def wait_for(condition):
        give_up_at, look = time.monotonic() + 300, "cat /work/out/earlier/periods.csv"
        while True:
            container = clone.containers("--filter", "status=running").get("coordinator", "none")
            command = ["docker", "exec", container, "sh", "-c", look]
            table = subprocess.run(command, capture_output=True).stdout
            if any(map(condition, parse_history(table))):
                return
            assert up.poll() is None and time.monotonic() < give_up_at
            time.sleep(1)  # each look starts two Docker clients

    with clone.popen("up", GREENMEC_SET=settings) as up:
        try:
            wait_for(lambda row: True)
            run("docker", "kill", clone.containers()["mvno-2"])
            wait_for(lambda row: "mvno-2" in (row["absent"] or ""))
            up.send_signal(signal.SIGINT)
            output = up.communicate(timeout=180)[0]
        finally:
            up.kill()
    coordinator = clone.containers()["coordinator"]
    assert run("docker", "wait", coordinator).strip() == "0", output
    assert "Ctrl-C ends the run" in output and "docker-compose logs coordinator" in output
    assert "mvno-2 in" in clone("logs", "coordinator")[1]
    folder = clone.runs()[-1]
    assert greenmec.load_result(folder).absences["mvno-2"] > 0
    assert (folder / "earlier/traces/coordinator.trace").exists()


def test_the_image_reads_traces_and_deploys_for_someone_with_only_docker(clone):
    command = "run", "--rm", "-T", "launcher", "greenmec"
    code, output = clone(*command, "trace", "stats", f"runs/{clone.runs()[0].name}")
    assert code == 0 and "Sent equals received" in output, output
    code, output = clone(*command, "deploy", "examples/harbour", "--compose", "--out", "mine")
    assert code == 0, output
    assert {path.stat().st_uid for path in clone.folder.glob("mine/**/*")} == {OWNER}
    assert source_digest(clone.folder / "mine/.image") == source_digest(ROOT)
    assert (clone.folder / "mine/.image/Dockerfile").read_text() == (
        ROOT / "Dockerfile"
    ).read_text()


def test_a_deployed_project_survives_kills_and_an_interruption(base, tmp_path):
    write(tmp_path / "u.csv", "mvno,x,y\n" + "Red,1,2\nRed,90,5\n../é $HOME,300,200\n" * 3)
    slow = SMALL_TOML.replace("[topology]", '[topology]\nues = "u.csv"') + 'method = "pricing"\n'
    slow += "price_rounds = 150\n[network]\ndelay_s = 0.03\ndeadline_s = 300\n"
    scenario = write(tmp_path / "s.toml", slow)
    assert cli("deploy", scenario, "--compose", "--out", tmp_path / "deployed").returncode == 0
    with project(installed_compose(), tmp_path / "deployed", base) as compose:

        def reach(iteration):
            container = compose.containers()["coordinator"]
            count = "cat /work/out/history.csv | wc -l"
            deadline = time.monotonic() + 90
            while int(run("docker", "exec", container, "sh", "-c", count)) <= iteration:
                assert time.monotonic() < deadline
                time.sleep(0.2)

        def kill(service, which, how="-KILL"):
            """The processes of our container are its init, the supervisor, and the agent."""
            rows = run(
                "docker", "top", compose.containers()[service], "-o", "pid,args"
            ).splitlines()
            (pid,) = [row.split()[0] for row in rows if which in row and "docker-init" not in row]
            run("kill", how, pid)

        assert compose("up", "-d")[0] == 0
        reach(2)
        if os.geteuid() == 0:
            # The rounds go on without it, but the run cannot end, however slow the kills are.
            kill("datacenter", "-m greenmec.agents", "-STOP")
            kill("coordinator", "-m greenmec.agents")
            kill("mvno-red", "compose.container")
            kill("datacenter", "-m greenmec.agents", "-CONT")  # those that return must greet it
        reach(8)
        compose("stop")
        assert not (compose.runs()[0] / "result.json").exists()
        assert compose(*UP_FOR_THE_CODE, GREENMEC_SET="seed='")[0] == 2
        code, output = compose(*UP_FOR_THE_CODE)
        assert code == 0, output
        (folder,) = compose.runs()
        assert greenmec.load_result(folder).allocation == in_memory(scenario).allocation


@pytest.fixture
def swarm(base):
    """A swarm of this one node, which listens on loopback only."""
    if run("docker", "info", "--format={{.Swarm.LocalNodeState}}").strip() != "inactive":
        pytest.skip("this engine is in a swarm of somebody else's")
    run("docker", "swarm", "init", "--advertise-addr=127.0.0.1", "--listen-addr=127.0.0.1")
    yield
    run("docker", "swarm", "leave", "--force")


def test_a_swarm_stack_gives_the_local_bits_through_a_kill(base, swarm, tmp_path):
    """It is here to share the image's layers with the tests above."""
    slow = 'method = "bidding"\n[network]\ndelay_s = 0.5\n'
    scenario = write(tmp_path / "s.toml", SMALL_TOML + slow)
    project, out = tmp_path / "a stack", tmp_path / "out"
    printed = cli("deploy", scenario, "--swarm", "--out", project).stdout.splitlines()
    build, label, deploy, gather, remove = (line for line in printed if not line.startswith("#"))
    name, image = remove.split()[-1], build.split()[3]
    refused(cli("gather", project, "--out", out), "is not deployed")
    try:
        for line in (f"DOCKER_BUILDKIT=0 {build} --build-arg BASE={base}", label, deploy):
            run("sh", "-c", line)
        give_up_at, find = (
            time.monotonic() + 120,
            ("docker", "ps", "-q", f"--filter=name={name}_inp-1"),
        )
        while not (victim := run(*find).strip()):
            assert time.monotonic() < give_up_at, run("docker", "stack", "ps", "--no-trunc", name)
            time.sleep(0.5)
        run("docker", "kill", victim)
        done = cli(*shlex.split(gather)[1:], "--out", out, timeout=300)
        assert done.returncode == 0, done.stderr
        assert greenmec.status(project)["state"] == "ended: converged"
    finally:
        subprocess.run(["sh", "-c", remove], capture_output=True)
        for listing, removal in (
            (("ps", "-aq"), ("rm", "-f")),
            (("volume", "ls", "-q"), ("volume", "rm")),
        ):
            found = run("docker", *listing, f"--filter=name={name}").split()
            subprocess.run(["docker", *removal, *found], capture_output=True)
        subprocess.run(["docker", "rmi", "--no-prune", image], capture_output=True)
    assert greenmec.load_result(out).allocation == in_memory(scenario).allocation
    assert greenmec.trace_stats(out)["missing_traces"] == [] and not list(out.rglob("*.key"))
