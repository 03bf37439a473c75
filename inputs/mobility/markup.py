"""Stream XML as people save it, and as interrupted programs leave it."""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from xml.parsers import expat

from greenmec.inputs.tables.sources import Source
from greenmec.offloading.basics.decoding import decode
from greenmec.offloading.basics.errors import InputError, warn

_PIECE = 1 << 20
_LONGEST_TAG = 16 * _PIECE  # expat reads an unfinished tag again with each piece
_DECLARATION = re.compile(rb"\s*<\?xml\s[^>]*>")
_LEGACY_ENCODING = re.compile(rb"""\s*<\?xml\s[^>]*encoding\s*=\s*["'](?!utf|ucs)([\w-]+)""", re.I)


class Markup:
    """A reader's handlers append rows to `found`, and `rows` hands them on piece by piece."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.found: list[tuple[int, list[str]]] = []
        self.parser = expat.ParserCreate("utf-8")  # its CurrentLineNumber is the file's
        self.parser.buffer_text = True
        self.parser.EntityDeclHandler = self._refuse_entities

    def rows(
        self,
        on_start: Callable[[str, dict[str, str]], None],
        on_end: Callable[[str], None] | None = None,
        on_text: Callable[[str], None] | None = None,
    ) -> Iterator[tuple[int, list[str]]]:
        parser, data = self.parser, _as_utf8(self.source)
        parser.StartElementHandler, parser.EndElementHandler = on_start, on_end
        parser.CharacterDataHandler = on_text
        # A declaration may follow blank lines or be out of date, so only its line ends are kept.
        declaration = _DECLARATION.match(data)
        first = declaration.end() if declaration else 0
        parser.Parse(re.sub(rb"[^\r\n]", b" ", data[:first]))
        end = data.rfind(b">") + 1
        for start in range(first, end, _PIECE):
            try:
                parser.Parse(data[start : min(start + _PIECE, end)])
            except expat.ExpatError as error:
                raise self._damaged(expat.ErrorString(error.code)) from None
            if start - parser.CurrentByteIndex > _LONGEST_TAG:
                raise self._damaged("a tag or comment does not end")
            yield from self.found
            self.found.clear()
        if not self._ends_properly(data, end) or self.source.cut_off:
            warn(
                f"{self.source.name} is cut off at line {parser.CurrentLineNumber}, as when its "
                "writer is interrupted: only what is whole up to there is used"
            )
        yield from self.found

    def _ends_properly(self, data: bytes, end: int) -> bool:
        try:
            self.parser.Parse(b"", True)
        except expat.ExpatError:
            if data.find(b"<", self.parser.ErrorByteIndex + 1, end) >= 0:
                raise self._damaged("a tag or comment does not end") from None
            return False
        return True

    def _damaged(self, cause: str) -> InputError:
        line = self.parser.CurrentLineNumber
        return InputError(f"{self.source.name}, line {line}: the XML is damaged: {cause}")

    def _refuse_entities(self, *_: object) -> None:
        raise InputError(f"{self.source.name} defines XML entities, which no trace needs")


def _as_utf8(source: Source) -> bytes:
    data = source.data
    character_bytes = 4 if b"\0\0" in data[:4] else 2 if b"\0" in data[:4] else 1
    if character_bytes == 1 and data.isascii():
        return data
    end = data.rfind(b">") + 1  # a cut may have split a character
    whole = data[:end] + bytes(-end % character_bytes)
    return decode(whole, source.name, source.code_page or _declared_code_page(data)).encode()


def _declared_code_page(data: bytes) -> str | None:
    if declared := _LEGACY_ENCODING.match(data):
        with suppress(LookupError, UnicodeError):
            b"<".decode(declared[1].decode())
            return declared[1].decode()
    return None
