"""What must hold of a simulated live run: it is safe, and all that it tells is one truth.

The tables are read with the standard library, and set against the frames that were on the wire.
"""

import itertools
import math
from collections import Counter, defaultdict, deque

import numpy as np

from greenmec.launcher.folder.summary import summary_rows
from greenmec.offloading.basics.names import COORDINATOR, role_of
from greenmec.offloading.basics.wording import quantity
from greenmec.offloading.results.tables import describe_row, latest_row

_SLACK = 1 + 1e-9
_SUMMED = "energy_j", "no_offloading_j", "throughput_bits", "handovers", "cost_j", "missed"
_SUMMED += "network_energy_j", "base_cost_j", "asleep", "woken"
_SUMMED += "completed", "arrived_bits", "local_bits", "dropped_bits"


def periods_in(storage):
    """A row for each period, also for those of a stretch."""
    periods = []
    for row in storage.rows("periods.csv"):
        first, count = int(row["period"]), int(row["stretch"])
        each = {name: float(row[name]) / count for name in _SUMMED if row.get(name)}
        for later in range(count):
            opened_s = float(row["opened_s"]) + later * float(row["budget_s"])
            periods.append(row | each | {"period": first + later, "opened_s": opened_s})
    return periods


def _by_period(storage, table):
    rows = defaultdict(list)
    for row in storage.rows(table):
        rows[int(row["period"])].append(row)
    assert list(rows) == sorted(rows), f"{table} is out of order"
    return rows


def check_tables(network, result):
    case, periods, schedule = network.case, periods_in(network.storage), network.schedule
    numbers = [row["period"] for row in periods]
    assert numbers == list(range(1, case.count + 1)), f"periods.csv has {numbers}"
    allocations, histories = (
        _by_period(network.storage, f"{t}.csv") for t in ("allocation", "history")
    )
    for number, period in zip(numbers, periods, strict=True):
        rows, about, age = allocations[number], f"period {number}", int(period["age"] or 0)
        assert len({(row["mvno"], row["ue"]) for row in rows}) == len(rows), f"{about} repeats a UE"
        assert not _overbooked(case, rows), f"{about} overbooks a cell"
        assert _is_granted(network, number - age, rows), f"{about} uses time that was not granted"
        assert age or "were held" not in period["reason"], f"{about} is held on its own shares"
        assert age <= schedule.hold, f"{about} holds shares for too long"
        for earlier in periods[number - age : number] if age else ():
            assert not _users(case, earlier["absent"], rows, "inp"), f"{about} holds lapsed shares"
        if not schedule.fed:
            assert math.isclose(
                period["opened_s"], (number - 1) * schedule.interval_s, abs_tol=1e-6
            )
        if period["status"] == "late":
            assert not any(row["sbs"] for row in rows), f"{about} is late, and has an allocation"
        assert float(period["solve_s"]) <= float(period["budget_s"]), f"{about} was not in time"
        _check_energy(case, number, period, rows)
        _check_history(case, period, histories[number])
    if case.settings.queues:
        _check_queues(case, periods, allocations)
    if case.settings.prices_time:
        _check_delays(case, periods, allocations)
    _check_cells(network)
    _check_totals(result, periods)
    _check_words(network.storage, result, periods)


def _check_queues(case, periods, allocations):
    """Task by task, from the scenario's true arrivals. No bit is lost, whoever was absent."""
    ues, queues, interval_s = case.world.ues, case.settings.queues, case.world.schedule.interval_s
    agents = {case.sites[name].owners[0]: name for name in case.sites if role_of(name) == "mvno"}
    waiting, owed = defaultdict(deque), defaultdict(list)
    for period, arrivals in zip(periods, case.arrivals, strict=True):
        number, delays, missed = period["period"], [], 0
        rows = {row["ue"]: row for row in allocations[number]}
        assert period["stretch"] == "1", f"period {number} has no row of its own"
        for ue, owner, bits in zip(ues.ids, ues.owners, arrivals, strict=True):
            row, fifo, dropped = rows.get(ue, defaultdict(float)), waiting[ue], []
            oldest = number - (queues.expire_s or math.inf) / interval_s * (1 - 1e-9)
            while fifo and fifo[0][0] <= oldest:
                dropped.append(fifo.popleft()[1])
            owed[ue] += [[number, bits, bits]] if bits else []
            come = [] if agents[owner] in period["estimated"].split() else owed.pop(ue)
            for task in come:
                room = (queues.limit_bits or math.inf) * _SLACK - sum(t[1] for t in fifo)
                if task[0] <= oldest or task[1] > room:
                    dropped.append(task[1])
                else:
                    fifo.append(task)
            served = float(row["offloaded_bits"]) + float(row["local_bits"])
            while fifo and fifo[0][1] <= served + 1e-8 * fifo[0][2]:
                born, left, _ = fifo.popleft()
                served -= left
                delays.append((number - born) * interval_s + float(row["finish_s"]))
            if fifo:
                fifo[0][1], served = fifo[0][1] - served, 0.0
            missed += len(dropped)
            true = [sum(task[2] for task in come), sum(dropped), sum(task[1] for task in fifo), 0]
            told = [*(float(row[f"{k}_bits"]) for k in ("arrived", "dropped", "backlog")), served]
            assert np.allclose(told, true, 1e-7, 1), f"UE {ue} has {told} in {number}, not {true}"
        assert period.get("missed", 0) == missed, f"period {number} miscounts its misses"
        _check_mean(period, delays)


def _check_delays(case, periods, allocations):
    """A stretch has no rows, but the delays of its tasks if all stay local."""
    for period, tasks in zip(periods, case.tasks, strict=True):
        if period["stretch"] == "1" and period["status"] != "infeasible":
            _check_mean(period, [float(row["finish_s"]) for row in allocations[period["period"]]])
        if period["status"] == "late" and tasks and not period["estimated"]:
            _check_mean(period, tasks.account.finish_s)
            alone_j = tasks.account.bill.cost_j + period.get("base_cost_j", 0)
            assert math.isclose(period["cost_j"], alone_j), f"period {period['period']} is off"


def _check_mean(period, delays):
    about = f"period {period['period']}"
    assert period["completed"] == len(delays), f"{about} miscounts the tasks that are done"
    total_s = float(period["mean_delay_s"] or 0) * len(delays)
    assert math.isclose(total_s, sum(delays)), f"{about} miscounts their delays"


def _check_cells(network):
    """Also in the periods that `periods.keep` has discarded, and whoever was absent."""
    cells, allocations = (_by_period(network.storage, f"{t}.csv") for t in ("cells", "allocation"))
    if network.case.bundles[0].manifest.format < 4:
        return
    slept = set()
    for period in network.storage.rows("periods.csv"):
        rows, about = cells[int(period["period"])], f"cells.csv of period {period['period']}"
        used = Counter(r["sbs"] for r in allocations[int(period["period"])] if float(r["time_s"]))
        assert Counter({r["sbs"]: int(r["senders"]) for r in rows}) == used, f"{about} miscounts"
        if network.case.settings.infrastructure:
            assert sorted(r["sbs"] for r in rows) == sorted(network.case.world.stations.ids), (
                f"{about} lacks one"
            )
            energy_j = sum(float(row["energy_j"]) for row in rows)
            assert math.isclose(energy_j, float(period["network_energy_j"])), f"{about} is off"
            awake = {row["sbs"] for row in rows if row["awake"] == "true"}
            assert int(period["woken"]) == len(awake & slept), f"{about} wakes others"
            slept = {row["sbs"] for row in rows} - awake


def _overbooked(case, rows):
    whole = {"time_s": case.settings.radio.uplink_s}
    if case.settings.departs:  # the UEs of a cell then send side by side
        whole = {"air_share": 1, "server_share": 1}
    used = Counter()
    for row, column in itertools.product(rows, whole):
        used[row["inp"], row["sbs"], column] += float(row[column]) / whole[column]
    return max(used.values(), default=0) > _SLACK


def _is_granted(network, period, rows):
    """Whether all rows are within the grants of one cycle, as the coordinator mixed them."""
    columns = {"time_s": "time"}
    if network.case.settings.departs:
        columns = {"air_share": "air", "server_share": "server"}
    used = {
        (row["mvno"], row["ue"], row["inp"], row["sbs"], field): float(row[column])
        for row in rows
        if float(row["time_s"]) or float(row["offloaded_bits"])
        for column, field in columns.items()
    }
    orders = {m.iteration: m.body for m in network.heard[period, "order"].values() if m.body.best}
    cycles = (_granted(network, period, *cycle, columns.values()) for cycle in orders.items())
    return not used or any(
        all(key in granted and amount <= granted[key] * _SLACK for key, amount in used.items())
        for granted in cycles
    )


def _granted(network, period, iteration, order, fields):
    offers = {(m.sender, m.receiver): m.body for m in network.heard[period, "offers"].values()}
    names = {m.sender: m.body.ue for m in network.heard[period, "allocation"].values()}
    granted, share = {}, order.share_of_enough
    for message in network.heard[period, "grants"].values():
        grants, links = message.body, offers[message.receiver, message.sender]
        if message.iteration != iteration or not len(grants.link) or message.receiver not in names:
            continue
        cells, mvno = (network.case.sites[name] for name in (message.sender, message.receiver))
        for field in fields:
            amounts = getattr(grants, field, None)
            if amounts is None:  # under [interference] even the paper's model has shares
                amounts = grants.air * network.case.settings.radio.uplink_s
            rungs = np.reshape(amounts, (-1, len(grants.link)))
            mixed = (1 - share) * rungs[order.short] + share * rungs[order.enough]
            for link, amount in zip(grants.link, mixed, strict=True):
                ue, sbs = names[message.receiver][links.ue[link]], cells.ids[links.sbs[link]]
                granted[mvno.owners[0], ue, cells.owners[0], sbs, field] = amount
    return granted


def _users(case, agents, rows, *roles):
    """Those of the agents whose rows have time."""
    return [
        name
        for name in set(agents.split()) & set(case.sites)
        if role_of(name) in roles
        for row in rows
        if row[role_of(name)] == case.sites[name].owners[0] and float(row["time_s"])
    ]


def _check_energy(case, number, period, rows):
    """Whoever sends nothing computes locally, and counts."""
    about, is_stretch = f"period {number}", period["stretch"] != "1"
    assert not _users(case, period["absent"], rows, "mvno", "inp"), f"{about} gives the absent time"
    energy, local = period["energy_j"], period["no_offloading_j"]
    sent = sum(float(row["offloaded_bits"]) for row in rows)
    assert math.isclose(period["throughput_bits"], sent), f"{about} miscounts its bits"
    if not (sent or any(float(row["time_s"]) for row in rows)):
        assert math.isclose(energy, local), f"{about} sends nothing, and does not count as local"
    elif not case.settings.departs:
        on_air = sum(float(row["time_s"]) * float(row["power_w"]) for row in rows)
        saved = case.settings.task.local_j_per_bit * sent
        assert math.isclose(energy, local + on_air - saved), f"{about} miscounts its energy"
    if period["lower_bound_j"]:
        assert float(period["lower_bound_j"]) <= _cost(period) * _SLACK, f"{about} proves too much"
    if sent < case.settings.task.min_throughput_bits / _SLACK and rows:
        assert period["status"] not in ("converged", "not_converged"), f"{about} hides the floor"
    if not (is_stretch or period["status"] == "infeasible"):
        assert len(rows) == int(period["ues"]), f"{about} lacks a task's row"
        missed = sum(row.get("missed") == "true" for row in rows)
        assert case.settings.queues or missed == period.get("missed", 0), (
            f"{about} miscounts its misses"
        )
    if period["estimated"]:
        is_known = case.world.has_steady_tasks or case.settings.periods.fed
        is_known |= bool(case.settings.queues) and case.world.has_foreseeable_tasks
        assert not (is_known and "mvno" in map(role_of, period["estimated"].split()))
        away = {*period["absent"].split(), *period["slow"].split()}
        assert COORDINATOR in away or set(period["estimated"].split()) <= away
        return
    if case.settings.queues:  # its tasks are what has waited
        spent = sum(float(row["energy_j"]) for row in rows)
        assert math.isclose(energy, spent, rel_tol=1e-7), f"{about} is not the sum of its UEs"
        return
    tasks = case.tasks[number - 1]
    ues = list(zip(tasks.ues.owners, tasks.ues.ids, strict=True)) if tasks else []
    assert int(period["ues"]) == len(ues), f"{about} miscounts its UEs"
    assert not rows or sorted((r["mvno"], r["ue"]) for r in rows) == sorted(ues), (
        f"{about} lacks a UE"
    )
    expected = case.settings.task.local_j_per_bit * tasks.bits.sum() if tasks else 0
    if tasks and tasks.account:
        expected = tasks.account.bill.no_offloading_j
    assert math.isclose(local, expected), f"{about} miscounts its local energy"


def _cost(period):
    return period.get("cost_j", period["energy_j"])


def _check_history(case, period, rows):
    about = f"the history of period {period['period']}"
    if period["status"] == "late" or int(period["age"] or 0):
        assert not rows, f"{about} tells of an allocation that it did not get"
    elif case.settings.interference:
        return  # the history has what the method has planned
    elif period["age"] and not case.settings.task.min_throughput_bits:  # which mixes two
        costs = (float(row.get("cost_j") or row.get("energy_j") or 0) for row in rows)
        assert any(math.isclose(cost, _cost(period)) for cost in costs), f"{about} lacks its cost"


def _check_totals(result, periods):
    for name in _SUMMED:
        total = sum(period.get(name) or 0 for period in periods)
        assert math.isclose(getattr(result, name) or 0, total), f"{name} is not the periods' sum"
    assert result.periods == len(periods) and result.exit_code in (0, 3)
    assert result.statuses == Counter(period["status"] for period in periods)
    assert result.late == result.statuses.get("late", 0)
    assert result.held == sum(int(period["age"] or 0) > 0 for period in periods)
    assert result.absences == Counter(name for p in periods for name in p["absent"].split())
    assert result.slow_periods == Counter(name for p in periods for name in p["slow"].split())
    assert result.estimated_periods == sum(bool(period["estimated"]) for period in periods)
    assert result.outage_periods == sum(period["stretch"] != "1" for period in periods)
    bounded = [p for p in periods if p["lower_bound_j"] and p["status"] != "floor_not_met"]
    bound, cost = sum(float(p["lower_bound_j"]) for p in bounded), sum(map(_cost, bounded))
    assert result.bounded_periods == len(bounded)
    assert math.isclose(result.lower_bound_j or 0, bound * (result.backlog_bits is None))
    assert not bound or math.isclose(result.gap, max(cost / bound - 1, 0), abs_tol=1e-12)
    for ours, theirs in zip(result.by_period, periods[-len(result.by_period) :], strict=True):
        assert (ours.period, ours.status) == (theirs["period"], theirs["status"])
        assert math.isclose(ours.energy_j, theirs["energy_j"])


def _check_words(storage, result, periods):
    """Of the summary, with which the report begins, and of the progress line and `status`."""
    rows, last, count = dict(summary_rows(result)), periods[-1], len(periods)
    for status, times in result.statuses.items():
        named = "" if status == result.status else f"{status.replace('_', ' ')} "
        assert status == "converged" or f"{named}in {times:,} of {count:,} period" in rows["Status"]
    assert rows["Late"].startswith(f"{result.late:,} of {count:,} period")
    assert rows["Energy"].startswith(
        quantity(result.energy_j + (result.network_energy_j or 0), "J")
    )
    assert ("Held" in rows) == bool(result.held)
    if 0 < result.bounded_periods < count and result.backlog_bits is None:
        assert f"in the {result.bounded_periods:,} of {count:,} periods" in rows["Proven gap"]
    row = latest_row(storage)
    assert (row["period"], row["status"]) == (count, last["status"])
    name = "cost" if "cost_j" in last and "arrived_bits" not in last else "energy"
    assert f"{name} {quantity(last[f'{name}_j'], 'J')}" in describe_row(row)


def check_steps(steps, result):
    """What a program was told is what the tables keep."""
    told = (
        "period",
        "status",
        "reason",
        "allocation",
        "energy_j",
        "cost_j",
        "network_energy_j",
        "missed",
        "absent",
        "age",
        *("completed", "mean_delay_s", "p95_delay_s", "backlog_bits", "max_power_w"),
    )
    for step, kept in zip(steps, result.by_period, strict=True):
        for name in told:
            assert getattr(step, name) == getattr(kept, name), (
                f"step {step.period} has other {name}"
            )
