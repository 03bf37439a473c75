"""What a column is for, told from the words in its heading."""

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


def _set(text: str) -> Words:
    return frozenset(text.split())


class Role(NamedTuple):
    usual: list[str]  # whole headings, best first. They beat any that only has the right words.
    fits: Callable[[Words], bool] = lambda words: False
    last_resort: Callable[[Words], bool] = lambda words: False  # if no column fits


Vocabulary = Mapping[str, Role]


def roles_of(heading: str, vocabulary: Vocabulary) -> list[str]:
    spelled, words = spelling(heading), words_of(heading)
    usual = [name for name, role in vocabulary.items() if spelled in _spellings(*role.usual)]
    return usual or [name for name, role in vocabulary.items() if role.fits(words)]


@lru_cache(maxsize=64)
def _spellings(*headings: str) -> list[str]:
    return [spelling(heading) for heading in headings]


def rank(heading: str, role: Role) -> int:
    """The place among the role's usual headings, or after them all."""
    usual = _spellings(*role.usual)
    return usual.index(spelling(heading)) if spelling(heading) in usual else len(usual)


_ID = _set("id identifier identity index idx no nr num number code key")
_ROW_ID = _set("objectid object fid gid oid uid uuid guid unique record row")
_UE = _set("ue user device phone terminal subscriber handset mobile client vehicle imsi imei")
_SBS = _set("sbs site station cell bs bts enb enodeb gnb gnodeb ap tower mast antenna eci nci cid")
_FILLER = _set("base small access point equipment of the serving e g node b")
_NO_POSITION = _set("name error err accuracy acc uncertainty std speed velocity vel v size delta")
_NO_CHANNEL = _set("antenna dbi packet cable feeder exponent std tx rx")
_OWNER = _set("operator owner licensee holder carrier provider company network net mnc plmn mno")


def _names_a(nouns: Words) -> Callable[[Words], bool]:
    def fits(words: Words) -> bool:
        bare = {word.removesuffix("id") if word[:-2] in nouns else word for word in words}
        return bool(bare & nouns) and bare <= nouns | _ID | _FILLER

    return fits


def _labels_a(nouns: Words) -> Callable[[Words], bool]:
    """In a gains file a name can only stand for an id."""
    return lambda words: _names_a(nouns)(words - {"name"})


def _any_of(wanted: str, unless: Words) -> Callable[[Words], bool]:
    return lambda words: bool(words & _set(wanted)) and not words & unless


def _is_task_size(words: Words) -> bool:
    about_a_task = words & _set("task size data input") or len(words) == 1
    return bool(about_a_task and words & BITS_IN.keys()) and not words & _set("s per rate output")


def _is_loss(words: Words) -> bool:
    return _any_of("loss pathloss pathlossdb pl pldb attenuation", _NO_CHANNEL | {"linear"})(words)


def _is_gain(words: Words) -> bool:
    return _any_of("gain gains pathgain", _NO_CHANNEL)(words) and not _is_loss(words)


BITS_IN = {"bit": 1, "bits": 1, "byte": 8, "bytes": 8} | {
    f"{prefix}{unit}": factor
    for prefix, factor in (("k", 1e3), ("m", 1e6), ("g", 1e9))
    for unit in ("bit", "bits")
}
POSITIONS = {
    "latitude": Role(
        ["latitude", "lat", "latitude_deg", "lat_deg"],
        _any_of("lat latitude lattitude latitud breitengrad", _NO_POSITION),
    ),
    "longitude": Role(
        ["longitude", "lon", "lng", "long", "longitude_deg", "lon_deg"],
        _any_of("lon lng long longitude longitud längengrad", _NO_POSITION),
    ),
    "x": Role(["x", "x_m", "easting"], _any_of("x easting eastings east xcoord", _NO_POSITION)),
    "y": Role(["y", "y_m", "northing"], _any_of("y northing northings north ycoord", _NO_POSITION)),
}
ONE_CELL = {
    "position": Role(
        ["position", "geometry", "geom", "wkt", "the_geom", "geo_point_2d", "coordinates"],
        _any_of(
            "geometry geom wkt geo geopoint coordinates coords location latlon latlng", _set("")
        ),
    )
}
# An owner is taken by its usual heading only, since another would change who takes part.
UE_COLUMNS = {
    "id": Role(["id", "ue", "ue_id", "user_id", "user"], _names_a(_UE | _ROW_ID)),
    "mvno": Role(["mvno"]),
    "bits": Role(["bits", "task_bits"], _is_task_size),
    "period": Role(["period"]),
    **POSITIONS,
    **ONE_CELL,
}
_MOVER = _UE | _set("veh person bus taxi car agent node track trajectory traj object")
_OTHER_MOVER = _set("uid mmsi icao24 icao ped pedestrian cab ship vessel boat rider participant")
_OTHER_MOVER |= _set("bike bicycle scooter truck driver medallion individual animal")
_TIME = "time timestamp datetime epoch unixtime"
_FRAMES = _set("frame frames frameid step timestep tick ticks slot")
_START = _set("start started starttime begin pickup departure depart origin from login connect")
_END = _set("end ended endtime stoptime finish finished dropoff leaving destination dest until")
_END |= _set("logout disconnect")


def _hints_at_a_time(words: Words) -> bool:
    bare = words - _ID - {"t", "at", "sim", "elapsed"}
    events = _set("ts utc tracked recorded created measured started starttime")
    return len(bare) == 1 and bare <= _FRAMES | events | TIME.units.keys() - {"d", "day", "h", "s"}


def _at_the_end(role: Role) -> Role:
    return Role([], lambda words: bool(words & _END) and role.fits(words))


TIMES = {
    "time": Role(
        ["time", "time_s", "timestep_time", "timestamp", "datetime", "t"],
        _any_of(_TIME, _set("zone waiting travel headway dwell")),
        lambda words: _hints_at_a_time(words) or words in ({"t", "s"}, {"t", "h"}),
    ),
    "date": Role(["date", "day"]),
}
TRIPS = {
    "end_time": Role([], lambda w: bool(w & _END) and bool(w & _set(_TIME + " at") or w <= _END)),
    "duration": Role([], _any_of("duration tripduration dwell", _set(""))),
    **{f"end_{axis}": _at_the_end(role) for axis, role in POSITIONS.items()},
    "route": Role([], _any_of("polyline linestring", _set(""))),
}
TRACE_COLUMNS = {
    "id": Role(
        ["vehicle_id", *UE_COLUMNS["id"].usual],
        _names_a(_MOVER),
        lambda words: _names_a(_OTHER_MOVER)(words - {"24", "local"}),
    ),
    "mvno": UE_COLUMNS["mvno"],
    "bits": UE_COLUMNS["bits"],
    **TIMES,
    **POSITIONS,
    **ONE_CELL,
    **TRIPS,
    "segment": Role(["track_segment"]),
}
STATION_COLUMNS = {
    "id": Role(
        ["id", "sbs", "sbs_id", "site_id", "station_id", "station", "site"],
        _names_a(_SBS | _ROW_ID),
    ),
    "inp": Role(["inp"]),
    **POSITIONS,
    **ONE_CELL,
}
GAIN_COLUMNS = {
    "ue": Role(["ue", "ue_id", "user_id", "user"], _labels_a(_UE)),
    "sbs": Role(["sbs", "sbs_id", "site_id", "station_id", "station", "site"], _labels_a(_SBS)),
    "gain": Role(["gain", "h"], lambda words: _is_gain(words) and "db" not in words),
    "gain_db": Role(["gain_db", "h_db"], lambda words: _is_gain(words) and "db" in words),
    "path_loss_db": Role([], _is_loss),
    **TIMES,
    "period": Role(["period"]),
}
OPENCELLID = [
    *("radio", "mcc", "net", "area", "cell", "unit", "lon", "lat", "range", "samples"),
    *("changeable", "created", "updated", "averageSignal"),
]


def looks_like_an_owner(heading: str) -> bool:
    words = words_of(heading)
    technical = _set("frequency freq hz mhz ghz type technology band mode")
    return bool(words & (_OWNER | {"mvno", "inp"})) and not words & technical


def looks_like_an_id(heading: str) -> bool:
    words = words_of(heading)
    return bool(words & (_ID | _ROW_ID | {"name", "label"})) and not looks_like_an_owner(heading)


def names_a_mover(heading: str) -> bool:
    is_a_guess = TRACE_COLUMNS["id"].last_resort(words_of(heading))
    return is_a_guess or "id" in roles_of(heading, TRACE_COLUMNS)


def says_start(heading: str) -> bool:
    """Of a trip or session. `time_from_start` and `time_since_start` do not."""
    words = words_of(heading)
    return bool(words & _START) and not (len(words) > 2 and words & _set("from since after"))


def says_end(heading: str) -> bool:
    return bool(words_of(heading) & _END)


def counts_frames(heading: str) -> bool:
    words = words_of(heading)
    return bool(words & _FRAMES) and words != {"timestep", "time"}  # which is SUMO's, in seconds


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


def unit_factor(heading: str, units: Mapping[str, float]) -> float:
    return next((factor for unit, factor in units.items() if unit in words_of(heading)), 1.0)
