"""The notes on where a run is, and on what it has left there."""

import shutil

import pytest
from support import ROOT, cli, refused

from greenmec.launcher.hosts.hosts_file import Host
from greenmec.launcher.hosts.placement import Leftovers, Placement

STORED = ROOT / "tests/stored/notes-3"
ENVIRONMENT = "6cdfe9d42b55-py3.11-linux-x86_64-418151c5"


def test_stored_notes_of_format_3_open():
    placement, leftovers = Placement.load(STORED), Leftovers.load(STORED)
    assert list(placement.holders) == ["coordinator", "mvno-1", "inp-1"]
    assert (placement.version, placement.environments) == (ENVIRONMENT[:12], {"inp-1": ENVIRONMENT})
    assert list(leftovers.runs["earlier"].holders) == ["inp-1"]
    assert [(one.ssh, one.name) for one in leftovers.environments] == [("127.0.0.1", ENVIRONMENT)]


@pytest.mark.parametrize("name", ["", "..", f"{ENVIRONMENT}/../..", f"{ENVIRONMENT}\\n"])
def test_clean_refuses_a_name_that_is_no_environment(tmp_path, name):
    notes = shutil.copy(STORED / "left-on-hosts.json", tmp_path / "left-on-hosts.json")
    notes.write_text(notes.read_text().replace(ENVIRONMENT, name))
    refused(cli("clean", tmp_path), "left-on-hosts.json", "environments")


@pytest.mark.parametrize(
    ("folder", "path"),
    [(None, "~/.local/state/greenmec"), ("a b/", "~/a b"), ("/srv", "/srv"), ("~lab/x", "~lab/x")],
)
def test_a_folder_is_named_by_host_and_path(folder, path):
    hosts = {"inp-1": Host(address="edge:7100", folder=folder)}
    placement = Placement(run="r", hosts=hosts, ssh_config=None)
    assert placement.places_of({"inp-1": "down"}) == {f"edge:{path}/r/inp-1": "down"}
