"""A stand-in for the official Python image, built without a registry, and Compose around it."""

import hashlib
import os
import re
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from contextlib import contextmanager
from pathlib import Path

import pytest
from support import ROOT


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def succeeds(*command):
    found = shutil.which(command[0])
    return bool(found) and subprocess.run(command, capture_output=True).returncode == 0


def image_packages():
    dockerfile = (ROOT / "Dockerfile").read_text()
    return dockerfile.partition("requirements.lock \\\n")[2].partition("\n")[0].split()


def copy_python_and_shell(root):
    """With the libraries that they, and the wheels, are linked against."""
    python, library = Path(sys.executable).resolve(), Path(sysconfig.get_path("stdlib"))
    unneeded = shutil.ignore_patterns("site-packages", "test", "config-*", "*.opt-?.pyc")
    for folder in filter(Path.is_dir, [library, Path("/usr/share/python-wheels")]):
        shutil.copytree(folder, root / folder.relative_to("/"), ignore=unneeded)
    tools = {f"/bin/{name}": shutil.which(name) for name in ("sh", "mv", "chmod", "cat", "wc")}
    linked = run("ldd", python, *tools.values(), *library.glob("lib-dynload/*.so"))
    for_wheels = r"=> (\S*/lib(?:stdc\+\+|gcc_s|z|dl|rt|pthread|util|m)\.so\.\d+)$"
    needed = re.findall(r"(/\S+) \(0x", linked) + re.findall(
        for_wheels, run("ldconfig", "-p"), re.M
    )
    for name, source in (tools | {str(path): path for path in [python, *needed]}).items():
        (root / name[1:]).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(source, root / name[1:])
    (root / "bin/python3").symlink_to(python)
    (root / "tmp").mkdir()
    (root / "tmp").chmod(0o1777)


def stand_in_base():
    """This machine's Python, a shell and a folder of wheels, built once for each lock file."""
    if not succeeds("docker", "info"):
        pytest.skip("no Docker engine")
    if base := os.environ.get("GREENMEC_BASE"):
        return base
    if os.geteuid() or sys.platform != "linux":
        return "python:3.12-slim"  # the real one, from a registry
    lock = ROOT / "requirements.lock"
    digest = hashlib.sha256(lock.read_bytes() + " ".join(image_packages()).encode()).hexdigest()
    tag = f"greenmec-stand-in:{digest[:12]}"
    if not succeeds("docker", "image", "inspect", tag):
        with tempfile.TemporaryDirectory() as scratch:
            root = Path(scratch) / "root"
            copy_python_and_shell(root)
            download = "pip", "download", "--only-binary=:all:", "--python-version=3.11"
            run(
                sys.executable,
                "-m",
                *download,
                "-c",
                lock,
                "-d",
                root / "wheels",
                *image_packages(),
            )
            run("tar", "-C", root, "-cf", f"{root}.tar", ".")
            offline = "ENV PIP_NO_INDEX=1 PIP_FIND_LINKS=/wheels PATH=/bin"
            run("docker", "import", "--change", offline, f"{root}.tar", tag)
    return tag


def installed_compose():
    for command in (["docker-compose"], ["docker", "compose"]):
        if succeeds(*command, "version"):
            return command
    pytest.fail("there is a Docker engine, but no Compose")


class Project:
    def __init__(self, command, folder, base):
        self.folder = folder
        self.command = [*command, "-p", f"greenmec{os.getpid()}{folder.name}".replace("_", "")]
        # The engine's own builder sees local images, and needs no plug-in.
        self.environment = os.environ | {
            "GREENMEC_BASE": base,
            "GREENMEC_IMAGE": self.command[-1],
            "DOCKER_BUILDKIT": "0",
        }

    def popen(self, *arguments, **variables):
        return subprocess.Popen(
            [*self.command, *arguments],
            cwd=self.folder,
            env=self.environment | variables,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )

    def __call__(self, *arguments, **variables):
        with self.popen(*arguments, **variables) as process:
            try:
                output = process.communicate(timeout=420)[0]
            finally:
                process.kill()
        return process.returncode, output

    def containers(self, *filters):
        label = f"label=com.docker.compose.project={self.command[-1]}"
        shape = '{{.Label "com.docker.compose.service"}} {{.ID}}'
        lines = run(
            "docker", "ps", "-a", "--filter", label, *filters, "--format", shape
        ).splitlines()
        return dict(line.split() for line in lines)

    def runs(self):
        return sorted((self.folder / "runs").iterdir())


@contextmanager
def project(command, folder, base):
    made = Project(command, folder, base)
    try:
        yield made
    finally:
        made("down", "--volumes", "--timeout", "1")
        # Only the names go: the layers stay, as a cache for the next test.
        images = run("docker", "images", "--format={{.Repository}}", f"{made.command[-1]}*").split()
        subprocess.run(["docker", "rmi", "--no-prune", *images], capture_output=True)


def small_disk(stack, folder, options):
    """A new folder, with a tmpfs of these options."""
    folder.mkdir()
    if os.geteuid() or not succeeds("mount", "-t", "tmpfs", "-o", options, "tmpfs", folder):
        pytest.skip("mounting needs root")
    stack.callback(run, "umount", "--lazy", folder)
    return folder
