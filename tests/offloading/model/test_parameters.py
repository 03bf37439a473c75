"""All that follows from a row of the table, for every row."""

import numpy as np
import pytest
from support import ROOT, in_memory, write

from greenmec import InputError, Scenario
from greenmec.inputs.scenario.template import template
from greenmec.offloading.model.parameters import DEVICE_KEYS, PARAMETERS
from greenmec.offloading.model.problem import Problem

TINY = {"ues_per_mvno": 1, "sbs_per_inp": 1}
UNUSUAL = {"local_j_per_bit": 1e-9, "energy_weight": 2, "splittable": False, "bandwidth_hz": 2e7}
UNUSUAL |= {"cycles_per_bit": 50, "deadline_s": 0.02, "power_max_w": 1, "active": False}
UNUSUAL |= {"can_sleep": False, "network_weight": 2}


def unusual(key):
    """A value that is not the default, as a number."""
    row = PARAMETERS[key]
    value = UNUSUAL.get(key, row.example)
    return row.quantity.read(value) if row.quantity else value


@pytest.mark.filterwarnings("error:.*looks like the owner")
@pytest.mark.parametrize("key", PARAMETERS)
def test_it_is_a_setting_a_column_and_a_line_of_the_template_and_the_manual(tmp_path, key):
    file, side = ("ues", "devices") if key in DEVICE_KEYS else ("stations", "servers")
    table = write(tmp_path / "sites.csv", f"x,y,{key}\n1,2,{unusual(key)}\n")
    name, others = PARAMETERS[key].table, {"idle_w": 99} if key == "sleep_w" else {}
    for scenario in (
        Scenario(topology=TINY, **{name: others | {key: unusual(key)}}),
        Scenario(topology=TINY | {file: str(table)}, **{name: others}),
    ):
        problem = Problem.of(scenario.shared(), scenario.layout())
        assert np.all(getattr(getattr(problem, side), key) == unusual(key))
    assert f"# {key} = " in template()
    assert f"`{key}`" in (ROOT / "docs/reference/settings.md").read_text("utf-8")


@pytest.mark.parametrize("method", ["admm", "pricing"])
@pytest.mark.parametrize("key", [key for key, row in PARAMETERS.items() if row.acts_alone])
def test_the_methods_of_the_papers_model_refuse_it(key, method):
    table = {PARAMETERS[key].table: {key: unusual(key)}}
    causes = {"delay_j_per_s": r"a price on time \S+", "power_budget_w": "tasks wait.*"}
    cause = causes.get(key, f"{key} departs from it")
    with pytest.raises(InputError, match=f"{cause}: use --method bidding"):
        in_memory(Scenario(topology=TINY, **table), method=method)


def test_no_later_row_changes_the_fingerprint_by_which_a_sweep_knows_its_runs():
    assert (
        Scenario(compute={"cpu_hz": 2e9}).as_in_format_3().fingerprint()[:16] == "c574656ef8739481"
    )
