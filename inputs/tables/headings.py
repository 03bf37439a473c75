"""What a column is for, told from the words in its heading.

Columns may come in any order. A usual heading is found in any case and punctuation. Failing that, a
column is found by the words in its heading. If two columns fit, a usual heading wins with a
warning. If neither is usual, you must choose; only of two ids in a UE or station file is the first
taken.

To choose a column yourself, give its key a heading or a number from 1. A file without a header
needs numbers, unless it is OpenCelliD's. `false` says that there is no such column, and so settles
a warning.
"""

import re
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import NamedTuple

from greenmec.offloading.basics.units import LENGTH, TIME, Dimension

Words = frozenset[str]
US_FOOT = r"(?i)ft.?us\b|us.?(survey.?)?(ft|foot|feet)"


def spelling(heading: str) -> str:
    return re.sub(r"[\W_]+", "", heading.casefold())


@lru_cache(maxsize=4096)
def words_of(heading: str) -> Words:
    """`Latitude_WGS84`, `cellId` and `PathLoss (dB)` each fall into their words."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z]|ID\b|[XY]\b)|(?=dB)", " ", heading[:200])
    return frozenset(re.findall(r"[^\W\d_]+|\d+", spaced.casefold()))


def word_set(text: str) -> Words:
    return frozenset(text.split())


class Role(NamedTuple):
    usual: list[str]  # whole headings, best first. They beat any that only has the right words.
    fits: Callable[[Words], bool] = lambda words: False
    last_resort: Callable[[Words], bool] = lambda words: False  # if no column fits
    by_heading: Callable[[str], bool] | None = None  # as `fits`, but unknown to format 3


Vocabulary = Mapping[str, Role]


def roles_of(heading: str, vocabulary: Vocabulary) -> list[str]:
    spelled, words = spelling(heading), words_of(heading)
    usual = [name for name, role in vocabulary.items() if spelled in _spellings(*role.usual)]
    return usual or [
        name
        for name, role in vocabulary.items()
        if role.fits(words) or (role.by_heading and role.by_heading(heading))
    ]


@lru_cache(maxsize=64)
def _spellings(*headings: str) -> list[str]:
    return [spelling(heading) for heading in headings]


def rank(heading: str, role: Role) -> int:
    """The place among the role's usual headings, or after them all."""
    usual = _spellings(*role.usual)
    return usual.index(spelling(heading)) if spelling(heading) in usual else len(usual)


ID = word_set("id identifier identity index idx no nr num number code key")
ROW_ID = word_set("objectid object fid gid oid uid uuid guid unique record row")
_NO_POSITION = word_set(
    "name error err accuracy acc uncertainty std speed velocity vel v size delta"
)
_OWNER = word_set(
    "operator owner licensee holder carrier provider company network net mnc plmn mno"
)


def any_of(wanted: str, unless: Words) -> Callable[[Words], bool]:
    return lambda words: bool(words & word_set(wanted)) and not words & unless


POSITIONS = {
    "latitude": Role(
        ["latitude", "lat", "latitude_deg", "lat_deg"],
        any_of("lat latitude lattitude latitud breitengrad", _NO_POSITION),
    ),
    "longitude": Role(
        ["longitude", "lon", "lng", "long", "longitude_deg", "lon_deg"],
        any_of("lon lng long longitude longitud längengrad", _NO_POSITION),
    ),
    "x": Role(["x", "x_m", "easting"], any_of("x easting eastings east xcoord", _NO_POSITION)),
    "y": Role(["y", "y_m", "northing"], any_of("y northing northings north ycoord", _NO_POSITION)),
}
ONE_CELL = {
    "position": Role(
        ["position", "geometry", "geom", "wkt", "the_geom", "geo_point_2d", "coordinates"],
        any_of(
            "geometry geom wkt geo geopoint coordinates coords location latlon latlng", word_set("")
        ),
    )
}
_TIME = "time timestamp datetime epoch unixtime"
_FRAMES = word_set("frame frames frameid step timestep tick ticks slot")
_START = word_set("start started starttime begin pickup departure depart origin from login connect")
_END = word_set("end ended endtime stoptime finish finished dropoff leaving destination dest until")
_END |= word_set("logout disconnect")


def _hints_at_a_time(words: Words) -> bool:
    bare = words - ID - {"t", "at", "sim", "elapsed"}
    events = word_set("ts utc tracked recorded created measured started starttime")
    return len(bare) == 1 and bare <= _FRAMES | events | TIME.units.keys() - {"d", "day", "h", "s"}


def _at_the_end(role: Role) -> Role:
    return Role([], lambda words: bool(words & _END) and role.fits(words))


TIMES = {
    "time": Role(
        ["time", "time_s", "timestep_time", "timestamp", "datetime", "t"],
        any_of(_TIME, word_set("zone waiting travel headway dwell")),
        lambda words: _hints_at_a_time(words) or words in ({"t", "s"}, {"t", "h"}),
    ),
    "date": Role(["date", "day"]),
}
TRIPS = {
    "end_time": Role(
        [], lambda w: bool(w & _END) and bool(w & word_set(_TIME + " at") or w <= _END)
    ),
    "duration": Role([], any_of("duration tripduration dwell", word_set(""))),
    **{f"end_{axis}": _at_the_end(role) for axis, role in POSITIONS.items()},
    "route": Role([], any_of("polyline linestring", word_set(""))),
}


def looks_like_an_owner(heading: str) -> bool:
    words = words_of(heading)
    technical = word_set("frequency freq hz mhz ghz type technology band mode")
    return bool(words & (_OWNER | {"mvno", "inp"})) and not words & technical


def looks_like_an_id(heading: str) -> bool:
    words = words_of(heading)
    return bool(words & (ID | ROW_ID | {"name", "label"})) and not looks_like_an_owner(heading)


def says_start(heading: str) -> bool:
    """Of a trip or session. `time_from_start` and `time_since_start` do not."""
    words = words_of(heading)
    return bool(words & _START) and not (len(words) > 2 and words & word_set("from since after"))


def says_end(heading: str) -> bool:
    return bool(words_of(heading) & _END)


def counts_frames(heading: str) -> bool:
    words = words_of(heading)
    is_sumos = words == {"timestep", "time"}  # which is in seconds
    return bool(words & (_FRAMES | word_set("slots timeslot ticks steps"))) and not is_sumos


def order_in(heading: str) -> str | None:
    """Of a position in one cell, as in `lat_lon`."""
    north, east = (re.search(word, heading.casefold()) for word in ("lat", "lon|lng"))
    if north and east:
        return "lat-lon" if north.start() < east.start() else "lon-lat"
    return None


def time_unit(heading: str) -> float | None:
    """In seconds. "Time of day" has none."""
    return _unit_in(re.sub(r"(?i)^day|of.?(the.?)?day", "", heading.replace("µ", "u")), TIME)


def length_unit(heading: str) -> float | None:
    """In metres."""
    return _unit_in(re.sub(US_FOOT, " usft", heading), LENGTH)


def _unit_in(heading: str, dimension: Dimension) -> float | None:
    """Of several, as in `x_d (min)`, the longest word."""
    units = sorted(words_of(heading) & dimension.units.keys(), key=lambda word: (len(word), word))
    return float(dimension.units[units[-1]]) if units else None
