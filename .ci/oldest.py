"""Run the main commands from the wheel, as in a slim image with old libraries.

The environment has only the declared dependencies, each at its oldest allowed version, and PATH
has no system tools.
"""

import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
COMMANDS = [
    "--help",
    "init",
    "init street.toml --preset 3gpp-umi",
    "run street.toml --set topology.ues_per_mvno=3 --set topology.sbs_per_inp=2 --out street",
    "inspect harbour/scenario.toml --map sites.png",
    "inspect --set mobility.trace=vans.parquet --set topology.crs=EPSG:25832",
    "inspect --set mobility.trace=large.csv --set periods.count=2",
    "run scenario.toml --out first",
    "run harbour/scenario.toml --method pricing --set network.encrypt=true --out second",
    "run --method bidding --set periods.count=3 --set task.local_j_per_bit=2e-9 --out bids",
    "run --method pricing --set periods.count=3 --set mobility.speed_m_s=14 --out moving",
    "run --method equal_shares.py --set task.min_throughput_bits=0 --out own",
    "report moving",
    "report first",
    "report second",
    "trace list first --iterations 2",
    "trace show first 100",
    "trace stats first",
    "trace export second --out timeline.json",
    "trace replay second",
    "compare harbour/scenario.toml",
    "sweep harbour/scenario.toml --vary task.bits=5e6,1e7 --seeds 2 --out sweep",
    "run mixed-devices --set periods.count=2 --network memory --out devices",
    "report devices",
    "keygen own.key",
    "deploy --hosts hosts.toml --out bundles",
    "deploy --compose --out compose",
]
# Only a large CSV file is read by pyarrow.
WRITE_TRACES = """
import pathlib, pyarrow, pyarrow.parquet
vans = [
    {"id": "van", "time": f"25 March 2024 8:0{n} PM", "x": 691000.0 + 90 * n, "y": 5334000.0}
    for n in range(3)
]
pyarrow.parquet.write_table(pyarrow.Table.from_pylist(vans), "vans.parquet")
rows = (f"walker {n % 9},{n // 9},{n / 900:.9f},{n % 9:.9f}" for n in range(70_000))
assert pathlib.Path("large.csv").write_text("\\n".join(["id,time_s,x_m,y_m", *rows])) > 1 << 21
"""


def oldest_versions():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    assert all(">=" in requirement for requirement in project["dependencies"])
    return [requirement.replace(">=", "==") for requirement in project["dependencies"]]


def install(folder):
    """Returns the folder of the new environment's programs."""
    build = sys.executable, "-m", "build", "--no-isolation", "--outdir", folder, ROOT
    subprocess.run(build, check=True, stdout=subprocess.DEVNULL)
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", folder / "env"], check=True)
    pip = sys.executable, "-m", "pip", "--python", folder / "env/bin/python", "install", "--quiet"
    subprocess.run([*pip, *folder.glob("*.whl"), *oldest_versions()], check=True)
    return folder / "env/bin"


def main():
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        programs = install(folder)
        for example in (ROOT / "examples").iterdir():
            (folder / example.name).symlink_to(example)
        subprocess.run([programs / "python", "-c", WRITE_TRACES], cwd=folder, check=True)
        for command in COMMANDS:
            done = subprocess.run(
                ["greenmec", *command.split()],
                cwd=folder,
                env={"PATH": str(programs), "HOME": scratch},
                capture_output=True,
                text=True,
                timeout=300,
            )
            if done.returncode or "Traceback" in done.stderr or "Warning" in done.stderr:
                sys.exit(f"greenmec {command} exited with {done.returncode}:\n{done.stderr}")
    print(f"{len(COMMANDS)} commands work with the oldest allowed libraries")


if __name__ == "__main__":
    main()
