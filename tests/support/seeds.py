"""Cases of which only the first few run by default, and all under `--full`."""

import os

import pytest

DRAWS = int(os.environ.get("GREENMEC_DRAWS", "30"))


def first(count, cases):
    """For `parametrize`. A tuple holds the values of several arguments."""
    return [
        pytest.param(
            *case if isinstance(case, tuple) else [case],
            marks=[pytest.mark.full] if place >= count else [],
        )
        for place, case in enumerate(cases)
    ]
