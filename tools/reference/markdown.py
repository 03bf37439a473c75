"""Markdown that reads the same in a repository's viewer and on the site."""

from collections.abc import Iterable, Sequence


def document(*blocks: str) -> str:
    return "\n\n".join(block.strip() for block in blocks if block.strip()) + "\n"


def table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    def line(cells: Sequence[object]) -> str:
        return "| " + " | ".join(one_line(str(c)).replace("|", "&#124;") for c in cells) + " |"

    return "\n".join([line(headings), "|" + "---|" * len(headings), *map(line, rows)])


def one_line(text: str) -> str:
    return " ".join(text.split())


def code(*names: object) -> str:
    return ", ".join(f"`{name}`" for name in names)
