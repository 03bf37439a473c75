"""All state is declared: at the top of its class, or where the object is made."""

import ast
import inspect
import pkgutil
import textwrap
from importlib import import_module

import greenmec

MAKERS = "__init__", "__post_init__"
OURS = "greenmec", __name__


def our_classes():
    for found in pkgutil.walk_packages(greenmec.__path__, "greenmec."):
        if not found.name.endswith("__main__"):
            module = import_module(found.name)
            classes = (kind for kind in vars(module).values() if isinstance(kind, type))
            yield from (kind for kind in classes if kind.__module__ == found.name)


def assigned(kind, *, by_makers):
    methods = filter(inspect.isfunction, vars(kind).values())
    for method in methods:
        is_ours = method.__globals__.get("__name__") == kind.__module__
        is_ours &= method.__code__.co_filename.endswith(".py")  # and not made by `dataclass`
        if is_ours and (method.__name__ in MAKERS) == by_makers:
            for node in ast.walk(ast.parse(textwrap.dedent(inspect.getsource(method)))):
                is_set = isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store)
                if is_set and ast.unparse(node.value) == "self":
                    yield node.attr


def undeclared(kind):
    declared = set(dir(kind))
    for base in (base for base in kind.__mro__ if base.__module__.startswith(OURS)):
        declared |= {*inspect.get_annotations(base), *assigned(base, by_makers=True)}
    return sorted(set(assigned(kind, by_makers=False)) - declared)


class Careless:
    declared: int

    def __init__(self):
        self.made = 1

    def later(self):
        self.declared, self.made, self.surprise = 1, 2, 3


def test_no_method_adds_an_attribute():
    assert undeclared(Careless) == ["surprise"]
    found = {kind.__qualname__: undeclared(kind) for kind in our_classes()}
    assert "BiddingMvno" in found
    assert {name: attributes for name, attributes in found.items() if attributes} == {}
