"""`--install`: what a host is asked to install, and the life of its environment."""

import json
import os
import shutil
import signal
import site
from importlib import metadata
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from support import ROOT, SMALL_TOML, finished, write
from support.ssh_hosts import ssh_hosts, under_way

import greenmec
from greenmec.launcher.hosts import this_version


def test_a_launcher_without_a_library_of_other_platforms_leaves_it_to_the_host(monkeypatch):
    def as_on_macos(name, version=metadata.version):
        if name == "setproctitle":
            raise metadata.PackageNotFoundError(name)
        return version(name)

    on_linux = this_version.requirement_choices()
    monkeypatch.setattr(metadata, "version", as_on_macos)
    choices = this_version.requirement_choices()
    for choice in (*on_linux, *choices):
        (marker,) = (one.marker for one in map(Requirement, choice) if one.name == "setproctitle")
        assert [marker.evaluate({"sys_platform": on}) for on in ("linux", "darwin")] == [
            True,
            False,
        ]
    pinned = [
        {one.name for one in map(Requirement, c) if "==" in str(one.specifier)} for c in choices
    ]
    assert pinned[0] > {"numpy", "scipy", "pyzmq"} and "setproctitle" not in pinned[0]
    assert pinned[1:] == [{"numpy", "scipy"}, {"numpy"}, set()]


def test_a_host_is_spared_the_libraries_that_read_tables(monkeypatch):
    monkeypatch.setattr(metadata, "requires", lambda _: ["numpy>=2", "pyarrow>=17", "pyproj>=3"])
    monkeypatch.setattr(metadata, "version", lambda _: "2.1")
    assert this_version.requirement_choices() == [["numpy==2.1"]] * 3 + [["numpy>=2"]]


def libraries_without_greenmec(folder):
    """With these on its path, pip finds all that it needs installed, and needs no index."""
    folder.mkdir()
    left_out = "greenmec", "_greenmec", "_editable", "pip", "pyarrow", "pyproj"
    for path in Path(site.getsitepackages()[0]).iterdir():
        if not path.name.startswith(left_out):
            (folder / path.name).symlink_to(path)
    return folder


def with_a_numpy_that_no_host_has(folder):
    write(folder / "numpy-99.dist-info/METADATA", "Name: numpy\nVersion: 99\n")
    return {"env": os.environ | {"PYTHONPATH": str(folder)}}


def with_changed_code(folder):
    ignore = shutil.ignore_patterns("__pycache__")
    code = shutil.copytree(ROOT / "greenmec", folder / "greenmec", ignore=ignore)
    write(code / "later.py", "# a change\n")
    return {"cwd": folder, "env": os.environ}  # and so a new Python, which finds this code


@pytest.mark.system
async def test_a_run_is_installed_repaired_resumed_by_later_code_and_cleaned(tmp_path, small_run):
    out, resume = tmp_path / "out", ("run", "--resume", "--out", tmp_path / "out")
    with ssh_hosts(tmp_path / "hosts", ["one"]) as (hosts, stack):
        offline = {"PYTHONPATH": libraries_without_greenmec(tmp_path / "lib"), "PIP_NO_INDEX": 1}
        hosts.serve(stack, "one", "10.77.0.1", has_greenmec=False, **offline)
        command = hosts.run_command(out, (), SMALL_TOML + "[network]\ndelay_s = 0.05\n")
        newer = with_a_numpy_that_no_host_has(tmp_path / "newer")
        async with hosts.started(*command, "--install", **newer) as run:
            await under_way(run, lambda: hosts.iterations("one") > 3)
            run.send_signal(signal.SIGINT)
            code, output = await finished(run)
        assert code == 130 and "Installing greenmec on one" in output, output
        assert "this machine NumPy 99, so the last bits" in output and "--resume" in output
        assert not hosts.running("one", "greenmec.") and not hosts.secret_keys()

        other = tmp_path / "other"  # the folder of a run that used the same environment
        other.mkdir()
        shutil.copy(out / "left-on-hosts.json", other)
        assert "uses it" in hosts.greenmec("clean", other).stderr

        (python,) = hosts.home("one").glob(".local/share/greenmec/*/bin/python")
        python.unlink()
        python.symlink_to("/gone/python")
        async with hosts.started(*resume, "--install") as run:
            await under_way(run, lambda: len(hosts.running("one", "greenmec.agents")) == 5)
            run.send_signal(signal.SIGINT)
            assert "Installing greenmec on one" in (await finished(run))[1]

        later = with_changed_code(tmp_path / "later")
        status = hosts.greenmec("status", out, "--json", **later)
        assert json.loads(status.stdout)["state"] == "not running", status.stderr
        async with hosts.started(*resume, **later) as run:
            await under_way(run, lambda: len(hosts.running("one", "greenmec.agents")) == 5)
            run.kill()
        for keeper in hosts.running("one", "/inp-1 "):  # as when its host is restarted
            keeper.kill()
        notes = out / "state/hosts.json"  # and as a release with format 1 wrote them
        kept = {key: json.loads(notes.read_text())[key] for key in ("run", "hosts", "ssh_config")}
        notes.write_text(json.dumps({"format": 1} | kept))
        done = hosts.greenmec(*resume, **later)
        assert done.returncode == 0 and "Attached" in done.stderr, done.stderr
        assert "inp-1 is no longer running on one, and is started again" in done.stderr

        assert python.exists() and hosts.greenmec("clean", out, **later).returncode == 0
        assert not list(hosts.home("one").glob(".local/*/greenmec/*"))
        assert hosts.greenmec("clean", other).returncode == 0 and not any(other.iterdir())
    assert greenmec.load_result(out).allocation == small_run.allocation
