"""The commented scenario that `greenmec init` writes, and the presets that it starts from."""

import json
import re
import tomllib
from collections.abc import Iterator
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from greenmec.inputs.scenario.effects import SOLVERS_OF
from greenmec.inputs.scenario.scenario import Scenario
from greenmec.inputs.scenario.tables import OPTIONAL_TABLES
from greenmec.inputs.tables.notation import Notation
from greenmec.offloading.basics.errors import InputError
from greenmec.offloading.model.scale import PENALTIES, TOLERANCES

_ASSUMED = "assumed; set your own"
Preset = dict[str, tuple[Any, str]]

PRESETS: dict[str, Preset] = {
    "paper": {},
    "3gpp-umi": {
        "radio.model": ("3gpp-umi", "3GPP TR 38.901, urban micro street canyon"),
        "radio.carrier_hz": ("3.5 GHz", "assumed: the usual 5G mid band"),
        "radio.sbs_height_m": ("10 m", "TR 38.901"),
        "radio.ue_height_m": ("1.5 m", "TR 38.901"),
        "radio.bandwidth_hz": ("20 MHz", "ITU-R M.2412, dense urban; change noise_w with it"),
        "radio.noise_w": ("-96 dBm", "-174 dBm/Hz over 20 MHz, and a 5 dB noise figure (M.2412)"),
        "radio.interference_w": (0.0, "assumed: the SBSs use separate channels"),
        "radio.power_min_w": ("-40 dBm", "3GPP TS 38.101-1, 6.3.1"),
        "radio.power_max_w": ("23 dBm", "a phone of power class 3"),
        "radio.uplink_s": ("50 ms", "as in the paper"),
        "task.bits": ("2 Mbit", _ASSUMED),
        "task.local_j_per_bit": ("20 nJ/bit", "as in the paper"),
        "task.min_throughput_bits": (0.0, "no floor on all offloaded bits together"),
        "topology.placement": ("uniform", "along streets, and not around one centre"),
        "algorithm.method": ("pricing", '"admm" wastes energy where tasks fit at a low power'),
    },
}
PRESETS["edge"] = PRESETS["3gpp-umi"] | {
    "radio.uplink_s": ("100 ms", "assumed: a period, and the longest deadline"),
    "task.bits": ("200 kbit", _ASSUMED),
    "task.local_j_per_bit": (0.0, "none: compute.kappa gives the cost of local computing"),
    "compute.cycles_per_bit": ([200, 1000], _ASSUMED),
    "compute.deadline_s": (["40 ms", "100 ms"], _ASSUMED),
    "compute.cpu_hz": (["1 GHz", "2.5 GHz"], _ASSUMED),
    "compute.kappa": (1e-28, "assumed: 0.8 W at 2 GHz"),
    "compute.server_hz": (["2 GHz", "6 GHz"], _ASSUMED),
    "algorithm.method": ("bidding", "the built-in method that solves [compute]"),
}
_EARTH = "a pico cell, by the EARTH project (Auer et al., 2011)"
PRESETS["dense-urban"] = PRESETS["edge"] | {
    "radio.interference_w": (0.0, "assumed: none but what [interference] works out"),
    "infrastructure.idle_w": ("13.6 W", _EARTH),
    "infrastructure.sleep_w": ("8.6 W", _EARTH),
    "infrastructure.network_weight": (0.2, "assumed: a joule of a battery counts as 5 of the grid"),
    "interference.channels": (2, _ASSUMED),
    "queues.target_delay_s": ("300 ms", _ASSUMED),
    "queues.arrivals": ("poisson", "assumed: one task a period on average"),
    "topology.ues_per_mvno": (8, _ASSUMED),
    "topology.sbs_per_inp": (4, _ASSUMED),
    "topology.area_m": ("200 m", _ASSUMED),
    "periods.count": (80, "assumed: eight seconds"),
    "mobility.speed_m_s": (1.4, "assumed: walking"),
}


def preset_scenario(preset: str) -> Scenario:
    return Scenario(f"the preset {preset}", **tomllib.loads(template(preset)))


def template(preset: str = "paper") -> str:
    if preset not in PRESETS:
        raise InputError(f"--preset is one of {', '.join(PRESETS)}, not {preset!r}")
    origin = "the defaults" if preset == "paper" else f"the preset {preset}"
    intro = [
        f"# A greenmec scenario. Every key is optional; these are {origin}.",
        '# A number is in SI units. A text may name its unit: "23 dBm", "20 MHz", "50 ms".',
        "# docs/reference/settings.md says more about each key.",
    ]
    return "\n".join([*intro, *_commented(Scenario(), PRESETS[preset])]) + "\n"


def _commented(section: BaseModel, preset: Preset, prefix: str = "") -> Iterator[str]:
    fields = type(section).model_fields
    for key in sorted(fields, key=lambda key: key in Notation.model_fields):  # the rare ones last
        field = fields[key]
        usual = getattr(section, key), _comment(prefix + key, field)
        value, comment = preset.get(prefix + key, usual)
        if isinstance(value, BaseModel):
            yield f"\n[{key}]"
            yield from _commented(value, preset, f"{key}.")
            continue
        if not prefix and key in OPTIONAL_TABLES:
            yield from _optional_table(key, preset, comment)
            continue
        unset = value is None or value == {}
        shown = field.examples[0] if unset and field.examples else value
        if key in (*PENALTIES, *TOLERANCES):
            unset, comment = True, f"{comment} Unless set, it follows the scale."
        unset |= key == "method" and prefix + key not in preset
        yield _line(f"{key} = {_toml_value(shown)}", comment, unset=unset)


def _optional_table(table: str, preset: Preset, purpose: str | None) -> Iterator[str]:
    """Even an empty one has an effect, so its heading is a comment unless the preset needs it."""
    is_on = any(key.startswith(f"{table}.") for key in preset)
    yield "\n" + _line(f"[{table}]", purpose, unset=not is_on)
    for key, field in OPTIONAL_TABLES[table].model_fields.items():
        name, shown = f"{table}.{key}", field.examples[0] if field.examples else field.default
        value, comment = preset.get(name, (shown, _comment(name, field)))
        yield _line(f"{key} = {_toml_value(value)}", comment, unset=name not in preset)


def meaning_and_default(description: str) -> tuple[str, str]:
    """The second is empty unless the description ends by saying what the default is."""
    meaning, _, default = description.partition(" Default: ")
    return meaning, default.removesuffix(".")


def _comment(key: str, field: FieldInfo) -> str:
    """Who reads the key, its first sentence, its choices, and a default that it does not show."""
    meaning, default = meaning_and_default(field.description or "")
    parts = [f"{', '.join(SOLVERS_OF[key])}:"] if SOLVERS_OF.get(key) else []
    parts.append(re.split(r"(?<=\.) ", meaning)[0])
    is_a_table = get_origin(field.annotation) is dict
    for kind in () if is_a_table else (field.annotation, *get_args(field.annotation)):
        if get_origin(kind) is Literal and len(get_args(kind)) > 1:
            parts.append(f"One of {', '.join(map(_toml_value, get_args(kind)))}.")
    parts += [f"Default: {default}."] if default else []
    return " ".join(parts).replace("`", "")


def _line(text: str, comment: str | None, *, unset: bool) -> str:
    line = f"{'# ' if unset else ''}{text}"
    return f"{line:<30} # {comment}" if comment else line


def _toml_value(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {_toml_value(v)}" for key, v in value.items()) + "}"
    if isinstance(value, float) and value >= 1e6:
        return f"{value / 1e6:g}e6"
    return json.dumps(value)
