"""Decode text files however they were saved, and read TOML."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

from greenmec.offloading.basics.errors import InputError, warn
from greenmec.offloading.basics.files import reading
from greenmec.offloading.basics.limits import MAX_TOML_BYTES

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def decode(data: bytes, path: Path | str, code_page: str | None = None) -> str:
    """The text, with "\\n" for every kind of line end. `code_page` applies if it is not Unicode."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    head = data[:400]
    if encoding is None and head.count(0) > len(head) // 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(f"{path} is not valid {encoding.upper()}: {error.reason}") from None
        text = _decode_legacy(data, path, code_page, data.count(b"\n", 0, error.start) + 1)
    if "\0" in text:
        raise InputError(f"{path} is not a text file")
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def as_utf8(data: bytes, path: Path | str, code_page: str | None = None) -> bytes:
    """As `decode`, but lines may also end in "\\r\\n". Most large files need no copy for it."""
    is_plain = data.isascii() and b"\0" not in data and not data.endswith(b"\x1a")
    if is_plain and (b"\r" not in data or not re.search(rb"\r(?!\n)", data)):
        return data
    return decode(data, path, code_page).encode()


def _decode_legacy(data: bytes, path: Path | str, code_page: str | None, line: int) -> str:
    advice = "save it as UTF-8, or for a table name its code page in topology.encoding"
    try:
        text = data.decode(code_page or "cp1252")
    except UnicodeError:
        tried = code_page or "Windows-1252"
        raise InputError(f"{path}, line {line}: neither UTF-8 nor {tried}: {advice}") from None
    if code_page is None and "\0" not in text:
        sample = text.split("\n")[line - 1].strip()[:60]
        warn(
            f"{path} is not UTF-8 and was read as Windows-1252; line {line} is {sample!r}. "
            f"If that is wrong, {advice}"
        )
    return text


def read_toml(path: Path, most_bytes: int = MAX_TOML_BYTES) -> dict[str, Any]:
    with reading(path), path.open("rb") as file:
        data = file.read(most_bytes + 1)
    if len(data) > most_bytes:
        raise InputError(f"{path} is above the limit of {most_bytes:,} bytes for a TOML file")
    text = decode(data, path)
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path} is nested too deeply") from None
    except ValueError as error:
        raise InputError(f"{path} is not valid TOML: {error}{_hint(text, str(error))}") from None


def _hint(text: str, complaint: str) -> str:
    place = re.search(r"at line (\d+)", complaint)
    if not place:
        return ""
    line = text.split("\n")[int(place[1]) - 1].strip()
    causes = {
        r"=\s*-?\d+,\d": "write decimals with a point",
        r"[“”‘’]": "use straight quotes",
        r"\xa0": "it has a non-breaking space",
        r'"[^"]*\\': "write paths with / or in single quotes",
    }
    advice = next((f": {cause}" for sign, cause in causes.items() if re.search(sign, line)), "")
    return f", in {line[:80]!r}{advice}"
