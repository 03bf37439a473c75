"""How users' files are read, in the words of the modules that read them."""

from greenmec.inputs.geometry import projections
from greenmec.inputs.mobility import (
    bonnmotion,
    files,
    geolife,
    ns2,
    steps,
    sumo_tables,
    trace,
    trips,
    xml_traces,
)
from greenmec.inputs.sites import (
    gain_times,
    gains,
    matrices,
    odd_names,
    position_warnings,
    sites,
    station_periods,
    task_log,
)
from greenmec.inputs.tables import cells, coordinates, sources, times
from greenmec.offloading.basics import names
from tools.reference.docstrings import for_users
from tools.reference.markdown import document

SECTIONS = {
    "## Formats": [sources],
    "## Numbers and empty values": [cells],
    "## Positions": [coordinates],
    "### Coordinate systems": [projections],
    "## UE and station files": [sites, position_warnings, odd_names, names],
    "### Servers by period": [station_periods],
    "## Gains": [gains],
    "### Matrices": [matrices],
    "### Lists by time": [gain_times],
    "## Times": [times],
    "## Logs of tasks": [task_log],
    "## Traces": [trace],
    "### Formats of traces": [geolife, xml_traces, ns2, bonnmotion, sumo_tables],
    "### Many files": [files],
    "### Presence": [steps],
    "### Trips and sessions": [trips],
}


def page() -> str:
    return document(
        "# Input files",
        "This page says how your files are read, and `greenmec inspect` shows what was understood "
        "of them. Each warning names the [setting](settings.md) that settles it. See also the "
        "[columns](columns.md), [units](columns.md#units), [limits](settings.md#limits) and "
        "[terms](glossary.md).",
        *(
            block
            for heading, modules in SECTIONS.items()
            for block in (heading, *map(for_users, modules))
        ),
    )
