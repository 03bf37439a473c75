"""Random networks with servers, deadlines and unlike devices, in six regimes."""

import math

import numpy as np
from support.tiny import tiny_at_any_scale

import greenmec

# What binds: the servers, air and servers, deadlines that no UE meets alone, tasks that cannot be
# split, a CPU's energy at speed, and a mix of these.
REGIMES = ("servers", "both", "tight", "whole-tasks", "dvfs", "mixed")
_BANDS_HZ = {"servers": (2e7, 4e7), "mixed": (5e6,)}
_SERVERS_HZ = {"servers": (2e9, 6e9), "tight": (2e9, 5e9)}


def edge_values(regime, ues, stations, random):
    """Each task, each device's values and each server's."""
    kind = np.full(ues, regime)
    if regime == "mixed":
        kind = random.choice(["both", "tight", "whole-tasks", "dvfs"], ues)
    cycles, is_dvfs = random.uniform(20, 100, ues), kind == "dvfs"
    speed = np.where(is_dvfs, random.uniform(2e9, 4e9, ues), 1e10)
    devices = {
        "cycles_per_bit": cycles,
        "deadline_s": random.choice([0.06, 0.1, 0.15], ues),
        "cpu_hz": np.where(kind == "tight", random.uniform(2e8, 1e9, ues), speed),
        "local_j_per_bit": np.where(is_dvfs, 0, cycles * random.uniform(1.5e-10, 5e-10, ues)),
        "kappa": np.where(is_dvfs, random.uniform(5e-29, 2e-28, ues), 0),
        "power_min_w": random.choice([0.001, 0.01, 0.1], ues),
        "power_max_w": random.uniform(0.2, 1.5, ues),
        "energy_weight": random.choice([1, 1.5], ues),
        "splittable": kind != "whole-tasks",
        "miss_penalty_j": np.ones(ues),
    }
    servers = {
        "bandwidth_hz": random.choice(_BANDS_HZ.get(regime, (5e6, 1e7)), stations),
        "server_hz": random.uniform(*_SERVERS_HZ.get(regime, (4e9, 1e10)), stations),
    }
    return random.uniform(5e5, 4e6, ues), devices, servers


def upkeep_values(stations, random, cell_j, cycle_j, uplink_s):
    """Columns of [infrastructure], with about these joules for a cell's period and for a cycle."""

    def around(value):
        return value * 10 ** random.uniform(-1, 0.5, stations)

    sleep_w = around(cell_j / uplink_s) * random.choice([0, 1, 10], stations)
    return {
        "idle_w": sleep_w + around(cell_j / uplink_s),
        "sleep_w": sleep_w,
        "server_j_per_cycle": np.minimum(around(cycle_j), 1) * random.choice([0, 1, 1], stations),
        "wake_j": around(cell_j),
        "can_sleep": random.random(stations) < 0.8,
        "active": np.r_[True, random.random(stations - 1) < 0.85],
        "network_weight": np.r_[1, random.choice([0, 0.5, 1, 1, 2], stations - 1)],
    }


def edge_scenario(regime, ues, stations, seed, upkeep=None, devices=None, **settings):
    """On the paper's channel. It has no floor unless `settings` give one.

    `upkeep` adds columns of [infrastructure] to the same network: `"pico"` has EARTH's pico cells,
    which few tasks are worth waking, and `"varied"` has unlike cells that cost about a task each.
    """
    random = np.random.default_rng([seed, REGIMES.index(regime)])
    places = [np.clip(random.normal(250, 500 / 6, (count, 2)), 0, 500) for count in (ues, stations)]
    metres = np.linalg.norm(places[0][:, None] - places[1], axis=2).clip(1)
    bits, drawn, servers = edge_values(regime, ues, stations, random)
    if upkeep == "pico":
        cycle_j = random.uniform(1e-11, 6e-11, stations)
        servers |= {"idle_w": 13.6, "sleep_w": 8.6, "server_j_per_cycle": cycle_j}
    elif upkeep:
        servers |= upkeep_values(stations, random, 0.04, 1e-10, 0.15)
    defaults = {"radio": {"uplink_s": 0.15}, "task": {"min_throughput_bits": 0}, "seed": seed}
    return greenmec.Scenario.from_gains(
        random.exponential(size=metres.shape) / metres**1.9,
        bits=bits,
        devices=drawn | (devices or {}),
        servers=servers,
        **defaults | settings,
    )


def edge_at_any_scale(seed, ues=4, stations=2, *, upkeep=False, hurried=False):
    """Each key is as in the paper in some draws, and far from it in others."""
    paper, random = tiny_at_any_scale(seed, ues, stations), np.random.default_rng([seed, 1])
    radio, task, layout = paper.radio, paper.task, paper.layout()

    def between(low, high, size=ues):
        return 10 ** random.uniform(math.log10(low), math.log10(high), size)

    cycles, deadline = between(10, 1e3), radio.uplink_s * between(0.2, 1)
    needed_hz, local_j = cycles * layout.bits / deadline, task.local_j_per_bit * layout.bits
    most_w = radio.power_max_w * between(0.3, 3)
    devices = {"cycles_per_bit": cycles, "deadline_s": deadline}
    devices |= {"power_max_w": most_w, "power_min_w": most_w * random.choice([0, 1e-3, 1], ues)}
    further = {
        "cpu_hz": np.clip(needed_hz * between(0.3, 3), 1e3, 1e15),
        "local_j_per_bit": task.local_j_per_bit * between(0.1, 10) * random.choice([0, 1, 1], ues),
        "kappa": np.minimum(
            local_j / (cycles * layout.bits * needed_hz**2) * between(0.1, 30), 1e-15
        ),
        "energy_weight": between(0.1, 10),
        "splittable": random.random(ues) < 0.5,
        "miss_penalty_j": np.minimum(local_j * between(0.1, 1e5), 1e9),
    }
    devices |= {key: values for key, values in further.items() if random.random() < 0.6}
    servers = {"bandwidth_hz": radio.bandwidth_hz * between(0.3, 3, stations)}
    if random.random() < 0.75:
        servers["server_hz"] = np.clip(needed_hz.mean() * between(0.5, 300, stations), 1e3, 1e15)
    if upkeep:
        cell_j = min(local_j.mean(), 1e6 * radio.uplink_s)
        cycle_j = (local_j / (cycles * layout.bits)).mean() / 2
        servers |= upkeep_values(stations, random, cell_j, cycle_j, radio.uplink_s)
    if hurried:
        devices["delay_j_per_s"] = (
            local_j / deadline * between(0.01, 30) * (random.random(ues) < 0.9)
        )
    return greenmec.Scenario.from_gains(
        layout.links.gain.reshape(ues, stations),
        bits=layout.bits,
        devices=devices,
        servers=servers,
        radio=radio.model_dump(),
        task=task.model_dump() | {"min_throughput_bits": task.min_throughput_bits / 2},
    )
