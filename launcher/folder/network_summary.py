"""What the summary says under [infrastructure]."""

import math

import numpy as np

from greenmec.launcher.folder.stored_run import Network
from greenmec.offloading.basics.wording import counted, percent, quantity
from greenmec.offloading.periods.timeline import Timeline, World
from greenmec.offloading.results.network import with_base
from greenmec.offloading.results.result import Result
from greenmec.offloading.results.totals import gap_above_base


def parts_of(result: Result) -> dict[str, tuple[float, float]]:
    """The joules of each, and what they would be with no offloading."""
    servers = result.server_energy_j or 0.0
    cells = (result.network_energy_j or 0.0) - servers
    return {
        "phones": (result.energy_j or 0.0, result.no_offloading_j or 0.0),
        "servers": (servers, 0.0),
        "cells": (max(cells, 0.0), result.no_offloading_network_j or 0.0),
    }


def in_all(result: Result) -> tuple[float, float]:
    spent, alone = zip(*parts_of(result).values(), strict=True)
    return sum(spent), sum(alone)


def above_the_base(result: Result) -> Result:
    """With the costs, bounds and gap of what an allocation decides, for judging a method by.

    `base_cost_j` is what was taken off. That of only the periods with a bound is not known.
    """
    if not (base := result.base_cost_j) or result.bounded_periods not in (None, result.periods):
        return result.model_copy(update={"base_cost_j": None})
    less = with_base(vars(result), -base)
    return result.model_copy(update=less | {"gap": gap_above_base(vars(result))})


def gap_rows(result: Result) -> list[tuple[str, str]]:
    """What follows the proven gap, which the base makes look small."""
    if not result.base_cost_j or result.gap is None:
        return []
    base = "the base, which the cells cost with all asleep that can sleep"
    if not (own := above_the_base(result)).base_cost_j:
        return [("", f"that gap would be wider without {base}")]
    gap = "unknown" if own.gap is None else f"at most {percent(own.gap, 2, at_most=True)}"
    return [("", f"{gap} without the {quantity(own.base_cost_j, 'J')} of {base}")]


def network_rows(result: Result, network: Network | None) -> list[tuple[str, str]]:
    rows = [("Asleep", _asleep(result, network))]
    if not result.network_energy_j and not result.saved_by_sleep_j:
        rows.append(("Note", "the network uses nothing: see infrastructure.idle_w and sleep_w"))
    elif network and not network.settings.prices_the_network:
        unweighed = (
            "with network_weight = 0 it is no part of the cost, and nothing is done to save it"
        )
        rows.append(("Note", f"the network's energy is only reported: {unweighed}"))
    elif result.missed and result.asleep and not result.has_queues:
        cause = "a miss can cost less than waking a cell"
        rows.append(("Note", f"{cause}: to put deadlines first, raise compute.miss_penalty_j"))
    spent, alone = in_all(result)
    if spent > alone and not (math.isclose(spent, alone) or result.has_queues):
        loss = f"offloading uses {quantity(spent - alone, 'J')} more energy in all than it saves"
        rows.append(("Warning", "; ".join([loss, *_why_it_offloads(result, network)])))
    waking, saved = result.waking_energy_j or 0.0, result.saved_by_sleep_j or 0.0
    if result.periods and waking > saved:  # a single period pays for the sleep of those before it
        text = (
            f"waking has used {quantity(waking, 'J')}, and sleep has saved only "
            f"{quantity(saved, 'J')}. No period looks ahead, so set can_sleep = false for the "
            "cells that wake often, which cells.csv shows"
        )
        rows.append(("Warning", text))
    return rows


def _has_cells_off(world: World) -> bool:
    changes = world.trajectory.servers if isinstance(world, Timeline) else None
    tables = world.stations.specs, changes.specs if changes else {}
    return any(np.any(specs.get("active", 1.0) == 0) for specs in tables)


def _asleep(result: Result, network: Network | None) -> str:
    asleep, periods = result.asleep or 0, result.periods or 1
    count = f"{asleep:,}" if periods == 1 else f"on average {asleep / periods:,.1f}"
    text = f"{count} of {counted(result.stations, 'cell')}" if asleep else "no cell"
    if off := sum(cell.active is False for cell in result.cells):
        text += f", beside {off:,} switched off"
    elif result.periods and network and _has_cells_off(network.world):
        text += ", beside any that are switched off"
    if saved := result.saved_by_sleep_j:
        text += f"; awake, they would draw {quantity(saved, 'J')} more"
    if woken := result.woken:
        text += f"; {counted(woken, 'wake')}"
        text += f" used {quantity(joules, 'J')}" if (joules := result.waking_energy_j) else ""
    return text


def _why_it_offloads(result: Result, network: Network | None) -> list[str]:
    causes = []
    if (met := (result.no_offloading_missed or 0) - (result.missed or 0)) > 0:
        causes.append(f"it meets {counted(met, 'deadline')} that the phones alone would miss")
    if network:
        settings, world = network
        if settings.task.min_throughput_bits:
            causes.append("task.min_throughput_bits makes phones offload")
        if np.any(world.stations.specs.get("network_weight", 1.0) < 1):
            causes.append("network_weight hides the network's energy, so set it to 1 to save that")
        if np.any(world.ues.specs.get("energy_weight", 1.0) > 1):
            causes.append("energy_weight makes a phone's joules count for more")
    if not causes and (result.cost_j or 0.0) > (result.no_offloading_cost_j or 0.0):
        causes.append("this allocation also costs more than none, so it is not the best")
    elif result.completed:
        causes.append("compute.delay_j_per_s can make it worth energy to finish sooner")
    return causes
