"""examples/standalone_inp.py, which knows only the manual, as a process among real agents."""

import ast
import os
import runpy
import sys

import pytest
from support import (
    ENDLESS_TOML,
    ROOT,
    SMALL_TOML,
    in_memory,
    iterations_done,
    started,
    until,
    write,
)
from support.deployments import SMALL_AGENTS, deployed
from support.seeds import first

import greenmec
from greenmec.agents.roles.bundle import Bundle, Contact
from greenmec.launcher.folder.plan import Plan

EXAMPLE = ROOT / "examples/standalone_inp.py"
# Without its floor, no UE would send.
FAR = """
seed = 7
[radio]
uplink_s = 2
bandwidth_hz = 180e3
power_min_w = 0.05
power_max_w = 0.2
[task]
bits = 2e6
local_j_per_bit = 1e-9
min_throughput_bits = 8e6
[topology]
mvnos = 2
ues_per_mvno = 4
inps = 1
sbs_per_inp = 3
links_per_ue = 2
[algorithm]
rho_hold = 30
rho_growth = 1.2
inner_loop = "per-link"
"""
HOPELESS = SMALL_TOML.replace("20e6", "1e12")
LOSSY = SMALL_TOML + "max_iterations = 3\n[network]\nloss = 0.2\ndeadline_s = 3\n"


async def start_the_example(hosts, folder):
    """In a Python in which `import greenmec` fails."""
    trap = write(folder / "trap/greenmec.py", "raise SystemExit('it has imported greenmec')")
    command = started(
        hosts.bundles / "inp-1",
        command=[sys.executable, EXAMPLE],
        env=os.environ | {"PYTHONPATH": str(trap.parent)},
    )
    hosts.processes["inp-1"] = await hosts.stack.enter_async_context(command)


async def mixed_run(folder, scenario, flags=()):
    """Its result, and that of greenmec alone."""
    async with deployed(folder, scenario, flags=flags) as hosts:
        assert (hosts.bundles / "inp-1/secret.key").exists() == ("--no-encrypt" not in flags)
        await start_the_example(hosts, folder)
        await hosts.start_the_rest()
        code, output = (await hosts.ends())["inp-1"]
    mixed, alone = greenmec.load_result(hosts.out), in_memory(hosts.scenario)
    assert (code, output) == (0, f"The run has ended: {alone.status}.\n")
    assert not any("dropped" in hosts.log(name) for name in SMALL_AGENTS)
    for key in ("status", "iterations", "messages"):
        assert getattr(mixed, key) == getattr(alone, key)
    for key in ("energy_j", "lower_bound_j", "throughput_bits", "max_throughput_bits"):
        assert (getattr(mixed, key) or 0) == pytest.approx(getattr(alone, key) or 0, rel=1e-9)
    return mixed, alone


@pytest.mark.slow
async def test_with_keys_and_compact_frames_it_reaches_the_same_result(tmp_path):
    mixed, alone = await mixed_run(tmp_path, SMALL_TOML)
    assert mixed.dense_bytes == pytest.approx(alone.dense_bytes, rel=0.002)  # it omits some zeros
    assert mixed.status == "converged" and mixed.iterations > 16
    assert mixed.traffic["3"].bytes < mixed.traffic["5"].bytes  # so it has read compact frames


@pytest.mark.slow
async def test_it_does_so_at_another_scale_with_a_floor_that_binds(tmp_path):
    mixed, _ = await mixed_run(tmp_path, FAR)
    assert mixed.iterations > 32
    assert mixed.throughput_bits == pytest.approx(8e6, rel=1e-9)  # topped up from `spare`


@pytest.mark.slow
@pytest.mark.parametrize("scenario", first(1, [HOPELESS, LOSSY]), ids=["infeasible", "loss"])
async def test_it_does_so_without_keys_when_things_go_badly(tmp_path, scenario):
    await mixed_run(tmp_path, scenario, ["--no-encrypt"])


@pytest.mark.slow
async def test_it_names_its_channels(tmp_path):
    scenario = SMALL_TOML + 'method = "admm"\n[interference]\nplan = "ignore"\n'
    mixed, alone = await mixed_run(tmp_path, scenario)
    assert mixed.max_rise_db == pytest.approx(alone.max_rise_db) and alone.max_rise_db > 0


@pytest.mark.slow
async def test_it_gives_up_when_its_peers_vanish(tmp_path):
    async with deployed(tmp_path, ENDLESS_TOML + "[network]\ndeadline_s = 3\n") as hosts:
        await start_the_example(hosts, tmp_path)
        await hosts.start_the_rest()
        await until(lambda: iterations_done(hosts.out))
        for name in set(SMALL_AGENTS) - {"inp-1"}:
            hosts.processes[name].kill()
        code, output = (await hosts.ends())["inp-1"]
    assert code == 1 and "fell silent" in output and "Traceback" not in output


@pytest.mark.slow
async def test_it_gives_up_when_nobody_joins(tmp_path):
    scenario = SMALL_TOML + "[network]\njoin_timeout_s = 0.5\ndeadline_s = 1\n"
    async with deployed(tmp_path, scenario) as hosts:
        await start_the_example(hosts, tmp_path)
        assert await hosts.ends() == {
            "inp-1": (1, "An agent was lost: coordinator did not join.\n")
        }


@pytest.mark.parametrize(
    ("name", "changes", "words"),
    [
        ("mvno-1", {}, "other roles"),
        ("inp-1", {"algorithm.method": "pricing"}, "other methods"),
        ("inp-1", {"algorithm.settle": True}, "algorithm.settle"),
        ("inp-1", {"periods.count": 2}, "several periods"),
        ("inp-1", {}, "agents without an address"),
    ],
)
def test_it_refuses_what_it_does_not_support(tmp_path, name, changes, words):
    plan = Plan.of(greenmec.Scenario().replace(changes))
    bundles = plan.bundles({"datacenter": Contact(listens=False)})
    Bundle.save(next(bundle for bundle in bundles if bundle.name == name), tmp_path)
    with pytest.raises(SystemExit, match=f"does not support {words}"):
        runpy.run_path(EXAMPLE)["main"](tmp_path)


def test_it_imports_only_four_libraries():
    nodes = list(ast.walk(ast.parse(EXAMPLE.read_text("utf-8"))))
    modules = [one.name for node in nodes if isinstance(node, ast.Import) for one in node.names]
    modules += [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
    libraries = {name.partition(".")[0] for name in modules} - sys.stdlib_module_names
    assert libraries == {"zmq", "msgpack", "numpy", "lz4"}
