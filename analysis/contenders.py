"""What `compare` and `sweep` are asked to run: names, files, methods and policies."""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import PurePath
from typing import Any, cast

from greenmec.agents.loading.finding import MethodLike, find, is_policy, not_a_method, with_method
from greenmec.agents.loading.loaded import require_portable
from greenmec.agents.loading.pickles import packed
from greenmec.agents.methods.method import BUILT_IN, Method
from greenmec.analysis import baselines
from greenmec.analysis.policies.network import Policy
from greenmec.inputs.scenario.own_code import Code, file_named_in
from greenmec.inputs.scenario.scenario import Scenario
from greenmec.offloading.basics.errors import InputError

EVERY_SOLVER = (*BUILT_IN, *baselines.NAMES)
Solver = MethodLike | Policy
Solvers = Solver | Iterable[Solver] | Mapping[str, Solver]


@dataclass(frozen=True)
class Contender:
    """Without `code` or `policy`, its name says all."""

    label: str
    name: str
    code: Code | None = None
    policy: Policy | None = None  # a function of this process, not yet packed

    @classmethod
    def of(cls, solver: Any) -> "Contender":
        solver = str(solver) if isinstance(solver, PurePath) else solver
        if isinstance(solver, str) and solver.startswith("__main__:"):
            return replace(cls.of(_method_or_policy(solver, None)), label=solver)
        if isinstance(solver, str) and not (":" in solver or file_named_in(solver)):
            if solver not in EVERY_SOLVER:
                choices = ", ".join(EVERY_SOLVER)
                raise InputError(f'{solver!r} is not one of {choices}, "file.py" or "module:NAME"')
            return cls(solver, solver)
        if isinstance(solver, str | Method):
            scenario = with_method(Scenario(), solver)
            _method_or_policy(name := scenario.algorithm.method, scenario.code)
            return cls(name, name, scenario.code)
        if not is_policy(solver):
            raise InputError(f"{solver!r:.80} is no name, no Method and no function")
        name = getattr(solver, "__name__", type(solver).__name__).replace("<lambda>", "policy")
        return cls(name, name, policy=solver)

    @property
    def has_own_code(self) -> bool:
        return self.code is not None or self.policy is not None

    @property
    def is_baseline(self) -> bool:
        return not self.has_own_code and self.name in baselines.NAMES

    def load(self) -> Method | Policy:
        return _method_or_policy(self.name, self.code) if self.policy is None else self.policy

    def portable(self) -> "Contender":
        """A copy that can be sent to another process."""
        code = self.code if self.policy is None else packed(self.policy, self.name)
        require_portable(code)
        return Contender(self.label, self.name, code)

    def identity(self) -> str:
        """That of a portable one changes with its code."""
        return f"{self.name} {self.code.digest()}" if self.code else self.name


def _method_or_policy(name: str, code: Code | None) -> Method | Policy:
    found: Any = find(name, code)
    if not (isinstance(found, Method) or is_policy(found)):
        raise InputError(f"{not_a_method(name, code)}, nor a function")
    return cast(Method | Policy, found)


def built_in_names(chosen: Collection[Contender]) -> list[str]:
    """None at all if one is the user's own, which may read any key."""
    are_built_in = all(one.name in EVERY_SOLVER and not one.has_own_code for one in chosen)
    return [one.name for one in chosen] if are_built_in else []


def contenders(solvers: Solvers) -> list[Contender]:
    """A mapping gives the labels. Otherwise different code under one name is numbered."""
    if isinstance(solvers, Mapping):
        return [replace(Contender.of(one), label=str(label)) for label, one in solvers.items()]
    several = isinstance(solvers, Iterable) and not (isinstance(solvers, str) or callable(solvers))
    given: Any = solvers if several else [solvers]
    found = [Contender.of(one) for one in given]
    seen = Counter(EVERY_SOLVER)
    for place, one in enumerate(found):
        if one.has_own_code:
            seen[one.label] += 1
            if seen[one.label] > 1:
                found[place] = replace(one, label=f"{one.label} {seen[one.label]}")
    return found
