"""A table's columns: which one serves as what, and its cells as names or numbers."""

import json
import re
import unicodedata
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from greenmec.inputs.tables import cells as parsing
from greenmec.inputs.tables import headings
from greenmec.inputs.tables.blocks import Block, Typed, as_one
from greenmec.inputs.tables.column import Column
from greenmec.inputs.tables.grids import Body
from greenmec.inputs.tables.headings import Vocabulary
from greenmec.inputs.tables.sources import COLUMNS_SETTING, SMALLER, NoRows, Source
from greenmec.offloading.basics.arrays import Bools, Floats, Ints
from greenmec.offloading.basics.errors import InputError, warn
from greenmec.offloading.basics.files import from_cell
from greenmec.offloading.basics.limits import MAX_NAME_CHARACTERS, MAX_PERIODS, refuse_above
from greenmec.offloading.basics.wording import counted, listed, printable
from greenmec.offloading.model.parameters import (
    COMPUTE_KEYS,
    INFRASTRUCTURE_KEYS,
    PARAMETERS,
    QUEUE_KEYS,
)

Named = Mapping[str, str | int]  # a heading, a number from 1, or False for "there is none"
Advised = int | str | tuple[int | str, str]  # a column's place, a text or False; or with a unit
NAMED, USUAL, BY_WORDS, ABSENT = range(4)  # how a role's column was found, from best to worst
RowNumber = int | np.integer[Any]
FROM_ZERO = "its periods count from 0"
_OF_COMPUTE = (*COMPUTE_KEYS, "cycles")
_LISTED = 8
_HEMISPHERES = {"latitude": "NS", "longitude": "EW"}


class Table:
    """It holds the columns that might be wanted. `take` settles which one serves a role."""

    def __init__(
        self,
        source: Source,
        body: Body,
        *,
        vocabulary: Vocabulary,
        named: Named,
        max_rows: int,
        further: Iterable[int] = (),
        units: Mapping[str, str] | None = None,
        forgives_errors: bool = False,
    ) -> None:
        """It also holds the columns at the places `further`. `units` are those given, by role."""
        self.units, self.forgives_errors = dict(units or {}), forgives_errors
        self._sample = body.sample
        self.name, self.header, self.named = source.name, body.header, named
        self.short_name = source.short_name
        self.setting = f"topology.{COLUMNS_SETTING[source.key]}"
        self.section = "topology"  # whose `Notation` messages should name
        self._vocabulary = vocabulary
        self.fitting = self._fitting_columns()
        self.taken: dict[str, int] = {}
        self.declared = body.grid.declared
        self.notes = list(self.declared.notes)  # on how it was read
        self.in_metres = False  # whether its format vouches for that
        wanted = {place for places in self.fitting.values() for place in places} | set(further)
        if source.key != "gains":
            suspects = (headings.looks_like_an_id, headings.looks_like_an_owner)
            wanted |= {
                at for at, text in enumerate(self.header) if any(is_a(text) for is_a in suspects)
            }
        self.lines, self.columns = as_one(self._blocks(body, sorted(wanted)), sorted(wanted))
        refuse_above(max_rows, len(self.lines), f"rows in {self.name}", SMALLER)
        if not len(self.lines):
            raise NoRows(f"{self.name} has a header but no rows")

    def _blocks(self, body: Body, places: list[int]) -> Iterable[Block]:
        return body.blocks(places, self._typed(body))

    def _typed(self, body: Body) -> Typed:
        """A long number stays text, since it may be a date."""
        roles = "x", "y", "latitude", "longitude", "date" if self.fitting.get("date") else "time"
        whole = [cells for cells in body.sample if len(cells) >= len(body.header)]
        typed: Typed = {}
        for place in (at for role in roles for at in self.fitting.get(role, [])[:1] if whole):
            if re.fullmatch(r"-?(0|[1-9]\d{0,9})(\.\d*)?", whole[-1][place]):
                typed[place] = "number"
            elif re.fullmatch(r"\d{4}-\d\d-\d\d \d\d:\d\d:\d\d", whole[-1][place]):
                typed[place] = "date"
        return typed

    def keep(self, rows: Ints) -> None:
        self.lines = self.lines[rows]
        self.columns = {at: column.take(rows) for at, column in self.columns.items()}

    def _fitting_columns(self) -> dict[str, list[int]]:
        """For each role its columns, best first. A named one has no rival, and no other role."""
        if unused := [r for r, name in self.named.items() if name and r not in self._vocabulary]:
            lacks_compute = PARAMETERS.keys().isdisjoint(self._vocabulary)
            unless = " without a [compute] table" * (lacks_compute and unused[0] in _OF_COMPUTE)
            if "inp" in self._vocabulary and unused[0] in INFRASTRUCTURE_KEYS:
                unless = " without an [infrastructure] table"
            unless += " without a [queues] table" * (unused[0] in QUEUE_KEYS)
            unless += " without an [interference] table" * (unused[0] == "channel")
            raise InputError(
                f"{self.setting} names {unused[0]}, which {self.name} cannot have{unless}"
            )
        named = {role: self._place_of(role, name) for role, name in self.named.items() if name}
        fitting: dict[str, list[int]] = {role: [] for role in self._vocabulary}
        for place, heading in enumerate(self.header):
            for role in headings.roles_of(heading, self._vocabulary):
                if role not in self.named and place not in named.values():
                    fitting[role].append(place)
        for role, places in fitting.items():
            if not places and role not in self.named:
                guess = self._vocabulary[role].last_resort
                free = (at for at in range(len(self.header)) if at not in named.values())
                places += [at for at in free if guess(headings.words_of(self.header[at]))][:1]
            ranks = {at: headings.rank(self.header[at], self._vocabulary[role]) for at in places}
            places.sort(key=ranks.__getitem__)
        return fitting | {role: [place] for role, place in named.items()}

    def _place_of(self, role: str, name: str | int) -> int:
        if isinstance(name, int):
            if name > len(self.header):
                raise InputError(f"{self.name} has no column {name} for {role}: {self.present()}")
            return name - 1
        spelled = headings.spelling(name)
        places = [at for at, text in enumerate(self.header) if headings.spelling(text) == spelled]
        if not places:
            raise InputError(f"{self.name} has no column {name!r} for {role}: {self.present()}")
        if len(places) > 1:
            raise self._twins(role, places[0])
        return places[0]

    def _twins(self, role: str, place: int) -> InputError:
        return InputError(
            f"{self.name} has two columns named {self.header[place]!r}: choose by number, as in "
            f"{self.setting} = {{ {role} = {place + 1} }}"
        )

    def present(self) -> str:
        return f"its columns are {listed(self.header, 20)}"

    def remedy(self, **roles: Advised) -> str:
        """The setting that gives these roles these columns, and keeps those that it names now."""

        def written(column: Advised, unit: str | None, *, is_a_place: bool) -> str:
            if isinstance(column, tuple):
                return written(*column, is_a_place=is_a_place)
            if is_a_place and type(column) is int:
                heading = headings.spelling(text := self.header[column])
                is_unique = list(map(headings.spelling, self.header)).count(heading) == 1
                column = text if heading and is_unique else column + 1
            name = json.dumps(column, ensure_ascii=False)
            return f"{{ column = {name}, unit = {json.dumps(unit)} }}" if unit else name

        values = {role: written(at, None, is_a_place=True) for role, at in roles.items()}
        places = [
            at[0] if isinstance(at, tuple) else at for at in roles.values() if at is not False
        ]
        for role, name in self.named.items():
            if role not in roles and not (name and self._place_of(role, name) in places):
                values[role] = written(name, self.units.get(role), is_a_place=False)
        return f"{self.setting} = {{ {', '.join(f'{k} = {v}' for k, v in values.items())} }}"

    def first_cells(self, place: int) -> list[str]:
        """Of a column that need not be held, without empty ones."""
        cells = (row[place] for row in self._sample if place < len(row))
        return [cell for cell in cells if not parsing.is_empty(cell)]

    def unread_places(self) -> list[int]:
        places = (at for at in range(len(self.header)) if at not in self.taken.values())
        return [at for at in places if self.header[at] or self.first_cells(at)]

    def unread(self) -> tuple[str, ...]:
        return tuple(self.header[at] or f"column {at + 1}" for at in self.unread_places())

    def found(self, role: str) -> int:
        """NAMED, USUAL, BY_WORDS or ABSENT."""
        if not self.fitting[role]:
            return ABSENT
        if role in self.named:
            return NAMED
        best, wanted = self.header[self.fitting[role][0]], self._vocabulary[role]
        return USUAL if headings.rank(best, wanted) < len(wanted.usual) else BY_WORDS

    def is_proper(self, role: str) -> bool:
        """Whether it has a column that is not its last resort."""
        best = [self.header[place] for place in self.fitting[role][:1]]
        return bool(best) and (
            role in self.named or role in headings.roles_of(best[0], self._vocabulary)
        )

    def take(self, role: str, *, may_guess: bool = False) -> None:
        """Of several columns, a usual heading wins with a warning. Others need `may_guess`."""
        if not self.fitting[role]:
            remedy = self.remedy(**{role: "..."})
            raise InputError(
                f"{self.name} has no {role} column; {self.present()}. Name one: {remedy}"
            )
        best, *rivals = places = self.fitting[role]
        if rivals:
            spellings = [headings.spelling(self.header[place]) for place in places]
            if spellings.count(spellings[0]) > 1:
                raise self._twins(role, best)
            doubt = f"{self.name}: the columns {listed([self.header[at] for at in places])} all fit"
            remedy = self.remedy(**{role: best})
            if self.found(role) == BY_WORDS and not may_guess:
                raise InputError(f"{doubt} as {role}. Choose one, as in {remedy}")
            warn(f"{doubt} as {role}, and the first is used. To be sure, set {remedy}")
        self.taken[role] = best

    def __contains__(self, role: str) -> bool:
        return role in self.taken

    def heading(self, role: str) -> str:
        return printable(self.header[self.taken[role]])

    def cells(self, role: str) -> Column:
        return self.columns[self.taken[role]]

    def line(self, row: RowNumber) -> str:
        """As a message names that row, after the word "row"."""
        return str(self.lines[row])

    def listed_lines(self, rows: Ints) -> str:
        shown = listed([self.line(row) for row in rows[:_LISTED]], _LISTED)
        return shown if len(rows) <= _LISTED else f"{shown} and {len(rows) - _LISTED:,} more"

    def error(self, row: RowNumber, cause: str) -> InputError:
        return InputError(f"{self.name}, row {self.line(row)}: {cause}")

    def reject(self, role: str, bad: Bools, cause: str) -> None:
        if bad.any():
            row = int(bad.argmax())
            raise self.error(row, f"{self.heading(role)} is {self.cells(role)[row]!r:.80}, {cause}")

    def labels(
        self, role: str, rows: Ints | None = None, *, lenient: bool
    ) -> tuple[list[str], Ints]:
        """The names in the order in which they first appear, and each row's place among them.

        If `lenient`, a spreadsheet's error is only warned of, as a stored run may hold one.
        """
        column, heading = self.cells(role), self.heading(role)
        distinct, codes = (column if rows is None else column.take(rows)).distinct()

        def doubt(code: int, cause: str) -> InputError:
            place = (codes == code).argmax()
            return self.error(place if rows is None else rows[place], f"{heading} {cause}")

        place_of: dict[str, int] = {}
        places = []
        for code, cell in enumerate(distinct):
            if not 0 < len(cell) <= MAX_NAME_CHARACTERS:
                long = f"is longer than {MAX_NAME_CHARACTERS} characters"
                raise doubt(code, long if cell else "is empty")
            if parsing.is_empty(cell):
                empty = doubt(code, f"is {cell!r}, which stands for an empty cell")
                if parsing.is_spreadsheet_error(cell) and not lenient:
                    raise InputError(f"{empty}: fill it in, or remove the row")
                warn(f"{empty}. It is taken as a name; if it is none, fill it in")
            name = unicodedata.normalize("NFC", from_cell(cell))
            places.append(place_of.setdefault(name, len(place_of)))
        return list(place_of), codes if len(place_of) == len(places) else np.array(places)[codes]

    def names(self, role: str, rows: Ints | None = None, *, lenient: bool) -> list[str]:
        names, codes = self.labels(role, rows, lenient=lenient)
        return [names[code] for code in codes.tolist()]

    def numbers(
        self,
        role: str,
        *,
        may_be_thousands: bool = True,
        texts: list[str] | None = None,
        out: Floats | None = None,
        takes_no_errors: bool = False,
    ) -> Floats:
        """NaN stands for an empty cell. Any other cell that is no number is an error.

        `texts` are read in place of the cells, as when those end in units.
        """
        column = Column(texts) if texts else self.cells(role)
        values = column.floats(out=out)
        if role != "bits" and not np.isnan(values.max()):
            return values
        if (mark := self._decimal_mark(role, column, may_be_thousands)) != ".":
            column.floats(mark, out=values)
        odd = np.flatnonzero(np.isnan(values))
        self.review_errors(role, odd, takes_none=takes_no_errors)
        distinct, codes = column.take(odd).distinct()
        readings = np.array([parsing.number(cell, mark) for cell in distinct])
        if role in _HEMISPHERES:
            angles = [parsing.angle(cell, _HEMISPHERES[role]) for cell in distinct]
            readings = np.where(np.isnan(readings), angles, readings)
        is_filled = np.array([not parsing.is_empty(cell) for cell in distinct], bool)
        bad = np.zeros(len(column), bool)
        values[odd], bad[odd] = readings[codes], (is_filled & np.isnan(readings))[codes]
        self.reject(role, bad, f"which is not a {role if role in _HEMISPHERES else 'number'}")
        return values

    def review_errors(self, role: str, rows: Ints, *, takes_none: bool = False) -> None:
        """A spreadsheet's error is refused. One that counts as an empty cell is warned of."""
        distinct, codes = self.cells(role).take(rows).distinct()
        if not len(
            errors := rows[np.array([*map(parsing.is_spreadsheet_error, distinct)], bool)[codes]]
        ):
            return
        is_a_slip = self.section == "mobility" and not takes_none  # of a trace's logger
        for row in () if self.forgives_errors or is_a_slip else errors.tolist():
            if takes_none or parsing.is_failure(self.cells(role)[row]):
                self.reject(role, np.arange(len(self.lines)) == row, parsing.FAILED)
        warn(
            f"{self.name}: {self.heading(role)} has a spreadsheet's error on "
            f"{counted(len(errors), 'row')} ({self.listed_lines(errors)}), which counts as an "
            "empty cell. Mend or empty it"
        )

    def periods(self, *, lenient: bool) -> Ints | None:
        """Each row's period, if there is such a column. If `lenient`, it must have been named."""
        if self.found("period") > (NAMED if lenient else USUAL):
            return None
        self.take("period")
        or_none = f"{self.setting} = {{ period = false }} ignores that column"
        try:
            values = self.numbers("period")
        except InputError as error:
            raise InputError(f"{error}; {or_none}") from None
        if (values == 0).any():
            values = values + 1
            self.notes.append(FROM_ZERO)
        bad = ~((values >= 1) & (values <= MAX_PERIODS) & (values == np.round(values)))
        self.reject("period", bad, f"but periods count from 0 or 1 to {MAX_PERIODS:,}; {or_none}")
        return values.astype(np.int64)

    def _decimal_mark(self, role: str, column: Column, may_be_thousands: bool) -> str:
        """The mark that the first cell with only one reading shows, here or in another column."""
        if mark := _mark_shown(column, may_be_thousands):
            return mark
        if not (either := column.matches(parsing.EITHER_MARK)).any():
            return "."
        undecided = either.argmax()
        cell = column[undecided]
        # 1.234 m is an ordinary position; 1.234 bits is no ordinary task.
        if "." in cell and role != "bits":
            return "."
        for other in ("x", "y", "latitude", "longitude"):
            if other in self and (mark := _mark_shown(self.cells(other), True)):
                return mark
        raise self.error(
            undecided,
            f"{self.heading(role)} is {cell!r}, which could be {cell.replace(',', '.')} or "
            f"{re.sub('[.,]', '', cell)}: write it without a thousands mark, or with more decimals",
        )


def _mark_shown(column: Column, may_be_thousands: bool) -> str | None:
    for some in (column.take(np.arange(min(len(column), 100))), column):  # a few mostly do
        telling = some.matches("[.,]")
        if may_be_thousands:
            telling &= ~some.matches(parsing.EITHER_MARK)
        for row in np.flatnonzero(telling):
            if not parsing.is_empty(some[row]):
                return parsing.mark_shown(some[row])
    return None
