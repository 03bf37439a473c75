"""An MVNO's answer to the shares that stand: what its UEs would do within them in this period."""

from dataclasses import replace
from typing import Any

import numpy as np

from greenmec.offloading.basics.arrays import Floats, Ints, matches
from greenmec.offloading.model.accounts import Bill
from greenmec.offloading.model.layout import Layout, Links, Unlinked
from greenmec.offloading.model.problem import Problem, Solution
from greenmec.offloading.model.settings import Shared
from greenmec.offloading.periods import absence
from greenmec.offloading.results.network import Needs
from greenmec.offloading.results.result import plan_of
from greenmec.offloading.results.scoring import Uploads
from greenmec.offloading.solvers.fitting import fitted, with_margins
from greenmec.protocol.messages.live import LOCAL, HeldFit, HeldShares, bill_fields
from greenmec.protocol.messages.scoring import NoisyFit, NoisyShares


def fit(
    settings: Shared,
    layout: Layout,
    rows: Ints,
    tasks: Unlinked,
    shares: HeldShares,
    tells_needs: bool = True,
) -> HeldFit:
    """`rows` are the places in the input of the layout's UEs, and `tasks` has such places too.

    A holder stays local if it has no task now, or no link to its cell.
    """
    links, number = layout.links, {sbs: row for row, sbs in enumerate(layout.stations.ids)}
    cells = np.array([number.get(sbs, len(number)) for sbs in shares.sbs], np.int64)
    link, holder = matches((rows[links.ue] << 32) | links.sbs, (shares.row << 32) | cells)

    def problem_on(chosen: Ints) -> Problem:
        ue = links.ue[chosen]
        own = Links(np.arange(len(ue)), links.sbs[chosen], links.gain[chosen])
        part = replace(layout, ues=layout.ues.take(ue), bits=layout.bits[ue], links=own, heard=None)
        return Problem.of(settings, part).whole

    if shares.only_if_late is not None:
        may_send = problem_on(link).is_late_alone | (shares.only_if_late[holder] == 0)
        link, holder = link[may_send], holder[may_send]
    problem = planned = problem_on(link)
    if isinstance(shares, NoisyShares) and plan_of(settings)["plan"] != "ignore":
        agreed = shares.air, shares.server, shares.rise, shares.power
        planned = with_margins(problem, *(column[holder] for column in agreed))
    found = fitted(planned, shares.air[holder], shares.server[holder], shares.least_bits)
    bits = problem.delivered(found) if settings.interference else problem.sent(found)
    sends = np.flatnonzero(found.time)
    link, holder, time, power = link[sends], holder[sends], found.time[sends], found.power[sends]
    fields: dict[str, Any] = {"time": time, "power": power, "bits": bits[sends]}
    if settings.compute:
        owners = np.array([layout.stations.owners[sbs] for sbs in links.sbs[link]], object)
        fields["finish"] = np.zeros(len(link))
        fields |= Needs.of(problem, sends)._asdict() if tells_needs else {}
        fields["bills"] = {LOCAL: bill_fields(_bill_alone(settings, tasks, shares.row[holder]))}
        for owner in dict.fromkeys(owners):
            own = np.flatnonzero(owners == owner)
            held = (shares.air[holder[own]], shares.server[holder[own]]) if settings.departs else ()
            solution = Solution(np.arange(len(own)), time[own], power[own], *held)
            delivered = fields["bits"][own] if settings.interference else None
            account = problem_on(link[own]).account(solution, delivered)
            fields["finish"][own] = account.finish_s
            fields["bills"][owner] = bill_fields(account.bill.scaled_loads(problem.stations))
    fields |= {"period": shares.period, "agreed": shares.agreed, "row": shares.row[holder]}
    if settings.interference:
        return NoisyFit(**fields, **_emissions(settings, layout, rows, link, time, power))
    return HeldFit(**fields)


def _emissions(
    settings: Shared, layout: Layout, rows: Ints, link: Ints, time: Floats, power: Floats
) -> dict[str, Any]:
    """The further fields of a `NoisyFit`, given the senders' links, times and powers."""
    problem = Problem.of(settings, layout).whole
    whole, ue = problem.staying_local(), problem.ue[link]
    whole.link[ue], whole.time[ue], whole.power[ue] = link, time, power
    owners = np.array(layout.stations.owners, object)[problem.sbs[whole.link]]
    inps = list(dict.fromkeys(owners[ue]))
    caused = [problem.caused(whole._replace(time=whole.time * (owners == inp))) for inp in inps]
    fields = NoisyFit.fields_of(Uploads.of(settings, problem, whole, rows))
    fields |= {"inps": inps, "stations": problem.stations}
    return fields | {"caused": np.concatenate([np.zeros(0), *caused])}


def _bill_alone(settings: Shared, tasks: Unlinked, senders: Ints) -> Bill:
    others = np.flatnonzero(~np.isin(tasks.rows, senders))
    account = absence.some_of(settings, tasks, others).account
    assert account
    return account.bill
