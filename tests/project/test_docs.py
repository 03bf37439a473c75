"""The manual keeps up with the code."""

import re
import shlex

import pytest
import typer.main
from support import ROOT

import greenmec
from greenmec.agents.loading.finding import load_method
from greenmec.agents.methods.method import BUILT_IN
from greenmec.cli import app
from greenmec.offloading.model.settings import flatten
from greenmec.protocol.messages import compute, live, periods
from greenmec.protocol.messages.common import COMMON

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]


def page(name):
    return (ROOT / "docs" / name).read_text("utf-8")


def test_every_scenario_key_and_result_key_is_described():
    keys = {key.rpartition(".")[2] for key in flatten(greenmec.Scenario().model_dump())}
    assert [key for key in keys if f"`{key}`" not in page("scenario.md")] == []
    stored = greenmec.Result(status="converged", method="admm", seed=1).model_dump()
    assert [key for key in stored if f"`{key}`" not in page("results.md")] == []


def test_every_message_is_listed_with_its_step_and_fields():
    for payload in (
        *COMMON,
        *periods.MESSAGES,
        *compute.MESSAGES,
        *live.MESSAGES,
        *(kind for name in BUILT_IN for kind in load_method(name).messages),
    ):
        (row,) = re.findall(
            rf"^\| `{payload.kind}` \| {payload.step} .*", page("protocol.md"), re.M
        )
        assert [field for field in payload.model_fields if f"`{field}`" not in row] == []


def test_the_example_method_is_shown_as_it_is():
    shown = re.search(r"```python\n(.*?)```", page("own-method.md"), re.S)[1]
    assert (ROOT / "examples/equal_shares.py").read_text().endswith(shown)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["python.md", "periods.md", "live.md", "policies.md"])
def test_the_python_example_runs(tmp_path, monkeypatch, capsys, name):
    monkeypatch.chdir(tmp_path)
    for example in re.findall(r"```python\n(.*?)```", page(name), re.S):
        exec(example, {})
    assert capsys.readouterr().out.startswith("converged")


def test_every_command_shown_is_understood():
    blocks = [re.findall(r"```sh\n(.*?)```", path.read_text("utf-8"), re.S) for path in PAGES]
    text = "".join(block for page in blocks for block in page).replace("\\\n", "")
    lines = re.findall(r"\bgreenmec (.*)", text)
    assert len(lines) > 30
    for line in lines:
        command, words = typer.main.get_command(app), shlex.split(line, comments=True)
        while hasattr(command, "commands"):
            command = command.commands[words.pop(0)]
        command.make_context("greenmec", words)  # raises on an unknown or missing option


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.name)
def test_links_lead_somewhere(path):
    for target, anchor in re.findall(
        r"\]\((?!https?:)([^)#]+)#?([^)]*)\)", path.read_text("utf-8")
    ):
        linked = path.parent / target
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.name)
def test_source_paths_exist(path):
    folders = "agents|analysis|inputs|launcher|offloading|protocol|greenmec|tests|benchmarks"
    named = re.findall(rf"`((?:{folders})/[\w/.]*)`", path.read_text("utf-8"))
    assert [name for name in named if not (ROOT / name).exists()] == []
