"""Names in a file that are probably slips.

A last row named "Total", and owners that differ only by case, are taken as written, with a warning.
"""

import re
import unicodedata
from collections.abc import Iterable

from greenmec.offloading.basics.errors import warn

_SUMS = {"total", "totals", "grand total", "sum", "mean", "average", "summe", "gesamt"}


def warn_of_a_total(file: str, ids: list[str], what: str) -> None:
    if len(ids) > 1 and ids[-1].lower().rstrip(":") in _SUMS:
        warn(f"{file}: the last {what} is {ids[-1]!r}; if that is a total, remove it from the file")


def warn_of_near_twins(file: str, names: Iterable[str], what: str) -> None:
    seen: dict[str, str] = {}
    for name in dict.fromkeys(names):
        spaced = re.sub("[\u200b-\u200d\u2060\ufeff]", "", unicodedata.normalize("NFKC", name))
        plain = re.sub(r"(?<=\d)\.0$", "", " ".join(spaced.split()).casefold().rstrip("."))
        if (twin := seen.setdefault(plain, name)) != name:
            warn(f"{file}: {twin!r} and {name!r} count as two {what}s; if one, spell them alike")
            return
