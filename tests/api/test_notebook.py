"""Results in a notebook, and as data frames."""

import pickle
import shutil

import pandas as pd
import pytest
from support import ROOT, SMALL, in_memory

import greenmec

MOVING = SMALL.replace({"periods.count": 3, "mobility.speed_m_s": 30})


@pytest.mark.slow
def test_the_example_notebook_runs(tmp_path):
    import nbclient  # here, so that the quick tests do not wait for it
    import nbformat

    notebook = nbformat.read(ROOT / "examples/tour.ipynb", as_version=4)
    nbclient.execute(notebook, cwd=tmp_path, timeout=300)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert [output for output in outputs if output.get("name") == "stderr"] == []
    pages = [output.get("data", {}).get("text/html", "") for output in outputs]
    results = [page for page in pages if "<img" in page]
    assert len(results) == 3 and all(">converged<" in page for page in results)


@pytest.mark.parametrize("scenario", [SMALL, MOVING], ids=["one period", "several"])
def test_the_frames_are_the_run_folders_tables(tmp_path, scenario):
    result = in_memory(scenario, method="pricing", out=tmp_path)
    frames, ids = result.frames(), dict.fromkeys(("ue", "mvno", "sbs", "inp"), str)
    for name, frame in frames._asdict().items():
        if name != "periods" or result.periods:
            table = pd.read_csv(tmp_path / f"{name}.csv", dtype=ids).dropna(axis=1, how="all")
            pd.testing.assert_frame_equal(frame[table.columns], table, check_dtype=False)
        assert set(frame["period"]) == set(range(1, (result.periods or 1) + 1))
    assert frames.periods["energy_j"].sum() == pytest.approx(result.energy_j)


def test_a_result_without_an_allocation_has_empty_frames_and_no_map():
    result = in_memory(SMALL.replace({"task.min_throughput_bits": 1e12}))
    allocation, history, periods = result.frames()
    assert allocation.empty and history.empty and periods["energy_j"].isna().all()
    assert "infeasible" in result._repr_html_() and "<img" not in result._repr_html_()


@pytest.mark.slow
def test_a_result_shows_the_same_however_it_was_come_by(tmp_path):
    result = in_memory(MOVING, method="pricing", out=tmp_path)
    loaded = greenmec.load_result(tmp_path)
    assert "Periods" in result._repr_html_() and result._repr_html_() == loaded._repr_html_()
    maps = [one._repr_html_().split("<img")[1] for one in (*result.by_period, loaded.by_period[2])]
    assert len(set(maps)) == 3 and maps[2] == maps[3]
    plain = greenmec.baseline("strongest-signal", SMALL, time_limit_s=None)
    assert pickle.loads(pickle.dumps(plain)) == plain == plain.with_view(None)


def test_users_text_stays_text_and_a_missing_map_is_explained(tmp_path):
    scenario = greenmec.Scenario.from_gains([[1e-3]], task={"min_throughput_bits": 0})
    name = "<script>alert(1)</script>"
    page = in_memory(scenario).model_copy(update={"method": name})._repr_html_()
    assert "&lt;script&gt;" in page and name not in page and "have no positions" in page
    stored = shutil.copytree(ROOT / "tests/stored/format-2-admm", tmp_path / "run")
    (stored / "scenario.toml").unlink()
    assert "<img" in greenmec.load_result(stored)._repr_html_()
