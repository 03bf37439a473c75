"""A table's columns: which one serves as what, and its cells as names or numbers."""

import json
import re
import unicodedata
from collections.abc import Iterator, Mapping
from itertools import islice

import numpy as np

from greenmec.offloading.basics.arrays import Bools, Floats, Ints
from greenmec.offloading.basics.errors import InputError, warn
from greenmec.offloading.basics.files import from_cell
from greenmec.offloading.basics.limits import MAX_NAME_CHARACTERS, MAX_PERIODS, refuse_above
from greenmec.offloading.basics.wording import listed, printable
from greenmec.offloading.model.equipment import DEVICE_KEYS, SERVER_KEYS
from greenmec.offloading.site_files import cells as parsing
from greenmec.offloading.site_files import headings
from greenmec.offloading.site_files.headings import Vocabulary
from greenmec.offloading.site_files.sources import SMALLER, Source
from greenmec.offloading.site_files.tables import Grid, Row, best_header, without_header
from greenmec.offloading.site_files.topology import COLUMNS_SETTING

Named = Mapping[str, str | int]  # a heading, a number from 1, or False for "there is none"
NAMED, USUAL, BY_WORDS, ABSENT = range(4)  # how a role's column was found, from best to worst
_TEXT_ROLES = ("id", "mvno", "inp", "ue", "sbs")
_HEMISPHERES = {"latitude": "NS", "longitude": "EW"}
_RADIOS = ("GSM", "UMTS", "LTE", "NR", "CDMA", "NBIOT")


def find_header(
    source: Source, grids: list[Grid], vocabulary: Vocabulary, named: Named
) -> tuple[list[str], Iterator[Row]] | None:
    """The headings and the rows below them. None if no row names a column and none is numbered."""
    wanted = {headings.spelling(name) for name in named.values() if isinstance(name, str)}

    def score(cells: list[str]) -> int:
        points: dict[str, int] = {}
        for cell in cells[:1000]:
            if headings.spelling(cell) in wanted:
                points[headings.spelling(cell)] = 3
            for role in headings.roles_of(cell, vocabulary)[:1]:
                usual = headings.rank(cell, vocabulary[role]) < len(vocabulary[role].usual)
                points[role] = max(points.get(role, 0), 2 if usual else 1)
        # A title may mention the right words, but it is one cell.
        return (
            0 if sum(points.values()) == 1 == len(cells) < _widest(grids) else sum(points.values())
        )

    if found := best_header(source, grids, score):
        rows = islice(found[0].rows(), found[1], None)
        return next(rows)[1], rows
    grid = without_header(source, grids)
    first = grid.top[0][1]
    if len(first) == len(headings.OPENCELLID) and first[0] in _RADIOS:
        return headings.OPENCELLID, grid.rows()
    numbered = {role: name for role, name in named.items() if type(name) is int}
    if not numbered:
        return None
    # The rows above the first with a number where one is due are a title, or unknown headings.
    due = [number - 1 for role, number in numbered.items() if role not in _TEXT_ROLES]

    def has_data(cells: list[str]) -> bool:
        return not due or any(
            re.match(r"\W*[NSEW]?\s*\d", c) for at in due for c in cells[at : at + 1]
        )

    start = next((at for at, (_, cells) in enumerate(grid.top) if has_data(cells)), 0)
    if start > 1:
        warn(f"{source.name}: its first {start} rows have no numbers, and are taken for a title")
    width = max(len(cells) for _, cells in grid.top[start:])
    return [f"column {number}" for number in range(1, width + 1)], islice(grid.rows(), start, None)


def _widest(grids: list[Grid]) -> int:
    return max(len(cells) for grid in grids for _, cells in grid.top[1:] or grid.top)


class Table:
    """It holds the columns that might be wanted. `take` settles which one serves a role."""

    def __init__(
        self,
        source: Source,
        header: list[str],
        rows: Iterator[Row],
        *,
        vocabulary: Vocabulary,
        named: Named,
        max_rows: int,
    ) -> None:
        self.name, self.header, self.named = source.name, header, named
        self.short_name = source.short_name
        self.setting = f"topology.{COLUMNS_SETTING[source.key]}"
        self._vocabulary = vocabulary
        self.fitting = self._fitting_columns()
        self.taken: dict[str, int] = {}
        self.lines: list[int] = []
        wanted = {place for places in self.fitting.values() for place in places}
        if source.key != "gains":
            suspects = (headings.looks_like_an_id, headings.looks_like_an_owner)
            wanted |= {at for at, text in enumerate(header) if any(is_a(text) for is_a in suspects)}
        self.columns: dict[int, list[str]] = {place: [] for place in sorted(wanted)}
        self._read(rows)
        refuse_above(max_rows, len(self.lines), f"rows in {self.name}", SMALLER)
        if not self.lines:
            raise InputError(f"{self.name} has a header but no rows")

    def _fitting_columns(self) -> dict[str, list[int]]:
        """For each role its columns, best first. A named one has no rival, and no other role."""
        if unused := [role for role in self.named if role not in self._vocabulary]:
            unless = " without a [compute] table" if unused[0] in DEVICE_KEYS + SERVER_KEYS else ""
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

    def _read(self, rows: Iterator[Row]) -> None:
        width = len(self.header)
        for line, cells in rows:
            if len(cells) != width:
                if any(cells[width:]):
                    raise InputError(
                        f"{self.name}, row {line}: {len(cells)} cells under {width} headings; "
                        "a value with the separator in it, such as 1,5, needs quotes"
                    )
                cells = cells + [""] * (width - len(cells))
            self.lines.append(line)
            for place, column in self.columns.items():
                column.append(cells[place])

    def present(self) -> str:
        return f"its columns are {listed(self.header, 20)}"

    def remedy(self, **roles: int | str) -> str:
        """The setting that gives these roles these columns, or this text where none is known."""
        values = {
            role: json.dumps(self.header[at] if isinstance(at, int) else at, ensure_ascii=False)
            for role, at in roles.items()
        }
        return f"{self.setting} = {{ {', '.join(f'{k} = {v}' for k, v in values.items())} }}"

    def found(self, role: str) -> int:
        """NAMED, USUAL, BY_WORDS or ABSENT."""
        if not self.fitting[role]:
            return ABSENT
        if role in self.named:
            return NAMED
        best, wanted = self.header[self.fitting[role][0]], self._vocabulary[role]
        return USUAL if headings.rank(best, wanted) < len(wanted.usual) else BY_WORDS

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

    def cells(self, role: str) -> list[str]:
        return self.columns[self.taken[role]]

    def error(self, row: int, cause: str) -> InputError:
        return InputError(f"{self.name}, row {self.lines[row]}: {cause}")

    def reject(self, role: str, bad: Bools, cause: str) -> None:
        if bad.any():
            row = int(bad.argmax())
            raise self.error(row, f"{self.heading(role)} is {self.cells(role)[row]!r:.80}, {cause}")

    def names(self, role: str, rows: list[int] | range, *, lenient: bool) -> list[str]:
        """If `lenient`, a spreadsheet's error is only warned of, as a stored run may hold one."""
        cells, heading = self.cells(role), self.heading(role)
        names: dict[str, str] = {}
        for row in rows:
            if (cell := cells[row]) in names:
                continue
            if not 0 < len(cell) <= MAX_NAME_CHARACTERS:
                cause = f"is longer than {MAX_NAME_CHARACTERS} characters" if cell else "is empty"
                raise self.error(row, f"{heading} {cause}")
            if parsing.is_empty(cell):
                doubt = self.error(row, f"{heading} is {cell!r}, which stands for an empty cell")
                if parsing.is_spreadsheet_error(cell) and not lenient:
                    raise InputError(f"{doubt}: fill it in, or remove the row")
                warn(f"{doubt}. It is taken as a name; if it is none, fill it in")
            names[cell] = unicodedata.normalize("NFC", from_cell(cell))
        return [names[cells[row]] for row in rows]

    def numbers(
        self, role: str, *, may_be_thousands: bool = True, texts: list[str] | None = None
    ) -> Floats:
        """NaN stands for an empty cell. Any other cell that is no number is an error.

        `texts` are read in place of the cells, as when those end in units.
        """
        cells = texts or self.cells(role)
        mark = self._decimal_mark(role, cells, may_be_thousands)
        values = np.array([parsing.number(cell, mark) for cell in cells])
        bad = np.zeros(len(cells), bool)
        for row in np.flatnonzero(np.isnan(values)).tolist():
            if not parsing.is_empty(cells[row]):
                if role in _HEMISPHERES:
                    values[row] = parsing.angle(cells[row], _HEMISPHERES[role])
                bad[row] = np.isnan(values[row])
        self.reject(role, bad, f"which is not a {role if role in _HEMISPHERES else 'number'}")
        return values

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
        bad = ~((values >= 1) & (values <= MAX_PERIODS) & (values == np.round(values)))
        self.reject("period", bad, f"but periods count from 1 to {MAX_PERIODS:,}; {or_none}")
        return values.astype(np.int64)

    def _decimal_mark(self, role: str, cells: list[str], may_be_thousands: bool) -> str:
        """The mark that the first cell with only one reading shows, here or in another column."""
        undecided = None
        for row, cell in enumerate(cells):
            if may_be_thousands and parsing.EITHER_MARK.fullmatch(cell):
                undecided = row if undecided is None else undecided
            elif (mark := parsing.mark_shown(cell)) and not parsing.is_empty(cell):
                return mark
        if undecided is None:
            return "."
        cell = cells[undecided]
        # 1.234 m is an ordinary position; 1.234 bits is no ordinary task.
        if "." in cell and role != "bits":
            return "."
        for other in ("x", "y", "latitude", "longitude"):
            for text in self.cells(other) if other in self else []:
                if not parsing.EITHER_MARK.fullmatch(text) and (mark := parsing.mark_shown(text)):
                    return mark
        raise self.error(
            undecided,
            f"{self.heading(role)} is {cell!r}, which could be {cell.replace(',', '.')} or "
            f"{re.sub('[.,]', '', cell)}: write it without a thousands mark, or with more decimals",
        )
