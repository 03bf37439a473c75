"""From a name, a file or an object to a `Method`, and to what its agents must be sent."""

from pathlib import PurePath
from typing import TYPE_CHECKING

from greenmec.agents.loading import user_code
from greenmec.agents.loading.loaded import recall
from greenmec.agents.methods.method import BUILT_IN, Method
from greenmec.agents.roles.bundle import Bundle
from greenmec.inputs.scenario.own_code import Code
from greenmec.offloading.basics.errors import InputError, blaming
from greenmec.offloading.basics.limits import MAX_CODE_BYTES
from greenmec.offloading.model.settings import Shared

if TYPE_CHECKING:  # an agent needs none of the readers of files, which are slow to import
    from greenmec.inputs.scenario.scenario import Scenario

_from_bundles: dict[str, Code] = {}
MethodLike = str | PurePath | Method


def find(name: str, code: Code | None = None) -> object:
    """What a built-in name, "module:NAME" or the user's code stands for. It may be no method."""
    if code:
        return user_code.from_code(code)
    module, _, attribute = BUILT_IN.get(name, name).partition(":")
    if not attribute or not all(part.isidentifier() for part in module.split(".")):
        raise InputError(f'{name!r} is not {", ".join(BUILT_IN)}, "file.py" or "module:NAME"')
    return user_code.from_module(module, attribute)


def is_policy(value: object) -> bool:
    return callable(value) and not isinstance(value, type)


def load_method(name: str, code: Code | None = None) -> Method:
    with blaming("algorithm.method"):
        if isinstance(found := find(name, code), Method):
            return found
        if is_policy(found):
            raise InputError(
                f"{name} is a function, which cannot negotiate; as a central policy it can stand "
                "in compare and sweep"
            )
        raise InputError(not_a_method(name, code))


def not_a_method(name: str, code: Code | None) -> str:
    module, _, attribute = name.partition(":")
    if code and not code.attribute:
        return f"{name} sets no METHOD = Method(...); another name can follow as {name}:NAME"
    return f"{attribute} in {module} is not a greenmec Method"


def method_of(bundle: Bundle) -> Method:
    code = bundle.manifest.code
    if code and not recall(code):  # agents in one process must share their classes
        code = _from_bundles.setdefault(code.digest(), code)
    return load_method(bundle.settings.algorithm.method, code)


def with_method(scenario: "Scenario", method: MethodLike | None = None) -> "Scenario":
    """With the given method, or its own, and with any code that the agents need for it."""
    user_code.refuse_while_loading()
    if isinstance(method, str | PurePath):
        scenario = scenario.replace({"algorithm.method": str(method)})
    elif isinstance(method, Method):
        if built_in := [name for name in BUILT_IN if method is load_method(name)]:
            return with_method(scenario, built_in[0])
        return _with_object(scenario, method.name or method.mvno.__name__, method)
    elif method is not None:
        hint = "; a central policy goes to baseline, compare or sweep" if callable(method) else ""
        raise InputError(f"a method is a name or a Method, not a {type(method).__name__}{hint}")
    name = scenario.algorithm.method
    if name.startswith("__main__:") and not scenario.code:
        return _with_object(scenario, name, load_method(name))
    return scenario.with_method_read()


def _with_object(scenario: "Scenario", name: str, method: Method) -> "Scenario":
    from greenmec.agents.loading.pickles import packed

    method.codec(Shared())  # completes its messages, whose annotations only this process can read
    return scenario.with_code(name, packed(method, name, MAX_CODE_BYTES))
