"""A stored record finds its class, wherever that has moved."""

import tomllib
from dataclasses import dataclass

import msgpack
import numpy as np
import pytest
from support import ROOT

from greenmec import InputError, Scenario
from greenmec.agents.loading.finding import load_method
from greenmec.agents.methods.method import BUILT_IN
from greenmec.agents.runtime import checkpoint, live  # noqa: F401 (its ledger has a tag)
from greenmec.offloading.basics.records import CLASSES, TAGS
from greenmec.offloading.model.layout import Carried
from greenmec.offloading.model.parameters import Devices

RELEASED = tomllib.loads((ROOT / "tests/stored/tags.toml").read_text())


@dataclass
class Notes:
    count: int


@pytest.fixture(autouse=True)
def every_method():
    return list(map(load_method, BUILT_IN))


def test_every_tag_names_one_class_and_stays():
    assert len(TAGS) == len(CLASSES) and RELEASED.keys() <= CLASSES.keys()
    assert {tag for tag in CLASSES if not tag.startswith("message/")} <= RELEASED.keys()


def test_every_older_name_leads_to_the_class_of_its_tag():
    for tag, names in RELEASED.items():
        for name in names:
            assert checkpoint._record_class(*name.rsplit(".", 1)) is CLASSES[tag], name


def test_ours_are_stored_by_tag_and_the_users_by_name():
    state = [Carried({("1", "a"): "s"}), Notes(3)]
    packed = checkpoint.pack(state)
    assert checkpoint.unpack(packed) == state
    assert b"greenmec" not in packed and b"Carried" not in packed and b"Notes" in packed


def test_a_tag_of_a_later_release_is_named():
    with pytest.raises(InputError, match="holds of-a-later-release, which is unknown here"):
        checkpoint.unpack(msgpack.packb({"\0": ["tagged", "of-a-later-release", {}]}))


def test_a_parameter_that_a_checkpoint_lacks_gets_its_default():
    devices = Devices.of(Scenario().shared(), {}, np.ones(3))
    del vars(devices)["energy_weight"]
    assert checkpoint.unpack(checkpoint.pack(devices)).energy_weight.tolist() == [1, 1, 1]
