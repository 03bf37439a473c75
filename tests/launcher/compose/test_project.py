"""The repository's Dockerfile and docker-compose.yml keep up with the code."""

import tomllib

import yaml
from support import ROOT
from support.containers import image_packages

import greenmec
from greenmec.launcher.compose.project import compose_file
from greenmec.launcher.folder.plan import Plan


def test_the_repositorys_compose_file_is_the_generated_one():
    text = compose_file(
        Plan.of(greenmec.Scenario()),
        image="greenmec:checkout",
        context=".",
        bundles="./.compose",
        scenario=None,
    )
    assert (ROOT / "docker-compose.yml").read_text() == text
    assert len(yaml.safe_load(text)["services"]) == 8


def test_the_image_has_every_dependency():
    declared = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    assert image_packages() == [requirement.partition(">")[0] for requirement in declared]
