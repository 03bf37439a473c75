"""Networks like the preset `edge` whose load changes from period to period, or that are copied."""

import numpy as np
import pandas as pd

import greenmec
from greenmec.inputs.scenario.template import PRESETS

EDGE = greenmec.Scenario().replace({key: value for key, (value, _) in PRESETS["edge"].items()})


def edge_tables(seed, ues=60, stations=20):
    """UEs, stations and gains as the preset draws them, at its density."""
    size = {"mvnos": 1, "ues_per_mvno": ues, "inps": 1, "sbs_per_inp": stations}
    topology = size | {"placement": "uniform", "area_m": 500 * (stations / 20) ** 0.5}
    links = EDGE.replace({"seed": seed, "topology": topology}).layout().links
    random, ue, sbs = np.random.default_rng(seed), np.arange(ues), np.arange(stations)
    devices = {
        "cycles_per_bit": random.uniform(200, 1000, ues),
        "deadline_s": random.uniform(0.04, 0.1, ues),
        "cpu_hz": random.uniform(1e9, 2.5e9, ues),
    }
    return {
        "ues": pd.DataFrame({"id": ue, "mvno": ue % 3, "bits": 2e5, **devices}),
        "stations": pd.DataFrame(
            {"id": sbs, "inp": sbs % 2, "server_hz": random.uniform(2e9, 6e9, stations)}
        ),
        "gains": pd.DataFrame({"ue": links.ue, "sbs": links.sbs, "gain": links.gain}),
    }


def changed(tables, change, random):
    """One period's tables after an event."""
    ues, stations, gains = (tables[name].copy() for name in ("ues", "stations", "gains"))
    if change == "quiet":
        ues.loc[1:, "bits"] = 0
    elif change == "half":
        ues.loc[1:, "bits"] *= random.random(len(ues) - 1) < 0.5
    elif change == "overload":
        ues["bits"] *= 2
    elif change == "outage":
        stations = stations[: (len(stations) + 1) // 2]
        gains = gains[gains.sbs.isin(stations.id)]
    elif change == "fade":
        gains["gain"] *= 1e-4
    else:
        assert change == "usual"
    gains = gains.assign(gain=gains.gain * random.uniform(0.5, 2, len(gains)))
    return {"ues": ues, "stations": stations, "gains": gains}


CHANGES = "usual", "quiet", "half", "overload", "outage", "fade"


def series(folder, tables, changes, seed, copies=1, **settings):
    """A period for each of the `changes`."""
    random = np.random.default_rng(seed)
    periods = [copied(changed(tables, change, random), copies) for change in changes]
    joined = {
        name: pd.concat(one[name].assign(period=at + 1) for at, one in enumerate(periods))
        for name in tables
    }
    return scenario_of(folder, joined, **settings)


def copied(tables, copies):
    """So many times the same network, with no link from one to another."""
    ids = {"ues": ["id"], "stations": ["id"], "gains": ["ue", "sbs"]}
    return {
        name: pd.concat(
            table.assign(**{key: table[key] + 1000 * at for key in ids[name]})
            for at in range(copies)
        )
        for name, table in tables.items()
    }


def scenario_of(folder, tables, **settings):
    folder.mkdir(parents=True, exist_ok=True)
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv", index=False)
    radio = "bandwidth_hz", "uplink_s", "noise_w", "interference_w", "power_min_w", "power_max_w"
    return greenmec.Scenario(
        radio={key: getattr(EDGE.radio, key) for key in radio},
        task={"local_j_per_bit": 0, "min_throughput_bits": 0},
        compute={"kappa": EDGE.compute.kappa},
        topology={name: folder / f"{name}.csv" for name in tables},
    ).replace(settings)
