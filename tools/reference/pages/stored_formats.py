"""The files that another program may need to read, from the modules that implement them."""

from greenmec.agents.periods import feed
from greenmec.agents.roles import bundle
from greenmec.agents.runtime import checkpoint
from greenmec.launcher.folder import places
from greenmec.protocol.delivery import events
from greenmec.protocol.traces import trace
from tools.reference import wire
from tools.reference.docstrings import constant_docs, doc
from tools.reference.markdown import document

INTRODUCTION = """
This page is for programs that read greenmec's files without greenmec. Frames, and the arrays of
floats and ints in them, are defined in [the protocol](protocol.md). [Results](results.md) and
[input files](input-files.md) have pages of their own.
"""


def page() -> str:
    of_frames = tuple(word for name, word in vars(events).items() if name.isupper())
    return document(
        "# Stored formats",
        INTRODUCTION,
        "## Bundle",
        doc(bundle),
        "### bundle.toml",
        wire.record(bundle.Manifest),
        "[The settings](settings.md) are described with the scenario.",
        wire.record(bundle.Contact),
        "### data.msgpack",
        wire.record(bundle.DataFile),
        "### secret.key",
        constant_docs(bundle)["SECRET"],
        "### places.json",
        wire.record(places._OwnPlaces),
        "## Trace file",
        doc(trace),
        wire.record(trace.Record, "Part", without=("period",)),
        wire.events((events, of_frames), (trace, trace.MARKS)),
        doc(trace.counts_name),
        "## Feed",
        doc(feed),
        doc(feed.pack),
        doc(feed.pack_budget),
        f"{constant_docs(feed)['CLOSING']}\n{constant_docs(feed)['GIVEN_UP']}",
        "## Checkpoint",
        doc(checkpoint),
    )
