"""The protocol's pages leave nothing out, and their recipes give what the code gives."""

import pkgutil
import re
import tomllib
from importlib import import_module
from typing import Annotated

import msgpack
import pytest
from support import ROOT, SMALL
from support.manual import DOCS, blocks

import greenmec
from greenmec.agents.methods.admm import METHOD
from greenmec.agents.runtime.presence import agreed_settings, differences
from greenmec.launcher.folder.plan import Plan
from greenmec.offloading.basics import draws
from greenmec.offloading.basics.arrays import Floats
from greenmec.offloading.model.settings import flatten
from greenmec.protocol.delivery.compaction import Sealed
from greenmec.protocol.messages.payload import Along, Payload

# tools/ is not installed, and the other folders beside it must not stay importable.
with pytest.MonkeyPatch.context() as patch:
    patch.syspath_prepend(ROOT)
    from tools.reference import wire


def page(name):
    return (DOCS / "reference" / name).read_text("utf-8")


def section(text, heading):
    return text.partition(f"\n{heading}\n")[2].partition("\n#")[0]


def heirs(kind):
    return {one for heir in kind.__subclasses__() for one in (heir, *heirs(heir))}


@pytest.fixture(scope="module")
def payloads():
    for package in ("greenmec.agents", "greenmec.protocol"):
        for found in pkgutil.walk_packages(import_module(package).__path__, f"{package}."):
            if not found.name.endswith("__main__"):
                import_module(found.name)
    return {kind for kind in heirs(Payload) if kind.__module__.startswith("greenmec.")}


def test_every_message_of_the_package_is_on_the_page(payloads):
    named = {kind for kind in payloads if hasattr(kind, "kind")}
    assert [kind for kind in payloads - named if not heirs(kind) & named] == [Sealed]
    text = page("messages.md")
    assert [kind for kind in named if wire.message(kind) not in text] == []
    assert len(re.findall("^### `", text, re.M)) == len(named)


def test_every_axis_is_explained_outside_the_tables(payloads):
    prose = re.sub(r"^[|#].*", "", page("messages.md"), flags=re.M)
    axes = {array["axis"] for kind in payloads for array in kind.layout().values()}
    assert [axis for axis in axes if f"`{axis}`" not in prose] == []


def test_a_message_without_its_route_or_a_meaning_is_refused():
    class Vague(Payload):
        """Some numbers."""

        kind, step = "vague", "1"
        numbers: Annotated[Floats, Along("link")]

    with pytest.raises(LookupError, match="Sender → receiver"):
        wire.message(Vague)
    Vague.__doc__ = "MVNO → InP: some numbers."
    with pytest.raises(LookupError, match="numbers needs a docstring"):
        wire.message(Vague)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"format": 1},
        {"format": 2, "periods.count": 3, "mobility.speed_m_s": 2},
        {"algorithm.method": "bidding", "periods.live": True, "periods.hold": 0},
        {"algorithm.method": "bidding", "compute.server_hz": 1e10, "algorithm.subset_links": 0},
        {"radio.fading": False, "algorithm.settle": True, "algorithm.options": {"mine": 1}},
    ],
    ids=str,
)
def test_the_recipe_for_a_greeting_gives_the_real_one(changes):
    bundle = Plan.of(SMALL.replace(changes)).bundles()[0]
    stored = tomllib.loads(bundle.files()["bundle.toml"].decode())
    table = section(page("messages.md"), "### Settings left out of a greeting")
    left_out = re.findall(r"\| `(.*)` \| `(.*)` \|", table)
    settings = {
        key: value
        for key, value in flatten(stored["settings"]).items()
        if key == "network.encoding" or not key.startswith("network.")
        if (key, str(value).lower()) not in left_out
    }
    settings["agents"] = "coordinator datacenter mvno-1 mvno-2 inp-1"
    assert differences(agreed_settings(bundle), settings) == ""


def test_the_recipe_for_the_starting_draws_gives_the_real_ones():
    (recipe,) = blocks(DOCS / "reference/protocol.md", "python")
    exec(recipe, names := {})
    drawn = [names["draw"](2**62, "mvno-red", "power", i, 1, 1.5) for i in range(50)]
    assert drawn == draws.uniform(2**62, "mvno-red/power", 50, 1, 1.5).tolist()


def test_each_role_sends_and_gets_in_the_order_of_its_row(tmp_path):
    greenmec.run(SMALL, network="memory", out=tmp_path / "run")
    rows = section(page("protocol.md"), "## The sequence of each role")
    roles = {"InP": "inp-1", "MVNO": "mvno-1", "Data center": "datacenter"}
    for role, agent in (roles | {"Coordinator": "coordinator"}).items():
        told = []
        for word in re.findall(r"(?i)send|get|`\w+`", re.search(rf"\| {role} \|.*", rows)[0]):
            if word[0] != "`":
                event = "send" if word.lower() == "send" else "receive"
            elif word not in ("`done`", "`end`"):
                told.append((event, word.strip("`")))
        with (tmp_path / f"run/traces/{agent}.trace").open("rb") as file:
            _, *records = msgpack.Unpacker(file)
        assert told == list(dict.fromkeys((r[0], r[8]) for r in records if r[4]))


def test_every_cause_of_a_drop_is_listed():
    sources = [*ROOT.glob("protocol/**/*.py"), *ROOT.glob("agents/runtime/**/*.py")]
    call = r'(?:BadFrameError|drop|refuse|_refused)\((?:\w+, )?"(\w+)",'
    causes = {cause for path in sources for cause in re.findall(call, path.read_text("utf-8"))}
    table = section(page("protocol.md"), "## What is dropped")
    assert causes == set(re.findall(r"`(\w+)`(?=,| \|)", "".join(re.findall(r"\n\|.*?\|", table))))


def test_every_stored_key_is_described(tmp_path):
    greenmec.run(SMALL.replace({"periods.count": 2}), network="memory", out=tmp_path / "run")
    with (tmp_path / "run/traces/inp-1.trace").open("rb") as file:
        header = next(msgpack.Unpacker(file))
    counts = (tmp_path / "run/traces/inp-1.counts.json").read_text()
    keys = {*header, *METHOD.messages[0].layout()["y"], *re.findall(r'"(\w+)":', counts)}
    assert [key for key in keys if f"`{key}`" not in page("stored-formats.md")] == []
