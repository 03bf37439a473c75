"""The headings by which the columns of UEs, SBSs, gains and traces are known."""

from collections.abc import Callable

from greenmec.inputs.sites.measures import TASK_SIZE
from greenmec.inputs.tables import headings
from greenmec.inputs.tables.unit_names import parsed

_UE = headings.word_set(
    "ue user device phone terminal subscriber handset mobile client vehicle imsi imei"
)
_SBS = headings.word_set(
    "sbs site station cell bs bts enb enodeb gnb gnodeb ap tower mast antenna eci nci cid"
)
_SERVER = headings.word_set("server edge mec fog cloudlet host")
_FILLER = headings.word_set("base small access point equipment of the serving e g node b")
_NO_CHANNEL = headings.word_set("antenna dbi packet cable feeder exponent std tx rx")


def _names_a(nouns: headings.Words) -> Callable[[headings.Words], bool]:
    def fits(words: headings.Words) -> bool:
        bare = {word.removesuffix("id") if word[:-2] in nouns else word for word in words}
        return bool(bare & nouns) and bare <= nouns | headings.ID | _FILLER

    return fits


def _labels_a(nouns: headings.Words) -> Callable[[headings.Words], bool]:
    """In a gains file a name can only stand for an id."""
    return lambda words: _names_a(nouns)(words - {"name"})


def _by_heading(fits: Callable[[headings.Words], bool]) -> Callable[[str], bool]:
    return lambda heading: fits(headings.words_of(heading))


_WHEN = headings.word_set("time timestamp datetime ts t at slot step timestep frame tick timeslot")
_ARRIVAL = headings.word_set("arrival arrivals arrive arrives arrived arrivaltime")
_COMES = _ARRIVAL | headings.word_set(
    "generation generated generate gen creation created create submission submitted submit "
    "release released request requested issue issued"
)
_BESIDE = headings.word_set("task job of the in sim simulation unix utc epoch")


def says_when(heading: str) -> bool:
    """A moment, and no length of time such as execution_time."""
    words = set(parsed(heading, "s").words) - _BESIDE
    return bool(words & _WHEN) and words <= _WHEN | {"start"}


def says_arrival(heading: str) -> bool:
    words = set(parsed(heading, "s").words) - _BESIDE
    is_a_moment = words & _ARRIVAL or (words & _COMES and words & _WHEN)
    return bool(is_a_moment) and words <= _COMES | _WHEN


def is_received_power(heading: str) -> bool:
    unit = parsed(heading, "W").unit
    is_named_so = headings.words_of(heading) & headings.word_set("rsrp rssi rss rscp rxlev")
    return bool(is_named_so or (unit and unit.dimension == "W"))


def _is_received_in_db(heading: str) -> bool:
    words, unit = parsed(heading, "W")
    is_in_db = unit is None or unit.text.lower().startswith("db")
    says_so = not {"rsrp", "rssi", "rss", "rscp", "rx", "received"}.isdisjoint(words)
    return is_received_power(heading) and is_in_db and says_so


def _is_loss(words: headings.Words) -> bool:
    return headings.any_of(
        "loss pathloss pathlossdb pl pldb attenuation", _NO_CHANNEL | {"linear"}
    )(words)


def _is_gain(words: headings.Words) -> bool:
    return headings.any_of("gain gains pathgain", _NO_CHANNEL)(words) and not _is_loss(words)


_LOG_COLUMNS = {
    "task": headings.Role([], by_heading=_by_heading(_labels_a(headings.word_set("task job")))),
    "arrival": headings.Role([], by_heading=says_arrival),
    **headings.TIMES,
}
# An owner is taken by its usual heading only, since another would change who takes part.
UE_COLUMNS = {
    "id": headings.Role(["id", "ue", "ue_id", "user_id", "user"], _names_a(_UE | headings.ROW_ID)),
    "mvno": headings.Role(["mvno"]),
    "bits": TASK_SIZE,
    "period": headings.Role(["period"]),
    **_LOG_COLUMNS,
    **headings.POSITIONS,
    **headings.ONE_CELL,
}
_MOVER = _UE | headings.word_set("veh person bus taxi car agent node track trajectory traj object")
_OTHER_MOVER = headings.word_set(
    "uid msisdn mmsi icao24 icao ped pedestrian cab ship vessel boat rider participant"
)
_OTHER_MOVER |= headings.word_set("bike bicycle scooter truck driver medallion individual animal")
TRACE_COLUMNS = {
    "id": headings.Role(
        ["vehicle_id", *UE_COLUMNS["id"].usual],
        _names_a(_MOVER),
        lambda words: _names_a(_OTHER_MOVER)(words - {"24", "local"}),
    ),
    "mvno": UE_COLUMNS["mvno"],
    "bits": TASK_SIZE,
    **_LOG_COLUMNS,
    **headings.POSITIONS,
    **headings.ONE_CELL,
    **headings.TRIPS,
    "segment": headings.Role(["track_segment"]),
}
STATION_COLUMNS = {
    "id": headings.Role(
        ["id", "sbs", "sbs_id", "site_id", "station_id", "station", "site"],
        _names_a(_SBS | headings.ROW_ID),
        by_heading=_by_heading(_names_a(_SERVER)),
    ),
    "inp": headings.Role(["inp"]),
    **headings.POSITIONS,
    **headings.ONE_CELL,
}
GAIN_COLUMNS = {
    "ue": headings.Role(["ue", "ue_id", "user_id", "user"], _labels_a(_UE)),
    "sbs": headings.Role(
        ["sbs", "sbs_id", "site_id", "station_id", "station", "site"],
        _labels_a(_SBS),
        by_heading=_by_heading(lambda words: len(words) > 1 and _labels_a(_SERVER)(words)),
    ),
    "gain": headings.Role(["gain", "h"], lambda words: _is_gain(words) and "db" not in words),
    "gain_db": headings.Role(["gain_db", "h_db"], lambda words: _is_gain(words) and "db" in words),
    "path_loss_db": headings.Role([], _is_loss),
    "received": headings.Role([], by_heading=_is_received_in_db),
    **headings.TIMES,
    "period": headings.Role(["period"]),
}
OPENCELLID = [
    *("radio", "mcc", "net", "area", "cell", "unit", "lon", "lat", "range", "samples"),
    *("changeable", "created", "updated", "averageSignal"),
]


def names_a_mover(heading: str) -> bool:
    is_a_guess = TRACE_COLUMNS["id"].last_resort(headings.words_of(heading))
    return is_a_guess or "id" in headings.roles_of(heading, TRACE_COLUMNS)
