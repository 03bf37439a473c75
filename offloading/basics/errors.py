"""Errors that reach the user as one message, without a traceback."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

INTERRUPTED = 130  # the exit code after Ctrl-C


class GreenmecError(Exception):
    """Something went wrong, and the message says what."""

    exit_code = 1


class InputError(GreenmecError, ValueError):
    """The user's file, argument or setting is at fault."""

    exit_code = 2


class StorageError(GreenmecError):
    """A file of the run cannot be written, as on a full disk."""

    exit_code = 5


class InputWarning(UserWarning):
    """The input is usable, but probably not what the user meant."""


@contextmanager
def blaming(place: str) -> Iterator[None]:
    """An `InputError` from within names this file or setting first."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def warn(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=2)


def show_warnings_plainly() -> None:
    """For a program of ours: an `InputWarning` becomes one line, without a place in the code."""
    show_other = warnings.formatwarning
    warnings.formatwarning = lambda message, category, *where, **more: (
        f"warning: {message}\n"
        if issubclass(category, InputWarning)
        else show_other(message, category, *where, **more)
    )
