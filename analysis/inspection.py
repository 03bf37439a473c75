"""What a scenario describes, without solving it: its files, its links, and its floor."""

from collections import Counter

import numpy as np

from greenmec.analysis.tabulate import tabulate
from greenmec.offloading.basics.arrays import Floats, Runs, max_by
from greenmec.offloading.basics.wording import counted, listed, printable, quantity
from greenmec.offloading.model import radio
from greenmec.offloading.model.layout import Layout, Reading, Sites
from greenmec.offloading.model.value_curves import Knapsacks
from greenmec.offloading.periods.timeline import Timeline
from greenmec.offloading.propagation.geography import in_metres
from greenmec.offloading.scenario.scenario import Scenario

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
    snr = radio.snr_per_watt(scenario.radio, layout.links.gain)
    sections += ["\n".join(network), _spreads(scenario, layout, snr), _floor(scenario, layout, snr)]
    return "\n\n".join(sections)


def periods_in_brief(timeline: Timeline) -> str:
    schedule = timeline.schedule
    return (
        f"{counted(schedule.count, 'period')}, {quantity(schedule.interval_s, 's')} apart, with "
        f"{counted(len(timeline.ues), 'phone')} in all. The network below is that of the first "
        "period with a phone."
    )


def _file(reading: Reading) -> str:
    lines = [f"{reading.file}: {counted(reading.used, reading.what)} used, of {reading.rows:,}"]
    lines += [f"  {role:<13} from {heading}" for role, heading in reading.columns.items()]
    return "\n".join([*lines, *(f"  {note}" for note in reading.notes)])


def _side(title: str, party: str, sites: Sites) -> str:
    owners = [f"{printable(name)} ({count:,})" for name, count in Counter(sites.owners).items()]
    return f"{title}: {len(sites):,} of {counted(len(owners), party)}: {listed(owners, 20)}"


def _spreads(scenario: Scenario, layout: Layout, snr: Floats) -> str:
    links, ues = layout.links, Runs.of(layout.links.ue)
    decibels = 10 * np.log10(snr * scenario.radio.power_max_w)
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
    rows = [
        [
            name,
            *(
                f"{float(f'{value:.3g}'):,g}"
                for value in np.quantile(values, [*_QUANTILES.values()])
            ),
        ]
        for name, values in spreads.items()
    ]
    return tabulate(["", *_QUANTILES], rows, numeric_from=1)


def _floor(scenario: Scenario, layout: Layout, snr: Floats) -> str:
    """What can be carried lies between what the strongest links do carry, and a simple bound."""
    links, stations, uplink = layout.links, len(layout.stations), scenario.radio.uplink_s
    rate = radio.rate(scenario.radio, snr, scenario.radio.power_max_w)
    best = Runs.of(links.ue).argmin(-rate)
    longest = radio.longest_time(scenario.radio, layout.bits, rate[best])
    least = float(Knapsacks(links.sbs[best], longest, rate[best], stations, uplink).profit.sum())
    most = min((longest * rate[best]).sum(), uplink * max_by(links.sbs, rate, stations).sum())
    floor = scenario.task.min_throughput_bits
    if floor <= least:
        verdict = "can be met"
    elif floor > most:
        verdict = "cannot be met: lower task.min_throughput_bits"
    else:
        verdict = "may be met; greenmec run --method pricing tells"
    return (
        f"Of {quantity(float(layout.bits.sum()), 'bit')} in all tasks, the network can carry "
        f"between {quantity(least, 'bit')} and {quantity(float(most), 'bit')}.\n"
        f"The floor of {quantity(floor, 'bit')}, the least that must be offloaded, {verdict}."
    )


def map_image(layout: Layout, form: str) -> bytes:
    from greenmec.analysis.maps import as_image, draw_map  # Matplotlib is slow to import

    return as_image(draw_map(layout.ues, layout.stations), form)
