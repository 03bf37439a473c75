"""Gains that change: matrices by period, and lists by time."""

import io
import re
from itertools import permutations

import numpy as np
import pytest
from support import in_memory, write
from support.site_files import matlab_file, workbook

from greenmec import InputError, InputWarning, Scenario

pytestmark = pytest.mark.filterwarnings("error::greenmec.InputWarning")
FRAMES = np.arange(1, 121).reshape(40, 3) * 1e-6
CUBE = np.arange(1, 25).reshape(4, 3, 2) * 1e-6
AXES = ("period", "ue", "sbs")


def scenario(folder, gains, ues=0, stations=0, **topology):
    for key, count in {"ues": ues, "stations": stations}.items():
        if count:
            ids = "".join(f"{number + 1}\n" for number in range(count))
            topology[key] = write(folder / f"{key}.csv", f"id\n{ids}")
    (path := folder / "gains").write_bytes(gains if isinstance(gains, bytes) else gains.encode())
    return Scenario(topology={"gains": path, **topology}, task={"min_throughput_bits": 0})


def by_period(world):
    rows = world.trajectory.gains
    dense = np.zeros((rows.period.max(), len(world.ues), len(world.stations)))
    dense[rows.period - 1, rows.ue, rows.sbs] = rows.gain
    return dense


def interval_of(world):
    return world.settings.periods.interval_s


def npy(array):
    np.save(file := io.BytesIO(), array)
    return file.getvalue()


def mat(**variables):
    return matlab_file(variables)


def csv(header, label=None, matrix=FRAMES):
    rows = [[*([label(at)] if label else []), *row] for at, row in enumerate(matrix.tolist())]
    return header + "".join(",".join(map(str, row)) + "\n" for row in rows)


def xlsx():
    return workbook([["Frame", 1, 2, 3], *([at, *row] for at, row in enumerate(FRAMES.tolist()))])


def parquet():
    arrow, files = pytest.importorskip("pyarrow"), pytest.importorskip("pyarrow.parquet")
    columns = {str(at): FRAMES[:, at] for at in range(3)} | {"frame": np.arange(40)}
    files.write_table(arrow.table(columns), file := io.BytesIO())
    return file.getvalue()


FORMS = {
    "npy": lambda: npy(FRAMES),
    "DROO": lambda: mat(output_mode=FRAMES > 0, output_tau=FRAMES / 2, input_h=FRAMES),
    "bare": lambda: csv(""),
    "series of UEs": lambda: csv("ue0,ue1,ue2\n"),
    "pandas": lambda: csv(",0,1,2\n", str),
    "frames": lambda: csv("frame,0,1,2\n", lambda at: 10 * at),
    "index": lambda: csv("index,a,b,c\n", str),
    "periods": lambda: csv("Period,a,b,c\n", lambda at: at + 1),
    "xlsx": xlsx,
    "parquet": parquet,
}
ONLY_WITH_AXES = {
    "series of gains": lambda: csv("t,gain_1,gain_2,gain_3\n", lambda at: at / 20),
    "index and time": lambda: csv(",time,a,b,c\n", lambda at: f"{at},{at / 20}"),
    "unreadable times": lambda: csv("time,a,b,c\n", lambda at: f"t{at}"),
    "losses": lambda: csv("path loss (dB),a,b,c\n", str, -10 * np.log10(FRAMES)),
}


@pytest.mark.parametrize("form", FORMS | ONLY_WITH_AXES)
def test_a_matrix_of_periods_and_ues(tmp_path, form):
    gains = (FORMS | ONLY_WITH_AXES)[form]()
    world = scenario(tmp_path, gains, gain_axes=["period", "ue"]).world()
    assert by_period(world) == pytest.approx(FRAMES[:, :, None])


@pytest.mark.parametrize("form", FORMS)
def test_frames_do_not_silently_become_ues(tmp_path, form):
    answers = r'gain_axes = \["period", "ue"\]; if not, .*gain_axes = \["ue", "sbs"\]'
    with pytest.warns(InputWarning) as doubts:
        assert len(scenario(tmp_path, FORMS[form]()).layout().ues) >= 40
    assert re.search(answers, str(doubts[0].message))


def test_a_file_or_the_setting_settles_the_doubt(tmp_path):
    for settings in ({"ues": 40}, {"gain_axes": ["ue", "sbs"]}):
        assert len(scenario(tmp_path, npy(FRAMES), **settings).layout().ues) == 40
    indexed = scenario(tmp_path, FORMS["index"](), gain_axes=["ue", "sbs"]).layout()
    assert (len(indexed.ues), indexed.stations.ids) == (40, ["a", "b", "c"])
    assert len(scenario(tmp_path, npy(FRAMES), gain_axes=["sbs", "ue"]).layout().ues) == 3
    with pytest.warns(InputWarning, match="read as SBSs × UEs, but its rows look like frames"):
        scenario(tmp_path, npy(FRAMES), ues=3).layout()
    with pytest.warns(InputWarning, match=r'columns look like frames.*\["ue", "period"\]'):
        scenario(tmp_path, npy(np.full((2, 300), 1e-6))).layout()
    with pytest.warns(InputWarning, match="look like frames"):
        scenario(tmp_path, mat(input_h=FRAMES[:5])).layout()


@pytest.mark.parametrize("shape", [(60, 20), (10, 3), (100, 10), (12, 1), (3, 40)])
def test_ordinary_shapes_are_not_doubted(tmp_path, shape):
    assert len(scenario(tmp_path, npy(np.full(shape, 1e-6))).layout().ues) == shape[0]


def test_periods_may_run_along_the_columns(tmp_path):
    gains = csv("ue,0,0.05,0.1\n", "ab".__getitem__, FRAMES[:2])
    world = scenario(tmp_path, gains, gain_axes=["ue", "period"]).world()
    assert world.ues.ids == ["a", "b"]
    assert by_period(world)[:, :, 0] == pytest.approx(FRAMES[:2].T)


@pytest.mark.parametrize(
    ("gains", "settings", "interval_s"),
    [
        ("period,a\n3,4e-6\n0,1e-6\n1,2e-6\n", {}, 0.05),
        ("Time (ms),a\n0,1e-6\n200,2e-6\n600,4e-6\n", {}, 0.2),
        ("5,1e-6\n7,2e-6\n11,4e-6\n", {"gain_columns": {"time": 1}}, 2),
    ],
)
def test_a_matrixs_periods_and_times_place_its_rows(tmp_path, gains, settings, interval_s):
    world = scenario(tmp_path, gains, gain_axes=["period", "ue"], **settings).world()
    assert by_period(world).ravel() == pytest.approx([1e-6, 2e-6, 0, 4e-6])
    assert interval_of(world) == interval_s


@pytest.mark.parametrize("order", list(permutations(range(3))))
def test_three_axes_follow_the_setting_or_the_files(tmp_path, order):
    turned, axes = CUBE.transpose(order), [AXES[at] for at in order]
    named = scenario(tmp_path, mat(H=turned), gain_axes=axes).world()
    sized = scenario(tmp_path, npy(turned), ues=3, stations=2).world()
    assert by_period(named) == pytest.approx(CUBE) and by_period(sized) == pytest.approx(CUBE)


@pytest.mark.parametrize("files", [{}, {"ues": 3}])
def test_three_axes_that_nothing_settles_are_doubted(tmp_path, files):
    with pytest.warns(InputWarning, match=r'gain_axes = \["period", "ue", "sbs"\]'):
        assert by_period(scenario(tmp_path, npy(CUBE), **files).world()) == pytest.approx(CUBE)


def test_matlab_drops_a_last_axis_of_size_one(tmp_path):
    world = scenario(tmp_path, mat(H=FRAMES), gain_axes=list(AXES)).world()
    assert by_period(world).shape == (40, 3, 1)


@pytest.mark.parametrize(
    ("gains", "settings", "words"),
    [
        (npy(CUBE), {"gain_axes": ["ue", "sbs"]}, "3 axes, of 4 × 3 × 2, but .* names 2"),
        (csv(""), {"gain_axes": list(AXES)}, "2 axes"),
        (npy(CUBE), {"ues": 5}, "does not fit 5 UEs"),
        (npy(-CUBE), {"gain_axes": list(AXES)}, r"entry \(1, 1, 1\)"),
        (npy(FRAMES), {"gain_axes": ["period", "ue"], "ues": 4}, "for 3 UEs and that file has 4"),
        ("period,a\n1,1e-6\n1,2e-6\n", {"gain_axes": ["period", "ue"]}, "row 3.*on row 2"),
        ("a,b\n.1,.1\n.1,.1\nx,.1\n", {"gain_axes": ["period", "ue"]}, "row 4: 'x' is not a"),
        ("t,gain_1,gain_2\n0,1e-6,1e-6\n", {}, r'gain_axes = \["period", "ue"\]'),
        ("n,ue,sbs,gain\n0,a,A,1e-6\n1,a,A,1e-6\n", {}, r"gain_columns = \{ time = .*period"),
        ("t,ue,sbs,gain\n0,a,A,1e-6\n0,a,A,2e-6\n", {}, "already have a gain on row 2"),
        ("t,ue,sbs,gain\n0,a,A,1e-6\n1,a,A,2e-6\n", {"gain_columns": {"time": False}}, "already"),
        ("t,ue,sbs,gain\n0,a,A,1e-6\nsoon,a,A,2e-6\n", {}, "row 3.*soon"),
        ("t,ue,sbs,gain\n0,a,A,.1\n1,a,A,.1\n2,a,A,.1\n5e7,a,A,.1\n", {}, "10,000,000 periods"),
    ],
    ids=lambda value: value[:25] if isinstance(value, str) else "",
)
def test_refusals_name_their_cause(tmp_path, gains, settings, words):
    with pytest.raises(InputError, match=words):
        scenario(tmp_path, gains, **settings).world()


def log(heading, times, cube=CUBE):
    """`times` gives those of a link in a period. Its rows there scatter around the gain."""
    rows = []
    for (period, ue, sbs), gain in np.ndenumerate(cube):
        own = times(period, 2 * ue + sbs)
        shares = 1 + (np.arange(len(own)) - (len(own) - 1) / 2) / 10
        rows += [f"{t}\t{sbs}\t{ue}\t{gain * s}\n" for t, s in zip(own, shares, strict=True)]
    return f"{heading}\tCellId\tIMSI\tgain\n" + "".join(rows)


LOGS = {
    "even": ("Time(sec)", lambda k, link: [0.02 + k / 8], 0.125),
    "one after another": ("% time", lambda k, link: [k / 10 + link / 1000], 0.1),
    "all through the step": ("time", lambda k, link: [k / 10 + link / 61], 0.1),
    "early and late": ("time", lambda k, link: [1 + k / 10 + (k * 7 + link) % 5 / 1000], 0.1),
    "some twice": ("time", lambda k, link: [k / 10, k / 10 + 0.03][: 1 + (link == k)], 0.1),
    "all thrice": ("time", lambda k, link: [k / 10 + n / 200 for n in range(3)], 0.1),
    "twice at once": ("time", lambda k, link: [k, k], 1),
    "backwards": ("time_ms", lambda k, link: [500 * k + 1, 500 * k], 0.5),
    "Unix times": ("timestamp", lambda k, link: [1769443022.1 + k / 10], 0.1),
    "dates": ("date", lambda k, link: [f"2026-01-26 10:0{k}:0{link % 2}"], 60),
}


@pytest.mark.parametrize("form", LOGS)
def test_a_list_by_time(tmp_path, form):
    heading, times, interval_s = LOGS[form]
    world = scenario(tmp_path, log(heading, times)).world()
    assert by_period(world) == pytest.approx(CUBE)
    assert interval_of(world) == interval_s


@pytest.mark.parametrize("steps", [(0, 1, 2, 5), (0, 1, 3, 5), (0, 3, 4, 7), (0, 1, 6, 7)])
def test_a_missing_step_is_a_period_without_gains(tmp_path, steps):
    world = scenario(tmp_path, log("time", lambda k, link: [steps[k] / 5 + link / 500])).world()
    assert by_period(world)[list(steps)] == pytest.approx(CUBE)
    assert (len(by_period(world)), interval_of(world)) == (steps[-1] + 1, 0.2)


def test_rounded_times_do_not_drift_from_their_periods(tmp_path):
    gains = log("time", lambda k, link: [round(k / 3, 2)], np.full((900, 1, 1), 1e-6))
    assert by_period(scenario(tmp_path, gains).world()).ravel() == pytest.approx([1e-6] * 900)


def test_doubtful_times_are_warned_of(tmp_path):
    with pytest.warns(InputWarning, match="only 4 of 102 periods have a gain"):
        scenario(tmp_path, log("time", lambda k, link: [(0, 1, 100, 101)[k]])).world()
    with pytest.warns(InputWarning, match="most links have only one row"):
        scenario(tmp_path, log("time", lambda k, link: [0, 9][: 1 + (not link)], CUBE[:1])).world()


@pytest.mark.parametrize("time", ["2026-01-2{}", "{}", "last spring", ""])
def test_a_time_beside_links_that_come_once_changes_nothing(tmp_path, time):
    world = scenario(tmp_path, log("date", lambda k, link: [time.format(link)], CUBE[:1])).world()
    assert world.links.gain == pytest.approx(CUBE[0].ravel())


def test_a_period_column_wins_over_time(tmp_path):
    gains = "time,period,ue,sbs,gain\n0,1,a,A,1e-6\n1,2,a,A,2e-6\n5,0,a,A,3e-6\n"
    world = scenario(tmp_path, gains).world()
    assert by_period(world).ravel() == pytest.approx([3e-6, 1e-6, 2e-6])


def test_an_sbs_of_a_matrix_may_be_named_like_a_time(tmp_path):
    for header in ("S,T", "T,U", "Times Square,Pier", "sbs0,sbs1"):
        network = scenario(tmp_path, f"{header}\n1e-6,2e-6\n").layout()
        assert network.stations.ids == header.split(",")


@pytest.mark.parametrize(
    ("gains", "settings"),
    [
        (log("time", lambda k, link: [(0, 2, 4, 8)[k]]), {}),
        (npy(CUBE[:, :, 0]), {"gain_axes": ["period", "ue"]}),
    ],
    ids=["by time", "by period"],
)
def test_a_saved_run_repeats(tmp_path, gains, settings):
    first = in_memory(scenario(tmp_path, gains, **settings), method="pricing", out=tmp_path / "run")
    again = in_memory(first.folder)
    assert len(first.by_period) >= 4 and again.energy_j == first.energy_j
    assert [p.allocation for p in again.by_period] == [p.allocation for p in first.by_period]
