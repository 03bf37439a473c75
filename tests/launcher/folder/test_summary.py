"""The summary of a result."""

from pathlib import Path

import pytest

from greenmec import Result
from greenmec.launcher.folder.summary import summary


@pytest.mark.parametrize(
    ("seconds", "shown"),
    [(0.0123, "12.3 ms"), (99.9, "99.9 s"), (1000, "16 min 40 s"), (7216, "2 h 0 min")],
)
def test_every_duration_is_shown(seconds, shown):
    result = Result(status="converged", method="own", seed=1, iterations=3, solve_s=seconds)
    assert f"3 in {shown}" in summary(result)


def test_after_a_loss_on_this_machine_the_advice_is_a_whole_command():
    result = Result(status="agent_lost", method="admm", seed=1, folder=Path("my run"))
    assert "greenmec run --resume --out 'my run'" in summary(result)
