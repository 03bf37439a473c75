"""The setting of LyDROO (Bi, Huang, Wang and Zhang, 2021): one access point and ten UEs."""

import numpy as np

import greenmec

UES, BUDGET_W = 10, 0.08
_LINE_OF_SIGHT = 0.3  # of the mean gain


def lydroo_scenario(folder, periods, seed, **queues):
    """It writes its files to the `folder`. Unless `queues` gives V, that is 0, with a budget."""
    random, metres = np.random.default_rng(seed), 120 + 15 * np.arange(UES)
    scattered = random.normal(size=(periods, UES, 2)) @ [1, 1j] * np.sqrt((1 - _LINE_OF_SIGHT) / 2)
    gains = (
        3 * (3e8 / (4 * np.pi * 915e6 * metres)) ** 3 * abs(_LINE_OF_SIGHT**0.5 + scattered) ** 2
    )
    rows = (f"{period + 1},u{ue},s,{gain}\n" for (period, ue), gain in np.ndenumerate(gains))
    tables = {
        "gains": "period,ue,sbs,gain\n" + "".join(rows),
        "ues": "id,mvno\n" + "".join(f"u{ue},m\n" for ue in range(UES)),
        "stations": "id,inp\ns,i\n",
    }
    for name, text in tables.items():
        (folder / f"{name}.csv").write_text(text)
    usual = {"arrivals": "exponential", "rate_bits_per_s": 3e6}
    return greenmec.Scenario(
        seed=seed,
        radio={"bandwidth_hz": 2e6 / 1.1, "uplink_s": 1, "noise_w": 7.96e-15, "interference_w": 0}
        | {"power_min_w": 1e-4, "power_max_w": 0.1},
        task={"local_j_per_bit": 0},
        compute={"cycles_per_bit": 100, "cpu_hz": 3e8, "kappa": 1e-26, "splittable": False},
        queues=usual | ({} if "v" in queues else {"v": 0, "power_budget_w": BUDGET_W}) | queues,
        topology={name: str(folder / f"{name}.csv") for name in tables},
    )
