"""Small runs with [queues], and a schedule for all their periods at once.

It is a MILP over a grid of powers, of splits of the deadline and of local speeds, from the model's
formulas alone. What it finds is feasible, so it lies above the optimum, mostly by a few percent.
"""

import itertools

import numpy as np
from scipy.optimize import LinearConstraint, milp
from scipy.sparse import coo_array

import greenmec
from greenmec.offloading.model.parameters import Devices, Servers

KINDS = ("split", "whole", "linear", "mixed", "sleep")
_POWERS, _SPLITS, _SPEEDS = 16, 21, 40


def queued(kind, seed, ues=3, cells=2, periods=4, **more):
    """Phones that move through fading, with unlike tasks that come now and then."""
    random = np.random.default_rng([seed, KINDS.index(kind)])
    compute = {"cycles_per_bit": [100, 400], "deadline_s": [0.05, 0.1], "cpu_hz": [3e8, 1e9]}
    compute |= {"kappa": 1e-27, "server_hz": [5e8, 3e9], "energy_weight": [0.5, 2]}
    compute |= {"splittable": kind != "whole" and (kind != "sleep" or seed % 2 == 0)}
    if kind in ("linear", "mixed"):
        compute |= {"local_j_per_bit": [2e-8, 1e-7]} | ({"kappa": 0} if kind == "linear" else {})
    tables = {
        "seed": seed,
        "radio": {"uplink_s": 0.1, "bandwidth_hz": 2e6, "model": "3gpp-umi", "noise_w": 1e-13}
        | {"interference_w": 0, "power_min_w": 1e-3, "power_max_w": 0.2},
        "task": {"local_j_per_bit": 0},
        "compute": compute,
        "queues": {"v": 10 ** random.uniform(12, 13)},
        "topology": {"mvnos": 1, "ues_per_mvno": ues, "inps": 1, "sbs_per_inp": cells}
        | {"area_m": 250},
        "periods": {"count": periods, "task_bits": [5e4, 4e5], "task_chance": 0.8},
        "mobility": {"speed_m_s": 3},
    }
    if kind == "sleep":
        tables["infrastructure"] = {"idle_w": 0.12, "sleep_w": 0.1, "server_j_per_cycle": 1e-11}
        tables["infrastructure"] |= {"network_weight": 0.5}
    return greenmec.Scenario(**tables).replace(more)


def least_cost(settings, periods, served=None, *, relaxed=False):
    """`periods` has (UEs, bits that arrive, stations, links) for each. Either so many bits of each
    UE are `served`, or those that are left cost the `wait_j_per_bit` of the first period.

    `relaxed` is what prices can prove. Choices may be fractions, a fraction of a link may hold a
    whole cell, and each period keeps to the arrivals so far, whatever the others have served.
    """
    cost, entries, limits, binary = [], [], {}, []

    def column(joules, terms, is_binary=False):
        """It lies between 0 and 1. Each row's terms add up to its limit or less, by default 0."""
        entries.extend((row, len(cost), value) for row, value in terms)
        cost.append(joules)
        binary.append(is_binary and not relaxed)

    count, fixed_j = len(periods[0][0]), 0.0
    so_far = np.cumsum([bits for _, bits, _, _ in periods], axis=0)
    for t, (ues, _, stations, links) in enumerate(periods):
        phone = Devices.filled(settings, ues.specs, count)
        cell = Servers.filled(settings, stations.specs, len(stations))
        price = np.zeros(count) if served is not None else phone.wait_j_per_bit
        fixed_j += price @ so_far[t]
        seconds = settings.radio.uplink_s * cell.network_weight
        fixed_j += seconds @ cell.sleep_w
        for s in range(len(stations)):
            terms = [(("air", t, s), -1), (("server", t, s), -1)]
            column(seconds[s] * (cell.idle_w[s] - cell.sleep_w[s]), terms, True)

        def serving(u, bits, t=t):
            until = [t] if relaxed else range(t, len(periods))
            return [(("due", u), -bits / 1e5), *((("so far", k, u), bits / 1e5) for k in until)]

        for u in range(count):
            limits["so far", t, u], limits["one", t, u] = so_far[t, u] / 1e5, 1
            cycles, deadline, weight = (
                phone.cycles_per_bit[u],
                phone.deadline_s[u],
                phone.energy_weight[u],
            )
            column(0, [(("one", t, u), 1), (("cpu", t, u), -1)], True)
            most = min(phone.cpu_hz[u] * deadline / cycles, so_far[t, u])
            for bits in most * np.linspace(0, 1, _SPEEDS):
                a_bit = (
                    phone.local_j_per_bit[u] + phone.kappa[u] * cycles**3 * (bits / deadline) ** 2
                )
                column((weight * a_bit - price[u]) * bits, [(("cpu", t, u), 1), *serving(u, bits)])
            for s, gain in zip(links.sbs[links.ue == u], links.gain[links.ue == u], strict=True):
                terms = [(("one", t, u), 1), (("link", t, u, s), -1)]
                column(0, [*terms, (("cpu", t, u), -phone.splittable[u])], True)
                powers = np.geomspace(phone.power_min_w[u], phone.power_max_w[u], _POWERS)
                top = cell.bandwidth_hz[s] * np.log2(1 + powers[-1] * gain / settings.radio.noise_w)
                most = deadline / (1 / top + cycles / cell.server_hz[s])
                for power, part in itertools.product(
                    powers, 1 / (1 + np.geomspace(1e-2, 1e2, _SPLITS))
                ):
                    rate = cell.bandwidth_hz[s] * np.log2(1 + power * gain / settings.radio.noise_w)
                    air = 1 / (rate * part * deadline)
                    server = cycles / (cell.server_hz[s] * (1 - part) * deadline)
                    bits = 1 / max(air, server)
                    a_bit = weight * power / rate - price[u]
                    a_bit += cell.network_weight[s] * cell.server_j_per_cycle[s] * cycles
                    terms = [(("air", t, s), air * bits), (("server", t, s), server * bits)]
                    terms.append((("link", t, u, s), bits / most if relaxed else 1))
                    column(a_bit * bits, [*terms, *serving(u, bits)])
    if served is not None:
        limits |= {("due", u): -bits / 1e5 * (1 - 1e-7) for u, bits in enumerate(served)}
    rows = {row: at for at, row in enumerate(dict.fromkeys(row for row, _, _ in entries))}
    names, columns, values = zip(*entries, strict=True)
    matrix = coo_array((values, ([rows[name] for name in names], columns)))
    within = LinearConstraint(matrix, ub=[limits.get(row, 0) for row in rows])
    found = milp(1e3 * np.array(cost), constraints=within, integrality=binary, bounds=(0, 1))
    return found.fun / 1e3 + fixed_j if found.success else np.inf
