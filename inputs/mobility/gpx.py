"""GPX: each track is a UE. Waypoints and routes are places and plans, and so are none."""

from collections import Counter
from collections.abc import Iterator
from itertools import chain

from greenmec.inputs.mobility.markup import Markup
from greenmec.inputs.tables.grids import Row
from greenmec.inputs.tables.sources import NoRows, Source
from greenmec.offloading.basics.errors import InputError, warn
from greenmec.offloading.basics.limits import MAX_NAME_CHARACTERS
from greenmec.offloading.basics.wording import counted

_LONGEST_NAME = MAX_NAME_CHARACTERS // 2  # the file's name or a number may be added
# What an element is depends on its parent, since points and extensions have names and times too.
_CHILDREN = {
    "gpx": ("trk", "rte", "wpt"),
    "trk": ("name", "trkseg", "trkpt"),
    "trkseg": ("trkpt",),
    "trkpt": ("time",),
}


def rows(source: Source) -> Iterator[Row]:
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
