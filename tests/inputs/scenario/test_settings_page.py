"""The reference of settings has every key, and `greenmec init` explains each."""

import re

import pytest
from pydantic import Field
from support import ROOT

from greenmec import Scenario
from greenmec.inputs.scenario.template import template
from greenmec.inputs.tables.notation import Notation

PAGE = (ROOT / "docs/reference/settings.md").read_text("utf-8")
SECTIONS = dict(re.findall(r"^## (.*?)\n(.*?)(?=^## |\Z)", PAGE, re.M | re.S))


def keys_under(heading):
    return set(re.findall(r"^\| `(\w+)` \|", SECTIONS[heading], re.M))


def test_every_key_is_listed_under_its_table():
    values = Scenario(infrastructure={}, interference={}, queues={}).model_dump()
    tables = {name: table for name, table in values.items() if isinstance(table, dict)}
    assert keys_under("Keys above the tables") == values.keys() - tables.keys()
    assert keys_under("Times and positions in files") == Notation.model_fields.keys()
    for name, table in tables.items():
        assert keys_under(f"`[{name}]`") == table.keys() - Notation.model_fields.keys()


def test_a_key_without_a_meaning_fails_the_page(monkeypatch):
    monkeypatch.syspath_prepend(ROOT)
    from tools.reference.pages.settings import row

    with pytest.raises(LookupError, match=r"radio\.new"):
        row("radio.new", Field(default=1))


def test_init_comments_on_every_key_with_a_whole_sentence():
    lines = re.findall(r"^(?:# )?\w+ = .*", template(), re.M)
    assert len(lines) > 100
    assert [line for line in lines if not re.search(r" # .+\.$", line)] == []
