"""Traces as text for a terminal or a pipe."""

import textwrap
from datetime import datetime
from typing import Any

from greenmec.analysis.tabulate import tabulate
from greenmec.analysis.traces.decode import Decoded
from greenmec.analysis.traces.reader import Entry
from greenmec.analysis.traces.timing import diagnosis
from greenmec.offloading.basics.wording import counted, percent, quantity
from greenmec.protocol.delivery.events import RECEIVE, SEND
from greenmec.protocol.messages.common import step_name
from greenmec.protocol.traces.trace import Record

GROUP_NAMES = {
    "steps": "the method's steps",
    "setup": "set-up",
    "closing": "closing",
    "liveness": "heartbeats and greetings",
    "resends": "resends",
    "duplicates": "duplicates received",
    "dropped": "dropped",
    "stale": "stale: of a closed period",
}
_ITERATION_ROWS = 12


def place(record: Record) -> str:
    return (f"period {record.period}, " if record.period else "") + f"iteration {record.iteration}"


def cut(record: Record) -> str:
    awaited = " from ".join(filter(None, [record.kind, record.peer]))
    return "cut by the clock" + (f", waiting for {awaited}" if awaited else "")


def line(entry: Entry) -> str:
    record = entry.record
    start = (
        f"{entry.number or '':>7}  {f'period {record.period:<4} ' if record.period else ''}"
        f"iteration {record.iteration:<4} {step_name(record.step):<10} "
    )
    if entry.is_cut:
        return f"{start}{entry.agent:>11} is {cut(record)}"
    note = "" if record.event in (SEND, RECEIVE) else f"  ({record.event})"
    return (
        f"{start}{entry.sender:>11} → {entry.receiver:<11} {record.kind:<15} {record.size:>7} B  "
        f"{entry.id if record.seq else ''}{note}"
    ).rstrip()


def message(entry: Entry, decoded: Decoded | None) -> str:
    record = entry.record
    when = datetime.fromtimestamp(record.time).astimezone().isoformat(" ", "microseconds")
    lines = [
        f"{record.kind}: {entry.sender} → {entry.receiver}  ({entry.id})",
        f"{place(record)}, {step_name(record.step)}, {record.size:,} bytes, "
        f"{'sent' if entry.outgoing else 'received'} {when}",
    ]
    if decoded is None:
        return "\n".join(
            [*lines, "", "The trace has its header only; --trace full keeps payloads."]
        )
    if decoded.scalars:
        lines += ["", *(f"{name} = {value!r}" for name, value in decoded.scalars.items())]
    for table in decoded.tables:
        lines += ["", tabulate(table.columns, table.rows)]
        if len(table.rows) < table.total:
            lines.append(f"(the {len(table.rows):,} largest of {table.total:,} rows)")
    return "\n".join(lines)


def central_comparison(stats: dict[str, Any]) -> str | None:
    if not ((central := stats["central"]) and central["bytes"]) or stats["missing_traces"]:
        return None
    factor = stats["bytes"] / central["bytes"]
    verdict = (
        f"{factor:,.{1 if factor < 100 else 0}f} times as many bytes"
        if factor >= 1
        else f"{percent(factor, 0)} of its bytes"
    )
    return (
        f"Shipping all gains to one central solver would take {central['messages']:,} messages "
        f"and {quantity(central['bytes'], 'B')}. This run sent {verdict}."
    )


def statistics(stats: dict[str, Any]) -> str:
    def table(heading: str, cells: dict[str, dict[str, int]]) -> str:
        rows = [[name, cell["messages"], cell["bytes"]] for name, cell in cells.items()]
        return tabulate([heading, "messages", "bytes"], rows)

    sent, received = stats["sent"], stats["received"]
    if stats["missing_traces"]:
        balance = f"No trace from {', '.join(stats['missing_traces'])}: see `trace merge`."
    elif sent == received:
        balance = "Sent equals received."
    else:
        balance = f"{sent['messages']:,} were sent and {received['messages']:,} received."
    total = f"Total: {counted(stats['messages'], 'protocol message')}, {stats['bytes']:,} bytes"
    compact = stats["dense_bytes"] != stats["bytes"]
    total += f" ({stats['dense_bytes']:,} if sent dense)." if compact else "."
    kinds = [
        [kind, cell["messages"], cell["bytes"], stats["dense_bytes_by_kind"][kind]]
        for kind, cell in stats["by_kind"].items()
    ]
    links = {f"{row['sender']} → {row['receiver']}": row for row in stats["by_link"]}
    times = [
        [
            agent,
            f"{row['computing_s']:.3f}",
            f"{row['waiting_s']:.3f}",
            percent(
                row["computing_s"] / (row["computing_s"] + row["waiting_s"] or 1), 0, terse=True
            ),
        ]
        for agent, row in stats["agents"].items()
    ]
    sections = [
        "\n".join(filter(None, [f"{total} {balance}", central_comparison(stats)])),
        table("traffic", {GROUP_NAMES[name]: cell for name, cell in stats["groups"].items()}),
        table("step", {step_name(step): cell for step, cell in stats["by_step"].items()}),
        tabulate(["kind", "messages", "bytes", "if dense"], kinds)
        if compact
        else table("kind", stats["by_kind"]),
        table("link", links),
        stats["by_iteration"] and table("iterations", _ranges(stats, "iteration")),
        stats["by_period"] and table("periods", _ranges(stats, "period")),
        stats["dropped"] and table("dropped because", stats["dropped"]),
        tabulate(["agent", "computing [s]", "waiting [s]", "busy"], times, numeric_from=1),
        _time_table(diagnosis.waits(stats), numeric_from=2),
        _time_table(diagnosis.latencies(stats), numeric_from=1),
        "\n".join(filter(None, [diagnosis.path_summary(stats), *stats["caveats"]])),
        stats["explanation"],
    ]
    return "\n\n".join(filter(None, sections))


def _time_table(table: diagnosis.TimeTable, numeric_from: int) -> str:
    lines = [tabulate(table.columns, table.rows, numeric_from), *textwrap.wrap(table.note, 100)]
    return "\n".join(lines) if table.rows else ""


def _ranges(stats: dict[str, Any], unit: str) -> dict[str, dict[str, int]]:
    rows = stats[f"by_{unit}"]
    width = -(-len(rows) // _ITERATION_ROWS)
    ranges = {}
    for start in range(0, len(rows), width):
        part = rows[start : start + width]
        name = "-".join(dict.fromkeys(str(part[end][unit]) for end in (0, -1)))
        ranges[name] = {key: sum(row[key] for row in part) for key in ("messages", "bytes")}
    return ranges
