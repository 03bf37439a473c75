"""What is left of a period's network when some parties do not take part."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from greenmec.offloading.basics.arrays import Ints
from greenmec.offloading.model.layout import Layout, Unlinked
from greenmec.offloading.model.problem import account_of_unlinked
from greenmec.offloading.model.settings import Shared
from greenmec.offloading.periods.timeline import PeriodInputs


def without(
    settings: Shared,
    inputs: PeriodInputs,
    *,
    mvnos: Collection[str] = (),
    inps: Collection[str] = (),
    ues: Collection[str] = (),
) -> PeriodInputs:
    """The links of all these are gone, and so are the InPs' SBSs. A UE may become unlinked."""
    if not (mvnos or inps or ues):
        return inputs
    layout, rows, motion = inputs
    is_there = np.array([owner not in inps for owner in layout.stations.owners], bool)
    names = zip(layout.ues.owners, layout.ues.ids, strict=True)
    is_served = np.array([owner not in mvnos and ue not in ues for owner, ue in names], bool)
    links = layout.links
    links = links.take(np.flatnonzero(is_there[links.sbs] & is_served[links.ue]))
    is_linked = np.bincount(links.ue, minlength=len(rows)) > 0
    linked = np.flatnonzero(is_linked)
    links = links.among(is_linked, is_there)
    heard = layout.heard and layout.heard.among(is_linked, is_there)
    stations = layout.stations.take(np.flatnonzero(is_there))
    carried = layout.carried and layout.carried.among(stations)
    unlinked = _alone(settings, inputs, np.flatnonzero(~is_linked).tolist())
    left = Layout(layout.ues.take(linked), layout.bits[linked], stations, links, (), unlinked)
    return PeriodInputs(replace(left, carried=carried, heard=heard), rows[linked], motion)


def all_local(settings: Shared, inputs: PeriodInputs) -> Unlinked | None:
    """Every UE that has a task."""
    return _alone(settings, inputs, list(range(len(inputs.rows))))


def some_of(settings: Shared, tasks: Unlinked, places: Ints) -> Unlinked:
    """With an account of their own."""
    ues, bits = tasks.ues.take(places), tasks.bits[places]
    return Unlinked(ues, bits, tasks.rows[places], account_of_unlinked(settings, ues, bits))


def _alone(settings: Shared, inputs: PeriodInputs, further: list[int]) -> Unlinked | None:
    layout, places = inputs.layout, np.array(further, np.int64)
    if not further:
        return layout.unlinked
    alone = Unlinked(layout.ues.take(places), layout.bits[places], inputs.rows[places])
    alone = Unlinked.joined([alone, layout.unlinked]) or alone
    account = account_of_unlinked(settings, alone.ues, alone.bits)
    return Unlinked(alone.ues, alone.bits, alone.rows, account)
