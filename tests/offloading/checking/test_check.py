"""The independent check must be able to fail, for each constraint."""

import math

import pytest

from greenmec import Assignment, Scenario
from greenmec.offloading.checking.check import violations

GAIN = 2.7e-9 * 1023  # 100 Mbit/s at 1 W
SCENARIO = Scenario.from_gains(
    [[GAIN, 0], [GAIN, GAIN]], bits=4e6, task={"min_throughput_bits": 3e6}
)


def row(ue, sbs="1", time=0.02, power=1.0, bits=None):
    sent = 10e6 * math.log2(1 + 1023 * power) * time if bits is None else bits
    return Assignment(
        ue=ue, mvno="1", sbs=sbs, inp="1", time_s=time, power_w=power, offloaded_bits=sent
    )


@pytest.mark.parametrize(
    ("allocation", "broken"),
    [
        ([row("1"), row("2")], []),
        ([row("1", time=0.04), row("2", power=1.6)], ["(5)"]),
        ([row("1", time=0.04), row("2", power=0.5)], ["(5)"]),
        ([row("1", time=0.01), row("2", time=0.01)], ["(6)"]),
        ([row("1", time=0.04)], ["(7)"]),
        ([row("1"), row("2"), row("2", "2")], ["(7)"]),
        ([row("1", time=0.03), row("2", time=0.0200001)], ["(8)"]),
        ([row("1", time=0.0400001), row("2", "2")], ["(9)"]),
        ([row("1", "2"), row("2", time=0.04)], ["(10)"]),
        ([row("1", time=0.04), row("2", time=-0.001)], ["(12)"]),
        ([row("1", bits=1.0), row("2")], ["(3)"]),
    ],
)
def test_each_constraint_is_checked(allocation, broken):
    found = violations(SCENARIO.shared(), SCENARIO.layout(), allocation)
    assert [line.split()[0] for line in found] == broken
