"""The rows of cells.csv and usage.csv."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

from greenmec.offloading.basics.files import csv_text, from_cell

USAGE = "usage.csv"
CELLS = "cells.csv"
"""The prices are the last that the method reached: under `admm` the multipliers of constraint (8),
and under `pricing` and `bidding` the cells' quotes. Where `bidding` plans for interference, they
are those that led to the allocation, and not the later ones for its bound. Your own method states
its prices with `Mvno.cell_prices`.

Where several UEs share a cell, 1% more of its air or server saves about a hundredth of the price.
Do not read it so in other cases. A lone sender pays only what keeps others away, which can be a
twentieth of that saving. A cell that turns a whole task away can charge several times the saving.
With a floor that binds, prices include the floor's worth and are rough, above all under `admm`.

In a live run, an absent InP's cells serve nobody. Under [infrastructure] they count as asleep if
they can sleep, with the values that it last told. An outage has one row for each cell, under its
first period and with the energy of all its periods.

Without [infrastructure], the coordinator learns of the cells only with an allocation, so periods
before the first have no rows. A single run without an allocation has neither this file nor
usage.csv, and nor has a run that was begun in an earlier format.
"""


@dataclass
class Cell:
    """What one cell does in a period: a row of a result's `cells`, with an attribute for each
    column of cells.csv. A figure that the run does not know is None, or in the file empty."""

    sbs: str
    """The SBS's id."""
    inp: str
    """Its InP."""
    awake: bool | None
    """Under [infrastructure], `true` if it is active and has a sender or cannot sleep."""
    active: bool | None
    """Under [infrastructure], `false` if it is switched off, and so neither awake nor asleep."""
    senders: int
    """How many UEs transmit to it."""
    bits: float
    """The bits that they offload."""
    air_load: float | None
    """The sum of their transmit times, each divided by the sender's deadline. Without [compute]
    that is the share of `radio.uplink_s` in use."""
    server_load: float | None
    """Under [compute], the same for the times that their bits would need on the whole server."""
    air_price_j: float | None
    """The negotiated price of all its air for the period, in joules of cost. A baseline has no
    prices, and a held period has those of its shares."""
    server_price_j: float | None
    """The same for all of its server, if the method puts a price on that."""
    energy_j: float | None
    """Under [infrastructure], what it and its server use, waking included."""
    rise_db: float | None
    """Under [interference], by how much other cells' UEs raise its noise."""


@dataclass
class Usage:
    """What one MVNO takes from one InP in a period: a row of a result's `usage`, with an attribute
    for each column of usage.csv. A pair without a sender has no row."""

    mvno: str
    """The MVNO."""
    inp: str
    """The InP."""
    airtime_s: float
    """For how long the MVNO's UEs transmit to the InP's cells, in all."""
    cycles: float | None
    """Under [compute], how many cycles the InP's servers run for them."""
    air_rent_j: float | None
    """Each UE's share of its cell's air times that cell's `air_price_j`, in all. Unless [compute]
    departs from the paper's model, a share is `time_s` over `radio.uplink_s`."""
    server_rent_j: float | None
    """The same for the shares and prices of the servers."""


ROWS: dict[str, type[Cell | Usage]] = {CELLS: Cell, USAGE: Usage}
COLUMNS = {name: ["period", *(f.name for f in fields(kind))] for name, kind in ROWS.items()}
_WORDS = {"": None, "true": True, "false": False}


def as_lines(rows: Sequence[Cell | Usage], period: int) -> bytes:
    lines = ([str(v).lower() if type(v) is bool else v for v in vars(r).values()] for r in rows)
    return csv_text((period, *line) for line in lines).encode()


def row_in(table: str, texts: Mapping[str, str]) -> Any:
    first, second, *rest = COLUMNS[table][1:]
    figures = (
        _WORDS[text]
        if (text := texts[key]) in _WORDS
        else (int if key == "senders" else float)(text)
        for key in rest
    )
    kind: Any = ROWS[table]
    return kind(from_cell(texts[first]), from_cell(texts[second]), *figures)
