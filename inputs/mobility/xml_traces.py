"""Traces in XML, streamed as people save them and as interrupted programs leave them.

In GPX, each track is a UE, and its segments join. Waypoints and routes are places and plans, and so
are not read. Points without a time are warned of.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import chain
from xml.parsers import expat

from greenmec.inputs.tables.grids import Row
from greenmec.inputs.tables.sources import NoRows, Source
from greenmec.offloading.basics.decoding import decode
from greenmec.offloading.basics.errors import InputError, warn
from greenmec.offloading.basics.limits import MAX_NAME_CHARACTERS
from greenmec.offloading.basics.wording import counted

_PIECE = 1 << 20
_LONGEST_TAG = 16 * _PIECE  # expat reads an unfinished tag again with each piece
_DECLARATION = re.compile(rb"\s*<\?xml\s[^>]*>")
_LEGACY_ENCODING = re.compile(rb"""\s*<\?xml\s[^>]*encoding\s*=\s*["'](?!utf|ucs)([\w-]+)""", re.I)
PERSON = "person "  # before the id, which a vehicle may have too
_PREFIXES = {"vehicle": "", "person": PERSON}
# SUMO repeats its options at the top, spelled as they were given.
_GEO_OPTION = re.compile(rb"""<fcd-output\.geo\s+value=["'](?:true|yes|on|[1tx])["']""", re.I)
_LONGEST_NAME = MAX_NAME_CHARACTERS // 2  # the file's name or a number may be added
# What an element is depends on its parent, since points and extensions have names and times too.
_CHILDREN = {
    "gpx": ("trk", "rte", "wpt"),
    "trk": ("name", "trkseg", "trkpt"),
    "trkseg": ("trkpt",),
    "trkpt": ("time",),
}


class Markup:
    """A reader's handlers append rows to `found`, and `rows` hands them on piece by piece."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.found: list[tuple[int, list[str]]] = []
        self.parser = expat.ParserCreate("utf-8")  # its CurrentLineNumber is the file's
        self.parser.buffer_text = True
        self.parser.EntityDeclHandler = self._refuse_entities

    def rows(
        self,
        on_start: Callable[[str, dict[str, str]], None],
        on_end: Callable[[str], None] | None = None,
        on_text: Callable[[str], None] | None = None,
    ) -> Iterator[tuple[int, list[str]]]:
        parser, data = self.parser, _as_utf8(self.source)
        parser.StartElementHandler, parser.EndElementHandler = on_start, on_end
        parser.CharacterDataHandler = on_text
        # A declaration may follow blank lines or be out of date, so only its line ends are kept.
        declaration = _DECLARATION.match(data)
        first = declaration.end() if declaration else 0
        parser.Parse(re.sub(rb"[^\r\n]", b" ", data[:first]))
        end = data.rfind(b">") + 1
        for start in range(first, end, _PIECE):
            try:
                parser.Parse(data[start : min(start + _PIECE, end)])
            except expat.ExpatError as error:
                raise self._damaged(expat.ErrorString(error.code)) from None
            if start - parser.CurrentByteIndex > _LONGEST_TAG:
                raise self._damaged("a tag or comment does not end")
            yield from self.found
            self.found.clear()
        if not self._ends_properly(data, end) or self.source.cut_off:
            warn(
                f"{self.source.name} is cut off at line {parser.CurrentLineNumber}, as when its "
                "writer is interrupted: only what is whole up to there is used"
            )
        yield from self.found

    def _ends_properly(self, data: bytes, end: int) -> bool:
        try:
            self.parser.Parse(b"", True)
        except expat.ExpatError:
            if data.find(b"<", self.parser.ErrorByteIndex + 1, end) >= 0:
                raise self._damaged("a tag or comment does not end") from None
            return False
        return True

    def _damaged(self, cause: str) -> InputError:
        line = self.parser.CurrentLineNumber
        return InputError(f"{self.source.name}, line {line}: the XML is damaged: {cause}")

    def _refuse_entities(self, *_: object) -> None:
        raise InputError(f"{self.source.name} defines XML entities, which no trace needs")


def _as_utf8(source: Source) -> bytes:
    data = source.data
    character_bytes = 4 if b"\0\0" in data[:4] else 2 if b"\0" in data[:4] else 1
    if character_bytes == 1 and data.isascii():
        return data
    end = data.rfind(b">") + 1  # a cut may have split a character
    whole = data[:end] + bytes(-end % character_bytes)
    return decode(whole, source.name, source.code_page or _declared_code_page(data)).encode()


def _declared_code_page(data: bytes) -> str | None:
    if declared := _LEGACY_ENCODING.match(data):
        with suppress(LookupError, UnicodeError):
            b"<".decode(declared[1].decode())
            return declared[1].decode()
    return None


def fcd_rows(source: Source) -> Iterator[Row]:
    """A header, and then each vehicle and person at each time step."""
    geo = _GEO_OPTION.search(source.data[: 1 << 18].replace(b"\0", b""))
    yield 1, ["id", "time", *(("longitude", "latitude") if geo else ("x", "y"))]
    markup, time = Markup(source), ""
    found, parser = markup.found, markup.parser

    def on_start(tag: str, values: dict[str, str]) -> None:
        nonlocal time
        if tag in _PREFIXES:
            name = _PREFIXES[tag] + values.get("id", "")
            cells = [name, time, values.get("x", ""), values.get("y", "")]
            found.append((parser.CurrentLineNumber, cells))
        elif tag == "timestep":
            time = values.get("time", "")

    body = markup.rows(on_start)
    if (first := next(body, None)) is None:
        raise InputError(f"{source.name} is SUMO's floating car data, but has no vehicle or person")
    yield first
    yield from body


def gpx_rows(source: Source) -> Iterator[Row]:
    tracks = _Tracks(source)
    points = tracks.markup.rows(tracks.on_start, tracks.on_end, tracks.on_text)
    if (first := next(points, None)) is None:
        raise NoRows(f"{source.name} has no track point with a time: {tracks.why_empty()}")
    yield from chain([(1, ["track", "time", "latitude", "longitude"]), first], points)
    if tracks.untimed:
        warn(
            f"{source.name}: left out {counted(tracks.untimed, 'track point')} without a time, "
            f"the first at line {tracks.first_untimed_line}"
        )


class _Tracks:
    def __init__(self, source: Source) -> None:
        self.markup = Markup(source)
        self.untimed = self.first_untimed_line = 0
        self._open: list[str] = []  # with "" for an element that does not matter
        self._prefix = ""
        self._seen: Counter[str] = Counter()
        self._uses_of_name: Counter[str] = Counter()
        self._text: list[str] = []
        self._name = self._id = self._time = ""
        self._line = 0
        self._point: dict[str, str] = {}

    def on_start(self, tag: str, values: dict[str, str]) -> None:
        prefix, _, kind = tag.rpartition(":")
        if not self._open:
            self._prefix, kind = prefix, "gpx"
        elif (
            kind not in _CHILDREN.get(self._open[-1], ())
            or prefix not in ("", self._prefix)
            or (values.get("xmlns") and "/gpx/1/" not in values["xmlns"].lower())
        ):
            kind = ""
        self._open.append(kind)
        if kind == "trkpt":
            self._line, self._point, self._time = self.markup.parser.CurrentLineNumber, values, ""
        elif kind in ("name", "time"):
            self._text.clear()
        elif kind in _CHILDREN["gpx"]:
            self._seen[kind] += 1
            self._name = self._id = ""

    def on_text(self, text: str) -> None:
        if self._open and self._open[-1] in ("name", "time"):
            self._text.append(text)

    def on_end(self, _: str) -> None:
        kind = self._open.pop()
        if kind == "time":
            self._time = "".join(self._text).strip()
        elif kind == "name":
            self._name = " ".join("".join(self._text).split())[:_LONGEST_NAME].rstrip()
        elif kind == "trkpt" and self._time:
            self._add_point()
        elif kind == "trkpt":
            self.untimed += 1
            self.first_untimed_line = self.first_untimed_line or self._line

    def why_empty(self) -> str:
        if self.untimed:
            return "its track has only positions, so export it with its times"
        if self._seen["rte"]:
            return "it holds a planned route, and not a recorded track"
        if self._seen["wpt"]:
            return "it holds only waypoints, and not a recorded track"
        return "nothing was recorded"

    def _add_point(self) -> None:
        place = [self._point.get(axis, "").strip() for axis in ("lat", "lon")]
        if not all(place):
            where = f"{self.markup.source.name}, line {self._line}"
            raise InputError(f"{where}: a track point needs both lat and lon")
        self._id = self._id or self._unused(self._name or f"track {self._seen['trk']}")
        self.markup.found.append((self._line, [self._id, self._time, *place]))

    def _unused(self, name: str) -> str:
        self._uses_of_name[name] += 1
        uses = self._uses_of_name[name]
        return name if uses == 1 else self._unused(f"{name} ({uses})")
