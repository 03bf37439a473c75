"""Gains as lists and as matrices, in every unit."""

import io

import numpy as np
import pytest
from scipy import sparse
from support import in_memory, write
from support.site_files import UES, layout, matlab_file, zipped

from greenmec import InputError, InputWarning, Scenario

pytestmark = pytest.mark.filterwarnings("error::greenmec.InputWarning")
STATIONS = "id\nA\nB\nC\n"
MATRIX = np.array([[1e-4, 0, 1e-6], [1e-7, 1e-5, 1e-3]])


def matrix_of(network):
    dense = np.zeros((len(network.ues), len(network.stations)))
    dense[network.links.ue, network.links.sbs] = network.links.gain
    return dense


def npy(array):
    np.save(file := io.BytesIO(), array)
    return file.getvalue()


def mat(**variables):
    return matlab_file(variables, do_compression=True)


def as_list(header, value, no_link):
    rows = [
        f"{ue},{sbs},{value(gain) if gain else no_link}\n"
        for ue, gains in zip(["007", "08"], MATRIX, strict=True)
        for sbs, gain in zip("ABC", gains, strict=True)
    ]
    return header + "".join(rows)


def loss(gain):
    return round(-10 * np.log10(gain))


FORMS = {
    "loss by its words": as_list("User Name,Cell,Path Loss (dB)\n", loss, ""),
    "PL": as_list("UE index,BS_ID,PL_dB\n", loss, "inf"),
    "dB by its words": as_list("device,enb,channelGainDb\n", lambda gain: -loss(gain), "-Inf"),
    "linear by its words": as_list("imsi,site no,Channel gain\n", str, "NaN"),
    "matrix": "user;A;B;C\n007;1,0e-4;0;1e-6\n08;1e-7;1e-5;0,001\n",
    "matrix in another order": ",C,A,B\n08,1e-3,1e-7,1e-5\n007,1e-6,1e-4,n/a\n",
    "matrix of losses": "Survey\nPath loss [dB],A,B,C\n007,40,,60\n08,70,50,30\n",
    "matrix with SBSs in its rows": ",007,08\nA,1e-4,1e-7\nB,,1e-5\nC,1e-6,1e-3\n",
    "matrix without a corner": '"A" "B" "C"\n"007" 1e-4 NA 1e-6\n"08" 1e-7 1e-5 1e-3\n',
    "matrix with only a header": "A,B,C\n1e-4,0,1e-6\n1e-7,1e-5,1e-3\n",
    "bare matrix": "1e-4 0 1e-6\n1e-7 1e-5 1e-3\n",
    "npy": npy(MATRIX),
    "npy in Fortran's order": npy(np.asfortranarray(MATRIX.astype(">f8"))),
    "npy the other way round": npy(MATRIX.T),
    "npz": zipped(H_npy=npy(MATRIX)),
    "mat": mat(H=MATRIX, noise=1e-9, note="text"),
    "sparse mat": mat(H=sparse.csc_matrix(MATRIX)),
    "mat of losses": mat(PL_dB=np.array([[40, np.inf, 60], [70, 50, 30]])),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_links(tmp_path, form):
    assert matrix_of(layout(tmp_path, UES, STATIONS, FORMS[form])) == pytest.approx(MATRIX)


def test_columns_by_number_and_a_matrixs_unit_by_setting(tmp_path):
    numbers = {"ue": 1, "sbs": 2, "path_loss_db": 3}
    listed = layout(tmp_path, UES, STATIONS, as_list("", loss, ""), gain_columns=numbers)
    decibels = "-40,,-60\n-70,-50,-30\n"
    with pytest.raises(InputError, match=r'row 1, column 1: -40 .* topology.gain_unit = "db"'):
        layout(tmp_path, UES, STATIONS, decibels)
    for network in (listed, layout(tmp_path, UES, STATIONS, decibels, gain_unit="db")):
        assert matrix_of(network) == pytest.approx(MATRIX)


@pytest.mark.parametrize(
    ("gains", "settings", "words"),
    [
        (
            as_list("ue,sbs,gain_db\n", lambda gain: loss(gain) / 2, ""),
            {},
            'path_loss_db = "gain_db"',
        ),
        (as_list("ue,sbs,loss\n", loss, ""), {"gain_columns": {"gain": "loss"}}, "above 0 dB"),
        (as_list("ue,sbs,path_loss\n", str, ""), {}, "may be linear"),
        ("40,55,60\n70,50,30\n", {}, 'gain_unit = "loss-db"'),
    ],
)
def test_gains_that_amplify_are_doubted(tmp_path, gains, settings, words):
    with pytest.warns(InputWarning, match=words):
        layout(tmp_path, UES, STATIONS, gains, **settings)


def test_a_height_is_not_taken_for_the_gain(tmp_path):
    gains = "H,ue,sbs,attenuation\n12,007,A,40\n12,08,B,50\n"
    with pytest.warns(InputWarning, match="attenuation is used as path_loss_db, but H could"):
        assert layout(tmp_path, gains=gains).links.gain == pytest.approx([1e-4, 1e-5])
    layout(tmp_path, gains=gains, gain_columns={"path_loss_db": "attenuation"})


@pytest.mark.parametrize(
    ("form", "ues", "stations"),
    [("PL", ["007", "08"], ["A", "B", "C"]), ("npy", ["1", "2"], ["1", "2", "3"])],
)
def test_a_gains_file_is_enough(tmp_path, form, ues, stations):
    network = layout(tmp_path, None, None, FORMS[form])
    assert (network.ues.ids, network.stations.ids) == (ues, stations)
    scenario = Scenario(topology={"gains": tmp_path / "gains.csv"}, task={"min_throughput_bits": 0})
    result = in_memory(scenario, method="pricing", out=tmp_path / "run")
    assert in_memory(tmp_path / "run").allocation == result.allocation


def test_gains_for_the_generated_sites_keep_those_sites(tmp_path):
    path = write(tmp_path / "g.csv", "ue,sbs,gain\n3,2,1e-4\n2,1,1e-4\n1,1,1e-4\n")
    network = Scenario(topology={"gains": path, "ues_per_mvno": 1}).layout()
    assert (network.ues.ids, len(network.stations)) == (["1", "2", "3"], 20)


def test_a_bare_matrix_follows_the_rows_of_the_file_also_where_some_are_left_out(tmp_path):
    stations = "id,lat,lon\nA,54.32,10.14\nB,54.5,10.14\nC,54.321,10.14\n"
    with pytest.warns(InputWarning, match="leaves out 1"):
        network = layout(
            tmp_path, UES, stations, npy(MATRIX), bounding_box={"latitude": [54, 54.4]}
        )
    assert matrix_of(network) == pytest.approx(MATRIX[:, [0, 2]])


@pytest.mark.parametrize(
    ("gains", "words"),
    [
        ("1,1,1e-4\n2,1,1e-5\n", "looks like a list"),
        ("from,to,value\n1,1,1e-4\n2,1,1e-5\n", "looks like a list"),
        ("007,A,1e-4\n08,B,1e-5\n", "gain_columns"),
        ("ue,sbs,level\n007,A,-80\n", "no gain column; its columns are ue, sbs, level"),
        ("ue,sbs,rsrp\n007,A,-80\n", "'rsrp' is a received power.*sent_power_w"),
        ("ue,sbs,gain\n007,A,#DIV/0!\n", "row 2: gain is '#DIV/0!', which is a spreadsheet's"),
        ("ue,A,B\n007,1e-4,#REF!\n08,1e-4,0\n", "row 2: a gain is '#REF!', which is a spread"),
        ("ue,A,B\n007,1e-4\n08,1e-4,1e-5\n", "row 2: 2 cells, and not 3"),
        ("ue,A,A\n007,1e-4,1e-5\n", "heads two"),
        (npy(np.full((2, 5), 1e-4)), "it is for 5 SBSs and that file has 3"),
        (npy(np.ones((2, 3, 4, 5))), r"shape \(2, 3, 4, 5\)"),
        (npy(MATRIX * 1j), "complex"),
        (npy(MATRIX.astype(object)), "not numbers"),
        (npy(MATRIX)[:-9], "not a readable .npy"),
        (mat(H=MATRIX)[:150], "not a readable .mat"),
        (mat(H=MATRIX, G=MATRIX), r'holds H, G: .*topology.parts = \{ gains = "H"'),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_what_cannot_be_read_is_refused_with_its_cause(tmp_path, gains, words):
    with pytest.raises(InputError, match=words):
        layout(tmp_path, UES, STATIONS, gains)


def test_a_matlab_variable_can_be_named(tmp_path):
    network = layout(tmp_path, UES, STATIONS, mat(H=MATRIX / 2, G=MATRIX), parts={"gains": "G"})
    assert matrix_of(network) == pytest.approx(MATRIX)


@pytest.mark.parametrize(
    ("heading", "value", "named"),
    [
        ("rsrp_dbm", "-81", {}),
        ("RSSI", "-81", {"gain_db": "RSSI"}),
        ("rx power (dBW)", "-111", {}),
        ("received (mW)", repr(10**-8.1), {"gain": "received (mW)"}),
    ],
)
def test_a_received_power_is_divided_by_the_power_that_was_sent(tmp_path, heading, value, named):
    gains = f"ue,sbs,{heading}\n007,A,{value}\n08,A,{value}\n"
    network = layout(tmp_path, gains=gains, gain_columns=named, sent_power_w="15 dBm")
    np.testing.assert_allclose(10 * np.log10(network.links.gain), -96)
    if named:
        with pytest.warns(InputWarning, match="is a received power.*sent_power_w"):
            layout(tmp_path, gains=gains, gain_columns=named)
