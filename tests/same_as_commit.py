"""Whether this code still does what an earlier commit did, to the last bit, on this machine.

    python tests/same_as_commit.py COMMIT [--keep FOLDER] [--only WORD]

The runs in tests/stored/ hold their last bits only on the kind of CPU that made them. So this
script has both versions make the same runs here, and compares every frame, table and result. This
code must then also replay the earlier one's traces, and go on from its checkpoints. The scenarios
are of the newest format that the commit knows.
"""

import argparse
import csv
import hashlib
import itertools
import json
import os
import pickle
import shutil
import subprocess
import sys
import tempfile
import warnings
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from random import Random
from unittest.mock import patch

import numpy as np

import greenmec
from greenmec.agents.runtime.memory_network import MemoryNetwork
from greenmec.agents.runtime.save_schedule import SaveSchedule

ROOT = Path(__file__).resolve().parents[1]
INTERRUPTIONS = 8  # of each run
FORMAT = "GREENMEC_COMPARED_FORMAT"
SMALL = {"topology.mvnos": 2, "topology.ues_per_mvno": 5, "topology.sbs_per_inp": 2}
NETWORKS = {
    "plain": {"task.min_throughput_bits": 0},
    "floor": {"task.min_throughput_bits": 14e6, "task.local_j_per_bit": 2e-9},
    "free-power": {"task.min_throughput_bits": 0, "radio.power_min_w": 0, "task.bits": 2e6},
    "infeasible": {"task.min_throughput_bits": 1e9},
    "as-paper": {"task.min_throughput_bits": 1e6, "compute.cycles_per_bit": 200},
}
EDGE = {
    "task.min_throughput_bits": 0,
    "task.bits": 2e6,
    "radio.power_min_w": 0,
    "compute.server_hz": [1e10, 3e10],
    "compute.cpu_hz": [2e9, 1e10],
    "compute.kappa": 1e-29,
    "compute.handover_j": 1e-3,
}
DEPARTING = {
    "edge": EDGE,
    "whole": EDGE | {"compute.splittable": False, "compute.energy_weight": [0.5, 2]},
    "edge-floor": EDGE | {"task.min_throughput_bits": 19e6, "compute.bandwidth_hz": [8e6, 2e7]},
    "overloaded": EDGE | {"compute.server_hz": 3e9, "compute.miss_penalty_j": [0.1, 2]},
}
TIMES = {
    "once": {},
    "still": {"periods.count": 3},
    "moving": {"periods.count": 4, "mobility.speed_m_s": 14, "periods.task_chance": 0.5},
    "sparse": {"periods.count": 6, "periods.task_chance": 0.15, "topology.links_per_ue": 2},
    "outages": {"topology.gains": "gains.csv"},
}


def write_gains(path):
    """By period. In the third nobody has a link, and in the others some have none."""
    random, rows = np.random.default_rng(1), ["period,ue,sbs,gain"]
    for period, ue in itertools.product(range(1, 5), range(8)):
        is_linked = period != 3 and random.random() < 0.7
        rows += (f"{period},u{ue},s{s},{is_linked * random.uniform(1e-5, 1e-3)}" for s in range(4))
    path.write_text("\n".join(rows))


def scenarios(networks):
    form = int(os.environ[FORMAT])
    for seed, (network, time) in enumerate(itertools.product(networks, TIMES), 1):
        changes = SMALL | networks[network] | TIMES[time] | {"seed": seed}
        yield f"{network}-{time}", greenmec.Scenario(format=form).replace(changes)


def runs():
    own = str(ROOT / "examples/equal_shares.py")
    for name, scenario in scenarios(NETWORKS):
        admm = {"algorithm.max_iterations": 12, "algorithm.settle": name.startswith("floor")}
        yield f"admm-{name}", scenario.replace(admm | {"algorithm.method": "admm"})
        yield f"pricing-{name}", scenario.replace({"algorithm.method": "pricing"})
        if name.startswith(("plain", "as-paper")):
            yield f"own-{name}", scenario.replace({"algorithm.method": own})
    for name, scenario in scenarios(NETWORKS | DEPARTING):
        scenario = scenario.replace({"algorithm.method": "bidding"})
        yield f"bidding-{name}", scenario
        if not name.endswith("once"):
            live = {"periods.live": True, "periods.count": 4, "network.delay_s": 0.002}
            yield f"live-{name}", scenario.replace(live)


def digest(data):
    return hashlib.sha256(data).hexdigest()[:16]


@contextmanager
def listening():
    """Yields a digest of all frames so far. Run ids and process ids come out alike each time."""
    frames, send, numbers = hashlib.sha256(), MemoryNetwork._send, itertools.count()

    def heard(network, sender, receiver, frame):
        frames.update(frame)
        send(network, sender, receiver, frame)

    with (
        patch.object(MemoryNetwork, "_send", heard),
        patch("secrets.token_hex", lambda size: f"{next(numbers):0{2 * size}x}"),
    ):
        yield frames


def untimed(result):
    return result.model_copy(update={"solve_s": 0.0})


def figures(result):
    parts = [untimed(part) for part in (result, *result.by_period)]
    return [json.loads(part.to_json()) | {"history": part.history} for part in parts]


def table(path):
    with path.open() as file:
        return [list((row | {"solve_s": 0}).items()) for row in csv.DictReader(file)]


def of_a_run(name, scenario, folder):
    with listening() as frames:
        result = greenmec.run(scenario, out=folder / name, network="memory")
    found = {path.name: table(path) for path in sorted((folder / name).glob("*.csv"))}
    found |= {"frames": frames.hexdigest(), "result": figures(result)}
    found |= {"check": greenmec.check(scenario, result), "fingerprint": scenario.fingerprint()}
    if scenario.seed % 4 == 0:  # drawing is slow
        found["view"] = digest(untimed(greenmec.load_result(folder / name))._repr_html_().encode())
    return found


def interrupt(name, scenario, folder):
    """Leaves copies of a run folder, as a power cut would have left it at several moments."""
    step, steps, moments = MemoryNetwork.step, itertools.count(1), set()

    def copying(network, participant, action):
        step(network, participant, action)
        if (number := next(steps)) in moments:
            shutil.copytree(folder / "scratch", folder / f"{name}.{number}")

    with patch.object(SaveSchedule, "is_due", lambda *_: True):
        for _ in ("count", "copy"):
            with patch.object(MemoryNetwork, "step", copying):
                greenmec.run(scenario, out=folder / "scratch", network="memory", overwrite=True)
            last, steps = next(steps), itertools.count(1)
            moments = set(np.linspace(0.2 * last, 0.9 * last, INTERRUPTIONS).astype(int).tolist())


def of_an_episode(scenario):
    env, random = greenmec.OffloadingEnv(scenario), np.random.default_rng(0)
    seen, is_over = [env.reset(seed=scenario.seed)], False
    while not is_over:
        seen.append(env.step(random.integers(len(env.stations) + 1, size=len(env.ues))))
        is_over = seen[-1][2]
    return json.loads(json.dumps(seen, default=lambda array: array.tolist()))


def of_a_session(scenario):
    with greenmec.Session(scenario, method="bidding") as session:
        count = len(session.ues)
        steps = [session.step(bits=bits) for bits in (None, np.arange(count) % 2 * 1e6, 0, None)]
    return [figures(result) for result in (*steps, session.result)]


def of_a_fault_schedule(seed):
    import live_simulation

    case, scenario = live_simulation.random_case.__wrapped__, live_simulation.scenario
    form = {"format": int(os.environ[FORMAT])}
    in_format = patch.object(live_simulation, "scenario", lambda changes: scenario(changes | form))
    with listening() as frames, in_format:
        network = live_simulation.StormyNetwork(case(seed, True, False), seed, 4, False)
        # Where a write is torn takes more or fewer draws by its length, which a format may change.
        network.storage._random = Random(seed)
        result = network.checked()
    return {"frames": frames.hexdigest(), "result": figures(result)}


def of_a_baseline(name, scenario):
    return figures(greenmec.baseline(name, scenario, time_limit_s=None))


def cases(folder):
    for name, scenario in runs():
        yield name, partial(of_a_run, name, scenario, folder)
    for name, scenario in scenarios(NETWORKS | DEPARTING):
        baselines = ["strongest-signal", "no-offloading", "first-association"]
        for baseline in baselines + ["optimal"] * name.endswith(("once", "sparse")):
            yield f"{baseline}-{name}", partial(of_a_baseline, baseline, scenario)
        yield f"episode-{name}", partial(of_an_episode, scenario)
        if name.endswith("moving"):
            yield f"session-{name}", partial(of_a_session, scenario)
    for seed in range(150):
        yield f"faults-{seed}", partial(of_a_fault_schedule, seed)


def record(folder, only, *, with_interruptions):
    found = {}
    for name, case in cases(folder):
        if only in name:
            try:
                found[name] = case()
            except greenmec.InputError as refusal:
                found[name] = str(refusal)
    for name, scenario in runs() if with_interruptions else ():
        if name.startswith(("bidding", "live")) or scenario.seed % 3 == 0:
            interrupt(name, scenario, folder)
    return found


def differences(old, new, place):
    if isinstance(old, dict) and isinstance(new, dict) and list(old) == list(new):
        for key in old:
            yield from differences(old[key], new[key], f"{place}.{key}")
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for number, pair in enumerate(zip(old, new, strict=True)):
            yield from differences(*pair, f"{place}[{number}]")
    elif repr(old) != repr(new):
        yield f"{place} was {old!r:.200}, and is {new!r:.200}"


def of_a_replay(folder):
    from greenmec.agents.roles.bundle import Bundle
    from greenmec.analysis.traces.reader import Traces
    from greenmec.analysis.traces.replay import replay

    traces = Traces(folder)
    verdicts = (replay(traces, Bundle.load(folder / "bundles" / name)) for name in traces.paths)
    return [str(verdict) for verdict in verdicts if not verdict.complete]


def resume_all(earlier, folder, only):
    """A live run gives up a period when it is resumed, so it need not end as the whole run did."""
    found = {}
    for path in sorted(path for path in earlier.glob("*.[0-9]*") if only in path.name):
        result = greenmec.resume(shutil.copytree(path, folder / "resumed"), network="memory")
        found[f"resumed-{path.name}"] = figures(result)
        shutil.rmtree(folder / "resumed")
    return found


def record_with(commit, folder):
    code = folder / "code"
    code.mkdir(parents=True)
    archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
    subprocess.run(["tar", "-x", "-C", code], input=archive, check=True)
    paths = {"PYTHONPATH": f"{code}{os.pathsep}{code / 'tests'}"}
    command = sys.executable, "-P", __file__, commit, "--keep", folder, "--record"
    subprocess.run(command, env=os.environ | paths, check=True)


def compare(commit, kept, scratch, only):
    if not (kept / "found.pickle").exists():
        record_with(commit, kept)
    old = pickle.loads((kept / "found.pickle").read_bytes())
    os.environ[FORMAT] = old[FORMAT]
    sys.path.insert(0, str(kept / "code" / "tests"))  # later fault schedules draw newer features
    new = record(scratch, only, with_interruptions=False) | resume_all(kept, scratch, only)
    faults = [next(differences(old[name], new[name], name), None) for name in new]
    replayed = [kept / name for name, _ in runs() if only in name]
    faults += [f"{folder.name}: {fault}" for folder in replayed for fault in of_a_replay(folder)]
    print(*filter(None, faults), sep="\n")
    resumed = sum(name.startswith("resumed") for name in new)
    print(
        f"{sum(map(bool, faults))} differences from {commit}, in {len(new) - resumed} cases, "
        f"{resumed} resumed runs and {len(replayed)} replays"
    )
    return any(faults) or not new


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("commit")
    parser.add_argument("--keep", type=Path, help="a folder for the commit's runs, to use again")
    parser.add_argument("--only", default="", help="the cases with this in their name")
    parser.add_argument("--record", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    warnings.simplefilter("ignore", greenmec.InputWarning)
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        kept = (options.keep or scratch / "earlier").resolve()
        os.chdir(scratch)
        write_gains(Path("gains.csv"))
        if not options.record:
            sys.exit(compare(options.commit, kept, scratch, options.only))
        assert Path(greenmec.__file__).is_relative_to(kept), "it would be compared with itself"
        found = {FORMAT: os.environ.setdefault(FORMAT, str(greenmec.Scenario().format))}
        found |= record(kept, "", with_interruptions=True) | resume_all(kept, scratch, "")
        (kept / "found.pickle").write_bytes(pickle.dumps(found))


if __name__ == "__main__":
    main()
