"""What the source says about its modules, classes and attributes. What it omits is an error."""

import ast
import inspect
import textwrap
from functools import cache
from itertools import pairwise
from types import ModuleType


def doc(thing: object) -> str:
    """The docstring of a module, class or function itself, and not one that it inherits."""
    if not thing.__doc__:
        raise LookupError(f"{thing} needs a docstring for the reference")
    return inspect.cleandoc(thing.__doc__)


def for_users(thing: object) -> str:
    """A docstring, but for its first paragraph, which is for readers of the source."""
    if not (text := doc(thing).partition("\n\n")[2]):
        raise LookupError(f"{thing} needs more than a summary for the reference")
    return text


def attribute_doc(owner: type, name: str) -> str:
    """The string below an attribute's declaration, in this class or the nearest base."""
    for base in owner.__mro__:
        if base.__module__.startswith("greenmec") and name in attribute_docs(base):
            return attribute_docs(base)[name]
    raise LookupError(f"{owner.__qualname__}.{name} needs a docstring below it for the reference")


@cache
def attribute_docs(owner: type) -> dict[str, str]:
    """Those of one class, in their order. Python drops them, so they are read from the source."""
    (definition,) = ast.parse(textwrap.dedent(inspect.getsource(owner))).body
    return _below_assignments(getattr(definition, "body", []))


def constant_docs(module: ModuleType) -> dict[str, str]:
    return _below_assignments(ast.parse(inspect.getsource(module)).body)


def _below_assignments(statements: list[ast.stmt]) -> dict[str, str]:
    found = {}
    for pair in pairwise(statements):
        match pair:
            case (
                ast.AnnAssign(target=ast.Name(name)) | ast.Assign(targets=[ast.Name(name)]),
                ast.Expr(ast.Constant(str(text))),
            ):
                found[name] = inspect.cleandoc(text)
    return found
