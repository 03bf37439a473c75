"""How long a large trace takes to open, against the time that pandas needs to read it.

    python benchmarks/opening_traces.py [--rows 10000000] [--files 10000] [--only KIND ...]

Each kind of trace is made up at full size and at a quarter of it. Each reading has a process of
its own, which imports its libraries before the clock starts; the best of `--repeats` counts.
pandas only reads: it parses no date or point, and does not sort. To open a trace is to go from
the scenario to its first period.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv, parquet

UES = 2000
ROWS_A_FILE = 1000
NUMBERED = {"ue_columns": {"id": 1, "time": 2, "position": 3}, "coordinate_order": "lat-lon"}
PLT_HEAD = b"Made up\nWGS 84\nAltitude is in Feet\nReserved 3\n0,2,255,Track,0,0,2,255\n0\n"

MEASURE = """
import json, resource, sys, time, warnings, zipfile
from pathlib import Path
import pandas as pd, pyarrow.compute, pyarrow.csv, pyarrow.parquet
from greenmec import InputError, Scenario
who, path, options = sys.argv[1], Path(sys.argv[2]), json.loads(sys.argv[3])
began = time.perf_counter()
if who == "greenmec":
    try:
        Scenario(mobility={"trace": path}, topology=options).layout()
    except InputError as error:
        assert "limit" in str(error) and path.stem == "too-long", error
elif path.suffix == ".parquet":
    pd.read_parquet(path)
elif path.suffix == ".zip":
    archive = zipfile.ZipFile(path)
    pd.concat(pd.read_csv(archive.open(name), **options) for name in archive.namelist())
elif path.is_dir():
    pd.concat(pd.read_csv(file, **options) for file in sorted(path.rglob("*.*")))
else:
    pd.read_csv(path, **options)
peak = next(line for line in open("/proc/self/status") if line.startswith("VmHWM"))
print(time.perf_counter() - began, int(peak.split()[1]) / 1e6)
"""


def walks(rows, ues=UES):
    """Time by time, as a simulator writes them."""
    random, steps = np.random.default_rng(0), rows // ues
    offsets = random.uniform(0, 5000, (ues, 2)) + random.normal(0, 20, (steps, ues, 2)).cumsum(0)
    x, y = offsets.reshape(-1, 2).T
    ue = np.tile(np.arange(ues), steps)
    seconds = np.repeat(np.arange(steps) * 10, ues) + ue % 10
    return {
        "id": ue,
        "time": seconds,
        "date": pa.array(seconds + 1_621_000_000).cast(pa.timestamp("s")),
        "x": x.round(2),
        "y": y.round(2),
        "lat": (50 + y / 111_000).round(6),
        "lon": (8 + x / 71_000).round(6),
    }


def as_csv(columns, **options):
    sink = pa.BufferOutputStream()
    options = csv.WriteOptions(quoting_style="none", include_header=False, **options)
    csv.write_csv(pa.table(columns), sink, options)
    return sink.getvalue().to_pybytes()


def written(path, columns):
    path.write_bytes(",".join(columns).encode() + b"\n" + as_csv(columns))
    return path, {}, {}


def seconds(folder, rows, files):
    walk = walks(rows)
    return written(folder / "t.csv", {key: walk[key] for key in ("id", "time", "x", "y")})


def shuffled(folder, rows, files):
    walk, order = walks(rows), np.random.default_rng(1).permutation(rows)
    return written(folder / "t.csv", {key: walk[key][order] for key in ("id", "time", "x", "y")})


def iso_dates(folder, rows, files):
    walk = walks(rows)
    return written(folder / "t.csv", {key: walk[key] for key in ("id", "date", "lat", "lon")})


def day_first(folder, rows, files):
    walk = walks(rows)
    walk["date"] = pc.strftime(walk["date"], "%d/%m/%Y %H:%M:%S")
    return written(folder / "t.csv", {key: walk[key] for key in ("id", "date", "lat", "lon")})


def wkt(folder, rows, files):
    walk = walks(rows)
    lat, lon = (pa.array(walk[key]).cast(pa.string()) for key in ("lat", "lon"))
    point = pc.binary_join_element_wise("POINT(", lat, " ", lon, ")", "")
    path = folder / "t.txt"
    path.write_bytes(as_csv({"id": walk["id"], "t": walk["date"], "at": point}, delimiter=";"))
    return path, NUMBERED, {"sep": ";", "header": None}


def in_parquet(folder, rows, files):
    walk, path = walks(rows), folder / "t.parquet"
    parquet.write_table(pa.table({key: walk[key] for key in ("id", "date", "lat", "lon")}), path)
    return path, {}, {}


def each_ue(files, rows_a_file, columns_of):
    walk = walks(files * rows_a_file, files)
    table = pa.table(columns_of(walk)).take(np.argsort(walk["id"], kind="stable"))
    return (as_csv(table.slice(ue * rows_a_file, rows_a_file)) for ue in range(files))


def short_files(folder, rows, files):
    (path := folder / "tracks").mkdir()
    texts = each_ue(files, 20, lambda walk: {key: walk[key] for key in ("date", "lat", "lon")})
    for ue, text in enumerate(texts):
        (path / f"{ue}.csv").write_bytes(b"time,lat,lon\n" + text)
    return path, {}, {}


def zipped_plt(folder, rows, files):
    def columns(walk):
        day, clock = (pc.strftime(walk["date"], form) for form in ("%Y-%m-%d", "%H:%M:%S"))
        unused = {"flag": walk["id"] * 0, "feet": walk["id"] % 500, "days": walk["time"] / 86400}
        return {"lat": walk["lat"], "lon": walk["lon"], **unused, "day": day, "clock": clock}

    with zipfile.ZipFile(path := folder / "t.zip", "w", zipfile.ZIP_DEFLATED, True, 1) as archive:
        for ue, text in enumerate(each_ue(files, ROWS_A_FILE, columns)):
            archive.writestr(f"Data/{ue}/Trajectory/1.plt", PLT_HEAD + text)
    return path, {}, {"skiprows": 6, "header": None}


def too_long(folder, rows, files):
    """It is refused, at any --rows."""
    (path := folder / "too-long.csv").write_bytes(b"id,time,x,y\n" + b"1,2,3,4\n" * 31_000_000)
    return path, {}, {}


KINDS = [seconds, shuffled, iso_dates, day_first, wkt, in_parquet, short_files, zipped_plt]
KINDS += [too_long]


def measured(who, path, options, repeats):
    """Seconds, and gigabytes at the peak."""
    command = sys.executable, "-c", MEASURE, who, path, json.dumps(options)
    runs = []
    for _ in range(repeats):
        # A virtual machine hands idle memory back, and to get it again can double a reading.
        np.ones(3 << 30, np.uint8)
        runs.append(subprocess.check_output(command).split())
    return np.array(runs, float).min(axis=0)


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--rows", type=int, default=10_000_000)
    parser.add_argument("--files", type=int, default=10_000)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--only", nargs="+", choices=[kind.__name__ for kind in KINDS])
    asked = parser.parse_args()
    print(f"pandas {pd.__version__}, pyarrow {pa.__version__}")
    print(
        "kind         pandas s  greenmec s  ratio  GB  pandas GB  against a quarter: time  memory"
    )
    for kind in (kind for kind in KINDS if kind.__name__ in (asked.only or [kind.__name__])):
        results = []
        for part in (4, 1):
            with tempfile.TemporaryDirectory() as folder:
                path, ours, theirs = kind(Path(folder), asked.rows // part, asked.files // part)
                results.append(measured("greenmec", path, ours, asked.repeats))
                if part == 1:
                    results.append(measured("pandas", path, theirs, asked.repeats))
        quarter, whole, base = results
        growth = whole / quarter
        print(
            f"{kind.__name__:12} {base[0]:8.2f} {whole[0]:11.2f} {whole[0] / base[0]:6.2f} "
            f"{whole[1]:4.1f} {base[1]:9.1f} {growth[0]:24.1f} {growth[1]:7.1f}",
            flush=True,
        )


if __name__ == "__main__":
    main()
