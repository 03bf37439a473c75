"""The manual keeps up with the code."""

import re
import shlex
import subprocess
import sys

import pytest
import typer.main
import yaml
from support import ROOT, write
from support.manual import DOCS, PAGES, blocks

from greenmec.cli import app

each_page = pytest.mark.parametrize("path", PAGES, ids=lambda path: str(path.relative_to(ROOT)))


def generate(*flags):
    command = sys.executable, "-m", "tools.reference", *flags
    return subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=120)


def test_the_reference_is_not_stale():
    done = generate("--check")
    assert done.returncode == 0, done.stderr


@pytest.mark.slow
def test_a_changed_missing_or_left_over_page_is_stale(tmp_path):
    assert generate("--out", tmp_path).returncode == 0
    write(tmp_path / "written.md", "# Not generated\n")
    (tmp_path / "commands.md").rename(tmp_path / "left-over.md")
    settings = tmp_path / "settings.md"
    settings.write_bytes(settings.read_bytes().replace(b"rho_hold", b"rho_held"))
    done = generate("--check", "--out", tmp_path)
    assert done.returncode == 1
    assert done.stderr.startswith("Stale: commands.md, left-over.md, settings.md.")


def test_the_example_method_is_shown_as_it_is():
    (shown,) = blocks(DOCS / "guides/own-method.md", "python")
    assert (ROOT / "examples/equal_shares.py").read_text().endswith(shown)


@pytest.mark.slow
@pytest.mark.parametrize(
    "path",
    [DOCS / "guides/python.md", DOCS / "guides/policies.md"],
    ids=lambda path: path.name,
)
def test_the_python_examples_run(tmp_path, monkeypatch, capsys, path):
    monkeypatch.chdir(tmp_path)
    for example in blocks(path, "python"):
        exec(example, {})
        assert capsys.readouterr().out


def test_every_command_shown_is_understood():
    lines = []
    for path in PAGES:
        if path.name != "commands.md":  # which has patterns of usage
            fenced = "".join(blocks(path, "sh")).replace("\\\n", "")
            lines += re.findall(r"\bgreenmec ([^&>\n]*)", fenced)
    lines += re.findall(r"[`&] ?greenmec ([^&`]*)", (ROOT / "README.md").read_text("utf-8"))[1:]
    assert len(lines) > 50
    for line in lines:
        command, words = typer.main.get_command(app), shlex.split(line, comments=True)
        while hasattr(command, "commands"):
            command = command.commands[words.pop(0)]
        command.make_context("greenmec", words)  # raises on an unknown or missing option


def test_the_contents_and_the_sites_menu_have_every_page():
    pages = {path.relative_to(DOCS).as_posix() for path in DOCS.rglob("*.md")}
    menu = str(yaml.safe_load((ROOT / "mkdocs.yml").read_text())["nav"])
    assert set(re.findall(r"[\w/-]+\.md", menu)) == pages
    contents = (DOCS / "README.md").read_text("utf-8")
    assert set(re.findall(r"[\w/-]+\.md", contents)) == pages - {"README.md"}


def test_every_picture_is_shown():
    text = "".join(path.read_text("utf-8") for path in PAGES)
    assert set(re.findall(r"images/([\w.-]+)\)", text)) == {p.name for p in DOCS.glob("images/*")}


@each_page
def test_links_lead_somewhere(path):
    """By the anchors of a repository's viewer. The site's strict build checks its own."""
    links = re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", path.read_text("utf-8"))
    for target, anchor in links:
        linked = path.parent / target if target else path
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


@each_page
def test_source_paths_exist(path):
    folders = (
        "agents|analysis|launcher|offloading|protocol|greenmec|tests|benchmarks|examples|tools"
    )
    named = re.findall(
        rf"`(?:python )?((?:{folders}|inputs)/[\w/.-]*)[` ]", path.read_text("utf-8")
    )
    assert [name for name in named if not (ROOT / name).exists()] == []


def test_the_pages_that_the_code_names_exist():
    found = subprocess.check_output(["git", "grep", "-hoE", r"docs/[a-z/-]+\.md"], cwd=ROOT)
    assert [name for name in set(found.decode().split()) if not (ROOT / name).exists()] == []
