"""Every command, from its help, and what the commands take and give."""

import re
import textwrap
from collections.abc import Iterator
from typing import Any, get_args

import typer.main

from greenmec import cli
from greenmec.agents.loading.finding import load_method
from greenmec.agents.methods.method import BUILT_IN, Method
from greenmec.analysis import baselines
from greenmec.analysis.traces import export
from greenmec.launcher.compose import project
from greenmec.launcher.folder.plan import Plan
from greenmec.launcher.hosts.hosts_file import DEFAULT_FOLDER, Host
from greenmec.offloading.basics.errors import INTERRUPTED, GreenmecError, InputError
from greenmec.offloading.model.settings import TraceLevel
from greenmec.offloading.results.result import EXIT_CODES
from greenmec.protocol.traces.recorder import AUTO_PAYLOAD_BYTES
from tools.reference.docstrings import attribute_doc, constant_docs, doc
from tools.reference.markdown import code, document, table
from tools.reference.prose import fenced, marked, meanings, prose


def page() -> str:
    commands: Any = typer.main.get_command(cli.app).commands
    overview = [
        [heading if name == names[0] else "", f"[`{name}`](#{name})", _summary(commands[name])]
        for heading, names in cli.HEADINGS.items()
        for name in names
    ]
    sections = (
        block
        for heading, names in cli.HEADINGS.items()
        for block in (f"## {heading}", *(part for n in names for part in _command(n, commands[n])))
    )
    return document(
        "# Commands",
        "`greenmec COMMAND --help` prints what this page says of a command, and "
        "`greenmec --version` the version. [Settings](settings.md) has the keys of a scenario, "
        "and [the glossary](glossary.md) has the terms.",
        table(["Group", "Command", "What it does"], overview),
        *sections,
        *_exit_codes(),
        *_hosts_file(),
        *_compose_variables(),
        *_baselines(),
        *_trace_levels(),
        "## Export formats",
        table(["Format", "File ending", "What it gives"], _formats()),
    )


def _summary(command: Any) -> str:
    return marked(command.help.partition("\n")[0])


def _command(path: str, command: Any) -> Iterator[str]:
    text, _, examples = command.help.partition("\b")
    yield f"### {path}"
    if inner := getattr(command, "commands", None):
        yield prose(text.strip())
        for name, one in inner.items():
            yield from _command(f"{path} {name}", one)
        return
    arguments = [one for one in command.params if one.param_type_name == "argument"]
    options = [one for one in command.params if one.param_type_name == "option"]
    usage = [one.metavar if one.required else f"[{one.metavar}]" for one in arguments]
    usage += [f"{one.opts[0]} {one.metavar}" for one in options if one.required]
    usage += ["[OPTIONS]"] * any(not one.required for one in options)
    yield fenced(" ".join(["greenmec", path, *usage]), "text")
    yield prose(text.strip())
    yield table(["Argument or option", "Meaning"], map(_parameter, [*arguments, *options]))
    yield fenced(textwrap.dedent(examples.strip().partition("\n")[2]), "sh")


def _parameter(one: Any) -> tuple[str, str]:
    is_option = one.param_type_name == "option"
    if not one.help or not (one.metavar or (is_option and one.is_flag)):
        raise LookupError(f"{one.name} needs a help text and a metavar for the reference")
    value = f" {'NAME' if '|' in one.metavar else one.metavar}" if one.metavar else ""
    name = code(*(flag + value for flag in one.opts)) if is_option else code(one.metavar)
    default = getattr(one.default, "value", one.default)
    note = " Required." if one.required and is_option else ""
    if default and not one.required:
        note = f" Default: `{f'{default:g}' if isinstance(default, float) else default}`."
    return name, marked(one.help) + note


def _exit_codes() -> list[str]:
    codes = *EXIT_CODES.values(), GreenmecError.exit_code, InputError.exit_code, INTERRUPTED
    meanings(doc(cli.main), codes)
    more = "[Results](results.md#statuses) gives the code of each status."
    return ["## Exit codes", prose(doc(cli.main), "Code"), more]


def _hosts_file() -> list[str]:
    defaults = {"folder": f" Default: `{DEFAULT_FOLDER}`."}
    rows = [
        (code(key), marked(attribute_doc(Host, key)) + defaults.get(key, ""))
        for key in Host.model_fields
    ]
    return ["## Hosts file", prose(doc(Host), language="toml"), table(["Key", "Meaning"], rows)]


def _compose_variables() -> list[str]:
    text = constant_docs(project)["_TEMPLATE"]
    defaults = dict(re.findall(r"\$\{\{(GREENMEC_\w+):-([^{}]*)", project._TEMPLATE))
    rows = [
        (code(name), meaning + (f" Default: `{defaults[name]}`." if defaults[name] else ""))
        for name, meaning in meanings(text, defaults).items()
    ]
    return ["## Compose variables", text.partition("\n\n")[0], table(["Variable", "Sets"], rows)]


def _baselines() -> list[str]:
    meanings(text := constant_docs(baselines)["NAMES"], baselines.NAMES)
    return ["## Baselines", prose(text, "Baseline")]


def _trace_levels() -> list[str]:
    meanings(text := doc(Plan.trace_level), get_args(TraceLevel))
    methods = {code(name): load_method(name) for name in BUILT_IN} | {
        "Your own, by default": Method
    }
    rows = [
        (name, f"{one.full_trace_links * one.compact_trace_factor:,}", f"{one.full_trace_links:,}")
        for name, one in methods.items()
    ]
    return [
        "## Trace levels",
        prose(text, "Level"),
        f"`auto` keeps payloads until an agent's trace has {AUTO_PAYLOAD_BYTES >> 20} MiB, "
        "and only in networks of up to this many links:",
        table(["Method", "With the compact encoding", "With the dense encoding"], rows),
    ]


def _formats() -> Iterator[tuple[str, str, str]]:
    for ending, name in export.SUFFIXES.items():
        yield code(name), code(ending), marked(doc(export.FORMATS[name]))
