"""A method as a file or as an object: it travels with the run, and only agents run it."""

import dataclasses
import linecache
import random
import runpy
import shutil
import subprocess
import sys
import threading

import pytest
from support import ROOT, SMALL, SMALL_TOML, cli, finished, in_memory, refused, until, write
from support.deployments import deployed

import greenmec

PATH = ROOT / "examples/equal_shares.py"
EXAMPLE = PATH.read_text()
POWER = "self.settings.radio.power_max_w"


def changed(old, new):
    assert old in EXAMPLE
    return EXAMPLE.replace(old, new)


def line_of(text, words):
    return text[: text.index(words)].count("\n") + 1


def as_an_object(tmp_path, text=EXAMPLE):
    """Its classes are in no module that could be imported, like a notebook's."""
    return runpy.run_path(write(tmp_path / "cell.py", text), run_name="a_cell")["METHOD"]


def powers(result):
    return {row.power_w for row in result.allocation}


@pytest.mark.slow
def test_a_file_travels_with_its_neighbours_and_the_run_outlives_them(tmp_path):
    home, out = tmp_path / "my: méthods $HOME", tmp_path / "run"
    file = write(home / "my-method.py", "from power import WATTS\n" + changed(POWER, "WATTS"))
    (home / "power.py").write_bytes("# coding: latin-1\r\nWATTS = 0.7  # é\r\n".encode("latin-1"))
    write(home / "unrelated.py", "")
    done = cli("run", write(tmp_path / "s.toml", SMALL_TOML), "--method", file, "--out", out)
    assert done.returncode == 0, done.stderr
    shutil.rmtree(home)
    result = greenmec.load_result(out)
    assert result.method == "my-method.py" and powers(result) == {0.7}
    assert sorted(path.name for path in out.glob("inputs/*")) == ["my-method.py", "power.py"]
    assert in_memory(out).allocation == result.allocation
    assert cli("trace", "replay", out).stdout.count("messages identical\n") == 5


def test_an_edited_file_and_a_namesake_are_each_their_own_method(tmp_path):
    text = "import dial\n" + changed(POWER, "dial.WATTS").replace("METHOD =", "MINE =")
    for folder, watts in (("a", 0.7), ("b", 0.8), ("a", 0.9)):
        write(tmp_path / folder / "dial.py", f"WATTS = {watts}")
        file = write(tmp_path / folder / "m.py", text)
        assert powers(in_memory(SMALL, method=f"{file}:MINE")) == {watts}
    scenario = write(tmp_path / "b/s.toml", SMALL_TOML + 'method = "m.py:MINE"')
    assert powers(in_memory(scenario)) == {0.8} and "dial" not in sys.modules


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["file", "object"])
def test_opening_a_run_runs_none_of_its_code(tmp_path, kind):
    mark, out = tmp_path / "mark", tmp_path / "run"
    touch = f"""
import pathlib
class Touch:
    def __reduce__(self):
        return pathlib.Path.touch, (pathlib.Path({str(mark)!r}),)
Operator.touch = Touch()
pathlib.Path({str(mark)!r}).touch()
"""
    file = write(tmp_path / "m.py", EXAMPLE + touch)
    in_memory(
        SMALL, out=out, method=file if kind == "file" else as_an_object(tmp_path, EXAMPLE + touch)
    )
    mark.unlink()
    result = greenmec.load_result(out)
    assert "<img" in result._repr_html_() and greenmec.check(out, result) == []
    assert list(greenmec.trace_messages(out)) and greenmec.trace_stats(out)
    greenmec.report(out), greenmec.status(out), greenmec.resume(out)
    assert cli("inspect", out).returncode == cli("trace", "show", out, 1).returncode == 0
    assert not mark.exists()
    assert cli("trace", "replay", out).returncode == 0 and mark.exists()


@pytest.mark.slow
def test_a_scripts_own_method_runs_on_processes_with_its_globals_as_they_are_now(tmp_path):
    script = (
        changed(POWER, "WATTS")
        + f"""
import greenmec
scenario = greenmec.Scenario.load({str(write(tmp_path / "s.toml", SMALL_TOML))!r})
for WATTS, method in ((0.7, METHOD), (0.8, "__main__:METHOD")):
    result = greenmec.run(scenario, method=method)
    assert result.allocation == greenmec.run(scenario, method=method, network="memory").allocation
    print(result.method, result.allocation[0].power_w)
(row,) = greenmec.compare(scenario, methods=[METHOD], network="zmq")
(swept,) = greenmec.sweep(scenario, methods=[METHOD], seeds=[1], out="sweep", processes=1)
assert row["energy_j"] == swept["energy_j"] == result.energy_j
"""
    )
    command = sys.executable, write(tmp_path / "script.py", script)
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=200)
    assert done.stdout == "Operator 0.7\n__main__:METHOD 0.8\n", done.stderr


DIES_ONCE = """
import dataclasses, os, pathlib, time

def local_class():
    @dataclasses.dataclass
    class Notes:
        watts: float
    return Notes

Notes = local_class()

class Dying(Operator):
    def solve(self):
        self.notes, self.kept = Notes(0.7), Requests(sbs=np.arange(2))
        return self.wait_for_a_checkpoint

    def wait_for_a_checkpoint(self):
        state = pathlib.Path(OUT, "state", self.name + ".state")
        if self.name == "mvno-1" and b"Notes" not in state.read_bytes():
            time.sleep(0.2)
            return self.wait_for_a_checkpoint
        if self.name == "mvno-1" and not pathlib.Path(OUT, "died").exists():
            pathlib.Path(OUT, "died").touch()
            os.kill(os.getpid(), 9)
        assert type(self.notes) is Notes and type(self.kept) is Requests
        return (yield from Operator.solve(self))

METHOD = dataclasses.replace(METHOD, mvno=Dying)
"""


@pytest.mark.slow
def test_an_objects_own_classes_come_back_from_a_checkpoint(tmp_path):
    out = tmp_path / "run"
    method = as_an_object(tmp_path, EXAMPLE + f"OUT = {str(out)!r}" + DIES_ONCE)
    result = greenmec.run(SMALL, method=method, out=out)
    assert result.allocation == in_memory(SMALL, method=PATH).allocation, result.reason
    assert "resuming after iteration" in (out / "logs/mvno-1.log").read_text()


def test_an_object_that_cannot_travel_says_so_and_still_runs_in_memory(tmp_path):
    method = dataclasses.replace(as_an_object(tmp_path), name="locked")
    method.mvno.lock = threading.Lock()
    assert in_memory(SMALL, method=method).method == "locked"
    with pytest.raises(greenmec.InputError, match=r"locked cannot be sent .*_thread\.lock"):
        greenmec.run(SMALL, method=method, out=tmp_path / "run")
    assert not (tmp_path / "run").exists()


def test_an_object_too_large_for_a_bundle_is_refused(tmp_path):
    method = as_an_object(tmp_path)
    method.mvno.weights = random.Random(1).randbytes(7_000_000)
    with pytest.raises(greenmec.InputError, match="bytes, above 8,388,608"):
        greenmec.run(SMALL, method=method)


def test_an_object_from_another_python_is_refused_and_not_run(tmp_path):
    out = in_memory(SMALL, method=as_an_object(tmp_path), out=tmp_path / "run").folder
    assert in_memory(out).allocation == greenmec.load_result(out).allocation
    stored = out / "inputs/Operator.pickle"
    stored.write_text(stored.read_text().replace("Python 3.", "Python 4.", 1))
    with pytest.raises(greenmec.InputError, match=r"from Python 4\..* put the method in a file"):
        in_memory(out)


BROKEN = changed("askers = np.bincount(", "askers = np.reshape(np.arange(2), (7, 9)) + (")


@pytest.mark.slow
@pytest.mark.parametrize("way", ["run", "memory", "compare", "sweep", "object"])
def test_an_error_shows_the_users_own_line(tmp_path, way):
    file, out = write(tmp_path / "cell.py", BROKEN), tmp_path / "out"
    if way == "object":
        method = as_an_object(tmp_path, BROKEN)
        file.unlink()  # as with a notebook's cell, the agents find no such file
        linecache.cache[str(file)] = (1, None, BROKEN.splitlines(True), str(file))
        told = greenmec.run(SMALL, method=method, out=out).reason
    else:
        done = cli(
            *{
                "run": ["run", "--method", file, "--out", out],
                "memory": ["run", "--method", file, "--out", out, "--network", "memory"],
                "compare": ["compare", "--methods", file],
                "sweep": ["sweep", "--methods", file, "--out", out, "--seeds", 1, "--jobs", 1],
            }[way]
        )
        told = done.stdout + done.stderr
        assert done.returncode in (1, 5)
        assert way != "run" or "after a change to cell.py, start a new run" in told
    place = f"cell.py, line {line_of(BROKEN, 'askers =')}, in Provider.solve: askers = np.reshape("
    assert "ValueError: cannot reshape" in told and place in told and "Traceback" not in told


@pytest.mark.slow
def test_an_exception_class_of_the_users_comes_back_from_a_sweeps_worker(tmp_path):
    text = "class Stuck(Exception): ...\ndef choose(network):\n    raise Stuck('here')"
    policy = f"{write(tmp_path / 'p.py', text)}:choose"
    done = cli("sweep", "--methods", policy, "--seeds", 1, "--jobs", 1, "--out", tmp_path / "out")
    assert "error: Stuck: here (p.py, line 3, in choose" in done.stderr


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("x = 1\ndef f(:\n", "SyntaxError: .*m.py, line 2: def f"),
        ("\n\nimport no_such_library", "no_such_library.*m.py, line 3: import no_such"),
        ("import sys\nsys.exit(3)", "SystemExit: 3 .*m.py, line 2"),
        ("x = 1", "sets no METHOD"),
        ("def METHOD(network): ...", "central policy"),
        ("import greenmec\nMETHOD = greenmec.Method(mvno=3)", "subclass of Mvno .*line 2"),
        ("import greenmec\ngreenmec.run(method=__file__)", "under if __name__ .*line 2"),
        ("\0", "cannot be loaded"),
        (None, "m.py"),
    ],
)
def test_a_bad_file_is_named_before_anything_is_written(tmp_path, text, words):
    if text:
        write(tmp_path / "m.py", text)
    with pytest.raises(greenmec.InputError, match=words):
        greenmec.run(SMALL, method=tmp_path / "m.py", out=tmp_path / "run")
    assert not (tmp_path / "run").exists()


@pytest.mark.slow
async def test_deployed_bundles_hold_the_method_and_another_copy_does_not_join(tmp_path):
    file = write(tmp_path / "m.py", EXAMPLE)
    async with deployed(tmp_path, flags=["--method", file]) as hosts:
        file.unlink()
        manifest = hosts.bundles / "inp-1/bundle.toml"
        agreed = manifest.read_text()
        manifest.write_text(agreed.replace("A third method", "A fourth method"))
        await hosts.start_the_rest()
        code, output = await finished(hosts.processes["inp-1"])
        assert code == 2 and "the method's code is" in output
        await until(lambda: "waiting for inp-1" in hosts.log("coordinator"))
        manifest.write_text(agreed)
        await hosts.start("inp-1")
        await hosts.succeeds()
    assert greenmec.load_result(hosts.out).allocation == in_memory(SMALL, method=PATH).allocation


def test_an_image_is_refused_a_method_that_it_could_not_import(tmp_path):
    name = "greenmec.agents.methods.admm:METHOD"
    refused(cli("deploy", "--compose", "--method", name, "--out", tmp_path), "the method's file")
