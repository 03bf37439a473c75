"""The coordinator's rules on shared channels, with made-up verdicts."""

import pytest

from greenmec.agents.methods.bidding import plans
from greenmec.agents.methods.bidding.decisions import Situation
from greenmec.agents.methods.bidding.tuning import Tuning, Verdict
from greenmec.offloading.model.settings import Interference, Shared


def orders(*, links=1200, hint=0, compute=None, tolls=0.03, shortfall=0.0, lost=0.0):
    """Every plan of a period in which each allocation is planned to cost 1 J."""
    settings = Shared(interference=Interference(), compute=compute)
    tuning = Tuning(0.0, plans.goes_on(settings, hint))
    found = [tuning.begin(plans.on_a_channel(settings, hint, 0.0))]
    while found[-1]:
        now = Situation(
            settings=settings,
            cycles=[],
            hint=hint,
            trips=sum(plan.trips for plan in found),
            links=links,
            inps=2,
            stations=20,
            has_rewards=True,
            likely_price=1e-8,
            unlimited_price=1.0,
        )
        verdict = None if found[-1].progress else Verdict(shortfall, 1 + lost, tolls)
        if verdict:
            tuning.is_best(now, verdict, 0.0)
        found.append(tuning.next_plan(now, 1.0, verdict))
    return tuning, found[:-1]


@pytest.mark.parametrize(
    ("situation", "attempts"),
    [
        ({}, [14, 40]),
        ({"hint": 2}, [14]),
        ({"hint": 2, "tolls": 0.3}, [14, 40]),
        ({"hint": 2, "tolls": 0.3, "compute": "departs"}, [14, "reward"]),
        ({"compute": "departs"}, [14, 40, "reward"]),
        ({"links": 10**6, "compute": "departs"}, [14]),
        ({"links": 12}, [14, *["handicaps"] * 12, 40]),
        ({"hint": 2, "shortfall": 1e6}, [14, "no-tolls"]),
    ],
)
def test_which_attempts_a_period_makes(situation, attempts):
    tuning, _ = orders(**situation)
    assert [one.twist or len(one.progress) or one.action for one in tuning.attempts] == attempts
    assert not tuning.is_cut_short


def test_the_margin_shrinks_while_bits_get_through_and_grows_while_they_do_not():
    assert orders(hint=2)[1][-1].margin < plans.FIRST_MARGIN < orders(hint=2, lost=3)[1][-1].margin
