"""`--help`, for every command."""

import re

import pytest
import typer.main
from support import cli

from greenmec.cli import HEADINGS, app


def every_command(group, path=()):
    yield path, group
    for name, command in getattr(group, "commands", {}).items():
        yield from every_command(command, (*path, name))


COMMANDS = dict(every_command(typer.main.get_command(app)))


@pytest.mark.parametrize("path", COMMANDS, ids=" ".join)
def test_every_help_has_an_example_with_real_options(path):
    example = COMMANDS[path].help.partition("Example")[2]
    assert f"greenmec {' '.join(path)}" in example
    if not hasattr(COMMANDS[path], "commands"):
        known = {flag for parameter in COMMANDS[path].params for flag in parameter.opts}
        assert {word for word in example.split() if word.startswith("--")} <= known


@pytest.mark.parametrize("columns", ["60", "200"])
@pytest.mark.parametrize("group", [(), ("trace",)])
def test_a_list_of_commands_has_each_summary_whole(group, columns, monkeypatch):
    monkeypatch.setenv("COLUMNS", columns)
    listing = "".join(cli(*group, "--help").stdout.split())
    for command in (one for one in COMMANDS[group].commands.values() if not one.hidden):
        assert "".join(command.help.partition("\n")[0].split()) in listing


@pytest.mark.parametrize("path", COMMANDS, ids=" ".join)
def test_every_argument_and_option_has_a_help_text(path):
    assert [one.name for one in COMMANDS[path].params if not one.help] == []


def test_every_command_stands_under_one_heading():
    shown = [name for name, command in COMMANDS[()].commands.items() if not command.hidden]
    assert sorted(name for names in HEADINGS.values() for name in names) == sorted(shown)


@pytest.mark.parametrize("columns", [80, 120])
def test_the_help_says_how_to_begin_and_groups_its_commands(columns, monkeypatch):
    monkeypatch.setenv("COLUMNS", str(columns))
    text = cli("--help").stdout
    lines = text.splitlines()
    assert lines[2].endswith("Begin with: greenmec run") and max(map(len, lines)) <= columns
    assert [line[:-1] for line in lines if re.fullmatch(r"\w.*:", line)] == ["Options", *HEADINGS]
    for heading, names in HEADINGS.items():
        section = text.partition(f"{heading}:\n")[2].partition("\n\n")[0]
        assert tuple(line.split()[0] for line in section.splitlines()) == names  # a line each
