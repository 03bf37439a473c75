"""Turn pydantic's complaints into one message that names the file and the key."""

from collections.abc import Sequence
from difflib import get_close_matches
from functools import cached_property
from pathlib import Path
from typing import Any, TypeGuard, TypeVar, get_args

from pydantic import BaseModel, ConfigDict, PlainValidator, TypeAdapter, ValidationError

from greenmec.offloading.basics.errors import InputError
from greenmec.offloading.basics.files import read_bytes

Model = TypeVar("Model", bound=BaseModel)


class NumberOrRange:
    """Reads one `number`, or [low, high]. A union would complain twice of each bad value."""

    def __init__(self, number: Any) -> None:
        self.number = number

    @cached_property
    def _one(self) -> TypeAdapter[Any]:
        return TypeAdapter(self.number, config=ConfigDict(strict=True, allow_inf_nan=False))

    def __call__(self, value: Any) -> Any:
        if not isinstance(value, list | tuple):
            return self._one.validate_python(value)
        ends = tuple(map(self._one.validate_python, value))
        if len(ends) != 2 or ends[0] > ends[1]:
            raise ValueError("a range is two numbers, from low to high")
        return ends


def number_or_range(number: Any) -> PlainValidator:
    return PlainValidator(NumberOrRange(number))


def validated(model: type[Model], values: Any, source: object) -> Model:
    try:
        return model.model_validate(values)
    except ValidationError as error:
        raise explained(error, model, source) from None


def read_json(model: type[Model], path: Path) -> Model:
    try:
        return model.model_validate_json(read_bytes(path))
    except ValidationError as error:
        raise explained(error, model, path) from None


def explained(error: ValidationError, model: type[BaseModel], source: object) -> InputError:
    lines = []
    for problem in error.errors()[:10]:
        key = ".".join(str(part) for part in problem["loc"])
        if problem["type"] == "extra_forbidden":
            cause = "unknown key" + _suggestion(model, problem["loc"])
        elif problem["type"] == "value_error":
            cause = problem["msg"].removeprefix("Value error, ")
        elif problem["type"] == "missing":
            cause = "this key is required"
        else:
            wanted = "should be a table" if problem["type"] == "model_type" else problem["msg"]
            cause = f"{wanted.removeprefix('Input ')}, not {repr(problem['input'])[:60]}"
        lines.append(f"{source}: {key}: {cause}" if key else f"{source}: {cause}")
    return InputError("\n".join(lines))


def _is_table(kind: Any) -> TypeGuard[type[BaseModel]]:
    return isinstance(kind, type) and not get_args(kind) and issubclass(kind, BaseModel)


def _known_keys(model: type[BaseModel], prefix: str = "") -> list[str]:
    known = []
    for name, field in model.model_fields.items():
        known.append(prefix + name)
        if _is_table(field.annotation):
            known += _known_keys(field.annotation, f"{prefix}{name}.")
        elif tables := [kind for kind in get_args(field.annotation)[:1] if _is_table(kind)]:
            known = _known_keys(tables[0], f"{prefix}{name}.") + known  # optional, so less likely
    return known


def _suggestion(model: type[BaseModel], location: Sequence[int | str]) -> str:
    # Of two keys with one name the later is suggested, and so that of the same table.
    known = sorted(_known_keys(model), key=lambda key: key.startswith(f"{location[0]}."))
    by_last_part = {key.rpartition(".")[2]: key for key in known}
    close = get_close_matches(str(location[-1]), by_last_part, n=1)
    return f" (did you mean {by_last_part[close[0]]}?)" if close else ""
