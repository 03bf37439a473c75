"""The tables [compute], [infrastructure] and [queues], whose values fill the gaps in files."""

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pydantic

from greenmec.inputs.scenario.assemble import Parts
from greenmec.inputs.scenario.delay import PRICE
from greenmec.inputs.sites.sites import Origin
from greenmec.offloading.basics import draws
from greenmec.offloading.basics.arrays import Floats
from greenmec.offloading.basics.errors import InputError, warn
from greenmec.offloading.basics.wording import listed, quantity
from greenmec.offloading.model.layout import Sites, Specs
from greenmec.offloading.model.parameters import (
    COMPUTE_KEYS,
    DEVICE_KEYS,
    INFRASTRUCTURE_KEYS,
    PARAMETERS,
    QUEUE_KEYS,
    SERVER_KEYS,
    default_of,
    departures,
)
from greenmec.offloading.model.settings import Queueing, Radio, Section, Shared
from greenmec.offloading.periods.trajectory import Changes, every_value, overlaid

Value = float | tuple[float, float] | None


class _Values(Section):
    """A table whose keys are rows of `PARAMETERS`."""

    model_config = pydantic.ConfigDict(allow_inf_nan=True)

    @pydantic.field_validator("*", mode="before")
    @classmethod
    def _number_or_range(cls, value: Any, info: pydantic.ValidationInfo) -> Any:
        row = PARAMETERS.get(info.field_name or "")
        if value is None or not (row and (limits := row.quantity)):
            return value
        read = limits.read
        if not isinstance(value, list | tuple):
            return read(value)
        ends = tuple(map(read, value))
        if len(ends) != 2 or not ends[0] <= ends[1] < np.inf:
            raise ValueError("a range is two finite numbers, from low to high")
        if ends[0] < limits.low <= ends[1]:
            raise ValueError(f"0 stands for none, so a range begins at {limits.low:g} or more")
        return ends

    def ends(self, key: str) -> tuple[float, float] | None:
        value: Value = getattr(self, key, None)
        return value if value is None or isinstance(value, tuple) else (float(value), float(value))

    def drawn(self, keys: tuple[str, ...], seed: int, ids: list[str]) -> Specs:
        """The value of each of these UEs or SBSs, whoever else is there."""
        specs = {}
        for key in keys:
            if (ends := self.ends(key)) is None:
                continue
            low, high = ends
            if low == high:
                specs[key] = np.full(len(ids), low)
            else:
                share = draws.unit_interval(draws.keys(seed, f"{PARAMETERS[key].table}/{key}", ids))
                specs[key] = np.minimum(low + (high - low) * share, high)
        return specs


def _with_keys(keys: tuple[str, ...]) -> type[_Values]:
    fields: dict[str, Any] = {
        key: (
            Value if row.quantity else bool | None,
            pydantic.Field(default=None, examples=[row.example], description=row.meaning),
        )
        for key, row in PARAMETERS.items()
        if key in keys
    }
    return pydantic.create_model("_Keys", __base__=_Values, **fields)


if TYPE_CHECKING:
    _OfCompute = _Values
    _OfInfrastructure = _Values
    _OfQueues = _Values
else:
    _OfCompute, _OfInfrastructure = map(_with_keys, (COMPUTE_KEYS, INFRASTRUCTURE_KEYS))
    _OfQueues = _with_keys(QUEUE_KEYS)


class Compute(_OfCompute):
    """Servers, deadlines and unlike devices. A key that is not set is as in the paper.

    Even an empty table has an effect: it turns on the columns of the same names in your files,
    which win over it. Setting any of its keys with `--set` turns it on too.

    Any number may be a range, such as `["20 ms", "50 ms"]`. Each phone or cell then draws one value
    uniformly, which follows from the seed, the key and its id, and holds in every period.

    A run folder's `scenario.toml` keeps this table, and its `inputs/` only the values that files or
    arrays gave. So `--set` changes the same phones there as in the scenario that made it.
    """

    @pydantic.model_validator(mode="after")
    def _powers_are_in_order(self) -> Self:
        least, most = self.ends("power_min_w"), self.ends("power_max_w")
        if least and most and least[1] > most[0]:
            raise ValueError(
                f"power_min_w (up to {least[1]:g}) is above power_max_w (from {most[0]:g}): "
                "lower the one or raise the other, so that they do not overlap"
            )
        return self


class Infrastructure(_OfInfrastructure):
    """The energy of cells and their servers, and which cells may sleep. It turns `[compute]` on.

    Its keys work as those of `[compute]` do: any number may be a range, and even an empty table
    turns on the columns of the same names in the station file, which win over it.

    Power counts for `radio.uplink_s`, as the tasks do. Where periods lie further apart, each is a
    sample of its interval, and `wake_j` counts by the same ratio.

    The EARTH project's figures for `idle_w` and `sleep_w` are 112 W and 78 W for a micro cell,
    13.6 W and 8.6 W for a pico cell, and 9.6 W and 5.8 W for a femto cell (Auer et al., 2011, as
    quoted by others). They are for two transceivers with no downlink load, so add the server's.
    """


class Queues(_OfQueues, Queueing):
    """Tasks that wait from one period to the next, to save energy. It turns `[compute]` on.

    Even an empty table has an effect. Each task then joins its phone's backlog, which is served
    first in, first out. In each period a phone computes some bits, sends some and leaves the rest.
    `compute.deadline_s` is the part of a period in which it does so, and no task is late. A miss is
    a task that is dropped, and `compute.miss_penalty_j` has no effect.

    `power_budget_w` may be a range, and is also a column of the UE file, which wins over it.

    A phone from a log of tasks, or from a table with periods, stays at its last position with its
    last values. A phone that leaves a trace, or that gains by period leave out, has no link and
    computes its backlog itself. Nothing arrives after the files end, so a higher `periods.count`
    lets the backlog drain, down to what is cheaper to keep waiting than to serve.

    It cannot go with `compute.delay_j_per_s`, or with a floor in `task.min_throughput_bits`.
    `v = 0` needs a budget for every phone, and cannot go with `compute.handover_j` or with a
    network's energy that counts in the cost. Drawn `arrivals` cannot go with `periods.task_chance`,
    with `periods.task_bits`, or with a file that lists tasks by period or by time.
    """

    @property
    def shared(self) -> Queueing:
        return Queueing(**{key: getattr(self, key) for key in Queueing.model_fields})


def beyond_the_uplink(deadline_s: float, radio: Radio, queues: Queueing | None) -> str:
    waiting = ". Under [queues], queues.expire_s says how long a task may wait" * bool(queues)
    return (
        f"{quantity(deadline_s, 's', 9)} is above radio.uplink_s "
        f"({quantity(radio.uplink_s, 's', 9)}), the length of a period: shorten the deadline, or "
        f"raise radio.uplink_s{waiting}"
    )


def equipped(
    parts: Parts,
    compute: Compute,
    infrastructure: Infrastructure | None,
    queues: Queues | None,
    settings: Shared,
) -> Parts:
    changes, tables = parts.trajectory, (compute, infrastructure)
    return parts._replace(
        ues=with_devices(parts.ues, changes.devices, parts.origin, compute, queues, settings),
        stations=with_servers(parts.stations, changes.servers, parts.sbs_origin, *tables, settings),
    )


def _places(sites: Sites, origin: Origin | None, what: str) -> Callable[[int], str]:
    if origin:
        return lambda row: f"{origin.name}, row {origin.lines[row]}"
    return lambda row: f"{what} {sites.ids[row]!r}"


def with_devices(
    ues: Sites,
    changes: Changes | None,
    origin: Origin | None,
    compute: Compute,
    queues: Queues | None,
    settings: Shared,
) -> Sites:
    given, place = changes.specs if changes else ues.specs, _places(ues, origin, "UE")
    if "deadline_s" in given and (is_late := given["deadline_s"] > settings.radio.uplink_s).any():
        row = int(is_late.argmax())
        cause = beyond_the_uplink(given["deadline_s"][row], settings.radio, queues)
        raise InputError(f"{place(row)}: the deadline of {cause}")
    remedy = "raise power_max_w, or lower power_min_w in [compute] or a column, to 0 for no limit"
    _check_powers(("power_min_w", "power_max_w"), given, compute, settings, place, remedy)
    drawn = compute.drawn(DEVICE_KEYS, settings.seed, ues.ids)
    drawn |= queues.drawn(QUEUE_KEYS, settings.seed, ues.ids) if queues else {}
    return _filled_in(ues, changes, drawn)


def with_servers(
    stations: Sites,
    changes: Changes | None,
    origin: Origin | None,
    compute: Compute,
    infrastructure: Infrastructure | None,
    settings: Shared,
) -> Sites:
    drawn = compute.drawn(SERVER_KEYS, settings.seed, stations.ids)
    if infrastructure:
        given, place = (
            changes.specs if changes else stations.specs,
            _places(stations, origin, "SBS"),
        )
        remedy = "a cell cannot draw more asleep than awake, so raise idle_w or lower sleep_w"
        _check_powers(("sleep_w", "idle_w"), given, infrastructure, settings, place, remedy)
        drawn |= infrastructure.drawn(SERVER_KEYS, settings.seed, stations.ids)
        is_free = np.isnan(given.get("idle_w", 0.0)) & (given.get("active", 1.0) != 0)
        if "idle_w" not in drawn and is_free.any():
            warn(
                f"{place(int(is_free.argmax()))}: idle_w is missing, and so is 0. Fill it in on "
                "every row, with 0 if that is meant, or set infrastructure.idle_w"
            )
    return _filled_in(stations, changes, drawn)


def _filled_in(sites: Sites, changes: Changes | None, drawn: Specs) -> Sites:
    given = changes.specs if changes else sites.specs
    # A price of 0 is how parties with their own files agree that those may have prices.
    for key in (key for key in drawn if key != PRICE or drawn[key].any()):
        if key in given and not np.isnan(given[key]).any():  # a sweep of it would be flat
            warn(
                f"{PARAMETERS[key].table}.{key} has no effect, since every row has a value of "
                "its own: empty those cells, or remove the key"
            )
    for key in (key for key in given if key not in drawn and PARAMETERS[key].default == np.inf):
        if len(rows := np.flatnonzero(np.isnan(given[key]))):
            lacking = np.unique(changes.site[rows]) if changes else rows
            warn(
                f"{key} is missing for {listed([sites.ids[site] for site in lacking], 4)}, and so "
                f"is infinite. Fill it in, with inf if that is meant"
                f"{' or 0 for no server' * (key == 'server_hz')}, or set "
                f"{PARAMETERS[key].table}.{key}"
            )
    return replace(sites, specs=overlaid(drawn, sites.specs))


def departures_of(settings: Shared, sites: Sites, changes: Changes | None) -> list[str]:
    """The keys that are not as in the paper, for some site in some period."""
    return departures(settings, every_value(sites.specs, changes))


def departures_in(parts: Parts, settings: Shared) -> list[str]:
    return [
        *departures_of(settings, parts.ues, parts.trajectory.devices),
        *departures_of(settings, parts.stations, parts.trajectory.servers),
    ]


def _check_powers(
    keys: tuple[str, str],
    given: Specs,
    table: _Values,
    settings: Shared,
    place: Callable[[int], str],
    remedy: str,
) -> None:
    """The first key may not exceed the second.

    A range counts with its worse end, so that no seed fails where another passes.
    """
    name = PARAMETERS[keys[0]].table

    def side(key: str, end: int) -> tuple[Floats, Callable[[int], str]]:
        ends = table.ends(key)
        column = given.get(key, np.full(count, np.nan))
        owner = "radio." if key in Radio.model_fields and not ends else f"{name}."
        values = np.where(
            np.isnan(column), ends[end] if ends else default_of(key, settings), column
        )
        return values, lambda at: f"{owner if np.isnan(column[at]) else ''}{key} ({values[at]:g} W)"

    columns = [given[key] for key in keys if key in given]
    count = len(columns[0]) if columns else 1
    (least, name_least), (most, name_most) = side(keys[0], 1), side(keys[1], 0)
    if (least > most).any():
        row = int((least > most).argmax())
        cause = f"{name_least(row)} is above {name_most(row)}"
        raise InputError(f"{place(row) if columns else name}: {cause}: {remedy}")
