"""The headings by which the columns of UEs, SBSs, gains and traces are known."""

from collections.abc import Callable

from greenmec.inputs.tables import headings

_UE = headings.word_set(
    "ue user device phone terminal subscriber handset mobile client vehicle imsi imei"
)
_SBS = headings.word_set(
    "sbs site station cell bs bts enb enodeb gnb gnodeb ap tower mast antenna eci nci cid"
)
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


def _is_task_size(words: headings.Words) -> bool:
    about_a_task = words & headings.word_set("task size data input") or len(words) == 1
    return bool(about_a_task and words & BITS_IN.keys()) and not words & headings.word_set(
        "s per rate output"
    )


def _is_loss(words: headings.Words) -> bool:
    return headings.any_of(
        "loss pathloss pathlossdb pl pldb attenuation", _NO_CHANNEL | {"linear"}
    )(words)


def _is_gain(words: headings.Words) -> bool:
    return headings.any_of("gain gains pathgain", _NO_CHANNEL)(words) and not _is_loss(words)


BITS_IN = {"bit": 1, "bits": 1, "byte": 8, "bytes": 8} | {
    f"{prefix}{unit}": factor
    for prefix, factor in (("k", 1e3), ("m", 1e6), ("g", 1e9))
    for unit in ("bit", "bits")
}
# An owner is taken by its usual heading only, since another would change who takes part.
UE_COLUMNS = {
    "id": headings.Role(["id", "ue", "ue_id", "user_id", "user"], _names_a(_UE | headings.ROW_ID)),
    "mvno": headings.Role(["mvno"]),
    "bits": headings.Role(["bits", "task_bits"], _is_task_size),
    "period": headings.Role(["period"]),
    **headings.POSITIONS,
    **headings.ONE_CELL,
}
_MOVER = _UE | headings.word_set("veh person bus taxi car agent node track trajectory traj object")
_OTHER_MOVER = headings.word_set(
    "uid mmsi icao24 icao ped pedestrian cab ship vessel boat rider participant"
)
_OTHER_MOVER |= headings.word_set("bike bicycle scooter truck driver medallion individual animal")
TRACE_COLUMNS = {
    "id": headings.Role(
        ["vehicle_id", *UE_COLUMNS["id"].usual],
        _names_a(_MOVER),
        lambda words: _names_a(_OTHER_MOVER)(words - {"24", "local"}),
    ),
    "mvno": UE_COLUMNS["mvno"],
    "bits": UE_COLUMNS["bits"],
    **headings.TIMES,
    **headings.POSITIONS,
    **headings.ONE_CELL,
    **headings.TRIPS,
    "segment": headings.Role(["track_segment"]),
}
STATION_COLUMNS = {
    "id": headings.Role(
        ["id", "sbs", "sbs_id", "site_id", "station_id", "station", "site"],
        _names_a(_SBS | headings.ROW_ID),
    ),
    "inp": headings.Role(["inp"]),
    **headings.POSITIONS,
    **headings.ONE_CELL,
}
GAIN_COLUMNS = {
    "ue": headings.Role(["ue", "ue_id", "user_id", "user"], _labels_a(_UE)),
    "sbs": headings.Role(
        ["sbs", "sbs_id", "site_id", "station_id", "station", "site"], _labels_a(_SBS)
    ),
    "gain": headings.Role(["gain", "h"], lambda words: _is_gain(words) and "db" not in words),
    "gain_db": headings.Role(["gain_db", "h_db"], lambda words: _is_gain(words) and "db" in words),
    "path_loss_db": headings.Role([], _is_loss),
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
