"""What a scenario describes, without solving it: its files, its links, and its floor."""

from collections import Counter

import numpy as np

from greenmec.analysis.tabulate import tabulate
from greenmec.inputs.scenario.channels import described
from greenmec.inputs.scenario.delay import offered
from greenmec.inputs.scenario.scenario import Scenario
from greenmec.offloading.basics.arrays import Floats, Runs, max_by
from greenmec.offloading.basics.wording import counted, listed, percent, printable, quantity
from greenmec.offloading.model import radio
from greenmec.offloading.model.layout import Layout, Reading, Sites
from greenmec.offloading.model.parameters import PARAMETERS
from greenmec.offloading.model.problem import Problem, account_alone
from greenmec.offloading.model.settings import Shared
from greenmec.offloading.model.upkeep import Upkeep
from greenmec.offloading.periods.timeline import Timeline
from greenmec.offloading.periods.trajectory import Presence
from greenmec.offloading.propagation.geography import in_metres
from greenmec.offloading.solvers.value_curves import Knapsacks

_QUANTILES = {"least": 0, "10%": 0.1, "median": 0.5, "90%": 0.9, "greatest": 1}


def inspection(scenario: Scenario, layout: Layout) -> str:
    sections = [_file(reading) for reading in layout.readings]
    if not len(layout.links):
        return "\n\n".join([*sections, "No phone with a task has a link in any period."])
    network = [
        _side("Phones (UEs)", "operator", layout.ues),
        _side("Small cells (SBSs)", "provider", layout.stations),
        f"Links: {len(layout.links):,}",
    ]
    settings = scenario.shared()
    network += described(layout, settings, drawn_gains=scenario.drawn_gains)
    problem = Problem.of(settings, layout)
    sections += ["\n".join(network), _spreads(problem, layout)]
    if settings.compute and not settings.queues:
        sections.append(_without_offloading(scenario, problem))
    if problem.upkeep:
        sections.append(_upkeep(problem, problem.upkeep, settings))
    carried = _carried_on_time(problem) if settings.departs else _carried(scenario, layout)
    sections.append(_capacity(settings, problem, *carried))
    if settings.interference:
        sections[-1] += "\nThese figures are before any interference that the phones cause."
    return "\n\n".join(sections)


def periods_in_brief(timeline: Timeline) -> str:
    schedule = timeline.schedule
    count = "Live periods" if schedule.is_endless else counted(schedule.count, "period")
    lines = [
        f"{count}, {quantity(schedule.interval_s, 's')} apart, with "
        f"{counted(len(timeline.ues), 'phone')} in all. The network below is that of the first "
        "period with a phone."
    ]
    if (tracks := timeline.trajectory.tracks) and not schedule.is_endless:
        presence = Presence.of(tracks, schedule.interval_s, schedule.count)
        share = percent(presence.occupied / schedule.count)
        lines.append(f"Someone is present in {counted(presence.occupied, 'period')} ({share}).")
        if never := len(timeline.ues) - presence.ues:
            lines[-1] += f" No period has {never:,} of the phones."
    return "\n".join([*lines, *_queues(timeline)])


def _queues(timeline: Timeline) -> list[str]:
    if not (queues := timeline.settings.queues):
        return []
    rate = offered(timeline.settings, timeline.bits, timeline.trajectory)[0]
    each = " to ".join(dict.fromkeys(quantity(end, "bit/s") for end in (rate.min(), rate.max())))
    period_bits = quantity(rate.sum() * timeline.schedule.interval_s, "bit")
    target = quantity(queues.target_s(timeline.schedule.interval_s), "s")
    aim = f"each MVNO aims at a mean delay of {target}" if queues.v is None else f"V = {queues.v:g}"
    drops = [f"after {quantity(queues.expire_s, 's')}"] if queues.expire_s else []
    if queues.limit_bits:
        drops.append(f"if its phone would have over {quantity(queues.limit_bits, 'bit')} waiting")
    return [
        f'Offered load, with arrivals = "{queues.arrivals}": {each} a phone on average, or '
        f"{period_bits} a period if all are there.",
        f"Tasks may wait, and {aim}. "
        + (f"A task is dropped {', or '.join(drops)}." if drops else "No task is dropped."),
    ]


def _file(reading: Reading) -> str:
    lines = [f"{reading.file}: {counted(reading.used, reading.what)} used, of {reading.rows:,}"]
    width = max([13, *map(len, reading.columns)])
    lines += [f"  {role:<{width}} from {heading}" for role, heading in reading.columns.items()]
    lines += [f"  {note}" for note in reading.notes]
    if reading.unread:
        lines.append(f"  not read: {', '.join(map(printable, reading.unread))}")
    return "\n".join(lines)


def _side(title: str, party: str, sites: Sites) -> str:
    owners = [f"{printable(name)} ({count:,})" for name, count in Counter(sites.owners).items()]
    return f"{title}: {len(sites):,} of {counted(len(owners), party)}: {listed(owners, 20)}"


def _spreads(problem: Problem, layout: Layout) -> str:
    links, ues = layout.links, Runs.of(layout.links.ue)
    decibels = 10 * np.log10(problem.snr * problem.devices.power_max_w[links.ue])
    spreads = {
        "Signal to noise at full power, best link [dB]": -ues.least(-decibels),
        "Signal to noise at full power, all links [dB]": decibels,
        "Task [Mbit]": layout.bits / 1e6,
    }
    own, other = layout.ues.positions, layout.stations.positions
    if (
        own is not None
        and other is not None
        and layout.ues.geographic == layout.stations.geographic
    ):
        own, other = (in_metres(points, layout.ues.geographic) for points in (own, other))
        distance = np.linalg.norm(own[links.ue] - other[links.sbs], axis=1)
        nearest = ues.least(distance)
        spreads = {
            "Distance, shortest link [m]": nearest,
            "Distance, all links [m]": distance,
        } | spreads
    values = vars(problem.devices) | vars(problem.servers)
    given = layout.ues.specs | layout.stations.specs
    shown = {key: row.shown_as for key, row in PARAMETERS.items() if row.shown_as and key in given}
    spreads |= {title: values[key] / unit for key, (title, unit) in shown.items()}
    rows = [[name, *_quantiles(values)] for name, values in spreads.items()]
    return tabulate(["", *_QUANTILES], rows, numeric_from=1)


def _quantiles(values: Floats) -> list[str]:
    shares = [*_QUANTILES.values()]
    if np.isinf(values).any():  # nothing lies between a finite speed and an infinite one
        found = np.quantile(values, shares, method="nearest")
    else:
        found = np.quantile(values, shares)
    return [f"{float(f'{value:.3g}'):,g}" for value in found]


def _without_offloading(scenario: Scenario, problem: Problem) -> str:
    missed = account_alone(problem.devices, problem.task_bits).bill.missed
    whole = int((problem.devices.splittable == 0).sum())
    return (
        f"Not as in the paper: {', '.join(scenario.departures()) or 'nothing'}.\n"
        f"Of {counted(len(problem.task_bits), 'task')}, {whole:,} cannot be split, and {missed:,} "
        "would be late without offloading."
    )


def _upkeep(problem: Problem, upkeep: Upkeep, settings: Shared) -> str:
    can_sleep = upkeep.is_active & upkeep.can_sleep
    unused, in_use = (quantity(upkeep.cells_j(used).sum(), "J") for used in (False, True))
    lines = [
        f"Active cells: {upkeep.is_active.sum():,} of {problem.stations:,}, of which "
        f"{can_sleep.sum():,} can sleep.",
        f"In a period they use {unused} if no phone sends, and {in_use} if all are awake.",
    ]
    if not settings.prices_the_network:
        lines.append("The network's energy does not count in the cost.")
    elif upkeep.opening_cost.any():
        local = quantity(problem.local_cost.sum(), "J")
        least = quantity(upkeep.opening_cost[can_sleep].min(), "J")
        tasks = f", and all tasks together cost {local} without offloading" * (not settings.queues)
        lines.append(f"Keeping one from sleep adds {least} or more to the cost{tasks}.")
    return "\n".join(lines)


def _carried_on_time(problem: Problem) -> tuple[float, float]:
    """From what equal shares of the strongest cells do carry, up to a simple bound."""
    every, devices = np.arange(len(problem.ue)), problem.devices
    rate = problem.rate(every, devices.power_max_w[problem.ue])
    alone = devices.deadline_s[problem.ue] * rate / (1 + rate * problem.server_s_per_bit(every))
    best = problem.ues.argmin(-alone)
    sharing = np.bincount(problem.sbs[best])[problem.sbs[best]]
    sent = np.minimum(alone[best] / sharing, problem.task_bits)
    most = min(
        np.minimum(alone[best], problem.task_bits).sum(),
        _most_a_cell(problem, devices.deadline_s[problem.ue] * rate).sum(),
    )
    return float(sent[sent >= problem.least_bits].sum()), float(most)


def _most_a_cell(problem: Problem, by_air: Floats) -> Floats:
    """The less of what its air and its server could take, each from the UE that suits it best."""
    bits_a_hertz = (problem.devices.deadline_s / problem.devices.cycles_per_bit)[problem.ue]
    by_server = bits_a_hertz * problem.servers.server_hz[problem.sbs]
    air, server = (max_by(problem.sbs, bits, problem.stations) for bits in (by_air, by_server))
    return np.minimum(air, server)


def _carried(scenario: Scenario, layout: Layout) -> tuple[float, float]:
    """What can be carried lies between what the strongest links do carry, and a simple bound."""
    links, stations, uplink = layout.links, len(layout.stations), scenario.radio.uplink_s
    snr = radio.snr_per_watt(scenario.radio, links.gain)
    rate = radio.rate(scenario.radio, snr, scenario.radio.power_max_w)
    best = Runs.of(links.ue).argmin(-rate)
    longest = radio.longest_time(scenario.radio, layout.bits, rate[best])
    least = float(Knapsacks(links.sbs[best], longest, rate[best], stations, uplink).profit.sum())
    most = min((longest * rate[best]).sum(), uplink * max_by(links.sbs, rate, stations).sum())
    return least, float(most)


def _capacity(settings: Shared, problem: Problem, least: float, most: float) -> str:
    carried = (
        f"Of {quantity(float(problem.task_bits.sum()), 'bit')} in all tasks, the network can carry "
        f"between {quantity(least, 'bit')} and {quantity(most, 'bit')}.\n"
    )
    if settings.queues:  # which has no floor
        bits = problem.devices.bits_on_time.sum()
        local = quantity(bits, "bit") if bits < np.inf else "any amount"
        return f"{carried}At top speed, these phones can also compute {local} a period."
    if (floor := problem.floor_bits) <= least:
        verdict = "can be met"
    elif floor > most:
        verdict = "cannot be met: lower task.min_throughput_bits"
    else:
        method = "bidding" if settings.departs else "pricing"
        verdict = f"may be met; greenmec run --method {method} tells"
    needed = f"The floor of {quantity(floor, 'bit')}, the least that must be offloaded"
    return f"{carried}{needed}, {verdict}."


def map_image(layout: Layout, form: str) -> bytes:
    from greenmec.analysis.maps import as_image, draw_map  # Matplotlib is slow to import

    return as_image(draw_map(layout.ues, layout.stations), form)
