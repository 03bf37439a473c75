"""A brute-force search for a few UEs on one channel. It shares nothing with the solvers.

It tries every choice of cells, and for each several starts of SciPy's SLSQP. The problem is not
convex, so its answer is a feasible cost and no proof.
"""

import itertools
import math

import numpy as np
from scipy.optimize import minimize

import greenmec

BAND_HZ, NOISE_W, PERIOD_S, MOST_W = 20e6, 2.5e-13, 0.05, 0.2


def small_draw(seed):
    """Two or three cells in a street, and three to five UEs. Odd seeds have servers."""
    random = np.random.default_rng(seed)
    cells = random.integers(2, 4)
    ues = random.integers(3, 6 if cells == 2 else 5)
    places = random.uniform(0, 200, (ues, 1, 2)) - random.uniform(0, 200, (cells, 2))
    loss_db = 34 + 35 * np.log10(np.linalg.norm(places, axis=2) + 10)
    gains = 10 ** (random.normal(-loss_db, 6) / 10)
    draw = {"gains": gains, "bits": random.uniform(0.5, 1.5, ues) * 10 ** random.uniform(5.7, 6.6)}
    if seed % 2:
        draw["devices"] = {
            "local_j_per_bit": np.zeros(ues),
            "kappa": np.full(ues, 1e-28),
            "cycles_per_bit": random.uniform(4e7, 1.5e8, ues) / draw["bits"],
            "deadline_s": random.uniform(0.03, PERIOD_S, ues),
            "cpu_hz": random.uniform(1.5e9, 3e9, ues),
            "miss_penalty_j": np.full(ues, 0.5),
        }
        draw["servers"] = {"server_hz": random.uniform(4e9, 1e10, cells)}
    return draw


def scenario_of(draw, **settings):
    radio = {"bandwidth_hz": BAND_HZ, "noise_w": NOISE_W, "interference_w": 0.0}
    radio |= {"power_min_w": 0.0, "power_max_w": MOST_W, "uplink_s": PERIOD_S}
    task = {"min_throughput_bits": 0.0}
    settings = {"interference": {}} | settings
    return greenmec.Scenario.from_gains(**draw, radio=radio, task=task, **settings)


def least_cost(draw, starts=3):
    gains, bits = draw["gains"], draw["bits"]
    usual = {"local_j_per_bit": 2e-8, "kappa": 0, "cycles_per_bit": 100, "deadline_s": PERIOD_S}
    given = usual | {"cpu_hz": math.inf, "miss_penalty_j": 0} | draw.get("devices", {})
    own = {key: np.broadcast_to(value, len(bits)) for key, value in given.items()}
    server_hz = draw.get("servers", {}).get("server_hz", np.full(gains.shape[1], math.inf))
    cycles, deadline = own["cycles_per_bit"], own["deadline_s"]
    least = np.maximum(1 - own["cpu_hz"] * deadline / (cycles * bits), 0)

    def local_j(kept):
        speed = np.minimum(cycles * kept / deadline, own["cpu_hz"])
        return kept * (own["local_j_per_bit"] + own["kappa"] * cycles * speed**2)

    def of_choice(cell, random):
        """The variables are each sender's share of its task, ln(joules), ln(seconds on the air),
        and the part of its deadline that the upload takes."""
        on = np.flatnonzero(cell >= 0)
        at, misses = cell[on], own["miss_penalty_j"][(cell < 0) & (least > 0)].sum()
        members = at == np.unique(at)[:, None]
        heard = gains[on][:, at].T * (at[:, None] != at) / PERIOD_S

        def cost(point):
            share, log_j, *_ = point.reshape(4, -1)
            kept = bits.copy()
            kept[on] *= 1 - share
            return np.exp(log_j).sum() + local_j(kept).sum() + misses

        def room(point):
            share, log_j, log_s, upload = point.reshape(4, -1)
            joules, time = np.exp(log_j), np.exp(log_s)
            sinr = joules / time * gains[on, at] / (NOISE_W + heard @ joules)
            carried = time * BAND_HZ * np.log2(1 + sinr) / bits[on]
            air = members @ (time / (upload * deadline[on]))
            work = members @ (
                cycles[on] * share * bits[on] / (server_hz[at] * deadline[on] * (1 - upload))
            )
            spare_w = math.log(MOST_W) + log_s - log_j
            return np.concatenate([carried - share, spare_w, 1 - air, 1 - work])

        limits = [(low, 1) for low in least[on]] + [(-30, -4)] * len(on)
        limits += [(-20, -2)] * len(on) + [(1e-3, 1 - 1e-7)] * len(on)
        fair_s = deadline[on] / (at[:, None] == at).sum(axis=1)
        for _ in range(starts):
            share = random.uniform(least[on], 1)
            upload = random.uniform(0.2, 0.8, len(on))
            start = np.concatenate(
                [share, random.uniform(-14, -6, len(on)), np.log(fair_s * upload), upload]
            )
            found = minimize(
                lambda point: math.log(cost(point)),
                start,
                method="SLSQP",
                bounds=limits,
                constraints={"type": "ineq", "fun": room},
                options={"maxiter": 80, "ftol": 1e-7},
            )
            if room(found.x).min() > -1e-6:
                yield cost(found.x)

    best = local_j(bits).sum() + own["miss_penalty_j"][least > 0].sum()
    random = np.random.default_rng(0)
    # One that need not send can do so with no bits, and so needs no choice of staying local.
    for cell in itertools.product(*(range(-int(low > 0), gains.shape[1]) for low in least)):
        if max(cell) >= 0:
            best = min([best, *of_choice(np.array(cell), random)])
    return best
