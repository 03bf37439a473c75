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
    """For `central`, each MVNO ships its gains and tasks to one solver, and gets its allocation
    back.

    In this protocol's encoding, 12 bytes a link (gain, SBS) and 12 a UE (task, number of links) go
    up, and 20 a UE (SBS, time, power) come down. Each message has an envelope of 64 bytes.
    """
    size = 12 * links + 32 * ues + 2 * mvnos * _ENVELOPE_BYTES
    return {"messages": 2 * mvnos, "bytes": size}


def stats(traces: Traces, journeys: Journeys | None = None) -> dict[str, Any]:
    """A count is an object with `messages` and `bytes`. Sizes are as sent, unless they are called
    dense.

      `format`: The version of these keys.
      `messages`: All protocol messages, as in result.json. In a live run there can be more here,
        since those of negotiations that were cut count too.
      `bytes`: Their size.
      `dense_bytes`: The size that they would have as dense frames.
      `sent`: Their count at the senders.
      `received`: Their count at the receivers. In a live run, a message may never be received.
      `missing_traces`: The agents whose trace is not in the folder.
      `groups`: The counts of `steps`, `setup` and `closing`, which make up the total. Outside the
        total are `liveness`, `resends`, `duplicates` and `dropped`, and in a live run `stale`, for
        messages that arrived after their negotiation was cut.
      `by_step`: The count of each step.
      `by_kind`: The count of each kind of message.
      `dense_bytes_by_kind`: The dense size of each kind.
      `by_link`: The count for each `sender` and `receiver`.
      `by_iteration`: The count of each `iteration`, without set-up and closing, and summed over all
        periods. It is empty with tracing off.
      `by_period`: With several periods, the count of each `period`.
      `dropped`: The count of the frames that were dropped, by cause.
      `agents`: Each agent's own figures, by its name.
      `central`: The count that one central solver would need. It is null without a result.

    Each entry of `agents` has these keys. With more agents than cores, the times include waiting
    for a core.

      `sent`: The count of the protocol messages that it sent.
      `received`: The count of those that it received.
      `all_sent`: The count of all that it sent, with liveness and resends.
      `computing_s`: The wall time inside the method, with encoding.
      `waiting_s`: The rest of its time, from the start message on.
      `waited_for`: The seconds that it waited for each peer.

    Under `periods.keep`, the times and drops are those of the whole run, and so are all counts if
    tracing is off. The other figures are of the periods that the folder's traces hold.
    """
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
