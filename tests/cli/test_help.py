"""`--help`, for every command."""

import pytest
import typer.main
from support import cli

from greenmec.cli import app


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
