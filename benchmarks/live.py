"""Live runs of the paper's network at 14 m/s, as seven real processes. Needs Linux.

python benchmarks/live.py [pace] [edge] [large] [paused] [killed] [watched] [--periods 1000]
python benchmarks/live.py endurance [--minutes 60]
"""

import argparse
import csv
import json
import os
import signal
import subprocess
import time
import tomllib
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import psutil
from measuring import ENVIRONMENT, GREENMEC, scratch, set_flags

import greenmec
from greenmec.agents.runtime import checkpoint
from greenmec.agents.runtime.live import ledger  # noqa: F401 (its state is in the checkpoint)
from greenmec.inputs.scenario.template import PRESETS
from greenmec.offloading.basics.storage import FolderStorage

NETWORK = "seed=1000", "mobility.speed_m_s=14", "algorithm.method=bidding"
START = 20  # periods, which are left out where misses or a large network would let them dominate
ROLES = "inp-2", "mvno-2", "datacenter", "coordinator"


class LiveRun:
    def __init__(self, folder, launcher):
        self.folder, self.launcher = folder, launcher

    def rows(self):
        with suppress(FileNotFoundError), (self.folder / "periods.csv").open() as file:
            return [row for row in csv.DictReader(file) if row["stretch"]]
        return []

    def period(self):
        rows = self.rows()
        return int(rows[-1]["period"]) if rows else 0

    def wait_for(self, period):
        while self.period() < period:
            assert self.launcher.poll() is None, "the run has ended"
            time.sleep(0.05)

    def agents(self):
        found = {}
        for child in psutil.Process(self.launcher.pid).children(recursive=True):
            with suppress(psutil.Error):
                bundles = [word for word in " ".join(child.cmdline()).split() if "bundles/" in word]
                found |= {Path(bundle).name: child for bundle in bundles}
        return found

    def stop(self):
        self.launcher.send_signal(signal.SIGINT)
        assert self.launcher.wait() == 0


@contextmanager
def live_run(*settings):
    with scratch() as out:
        command = *GREENMEC, "run", "--live", "--out", out, *set_flags([*NETWORK, *settings])
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        with subprocess.Popen(command, env=ENVIRONMENT, **quiet) as launcher:
            try:
                yield LiveRun(out, launcher)
            finally:
                launcher.terminate()


def describe(label, live, batch, rows_from=0):
    """The energy is that of the periods from `rows_from` on, beside the `batch` run's."""
    assert live.launcher.wait() == 0
    result, rows = greenmec.load_result(live.folder), live.rows()
    ours, theirs = (run.frames().periods[rows_from:] for run in (result, batch))
    took_ms = np.median([1e3 * float(row["solve_s"]) for row in rows])
    missed = f" {ours.missed.sum() / ours.ues.sum():.2%} |" if result.has_compute else ""
    print(
        f"| {label} | {(ours.age == 0).mean():.1%} | {(ours.age > 0).mean():.1%} "
        f"| {(ours.status == 'late').mean():.1%} | {ours.age.median():.0f} | {took_ms:.0f} ms "
        f"| {ours.energy_j.sum() / theirs.energy_j.sum() - 1:+.2%} |{missed}",
        flush=True,
    )


def _compare(cases, *common, rows_from=0):
    """Each case has a label, and the settings of its links."""
    batch = in_memory(*NETWORK, *common)
    print("| | Own allocation | Held | Late | Median age | Median time | More energy | Missed |")
    for label, settings in cases.items():
        with live_run(*common, *settings) as live:
            describe(label, live, batch, rows_from)


def in_memory(*settings):
    changes = tomllib.loads("\n".join(settings).replace("=bidding", '="bidding"'))
    return greenmec.run(greenmec.Scenario(**changes), network="memory")


def pace(options):
    cases = {"Loopback": (), "2 ms of delay": ("network.delay_s=0.002",)}
    cases["2 ms of delay and 1% loss"] = "network.delay_s=0.002", "network.loss=0.01"
    cases |= {f"{ms} ms of delay": (f"network.delay_s={ms / 1e3}",) for ms in (10, 30)}
    _compare(cases, f"periods.count={options.periods}")


def edge(options):
    preset = (f"{key}={json.dumps(value)}" for key, (value, _) in PRESETS["edge"].items())
    cases = {f"{ms} ms of delay": (f"network.delay_s={ms / 1e3}",) for ms in (0, 10, 30)}
    settings = [line for line in preset if not line.startswith("algorithm.method")]
    _compare(cases, *settings, f"periods.count={options.periods // 4}", rows_from=START)


def large(options):
    sizes = "topology.ues_per_mvno=1000", "topology.sbs_per_inp=500", "topology.links_per_ue=10"
    for ms in (50, 100, 150, 200):
        periods = f"periods.count={options.periods // 8}", f"periods.interval_s={ms / 1e3}"
        _compare({f"3,000 UEs every {ms} ms": ()}, *sizes, *periods, rows_from=START)


def watched(options):
    """The page is open in Chromium, on the same two cores."""
    from selenium import webdriver

    count = f"periods.count={options.periods}"
    batch = in_memory(*NETWORK, count)
    chromium = webdriver.ChromeOptions()
    for flag in ("--headless=new", "--no-sandbox", "--disable-gpu"):
        chromium.add_argument(flag)
    service = webdriver.ChromeService("/usr/bin/chromedriver")
    with webdriver.Chrome(chromium, service) as browser, live_run(count) as live:
        live.wait_for(1)
        command = *GREENMEC, "watch", live.folder
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
            url = next(word for line in server.stdout for word in line.split() if "http" in word)
            browser.get(url)
            describe("Loopback, with `watch` open", live, batch)
            server.terminate()


def _fault(label, agent, harm):
    """`harm` returns the Unix time from which the agent could answer again."""
    with live_run("periods.interval_s=0.1") as live:
        live.wait_for(30)
        since = live.period()
        back_at = harm(live, live.agents()[agent])
        time.sleep(3)
        rows = live.rows()
        began_at = first_opening(live)
        live.stop()
    rows, woke = rows[since:], (back_at - began_at) / 0.1 + 1
    away = [row for row in rows if agent in row["absent"].split()]
    late = sum(int(row["stretch"]) for row in rows if row["status"] == "late")
    held = sum(int(row["age"] or 0) > 0 for row in rows)
    others = sum(bool(set(row["absent"].split()) - {agent}) for row in rows)
    back = max(max((int(r["period"]) + int(r["stretch"]) for r in away), default=0) - woke, 0)
    print(f"| {label} | {late} | {held} | {others} | {back:.1f} |", flush=True)


def first_opening(live):
    return checkpoint.load(FolderStorage(live.folder), "coordinator")["timetable"]["began_at"]


def _heading():
    print("| Fault | Late periods | Held | With others absent | Periods to return |")


def paused(_):
    def pause(_, process):
        process.suspend()
        time.sleep(3)
        process.resume()
        return time.time()

    _heading()
    for agent in ROLES:
        _fault(f"{agent} paused for 3 s", agent, pause)


def killed(_):
    _heading()
    for agent in ROLES:

        def kill(live, process, agent=agent):
            """Its restart is over once it logs that it listens."""
            log = live.folder / "logs" / f"{agent}.log"
            process.kill()
            while log.read_text().count("listens on") < 2:
                time.sleep(0.002)
            return time.time()

        _fault(f"{agent} killed", agent, kill)


def endurance(options):
    """Drift is how long after its due time a period's row is there, less its `solve_s`."""
    with live_run("periods.keep=2400") as live:
        live.wait_for(1)
        began_at = first_opening(live)
        print("| After | Behind the clock | Disk | " + " | ".join(sorted(live.agents())) + " |")
        for minutes in (min(5, options.minutes / 2), options.minutes):
            time.sleep(max(began_at + 60 * minutes - time.time(), 0))
            memory = [agent.memory_info().rss / 1e6 for _, agent in sorted(live.agents().items())]
            disk = sum(path.stat().st_size for path in live.folder.rglob("*") if path.is_file())
            behind_ms = 1e3 * np.median([_behind_s(live, began_at) for _ in range(40)])
            cells = " | ".join(f"{megabytes:.1f} MB" for megabytes in memory)
            print(
                f"| {minutes:g} min | {behind_ms:.1f} ms | {disk / 1e6:.0f} MB | {cells} |",
                flush=True,
            )
        live.stop()
        result = greenmec.load_result(live.folder)
        print(f"{result.late:,} of {result.periods:,} periods were late")


def _behind_s(live, began_at):
    """By this process's clock: when the next row appears, against when it says that it closed."""
    table = live.folder / "periods.csv"
    time.sleep(0.2)
    while True:
        with suppress(FileNotFoundError, IndexError):
            size = table.stat().st_size
            while (written := table.stat()).st_size == size:
                time.sleep(0.001)
            seen_at = time.time()
            with table.open() as file:
                heading = file.readline()
                file.seek(size)
                row = next(csv.DictReader([heading, file.readline()]), None)
            if row and written.st_size > size:
                return seen_at - began_at - float(row["opened_s"]) - float(row["solve_s"])


def main():
    parts = {
        part.__name__: part for part in (pace, edge, large, paused, killed, watched, endurance)
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*")
    parser.add_argument("--periods", type=int, default=1000)
    parser.add_argument("--minutes", type=float, default=60)
    options = parser.parse_args()
    if unknown := set(options.parts) - set(parts):
        parser.error(f"no part {unknown.pop()}")
    print(f"{os.cpu_count()} cores")
    for name in options.parts or list(parts)[:-1]:
        parts[name](options)


if __name__ == "__main__":
    main()
