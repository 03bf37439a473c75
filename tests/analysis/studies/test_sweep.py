"""`greenmec sweep` and `greenmec figures`."""

import csv
import signal

import psutil
import pytest
from support import (
    SMALL,
    SMALL_TOML,
    cli,
    finished,
    gone,
    in_memory,
    refused,
    started,
    until,
    write,
)

import greenmec
from greenmec.analysis.studies.experiments import Effort
from greenmec.analysis.studies.figures import write_figures
from greenmec.analysis.studies.findings import interval

pytestmark = pytest.mark.slow


def table(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


async def test_a_killed_sweep_leaves_no_worker_and_goes_on_where_it_was(tmp_path):
    out, scenario = tmp_path / "out", write(tmp_path / "s.toml", SMALL_TOML)
    journal = out / "journal.jsonl"
    arguments = ["sweep", scenario, "--out", out, "--seeds", 4, "--vary", "task.bits=5e6,1e7"]
    arguments += ["--vary", "topology.placement=normal,uniform", "--methods", "pricing,optimal"]
    async with started(*arguments) as sweep:
        await until(lambda: journal.exists() and journal.read_text().count("\n") > 2)
        workers = psutil.Process(sweep.pid).children(recursive=True)
        sweep.send_signal(signal.SIGKILL)
        await finished(sweep)
    await until(lambda: all(map(gone, workers)))
    before = journal.read_text()
    assert workers and before.count("\n") < 32
    journal.write_text(before + '["cut short')

    assert "32 runs: 32 converged" in cli(*arguments).stdout
    assert journal.read_text().startswith(before) and journal.read_text().count("\n") == 32
    rows = table(out / "sweep.csv")
    assert list(rows[0])[:5] == ["task.bits", "topology.placement", "method", "seed", "status"]
    row = rows[-2]
    alone = in_memory(SMALL.replace({"topology.placement": "uniform"}), method="pricing", seed=4)
    assert (float(row["energy_j"]), int(row["bytes"])) == (alone.energy_j, alone.bytes)
    assert (out / "sweep.png").read_bytes().startswith(b"\x89PNG")
    refused(cli("sweep", "--out", out), "another scenario")


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--vary", "task.bit=1,2"], "task.bit"),
        (["--vary", "task.bits=1,-2"], "-2"),
        (["--vary", "task.bits"], "KEY=VALUE"),
        (["--seeds", "many"], "--seeds"),
        (["--seeds", "1000000000"], "limit"),
        (["--metric", "joy"], "energy_j"),
        (["--against", "optimal"], "one of the methods, admm, pricing"),
        (["--vary", "mobility.speed_m_s=[1,2],[4,3]"], "low to high"),
    ],
)
def test_a_bad_sweep_is_refused_before_anything_is_written(tmp_path, flags, words):
    refused(cli("sweep", "--out", tmp_path / "out", *flags), words)
    assert not (tmp_path / "out").exists()


def test_a_sweep_runs_on_a_dask_cluster(tmp_path):
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with distributed.LocalCluster(n_workers=2, **local) as cluster:
        rows = greenmec.sweep(
            SMALL, out=tmp_path, seeds=[1, 2], scheduler=cluster.scheduler_address
        )
        assert cluster.scheduler.n_tasks >= 4
    expected = [in_memory(SMALL, method=row["method"], seed=row["seed"]).energy_j for row in rows]
    assert [row["energy_j"] for row in rows] == expected and len(rows) == 4


def test_the_confidence_interval_is_students():
    assert interval([1.0, 2.0, 3.0]) == pytest.approx(4.3027 / 3**0.5, rel=1e-4)


def test_each_figure_comes_with_its_pdf_and_its_data(tmp_path):
    effort = Effort(1, 1, 1, 90, 5, stops=(10, 20), ues=(2, 20), stations=(1, 6))
    options = {"processes": None, "scheduler": None, "overwrite": False}
    write_figures(tmp_path, effort, on_progress=lambda *_: None, **options)
    for name in ("fig2", "fig3", "fig4", "fig5", "fig6", "fig7", "overhead"):
        assert (tmp_path / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        assert (tmp_path / f"{name}.pdf").read_bytes().startswith(b"%PDF")
        assert table(tmp_path / f"{name}.csv")
    fig3 = table(tmp_path / "fig3.csv")
    assert {(row["ues_per_mvno"], row["floor_dropped"]) for row in fig3} == {
        ("2", "True"),
        ("20", "False"),
    }
    (printed,) = [row for row in fig3 if "ρ = 0.1" in row["curve"] and row["ues_per_mvno"] == "20"]
    as_printed = greenmec.Scenario(algorithm={"rho": 0.1, "rho_growth": 1, "max_iterations": 90})
    assert float(printed["energy_j"]) == in_memory(as_printed).energy_j
    assert len(table(tmp_path / "claims.csv")) == 9
