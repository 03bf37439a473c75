"""The columns of users' files: what each is for, and the headings by which it is found."""

from collections.abc import Iterator, Mapping
from typing import Any, get_args

from greenmec.inputs.scenario.template import meaning_and_default
from greenmec.inputs.sites import measures, topology, unread, vocabulary
from greenmec.inputs.sites.measures import DEVICE_COLUMNS, MEASURES, SERVER_COLUMNS
from greenmec.inputs.sites.vocabulary import ABOUT_POSITIONS, About
from greenmec.inputs.tables import headings, quantities
from greenmec.inputs.tables.headings import Vocabulary
from greenmec.offloading.model.parameters import PARAMETERS
from tools.reference.docstrings import for_users
from tools.reference.markdown import code, document, table

HEADINGS = "Key", "Meaning", "Unit", "Headings", "Without it"


def row(key: str, usual: list[str], about: About, keys: Any) -> list[str]:
    """`keys` is the type of those that a scenario may name."""
    unit = MEASURES[key].dimension if key in MEASURES else about.unit
    found = code(*usual)
    if about.examples:
        found += f"{'; also' if usual else 'Such as'} {code(*about.examples)}"
    if not (found and about.meaning):
        raise LookupError(f"the column {key} needs a meaning and a heading for the reference")
    name = code(key) if key in get_args(keys) else "(none)"
    return [name, about.meaning, unit, found, about.without]


def rows(roles: Vocabulary, abouts: Mapping[str, About], keys: Any) -> Iterator[list[str]]:
    """But for those that have a section of their own."""
    for key, role in roles.items():
        if key not in ABOUT_POSITIONS and key not in PARAMETERS:
            yield row(key, role.usual, abouts[key], keys)


def row_of_compute(key: str, keys: Any) -> list[str]:
    """Each of its names is shown with the unit of its example."""
    parameter = PARAMETERS[key]
    example = parameter.example[0] if isinstance(parameter.example, list) else parameter.example
    unit = f"_{example.split()[1].lower()}" if isinstance(example, str) else ""
    names = [name + unit.replace("/", "_per_") for name in parameter.headings.split()]
    meaning = meaning_and_default(parameter.meaning)[0].partition(". ")[0].removesuffix(".")
    return row(key, names, About(f"{meaning}.", f"`{parameter.table}.{key}` holds."), keys)


def page() -> str:
    ue, station = topology.UeRole, topology.StationRole
    positions = headings.POSITIONS | headings.ONE_CELL
    stations = vocabulary.STATION_COLUMNS | vocabulary.STATION_COLUMNS_OF_COMPUTE
    stations |= vocabulary.CHANNEL_COLUMNS
    devices = [
        row_of_compute(key, ue)
        if key in PARAMETERS
        else row(key, role.usual, {"cycles": vocabulary.ABOUT_CYCLES}[key], ue)
        for key, role in DEVICE_COLUMNS.items()
    ]
    return document(
        "# Columns",
        "This page lists the columns of your own tables of phones ([UEs](glossary.md)), cells "
        "(SBSs), gains and movements. [Your own data](../guides/own-data.md) shows how to start, "
        "and [Input files](input-files.md) how the values are read.",
        "## How a column is found",
        for_users(headings),
        '```toml\n[topology]\nue_columns = { id = "IMSI", bits = { column = "TaskSize", '
        'unit = "kbit" } }\nstation_columns = { inp = 3, id = false }\n```',
        'In the tables below, the usual headings come first. Those after "also" or "such as" are '
        "examples of what is found by its words. Times, positions and gains may be plain numbers "
        "in the unit shown. Other values [need a unit](#units) of that kind, in their heading or "
        "beside each number.",
        "## The UE file",
        "It is `topology.ues`, and `ue_columns` names its columns. It may also have "
        "[positions](#positions) and [the columns of `[compute]`](#servers-and-deadlines).",
        table(HEADINGS, rows(vocabulary.UE_COLUMNS, vocabulary.ABOUT_UES, ue)),
        "## The station file",
        "It is `topology.stations`, and `station_columns` names its columns. It too may have "
        "positions, and columns of `[compute]` and `[infrastructure]`.",
        table(HEADINGS, rows(stations, vocabulary.ABOUT_STATIONS, station)),
        "## The gains file",
        "It is `topology.gains`, and `gain_columns` names its columns if it is a list of links.",
        table(HEADINGS, rows(vocabulary.GAIN_COLUMNS, vocabulary.ABOUT_GAINS, topology.GainRole)),
        "## The trace",
        "It is `mobility.trace`, and `topology.ue_columns` names its columns. It needs "
        "positions, unless it is a log of tasks, and may have a UE's columns of `[compute]`.",
        table(HEADINGS, rows(vocabulary.TRACE_COLUMNS, vocabulary.ABOUT_TRACES, ue)),
        "## Positions",
        "A table has one of the two pairs, or `position`. With a gains file it needs none. "
        "Otherwise the places of a UE or station file without positions are drawn by the seed.",
        table(
            HEADINGS[:-1],
            (row(key, one.usual, ABOUT_POSITIONS[key], ue)[:-1] for key, one in positions.items()),
        ),
        "## Servers and deadlines",
        for_users(measures),
        "Settings has the limits and defaults of [`[compute]`](settings.md#compute), "
        "[`[infrastructure]`](settings.md#infrastructure) and [`[queues]`](settings.md#queues). "
        "A heading below that ends "
        "in a unit may have any other of that kind, in any punctuation. These columns belong in "
        "the UE file or the trace:",
        table(HEADINGS, devices),
        "These belong in the station file:",
        table(HEADINGS, (row_of_compute(key, station) for key in SERVER_COLUMNS)),
        "## Units",
        for_users(quantities),
        "## Columns that are not read",
        for_users(unread),
    )
