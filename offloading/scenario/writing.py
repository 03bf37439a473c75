"""Write scenarios: the commented template, and a copy that stands on its own."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import tomli_w
from pydantic import BaseModel

from greenmec.offloading.basics.arrays import Floats
from greenmec.offloading.basics.errors import InputError
from greenmec.offloading.basics.files import write_atomically, write_csv
from greenmec.offloading.model.layout import Layout, Sites
from greenmec.offloading.model.scale import PENALTIES, TOLERANCES
from greenmec.offloading.scenario.presets import PRESETS, Preset
from greenmec.offloading.scenario.scenario import SCENARIO_FILE, Scenario

INPUTS = "inputs"
_HOW_FILES_WERE_READ = (
    *("encoding", "ue_columns", "station_columns", "gain_columns", "gain_unit", "parts"),
    "bounding_box",
)


def template(preset: str = "paper") -> str:
    if preset not in PRESETS:
        raise InputError(f"--preset is one of {', '.join(PRESETS)}, not {preset!r}")
    origin = "the defaults" if preset == "paper" else f"the preset {preset}"
    intro = [
        f"# A greenmec scenario. Every key is optional; these are {origin}.",
        '# A number is in SI units. A text may name its unit: "23 dBm", "20 MHz", "50 ms".',
    ]
    return "\n".join([*intro, *_commented(Scenario(), PRESETS[preset])]) + "\n"


def _commented(section: BaseModel, preset: Preset, prefix: str = "") -> Iterator[str]:
    for key, field in type(section).model_fields.items():
        value, comment = preset.get(prefix + key, (getattr(section, key), field.description))
        if isinstance(value, BaseModel):
            yield f"\n[{key}]"
            yield from _commented(value, preset, f"{key}.")
            continue
        unset = value is None or value == {}
        shown = field.examples[0] if unset and field.examples else value
        if key in (*PENALTIES, *TOLERANCES):
            unset, comment = True, f"{comment}; unless set, it follows the scale"
        line = f"{'# ' if unset else ''}{key} = {_toml_value(shown)}"
        yield f"{line:<30} # {comment}" if comment else line


def _toml_value(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {_toml_value(v)}" for key, v in value.items()) + "}"
    if isinstance(value, float) and value >= 1e6:
        return f"{value / 1e6:g}e6"
    return json.dumps(value)


def save_resolved(scenario: Scenario, layout: Layout, folder: Path) -> None:
    """scenario.toml with every default spelled out, and in inputs/ the rows that were used."""
    values = scenario.model_dump(exclude_none=True)
    topology = values["topology"]
    for key in _HOW_FILES_WERE_READ:
        topology.pop(key, None)
    if not scenario.generated:
        topology |= {"ues": f"{INPUTS}/ues.csv", "stations": f"{INPUTS}/stations.csv"}
        topology["same_position"] = "keep"  # the rows are settled, whatever was doubtful in them
        _write_sites(folder / topology["ues"], layout.ues, "mvno", layout.bits)
        _write_sites(folder / topology["stations"], layout.stations, "inp", None)
    if not scenario.drawn_gains:
        topology["gains"] = f"{INPUTS}/gains.csv"
        links = layout.links
        rows = zip(
            (layout.ues.ids[ue] for ue in links.ue.tolist()),
            (layout.stations.ids[sbs] for sbs in links.sbs.tolist()),
            links.gain.tolist(),
            strict=True,
        )
        write_csv(folder / topology["gains"], ["ue", "sbs", "gain"], rows)
    write_atomically(folder / SCENARIO_FILE, tomli_w.dumps(values).encode())


def _write_sites(path: Path, sites: Sites, owner: str, bits: Floats | None) -> None:
    columns: dict[str, list[Any]] = {"id": sites.ids, owner: sites.owners}
    if bits is not None:
        # With an exponent, a size such as 12.345 cannot be taken for thousands.
        columns["bits"] = [int(n) if n.is_integer() else f"{n:.17e}" for n in bits.tolist()]
    if sites.positions is not None:
        axes = ("latitude", "longitude") if sites.geographic else ("x_m", "y_m")
        columns |= dict(zip(axes, sites.positions.T.tolist(), strict=True))
    write_csv(path, columns, zip(*columns.values(), strict=True))
