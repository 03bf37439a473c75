"""Samples of the UEs and SBSs in files."""

import pickle
from collections import Counter

import pytest
from support import write

from greenmec import Scenario
from greenmec.offloading.basics.errors import InputWarning
from greenmec.offloading.periods.timeline import periods_of

UES, STATIONS = range(1, 13), range(1, 7)
FILES = {
    "ues": "id,x,y,bits,cpu_ghz\n" + "".join(f"u{n},{n},0,{n},{n}\n" for n in UES),
    "by period": "id,period,x,y,bits,cpu_ghz\n"
    + "".join(f"u{n},{p},{n},0,{n},{n}\n" for p in (1, 2) for n in UES),
    "trace": "id,time,x,y,bits,cpu_ghz\n"
    + "".join(f"u{n},{t},{n},0,{n},{n}\n" for t in (0, 1) for n in UES),
    "stations": "id,x,y,server_ghz\n" + "".join(f"s{n},{n},9,{n}\n" for n in STATIONS),
    "gains": "ue,sbs,gain\n" + "".join(f"u{n},s{m},{n}{m}e-9\n" for n in UES for m in STATIONS),
}
MIXES = ["ues stations", "ues stations gains", "gains", "by period,stations", "trace stations"]


def scenario_of(folder, mix):
    files = {}
    for kind in mix.split("," if "," in mix else " "):
        key = (
            "mobility.trace" if kind == "trace" else f"topology.{kind.replace('by period', 'ues')}"
        )
        files[key] = write(folder / f"{kind}.csv", FILES[kind])
    return Scenario(compute={}).replace(files)


def links(scenario):
    """All that is known of each link in each period."""
    return {
        (inputs.period, layout.ues.ids[ue], layout.stations.ids[sbs]): (
            gain,
            layout.bits[ue],
            *(column[ue] for column in layout.ues.specs.values()),
            *(column[sbs] for column in layout.stations.specs.values()),
        )
        for inputs in periods_of(scenario.world())
        for layout in [inputs.layout]
        for ue, sbs, gain in zip(*vars(layout.links).values(), strict=True)
    }


@pytest.mark.parametrize("mix", MIXES)
def test_a_sample_is_part_of_a_larger_one_and_keeps_its_values(tmp_path, mix):
    scenario = scenario_of(tmp_path, mix)
    larger = links(scenario)
    for ues, stations in ((6, 4), (3, 2)):
        sample = scenario.replace(
            {"topology.sample_ues": ues, "topology.sample_stations": stations}
        )
        layout = sample.layout()
        assert (len(layout.stations), len(layout.links)) == (stations, ues * stations)
        assert Counter(layout.ues.owners) == dict.fromkeys("123", ues // 3)
        assert links(sample).items() < larger.items()
        larger = links(sample)


def test_the_seed_chooses_the_sample(tmp_path):
    scenario = scenario_of(tmp_path, "ues stations").replace({"topology.sample_ues": 3})
    drawn = Counter(
        ue for seed in range(80) for ue in scenario.replace({"seed": seed}).layout().ues.ids
    )
    assert len(drawn) == 12 and max(drawn.values()) < 40  # 20 are expected


def test_a_sample_larger_than_the_file_is_warned_of(tmp_path):
    scenario = scenario_of(tmp_path, "ues stations").replace({"topology.sample_stations": 7})
    with pytest.warns(InputWarning, match="sample_stations is 7, but .* has only 6 SBSs"):
        assert len(scenario.layout().stations) == 6


def test_a_scenario_that_was_pickled_before_there_were_samples_still_opens(tmp_path):
    scenario = scenario_of(tmp_path, "ues stations")
    fingerprint = scenario.fingerprint()
    del vars(scenario.topology)["sample_ues"], scenario.__pydantic_private__["_chosen"]
    stored = pickle.loads(pickle.dumps(scenario))
    assert (len(stored.layout().ues), stored.fingerprint()) == (12, fingerprint)
    assert len(stored.replace({"topology.sample_ues": 3}).layout().ues) == 3
