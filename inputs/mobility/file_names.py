"""What the names of files say: which of them make up a trace, and whose they are."""

import os
import re
from pathlib import PurePosixPath
from urllib.parse import unquote

import numpy as np

from greenmec.inputs.sites.vocabulary import names_a_mover
from greenmec.inputs.tables import sources
from greenmec.offloading.basics.errors import InputError, warn
from greenmec.offloading.basics.wording import counted, listed

# What a trace may consist of, the likeliest first.
_KINDS = [sources.TABLES, {".plt"}, {".gpx"}, {".movements"}, {".ns_movements", ".tcl"}]
_KINDS += [sources.PLAIN, {"", ".log"}]
_OUTNUMBERED = 3


def chosen_files(
    where: str, sizes: dict[str, int], *, are_named: bool = False, quietly: bool = False
) -> dict[str, int]:
    """Without what only describes the data. In the order in which people count."""
    data = [name for name in sizes if not sources.is_hidden(name)]
    data.sort(key=lambda name: (re.sub(r"\d+", lambda digits: digits[0].zfill(20), name), name))
    if not data:
        raise InputError(f"there is no file in {where}")
    data = [name for name in data if not _describes_the_rest(name)] or data
    if not are_named:
        data = _of_one_kind(where, data, sizes, quietly)
    return {name: sizes[name] for name in data}


def _of_one_kind(where: str, data: list[str], sizes: dict[str, int], quietly: bool) -> list[str]:
    """The likeliest kind that is not outnumbered both in files and in bytes."""
    suffixes = [os.path.splitext(name.lower().removesuffix(".gz"))[1] for name in data]  # noqa: PTH122
    kinds = [[n for n, end in zip(data, suffixes, strict=True) if end in kind] for kind in _KINDS]
    amounts = np.array([(len(kind), sum(sizes[name] for name in kind)) for kind in kinds])
    holds_up = (amounts * _OUTNUMBERED >= amounts.max(axis=0)).any(axis=1)
    chosen = kinds[holds_up.argmax()] or data
    others = [name for kind in kinds if kind is not chosen for name in kind]
    if others and not quietly:
        warn(
            f"{where}: the trace is {listed(chosen, 2)}, without {counted(len(others), 'file')} of "
            f"another kind ({listed(others, 3)}). A pattern such as *.csv chooses files, at the "
            "end of mobility.trace or for an archive in topology.parts = { ues = ... }"
        )
    return chosen


def _describes_the_rest(name: str) -> bool:
    """Such as cabspotting's _cabs.txt, Spark's _SUCCESS and GeoLife's labels.txt."""
    last = name.rpartition("/")[2]
    return sources.is_about_the_data(last) or last in ("_cabs.txt", "_SUCCESS", "labels.txt")


def ue_labels(names: list[str]) -> list[str]:
    """Without suffixes, and without folders unless those tell two files apart."""
    paths = [
        PurePosixPath(re.sub(r"(?i)(\.[a-z]\w*)?(\.gz)?$", "", name, count=1)) for name in names
    ]
    if all(path.parent.name == "Trajectory" and len(path.parts) > 2 for path in paths):
        return [path.parts[-3] for path in paths]  # GeoLife has a folder for each person
    if labels := _of_partitions(names):
        return labels
    if len({path.name for path in paths}) == len(paths):
        return [path.name for path in paths]
    common = len(PurePosixPath(os.path.commonpath([path.parent for path in paths])).parts)
    return ["/".join(path.parts[common:]) for path in paths]


def _of_partitions(names: list[str]) -> list[str] | None:
    """Such a table has some of its columns in the names of its folders, as in `uid=7/`."""
    keys = [dict(re.findall(r"([^/=]+)=([^/]+)/", name)) for name in names]
    if not all(keys) or all(own == keys[0] for own in keys):
        return None
    if id_key := next(filter(names_a_mover, keys[0]), None):
        return [unquote(own.get(id_key, "")) for own in keys]
    are_parts = all(re.search(r"\.parquet$|/part-[^/]*$", name) for name in names)
    return ["1"] * len(names) if are_parts else None
