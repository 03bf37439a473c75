"""The headings by which the columns of UEs, SBSs, gains and traces are known."""

from collections.abc import Callable

from greenmec.inputs.tables.headings import (
    ID,
    ONE_CELL,
    POSITIONS,
    ROW_ID,
    TIMES,
    TRIPS,
    Role,
    Words,
    any_of,
    roles_of,
    word_set,
    words_of,
)

_UE = word_set("ue user device phone terminal subscriber handset mobile client vehicle imsi imei")
_SBS = word_set(
    "sbs site station cell bs bts enb enodeb gnb gnodeb ap tower mast antenna eci nci cid"
)
_FILLER = word_set("base small access point equipment of the serving e g node b")
_NO_CHANNEL = word_set("antenna dbi packet cable feeder exponent std tx rx")


def _names_a(nouns: Words) -> Callable[[Words], bool]:
    def fits(words: Words) -> bool:
        bare = {word.removesuffix("id") if word[:-2] in nouns else word for word in words}
        return bool(bare & nouns) and bare <= nouns | ID | _FILLER

    return fits


def _labels_a(nouns: Words) -> Callable[[Words], bool]:
    """In a gains file a name can only stand for an id."""
    return lambda words: _names_a(nouns)(words - {"name"})


def _is_task_size(words: Words) -> bool:
    about_a_task = words & word_set("task size data input") or len(words) == 1
    return bool(about_a_task and words & BITS_IN.keys()) and not words & word_set(
        "s per rate output"
    )


def _is_loss(words: Words) -> bool:
    return any_of("loss pathloss pathlossdb pl pldb attenuation", _NO_CHANNEL | {"linear"})(words)


def _is_gain(words: Words) -> bool:
    return any_of("gain gains pathgain", _NO_CHANNEL)(words) and not _is_loss(words)


BITS_IN = {"bit": 1, "bits": 1, "byte": 8, "bytes": 8} | {
    f"{prefix}{unit}": factor
    for prefix, factor in (("k", 1e3), ("m", 1e6), ("g", 1e9))
    for unit in ("bit", "bits")
}
# An owner is taken by its usual heading only, since another would change who takes part.
UE_COLUMNS = {
    "id": Role(["id", "ue", "ue_id", "user_id", "user"], _names_a(_UE | ROW_ID)),
    "mvno": Role(["mvno"]),
    "bits": Role(["bits", "task_bits"], _is_task_size),
    "period": Role(["period"]),
    **POSITIONS,
    **ONE_CELL,
}
_MOVER = _UE | word_set("veh person bus taxi car agent node track trajectory traj object")
_OTHER_MOVER = word_set(
    "uid mmsi icao24 icao ped pedestrian cab ship vessel boat rider participant"
)
_OTHER_MOVER |= word_set("bike bicycle scooter truck driver medallion individual animal")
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
        _names_a(_SBS | ROW_ID),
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


def names_a_mover(heading: str) -> bool:
    is_a_guess = TRACE_COLUMNS["id"].last_resort(words_of(heading))
    return is_a_guess or "id" in roles_of(heading, TRACE_COLUMNS)
