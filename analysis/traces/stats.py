"""Messages, bytes and time: what the negotiation costs."""

from collections import Counter, defaultdict
from pathlib import Path
from typing import Any

from greenmec.analysis.traces.reader import Traces
from greenmec.analysis.traces.timing.diagnosis import diagnose
from greenmec.analysis.traces.timing.journeys import Journeys
from greenmec.offloading.basics.names import MVNO, agent_order, role_of
from greenmec.offloading.basics.storage import FolderStorage, read
from greenmec.offloading.results.result import Result
from greenmec.offloading.results.tables import PERIODS, parse_history
from greenmec.protocol.delivery.events import DROP, DUPLICATE, RECEIVE, RESEND, SEND, STALE
from greenmec.protocol.messages.common import CLOSING, LIVENESS, SETUP, Start
from greenmec.protocol.traces.trace import MARKS

_ENVELOPE_BYTES = 64
_OVERHEADS = {RESEND: "resends", DUPLICATE: "duplicates", DROP: "dropped", STALE: "stale"}
_GROUPS = ("steps", SETUP, CLOSING, LIVENESS, *_OVERHEADS.values())

Counts = dict[Any, dict[str, int]]


def _zero() -> dict[str, int]:
    return {"messages": 0, "bytes": 0}


def _add(cell: dict[str, int], messages: int, size: int) -> None:
    cell["messages"] += messages
    cell["bytes"] += size


def central_cost(links: int, ues: int, mvnos: int) -> dict[str, int]:
    """Each MVNO ships its gains and tasks to one solver, and gets its UEs' allocation back.

    In this protocol's encoding: 12 bytes a link (gain, SBS) and a UE (task, number of links) go
    up, and 20 a UE (SBS, time, power) come down.
    """
    size = 12 * links + 32 * ues + 2 * mvnos * _ENVELOPE_BYTES
    return {"messages": 2 * mvnos, "bytes": size}


def stats(traces: Traces, journeys: Journeys | None = None) -> dict[str, Any]:
    """The keys are described in docs/traces.md."""
    diagnosis, waited_for = diagnose(journeys or Journeys(traces))
    totals: Counts = {SEND: _zero(), RECEIVE: _zero()}
    groups: Counts = {group: _zero() for group in _GROUPS if group != STALE or traces.is_live}
    by: dict[str, Counts] = {
        key: defaultdict(_zero) for key in ("step", "kind", "link", "iteration", "period", "drop")
    }
    dense: Counter[str] = Counter()
    agents: dict[str, dict[str, Any]] = {}
    for agent in traces.present:
        rows, times = _count(traces, agent, by)
        sent, received, wire = _zero(), _zero(), _zero()
        for (event, peer, step, kind), cell in rows.items():
            amount = cell["messages"], cell["bytes"]
            if event in (SEND, RESEND):
                _add(wire, *amount)
            if event in _OVERHEADS:
                _add(groups[_OVERHEADS[event]], *amount)
                if event == DROP:
                    _add(by["drop"][kind], *amount)
            elif step == LIVENESS:
                if event == SEND:
                    _add(groups[LIVENESS], *amount)
            else:
                _add(totals[event], *amount)
                _add(sent if event == SEND else received, *amount)
                if event == SEND or peer not in traces.paths:
                    link = (agent, peer) if event == SEND else (peer, agent)
                    _add(groups[step if step in (SETUP, CLOSING) else "steps"], *amount)
                    for key, value in (("step", step), ("kind", kind), ("link", link)):
                        _add(by[key][value], *amount)
                    dense[kind] += cell["bytes"] + cell["spared"]
        agents[agent] = {"sent": sent, "received": received, "all_sent": wire, **times}
        agents[agent]["waited_for"] = waited_for.get(agent, {})

    total = _zero()
    for cell in by["step"].values():
        _add(total, cell["messages"], cell["bytes"])
    kinds = traces.header["kinds"]
    steps = [SETUP, *(kind["step"] for kind in kinds.values() if kind["step"] != CLOSING), CLOSING]
    result = Result.load_if_there(traces.run_folder)
    mvnos = sum(role_of(agent) == MVNO for agent in traces.agents)
    links = sorted(by["link"], key=lambda link: tuple(map(agent_order, link)))
    return {
        "format": 1,
        **total,
        "dense_bytes": dense.total(),
        "sent": totals[SEND],
        "received": totals[RECEIVE],
        "missing_traces": [agent for agent in traces.agents if agent not in traces.paths],
        "groups": groups,
        "by_step": {step: by["step"][step] for step in steps if step in by["step"]},
        "by_kind": {kind: by["kind"][kind] for kind in kinds if kind in by["kind"]},
        "dense_bytes_by_kind": {kind: dense[kind] for kind in kinds if kind in dense},
        "by_link": [{"sender": s, "receiver": r, **by["link"][s, r]} for s, r in links],
        "by_iteration": [{"iteration": k, **cell} for k, cell in sorted(by["iteration"].items())],
        "by_period": [{"period": k, **cell} for k, cell in sorted(by["period"].items())],
        "dropped": dict(by["drop"]),
        "agents": agents,
        "central": _central(result, traces.folder, mvnos) if result and result.links else None,
        **diagnosis,
    }


def _central(result: Result, folder: Path, mvnos: int) -> dict[str, int]:
    rows = parse_history(read(FolderStorage(folder), PERIODS)) if result.periods else [vars(result)]
    costs = [central_cost(row["links"], row["ues"], mvnos) for row in rows if row["ues"]]
    return {key: sum(cost[key] for cost in costs) for key in ("messages", "bytes")}


def _count(traces: Traces, agent: str, by: dict[str, Counts]) -> tuple[Counts, dict[str, float]]:
    """From the records where there are any, so that the figures are the trace's own."""
    rows: Counts = defaultdict(lambda: _zero() | {"spared": 0})
    started, waited, times = None, 0.0, {"computing_s": 0.0, "waiting_s": 0.0}
    for record in traces.stored_records(agent):
        if record.event in MARKS:
            continue
        cell = rows[record.event, record.peer, record.step, record.kind]
        _add(cell, 1, record.size)
        cell["spared"] += record.spared
        if not record.is_protocol:
            continue
        if record.step not in (SETUP, CLOSING) and traces.is_listed(record):
            _add(by["iteration"][record.iteration], 1, record.size)
        if record.period and traces.is_listed(record):
            _add(by["period"][record.period], 1, record.size)
        if started is None and (record.kind == Start.kind or traces.is_live):
            started, waited = record.time, record.waited if traces.is_live else 0.0
        if started is not None:
            waiting = max(record.waited - waited, 0.0)
            computing = max(record.time - started - waiting, 0.0)
            times = {"computing_s": computing, "waiting_s": waiting}
    if counts := traces.counts(agent):
        times = {key: counts[key] for key in times}
        for row in counts["counts"]:
            if row["event"] == DROP or not traces.has_records(agent):  # floods are not all traced
                key = row["event"], row["peer"], row["step"], row["kind"]
                rows[key] = {name: row.get(name, 0) for name in ("messages", "bytes", "spared")}
    return rows, times
