"""The commented scenario that `greenmec init` writes."""

import json
from collections.abc import Iterator
from typing import Any

from pydantic import BaseModel

from greenmec.inputs.scenario.compute import Compute
from greenmec.inputs.scenario.presets import PRESETS, Preset
from greenmec.inputs.scenario.scenario import Scenario
from greenmec.inputs.tables.notation import Notation
from greenmec.offloading.basics.errors import InputError
from greenmec.offloading.model.scale import PENALTIES, TOLERANCES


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
    fields = type(section).model_fields
    for key in sorted(fields, key=lambda key: key in Notation.model_fields):  # the rare ones last
        field = fields[key]
        value, comment = preset.get(prefix + key, (getattr(section, key), field.description))
        if isinstance(value, BaseModel):
            yield f"\n[{key}]"
            yield from _commented(value, preset, f"{key}.")
            continue
        if key == "compute":
            yield from _compute_table(preset, comment)
            continue
        unset = value is None or value == {}
        shown = field.examples[0] if unset and field.examples else value
        if key in (*PENALTIES, *TOLERANCES):
            unset, comment = True, f"{comment}; unless set, it follows the scale"
        if key == "method" and prefix + key not in preset:
            unset, comment = True, f'{comment}; unless set, "bidding" under [compute] or live'
        yield _line(f"{key} = {_toml_value(shown)}", comment, unset=unset)


def _compute_table(preset: Preset, purpose: str | None) -> Iterator[str]:
    """Even an empty one has an effect, so its heading is a comment unless the preset needs it."""
    is_on = any(key.startswith("compute.") for key in preset)
    yield "\n" + _line("[compute]", purpose, unset=not is_on)
    for key, field in Compute.model_fields.items():
        assert field.examples
        value, comment = preset.get(f"compute.{key}", (field.examples[0], field.description))
        yield _line(f"{key} = {_toml_value(value)}", comment, unset=f"compute.{key}" not in preset)


def _line(text: str, comment: str | None, *, unset: bool) -> str:
    line = f"{'# ' if unset else ''}{text}"
    return f"{line:<30} # {comment}" if comment else line


def _toml_value(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {_toml_value(v)}" for key, v in value.items()) + "}"
    if isinstance(value, float) and value >= 1e6:
        return f"{value / 1e6:g}e6"
    return json.dumps(value)
