"""The headings by which the columns of UEs, SBSs, gains and traces are known."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from greenmec.inputs.sites.measures import SERVER_COLUMNS, TASK_SIZE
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
STATION_COLUMNS_OF_COMPUTE = {"period": UE_COLUMNS["period"], **SERVER_COLUMNS}
DEALT, HEARD = "dealt_channel", "heard_with"  # which only a run folder's copies have
CHANNEL_COLUMNS = {"channel": headings.Role(["channel"]), DEALT: headings.Role([DEALT])}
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


class About(NamedTuple):
    """A role as docs/reference/columns.md describes it."""

    meaning: str
    without: str = ""  # what happens if no column serves it
    unit: str = ""  # of a plain number, unless `MEASURES` has it
    examples: Sequence[str] = ()  # of headings that are found by their words


# fmt: off
ABOUT_POSITIONS = {
    "latitude": About("The latitude.", unit="degrees", examples=["Latitude_WGS84"]),
    "longitude": About("The longitude.", unit="degrees", examples=["Longitude_WGS84"]),
    "x": About("The eastward coordinate in a plane.", unit="m", examples=["POINT_X", "X (km)"]),
    "y": About("The northward coordinate in that plane.", unit="m", examples=["POINT_Y", "Y (km)"]),
    "position": About(
        "Both coordinates in one column. Any column of points is found by its look too.",
        examples=["Geo Point"]),
}
ABOUT_UES = {
    "id": About(
        "The UE's name. It is text, so `007` stays `007`.", "Rows are numbered.",
        examples=["Device ID", "IMSI", "OBJECTID"]),
    "mvno": About(
        "The name of its operator. Other headings are only suggested, since they would change who "
        "takes part.", "Rows are dealt out in turn to `topology.mvnos` operators."),
    "bits": About(
        "The size of its task. The size of a result or of memory is never taken for it.",
        "`task.bits` holds.",
        examples=["task_kbit", "Task Size (KB)", "input_bytes", "payload_MiB"]),
    "period": About(
        "The period that the row is for, counted from 0 or 1.", "Each row holds in every period."),
    "task": About(
        "A task's id, if it does not repeat for one UE. Without `id`, it names the UE too.",
        "A UE has one row a period, unless the file is a log.", examples=["task_id", "Job name"]),
    "arrival": About(
        "When the task arrives. Beside `bits`, `cycles` or `task`, it makes the file a log.",
        "The file is no log of tasks, unless it has `task` and `time`.", unit="s",
        examples=["arrival_time", "GenerationTime", "submitted_at"]),
    "time": About("Beside `task`, it serves as `arrival`.", unit="s", examples=["start_time"]),
    "date": About("The day, if the arrival is only a clock."),
}
ABOUT_STATIONS = {
    "id": About(
        "The SBS's name.", "Rows are numbered.", examples=["Cell ID", "eNB", "server_id", "FID"]),
    "inp": About(
        "The name of its provider. Other headings are only suggested.",
        "Rows are dealt out in turn to `topology.inps` providers."),
    "period": About(
        "Under `[compute]`, the period from which the row's server and bandwidth hold.",
        "They hold in every period."),
    "channel": About(
        "Under `[interference]`, the name of its channel, in every row. It is text, so `1` and "
        "`01` are two channels. It cannot change by period.",
        "`interference.channels` are dealt out."),
    DEALT: About(
        "A run folder's copy has it in place of `channel` if the channels were dealt out, as in "
        "`2 of 4`. It holds until `interference.channels` changes.", "They are dealt out anew."),
}
ABOUT_GAINS = {
    "ue": About("The id of the link's UE.", "The list is refused.", examples=["Device ID", "IMSI"]),
    "sbs": About("The id of its SBS.", "The list is refused.", examples=["Cell ID", "server_id"]),
    "gain": About(
        "The share of the sent power that arrives.", "One of this and the next three is needed.",
        examples=["Channel gain"]),
    "gain_db": About("The gain in decibels, which is negative.", unit="dB", examples=["Gain (dB)"]),
    "path_loss_db": About(
        "The path loss, which is positive.", unit="dB",
        examples=["path_loss_db", "Path Loss (dB)", "PL"]),
    "received": About(
        "A received power. It needs `topology.sent_power_w`, and then serves as `gain_db`.",
        unit="dBm", examples=["rsrp_dbm", "RSSI"]),
    "time": About(
        "When the gain was measured. If links come again, each step is a period.", unit="s"),
    "date": About("The day, if `time` is only a clock."),
    "period": About(
        "The period that the row is for, counted from 0 or 1. It wins over `time`.",
        "Without `time` either, each gain holds in every period."),
}
ABOUT_TRACES = {
    "id": About(
        "The UE's name. Of several such columns, one that only numbers the rows is passed over.",
        "Each file is one UE. In one file of trips, each row is.",
        examples=["Taxi ID", "uid", "MMSI"]),
    **{key: ABOUT_UES[key] for key in ("mvno", "bits", "task", "arrival")},
    "time": About(
        "When the UE was at this position, or when a trip begins.",
        "`mobility.row_step_s` is needed.", unit="s", examples=["Time (ms)", "tracked_at"]),
    "date": About("The day, if `time` is only a clock, or else the whole time."),
    "end_time": About(
        "When a trip or session ends.",
        "Without `duration` or `route` either, each row is one position.", unit="s",
        examples=["end_time", "dropoff_datetime"]),
    "duration": About("How long a trip or session lasts.", unit="s", examples=["duration"]),
    "end_latitude": About(
        "The latitude at which a trip ends.", "The UE stays where it is.", unit="degrees",
        examples=["dropoff_latitude"]),
    "end_longitude": About(
        "The longitude at which a trip ends.", unit="degrees", examples=["dropoff_longitude"]),
    "end_x": About("The `x` at which a trip ends.", unit="m", examples=["end_x"]),
    "end_y": About("The `y` at which a trip ends.", unit="m", examples=["end_y"]),
    "route": About(
        "A trip's points, as `[[8.6,50.1],[8.7,50.2]]` or a WKT `LINESTRING`.",
        examples=["POLYLINE"]),
    "segment": About(
        "A label whose change is a gap in the UE's track. A run folder's copy of a trace has it "
        "where needed.", "Only a long pause is a gap."),
}
ABOUT_CYCLES = About(
    "The CPU cycles of the whole task. They are divided by its bits to give `cycles_per_bit`, "
    "whose own column wins.", "`cycles_per_bit` holds.",
    examples=["cpu_cycles", "Workload (Mcycles)"])
# fmt: on
