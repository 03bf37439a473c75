"""Docstrings and help texts as Markdown.

A paragraph of entries like "`name`: meaning" is a table. Any other that is indented is code, and
needs text below it, since Python removes the indentation that a docstring's later lines share.
"""

import re
import textwrap
from collections.abc import Iterable

from tools.reference.markdown import one_line, table

_ENTRY = re.compile(r"^(`[^`]+`(?:, `[^`]+`)*):\s", re.M)
# What a terminal shows plainly, and a page as code: flags, tables, paths, keys and files.
_CODE = re.compile(
    r"`[^`]*`|\[[^]]*\]\([^)]*\)"
    r"|(?<![\w-])(greenmec (?:run|deploy|keygen)\b(?: --[a-z]+)?|--[a-z][a-z-]*|\[[a-z]+\]|"
    r"(?=[\w~.:<>/-]*(?:[a-z][_.][a-z]|[a-zN]/[a-z<]|<|:\w))"
    r"[A-Za-z~][\w~.:<>/-]*[\w>])"
)


def marked(text: str) -> str:
    return _CODE.sub(lambda found: f"`{found[1]}`" if found[1] else found[0], one_line(text))


def entries(paragraph: str) -> dict[str, str]:
    before, *parts = _ENTRY.split(textwrap.dedent(paragraph))
    return {} if before else dict(zip(parts[::2], map(marked, parts[1::2]), strict=True))


def meanings(text: str, names: Iterable[object]) -> dict[str, str]:
    """Those in the text's first table, which must be of exactly these names."""
    found = next(filter(None, map(entries, text.split("\n\n"))))
    found = {name.strip("`"): meaning for name, meaning in found.items()}
    if odd := found.keys() ^ set(map(str, names)):
        raise LookupError(f"the code and its docstring disagree on {', '.join(sorted(odd))}")
    return found


def prose(text: str, *first_columns: str, language: str = "python") -> str:
    """Each table takes the next of `first_columns` as the heading of its names."""
    headings, blocks = iter(first_columns), []
    for paragraph in text.split("\n\n"):
        if rows := entries(paragraph):
            blocks.append(table([next(headings, "Name"), "Meaning"], rows.items()))
        elif paragraph.startswith(" "):
            blocks.append(fenced(textwrap.dedent(paragraph), language))
        else:
            blocks.append(marked(paragraph))
    return "\n\n".join(blocks)


def fenced(text: str, language: str) -> str:
    return f"```{language}\n{text}\n```"
