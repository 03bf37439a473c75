"""A partitioned table has some of its columns in the names of its folders, as in `uid=7/`."""

import re
from collections.abc import Iterator
from urllib.parse import unquote

from greenmec.inputs.tables import headings
from greenmec.inputs.tables.blocks import Block, Wanted
from greenmec.inputs.tables.column import Column
from greenmec.inputs.tables.columns import Named
from greenmec.inputs.tables.grids import Body


def partitions_of(name: str) -> dict[str, str]:
    return {
        unquote(key): unquote(value).strip().removeprefix("__HIVE_DEFAULT_PARTITION__")
        for key, value in re.findall(r"([^/=]+)=([^/]*)/", name)
    }


def with_partitions(
    body: Body, partitions: dict[str, str], vocabulary: headings.Vocabulary, named: Named
) -> Body:
    """With the folders that are named, or that serve a role which none of its columns does."""
    own_roles = {role for heading in body.header for role in headings.roles_of(heading, vocabulary)}
    wanted = {headings.spelling(name) for name in named.values() if isinstance(name, str)}

    def is_of_use(key: str) -> bool:
        spelled, words = headings.spelling(key), headings.words_of(key)
        roles = {name for name, role in vocabulary.items() if role.last_resort(words)}
        roles |= {*headings.roles_of(key, vocabulary)}
        serves = spelled in wanted or roles - own_roles or headings.looks_like_an_owner(key)
        return bool(serves) and spelled not in map(headings.spelling, body.header)

    if not (keys := list(filter(is_of_use, partitions))):
        return body
    width, values = len(body.header), [partitions[key] for key in keys]

    def blocks(_: int, asked: Wanted) -> Iterator[Block]:
        own = [at for at in asked.places if at < width]
        for lines, columns in body.blocks(own, asked.typed):
            added = (at for at in asked.places if at >= width)
            yield Block(
                lines, columns | {at: Column([values[at - width]] * len(lines)) for at in added}
            )

    top = [(line, [*cells, *[""] * width][:width] + values) for line, cells in body.grid.top]
    return body._replace(
        header=body.header + keys, grid=body.grid._replace(top=top, by_column=blocks)
    )
