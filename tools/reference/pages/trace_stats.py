"""The keys of `trace stats --json`."""

from greenmec.analysis.traces import stats
from greenmec.analysis.traces.timing import diagnosis
from tools.reference.docstrings import constant_docs, doc
from tools.reference.markdown import document
from tools.reference.prose import meanings, prose


def page() -> str:
    causes = constant_docs(diagnosis)["_AT_FAULT"]
    meanings(causes, [*diagnosis._AT_FAULT, diagnosis.NETWORK])
    return document(
        "# Trace statistics",
        "These are the keys of `greenmec trace stats RUN --json`, and of `greenmec.trace_stats` "
        "in Python. [The guide to traces](../guides/traces.md) shows how to read them.",
        "## Messages and bytes",
        prose(doc(stats.stats), "Key", "Key"),
        "## Central solver",
        prose(doc(stats.central_cost)),
        "## Verdict",
        prose(doc(diagnosis.diagnose), "Key"),
        "## Causes",
        prose(causes, "Cause"),
        "## Critical path",
        prose(doc(diagnosis._shares), "Key", "Share"),
        "## Latency",
        prose(doc(diagnosis._latency), "Key"),
    )
