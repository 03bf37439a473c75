"""SUMO's floating car data, in the shapes that SUMO 1.20 to 1.29 and xml2csv.py write."""

import gzip
import tomllib
import warnings
from itertools import product

import pyarrow
import pytest
from pyarrow import csv, parquet

from greenmec import InputError, InputWarning, Scenario

pytestmark = pytest.mark.filterwarnings("error")

NAMES = ["id", "x", "y", "angle", "type", "speed", "pos", "lane", "edge", "slope"]
DEFAULT = {
    "vehicle": "DEFAULT_VEHTYPE",
    "person": "DEFAULT_PEDTYPE",
    "container": "DEFAULT_CONTAINERTYPE",
}
CUSTOM = {"vehicle": "car", "person": "walker", "container": "box"}
PATHS = {  # all have the id 0
    "vehicle": [(200, 9), (209, 9), (217, 8), (227, 10), (238, 11)],
    "person": [(300, 1.2), (301.25, 1.25), (302.5, 1.1), (304, 1.5), (305, 1)],
    "container": [(400 + 1.39 * time, 1.39) for time in range(5)],
}


def steps(first="vehicle", types=DEFAULT, *, meso=False, kinds=tuple(PATHS)):
    """An empty step, one with only `first`, and four with all, in SUMO's order."""
    found = [[]]
    for time in range(5):
        found.append([])
        for kind in kinds if time else [first]:
            x, speed = PATHS[kind][time]
            on_lane = kind == "vehicle" and not meso
            values = ["0", f"{x:.2f}", "-1.60", "90.00", types[kind], f"{speed:.2f}", "5.10"]
            values += ["ab_1" if on_lane else "", "" if on_lane else "ab", "0.00"]
            found[-1].append(dict(zip(NAMES, values, strict=True), tag=kind))
    return found


def right(first="vehicle", kinds=tuple(PATHS)):
    names = {"vehicle": "0", "person": "person 0"}
    periods = [
        {
            names[kind]: PATHS[kind][time][0]
            for kind in (kinds if time else [first])
            if kind in names
        }
        for time in range(5)
    ]
    return [period for period in periods if period]


def xml(steps, option=""):
    lines = ['<?xml version="1.0" encoding="UTF-8"?>', f"<!-- <output>{option}</output> -->"]
    lines.append("<fcd-export>")
    for time, rows in enumerate(steps):
        lines.append(f'<timestep time="{time}.00">')
        for row in rows:
            values = " ".join(f'{name}="{row[name]}"' for name in NAMES if row.get(name))
            lines.append(f"<{row['tag']} {values}/>")
        lines.append("</timestep>")
    return "\n".join([*lines, "</fcd-export>\n"])


def own_csv(steps, names=NAMES, *, plain=False):
    first = next(row["tag"] for rows in steps for row in rows)
    header = ["time", *names] if plain else ["timestep_time", *(f"{first}_{n}" for n in names)]
    body = [
        [f"{time}.00", *(row.get(name, "") for name in names)]
        for time, rows in enumerate(steps)
        for row in rows or [{}]
    ]
    return "".join(";".join(cells) + "\n" for cells in [header, *body])


def converted(steps):
    kinds = dict.fromkeys(row["tag"] for rows in steps for row in rows)
    columns = [
        (kind, name)
        for kind in kinds
        for name in sorted(NAMES)
        if name != ("edge" if kind == "vehicle" else "lane")
    ]
    lines = [["timestep_time", *map("_".join, columns)]] + [
        [f"{time}.00", *(row[name] if row.get("tag") == kind else "" for kind, name in columns)]
        for time, rows in enumerate(steps)
        for row in rows or [{}]
    ]
    return "".join(";".join(cells) + "\n" for cells in lines)


def plain_csv(steps):
    return own_csv(steps, plain=True)


@pytest.fixture
def opened(tmp_path):
    def layouts(data, name="fcd", **columns):
        (tmp_path / name).write_bytes(data.encode() if isinstance(data, str) else data)
        scenario = Scenario(mobility={"trace": tmp_path / name}, topology={"ue_columns": columns})
        return [inputs.layout.ues for inputs in scenario.world()]

    return layouts


def xs(periods):
    return [dict(zip(u.ids, u.positions[:, 0].round(6).tolist(), strict=True)) for u in periods]


def settings_in(message):
    parts = str(message).split("topology.ue_columns")[1:]
    return [tomllib.loads(f"a{part[: part.index('}') + 1]}")["a"] for part in parts]


@pytest.mark.parametrize(
    ("form", "first", "types", "meso"),
    [
        *product([xml, converted], PATHS, [CUSTOM], [True]),
        *product([own_csv, plain_csv], PATHS, [DEFAULT, CUSTOM], [False, True]),
    ],
)
def test_a_vehicle_and_a_person_of_one_id_are_two_ues_and_a_container_is_none(
    opened, form, first, types, meso
):
    assert xs(opened(form(steps(first, types, meso=meso)))) == right(first)


@pytest.mark.parametrize("form", [xml, own_csv, converted])
def test_persons_alone_have_the_same_names_and_containers_alone_are_refused(opened, form):
    assert xs(opened(form(steps("person", CUSTOM, kinds=["person"])))) == right(
        "person", ["person"]
    )
    with pytest.raises(InputError, match="has no vehicle or person"):
        opened(form(steps("container", CUSTOM, kinds=["container"])))


@pytest.mark.parametrize("meso", [False, True])
def test_a_passenger_is_a_ue_and_a_load_is_none(opened, meso):
    found = steps(types=CUSTOM, meso=meso)
    for rows in found[2:]:
        aboard = {"id": "1", "x": rows[0]["x"], "speed": rows[0]["speed"]}
        rows[1:1] = [rows[1] | aboard, rows[2] | aboard]
    assert xs(opened(own_csv(found)))[-1] == {"0": 238, "person 0": 305, "person 1": 238}


def test_parquet_gives_the_same(opened, tmp_path):
    table = csv.read_csv(
        pyarrow.py_buffer(own_csv(steps("person", CUSTOM)).encode()),
        parse_options=csv.ParseOptions(delimiter=";"),
        convert_options=csv.ConvertOptions(
            column_types={"person_id": pyarrow.string()}, strings_can_be_null=True
        ),
    )
    parquet.write_table(table, tmp_path / "written")
    assert xs(opened((tmp_path / "written").read_bytes())) == right("person")


@pytest.mark.parametrize("names", [["tag"], ["type"], ["speed", "type", "edge"]])
@pytest.mark.parametrize("first", ["vehicle", "container"])
def test_a_few_chosen_attributes_are_enough(opened, names, first):
    assert xs(opened(own_csv(steps(first), ["id", "x", "y", *names]))) == right(first)


@pytest.mark.parametrize("names", [["lane"], ["edge"], ["lane", "edge"]])
def test_without_types_a_person_is_who_has_no_lane(opened, names):
    text = own_csv(steps(kinds=["vehicle", "person"]), ["id", "x", "y", *names])
    assert xs(opened(text)) == right()


def test_a_tag_is_found_where_missing_attributes_have_moved_it(opened):
    text = own_csv(steps(), ["id", "x", "y", "acceleration", "tag"])
    assert xs(
        opened(text.replace(";;person", ";person;").replace(";;container", ";container;"))
    ) == (right())


def test_rows_longer_than_the_first_are_read(opened):
    accelerating = own_csv(steps("person")).replace("ab_1;;0.00", "ab_1;;0.00;1.95")
    assert xs(opened(accelerating)) == right("person")
    of_1_24 = own_csv(steps())
    for name in (DEFAULT["person"], DEFAULT["container"]):
        of_1_24 = "".join(
            f"{line.replace(name, '')};{name}\n" if name in line else f"{line}\n"
            for line in of_1_24.splitlines()
        )
    assert xs(opened(of_1_24)) == right()


def test_a_second_heading_for_the_time_shifts_nothing(opened):
    text = plain_csv(steps()).replace("time;", "time;timestep_time;").replace("1.00;0;", "1.00;;0;")
    assert xs(opened(text)) == right()


def test_numbered_columns_stand_in_for_a_header(opened):
    text = own_csv(steps(types=CUSTOM)).partition("\n")[2]
    assert xs(opened(text, time=1, id=2, x=3, y=4)) == right()


def test_commas_and_times_on_the_clock(opened):
    header, *lines = own_csv(steps()).replace(";", ",").splitlines()
    text = "".join(f"1:00:00:0{line[0]}{line[4:]}\n" for line in lines)
    assert xs(opened(f"{header}\n{text}")) == right()


def test_one_id_in_two_places_is_refused_if_nothing_tells_the_kinds_apart(opened):
    text = own_csv(steps(), ["id", "x", "y"])
    with pytest.raises(InputError, match=r"row 5: '0' is in a second place.*add tag") as refusal:
        opened(text)
    with pytest.warns(InputWarning, match="second place"):
        assert xs(opened(text, **settings_in(refusal.value)[0])) == right(kinds=["vehicle"])


@pytest.mark.parametrize(
    ("speed", "words", "is_ue"),
    [("1.39", "'box' are left out as containers", False), ("2.00", "'box' are taken as UEs", True)],
)
def test_a_type_that_may_be_a_containers_is_warned_of(opened, speed, words, is_ue):
    found = steps(types=CUSTOM)
    for rows in found[2:]:
        rows[2] |= {"id": "7", "speed": speed}
    with pytest.warns(InputWarning, match=words) as caught:
        assert ("person 7" in opened(own_csv(found))[-1].ids) == is_ue
    assert "person 7" in opened(own_csv(found), **settings_in(caught[0].message)[0])[-1].ids


def test_naming_the_persons_ids_leaves_the_vehicles_out(opened):
    ues = opened(converted(steps()), id="person_id")
    assert xs(ues) == [{"0": x} for x, _ in PATHS["person"][1:]]


def test_another_table_with_such_headings_is_left_alone(opened):
    text = "time,id,x,y,type,lane\n0,a,200,0,container,\n1,a,201,0,container,\n1,b,207,0,car,2"
    assert xs(opened(text)) == [{"a": 200}, {"a": 201, "b": 207}]


def moving(x, y, by):
    vehicle = steps()[1][0]
    return [[vehicle | {"x": f"{x + by * time:.6f}", "y": f"{y:.6f}"}] for time in range(3)]


GEO = '<fcd-output.geo value="{}"/>'.format
GEO_FORMS = [lambda found: xml(found, GEO("true")), xml, own_csv, plain_csv, converted]


@pytest.mark.parametrize("form", GEO_FORMS)
def test_the_moves_tell_degrees_from_metres(opened, form):
    ues = opened(form(moving(8.6, 50.1, 0.00014)))[-1]
    assert ues.geographic and ues.positions.round(6).tolist() == [[50.1, 8.60028]]
    ues = opened(form(moving(20, -1.6, 3.000125)))[-1]
    assert not ues.geographic and ues.positions.round(6).tolist() == [[26.00025, -1.6]]


@pytest.mark.parametrize("value", ["yes", "on", "x", "T", "1", "true", "false"])
def test_where_nobody_moves_the_option_decides_and_a_setting_overrules_it(opened, value):
    text = xml(moving(8.600071, 50.1, 0), GEO(value))
    with pytest.warns(InputWarning, match="metres from degrees") as caught:
        assert opened(text)[0].geographic == (value != "false")
    as_metres, as_degrees = settings_in(caught[0].message)
    assert opened(text, **as_metres)[0].positions.round(6).tolist() == [[8.600071, 50.1]]
    assert opened(text, **as_degrees)[0].positions.round(6).tolist() == [[50.1, 8.600071]]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "iso-8859-1"])
def test_xml_opens_when_saved_again(opened, encoding):
    text = xml(moving(8.6, 50.1, 0.00014), GEO("on")).replace('id="0"', 'id="Büs"')
    text = text.replace("UTF-8", encoding.removesuffix("-sig")).replace("\n", "\r\n")
    assert xs(opened(gzip.compress(text.encode(encoding)))) == [{"Büs": 50.1}] * 3


def test_packed_xml_is_read_beyond_its_first_gzip_member_when_cut_off(opened):
    *whole, last = xml(steps()).encode().splitlines(keepends=True)
    with pytest.warns(InputWarning, match="cut off"):
        assert xs(opened(b"".join(map(gzip.compress, whole)) + gzip.compress(last)[:12])) == right()


@pytest.mark.parametrize("packed", [False, True])
@pytest.mark.parametrize("form", [xml, own_csv, converted])
def test_a_file_cut_off_in_a_number_opens_without_that_row(opened, form, packed):
    text = form(steps())
    data = text.encode()
    if packed:
        data = gzip.compress(data, compresslevel=0)
    with pytest.warns(InputWarning, match="cut off"):
        assert xs(opened(data[: data.index(b"305.00") + 2])) == [*right()[:-1], {"0": 238}]


@pytest.mark.parametrize("names", [["id", "x", "y"], ["id", "x", "y", "type"], NAMES])
def test_no_cut_of_the_last_row_gives_a_wrong_position(opened, names):
    text = own_csv(steps(kinds=["vehicle"]), names)
    for end in range(text.rindex("5.00;") + 1, len(text), 1 if len(names) < 5 else 5):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            last = opened(text[:end])[-1]
        assert last.ids == ["0"] and last.positions.tolist() == [[227 if caught else 238, -1.6]]


@pytest.mark.parametrize("form", [own_csv, converted])
def test_a_whole_last_row_needs_no_line_end(opened, form):
    assert xs(opened(form(steps(kinds=["vehicle", "person"])).rstrip())) == right()


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (('x="217.00"', 'x="217.00'), "damaged"),
        (("<fcd-export>", '<!DOCTYPE a [<!ENTITY b "c">]><fcd-export>'), "entities"),
    ],
)
def test_bad_xml_is_refused(opened, change, words):
    with pytest.raises(InputError, match=words):
        opened(xml(steps()).replace(*change))
