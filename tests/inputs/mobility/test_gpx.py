"""GPX tracks, and the XML that people save or cut off."""

import re

import pytest
from support import write

from greenmec import InputError, InputWarning, Scenario

pytestmark = pytest.mark.filterwarnings("error::greenmec.InputWarning")

OPENING = (
    '<?xml version="1.0" encoding="UTF-8"?>\n<gpx xmlns="http://www.topografix.com/GPX/1/1">\n'
)


def point(second, more=""):
    time = f"<time>2024-03-05T08:00:{second:02}Z</time>"
    return f'<trkpt lat="{48 + second / 1e4:.4f}" lon="11.5">{time}{more}</trkpt>\n'


def track(name="", seconds=(0, 10, 20)):
    name = name and f"<name>{name}</name>"
    return f"<trk>{name}<trkseg>\n{''.join(map(point, seconds))}</trkseg></trk>\n"


def gpx(*parts):
    return OPENING + "".join(parts) + "</gpx>\n"


def latitudes(path, content=None):
    """For each period, that of each UE that is present."""
    if content is not None:
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
    layouts = (inputs.layout.ues for inputs in Scenario(mobility={"trace": path}).world())
    return [dict(zip(u.ids, u.positions[:, 0].round(6).tolist(), strict=True)) for u in layouts]


def ride(*names, periods=3):
    return [dict.fromkeys(names, latitude) for latitude in (48, 48.001, 48.002)[:periods]]


def test_each_track_is_a_ue_of_its_own(tmp_path):
    others = (
        "<metadata><name>file</name><time>2020-01-01T00:00:00Z</time></metadata>"
        '<wpt lat="1" lon="1"><name>inn</name><time>2024-03-05T08:00:00Z</time></wpt>'
        '<rte><name>plan</name><rtept lat="1" lon="1"><time>2024-03-05T08:00:00Z</time>'
        "</rtept></rte>"
    )
    names = "run", "", " <![CDATA[run]]>\n", "run (2)", "A &amp; B"
    found = latitudes(tmp_path / "a.gpx", gpx(others, *map(track, names)))
    assert found == ride("run", "track 2", "run (2)", "run (2) (2)", "A & B")


@pytest.mark.parametrize("prefix", ["", "g:"])
def test_segments_join_and_other_names_and_times_do_not_count(tmp_path, prefix):
    more = (
        "<name>bend</name><extensions><time>1999-01-01T00:00:00Z</time></extensions>"
        '<x:time>5</x:time><time xmlns="urn:other">6</time>'
    )
    text = gpx(
        "<trk><extensions><name>red</name></extensions><link><name>site</name></link>",
        f"<trkseg>{point(0, more)}{point(10)}</trkseg><trkseg/><trkseg>{point(20, more)}</trkseg>",
        "</trk>",
    )
    text = re.sub(r"<(/?)(?=\w+[\s/>])", rf"<\1{prefix}", text.replace("GPX/1/1", "GPX/1/0"))
    assert latitudes(tmp_path / "a.xml", text) == ride("track 1")


@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_it_opens_when_saved_again_and_keeps_its_line_numbers(tmp_path, encoding, line_end):
    text = ("\n \n" + gpx(track("Zoë"))).replace("\n", line_end)
    assert latitudes(tmp_path / "a.gpx", text.encode(encoding)) == ride("Zoë")
    with pytest.raises(InputError, match="line 7: a track point needs both lat and lon"):
        latitudes(tmp_path / "a.gpx", text.replace('lat="48.0010"', "").encode(encoding))


def test_a_declared_code_page_is_used_only_where_it_is_not_unicode(tmp_path):
    text = gpx(track("Юля")).replace("UTF-8", "windows-1251")
    for encoding in ("cp1251", "utf-8", "utf-16"):
        assert latitudes(tmp_path / "a.gpx", text.encode(encoding)) == ride("Юля")
    with pytest.warns(InputWarning, match="Windows-1252"):
        assert latitudes(tmp_path / "a.gpx", gpx(track("Zoë")).encode("cp1252")) == ride("Zoë")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_cut_file_gives_its_whole_points(tmp_path, encoding):
    before, _, after = gpx(track("Zoë")).partition(point(20))
    last = point(20, "<desc>à pied</desc>")
    data = (before + last + after).encode(encoding)
    for end in range(len(before.encode(encoding)), len((before + last[:-2]).encode(encoding)), 9):
        with pytest.warns(InputWarning, match="cut off"):
            assert latitudes(tmp_path / "a.gpx", data[:end]) == ride("Zoë", periods=2)


def test_points_without_a_time_are_left_out(tmp_path):
    untimed = '<trkpt lat="1" lon="1"/>\n<trkpt lat="1" lon="1"><time> </time></trkpt>'
    with pytest.warns(InputWarning, match="2 track points without a time, the first at line 5"):
        text = gpx(track("a")).replace(point(10), untimed + point(10))
        assert latitudes(tmp_path / "a.gpx", text) == ride("a")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (gpx('<wpt lat="1" lon="1"/>'), "only waypoints"),
        (gpx('<rte><rtept lat="1" lon="1"/></rte>'), "a planned route"),
        (gpx('<trk><trkseg><trkpt lat="1" lon="1"/></trkseg></trk>'), "only positions"),
        (gpx(), "nothing was recorded"),
        (gpx(track().replace("</time>", "", 1)), "line 4: the XML is damaged: mismatched tag"),
        (gpx(track(), "<!-- ", track()), "line 8: the XML is damaged: a tag or comment does not"),
        (gpx(track()) * 2, "line 9: the XML is damaged"),
        (gpx(track("&a;")).replace("<gpx", '<!DOCTYPE gpx [<!ENTITY a "b">]><gpx'), "entities"),
    ],
)
def test_a_refusal_gives_the_true_cause(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        latitudes(tmp_path / "a.gpx", text)


def test_a_file_of_waypoints_does_not_stop_its_folder(tmp_path):
    write(tmp_path / "rides/a.gpx", gpx(track()))
    write(tmp_path / "rides/b.gpx", gpx(track()))
    write(tmp_path / "rides/inns.gpx", gpx('<wpt lat="1" lon="1"/>'))
    with pytest.warns(InputWarning, match="inns.gpx"):
        assert list(map(len, latitudes(tmp_path / "rides"))) == [2, 2, 2]
