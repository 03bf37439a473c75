"""A program's periods: checked, handed to the MVNOs, and kept as the run's input files."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from greenmec.agents.periods import feed
from greenmec.inputs.scenario import from_arrays, resolved
from greenmec.inputs.scenario.scenario import Scenario
from greenmec.inputs.sites.vocabulary import HEARD
from greenmec.launcher.folder.plan import Plan, own_heard, own_links
from greenmec.offloading.basics import limits
from greenmec.offloading.basics.arrays import Bools, Floats
from greenmec.offloading.basics.errors import InputError
from greenmec.offloading.basics.files import csv_text
from greenmec.offloading.basics.names import COORDINATOR
from greenmec.offloading.basics.storage import Storage
from greenmec.offloading.basics.wording import counted
from greenmec.offloading.model.backlog import Backlog
from greenmec.offloading.model.layout import Links, Unlinked
from greenmec.offloading.periods import absence
from greenmec.offloading.periods.timeline import Motion, PeriodInputs, Timeline
from greenmec.offloading.periods.trajectory import changed
from greenmec.offloading.propagation.channel import usable_and_heard
from greenmec.protocol.messages.live import MvnoPresent
from greenmec.protocol.messages.queues import QueuedPresent


class Feeder:
    def __init__(self, scenario: Scenario) -> None:
        if scenario.periods.keep:
            raise InputError(
                "a Session keeps every period, as its input files do: unset periods.keep"
            )
        own = scenario.world(open_ended=True)
        assert isinstance(own, Timeline)
        own = _until_its_last_period(own)
        self._own, self._motion, self.periods = own, Motion(points=own.ues.positions), 0
        schedule = own.schedule.model_copy(update={"fed": True, "count": limits.MAX_PERIODS})
        fed = replace(own, settings=own.settings.model_copy(update={"periods": schedule}))
        self.plan = Plan.of(scenario, fed)
        self._given = resolved.ues_as_read(scenario, own)
        parties = self.plan.data.items()
        self.rows = {name: data.rows for name, data in parties if data and data.bits is not None}
        self.tasks: dict[str, MvnoPresent] = {}  # of the latest live period, as each would tell

    def feed(
        self,
        storage: Storage,
        gains: ArrayLike | None,
        bits: ArrayLike | None,
        fed_at: float = 0.0,
        budget_s: float = 0.0,
    ) -> PeriodInputs:
        """Returns the period. Bad input changes nothing. Only a live run heeds the times."""
        own, motion = self._own, self._motion
        present, sizes, links, heard = np.ones(len(own.ues), bool), own.bits, None, None
        if self.periods < own.schedule.count:
            motion, present, sizes, links, heard = own.draw(motion)
        if gains is not None:
            links, heard = self._links(gains)
        if links is None:
            held = counted(own.schedule.count, "period")
            raise InputError(f"the scenario has only {held}, so this step needs gains")
        if bits is not None:
            sizes = self._sizes(bits, present | (np.bincount(links.ue, minlength=len(sizes)) > 0))
        self._motion, self.periods = motion, self.periods + 1
        for name, rows in self.rows.items():
            theirs = own_links(links, rows, len(sizes)), own_heard(heard, links, rows, len(sizes))
            record = feed.pack(sizes[rows], *theirs)
            storage.append(feed.file_name(name), record)
        inputs = own.inputs(replace(motion, period=self.periods - 1), sizes, links, heard)
        if own.schedule.live:  # last, as the coordinator then calls on the MVNOs
            self.tasks = self._as_told(inputs)
            record = feed.pack_budget(fed_at, budget_s, self.tasks)
            storage.append(feed.file_name(COORDINATOR), record)
        self._keep(storage, sizes, links, heard, inputs.layout.unlinked)
        return inputs

    def _as_told(self, inputs: PeriodInputs) -> dict[str, MvnoPresent]:
        own, none, told = self._own, np.zeros(0, np.int64), {}
        arrivals = inputs.layout.arrivals
        tasks = None if arrivals else absence.all_local(own.settings, inputs)
        tasks = tasks or Unlinked(own.ues.take(none), np.zeros(0), none)
        about = {"period": self.periods, "instance": "program", "busy_s": 0.0, "prepare_s": 0.0}
        about |= {"unreached": [], "reaches": [], "steady": False}
        for name, rows in self.rows.items():
            part = absence.some_of(own.settings, tasks, np.flatnonzero(np.isin(tasks.rows, rows)))
            fields = about | MvnoPresent.fields_of(own.ues.owners[rows[0]], part)
            if arrivals:  # the program may not yet have read what the last period left
                new = Backlog.empty(arrivals.ues.take(rows), rows)
                new = replace(new, arrived_bits=arrivals.bits[rows])
                fields |= QueuedPresent.fields_of_queue(new, None)
            told[name] = (QueuedPresent if arrivals else MvnoPresent).model_validate(fields)
        return told

    def end(self, storage: Storage) -> None:
        for name in [COORDINATOR] if self._own.schedule.live else self.rows:
            storage.append(feed.file_name(name), feed.END)

    def _links(self, gains: ArrayLike) -> tuple[Links, Links | None]:
        links, *shape = from_arrays.links_of(gains)
        if shape != (wanted := [len(self._own.ues), len(self._own.stations)]):
            raise InputError(f"gains must have shape {tuple(wanted)}, not {tuple(shape)}")
        return usable_and_heard(links, self._own.settings)

    def _sizes(self, bits: ArrayLike, present: Bools) -> Floats:
        """One number is for every UE that is present, and several are taken as they are."""
        sizes, count = from_arrays.numbers(bits, "bits", 0, limits.MAX_BITS), len(self._own.ues)
        if sizes.shape not in ((), (count,)):
            raise InputError(f"bits must be one number or {count}, not of shape {sizes.shape}")
        if ((sizes > 0) & (sizes < 1)).any():
            raise InputError("bits holds a task of less than one bit; 0 stands for none")
        return np.full(count, sizes) if sizes.shape else np.where(present, sizes, 0.0)

    def _keep(
        self,
        storage: Storage,
        sizes: Floats,
        links: Links,
        heard: Links | None,
        alone: Unlinked | None,
    ) -> None:
        own, points = self._own, self._motion.points
        ues = changed(self._given, own.trajectory.devices, own.devices_clock(self.periods))
        if heard is not None:
            links = resolved.on_every_pair(links, heard)
        if alone:  # a gain of 0 each, or a session of outages would leave a file without rows
            links = Links(
                np.append(links.ue, alone.rows),
                np.pad(links.sbs, (0, len(alone.rows))),
                np.pad(links.gain, (0, len(alone.rows))),
            )
        tables = {
            resolved.UES: resolved.site_columns(replace(ues, positions=points), "mvno", sizes),
            resolved.GAINS: resolved.link_columns(links, ues, own.stations),
        }
        if heard is not None:
            padded = np.pad(heard.gain, (0, len(links) - len(heard)))
            tables[resolved.GAINS][HEARD] = padded.tolist()
        for name, columns in tables.items():
            rows = ((self.periods, *row) for row in zip(*columns.values(), strict=True))
            storage.append(name, csv_text(rows).encode())


def _until_its_last_period(timeline: Timeline) -> Timeline:
    """The values of [compute] in that period then hold for every later step."""
    trajectory, last = timeline.trajectory, timeline.schedule.count
    devices = trajectory.devices and trajectory.devices.until(timeline.devices_clock(last))
    servers = trajectory.servers and trajectory.servers.until(last)
    return replace(timeline, trajectory=replace(trajectory, devices=devices, servers=servers))
