"""What a run, a sweep and `status` write."""

from collections.abc import Iterable
from typing import get_args

from greenmec.analysis import solving
from greenmec.analysis.studies import findings
from greenmec.launcher.folder import run_folder, status
from greenmec.offloading.checking.check import violations
from greenmec.offloading.checking.tasks import TOLERANCE
from greenmec.offloading.results import cells, result, tables
from greenmec.offloading.results.assignments import (
    FIELDS,
    QUEUED_FIELDS,
    TIMED_FIELDS,
    QueuedAssignment,
    TimedAssignment,
)
from greenmec.offloading.results.result import Result
from tools.reference.docstrings import attribute_doc, constant_docs, doc, for_users
from tools.reference.markdown import code, document, table
from tools.reference.prose import marked, meanings, prose

_BY_PERIOD = "periods", "handovers", "unlinked"
_UNDER_COMPUTE = *result.COMPUTE_COLUMNS, "cost_terms"
_UNDER_INTERFERENCE = *result.INTERFERENCE_COLUMNS, *result.PLANNED
_OF_DELAY = *result.DELAY_COLUMNS, "delays"
_UNDER_QUEUES = *result.QUEUE_COLUMNS, *result._QUEUE_TOTALS


def page() -> str:
    apart = {*_BY_PERIOD, *_UNDER_COMPUTE, *result._LIVE_TOTALS, *result.LIVE_COLUMNS}
    apart |= {*_UNDER_INTERFERENCE, *result.NETWORK_COLUMNS, *_OF_DELAY, *_UNDER_QUEUES}
    usual = [k for k, field in Result.model_fields.items() if not (field.exclude or k in apart)]
    notes = constant_docs(result)
    meanings(agents := constant_docs(status)["_SHOWN"], status._SHOWN)
    return document(
        "# Results",
        "This page lists every file, key and column that a run or a sweep writes. "
        "[The guide to results](../guides/results.md) shows how to read them.",
        "## Run folder",
        _run_folder(),
        "## Statuses",
        _statuses(notes["Status"]),
        "## result.json",
        "A figure that does not apply is `null`. In Python, each key is an attribute of "
        "[`Result`](python-api.md#result).",
        _fields("Key", Result, usual),
        "With several periods, the figures are their totals, and there are these keys too.",
        _fields("Key", Result, _BY_PERIOD),
        "Under `[compute]` there are these too.",
        _fields("Key", Result, _UNDER_COMPUTE),
        "Under `[interference]` there are these too, also in `periods.csv` and `sweep.csv`. Those "
        "of what was planned are there only under the plan `ignore`.",
        _fields("Key", Result, _UNDER_INTERFERENCE),
        "Under `[infrastructure]` there are these too, also in `periods.csv`.",
        _fields("Key", Result, result.NETWORK_COLUMNS),
        "Under a price on time or under `[queues]` there are these too.",
        _fields("Key", Result, _OF_DELAY),
        "Under `[queues]` there are also these.",
        _fields("Key", Result, _UNDER_QUEUES),
        "A live run has these too.",
        _fields("Key", Result, result._LIVE_TOTALS),
        prose(notes["_LIVE_TOTALS"]),
        "## allocation.csv",
        "It has a row for each UE with a task. With several periods, this file and `history.csv` "
        "begin with the column `period`, and grow as the run goes. An infeasible period and an "
        "outage have no rows, so only the report lists an infeasible period's misses.",
        _fields("Column", TimedAssignment, FIELDS),
        "Under `[compute]` there are these too.",
        _fields("Column", TimedAssignment, TIMED_FIELDS[len(FIELDS) :]),
        prose(doc(QueuedAssignment).replace("The same under", "There are more under")),
        _fields("Column", QueuedAssignment, QUEUED_FIELDS[len(TIMED_FIELDS) :]),
        "## cells.csv",
        "It has a row for each period and cell, and begins with `period`, which is 1 in a run of "
        "one. A figure that the run does not know is empty. In Python the rows are `result.cells`.",
        _fields("Column", cells.Cell, cells.COLUMNS[cells.CELLS][1:]),
        prose(constant_docs(cells)["CELLS"]),
        "## usage.csv",
        "It has a row for each period, MVNO and InP with a sender between them, and begins with "
        "`period` too. In Python the rows are `result.usage`.",
        _fields("Column", cells.Usage, cells.COLUMNS[cells.USAGE][1:]),
        "## history.csv",
        prose(constant_docs(tables)["HISTORY"], "Column"),
        "## periods.csv",
        prose(notes["PERIOD_COLUMNS"]),
        f"After `period`, which counts from 1, its columns are these keys of `result.json`: "
        f"{code(*result.PERIOD_COLUMNS[1:])}. Under `[compute]` it also has "
        f"{code(*result.COMPUTE_COLUMNS)}. Under a price on time or `[queues]` it has "
        f"{code(*result.DELAY_COLUMNS)}, of the tasks that are done in that period, and under "
        f"`[queues]` {code(*result.QUEUE_COLUMNS)}.",
        "A live run has these columns too. Lists of agents have spaces between the names.",
        _fields("Column", Result, result.LIVE_COLUMNS),
        "## The check",
        prose(doc(violations), "Word"),
        f"The relative tolerance is {TOLERANCE:g}. [The model](../explanation/model.md) has the "
        "numbered constraints.",
        "## Sweep folder",
        prose(doc(findings.write_findings), "File"),
        "### sweep.csv",
        "After the varied keys, `method`, `seed` and `status`, a row has these keys of "
        f"`result.json`: {code(*solving.MEASURES)}. With several periods it also has "
        f"{code(*solving.BY_PERIOD)}, and under `[compute]` {code(*solving.UNDER_COMPUTE)}. "
        f"Under `[infrastructure]` it has {code(*solving.OF_THE_NETWORK)}. "
        f"Under a price on time or `[queues]` it has {code(*result.DELAY_COLUMNS)}. Under "
        f"`[queues]` it has {code(*solving.OF_QUEUES)}, and no `cost_j`. "
        f"Any of these figures can be the `--metric`, and so can {code(*solving.RISES)}.",
        "### means.csv",
        prose(doc(findings._means), "Column"),
        "### differences.csv",
        prose(doc(findings._differences), "Column"),
        "## Keys of status",
        "`greenmec status RUN --json` prints these, and `greenmec.status` returns them.",
        prose(for_users(status.of_run), "Key"),
        prose(agents, "Key"),
    )


def _fields(heading: str, owner: type, names: Iterable[str]) -> str:
    rows = ((code(name), marked(attribute_doc(owner, name))) for name in names)
    return table([heading, "Meaning"], rows)


def _run_folder() -> str:
    text = constant_docs(run_folder)["_CONTENTS"]
    names = *run_folder._CONTENTS, run_folder.ON_HOSTS, run_folder.LEFT_ON_HOSTS, "recovered-<time>"
    meanings(text, (name if "." in name else f"{name}/" for name in names))
    return prose(text, "Path")


def _statuses(text: str) -> str:
    rows = [
        (code(name), *(result.exit_code_of(name, is_live=live) for live in (False, True)), meaning)
        for name, meaning in meanings(text, get_args(result.Status)).items()
    ]
    return table(["Status", "Exit code", "If live", "Meaning"], rows)
