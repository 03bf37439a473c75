"""The movements of ns-2, ns-3 and BonnMotion."""

import gzip
import math
import random

import numpy as np
import pytest
from support.traces import traced, xs

from greenmec import InputError, InputWarning, Scenario
from greenmec.inputs.mobility import bonnmotion, ns2
from greenmec.inputs.tables.sources import open_source

pytestmark = pytest.mark.filterwarnings("error::greenmec.InputWarning")


def saved(path, content):
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def paths(path, content, count=5, interval_s=1):
    """The place of each UE in each period."""
    periods = {"count": count, "interval_s": interval_s}
    found = {}
    for inputs in Scenario(mobility={"trace": saved(path, content)}, periods=periods).world():
        ues = inputs.layout.ues
        for name, place in zip(ues.ids, ues.positions.round(6).tolist(), strict=True):
            found.setdefault(name, []).append(tuple(place))
    return found


def at(time, command, node=0):
    return f'$ns_ at {time} "$node_({node}) {command}"\n'


def placed(x=0, y=0, node=0):
    return f"$node_({node}) set X_ {x}\n$node_({node}) set Y_ {y}\n"


SCRIPT = (
    "#\n# nodes: 2, pause: 0.00, café\n#\n"
    + placed(10, 20)
    + placed(70, 5, node=12)
    + "$node_(0) set Z_ 0.0\n$god_ set-dist 0 12 16777215\n"
    + at(2.0, "setdest 30 50 10")
    + at(0.0, "setdest 90 20 10")
    + '$ns_ at 1.5 "$god_ set-dist 0 12 1"\n# '
    + at(3.0, "setdest 1 1 NaN")
)
FOLLOWED = {"0": [(10, 20), (20, 20), (30, 20), (30, 30), (30, 40)], "12": [(70, 5)] * 5}


@pytest.mark.parametrize(
    "content",
    [
        SCRIPT,
        gzip.compress(SCRIPT.encode()),
        SCRIPT.replace("\n", " \r\n\r\n").replace(" ", "\t ").encode("utf-16"),
        SCRIPT.replace("\n", "\r").encode("utf-8-sig"),
        SCRIPT.replace("$ns_", "$ns").replace("$node_(0)", "$n0").replace("node_", "node"),
        SCRIPT.replace('"$', "{ $").replace('"', "} ;# moves"),
        SCRIPT.replace('"$', '"\\$').replace("90 20 10", "9e1 +2.0E+01 10."),
        SCRIPT.replace('"', "").replace("X_ 10\n", "X_ 10; "),
        "".join(reversed(SCRIPT.splitlines(keepends=True))),
        "for {set i 0} {$i < 13} {incr i} {\n set node_($i) [$ns_ node]\n"
        " $node_($i) random-motion 0\n}\n" + SCRIPT + at(9, "reset"),
    ],
    ids=range(10),
)
def test_an_ns2_script_is_followed_however_it_is_spelled(tmp_path, content):
    assert paths(tmp_path / "scen-2", content) == FOLLOWED


@pytest.mark.parametrize(
    ("commands", "xs"),
    [
        (at(1, "setdest 15 0 10"), [0, 0, 10, 15, 15]),
        (at(0, "setdest 90 0 10") + at(2, "setdest 90 0 0"), [0, 10, 20, 20, 20]),
        (at(0, "setdest 90 0 10") + at(2, "set X_ 50"), [0, 10, 50, 50, 50]),
        (at(0, "setdest 90 0 10") + at(2, "set Z_ 50"), [0, 10, 20, 30, 40]),
        (at(0, "set X_ 7") + at(0, "setdest 90 0 1"), [7, 8, 9, 10, 11]),
        (at(2, "set X_ 7; $node_(0) setdest 90 0 1"), [0, 0, 7, 8, 9]),
        (at(2, "setdest 9 0 Infinity"), [0, 0, 9, 9, 9]),
        ("$node_(0) set Z_ 0\n" + at(0, "setdest 9 0 12 5"), [0, 3, 6, 9, 9]),
    ],
)
def test_stops_jumps_and_climbs(tmp_path, commands, xs):
    assert paths(tmp_path / "a.tcl", placed() + commands) == {"0": [(x, 0) for x in xs]}


def test_nodes_that_share_a_number_keep_their_names(tmp_path):
    script = placed(1, 1) + placed(2, 2).replace("node_", "bus") + at(0, "setdest 9 1 1")
    assert list(paths(tmp_path / "a.tcl", script)) == ["node_(0)", "bus(0)"]


def in_small_steps(start, commands, seconds, steps_per_s=8):
    place, goal, speed, places = list(start), start, 0, []
    for step in range(seconds * steps_per_s):
        for word, *numbers in (c[1:] for c in commands if c[0] * steps_per_s == step):
            if word == "setdest":
                *goal, speed = numbers
            else:
                place["XY".index(word[4])], speed = numbers[0], 0
        if step % steps_per_s == 0:
            places.append(tuple(place))
        if left := math.dist(place, goal):
            share = min(1, speed / steps_per_s / left)
            place = [a + (b - a) * share for a, b in zip(place, goal, strict=True)]
    return places


@pytest.mark.parametrize("seed", range(5))
def test_random_scripts_agree_with_a_simulation_in_small_steps(tmp_path, seed):
    draw, lines, expected = random.Random(seed), [], {}

    def command():
        x, y = draw.uniform(0, 60), draw.uniform(0, 60)
        legs = [("setdest", x, y, speed) for speed in (0, 1.5, 6, 25)]
        return draw.randrange(80) / 4, *draw.choice([*legs, ("set X_", x), ("set Y_", y)])

    for node in range(8):
        start, commands = (draw.uniform(0, 60), draw.uniform(0, 60)), [command() for _ in range(12)]
        lines += [at(c[0], " ".join(map(str, c[1:])), node) for c in commands]
        lines.insert(draw.randrange(len(lines)), placed(*start, node))
        expected[str(node)] = in_small_steps(start, commands, 25)
    found = paths(tmp_path / "a.ns_movements", "".join(lines), count=25)
    assert list(found) == list(expected)
    np.testing.assert_allclose(list(found.values()), list(expected.values()), atol=1e-5)


@pytest.mark.parametrize(
    ("script", "words"),
    [
        (placed() + at(1, "setdest 5 5 1", node=1), r"line 3: \$node_\(1\) has no first position"),
        ("$node_(0) set X_ 1\n", r"line 1: \$node_\(0\) has no first position"),
        (placed() + at(1, "setdest 5 5"), "line 3: .* is not understood"),
        (placed() + at(1, "setdest 5 5 12")[:-3], "line 3: .* is not understood"),
        (placed() + at("$t", "setdest 5 5 1"), "line 3: .* No Tcl is run"),
        (placed("[expr rand()*9]"), "line 1: .* No Tcl is run"),
        (placed(node="$i"), "line 1: .* No Tcl is run"),
        (placed() + "$ns_ at 5 {\n" + placed(9, 9) + "}", "line 4: .* outside any block"),
        (placed() + at(1, "setdest 5 5 -1"), "line 3: .* negative time or speed"),
        (placed() + at(-1, "set X_ 5"), "line 3: .* negative time or speed"),
        (placed("1e999"), "line 1: .* too large"),
        ('$ns_ at 0.0 "$g(0) start"; # SUMO-ID: bus\n', "places no node"),
    ],
)
def test_what_cannot_be_followed_is_refused(tmp_path, script, words):
    with pytest.raises(InputError, match=words):
        paths(tmp_path / "a.tcl", script)


@pytest.mark.parametrize(
    ("more", "words"),
    [
        (at(1, "setdst 5 5 1"), "ignored 1 unknown command about nodes, the first at line 4"),
        ("$node_(0) random-motion 1\n", "unknown command"),
        (at(2, "set X_ 5", 1) + at(2, "set Y_ 5", 1), r"no position at time 0 for \$node_\(1\)"),
        (at(1, "setdest 9 0 1 2"), "x, y, speed and a status"),
    ],
)
def test_what_is_doubtful_is_warned_of(tmp_path, more, words):
    with pytest.warns(InputWarning, match=words):
        found = paths(tmp_path / "a.tcl", placed() + at(0, "setdest 9 0 1") + more)
    assert found["0"] == [(x, 0) for x in range(5)]


FLAT = "0.0 10.0 20.0 2.0 30.0 20.0 4.0 30.0 40.0\n0.0 70.0 5.0\n"
HIGH = "0.0 10.0 20.0 1.5 2.0 30.0 20.0 1.5 4.0 30.0 40.0 1.5\n0.0 70.0 5.0 1.5\n"


@pytest.mark.parametrize("name", ["a.movements", "a.txt"])
@pytest.mark.parametrize(
    "content",
    [
        FLAT,
        HIGH,
        "#3D\n" + HIGH,
        gzip.compress(FLAT.encode()),
        ("\n# two nodes\n" + FLAT).replace("\n", " \r\r").replace(" ", "\t").encode("utf-16"),
        FLAT.replace("30.0", "3.0E1").encode("utf-8-sig"),
    ],
    ids=range(6),
)
def test_a_line_of_bonnmotion_is_a_ue(tmp_path, name, content):
    assert paths(tmp_path / name, content) == {"0": FOLLOWED["0"], "1": FOLLOWED["12"]}


@pytest.mark.parametrize(("separator", "mark"), [(",", "."), (";", ","), (" ", ",")])
def test_bonnmotion_opens_from_a_spreadsheet(tmp_path, separator, mark):
    text = FLAT.replace("5.0\n", "5.0      \n").replace(".", mark).replace(" ", separator)
    assert paths(tmp_path / "a.movements", text)["0"] == FOLLOWED["0"]


def test_two_places_at_one_time_are_a_jump(tmp_path):
    found = paths(tmp_path / "a.movements", "0 0 0 2 20 0 2 50 0 2 50 0 4 70 0")
    assert found == {"0": [(x, 0) for x in (0, 10, 50, 60, 70)]}


def test_a_very_long_line_is_recognised(tmp_path):
    line = " ".join(f"{time}.0 {time}.5 7.25" for time in range(5002))
    assert paths(tmp_path / "a", line, 2, 5000) == {"0": [(0.5, 7.25), (5000.5, 7.25)]}


def test_where_triples_and_quadruples_fit_a_mark_or_a_common_end_decides(tmp_path):
    path, line = tmp_path / "a.movements", "0 1 1 1 2 3 2 3 4 4 5 6\n"
    with pytest.warns(InputWarning, match="#2D or #3D"):
        assert paths(path, line)["0"][2] == (3, 4)
    assert paths(path, "#2D\n" + line)["0"][2] == (3, 4)
    assert paths(path, "#3D\n" + line)["0"][2] == (3, 2)
    assert paths(path, line + "0 1 1 1 2 3 2 3 9 4 5 6")["0"][2] == (3, 4)


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("a.movements", FLAT + "0 1 1 5 2\n", "line 3: its 5 numbers are not whole waypoints"),
        ("a.movements", "#3D\n" + FLAT, "line 2: .* time, x, y and z"),
        ("a.movements", "0 1 1 5 2 2 3 4 4\n", "line 1: .* time goes back from 5.0 to 3.0"),
        ("a.movements", FLAT + "0 1 NaN\n", "line 3: 'NaN' is not a number"),
        ("a.movements", "#3D\n", "is empty"),
        ("a.params", "model=RandomWaypoint\nignore=3600.0\nnn=2\n", "parameters.*movements.gz"),
    ],
)
def test_bad_movements_are_refused_with_their_cause(tmp_path, name, text, words):
    with pytest.raises(InputError, match=words):
        paths(tmp_path / name, text)


@pytest.mark.parametrize(
    "text",
    [
        "0 1 10 20\n0 2 30 40\n1 1 11 20\n1 2 31 40\n",
        "0 10 20\n0 30 40\n",
        "0 1 10 20 0 0\n0 2 30 40 0 0\n0 3 50\n",
        "0 1 2 3 4 5 6 7 8 9 10 11\n" * 4000,
        "0 1 2 3 4 5 6 7 8 9 10 11 12 13 14\n1 1 2 3 4 5 6 7 8 9 10 11 12 13 14\n",
        "# made by setdest\nid,time,x,y,fare\na,0,1,2,$5 set\n",
    ],
    ids=range(6),
)
def test_a_table_is_taken_for_neither(tmp_path, text):
    source = open_source(saved(tmp_path / "a.txt", text), "ues", None, 10_000)
    assert not bonnmotion.recognises(source) and not ns2.recognises(source)


@pytest.mark.parametrize(("mark", "status"), [("", " 0.0"), ("#2D ", "")])
def test_bonnmotion_with_one_number_a_line(tmp_path, mark, status):
    numbers = mark + f"0 10 20{status} 2 12 20{status} 0 50 20{status} 2 54 20{status}"
    scenario = traced(tmp_path, numbers.replace(" ", "\n"), "area.movements")
    assert xs(scenario) == [{"0": 10 + n, "1": 50 + 2 * n} for n in range(3)]
