"""How far the reading of a large input has come, for a program that wants to show it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

Listener = Callable[[str, float | None], None]  # what is read, and its share done; None at the end


class _Stage(NamedTuple):
    what: str
    low: float
    high: float


listener: ContextVar[Listener | None] = ContextVar("listener", default=None)
_stage: ContextVar[_Stage | None] = ContextVar("stage", default=None)


@contextmanager
def of(what: str) -> Iterator[None]:
    token = _stage.set(_Stage(what, 0.0, 1.0))
    try:
        yield
    finally:
        _stage.reset(token)
        if tell := listener.get():
            tell(what, None)


@contextmanager
def between(low: float, high: float) -> Iterator[None]:
    """Within it, `reach` counts in this part of the work."""
    outer = _stage.get()
    _stage.set(outer and _Stage(outer.what, _within(outer, low), _within(outer, high)))
    try:
        yield
        reach(1.0)
    finally:
        _stage.set(outer)


def reach(share: float) -> None:
    if (stage := _stage.get()) and (tell := listener.get()):
        tell(stage.what, _within(stage, share))


def _within(stage: _Stage, share: float) -> float:
    return stage.low + share * (stage.high - stage.low)
