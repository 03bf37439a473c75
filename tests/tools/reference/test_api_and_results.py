"""The pages on commands, the API, results and trace statistics lack nothing that users meet."""

import csv
import json
import re

import pytest
import typer.main
from support.manual import DOCS

import greenmec
from greenmec.cli import app
from greenmec.launcher.hosts.hosts_file import read_hosts

NAMES = "commands", "python-api", "results", "trace-stats"
SMALL = {"topology": {"ues_per_mvno": 2}, "task": {"min_throughput_bits": 0}}
EDGE = {"compute": {"server_hz": 2e10}}
CASES = {
    "admm": ("admm", {}),
    "pricing": ("pricing", {}),
    "periods": ("pricing", {"periods": {"count": 2}}),
    "compute": ("bidding", EDGE),
    "live": ("bidding", EDGE | {"periods": {"count": 2, "live": True, "interval_s": 0.5}}),
}


@pytest.fixture(scope="module")
def pages():
    """tests/project/test_docs.py checks that these are what the code gives."""
    return {name: (DOCS / f"reference/{name}.md").read_text("utf-8") for name in NAMES}


def section(page, heading):
    return re.split(r"^## ", page.partition(f"# {heading}\n")[2], flags=re.M)[0]


def lacking(text, names):
    return [name for name in names if f"`{name}`" not in text]


def columns(path):
    with path.open() as file:
        return next(csv.reader(file))


def keys_in(value):
    if isinstance(value, dict):
        return set(value).union(*map(keys_in, value.values()))
    return set().union(*map(keys_in, value)) if isinstance(value, list) else set()


def test_every_public_name_has_a_heading(pages):
    headings = re.findall(r"^## (.*)", pages["python-api"], re.M)
    assert {*greenmec.__all__, "Network", "OffloadingEnv"} <= set(headings)


def test_every_command_has_its_options(pages):
    commands = dict(typer.main.get_command(app).commands)
    commands |= {f"trace {name}": one for name, one in commands.pop("trace").commands.items()}
    for name, command in commands.items():
        text = pages["commands"].partition(f"### {name}\n")[2].partition("\n#")[0]
        flags = [flag for one in command.params for flag in one.opts if flag.startswith("-")]
        assert command.hidden or (
            text and all(f"| `{f}" in text or f", `{f}" in text for f in flags)
        )


@pytest.mark.parametrize("name", NAMES)
def test_a_page_is_plain_markdown(pages, name):
    text = re.sub(r"```.*?```|<!--.*?-->", "", pages[name], flags=re.S)
    assert [span for span in re.findall(r"`[^`]*`", text) if "&#" in span] == []
    assert not re.search(r"<\w|^`[^`]*`: ", re.sub(r"(?<=.)`[^`\n]*`(?!:)", "", text), re.M)


def test_the_example_of_a_hosts_file_is_one(pages, tmp_path):
    example = re.search(r"```toml\n(.*?)```", section(pages["commands"], "Hosts file"), re.S)
    (tmp_path / "hosts.toml").write_text(example[1])
    assert len(read_hosts(tmp_path / "hosts.toml")) == 5


@pytest.mark.parametrize("case", CASES)
def test_all_that_a_run_writes_is_described(pages, tmp_path, case):
    method, tables = CASES[case]
    network = "zmq" if case == "live" else "memory"
    greenmec.run(greenmec.Scenario(**SMALL | tables), method=method, network=network, out=tmp_path)
    page = pages["results"]
    files = [path.name + "/" * path.is_dir() for path in tmp_path.iterdir()]
    assert lacking(section(page, "Run folder"), files) == []
    result = json.loads((tmp_path / "result.json").read_text())
    assert lacking(section(page, "result.json"), result) == []
    for path in tmp_path.glob("*.csv"):
        assert lacking(section(page, path.name) + "`period`", columns(path)) == []

    stats, status = greenmec.trace_stats(tmp_path), greenmec.status(tmp_path)
    names = {*stats["agents"], *stats["by_step"], *stats["by_kind"], *stats["dropped"]}
    assert lacking(pages["trace-stats"], keys_in(stats) - names | set(stats)) == []
    assert lacking(section(page, "Keys of status"), keys_in(status) - names) == []
    message = next(greenmec.trace_messages(tmp_path))
    assert lacking(section(pages["python-api"], "trace_messages"), message) == []


def test_all_that_a_sweep_writes_is_described(pages, tmp_path):
    scenario = greenmec.Scenario(**SMALL | EDGE, periods={"count": 2})
    greenmec.sweep(
        scenario, out=tmp_path, methods=["bidding", "no-offloading"], seeds=1, processes=1
    )
    text = section(pages["results"], "Sweep folder")
    assert lacking(text, [path.name for path in tmp_path.iterdir() if path.suffix != ".pdf"]) == []
    for path in tmp_path.glob("*.csv"):
        own = text.partition(f"### {path.name}\n")[2].partition("\n#")[0]
        assert lacking(own, columns(path)) == []


def test_all_that_the_environment_returns_is_described(pages):
    env = greenmec.OffloadingEnv(greenmec.Scenario(**SMALL | EDGE), bound=False)
    _, first = env.reset(seed=1)
    observation, *_, info = env.step(env.action_space.sample(mask=first["action_mask"]))
    text = section(pages["python-api"], "OffloadingEnv")
    assert lacking(text, [*first, *observation, *info]) == []
