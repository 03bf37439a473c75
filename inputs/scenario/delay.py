"""What cannot go with a price on time or with [queues], and what is doubtful under them."""

from collections.abc import Collection

import numpy as np

from greenmec.inputs.scenario.over_time import Periods
from greenmec.offloading.basics.arrays import Floats, Ints, max_by, ratio, sum_by
from greenmec.offloading.basics.errors import InputError, warn
from greenmec.offloading.basics.wording import counted, listed, percent, quantity
from greenmec.offloading.model.layout import Sites
from greenmec.offloading.model.parameters import NETWORK_ENERGIES, Devices
from greenmec.offloading.model.settings import Queueing, Shared, Task
from greenmec.offloading.periods.trajectory import Trajectory, every_value

PRICE = "delay_j_per_s"


def refuse_settings(queues: Queueing, task: Task, periods: Periods) -> None:
    if task.min_throughput_bits:
        raise InputError(
            "a floor on each period's offloaded bits cannot hold under [queues], where bits may "
            "wait: set task.min_throughput_bits = 0"
        )
    if queues.draws_arrivals and periods.draws_tasks:
        raise InputError(
            "queues.arrivals draws the tasks, and so do periods.task_chance and task_bits: remove "
            'those, or set queues.arrivals = "periods"'
        )
    if (queues.target_delay_s or 0) >= (queues.expire_s or np.inf):
        raise InputError(
            "queues.target_delay_s must be below queues.expire_s, since a task that has waited "
            "that long is dropped: lower the one or raise the other"
        )


def refuse_costs(queues: Queueing | None, departures: Collection[str]) -> None:
    if queues and PRICE in departures:
        raise InputError(
            f"a price on time ({PRICE}) cannot go with [queues], where the backlog puts its own "
            "price on waiting: remove it, and steer the delay with queues.target_delay_s"
        )
    weighed = [key for key in departures if key in (*NETWORK_ENERGIES, "handover_j")]
    if queues and queues.v == 0 and weighed:
        remedy = "remove it" if "handover_j" in weighed else "set infrastructure.network_weight = 0"
        raise InputError(
            f"with queues.v = 0 no cost counts against the backlog, so {weighed[0]} cannot be "
            f"weighed: set queues.v above 0, or {remedy}"
        )


def review_periods(trajectory: Trajectory, count: int, held: int | None, duty: float) -> None:
    """Under [queues]. `duty` is the uplink's share of the interval, or 1 if the user set that."""
    if count == 1:
        warn("[queues] has a single period, so what waits is never served: set periods.count")
    if held and count > held:
        are_gone = bool(trajectory.tracks or (trajectory.gains and not trajectory.gains.are_fixed))
        warn(
            f"the files hold {counted(held, 'period')}, so no task arrives in the last "
            f"{count - held:,}, which only serve the backlog{', without any link' * are_gone}"
        )
    if duty < 1:
        warn(
            "the periods are as far apart as a file's times, so backlogs are served for only "
            f"{percent(duty)} of the time: raise radio.uplink_s, or set periods.interval_s"
        )


def offered(settings: Shared, bits: Floats, trajectory: Trajectory) -> tuple[Floats, Floats]:
    """For each UE: its mean arrivals while it is there, in bit/s, and its largest usual task."""
    queues, schedule, count = settings.queues, settings.periods, len(bits)
    assert queues and schedule
    share, largest = np.full(count, schedule.task_chance), bits
    if rows := trajectory.ues or trajectory.tracks:
        tasks = sum_by(rows.ue, np.sign(rows.bits), count)
        share *= tasks / (trajectory.ues.period[-1] if trajectory.ues else np.bincount(rows.ue))
        bits = ratio(sum_by(rows.ue, rows.bits, count), tasks)
        largest = max_by(rows.ue, rows.bits, count)
    if (least := schedule.least_task_bits) and (most := schedule.most_task_bits):
        bits, largest = np.full(count, (least + most) / 2), np.full(count, most)
    if queues.draws_arrivals and queues.rate_bits_per_s:
        bits = np.full(count, queues.rate_bits_per_s * schedule.interval_s)
        largest = np.maximum(bits, largest * (queues.arrivals == "poisson"))
    return share * bits / schedule.interval_s, largest


def review(settings: Shared, ues: Sites, bits: Floats, trajectory: Trajectory) -> None:
    """Of all UEs, or of those of an MVNO that makes its own bundle."""
    queues, schedule, changes = settings.queues, settings.periods, trajectory.devices
    if not (queues or settings.prices_time):
        return
    ue = changes.site if changes else np.arange(len(ues))
    devices = Devices.filled(settings, every_value(ues.specs, changes), len(ue))

    def named(places: Ints) -> str:
        ids = [ues.ids[place] for place in np.unique(places).tolist()]
        some = f"{counted(len(ids), 'phone')} ({listed(ids, 4)})"
        return "every phone" if len(ids) == len(ues) else some

    is_free = (devices.delay_j_per_s > 0) & (devices.kappa == 0) & np.isinf(devices.cpu_hz)
    if is_free.any():
        warn(
            f"local computing takes no time for {named(ue[is_free])}, so the price on time only "
            "counts against offloading: set compute.cpu_hz or compute.kappa"
        )
    if not (queues and schedule):
        return
    if queues.v == 0 and (is_unlimited := np.isinf(devices.power_budget_w)).any():
        raise InputError(
            f"with queues.v = 0 nothing limits the energy of {named(ue[is_unlimited])}: set "
            "queues.power_budget_w, or queues.v above 0"
        )
    if queues.draws_arrivals and trajectory.ues:
        raise InputError(
            "queues.arrivals draws the tasks, but a file lists them by period or by time: set "
            'queues.arrivals = "periods", or give only the positions, as mobility.trace'
        )
    if (varies := (np.diff(devices.cycles_per_bit) != 0) & (np.diff(ue) == 0)).any():
        warn(
            f"the cycles a bit change from task to task for {named(ue[1:][varies])}, but under "
            "[queues] all that a phone has waiting takes those of its latest row, so the work is "
            "not exact: for exact figures, give each phone one value"
        )
    target_s, limit = queues.target_s(schedule.interval_s), queues.limit_bits or np.inf
    if queues.v is None and (is_slower := devices.deadline_s >= target_s).any():
        warn(
            f"the target delay of {quantity(target_s, 's')} is not above the deadline of "
            f"{named(ue[is_slower])}, which is how long a task takes that never waits: raise "
            "queues.target_delay_s, or shorten compute.deadline_s"
        )
    rate, largest = offered(settings, bits, trajectory)
    if (largest > limit).any():
        warn(
            f"up to {quantity(largest.max(), 'bit')} arrive at once at "
            f"{named(np.flatnonzero(largest > limit))}, and a task above queues.limit_bits is "
            "dropped even if nothing waits: raise that limit"
        )
    elif queues.v is None and rate.max() * target_s > limit:
        warn(
            f"at the target delay of {quantity(target_s, 's')} a phone has up to "
            f"{quantity(rate.max() * target_s, 'bit')} waiting on average, which is above "
            "queues.limit_bits, so tasks may be dropped: raise that, or lower queues.target_delay_s"
        )
