"""The manual's examples, so that tests can run them as they are written."""

import re

import pytest
from support import ROOT

DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(DOCS.rglob("*.md"))]
_NUMBER = r"(\d+(?:,\d{3})*(?:\.\d+)?)"


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.S | re.M)


def examples(page):
    """Each block of commands, with the output that is shown before the next such block."""
    pieces = re.split(r"^```sh\n(.*?)^```", page.read_text("utf-8"), flags=re.S | re.M)
    return {
        commands: "".join(re.findall(r"^```text\n(.*?)^```", after, re.S | re.M))
        for commands, after in zip(pieces[1::2], pieces[2::2], strict=True)
    }


def assert_shows(shown, output):
    """The shown lines come in this order. One that ends in ... may go on.

    Another CPU may take an iteration more or compress a frame otherwise, so numbers get 2%.
    """
    lines = iter(output.splitlines())
    for line in shown.splitlines():
        assert any(_is_like(line, other) for other in lines), f"{line!r} is not in\n{output}"


def _is_like(shown, line):
    parts = re.split(_NUMBER, " ".join(shown.removesuffix("...").split()))
    pattern = _NUMBER.join(map(re.escape, parts[::2])) + ("" if shown.endswith("...") else "$")
    found = re.search(pattern, " ".join(line.split()))
    return bool(found) and _values(found.groups()) == pytest.approx(_values(parts[1::2]), rel=0.02)


def _values(numbers):
    return [float(number.replace(",", "")) for number in numbers]
